"""From a first guess at one leg's paths to certified ones.

The guess is separated by local changes. UAVs that stay in conflict get routes from a joint search,
as `policy.py` allows, and the separation begins again from those. Only the certificate says when
paths are safe.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.control.free_flight import within_limits
from mfc_planner.control.problem import Problem
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.progress import current_watch
from mfc_planner.sampling import sketch
from mfc_planner.sampling.descent.descent import Descent
from mfc_planner.sampling.descent.linear import LinearDescent
from mfc_planner.sampling.diagnosis import Diagnosis
from mfc_planner.sampling.improve import descent_from, improve, resampled
from mfc_planner.sampling.policy import Remedy, allows
from mfc_planner.sampling.search.retime import cap_speeds, retime
from mfc_planner.sampling.search.route import ALONE, ATTEMPTS, is_costly, joint_routes
from mfc_planner.sampling.task import Task
from mfc_planner.vehicles.trajectory import Trajectory

# Each UAV of a joint search needs a table of the whole roadmap.
_MOST_MEMBERS = 2000
# Up to this share of the swarm, the stuck UAVs are routed without the others, which spares good
# paths. That is repeated for as long as it leaves at most the second share of them stuck.
_FEW, _FEWER = 1 / 3, 0.8
# Rounds of retiming that may fall short of that.
_PATIENCE = 1


@dataclass(frozen=True, eq=False)
class Paths:
    """One leg's trajectories, with the certificate's verdict on them."""

    task: Task
    trajectory: Trajectory
    certificate: Certificate
    descent: LinearDescent | None = None
    """An integrator's paths as control points, from which they can be shortened or polished."""
    final: bool = False
    """Whether they have had all the polish that they will get."""
    as_drawn: bool = False
    """Whether each is its atom."""


def realise(guess: Descent, rng: np.random.Generator, polish: bool) -> Paths:
    """Return certified paths near the `guess`, or raise `SearchFailed` with the cause."""
    task, diagnosis, action = guess.task, Diagnosis(guess.task), "draw"
    rerouter, descent = _Rerouter(guess, diagnosis, rng), guess
    while True:
        paths, descent = _improved(descent, polish)
        if paths.certificate.safe:
            task.note(action, "certified")
            return paths
        stuck = diagnosis.note_paths(paths.trajectory, paths.certificate) | descent.stuck
        task.note(action, f"{diagnosis.cause.value}, with {stuck.sum()} stuck")
        points, still = descent.points, task.parked.copy()
        if len(uavs := rerouter.retimed(points, stuck)):
            action = f"retime {len(uavs)}"
        elif found := next(rerouter.routes(stuck), None):
            uavs, routes = found
            points[uavs] = sketch.along_routes(task, uavs, routes)
            still[uavs] &= ~np.diff(routes, axis=1).any((1, 2))
            action = f"reroute {len(uavs)}"
        else:
            raise diagnosis.error()
        descent = descent_from(task, sketch.launched(task, points, descent.steps / 10), still)
        descent.restart(1 / 20)


def shortened(paths: Paths, problem: Problem) -> Paths:
    """The same ways in the shorter horizon of `problem`, by local changes, or `SearchFailed`."""
    old = paths.descent
    assert old is not None
    coarse = old.steps < old.task.problem.steps and old.steps < problem.steps
    descent = resampled(old, replace(paths.task, problem=problem), old.steps if coarse else None)
    limits = descent.task.limits.per_step(descent.dt)
    # Nothing is quicker than a free flight at its limits.
    quickest = descent.finished and descent.task.arrival is None
    hopeful = not quickest or all(within_limits(descent.points, limits, descent.order))
    task, knots = descent.task, descent.knots[..., : problem.dim]
    if task.obstructed.any() and is_costly(task, knots):
        hopeful = cap_speeds(task, descent.points)
        descent = LinearDescent(task, descent.points, descent.fixed, descent.exact)
        descent.restart(1 / 50)
    if hopeful and (shorter := _improved(descent, polish=False)[0]).certificate.safe:
        descent.task.note("shorten", "certified")
        return shorter
    descent.task.note("shorten", Cause.TOO_SHORT.value)
    raise SearchFailed("the paths cannot be flown so fast", cause=Cause.TOO_SHORT)


