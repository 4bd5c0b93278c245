"""A roadmap on which UAVs move like pieces on a board.

Its nodes are a little more than a separation apart, so a UAV at one node seldom hinders another,
and its links are about equally long, so each takes one tick. Obstacles that move are left out.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import csr_matrix, identity
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.compiled import kernel
from mfc_planner.control.problem import Problem
from mfc_planner.sampling.search.places import Places
from mfc_planner.scenario.values import downwash_scale_of
from mfc_planner.vehicles.spline import in_3d

# In spacings. Links up to the first length are all kept, and longer ones only where they save a
# detour. Nodes that were picked greedily can be two spacings from their next.
_SHORT, _LONG = 1.4, 2.05
_REPAIRS = 3

Board = tuple[Floats, Ints, Ints, Ints, Ints, float]
"""For kernels: the nodes in 3D with downwash divided out, the links and the nodes that can hinder
a move from each node, both as offsets and heads, and the separation."""


@dataclass(frozen=True, eq=False)
class Graph:
    """V nodes, and each UAV's first and last."""

    points: Floats
    links: csr_matrix
    """Symmetric, with their lengths."""
    starts: Ints
    goals: Ints
    board: Board


def build_graph(problem: Problem, starts: Floats, ends: Floats, places: Places) -> Graph:
    """Pick nodes among the `places`, in their order. A goal out of reach becomes a near node."""
    downwash_scale, count, spacing = (
        downwash_scale_of(problem.scenario),
        len(starts),
        places.spacing,
    )
    terminals = np.concatenate([starts, ends])
    same = np.round((terminals - terminals[0]) / (1e-7 * spacing)) + 0.0
    firsts, nodes = np.unique(same, axis=0, return_index=True, return_inverse=True)[1:]
    points = np.concatenate([terminals[firsts], places.points])
    points = points[_spaced(points * downwash_scale, len(firsts), spacing)]
    links, tight = _links(problem, points, spacing), places.points[places.tight]
    for _ in range(_REPAIRS):
        extra = _connectors(problem, points, links, tight, spacing)
        if not len(extra):
            break
        points = np.concatenate([points, extra[_spaced(extra * downwash_scale, 0, spacing / 2)]])
        links = _links(problem, points, spacing)

    nodes, parts = nodes.ravel().astype(np.int32), connected_components(links, directed=False)[1]
    first, last = nodes[:count], nodes[count:]
    for uav in np.flatnonzero(parts[first] != parts[last]):
        distances = np.linalg.norm(points - ends[uav], axis=1)
        distances[np.delete(last, uav)] = np.inf
        last[uav] = np.where(parts == parts[first[uav]], distances, np.inf).argmin()
    return Graph(points, links, first, last, _board(problem, points * downwash_scale, links))


def _board(problem: Problem, points: Floats, links: csr_matrix) -> Board:
    separation, ends = float(problem.scenario.safety.separation), links.tocoo()
    longest = np.zeros(len(points))
    np.maximum.at(longest, ends.row, np.linalg.norm(points[ends.row] - points[ends.col], axis=1))
    a, b = cKDTree(points).query_pairs(separation + 2 * longest.max(), output_type="ndarray").T
    close = np.linalg.norm(points[a] - points[b], axis=1) < separation + longest[a] + longest[b]
    near = _symmetric(a[close], b[close], np.ones(close.sum()), len(points))
    indices = (links.indptr, links.indices, near.indptr, near.indices)
    offsets, heads, nearby, others = (array.astype(np.int32) for array in indices)
    return in_3d(points), offsets, heads, nearby, others, separation


def _symmetric(a: Ints, b: Ints, values: Floats, size: int) -> csr_matrix:
    return csr_matrix((np.r_[values, values], (np.r_[a, b], np.r_[b, a])), shape=(size, size))


def _joined(links: csr_matrix, a: Ints, b: Ints, hops: int) -> Flags:
    """Whether each pair of nodes is at most so many links apart, for 2 or 4 `hops`."""
    halfway = links.astype(bool) + identity(links.shape[0], bool, "csr")
    halfway = halfway @ halfway if hops == 4 else halfway
    return np.asarray(np.diff(halfway[a].multiply(halfway[b]).indptr) > 0)


