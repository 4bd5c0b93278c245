"""The paths from which the separation begins."""

import numpy as np

from mfc_planner.arrays import Ints
from mfc_planner.flight.mixture import Mixture
from mfc_planner.sampling import sketch
from mfc_planner.sampling.descent.descent import Descent
from mfc_planner.sampling.descent.linear import LinearDescent
from mfc_planner.sampling.improve import descent_from, working_steps
from mfc_planner.sampling.task import Task


def first_guess(task: Task, mixture: Mixture, assignment: Ints) -> Descent:
    """A descent that begins at the atoms that the UAVs drew, or paths that need none."""
    steps = working_steps(task, mixture.atoms[np.unique(assignment)])
    lines = _lines(task, steps)
    if lines is not None and not (lines.stuck | task.obstructed).any():
        points = sketch.straight_lines(task, task.problem.steps)
        return LinearDescent(task, points, task.parked, task.exact)
    draws = sketch.bent_draws(task, mixture.atoms, assignment, steps)
    if lines is not None:
        free = task.exact & ~lines.stuck & ~task.obstructed
        draws[free] = lines.points[free]
    controls = None if task.problem.linear else mixture.controls[assignment]
    descent = descent_from(task, draws, task.parked, controls)
    if lines is not None and not task.obstructed.any() and _overlap(lines) < _overlap(descent):
        descent = lines
    return descent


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
