"""Free flight out of a moving formation, or into one.

It is the sum of three motions that overlap: a run-out that sheds the first velocity, a run-up that
gains the last, and a straight line from rest to rest between where the one ends and the other
begins. The line is still slowing down while the run-up speeds up, so the swarm does not stop.

The path of least effort would spread both over the whole leg. In a long one, that swings the UAVs
far out along their own velocities, and through each other.
"""

import math

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.control.free_flight import common_limits
from mfc_planner.sampling.task import Task
from mfc_planner.vehicles import spline
from mfc_planner.vehicles.profile import rest_to_rest

# A run-up takes this many times the least time, which leaves the line a good part of each limit.
# Where there is no room for that, it takes the second, or else the least time itself.
_GENTLE, _BRISK = 2.0, 1.4
_ROUNDING = 1e-7
# With time to spare it takes up to this share of the leg, and covers up to so many bodies.
_SHARE, _BODIES = 1 / 4, 2.0


def widest_swing(velocities: Floats, trips: Floats, seconds: float) -> float:
    """The metres by which paths of least effort leave their (N, d) `trips`, from these velocities.

    Such a path is a cubic. It keeps within its trip at up to three times the mean velocity.
    """
    shares = (velocities * trips).sum(1) / np.maximum((trips**2).sum(1), _ROUNDING)
    onward = shares.clip(0, 3 / seconds)[:, None] * trips
    return float(4 / 27 * seconds * np.linalg.norm(velocities - onward, axis=1).max())


def last_points(task: Task, dt: float) -> Floats:
    """The (N, order, 3) control points that the task's ends and rates of arrival fix."""
    if task.arrival is None:
        return in_3d(task.ends)[:, None].repeat(task.problem.order, axis=1)
    return spline.first_points(np.hstack([task.ends, task.arrival]), task.problem.order, dt)


def blended_lines(task: Task, steps: int) -> Floats:
    """The (N, steps + order, 3) control points of the free flight."""
    order, dt = task.problem.order, task.problem.horizon / steps
    (out, begin), (up, end) = (_run_out(task, way, steps) for way in (1, -1))
    limits = common_limits(task.limits.per_step(dt), (end - begin)[:, : task.problem.dim])
    shares = rest_to_rest(limits, steps, order)[:, None]
    return begin[:, None] + shares * (end - begin)[:, None] + out + up[:, ::-1]


def blended(task: Task, points: Floats) -> Floats:
    """Bend the ends of a sketch, in place, so that it begins and arrives in motion."""
    order = task.problem.order
    steps = points.shape[1] - order
    for way in (1, -1) if task.arrival is not None and task.arrival.any() else (1,):
        fade = _run_steps(task, way, steps)
        spline.launched(
            points[:, ::way], _states(task, way), order, task.problem.horizon / steps, fade
        )
    return points


def _states(task: Task, way: int) -> Floats:
    """The (N, n) states in which the leg begins, or for `way` -1 does so if flown in reverse."""
    if way > 0 or task.arrival is None:
        return task.first
    dim = task.problem.dim
    states = np.hstack([task.ends, task.arrival])
    states[:, dim : 2 * dim] *= -1
    return states


def _run_steps(task: Task, way: int, steps: int) -> int:
    """In how many of a leg's `steps` the UAVs shed the rates of those states."""
    problem, limits, states = task.problem, task.limits.or_walking(), _states(task, way)
    rates = np.linalg.norm(states.reshape(len(states), problem.order, -1), axis=2)
    speed, acceleration = rates[:, 1], rates[:, 2:].sum(1)
    least = float((limits.ramp(speed) + 2 * acceleration / limits.jerk).max())
    spare = min(_SHARE * problem.horizon, 2 * _BODIES * problem.scales.body / (speed.max() + 1e-9))
    choices = (max(_GENTLE * least, spare), _GENTLE * least, _BRISK * least)
    seconds = next((one for one in choices if _is_clear(task, way, one)), least)
    wanted = math.ceil(seconds * steps / problem.horizon)
    return max(min(max(wanted, problem.order), steps - problem.order + 1), 1)


def _is_clear(task: Task, way: int, seconds: float) -> bool:
    """Whether a run of so many seconds, straight ahead, keeps the UAVs apart and in free space."""
    problem, space, dim = task.problem, task.problem.space, task.problem.dim
    here, velocities = np.hsplit(_states(task, way)[:, : 2 * dim], 2)
    if not velocities.any():
        return True
    lines = np.stack([here, there := here + seconds / 2 * velocities][::way], axis=1)
    times = np.array([0.0, seconds]) + (problem.horizon - seconds) * (way < 0)
    scaled = there * space.downwash_scale
    return bool(
        np.allclose(there, there.clip(*space.bounds))
        and not problem.obstacles.closer_than(lines, dim, space.clearance, times).any()
        and cKDTree(scaled).query(scaled, 2)[0][:, 1].min() >= space.separation - _ROUNDING
    )


def _run_out(task: Task, way: int, steps: int) -> tuple[Floats, Floats]:
    """Come to rest from those states: the control points less the last, and that (N, 3) place.

    The velocity falls along a cubic, which begins at the state's own acceleration and ends level.
    """
    order, count = task.problem.order, _run_steps(task, way, steps)
    head = spline.first_points(_states(task, way), order, task.problem.horizon / steps)
    velocity = np.diff(head, axis=1)[:, -1:]
    change = np.diff(head, 2, axis=1).sum(1, keepdims=True)
    share = np.minimum(np.arange(1, steps + 1) / count, 1.0)[:, None]
    moves = (1 - share) ** 2 * ((1 + 2 * share) * velocity + count * share * change)
    points = np.hstack([head, head[:, -1:] + moves.cumsum(1)])
    return points - points[:, -1:], points[:, -1].copy()
