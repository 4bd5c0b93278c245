"""Braking a flying swarm to a hover.

Candidate stops go to the certificate, the shortest first. The last is the plan itself, up to where
it next rests. So in the world that the plan was made for, there is always a safe one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.compiled import stopwatch
from mfc_planner.flight.pads.braking import stopping_seconds, straight_stop
from mfc_planner.flight.plan import Plan
from mfc_planner.options import check_time
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Obstacle, Scenario, bounds_of, calm_after
from mfc_planner.stopping.pace import FEWEST_STEPS, slow_down
from mfc_planner.stopping.takeover import (
    GENTLE_ACCELERATION,
    Takeover,
    as_plan,
    check_hovers,
    hover_at,
    world_at,
)
from mfc_planner.vehicles.limits import UNLIMITED, limit_table
from mfc_planner.vehicles.trajectory import Trajectory

_STEPS = 24  # in a braking time: the stop may begin a step late, and each step is a pose to send
_SHORTEST = 0.02  # s for a step, unless the plan's own are hardly longer
_FINER = 4  # times as many steps bring a path 16 to 64 times closer to the plan's
_REACH = 5  # braking times of the plan are searched for a stop, which is ten even stops

# A stop, and the seconds of the plan that it covers.
_Candidate = tuple[Trajectory, float]


def brake(plan: Plan, elapsed: float, obstacles: Sequence[Obstacle] | None = None) -> Takeover:
    """Bring the swarm to a hover. A vehicle that cannot hover raises `InputError`.

    Args:
        plan: What the swarm is flying.
        elapsed: The seconds into the plan at which the stop begins, or up to a step later.
        obstacles: All that are known now, with their tracks on the plan's clock. By default they
            are the plan's own.

    Returns:
        The first safe stop. Where none avoids the obstacles, it is the shortest that keeps the UAVs
        apart, and its certificate says so.
    """
    clock = stopwatch()
    check_hovers(plan.scenario)
    check_time("elapsed", elapsed)
    begins, candidates = _candidates(plan, max(elapsed, 0.0))
    world, tried = world_at(plan, begins, obstacles), list[tuple[Plan, float]]()
    for trajectory, covered in candidates:
        tried.append((as_plan(world, trajectory), covered))
        # Two stops that run into the same new wall show that flying on will not help.
        walled = len(tried) > 1 and all(_hits_new_wall(stop, plan) for stop, _ in tried)
        if walled or tried[-1][0].certificate.safe:
            break
    stop, covered = min(tried, key=lambda one: _severity(one[0]))
    reached = min(begins + covered, plan.scenario.duration)
    return Takeover(replace(stop, seconds=clock()), float(begins), float(reached))


def _severity(stop: Plan) -> int:
    """0 for a safe stop, 1 for one that only comes too near an obstacle, and 2 for any other."""
    broken = {violation.constraint for violation in stop.certificate.violations}
    return 2 if broken - {"clearance"} else len(broken)


def _hits_new_wall(stop: Plan, plan: Plan) -> bool:
    """Whether a stop comes too near an obstacle that stands still, and that the plan lacked."""
    nearest = stop.certificate.clearance
    if nearest is None or _severity(stop) != 1:
        return False
    obstacle = stop.scenario.obstacles[nearest.other]
    near = nearest.distance < with_margins(stop.scenario).safety.clearance
    return near and not obstacle.track and obstacle not in plan.scenario.obstacles


def _candidates(plan: Plan, elapsed: float) -> tuple[float, Iterator[_Candidate]]:
    """When the stop begins, and the ways to fly it."""
    whole = plan.trajectory
    step = int(elapsed / whole.dt + 1e-6)
    if step >= whole.steps:
        return elapsed, iter([(hover_at(whole.cut(whole.steps, whole.steps)), 0.0)])
    rest = next(leg.last for leg in plan.legs if leg.last > step and leg.kind != "hold")
    # Where an obstacle moves, the next rest need not be a place to stay.
    if calm_after(plan.scenario) > elapsed or not len(whole.cut(rest, rest).rest_steps()):
        rest = whole.steps
    ahead = _Ahead(plan.scenario, whole.cut(step, rest))
    seconds = max(ahead.braking_time(ahead.path.states[:, at]) for at in (0, 1))
    parts = max(2, ceil(whole.dt / max(seconds / _STEPS, _SHORTEST)))
    first = max(ceil((elapsed / whole.dt - step - 1e-6) * parts), 0)
    return (step + first / parts) * whole.dt, ahead.stops(parts, first)


class _Ahead:
    """The plan up to its next lasting rest. Stops cut each of its steps into `parts` sub-steps."""

    def __init__(self, scenario: Scenario, path: Trajectory) -> None:
        self.path, self.limits = path, limit_table(scenario, path.dynamics)
        if path.order > 1 and (unlimited := self.limits.acceleration >= UNLIMITED).any():
            used = np.linalg.norm(path.derivative(2), axis=-1).max()
            self.limits.acceleration[unlimited] = max(used, GENTLE_ACCELERATION)
        self.bounds = bounds_of(with_margins(scenario))

    def braking_time(self, states: Floats) -> float:
        """About the seconds that the slowest to stop would take on its own, from (N, n) states."""
        return stopping_seconds(states, self.limits, self.path.dynamics.dim)

    def stops(self, parts: int, first: int) -> Iterator[_Candidate]:
        """The stops that begin at the sub-step `first`, the shortest first."""
        last, now = self.path.steps * parts, self.path.refined(parts, first, first + 1)
        if first == last or 0 in now.rest_steps():
            yield hover_at(now), 0.0
        else:
            along = list(self._along(parts, first, 0))
            # An even stop covers half its braking time. At twice that, straight ahead is quicker.
            seconds = self.braking_time(now.states[:, 0])
            prompt = all(covered <= seconds for _, covered in along)
            yield from along if prompt else ()
            yield self._straight(now)
            yield from () if prompt else along
            yield from self._along(parts * _FINER, first * _FINER, 0)
        # Stopping later helps a UAV that must let an obstacle pass.
        wait = _STEPS
        while first + wait < last:
            yield from self._along(parts, first, wait)
            wait *= 2
        if first < last:
            if first % parts == 0:
                parts, first = 1, first // parts
            rest = self.path.refined(parts, first, last)
            yield rest, rest.duration

    def _along(self, parts: int, first: int, wait: int) -> Iterator[_Candidate]:
        """Follow the plan for `wait` sub-steps, and then slow down along it, if that can be."""
        before = self.path.refined(parts, first, first + wait)
        if wait in before.rest_steps():
            yield before, before.duration
            return
        steps = max(self.braking_time(before.states[:, -1]) / before.dt, FEWEST_STEPS)
        path = self.path.refined(parts, first + wait, first + wait + ceil(_REACH * steps))
        if found := slow_down(path, self.limits, self.bounds):
            yield before.then(found[0]), (wait + found[1]) * before.dt
        elif first + wait + path.steps == self.path.steps * parts:
            yield before.then(path.controls), before.duration + path.duration

    def _straight(self, now: Trajectory) -> _Candidate:
        """Leave the paths, and brake straight ahead."""
        first, dim = now.states[:, 0].copy(), now.dynamics.dim
        first[:, :dim] = 0  # The differences then keep their digits far from the origin.
        points = straight_stop(first, self.limits, now.order, now.dt)[..., :dim]
        stop = now.cut(0, 0).then(np.diff(points, now.order, axis=1) / now.dt**now.order)
        return stop, stop.duration / 2
