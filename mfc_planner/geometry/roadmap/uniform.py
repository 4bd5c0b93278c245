"""A roadmap on which several UAVs move at once.

Its nodes are about a separation apart, so a UAV at one node seldom hinders another, and its links
are about equally long, so each takes one tick. Spacings have the downwash divided out.
"""

from itertools import combinations, product

import numpy as np
from scipy.sparse import identity
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.geometry.roadmap.graph import Roadmap, visible
from mfc_planner.geometry.roadmap.nodes import settle, spaced
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.progress import checkpoint

# Candidates for each spacing of the nodes, along an axis. More give a more even roadmap.
_FINENESS = {2: 4.0, 3: 2.2}
# In spacings: the room that a node likes to have, and the half width that two lanes need.
_COMFORT, _ONE_LANE = 0.15, 0.55
# In spacings. Links up to the first length are all kept, and longer ones only where they save a
# detour. Nodes that were picked greedily can be two spacings from their next.
_SHORT, _LONG = 1.4, 2.05
_REPAIRS = 3


def roadmap_near(
    space: FreeSpace,
    paths: Floats,
    terminals: Floats,
    reach: float,
    spacing: float,
    most: int,
    rng: np.random.Generator,
) -> tuple[Roadmap, Ints]:
    """Build a roadmap around some paths.

    Args:
        space: The free space.
        paths: (..., d) positions.
        terminals: (T, d) positions that must be nodes. They may coincide.
        reach: About how far from the paths it extends, in metres.
        spacing: The least distance between nodes, in metres.
        most: About the most nodes. The spacing is widened to keep to it.
        rng: Shifts the lattice that the nodes are picked from.

    Returns:
        The roadmap, and the (T,) nodes of the terminals.
    """
    lattice, spacing = _lattice(space, paths.reshape(-1, space.dim), reach, spacing, most, rng)
    candidates, near_obstacles = _ranked(space, lattice, spacing)
    same = np.round((terminals - terminals[0]) / (1e-7 * spacing)) + 0.0
    firsts, nodes = np.unique(same, axis=0, return_index=True, return_inverse=True)[1:]
    points, given = np.concatenate([terminals[firsts], candidates]), len(firsts)
    points = points[spaced(points * space.downwash_scale, spacing, given)]
    roadmap = _linked(space, points, given, spacing)
    for _ in range(_REPAIRS):
        extra = _connectors(space, roadmap, given, candidates[near_obstacles], spacing)
        if not len(extra):
            break
        extra = extra[spaced(extra * space.downwash_scale, spacing / 2)]
        roadmap = _linked(space, np.concatenate([roadmap.points, extra]), given, spacing)
    return roadmap, nodes.ravel().astype(np.int32)


def _lattice(
    space: FreeSpace, paths: Floats, reach: float, spacing: float, most: int,
    rng: np.random.Generator,
) -> tuple[Floats, float]:  # fmt: skip
    """Close points in the blocks around the paths, and a spacing that gives `most` nodes."""
    dim, scale = space.dim, space.downwash_scale
    first, last = (corner[:dim] for corner in space.obstacles.box())
    beyond = 4 * spacing + space.clearance + space.swarm_radius
    low = np.maximum(np.minimum(paths.min(0), first) - beyond, paths.min(0) - reach)
    high = np.minimum(np.maximum(paths.max(0), last) + beyond, paths.max(0) + reach)
    low, high = np.maximum(low, space.bounds[0]), np.minimum(high, space.bounds[1])

    counts = np.maximum(np.ceil((high - low) / reach), 1)
    side = (high - low) / counts
    blocks = np.unique(np.floor((paths - low) / side).astype(int), axis=0)
    blocks = (blocks[:, None] + list(product((-1, 0, 1), repeat=dim))).reshape(-1, dim)
    blocks = np.unique(blocks.clip(0, counts - 1), axis=0)
    while len(blocks) * np.maximum(side * scale / spacing, 1).prod() > most + len(blocks):
        spacing *= 1.1
    cells = np.ceil(side * scale / spacing * _FINENESS[dim]).astype(int)
    within = (np.indices(cells).reshape(dim, -1).T + rng.uniform(0.2, 0.8, dim)) / cells
    return low + (blocks[:, None] + within).reshape(-1, dim) * side, spacing


