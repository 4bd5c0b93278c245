"""Where a roadmap needs nodes: on a coarse grid, and ever more closely in ever narrower passages.

A passage is a place between two surfaces that face each other. It can only hide in a cell that is
partly free and partly blocked, so only such cells are split. That finds a door in a large world
without a fine grid everywhere.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats
from mfc_planner.control.problem import Problem
from mfc_planner.geometry.fast.table import ENDLESS
from mfc_planner.scenario.values import limits_of

_GRID_CELLS = {2: 1500, 3: 4000}
# Cells of one level. Past this, about a second's work, those nearest to the ends are taken.
_MOST_CELLS = 400_000
_DEEPEST = 14
# Normals more than 105 degrees apart face each other. A room's corner is no passage.
_FACING = -0.25


def levels(problem: Problem, ends: Floats, comfort: float) -> Iterator[tuple[Floats, Floats]]:
    """Yield free points and the size of their cells, which halves from one level to the next.

    Points keep up to `comfort` more than the clearance, where there is room.
    """
    least, obstacles = problem.scenario.safety.clearance, problem.obstacles
    mapped = any(one.geometry is not None for one in problem.scenario.obstacles)
    cells, size = _grid(problem, ends)
    for depth in range(_DEEPEST):
        radius = float(np.linalg.norm(size)) / 2
        near = obstacles.probe(cells, cells, least + 2 * size.max())
        open_ = near[:, 0] > least - radius
        cells, near = cells[open_], near[open_]
        edge = (np.minimum(cells - problem.bounds[0], problem.bounds[1] - cells) < size).any(-1)
        # A single convex shape has no passage in it.
        doubtful = (near[:, 0 if mapped else 1] < least + 2 * size.max()) | edge
        narrow = np.zeros(len(cells), bool)
        narrow[doubtful] = _between(problem, cells[doubtful], 2 * size.max())
        yield _settled(problem, cells[narrow] if depth else cells, size, comfort), size

        # From a cell that is small beside the clearance, both sides of a passage are in sight.
        hiding = narrow if radius < 0.7 * least else doubtful
        cells = cells[hiding & (near[:, 0] < least + radius)]
        if not len(cells):
            return
        if len(cells) > (most := _MOST_CELLS >> problem.dim):
            cells = cells[np.argpartition(cKDTree(ends).query(cells)[0], most)[:most]]
        corners = np.array(list(product((-0.25, 0.25), repeat=problem.dim))) * size
        cells, size = (cells[:, None] + corners).reshape(-1, problem.dim), size / 2


def _grid(problem: Problem, ends: Floats) -> tuple[Floats, Floats]:
    """Cover the ends, and the obstacles that a UAV might have to go around."""
    dim, scales, low, high = problem.dim, problem.scales, ends.min(0), ends.max(0)
    room = scales.cloud + 3 * scales.body + problem.scenario.safety.clearance
    far = min(reach_of(problem) / 2, 10 * max(scales.trip, float((high - low).max())))
    first, last = (corner[:dim] for corner in problem.obstacles.box())
    endless = last - first >= ENDLESS  # There is no way over a 2D map.
    first, last = np.where(endless, low, first), np.where(endless, high, last)
    low = np.maximum(np.clip(first, low - far, low) - room, problem.bounds[0])
    high = np.minimum(np.clip(last, high, high + far) + room, problem.bounds[1])
    extent = np.maximum(high - low, 1e-6 * room)
    side = extent.max() / 4
    while np.ceil(extent / side).prod() < _GRID_CELLS[dim] and side > scales.body / 3:
        side /= 1.05
    counts = np.ceil(extent / side).astype(int)
    size = extent / counts
    return low + (np.indices(counts).reshape(dim, -1).T + 0.5) * size, size


def reach_of(problem: Problem) -> float:
    """How far the fastest UAV can fly within the horizon."""
    scenario = problem.scenario
    speeds = (limits_of(scenario, group).speed or np.inf for group in scenario.groups)
    return max(speeds) * problem.horizon


def _sides(problem: Problem, points: Floats, spare: float) -> tuple[Floats, Floats]:
    """By how much (P, 3) points lack `spare` over the clearance to each side, and the normals."""
    wanted = problem.scenario.safety.clearance + spare
    counts, rows = problem.obstacles.contacts(np.stack([points, points], axis=1), None, wanted)
    found = np.arange(3) < counts
    rows = np.where(found[..., None], rows[:, 0], 0.0)
    return found * (wanted - rows[..., 0]), rows[..., 2 : 2 + problem.dim]


def _between(problem: Problem, points: Floats, spare: float) -> Flags:
    """Whether an obstacle faces another side or a bound, both within `spare` of being too near."""
    normals = _sides(problem, points, spare)[1]
    cosines = np.einsum("psi,psi->ps", normals, np.roll(normals, 1, axis=1))
    below, above = points - problem.bounds[0] < spare, problem.bounds[1] - points < spare
    bounded = (below & (normals[:, 0] < -0.5)) | (above & (normals[:, 0] > 0.5))
    return (cosines < _FACING).any(1) | bounded.any(1)


def _settled(problem: Problem, cells: Floats, size: Floats, comfort: float) -> Floats:
    """Push the cells' centres into free space, and keep the freest of any that meet."""
    least, spare = problem.scenario.safety.clearance, min(comfort, size.max())
    inset = np.minimum(spare / 8, (problem.bounds[1] - problem.bounds[0]) / 4)
    points, moving = cells.copy(), np.arange(len(cells))
    for _ in range(3):
        lacks, normals = _sides(problem, points[moving], spare)
        # Two walls that push against each other put a point in the middle with half of their sum.
        rivals = np.abs(np.einsum("psi,pi->ps", normals, normals[:, 0])).sum(1, keepdims=True)
        pushes = np.einsum("ps,psi->pi", lacks, normals) / np.maximum(rivals, 1.0)
        moved = points[moving] + pushes
        points[moving] = np.clip(moved, problem.bounds[0] + inset, problem.bounds[1] - inset)
        moving = moving[np.abs(pushes).max(1) > 0.02 * spare]
    room = problem.clearances(points, least + spare) - least
    close = np.linalg.norm(points - cells, axis=1) <= np.linalg.norm(size)
    points = points[close & (room > 0)][np.argsort(-room[close & (room > 0)], kind="stable")]
    spots = np.floor((points - cells.min(0, initial=np.inf)) / (0.7 * size) + 0.37)
    return points[np.sort(np.unique(spots, axis=0, return_index=True)[1])]
