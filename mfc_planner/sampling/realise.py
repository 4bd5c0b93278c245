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
from mfc_planner.flight.mixture import Mixture
from mfc_planner.sampling import sketch
from mfc_planner.sampling.descent.descent import Descent
from mfc_planner.sampling.failure import Failure
from mfc_planner.sampling.guess import Certified, first_guess
from mfc_planner.sampling.improve import descent_from, improve
from mfc_planner.sampling.search.route import ALONE, ATTEMPTS, joint_routes
from mfc_planner.sampling.task import Task

# Each UAV of a joint search needs a table of the whole roadmap.
_MOST_MEMBERS = 2000
# Up to this share of the swarm, the stuck UAVs are routed without the others, which spares good
# paths. That is repeated for as long as it leaves at most the second share of them stuck.
_FEW, _FEWER = 1 / 3, 0.8

_log = logging.getLogger(__name__)


def realise(task: Task, mixture: Mixture, assignment: Ints, rng: np.random.Generator) -> Certified:
    """Return certified paths near the atoms that the UAVs drew, or raise `SearchFailed`."""
    guess = first_guess(task, mixture, assignment)
    return _search(task, guess, rng) if isinstance(guess, Descent) else guess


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
