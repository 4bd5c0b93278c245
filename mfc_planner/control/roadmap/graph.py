"""The roadmap: nodes that see each other, refined until it joins each start to its goal."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.problem import Problem
from mfc_planner.control.roadmap.places import levels, reach_of
from mfc_planner.control.roadmap.search import cheapest_way

# A node is tried with this many of the nearest nodes of its own level, and of each coarser one.
_NEIGHBOURS, _COARSER = {2: 12, 3: 18}, {2: 4, 3: 5}
# With few nodes, a finer level is worth its time even when a way is known.
_FEW_NODES, _MOST_NODES = 6_000, 150_000


class Roadmap:
    """Nodes 0..P-1 are the `starts`, and the next P are the `goals`. What moves is left out."""

    def __init__(self, problem: Problem, starts: Floats, goals: Floats) -> None:
        self.problem, self.pairs = problem, len(starts)
        self.least = problem.scenario.safety.clearance
        self.comfort = problem.scales.body / 3
        self.points = ends = np.concatenate([starts, goals])
        # An end may itself be too near: a goal within its tolerance, or a start that recovers.
        self._lacks = self.least - problem.clearances(ends, self.least + self.comfort)
        self._levels: list[tuple[int, cKDTree]] = []
        self._edges = np.empty((0, 3))
        self._link([_nearest(cKDTree(ends), 0, ends, 0, _NEIGHBOURS[problem.dim] + 1)])
        for points, size in levels(problem, ends, self.comfort):
            self.size = size
            if len(points):
                self._add(points)
            coarse = size.max() > problem.scales.body and len(self.points) < _FEW_NODES
            if len(self.points) > _MOST_NODES or (not coarse and self._serves()):
                return

    def _add(self, points: Floats) -> None:
        """Link a new level's points to each other, to the coarser levels and to the ends."""
        dim, first, own = self.problem.dim, len(self.points), cKDTree(points)
        links = [
            _nearest(own, first, self.points[: 2 * self.pairs], 0, _NEIGHBOURS[dim]),
            _nearest(own, first, points, first, _NEIGHBOURS[dim] + 1),
            *(_nearest(tree, at, points, first, _COARSER[dim]) for at, tree in self._levels),
        ]
        self.points = np.concatenate([self.points, points])
        self._levels.append((first, own))
        self._link(links)

    def _link(self, links: list[Ints]) -> None:
        """Keep the links that are free, and make the graph anew."""
        total, (a, b) = len(self.points), np.concatenate(links).T
        keys = np.sort(np.minimum(a, b) * total + np.maximum(a, b))
        a, b = np.divmod(keys[np.diff(keys, prepend=-1) > 0], total)
        a, b = a[a != b], b[a != b]
        tails, heads = self.points[a], self.points[b]
        gaps = self.problem.obstacles.probe(tails, heads, self.least + self.comfort)[:, 0]
        lacks = np.r_[np.clip(self._lacks, 0.0, self.least), np.zeros(total - 2 * self.pairs)]
        seen = gaps > self.least - lacks[a] - 1e-9 * self.comfort
        # Edges that graze an obstacle cost more, so routes keep to the middle of a passage.
        grazing = 1.5 - 0.5 * (gaps - self.least) / self.comfort
        cost = np.linalg.norm(heads - tails, axis=1) * grazing + 1e-9 * self.comfort
        self._edges = np.concatenate([self._edges, np.column_stack([a, b, cost])[seen]])
        (a, b), cost = self._edges[:, :2].T.astype(np.int32), self._edges[:, 2]
        self.graph = csr_matrix((np.r_[cost, cost], (np.r_[a, b], np.r_[b, a])), (total, total))
        self.parts = connected_components(self.graph, connection="strong")[1]

    def _serves(self) -> bool:
        """Whether every pair is joined, and a sample of them by routes that suit the horizon."""
        pairs, parts = self.pairs, self.parts[: 2 * self.pairs].copy()
        for end in np.flatnonzero(self._lacks > self.least) if self._levels else ():
            # Nothing leads into an obstacle, so the nearest node stands in for such an end.
            away = np.linalg.norm(self.points[2 * pairs :] - self.points[end], axis=1)
            parts[end] = self.parts[2 * pairs + away.argmin()]
        if (parts[:pairs] != parts[pairs:]).any():
            return False
        if self.size.max() < self.problem.scales.body / 2:
            return True
        enough, free = 0.7 * reach_of(self.problem), np.ones(len(self.points))
        for pair in np.unique(np.linspace(0, pairs - 1, 16).astype(int)):
            route = self._route(pair, self.target(pair), free)
            if lengths_along(route)[-1] > max(1.5 * np.linalg.norm(route[-1] - route[0]), enough):
                return False
        return True

    def target(self, pair: int) -> int:
        """The pair's goal node, or the nearest node to it that the start can reach."""
        goal = self.pairs + pair
        if self.parts[goal] == self.parts[pair]:
            return goal
        reachable = np.flatnonzero(self.parts == self.parts[pair])
        return int(reachable[((self.points[reachable] - self.points[goal]) ** 2).sum(1).argmin()])

    def _route(self, pair: int, target: int, toll: Floats) -> Floats:
        edges = self.graph.indptr, self.graph.indices, self.graph.data
        return self.points[cheapest_way(*edges, self.points, toll, int(pair), int(target))]

    def routes(self, pair: int, count: int, rng: np.random.Generator) -> list[Floats]:
        """The pair's shortest route as a polyline, and count - 1 more that avoid each other."""
        target, toll = self.target(pair), np.ones(len(self.points))
        found = [self._route(pair, target, toll)]
        for _ in range(count - 1):
            reach = rng.uniform(0.5, 1.5) * self.problem.scales.cloud
            away = cKDTree(found[-1]).query(self.points, distance_upper_bound=reach)[0]
            toll[away < reach] *= 2.0
            found.append(self._route(pair, target, toll))
        return found


def _nearest(tree: cKDTree, offset: int, points: Floats, first: int, count: int) -> Ints:
    """Pair the nodes from `first` on with their nearest in a tree of those from `offset` on."""
    count = min(count, tree.n)
    found = tree.query(points, count)[1].ravel()
    return np.column_stack([first + np.arange(len(found)) // count, offset + found])


def lengths_along(polyline: Floats) -> Floats:
    """The distance from a polyline's first point to each of its points."""
    return np.r_[0.0, np.linalg.norm(np.diff(polyline, axis=0), axis=1).cumsum()]


def resample(polyline: Floats, marks: Floats, at: Floats) -> Floats:
    """Interpolate a (P, d) polyline, whose points lie at the rising `marks`."""
    return np.column_stack([np.interp(at, marks, axis) for axis in polyline.T])
