"""What is near what, without trying all pairs."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.geometry.exact.shapes import Shapes, length

_FAN = 4
_BATCH = 2**13
_FEW = 2**10  # pairs that cost no more to measure than one more level of the tree would

Wanted = Callable[[Floats, Floats, Ints, Ints, int], Flags]


class BoxTree:
    """K boxes with corners `low` and `high`, (d, K), bundled level by level with their neighbours.

    Bundle `b` of `size` boxes holds the boxes `order[b * size : (b + 1) * size]`. A caller who
    knows an order that keeps neighbours together may give it.
    """

    def __init__(self, low: Floats, high: Floats, order: Ints | None = None) -> None:
        self.order = neighbourly_order(low + high) if order is None else order
        low, high = low.take(self.order, axis=1), high.take(self.order, axis=1)
        self._levels = [(low, high)]
        while low.shape[1] > 1:
            low, high = _bundled(np.minimum, low), _bundled(np.maximum, high)
            self._levels.append((low, high))

    def near(self, count: int, wanted: Wanted) -> Iterator[tuple[Ints, Ints]]:
        """Yield batches of boxes, each with one of `count` obstacles, that `wanted` has kept.

        `wanted(low, high, which, bundles, size)` sees pairs of a bundle and an obstacle.
        """
        level = len(self._levels) - 1
        while level and count * self._levels[level - 1][0].shape[1] <= _FEW:
            level -= 1
        bundles, which = np.indices((self._levels[level][0].shape[1], count)).reshape(2, -1)
        stack = [(level, bundles, which)]
        while stack:
            level, bundles, which = stack.pop()
            low, high = (corner.take(bundles, axis=1) for corner in self._levels[level])
            keep = wanted(low, high, which, bundles, _FAN**level)
            bundles, which = bundles[keep], which[keep]
            if level == 0:
                yield self.order[bundles], which
                continue
            children = (bundles[:, None] * _FAN + np.arange(_FAN)).ravel()
            exists = children < self._levels[level - 1][0].shape[1]
            children, which = children[exists], which.repeat(_FAN)[exists]
            for first in range(0, len(which), _BATCH):
                batch = slice(first, first + _BATCH)
                stack.append((level - 1, children[batch], which[batch]))


def _bundled(pick: np.ufunc, corners: Floats) -> Floats:
    """Keep the least or the greatest of every few columns."""
    result = corners[:, ::_FAN].copy()
    for member in range(1, _FAN):
        others = corners[:, member::_FAN]
        pick(result[:, : others.shape[1]], others, out=result[:, : others.shape[1]])
    return result


def neighbourly_order(points: Floats) -> Ints:
    """Return an order of the (d, K) points in which most are near those before and after them."""
    return cKDTree(points.T, leafsize=_FAN, balanced_tree=False).indices


def within(shapes: Shapes, points: Floats, reach: float) -> Iterator[tuple[Ints, Ints]]:
    """Yield batches of the points (d, K) and obstacles that are less than `reach` apart."""

    def wanted(low: Floats, high: Floats, which: Ints, *_: object) -> Flags:
        return shapes.distance((low + high) / 2, which) - length(high - low) / 2 < reach

    if shapes.count and points.shape[1]:
        for found, which in BoxTree(points, points).near(shapes.count, wanted):
            if len(found):
                yield found, which


def nearest_neighbours(points: Floats) -> tuple[Floats, Ints]:
    """Return the distance to the nearest other point, and its index, for two or more (d, K)."""
    # Equal points are taken out first: a tree cannot tell them apart, and would try all pairs.
    order = np.lexsort(points)
    fresh = np.append(True, np.diff(points[:, order], axis=1).any(axis=0))
    distinct, repeats = order[fresh], np.flatnonzero(~fresh)
    distance, nearest = np.zeros(len(order)), np.zeros(len(order), int)
    if len(distinct) > 1:
        tree = cKDTree(points[:, distinct].T, balanced_tree=False)
        gaps, found = tree.query(tree.data, k=[2])
        distance[distinct], nearest[distinct] = gaps[:, 0], distinct[found[:, 0]]
    for one, two in ((order[repeats], order[repeats - 1]), (order[repeats - 1], order[repeats])):
        distance[one], nearest[one] = 0, two
    return distance, nearest
