"""Free flight out of a moving formation, or into one.

It is the sum of three motions that overlap: a run-out that sheds the first velocity, a run-up that
gains the last, and a straight line from rest to rest between where the one ends and the other
begins. The line is still slowing down while the run-up speeds up, so the swarm does not stop.

The path of least effort would spread both over the whole leg. In a long one, that swings the UAVs
far out along their own velocities, and through each other.
"""

import math

import numpy as np

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.control.free_flight import common_limits
from mfc_planner.sampling.task import Task
from mfc_planner.vehicles import spline
from mfc_planner.vehicles.profile import rest_to_rest

# A run-up takes this many times the least time, which leaves the line a good part of each limit.
_GENTLE = 2.0
# With time to spare it takes up to this share of the leg, and covers up to so many bodies.
_SHARE, _BODIES = 1 / 4, 2.0


def last_points(task: Task, dt: float) -> Floats:
    """The (N, order, 3) control points that the task's ends and rates of arrival fix."""
    if task.arrival is None:
        return in_3d(task.ends)[:, None].repeat(task.problem.order, axis=1)
    return spline.first_points(np.hstack([task.ends, task.arrival]), task.problem.order, dt)


def blended_lines(task: Task, steps: int) -> Floats:
    """The (N, steps + order, 3) control points of the free flight."""
    order, dt = task.problem.order, task.problem.horizon / steps
    first, last = task.first, _backwards(task)
    (out, begin), (up, end) = (_run_out(task, states, steps) for states in (first, last))
    limits = common_limits(task.limits.per_step(dt), (end - begin)[:, : task.problem.dim])
    shares = rest_to_rest(limits, steps, order)[:, None]
    return begin[:, None] + shares * (end - begin)[:, None] + out + up[:, ::-1]


def blended(task: Task, points: Floats) -> Floats:
    """Bend the ends of a sketch, in place, so that it begins and arrives in motion."""
    order = task.problem.order
    steps = points.shape[1] - order
    dt, last = task.problem.horizon / steps, _backwards(task)
    spline.launched(points, task.first, order, dt, _run_steps(task, task.first, steps))
    if last[:, task.problem.dim :].any():
        spline.launched(points[:, ::-1], last, order, dt, _run_steps(task, last, steps))
    return points


def _backwards(task: Task) -> Floats:
    """The (N, n) states of arrival, as the start of the same leg flown in reverse."""
    assert task.arrival is not None
    dim = task.problem.dim
    states = np.hstack([task.ends, task.arrival])
    states[:, dim : 2 * dim] *= -1
    return states


def _run_steps(task: Task, states: Floats, steps: int) -> int:
    """In how many of a leg's `steps` the UAVs shed the rates of these (N, n) states."""
    problem, limits = task.problem, task.limits.or_walking()
    rates = np.linalg.norm(states.reshape(len(states), problem.order, -1), axis=2)
    speed, acceleration = rates[:, 1], rates[:, 2:].sum(1)
    least = float((limits.ramp(speed) + 2 * acceleration / limits.jerk).max())
    spare = min(_SHARE * problem.horizon, 2 * _BODIES * problem.scales.body / (speed.max() + 1e-9))
    wanted = math.ceil(max(_GENTLE * least, spare) * steps / problem.horizon)
    return max(min(max(wanted, problem.order), steps - problem.order + 1), 1)


def _run_out(task: Task, states: Floats, steps: int) -> tuple[Floats, Floats]:
    """Come to rest from (N, n) states: the control points less the last, and that (N, 3) place.

    The velocity falls along a cubic, which begins at the state's own acceleration and ends level.
    """
    order, count = task.problem.order, _run_steps(task, states, steps)
    head = spline.first_points(states, order, task.problem.horizon / steps)
    velocity = np.diff(head, axis=1)[:, -1:]
    change = np.diff(head, 2, axis=1).sum(1, keepdims=True)
    share = np.minimum(np.arange(1, steps + 1) / count, 1.0)[:, None]
    moves = (1 - share) ** 2 * ((1 + 2 * share) * velocity + count * share * change)
    points = np.hstack([head, head[:, -1:] + moves.cumsum(1)])
    return points - points[:, -1:], points[:, -1].copy()