def polished(paths: Paths) -> Paths:
    """The certified paths after a polish, or as they are if that cannot be certified in time."""
    if paths.final or paths.descent is None or not paths.task.polished:
        return paths
    try:
        if (better := _improved(paths.descent, polish=True)[0]).certificate.safe:
            return better
        paths.task.note("polish", "given up, as it broke a constraint")
    except SearchFailed:
        paths.task.note("polish", "given up for the timeout")
    return paths


def _improved(guess: Descent, polish: bool) -> tuple[Paths, Descent]:
    """The first of `improve`'s candidates that is certified, or else the last."""
    task = guess.task
    for working, trajectory in improve(guess, polish):
        current_watch().report("certifying", 1.0)  # The best paths so far outlast the timeout.
        linear = working if isinstance(working, LinearDescent) else None
        paths = Paths(
            task, trajectory, task.certify(trajectory), linear, polish or working.finished
        )
        if paths.certificate.safe:
            break
    return paths, working


class _Rerouter:
    """The remedies that reroute. Each roadmap is used once, so that the search ends."""

    def __init__(self, guess: Descent, diagnosis: Diagnosis, rng: np.random.Generator) -> None:
        self._task, self._diagnosis, self._rng = guess.task, diagnosis, rng
        self._guides = guess.knots[..., : guess.task.problem.dim].copy()
        self._roadmaps, self._few = iter(ATTEMPTS), _FEW * len(self._guides)
        self._fewest_stuck, self._idle = np.inf, 0

    def retimed(self, points: Floats, stuck: Flags) -> Ints:
        """Change the stuck UAVs' timing in `points`, while that pays. Return who has changed."""
        task, count = self._task, stuck.sum()
        self._idle = 0 if count <= _FEWER * self._fewest_stuck else self._idle + 1
        self._fewest_stuck = min(self._fewest_stuck, count)
        allowed = self._allows(Remedy.RETIME) and task.problem.linear
        if allowed and self._idle <= _PATIENCE and is_costly(task, self._guides[stuck]):
            return retime(task, points, stuck)
        return np.empty(0, int)

    def _allows(self, remedy: Remedy) -> bool:
        return allows(remedy, self._diagnosis.cause, self._task.may_stretch)

    def routes(self, stuck: Flags) -> Iterator[tuple[Ints, Floats]]:
        """Yield M UAVs and their joint (M, T+1, d) routes, for as long as the policy allows."""
        task, guides, diagnosis = self._task, self._guides, self._diagnosis
        uavs = _members(guides, stuck, 0.0)
        if self._allows(Remedy.REROUTE_STUCK) and len(uavs) <= self._few:
            self._few = _FEWER * len(uavs)
            if (routes := joint_routes(task, uavs, guides[uavs], ALONE, self._rng)) is not None:
                yield uavs, routes
        while self._allows(Remedy.REROUTE_CROWD):
            if (roadmap := next(self._roadmaps, None)) is None:
                return
            uavs = _members(guides, stuck, roadmap.company * task.problem.scales.body)
            routes = joint_routes(task, uavs, guides[uavs], roadmap, self._rng)
            if diagnosis.note_routes(uavs, routes) and routes is not None:
                yield uavs, routes
            else:
                task.note(f"reroute {len(uavs)}", "no way that fits")


def _members(paths: Floats, stuck: Flags, reach: float) -> Ints:
    """The stuck UAVs, and those whose paths come within `reach` of theirs."""
    paths, dim = paths[:, :: max(paths.shape[1] // 24, 1)], paths.shape[2]
    tree = cKDTree(paths[stuck].reshape(-1, dim))
    distances = np.where(stuck, -1.0, tree.query(paths, distance_upper_bound=reach)[0].min(1))
    nearest = np.argsort(distances, kind="stable")[:_MOST_MEMBERS]
    return np.sort(nearest[distances[nearest] < reach])
