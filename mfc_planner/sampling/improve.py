"""The local stages: separate a sketch of the paths, and then polish it."""

from collections.abc import Iterator

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.control.follow import follow
from mfc_planner.sampling import sketch
from mfc_planner.sampling.descent.curved import CurvedDescent
from mfc_planner.sampling.descent.descent import Descent
from mfc_planner.sampling.descent.linear import LinearDescent
from mfc_planner.sampling.descent.polish import polish
from mfc_planner.sampling.task import OutOfTime, Task
from mfc_planner.vehicles import spline

# With fewer UAV-steps than this, a coarse grid saves less than it costs.
_WORTH_COARSENING = 4000
_COARSE_GRIDS = (24, 32, 48, 64, 96, 128)
# In bodies: the most that the atoms may stray from their chords on a coarse grid.
_MOST_BULGE = 0.15


def working_steps(task: Task, atoms: Floats) -> int:
    """The fewest steps that still show the turns of these (K, S+1, d) paths."""
    problem = task.problem
    if problem.linear and not task.repelled and len(task.ends) * problem.steps >= _WORTH_COARSENING:
        for steps in (steps for steps in _COARSE_GRIDS if 1.5 * steps <= problem.steps):
            turns = np.diff(spline.sampled(atoms, np.linspace(0, 1, steps + 1)), 2, axis=1)
            if np.linalg.norm(turns, axis=2).max() / 8 <= _MOST_BULGE * problem.scales.body:
                return steps
    return problem.steps


def descent_from(
    task: Task, points: Floats, still: Flags, controls: Floats | None = None
) -> Descent:
    """Begin at the sketch `points`. The UAVs that are `still` keep their places, if they can.

    A nonlinear vehicle takes the details of its motion from `controls`, if given.
    """
    problem = task.problem
    if not problem.linear:
        guides, lag = points[..., : problem.dim], problem.horizon / 40
        return CurvedDescent(task, follow(problem, task.first, guides, lag, controls))
    if still.any():
        points[still] = sketch.straight_lines(task, points.shape[1] - problem.order)[still]
    return LinearDescent(task, points, still, task.exact)


def improve(descent: Descent) -> Iterator[Descent]:
    """Yield paths on the scenario's own steps for the certificate, at least once."""
    if not isinstance(descent, LinearDescent):
        descent.settle()
        yield descent
        return
    if descent.steps < descent.task.problem.steps:
        settled = descent.settle()
        descent = _refined(_polished(descent) if settled else descent)
        if settled:
            yield descent  # Nearly the same curves, so as a rule they are safe as they stand.
            _settled(descent)
            yield descent
            return
    yield _polished(descent) if _settled(descent) else descent


def _settled(descent: LinearDescent) -> bool:
    """Separate the paths. If that fails, let parked UAVs make way, and ends use their tolerance."""
    if descent.settle():
        return True
    parked, before = descent.fixed.copy(), descent.points[descent.fixed]
    loose = descent.stuck & descent.exact & descent.task.lenient
    if not parked.any() and not loose.any():
        return False
    descent.release(loose)
    settled = descent.settle()
    descent.fixed[parked] = (descent.points[parked] == before).all((1, 2))
    return settled


def _polished(descent: LinearDescent) -> LinearDescent:
    """Polish safe paths. They come back as they were if the polished ones cannot be made safe."""
    task, safe = descent.task, descent.points.copy()
    if not task.polished:
        return descent
    try:
        polish(descent)
        if descent.settle():
            return descent
    except OutOfTime:
        pass
    return LinearDescent(task, safe, descent.fixed, descent.exact)


def _refined(coarse: LinearDescent) -> LinearDescent:
    """The same curves on the scenario's own steps."""
    task, steps = coarse.task, coarse.task.problem.steps
    points: Floats = spline.refinement(coarse.steps, steps, coarse.order) @ coarse.points
    if coarse.fixed.any():
        points[coarse.fixed] = sketch.straight_lines(task, steps)[coarse.fixed]
    points = sketch.launched(task, points, 2 * steps / coarse.steps)
    fine = LinearDescent(task, points, coarse.fixed, coarse.exact)
    fine.restart(1 / 24)
    return fine
