"""Where a group's UAVs begin, and which goal each has."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtri

from mfc_planner.arrays import Flags, Floats
from mfc_planner.control.problem import Problem
from mfc_planner.errors import SearchFailed
from mfc_planner.geometry.matching import match
from mfc_planner.scenario.values import Group, downwash_scale_of

# The real roots of x^(d+1) = x + 1, whose inverse powers step evenly through the unit cube.
_GOLDEN = {2: 1.324717957244746, 3: 1.2207440846057596}
_ATTEMPTS = 200


def _normal_points(dim: int, first: int, count: int, shift: Floats) -> Floats:
    steps = _GOLDEN[dim] ** -np.arange(1.0, dim + 1)
    uniform = (shift + np.arange(first, first + count)[:, None] * steps) % 1.0
    return np.asarray(ndtri(np.clip(uniform, 1e-9, 1 - 1e-9)))


def gaussian_nodes(problem: Problem, group: Group, count: int) -> Floats:
    """Equally weighted points with the mean and spread of the Gaussian start, where it is free."""
    centre, spread = np.asarray(group.start.point), group.start.spread
    half = _normal_points(problem.dim, 1, max(count // 2, problem.dim), np.full(problem.dim, 0.5))
    nodes = np.concatenate([half, -half])
    whitening = np.linalg.cholesky(np.einsum("ni,nj->ij", nodes, nodes) / len(nodes))
    nodes = centre + spread * np.linalg.solve(whitening, nodes.T).T
    blocked = ~problem.space.contains(nodes)
    if blocked.any():  # Each moves to the nearest free place, which changes the moments least.
        pool = centre + 1.5 * spread * _normal_points(problem.dim, 1, 20_000, np.zeros(problem.dim))
        pool = pool[problem.space.contains(pool)]
        if not len(pool):
            raise SearchFailed("found no free place to start; move the start or widen its spread")
        nodes[blocked] = pool[cKDTree(pool).query(nodes[blocked])[1]]
    return nodes


def draw_starts(problem: Problem, group: Group, taken: Floats, rng: np.random.Generator) -> Floats:
    """Draw a Gaussian group's starts: free ones, clear of each other and of `taken`."""
    scenario, spare = problem.scenario, 0.1 * problem.scales.body
    apart, downwash_scale = 1.1 * scenario.safety.separation, downwash_scale_of(scenario)
    chosen, shift, batch = np.empty((0, problem.dim)), rng.random(problem.dim), max(group.count, 64)
    for attempt in range(_ATTEMPTS):
        if attempt == _ATTEMPTS // 2:
            apart, spare = 1.001 * scenario.safety.separation, 0.0
        normal = _normal_points(problem.dim, attempt * batch, batch, shift)
        fresh = np.asarray(group.start.point) + group.start.spread * normal
        fresh = fresh[problem.space.contains(fresh, spare)]
        if apart > 0 and len(fresh):
            if len(others := np.concatenate([taken, chosen])):
                fresh = fresh[
                    cKDTree(others * downwash_scale).query(fresh * downwash_scale)[0] >= apart
                ]
            fresh = fresh[spaced(fresh, downwash_scale, apart)]
        chosen = np.concatenate([chosen, fresh])[: group.count]
        if len(chosen) == group.count:
            return chosen
    raise SearchFailed(
        f"only {len(chosen)} of {group.count} starts drawn with a spread of "
        f"{group.start.spread:g} m were free and far enough apart; widen the spread"
    )


def spaced(points: Floats, downwash_scale: Floats, apart: float) -> Flags:
    """Which points to keep: each, unless an earlier one that was kept is too near."""
    tree, keep = cKDTree(points * downwash_scale), np.ones(len(points), bool)
    for index in range(len(points)):
        if keep[index]:
            keep[tree.query_ball_point(tree.data[index], apart)] = False
            keep[index] = True
    return keep


def start_velocities(group: Group, dim: int) -> Floats:
    """The group's (count, d) velocities at time 0."""
    return np.array(group.start.velocities or np.zeros((group.count, dim)), float)


def paired_goals(group: Group) -> Floats:
    """Each UAV's goal, (count, d). A free formation's slots go to the starts that suit them."""
    if group.goal.positions is None:
        return np.tile(np.asarray(group.goal.point, float), (group.count, 1))
    slots = np.array(group.goal.positions, float)
    if group.goal.assign == "any" and group.start.positions is not None:
        return slots[match(np.array(group.start.positions, float), slots)]
    return slots
