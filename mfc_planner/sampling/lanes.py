"""Spread the traffic of a corridor over its width, with each direction on its right.

Shortest ways round the same corners are one line, which all would fly both ways at all speeds. So
each way moves off the walls, as far as the middle of its corridor, and from there to the right. The
slower a UAV is, the further right it keeps, so that those who share a lane seldom overtake.
"""

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats
from mfc_planner.compiled.deferred import ndimage
from mfc_planner.geometry.roadmap import lengths_along, resample
from mfc_planner.geometry.roadmap.nodes import settle
from mfc_planner.sampling.sketch import launched, narrowed
from mfc_planner.sampling.task import USABLE, Task

# Lanes lie between these shares of a side's width. The rest keeps the directions and the wall off.
_INNERMOST, _OUTERMOST = 0.15, 0.9
# In widths along the way: how far a UAV takes to reach its lane, and to leave it.
_MERGE = 3.0
# In bodies. Others within this distance are on a UAV's line.
_NEAR = 4.0
# Lanes pay where a UAV's whole way holds so many oncoming ones, at the density around it. On public
# maps they cost up to a fifth more effort with fewer, and save time and effort with more.
_BUSY = 8.0
# In bodies. Much of a shorter trip would go into changing lanes.
_SHORTEST = 50.0
# A side's width as a share of the trip, within these bodies. Wider ones lengthen short ways most.
_WIDTH, _NARROWEST, _WIDEST = 1 / 80, 2.0, 5.0
_INSTANTS = 16


def lane_width(task: Task, points: Floats) -> float:
    """The metres that each direction should get along the (N, P, 3) paths, or 0 for no lanes."""
    problem, scales = task.problem, task.problem.scales
    long = problem.space.separation and scales.trip >= _SHORTEST * scales.body
    if not long or not problem.linear or task.arrival is not None:
        return 0.0
    reach, oncoming = _NEAR * scales.body, 0
    for now in np.linspace(0, points.shape[1] - 2, _INSTANTS).astype(int):
        one, other = cKDTree(points[:, now]).query_pairs(reach, output_type="ndarray").T
        moves = points[:, now + 1] - points[:, now]
        oncoming += ((moves[one] * moves[other]).sum(1) < 0).sum()
    if oncoming / (_INSTANTS * len(points) * reach) * scales.trip < _BUSY:
        return 0.0
    return float(np.clip(_WIDTH * scales.trip, _NARROWEST * scales.body, _WIDEST * scales.body))


def keep_right(task: Task, points: Floats, width: float) -> None:
    """Move the (N, P, 3) control points into lanes, in place. Each side is `width` metres wide."""
    problem, dim = task.problem, task.problem.dim
    paths, steps = points[..., :dim], points.shape[1] - problem.order
    marks = np.array([lengths_along(path) for path in paths])
    uavs = np.flatnonzero(task.obstructed & (marks[:, -1] > 2 * _MERGE * width))
    uavs = uavs[np.argsort(-marks[uavs, -1], kind="stable")]
    if not len(uavs):
        return
    stations = [np.linspace(0, end, int(end / width) + 1) for end in marks[uavs, -1]]
    ways = [resample(paths[uav], marks[uav], at) for uav, at in zip(uavs, stations, strict=True)]
    middles = np.concatenate(ways)
    room = settle(problem.space, middles, 2 * width, width, width, width).to_walls.clip(0, width)
    cuts, shifts = np.cumsum([len(way) for way in ways[:-1]]), np.zeros_like(paths[uavs])
    lanes = np.linspace(_INNERMOST, _OUTERMOST, len(uavs))
    parts = stations, ways, np.split(middles, cuts), np.split(room, cuts)
    for row, (at, way, middle, half) in enumerate(zip(*parts, strict=True)):
        heading = np.gradient(ndimage.uniform_filter1d(middle[:, :2], 3, 0), axis=0)
        heading /= np.linalg.norm(heading, axis=1, keepdims=True) + 1e-100
        shift = middle - way
        shift[:, :2] += (lanes[row] * half)[:, None] * heading[:, ::-1] * [1, -1]
        shift = ndimage.convolve1d(shift, [0.25, 0.5, 0.25], 0)
        shift *= np.minimum(np.minimum(at, at[::-1]) / (_MERGE * width), 1.0)[:, None]
        shifts[row] = resample(shift, at, marks[uavs[row]])
    speeds = USABLE * task.step_limits(steps)[:, 0]
    for uav, shift in zip(uavs, narrowed(problem, paths[uavs], shifts, 2), strict=True):
        path, flown = paths[uav], marks[uav]
        # A UAV with little time to spare keeps nearer to its shortest way.
        longer = lengths_along(path + shift)[-1] / flown[-1] - 1
        spare = speeds[uav] / np.diff(flown).max() - 1
        moved = path + shift * np.clip(spare / max(longer, 1e-9), 0, 1)
        along = lengths_along(moved)
        path[:] = resample(moved, along, flown * along[-1] / flown[-1])
    launched(task, points, problem.order)
