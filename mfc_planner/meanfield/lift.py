"""A multirotor's mixture, by way of a double integrator's.

Both have the same effort, and the same limits but for the jerk. So Frank-Wolfe runs on the smaller
model, and each atom x is then replaced by the cubic B-spline whose control points c minimise

    sum_k |c_k - x_k|^2 + weight * |third difference of c at k|^2

among those that begin in the multirotor's start state and end at rest where x does.
"""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy.sparse import diags, identity
from scipy.sparse.linalg import splu

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.batch import BatchDynamics
from mfc_planner.control.problem import Problem
from mfc_planner.meanfield.sources import Sources
from mfc_planner.vehicles.custom import Model
from mfc_planner.vehicles.models import DoubleIntegrator
from mfc_planner.vehicles.trajectory import Trajectory

# The fit spreads a jump in acceleration over about three of its time constants.
_TIME_CONSTANTS = 3.0


def _seeing_a_multirotor(model: Model, dim: int) -> Model:
    """The user's costs, called with the states and controls that they were written for."""
    running, terminal = model.running_cost, model.terminal_cost

    def on_the_way(times: Floats, states: Floats, controls: Floats) -> Floats:
        assert running is not None
        return running(times, np.concatenate([states, controls], -1), np.zeros_like(controls))

    def at_the_end(states: Floats, goals: Floats) -> Floats:
        assert terminal is not None
        return terminal(np.concatenate([states, np.zeros_like(states[..., :dim])], -1), goals)

    return replace(
        model, running_cost=running and on_the_way, terminal_cost=terminal and at_the_end
    )


def lowered(problem: Problem) -> Problem:
    """The problem that Frank-Wolfe solves: this one, unless it is a multirotor's."""
    if problem.order < 3:
        return problem
    lower = copy(problem)
    lower.fly(DoubleIntegrator(problem.dim, problem.scenario.limits))
    lower.model = _seeing_a_multirotor(problem.model, problem.dim)
    return lower


def first_states(problem: Problem, sources: Sources) -> Floats:
    """The sources' (C, n) states in the problem's own model. An acceleration is one UAV's."""
    if problem.order < 3:
        return sources.states
    groups, dim = problem.scenario.groups, problem.dim
    given = np.concatenate([g.start.accelerations or np.zeros((g.count, dim)) for g in groups])
    accelerations, known = np.zeros((len(sources), dim)), sources.of_uavs >= 0
    accelerations[sources.of_uavs[known]] = given[known]
    return np.hstack([sources.states, accelerations])


def lifted(problem: Problem, sources: Sources, owners: Ints, batch: Trajectory) -> Trajectory:
    """The trajectories of `problem`'s own model that follow those of the lowered problem."""
    if problem.order < 3:
        return BatchDynamics(problem).roll_out(batch.states[:, 0], batch.controls)
    dim, dt, steps, limits = problem.dim, problem.dt, problem.steps, problem.scenario.limits
    first = first_states(problem, sources)[owners]
    position, velocity, acceleration = np.hsplit(first, 3)

    # Time comes first here, and positions count from the start.
    points = np.pad(batch.states[..., :dim] - position[:, None], ((0, 0), (1, 1), (0, 0)), "edge")
    points = points.swapaxes(0, 1).copy()
    points[-3:] = points[-1]
    bend = dt**2 / 6 * acceleration
    points[:3] = [2 * bend - dt * velocity, -bend, 2 * bend + dt * velocity]
    points = points.reshape(steps + 3, -1)

    third = diags([-1.0, 3.0, -3.0, 1.0], [0, 1, 2, 3], (steps, steps + 3), "csc")
    if steps > 3:
        tilt = limits.acceleration / limits.jerk if limits.acceleration and limits.jerk else 0.0
        weight, free = np.clip(tilt / _TIME_CONSTANTS / dt, 0.5, 10) ** 6, third[:, 3:-3]
        normal = splu((identity(steps - 3) + weight * free.T @ free).tocsc())
        points[3:-3] -= normal.solve(weight * free.T @ (third @ points))
    jerks = (third @ points / dt**3).reshape(steps, -1, dim).swapaxes(0, 1)
    return BatchDynamics(problem).roll_out(first, np.ascontiguousarray(jerks))
