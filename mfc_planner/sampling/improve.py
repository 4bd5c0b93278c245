"""The local stages: separate a sketch of the paths, and then polish it."""

from collections.abc import Iterator

import numpy as np

from mfc_planner.arrays import Flags, Floats, norms
from mfc_planner.control.follow import follow
from mfc_planner.errors import SearchFailed
from mfc_planner.sampling import sketch
from mfc_planner.sampling.descent.curved import CurvedDescent
from mfc_planner.sampling.descent.descent import Descent
from mfc_planner.sampling.descent.linear import LinearDescent, pin_ends
from mfc_planner.sampling.descent.polish import polish
from mfc_planner.sampling.task import Task
from mfc_planner.vehicles import spline
from mfc_planner.vehicles.trajectory import Trajectory

# With fewer UAV-steps than this, a coarse grid saves less than it costs.
_WORTH_COARSENING = 4000
_COARSE_GRIDS = (24, 32, 48, 64, 96, 128)
# In bodies: the most that the atoms may stray from their chords on a coarse grid. Up to here, a
# finer grid saves large swarms no effort.
_MOST_BULGE = 0.25


def working_steps(task: Task, atoms: Floats) -> int:
    """The fewest steps that still show the turns of these (K, S+1, d) paths."""
    problem = task.problem
    if task.arrival is not None:  # A run-up is sharper than any atom, and over in a few steps.
        return problem.steps
    if problem.linear and not task.repelled and len(task.ends) * problem.steps >= _WORTH_COARSENING:
        for steps in (steps for steps in _COARSE_GRIDS if 1.5 * steps <= problem.steps):
            knots = spline.sampled(atoms, np.linspace(0, 1, steps + 1))
            if _bulge(knots) <= _MOST_BULGE * problem.scales.body:
                return steps
    return problem.steps


def _bulge(knots: Floats) -> float:
    """How far paths stray from their chords: sideways, which walls feel, or against each other."""
    bends, chords = np.diff(knots, 2, axis=1), knots[:, 2:] - knots[:, :-2]
    along = (bends * chords).sum(2) / ((chords**2).sum(2) + 1e-100)
    sideways, relative = bends - along[..., None] * chords, bends - bends.mean(0)
    return float(min(norms(bends).max(), max(norms(sideways).max(), norms(relative).max())) / 8)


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


def improve(descent: Descent, with_polish: bool) -> Iterator[tuple[Descent, Trajectory]]:
    """Yield candidates for the certificate, at least one.

    Each comes as the descent that made it, and as trajectories on the scenario's own steps. The
    last descent is on those steps too.
    """
    if descent.finished:
        yield descent, descent.batch()
        descent.finished = False  # The certificate refused it.
    if not isinstance(descent, LinearDescent):
        descent.settle()
        yield descent, descent.batch()
        return
    task = descent.task
    finish = _polished if with_polish and task.polished else lambda safe: safe
    if descent.steps < task.problem.steps:
        settled = descent.settle()
        coarse = finish(descent) if settled else descent
        if settled:  # Nearly the same curves, so as a rule they are safe as they are.
            yield coarse, _on_own_steps(coarse)
        descent = resampled(coarse, task)
        if settled:
            _settled(descent)
            yield descent, descent.batch()
            return
    descent = finish(descent) if _settled(descent) else descent
    yield descent, descent.batch()


def _on_own_steps(coarse: LinearDescent) -> Trajectory:
    task, problem = coarse.task, coarse.task.problem
    points = _resampled_points(coarse, task, problem.steps)
    return spline.trajectory_of(points, task.first, problem.dynamics, problem.dt)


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
    points = _resampled_points(old, task, steps or task.problem.steps)
    descent = LinearDescent(task, points, old.fixed, old.exact)
    descent.finished = old.finished
    descent.restart(1 / 24)
    return descent


def _resampled_points(old: LinearDescent, task: Task, steps: int) -> Floats:
    if task.arrival is not None:  # The ends keep their speeds, so only the swerves are stretched.
        swerves = old.points - sketch.straight_lines(old.task, old.steps)
        points = spline.refined(swerves, steps, old.order)
        points += sketch.straight_lines(task, steps)
    elif steps == old.steps:
        points = old.points.copy()
    else:
        points = spline.refined(old.points, steps, old.order)
    if (straight := old.fixed | old.finished).any():
        points[straight] = sketch.straight_lines(task, steps)[straight]
    points = sketch.launched(task, points, max(2 * steps / old.steps, 2.0))
    pin_ends(task, points, old.exact)
    return points