def _seen(problem: Problem, starts: Floats, ends: Floats) -> Flags:
    """Whether each segment keeps the clearance, or at least as much of it as its ends do."""
    least, reach = problem.scenario.safety.clearance, problem.scales.body
    gaps = problem.obstacles.probe(starts, ends, least + reach / 100)[:, 0]
    seen = gaps >= least - 1e-9
    doubt = np.flatnonzero(~seen & (gaps > 0))
    at_ends = problem.clearances(np.stack([starts[doubt], ends[doubt]]), least).min(0)
    seen[doubt] = gaps[doubt] >= at_ends - 1e-9
    return seen


def _links(problem: Problem, points: Floats, spacing: float) -> csr_matrix:
    scaled = points * downwash_scale_of(problem.scenario)
    a, b = cKDTree(scaled).query_pairs(_LONG * spacing, output_type="ndarray").T
    seen = _seen(problem, points[a], points[b])
    a, b = a[seen], b[seen]
    spans = np.linalg.norm(scaled[a] - scaled[b], axis=1) / spacing
    lengths, kept = np.linalg.norm(points[a] - points[b], axis=1), spans <= _SHORT
    for longest in np.linspace(_SHORT, _LONG, 4)[1:]:
        links = _symmetric(a[kept], b[kept], lengths[kept], len(points))
        new = ~kept & (spans <= longest)
        kept[new] = ~_joined(links, a[new], b[new], 2)
    return _symmetric(a[kept], b[kept], lengths[kept], len(points))


def _connectors(
    problem: Problem, points: Floats, links: csr_matrix, places: Floats, spacing: float
) -> Floats:
    """The places that see no node, and those that best join two nodes many links apart."""
    downwash_scale, count = downwash_scale_of(problem.scenario), min(4, len(points))
    tree = cKDTree(points * downwash_scale)
    distances, nearest = tree.query(places * downwash_scale, range(1, count + 1))
    seen = distances < _SHORT * spacing
    seen[seen] = _seen(problem, places[seen.nonzero()[0]], points[nearest[seen]])
    offers = [np.empty((0, 4))]
    for one, two in combinations(range(count), 2):
        rows = np.flatnonzero(seen[:, one] & seen[:, two])
        pairs = np.sort(nearest[rows][:, [one, two]], axis=1)
        offers.append(np.column_stack([pairs, distances[rows, two], rows]))
    table = np.concatenate(offers)
    table = table[np.argsort(table[:, 2], kind="stable")].astype(int)
    a, b, _, rows = table[
        np.unique(table[:, 0] * len(points) + table[:, 1], return_index=True)[1]
    ].T
    return places[np.r_[rows[~_joined(links, a, b, 4)], np.flatnonzero(~seen.any(1))]]


def _spaced(points: Floats, forced: int, spacing: float) -> Flags:
    """Keep the first `forced` points, and each later one that is `spacing` from all those kept."""
    cells = np.floor((in_3d(points) - in_3d(points).min(0)) / spacing).astype(np.int64) + 1
    sizes = cells.max(0) + 2
    strides = np.array([sizes[1] * sizes[2], sizes[2], 1])
    keys, cell_of = np.unique(cells @ strides, return_inverse=True)
    around = keys[:, None] + (np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ strides
    adjacent = np.searchsorted(keys, around).clip(max=len(keys) - 1)
    adjacent[keys[adjacent] != around] = len(keys)
    kept = np.zeros(len(points), bool)
    _keep(in_3d(points), cell_of, adjacent, forced, spacing, kept)
    return kept


@kernel
def _keep(
    points: Floats, cell_of: Ints, adjacent: Ints, forced: int, spacing: float, kept: Flags
) -> None:
    latest, earlier = np.full(len(adjacent) + 1, -1), np.empty(len(points), np.int64)
    for p in range(len(points)):
        free = True
        for cell in adjacent[cell_of[p]]:
            q = latest[cell] if p >= forced else -1
            while q >= 0 and free:
                square = 0.0
                for i in range(3):
                    square += (points[p, i] - points[q, i]) ** 2
                free, q = square >= spacing * spacing, earlier[q]
        if free:
            kept[p], earlier[p], latest[cell_of[p]] = True, latest[cell_of[p]], p
