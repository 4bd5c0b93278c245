"""First guesses at the UAVs' paths, as spline points: the drawn atoms, or straight lines."""

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.problem import Problem
from mfc_planner.geometry.roadmap import find_routes, lengths_along, resample
from mfc_planner.sampling.task import Task
from mfc_planner.vehicles import spline
from mfc_planner.vehicles.profile import rest_to_rest

# Routes are flown at nearly one pace: the fastest is this many times the mean.
_CRUISE = 1.15
# In bodies. A path that is shifted by less than this into an obstacle is easily pushed out again.
_FAR = 1.0


def bent_draws(task: Task, atoms: Floats, assignment: Ints, steps: int) -> Floats:
    """Shift each drawn atom, by an offset that passes from its start's to its end's.

    An atom that stands for several UAVs may be behind a wall from one, who then gets its own route.
    """
    problem, order = task.problem, _order(task)
    paths = spline.sampled(atoms, spline.point_times(steps, order))[assignment]
    at_start, at_end = task.starts - paths[:, 0], task.ends - paths[:, -1]
    shares = rest_to_rest(np.full(3, np.inf), steps, order)[:, None]
    paths += _narrowed(problem, paths, at_start[:, None] + shares * (at_end - at_start)[:, None])
    paths[:, 0], paths[:, -1] = task.starts, task.ends
    far = np.linalg.norm([at_start, at_end], axis=2).max(0) > _FAR * problem.scales.body
    far[far] = problem.obstacles.closer_than(paths[far], problem.dim, 0.0)
    if len(lost := np.flatnonzero(far)):
        paths[lost] = _own_routes(task, lost, steps)
    return launched(task, spline.in_3d(np.clip(paths, *problem.bounds)), steps / 3)


def _own_routes(task: Task, uavs: Ints, steps: int) -> Floats:
    problem, paths = task.problem, []
    routes = find_routes(problem.space, task.starts[uavs], task.ends[uavs], problem.reach)
    for uav, route in zip(uavs, routes, strict=True):
        marks = lengths_along(route)
        limits = task.limits.per_step(task.problem.horizon / steps)[uav, :3]
        shares = rest_to_rest(limits / (marks[-1] + 1e-100), steps, _order(task))
        paths.append(resample(route, marks, shares * marks[-1]))
    return np.array(paths)


def straight_lines(task: Task, steps: int) -> Floats:
    """All UAVs fly straight to their ends, and are always the same share of the way there."""
    trips, order = spline.in_3d(task.ends - task.starts), _order(task)
    lengths = np.linalg.norm(trips, axis=1, keepdims=True)
    asked = np.hstack([lengths, lengths, lengths, trips[:, 2:], -trips[:, 2:]])
    in_a_step = task.limits.per_step(task.problem.horizon / steps)
    speed, *others, climb, descent = (in_a_step / np.maximum(asked, 1e-100)).min(0)
    shares = rest_to_rest(np.array([min(speed, climb, descent), *others]), steps, order)
    points = spline.in_3d(task.starts)[:, None] + shares[:, None] * trips[:, None]
    return launched(task, points, steps)


def along_routes(task: Task, uavs: Ints, routes: Floats) -> Floats:
    """The UAVs pass the (M, T+1, d) places of their routes together, over the whole horizon."""
    problem, order = task.problem, _order(task)
    if routes.shape[1] == 1:
        routes = routes.repeat(2, axis=1)
    shares = spline.point_times(problem.steps, order)
    if not problem.obstacles.moves:  # Otherwise the ticks are tied to the clock.
        # Each tick takes as long as its longest move needs.
        marks = np.r_[0.0, np.linalg.norm(np.diff(routes, axis=1), axis=2).max(0).cumsum()] + 1e-100
        limits = task.limits[uavs].per_step(problem.dt)[:, :3].min(0) / marks[-1]
        limits[0] = _CRUISE / problem.steps
        covered = rest_to_rest(limits, problem.steps, order) * marks[-1]
        shares = np.interp(covered, marks, np.linspace(0, 1, len(marks)))
    return spline.in_3d(spline.sampled(routes, shares))


def _order(task: Task) -> int:
    """The order of the sketch. For a nonlinear model it is only a line through the knots."""
    return task.problem.order if task.problem.linear else 1


def launched(task: Task, points: Floats, fade: float) -> Floats:
    """Make the points begin in the UAVs' first states, by changes that `fade` in so many steps."""
    order = _order(task)
    steps, first = points.shape[1] - order, task.first[:, : order * task.problem.dim]
    misses = spline.first_points(first, order, task.problem.horizon / steps) - points[:, :order]
    index = np.arange(steps + order)
    growths = np.ones(len(index)), index, index * (index - 1) / 2
    for q in range(order):
        left = np.clip(1 - (index - order + 1) / max(fade / (1, 1, 6)[q], 1), 0, 1)
        left[steps:] = 0.0
        shape = growths[q] * (left**2 * (3 - 2 * left) if q == 0 else left ** (q + 1))
        if (miss := np.diff(misses, q, axis=1)[:, :1]).any():
            points += shape[:, None] * miss
    return points


def _narrowed(problem: Problem, paths: Floats, offsets: Floats) -> Floats:
    """Shrink offsets that would lead into an obstacle, so that a UAV keeps its atom's door."""
    dim, least = problem.dim, problem.scenario.safety.clearance
    rows = np.flatnonzero(problem.pierces(paths + offsets) & offsets.any((1, 2)))
    if len(rows):
        shifted = paths[rows] + offsets[rows]
        starts, ends = shifted[:, :-1].reshape(-1, dim), shifted[:, 1:].reshape(-1, dim)
        gaps = problem.obstacles.probe(starts, ends, least + 1e-9)[:, 0].reshape(len(rows), -1)
        sizes = np.linalg.norm(offsets[rows], axis=2) + 1e-12
        room = problem.space.distances(paths[rows], sizes.max() + least) - least
        blocked = np.pad(gaps < least, ((0, 0), (0, 1)))
        scale = np.where(blocked | np.roll(blocked, 1, 1), np.clip(room / sizes, 0, 1), 1.0)
        window = paths.shape[1] // 12 * 2 + 1
        scale = uniform_filter1d(minimum_filter1d(scale, window, 1), window, 1)
        offsets[rows] *= scale[..., None]
    return offsets
