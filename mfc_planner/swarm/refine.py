"""Search for certified trajectories near the given ones."""

import logging

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.control.motion import Batch
from mfc_planner.errors import SearchFailed
from mfc_planner.swarm.queueing import queue
from mfc_planner.swarm.relax import Relaxation
from mfc_planner.swarm.task import Task

Certified = tuple[Batch, Certificate]

# Shares of the top speed at which routes are timed, one for each attempt. Fast routes leave more
# time to wait, and slow ones are easier to fly.
_PACES = (0.85, 0.75, 0.92, 0.8, 0.65, 0.97, 0.85, 0.7)
_SMALL_SWARM = 64
_MOST_ROUTES = 2_000
# A UAV is worth smoothing when the search has multiplied its effort by this much.
_ROUGH = 1.5
_SMOOTHING_PASSES = 30

_log = logging.getLogger(__name__)


def refine(task: Task, drawn: Batch, rng: np.random.Generator) -> Certified:
    """Relax the trajectories, and queue those that stay in conflict, a bounded number of times."""
    problem, batch = task.problem, drawn.copy()
    span, closest, least, routed = problem.horizon / 6, drawn, np.inf, 0
    for attempt, pace in enumerate((*_PACES, None)):
        relaxation = Relaxation(task, batch, span)
        if (found := _settled(relaxation)) is not None:
            return _smoothed(task, found, _efforts(drawn))
        breach = relaxation.breach
        if breach.max() < least:
            closest, least = batch.copy(), breach.max()
        rows = np.flatnonzero(breach >= min(0.0, breach.max()))
        if len(batch) <= _SMALL_SWARM and attempt % 3 != 2:
            rows = np.arange(len(batch))
        routed += len(rows)
        if pace is None or routed > _MOST_ROUTES:
            break
        _log.debug("queueing %d UAVs at a pace of %g", len(rows), pace)
        queue(task, batch, rows, pace, rng)
        span = _dodge(task)

    flown = relaxation.motion.roll_out(closest.states[:, 0], closest.controls)
    if (certificate := task.certify(flown)).safe:
        return flown, certificate
    raise SearchFailed(
        "the search found no safe plan, although one may exist. In its best attempt, "
        + "; ".join(violation.message for violation in certificate.violations)
        + ". A longer horizon, more steps, a wider goal or another seed may help"
    )


def _dodge(task: Task) -> float:
    """A span for paths that are nearly right: the time it takes to fly past a few UAVs."""
    problem = task.problem
    passing = 2 * problem.scales.body * problem.horizon / problem.scales.trip
    return float(np.clip(passing, 3 * problem.dt, max(problem.horizon / 30, 3 * problem.dt)))


def _settled(relaxation: Relaxation) -> Certified | None:
    batch = relaxation.batch
    for _ in relaxation.settle():
        flown = relaxation.motion.roll_out(batch.states[:, 0], batch.controls.copy())
        if (certificate := relaxation.task.certify(flown)).safe:
            return flown, certificate
    return None


def _efforts(batch: Batch) -> Floats:
    return np.einsum("bki,bki->b", batch.controls, batch.controls)


def _smoothed(task: Task, found: Certified, modest: Floats) -> Certified:
    """Take the jerks out of certified paths, if the result is certified too."""
    efforts = _efforts(found[0])
    rough = efforts > _ROUGH * np.maximum(modest, modest.mean())
    if efforts.sum() <= _ROUGH * modest.sum() or not rough.any():
        return found
    _log.debug("smoothing %d UAVs", rough.sum())
    relaxation = Relaxation(task, found[0].copy(), _dodge(task))
    relaxation.smooth(rough, _SMOOTHING_PASSES)
    smoother = _settled(relaxation)
    return smoother if smoother and _efforts(smoother[0]).sum() < efforts.sum() else found