def _ranked(space: FreeSpace, points: Floats, spacing: float) -> tuple[Floats, Flags]:
    """Free points in the order to pick them, and which are near an obstacle.

    The middles of narrow passages come first, junctions ahead of lanes, since a passage is lost
    without them. The rest follow from the walls inwards, which lays a lane along each wall.
    """
    lengths = (share * spacing for share in (1.3, _COMFORT, _ONE_LANE, 0.5))
    room = settle(space, points, *lengths)
    narrow = room.half_width < _ONE_LANE * spacing
    levels = np.round(np.minimum(room.to_walls / spacing, 1.0) * 20)
    order = np.lexsort((*points.T.round(9), np.where(narrow, -levels, levels), ~narrow))
    order = order[room.to_walls[order] >= -1e-9]
    return points[order], room.to_obstacles[order] < spacing / 2


def _within_hops(roadmap: Roadmap, pairs: Ints, hops: int) -> Flags:
    """Whether each pair of nodes is at most so many links apart, for 2 or 4 `hops`."""
    checkpoint()
    halfway = roadmap.links.astype(bool) + identity(len(roadmap.points), bool, "csr")
    halfway = halfway @ halfway if hops == 4 else halfway
    return np.asarray(np.diff(halfway[pairs[:, 0]].multiply(halfway[pairs[:, 1]]).indptr) > 0)


def _linked(space: FreeSpace, points: Floats, terminals: int, spacing: float) -> Roadmap:
    scaled = points * space.downwash_scale
    pairs = cKDTree(scaled).query_pairs(_LONG * spacing, output_type="ndarray")
    pairs = pairs[visible(space, points, pairs, terminals, space.body / 100)[0]]
    spans = np.linalg.norm(scaled[pairs[:, 0]] - scaled[pairs[:, 1]], axis=1) / spacing
    kept = spans <= _SHORT
    for longest in np.linspace(_SHORT, _LONG, 4)[1:]:
        new = ~kept & (spans <= longest)
        kept[new] = ~_within_hops(Roadmap.of(points, pairs[kept]), pairs[new], 2)
    return Roadmap.of(points, pairs[kept])


def _connectors(
    space: FreeSpace, roadmap: Roadmap, terminals: int, candidates: Floats, spacing: float
) -> Floats:
    """The candidates that see no node, and those that best join two nodes many links apart."""
    points, scale = roadmap.points, space.downwash_scale
    ranks = range(1, min(4, len(points)) + 1)
    distances, nearest = cKDTree(points * scale).query(candidates * scale, ranks)
    seen = distances < _SHORT * spacing
    lines = np.column_stack([len(points) + seen.nonzero()[0], nearest[seen]])
    seen[seen] = visible(
        space, np.vstack([points, candidates]), lines, terminals, space.body / 100
    )[0]
    offers = [np.empty((0, 4))]
    for one, two in combinations(range(len(ranks)), 2):
        rows = np.flatnonzero(seen[:, one] & seen[:, two])
        pairs = np.sort(nearest[rows][:, [one, two]], axis=1)
        offers.append(np.column_stack([pairs, distances[rows, two], rows]))
    offered = np.concatenate(offers)
    table = offered[np.argsort(offered[:, 2], kind="stable")].astype(int)
    best = table[np.unique(table[:, 0] * len(points) + table[:, 1], return_index=True)[1]]
    joining = best[~_within_hops(roadmap, best[:, :2], 4), 3]
    return candidates[np.r_[joining, np.flatnonzero(~seen.any(1))]]
