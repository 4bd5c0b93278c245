"""From drawn atoms to certified paths, in stages that each solve one problem.

1. Straight lines go to the UAVs that have nothing in their way, since nothing is cheaper.
2. Otherwise the draws are separated and polished, by local changes.
3. UAVs that stay in conflict get routes from a joint search, and stage 2 begins again from those.

The certificate alone says when a stage has succeeded.
"""

import logging

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.control.motion import Batch
from mfc_planner.meanfield.mixture import Mixture
from mfc_planner.swarm import sketch
from mfc_planner.swarm.descent.descent import Descent
from mfc_planner.swarm.descent.linear import LinearDescent
from mfc_planner.swarm.failure import Failure
from mfc_planner.swarm.improve import descent_from, improve, working_steps
from mfc_planner.swarm.search.route import ALONE, ATTEMPTS, joint_routes
from mfc_planner.swarm.task import Task

Certified = tuple[Batch, Certificate]

# Each UAV of a joint search needs a table of the whole roadmap.
_MOST_MEMBERS = 2000
# Up to this share of the swarm, the stuck UAVs are routed without the others, which spares good
# paths. That is repeated for as long as it leaves at most the second share of them stuck.
_FEW, _FEWER = 1 / 3, 0.8

_log = logging.getLogger(__name__)


def realise(task: Task, mixture: Mixture, assignment: Ints, rng: np.random.Generator) -> Certified:
    """Return certified paths near the atoms that the UAVs drew, or raise `SearchFailed`."""
    steps = working_steps(task, mixture.atoms[np.unique(assignment)])
    lines = _lines(task, steps)
    if lines is not None and not (lines.stuck | task.obstructed).any():
        points = sketch.straight_lines(task, task.problem.steps)
        batch = LinearDescent(task, points, task.parked, task.exact).batch()
        if (certificate := task.certify(batch)).safe:
            return batch, certificate
    draws = sketch.bent_draws(task, mixture.atoms, assignment, steps)
    if lines is not None:
        free = task.exact & ~lines.stuck & ~task.obstructed
        draws[free] = lines.points[free]
    controls = None if task.problem.linear else mixture.controls[assignment]
    descent = descent_from(task, draws, task.parked, controls)
    if lines is not None and not task.obstructed.any() and _overlap(lines) < _overlap(descent):
        descent = lines
    return _search(task, descent, rng)


def _lines(task: Task, steps: int) -> Descent | None:
    """Straight lines, where they may serve in place of the draws, and the free ones' depths."""
    if not task.polished or task.repelled:
        return None
    if task.obstructed.any() and task.obstructed[task.exact].all():
        return None
    lines = descent_from(task, sketch.straight_lines(task, steps), task.parked)
    lines.survey(~task.obstructed)
    return lines


def _overlap(descent: Descent) -> float:
    descent.survey(~descent.fixed)
    return float((np.maximum(descent.depths - 1, 0) ** 2).sum())


def _search(task: Task, descent: Descent, rng: np.random.Generator) -> Certified:
    guides, failure = descent.knots[..., : task.problem.dim].copy(), Failure(task)
    attempts, few = iter(ATTEMPTS), _FEW * len(guides)
    while True:
        candidates = improve(descent)
        for descent in candidates:
            task.tick("certifying", 1.0)
            batch = descent.batch()
            if (certificate := task.certify(batch)).safe:
                return batch, certificate
        stuck = failure.note(batch, certificate) | descent.stuck
        _log.debug("%d UAVs are stuck: %s", stuck.sum(), certificate.violations[0].message)
        uavs, routes = _members(guides, stuck, 0.0), None
        if len(uavs) <= few and not failure.hurried:
            routes, few = joint_routes(task, uavs, guides[uavs], ALONE, rng), _FEWER * len(uavs)
        while routes is None:
            if failure.final or (attempt := next(attempts, None)) is None:
                raise failure.error()
            uavs = _members(guides, stuck, attempt.company * task.problem.scales.body)
            routes = failure.note_routes(uavs, joint_routes(task, uavs, guides[uavs], attempt, rng))
        points, still = descent.points, task.parked.copy()
        points[uavs] = sketch.along_routes(task, uavs, routes)
        still[uavs] &= ~np.diff(routes, axis=1).any((1, 2))
        descent = descent_from(task, sketch.launched(task, points, descent.steps / 10), still)
        descent.restart(1 / 20)


def _members(paths: Floats, stuck: Flags, reach: float) -> Ints:
    """The stuck UAVs, and those whose paths come within `reach` of theirs."""
    paths, dim = paths[:, :: max(paths.shape[1] // 24, 1)], paths.shape[2]
    tree = cKDTree(paths[stuck].reshape(-1, dim))
    distances = np.where(stuck, -1.0, tree.query(paths, distance_upper_bound=reach)[0].min(1))
    nearest = np.argsort(distances, kind="stable")[:_MOST_MEMBERS]
    return np.sort(nearest[distances[nearest] < reach])
