"""First guesses at the UAVs' paths, as spline points: the drawn atoms, or straight lines."""

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints, in_3d
from mfc_planner.compiled.deferred import ndimage
from mfc_planner.control.free_flight import common_limits, free_flight
from mfc_planner.control.problem import Problem
from mfc_planner.flight.mixture import Mixture
from mfc_planner.geometry.roadmap import find_routes, lengths_along, resample
from mfc_planner.sampling.moving_ends import blended, blended_lines
from mfc_planner.sampling.task import Task
from mfc_planner.vehicles import spline
from mfc_planner.vehicles.profile import rest_to_rest

# Routes are flown at nearly one pace: the fastest is this many times the mean.
_CRUISE = 1.15
# In bodies. A path that is shifted by less than this into an obstacle is easily pushed out again.
_FAR = 1.0
# In bodies. Far more than rounding, and far less than any manoeuvre.
_STRAIGHT = 1e-3


def drawn_paths(task: Task, mixture: Mixture, assignment: Ints, steps: int) -> Floats:
    """Each UAV's free flight, plus its atom's deviation from the atom's own free flight.

    The atoms are read by share of their duration, so they may have any horizon and steps. An atom
    that stands for several UAVs may be behind a wall from one, who then gets its own route.
    Returns (N, steps + order, 3) control points.
    """
    problem, order, dim = task.problem, _order(task), task.problem.dim
    points, atoms = straight_lines(task, steps), mixture.atoms
    offsets = np.stack([task.starts, task.ends], 1) - atoms[:, [0, -1]][assignment]
    far = np.linalg.norm(offsets, axis=2).max(1) > _FAR * problem.scales.body
    bent = deviates(task, mixture)[assignment]
    # Without a repulsion only obstacles bend an atom, and they are not in everyone's way.
    if not mixture.scenario.repulsion.strength:
        chords = atoms[:, [0, -1]]
        detours = problem.obstacles.closer_than(chords, dim, problem.potential[1])[assignment]
        bent &= ~(far & detours & ~task.obstructed)
    if not task.repelled:  # A place around a shared goal is seldom where the atom ends.
        bent &= ~(far & task.exact & _misleading(task, atoms, assignment))
    if bent.any():
        drawn, rows = np.unique(assignment[bent], return_inverse=True)
        first, paths = mixture.states[drawn, 0, : order * dim], atoms[drawn]
        timing = shared_limits(task, steps), mixture.scenario.duration, steps, order
        free = free_flight(first, paths[:, -1], *timing)[rows, :, :dim]
        paths = spline.sampled(paths, spline.point_times(steps, order))[rows]
        offsets = points[bent, :, :dim] - free  # A UAV must keep its atom's door.
        paths += narrowed(problem, paths, offsets, paths.shape[1] // 12)
        if task.arrival is None:
            paths[:, 0], paths[:, -1] = task.starts[bent], task.ends[bent]
        points[bent, :, :dim] = np.clip(paths, *problem.bounds)
    far |= problem.obstacles.closer_than(atoms, dim, 0.0)[assignment]
    points = launched(task, points, steps / 3)  # That too may lead into a wall.
    far[far] = problem.obstacles.closer_than(points[far], dim, 0.0)
    if far.any():
        points[far, :, :dim] = own_routes(task, np.flatnonzero(far), steps)
        points = launched(task, points, steps / 3)
    return points


def _misleading(task: Task, atoms: Floats, assignment: Ints) -> Flags:
    """The UAVs whose atom goes round obstacles, and begins or ends far from where they do."""
    space, ends = task.problem.space, atoms[:, [0, -1]]
    own = np.stack([task.starts, task.ends], 1).reshape(-1, space.dim)
    drawn = ends[assignment].reshape(own.shape)
    elsewhere = np.linalg.norm(own - drawn, axis=1) > space.swarm_radius / 2
    elsewhere |= space.obstacles.probe(own, drawn, space.body)[:, 0] < 0
    detours = space.obstacles.closer_than(ends, space.dim, 0.0)[assignment]
    return np.asarray(detours & elsewhere.reshape(-1, 2).any(1))


def deviates(task: Task, mixture: Mixture) -> Flags:
    """Which atoms are not a free flight.

    Whatever its limits, that is straight and symmetric in time, but for what its start adds.
    """
    order, dim, dt = _order(task), task.problem.dim, mixture.times[1]
    first, steps = mixture.states[:, 0, : order * dim], mixture.controls.shape[1]
    starts = in_3d(first[:, None, :dim]).repeat(steps + order, axis=1)
    starts = spline.launched(starts, first, order, dt, steps)
    paths = mixture.atoms - spline.knots_of(starts, order)[..., :dim]
    trips = paths[:, -1:]
    shares = (paths * trips).sum(2) / ((trips**2).sum(2) + 1e-100)
    symmetric = (shares + 1 - shares[:, ::-1]) / 2
    misses = np.abs(paths - symmetric[..., None] * trips).max((1, 2))
    return np.asarray(misses > _STRAIGHT * task.problem.scales.body)


def own_routes(task: Task, uavs: Ints, steps: int) -> Floats:
    """The (M, steps + order, d) control points of these UAVs' shortest routes, each flown alone."""
    problem, dt, paths = task.problem, task.problem.horizon / steps, []
    routes = find_routes(problem.space, task.starts[uavs], task.ends[uavs], problem.reach)
    for limits, route in zip(task.limits.per_step(dt)[uavs, :3], routes, strict=True):
        marks = lengths_along(route)
        shares = rest_to_rest(limits / (marks[-1] + 1e-100), steps, _order(task))
        paths.append(resample(route, marks, shares * marks[-1]))
    return np.array(paths)


def straight_lines(task: Task, steps: int) -> Floats:
    """All UAVs fly straight to their ends, and are always the same share of the way there."""
    if task.arrival is not None:
        return blended_lines(task, steps)
    problem, order = task.problem, _order(task)
    first, limits = task.first[:, : order * problem.dim], shared_limits(task, steps)
    return free_flight(first, task.ends, limits, problem.horizon, steps, order)


def shared_limits(task: Task, steps: int) -> Floats:
    """The `common_limits` of the task's trips, on so many steps."""
    limits = task.step_limits(steps)
    return common_limits(limits, task.ends - task.starts)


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
    return in_3d(spline.sampled(routes, shares))


def _order(task: Task) -> int:
    """The order of the sketch. For a nonlinear model it is only a line through the knots."""
    return task.problem.order if task.problem.linear else 1


def launched(task: Task, points: Floats, fade: float) -> Floats:
    """Make the points begin in the UAVs' first states, by changes that `fade` in so many steps."""
    if task.arrival is not None:
        return blended(task, points)
    order = _order(task)
    first, dt = (
        task.first[:, : order * task.problem.dim],
        task.problem.horizon / (points.shape[1] - order),
    )
    return spline.launched(points, first, order, dt, fade)


def narrowed(problem: Problem, paths: Floats, offsets: Floats, spread: int) -> Floats:
    """Shrink offsets where they would lead into an obstacle, and for `spread` steps around."""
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
        window = 2 * spread + 1
        scale = ndimage.uniform_filter1d(ndimage.minimum_filter1d(scale, window, 1), window, 1)
        offsets[rows] *= scale[..., None]
    return offsets
