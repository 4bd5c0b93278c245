"""A roadmap on a coarse grid, with ever closer nodes in ever narrower passages.

A passage can only hide in a cell that is partly free and partly blocked, so only such cells are
split. That finds a door in a large world without a fine grid everywhere. Each split is a *level*.
The levels do not depend on the starts and goals, so those of the last world are kept: the estimate
of a leg, its solve, its draws and each further horizon all ask for the same ones.
"""

from collections.abc import Hashable, Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, Ints
from mfc_planner.compiled import in_parallel
from mfc_planner.geometry.fast.table import ENDLESS
from mfc_planner.geometry.roadmap.graph import Roadmap, visible
from mfc_planner.geometry.roadmap.nodes import room_at, settle, spaced
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.progress import checkpoint

COMFORT = 1 / 3
"""In bodies: what routes keep beyond the clearance, where there is room."""
_GRID_CELLS = {2: 1500, 3: 4000}
# Cells of one level. Past this, about a second's work, those nearest to the terminals are taken.
_MOST_CELLS = 400_000
_MOST_LEVELS, _MOST_NODES = 14, 150_000
# With few nodes, a finer level is worth its time even when a path is known.
_FEW_NODES = 6_000
# A node is tried with this many of the nearest nodes of its own level, and of each coarser one.
_NEIGHBOURS, _COARSER = {2: 12, 3: 18}, {2: 4, 3: 5}
_NANOSECONDS = 2000  # to find them


class _Level(NamedTuple):
    """The nodes that cells of one size add. Nodes are numbered through all levels."""

    first: int
    tree: cKDTree
    pairs: Ints
    """(L, 2), the links among them and to coarser levels."""
    costs: Floats
    size: Floats
    """(d,), of the cells."""
    to_split: Floats
    """(C, d), the centres of the cells in which a passage may still hide."""


def refinements(
    space: FreeSpace, terminals: Floats, reach: float
) -> Iterator[tuple[Roadmap, float, int]]:
    """Yield ever finer roadmaps, at least one.

    Each comes with the side of its smallest cells, and how many cells the next would look at.
    Their first nodes are the (T, d) `terminals`. They cover the ways round the obstacles that are
    up to about `reach` metres long.
    """
    count, neighbours = len(terminals), _NEIGHBOURS[space.dim]
    among = _nearest(cKDTree(terminals), terminals, neighbours + 1)
    points, links = terminals, [_linked(space, terminals, among, count)]
    for level, last in _levels(space, terminals, reach):
        points = np.concatenate([points, level.tree.data])
        entries = _nearest(level.tree, terminals, neighbours) + np.array([0, count + level.first])
        links += [_linked(space, points, entries, count), (level.pairs + count, level.costs)]
        side = float(level.size.max())
        if last or side <= space.body or len(points) >= _FEW_NODES:
            roadmap = Roadmap.of(points, *map(np.concatenate, zip(*links, strict=True)))
            yield roadmap, side, len(level.to_split) << space.dim


def _levels(space: FreeSpace, terminals: Floats, reach: float) -> Iterator[tuple[_Level, bool]]:
    """Yield the levels, each with whether it is the last."""
    box, most = _box(space, terminals, reach), _MOST_CELLS >> space.dim
    kept = _kept((space.obstacles.fixed, space.bounds.tobytes(), space.clearance, space.body))
    key: Hashable = box.tobytes()
    if key not in kept:
        kept.clear()
    levels: list[_Level] = []
    cells, size = _grid(box, space.body)
    while True:
        checkpoint()
        if (level := kept.get(key)) is None:
            level = kept[key] = _level(space, cells, size, levels)
        levels.append(level)
        cells, key, nodes = level.to_split, (key, "split"), level.first + level.tree.n
        yield level, (last := not len(cells) or len(levels) == _MOST_LEVELS or nodes > _MOST_NODES)
        if last:
            return
        if len(cells) > most:
            cells = cells[np.argpartition(cKDTree(terminals).query(cells)[0], most)[:most]]
            kept = {}  # From here on the levels serve only these terminals.
        corners = np.array(list(product((-0.25, 0.25), repeat=space.dim))) * size
        cells, size = (cells[:, None] + corners).reshape(-1, space.dim), size / 2


@lru_cache(maxsize=1)
def _kept(world: Hashable) -> dict[Hashable, _Level]:
    return {}


