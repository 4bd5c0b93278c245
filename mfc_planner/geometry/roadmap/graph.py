"""The roadmap: nodes in free space, and links between those that see each other."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.compiled import in_parallel
from mfc_planner.geometry.roadmap.search import search
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.progress import batches

_LINK_NANOSECONDS = 20  # to look at one link in a search


@dataclass(frozen=True, eq=False)
class Roadmap:
    """An undirected graph whose links are free straight lines. What moves is left out."""

    points: Floats
    """(V, d), the nodes."""
    links: csr_matrix
    """(V, V) and symmetric. A link costs at least its length, in metres."""

    @staticmethod
    def of(points: Floats, pairs: Ints, costs: Floats | None = None) -> "Roadmap":
        """Link (L, 2) pairs of nodes, each given once. By default a link costs its length."""
        a, b = pairs.T.astype(np.int32)
        costs = np.linalg.norm(points[a] - points[b], axis=1) if costs is None else costs
        entries = np.r_[costs, costs], (np.r_[a, b], np.r_[b, a])
        return Roadmap(points, csr_matrix(entries, shape=(len(points),) * 2))

    @cached_property
    def components(self) -> Ints:
        """(V,) labels, which are equal for nodes with a path between them."""
        return np.asarray(connected_components(self.links, connection="strong")[1])

    def nearest_reachable(self, start: int, point: Floats, taken: Ints | None = None) -> int:
        """The node nearest to `point` that `start` has a path to, other than those `taken`."""
        reachable = self.components == self.components[start]
        if taken is not None:
            reachable[taken] = False
        squares = np.square(self.points - point).sum(1)
        return int(np.where(reachable, squares, np.inf).argmin())

    def path(self, start: int, goal: int, tolls: Floats | None = None) -> Ints:
        """The nodes of the cheapest path, or none if there is no path.

        `tolls`, (V,) and at least 1, multiply the cost of passing each node.
        """
        graph = self.links.indptr, self.links.indices, self.links.data, self.points
        tolls = self._no_tolls if tolls is None else tolls
        return search(*graph, tolls, int(goal), int(start))[1].copy()

    def costs_to(
        self, goals: Ints, costs: Floats, tolls: Callable[[int], Floats] | None = None
    ) -> Floats:
        """The (G, V) float32 costs from each node to each goal. They are infinite with no path.

        `costs` take the place of `links.data`. `tolls(row)` gives one goal's, as in `path`.
        """
        table = np.empty((len(goals), len(self.points)), np.float32)
        graph = self.links.indptr, self.links.indices, costs, self.points

        def fill(first: int, last: int, rows: range) -> None:
            for row in rows[first:last]:
                own = tolls(row) if tolls else self._no_tolls
                table[row] = search(*graph, own, int(goals[row]), -1)[0]

        for rows in batches(len(goals), each := _LINK_NANOSECONDS * len(costs)):
            in_parallel(fill, len(rows), each, rows)
        return table

    @cached_property
    def _no_tolls(self) -> Floats:
        return np.ones(len(self.points))


def visible(
    space: FreeSpace, points: Floats, pairs: Ints, terminals: int, comfort: float
) -> tuple[Flags, Floats]:
    """Say which (L, 2) pairs of nodes see each other, and how much of `comfort` each line has.

    The first `terminals` points are given ones, which may be within the clearance: a goal with a
    tolerance, or a start that recovers. A line from such a point must come no nearer than it is.
    `comfort` is a distance beyond the clearance, in metres, and the result is a share of it.
    """
    reach, needs = space.clearance + comfort, np.full(len(points), space.clearance)
    needs[:terminals] = space.distances(points[:terminals], reach).clip(0, space.clearance)
    gaps = space.obstacles.probe(points[pairs[:, 0]], points[pairs[:, 1]], reach)[:, 0]
    needs = np.minimum(needs[pairs[:, 0]], needs[pairs[:, 1]])
    return gaps >= needs - 1e-9, (gaps - space.clearance) / comfort
