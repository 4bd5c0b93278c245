"""The local stages: separate a sketch of the paths, and then polish it."""

from collections.abc import Iterator

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.control.follow import follow
from mfc_planner.errors import SearchFailed
from mfc_planner.sampling import sketch
from mfc_planner.sampling.descent.curved import CurvedDescent
from mfc_planner.sampling.descent.descent import Descent
from mfc_planner.sampling.descent.linear import LinearDescent
from mfc_planner.sampling.descent.polish import polish
from mfc_planner.sampling.task import Task
from mfc_planner.vehicles import spline

# With fewer UAV-steps than this, a coarse grid saves less than it costs.
_WORTH_COARSENING = 4000
_COARSE_GRIDS = (24, 32, 48, 64, 96, 128)
# In bodies: the most that the atoms may stray from their chords on a coarse grid.
_MOST_BULGE = 0.15


def working_steps(task: Task, atoms: Floats) -> int:
    """The fewest steps that still show the turns of these (K, S+1, d) paths."""
    problem = task.problem
    if task.arrival is not None:  # A run-up is sharper than any atom, and over in a few steps.
        return problem.steps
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


def improve(descent: Descent, with_polish: bool) -> Iterator[tuple[Descent, Descent]]:
    """Yield candidates for the certificate, at least one.

    Each comes twice: on the grid that it was worked on, and on the scenario's own steps.
    """
    if descent.finished:
        yield descent, descent
        descent.finished = False  # The certificate refused it.
    if not isinstance(descent, LinearDescent):
        descent.settle()
        yield descent, descent
        return
    task = descent.task
    finish = _polished if with_polish and task.polished else lambda safe: safe
    if descent.steps < task.problem.steps:
        settled = descent.settle()
        coarse = finish(descent) if settled else descent
        descent = resampled(coarse, task)
        if settled:
            yield coarse, descent  # Nearly the same curves, so as a rule they are safe as they are.
            _settled(descent)
            yield descent, descent
            return
    descent = finish(descent) if _settled(descent) else descent
    yield descent, descent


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
    try:
        polish(descent)
        if descent.settle():
            return descent
        task.note("polish", "given up, as it broke a constraint")
    except SearchFailed:
        task.note("polish", "given up for the timeout")
    return LinearDescent(task, safe, descent.fixed, descent.exact)


def resampled(old: LinearDescent, task: Task, steps: int | None = None) -> LinearDescent:
    """The same curves over the horizon of `task`, on so many steps or else on the task's own."""
    steps = steps or task.problem.steps
    points = old.points.copy()
    if task.arrival is not None:  # The ends keep their speeds, so only the swerves are stretched.
        swerves = old.points - sketch.straight_lines(old.task, old.steps)
        points = spline.refinement(old.steps, steps, old.order) @ swerves
        points += sketch.straight_lines(task, steps)
    elif steps != old.steps:
        points = spline.refinement(old.steps, steps, old.order) @ old.points
    if (straight := old.fixed | old.finished).any():
        points[straight] = sketch.straight_lines(task, steps)[straight]
    points = sketch.launched(task, points, max(2 * steps / old.steps, 2.0))
    descent = LinearDescent(task, points, old.fixed, old.exact)
    descent.finished = old.finished
    descent.restart(1 / 24)
    return descent
