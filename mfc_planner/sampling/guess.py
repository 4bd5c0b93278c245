"""The paths from which the separation begins."""

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.problem import Problem
from mfc_planner.flight.mixture import Mixture
from mfc_planner.sampling import sketch
from mfc_planner.sampling.descent.descent import Descent
from mfc_planner.sampling.improve import descent_from, working_steps
from mfc_planner.sampling.lanes import keep_right, lane_width
from mfc_planner.sampling.queues import Gate, queue_up
from mfc_planner.sampling.task import Task

# In bodies: what rounding leaves between UAVs that are exactly one separation apart.
_TOUCHING = 1e-7
# In bodies along a path. Among obstacles, a wider first swerve mostly presses it into the walls.
_WIDEST_SWERVE = 8.0
# Cities, caves and buildings have 0.6 to 1. Lone obstacles have under 0.2, and there narrow swerves
# leave the polish twice the work.
_HEMMED_IN = 1 / 3


def first_guess(task: Task, mixture: Mixture, assignment: Ints) -> Descent:
    """A descent that begins at the atoms that the UAVs drew.

    `assignment` is each UAV's atom, (N,). The mixture of an integrator may have another horizon
    and other steps than the task, and is then stretched to fit.
    """
    problem, atoms = task.problem, mixture.atoms[np.unique(assignment)]
    controls = None if problem.linear else mixture.controls[assignment]

    def on_grid(steps: int) -> Descent:
        points = sketch.drawn_paths(task, mixture, assignment, steps)
        return descent_from(task, points, task.parked, controls)

    steps = working_steps(task, atoms)
    if not (task.obstructed.any() or sketch.deviates(task, mixture)[assignment].any()):
        descent = on_grid(steps)
        descent.survey()
        if descent.overlaps.max() <= _TOUCHING:
            descent = descent if steps == problem.steps else on_grid(problem.steps)
            descent.finished = True
            return descent
    points = sketch.drawn_paths(task, mixture, assignment, steps)
    hemmed_in = task.obstructed.mean() > 0.5 and _near_obstacles(problem, points) > _HEMMED_IN
    if hemmed_in and (width := lane_width(task, points)):
        keep_right(task, points, width)
    descent = descent_from(task, points, task.parked, controls)
    if hemmed_in:
        share = _WIDEST_SWERVE * problem.scales.body / problem.scales.trip
        descent.span = min(descent.span, max(share * steps, 1.0))
    return descent


def queued_guess(task: Task, mixture: Mixture, assignment: Ints, gates: list[Gate]) -> Descent:
    """The same ways for an integrator, timed so that its UAVs pass the `gates` in turn."""
    steps = task.problem.steps
    points = sketch.drawn_paths(task, mixture, assignment, steps)
    queue_up(task, gates, points)
    descent = descent_from(task, sketch.launched(task, points, steps / 10), task.parked)
    descent.restart(1 / 20)
    return descent


def _near_obstacles(problem: Problem, points: Floats) -> float:
    """The share of the way that has an obstacle within a swerve, from a few dozen paths."""
    places = points[:: -(-len(points) // 32), :, : problem.dim].reshape(-1, problem.dim)
    reach = _WIDEST_SWERVE * problem.scales.body
    return float((problem.obstacles.probe(places, places, reach)[:, 0] < reach).mean())