def _box(space: FreeSpace, terminals: Floats, reach: float) -> Floats:
    """The (2, d) corners around the terminals, and the obstacles that a UAV might go round."""
    low, high = terminals.min(0), terminals.max(0)
    room = space.swarm_radius + 3 * space.body + space.clearance
    far = min(reach / 2, 10 * max(2 * space.swarm_radius, float((high - low).max())))
    first, last = (corner[: space.dim] for corner in space.obstacles.box())
    endless = last - first >= ENDLESS  # There is no way over a 2D map.
    first, last = np.where(endless, low, first), np.where(endless, high, last)
    box = np.array([np.clip(first, low - far, low) - room, np.clip(last, high, high + far) + room])
    if fence := space.obstacles.fence:
        # A fence can be any number of times longer than the way across it.
        box = fence.detour_box(box, room).clip(low - reach / 2 - room, high + reach / 2 + room)
    # Bounds that are not much wider are taken whole, so that other terminals get the same box.
    return np.where(np.abs(box - space.bounds) < (box[1] - box[0]) / 4, space.bounds, box).clip(
        *space.bounds
    )


def _grid(box: Floats, body: float) -> tuple[Floats, Floats]:
    """The centres and the size of the coarsest cells."""
    extent, dim = np.maximum(box[1] - box[0], 1e-6 * body), box.shape[1]
    side = extent.max() / 4
    while np.ceil(extent / side).prod() < _GRID_CELLS[dim] and side > body / 3:
        side /= 1.05
    counts = np.ceil(extent / side).astype(int)
    return box[0] + (np.indices(counts).reshape(dim, -1).T + 0.5) * extent / counts, extent / counts


def _level(space: FreeSpace, cells: Floats, size: Floats, coarser: list[_Level]) -> _Level:
    """Put nodes in all free cells of the first level, and in later ones only in passages."""
    radius, sight = float(np.linalg.norm(size)) / 2, 2 * float(size.max())
    room, box = room_at(space, cells, sight), np.array([cells.min(0) - size, cells.max(0) + size])
    partly_free = room.to_obstacles > -radius
    cells, gaps = cells[partly_free], room.to_obstacles[partly_free]
    fence, second = space.obstacles.fence, gaps
    # A single convex shape has no passage in it, but a map or a fence may.
    if not (space.obstacles.has_maps or (fence and fence.meets(box))):
        two_nearest = space.obstacles.probe(cells, cells, space.clearance + sight)
        second = two_nearest[:, 1] - space.clearance
    at_bounds = (np.minimum(cells - space.bounds[0], space.bounds[1] - cells) < size).any(-1)
    doubtful = (second < sight) | at_bounds
    in_passage = room.in_passage[partly_free] & doubtful
    # From a cell that is small beside the clearance, both sides of a passage are in sight.
    hiding = in_passage if radius < 0.7 * space.clearance else doubtful

    nodes = _nodes(space, cells[in_passage] if coarser else cells, size)
    points = np.concatenate([*(level.tree.data for level in coarser), nodes])
    first, tree = len(points) - len(nodes), cKDTree(nodes)
    pairs = [_nearest(tree, nodes, _NEIGHBOURS[space.dim] + 1) + first]
    for level in coarser:
        nearest = _nearest(level.tree, nodes, _COARSER[space.dim])
        pairs.append(nearest + np.array([first, level.first]))
    links = _linked(space, points, np.concatenate(pairs), 0)
    return _Level(first, tree, *links, size, cells[hiding & (gaps < radius)])


def _nodes(space: FreeSpace, cells: Floats, size: Floats) -> Floats:
    """Move the cells' centres into free space, and keep the freest of any that meet."""
    comfort, diagonal = min(COMFORT * space.body, size.max()), float(np.linalg.norm(size))
    points = cells.copy()
    room = settle(space, points, 2 * comfort, comfort, comfort, diagonal)
    usable = (room.to_walls >= 0) & (np.linalg.norm(points - cells, axis=1) <= diagonal)
    freest = np.argsort(-np.minimum(room.to_obstacles[usable], comfort), kind="stable")
    points = points[usable][freest]
    return points[spaced(points / size, 0.6)]


def _nearest(tree: cKDTree, points: Floats, count: int) -> Ints:
    """(L, 2) pairs of a point's index and that of one of its `count` nearest in the tree."""
    if not (count := min(count, tree.n)):
        return np.empty((0, 2), int)

    def find(first: int, last: int) -> Ints:
        return np.ravel(tree.query(points[first:last], count)[1])

    found = np.concatenate(in_parallel(find, len(points), _NANOSECONDS))
    return np.column_stack([np.arange(len(found)) // count, found])


def _linked(space: FreeSpace, points: Floats, pairs: Ints, terminals: int) -> tuple[Ints, Floats]:
    """The pairs that see each other, each once, and their costs."""
    a, b = pairs[pairs[:, 0] != pairs[:, 1]].T
    keys = np.sort(np.minimum(a, b) * len(points) + np.maximum(a, b))
    pairs = np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(points)))
    seen, comfort = visible(space, points, pairs, terminals, COMFORT * space.body)
    a, b = pairs[seen].T
    # Links that graze an obstacle cost more, so routes keep to the middle of a passage.
    costs = np.linalg.norm(points[a] - points[b], axis=1) * (1.5 - 0.5 * comfort[seen])
    return pairs[seen].astype(np.int32), costs + 1e-9 * space.body
