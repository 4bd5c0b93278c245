"""Simple polygons on the ground: what makes one valid, and what it holds."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mfc_planner.arrays import Flags, Floats
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.values import Fence

_BLOCK = 256  # edges that are compared with the others at a time


def edges_of(polygon: ArrayLike) -> Floats:
    """The (E, 2, 2) edges of a polygon with (E, 2) corners, each as its first and last point."""
    corners = np.asarray(polygon, float)
    return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)


def cross(one: Floats, other: Floats) -> Floats:
    """The cross products of (..., 2) vectors. They are positive where `other` turns left."""
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]


def signed_area(polygon: ArrayLike) -> float:
    """The area, which is negative if the corners run clockwise."""
    edges = edges_of(polygon)
    return float(cross(*(edges - edges[0, 0]).swapaxes(0, 1)).sum() / 2)


@lru_cache(maxsize=4)
def boundaries(fence: Fence) -> tuple[Floats, ...]:
    """The edges of each polygon, those to stay in first. The free side is on an edge's left."""
    sides = [(one, 1) for one in fence.keep_in] + [(one, -1) for one in fence.keep_out]
    return tuple(edges_of(one if side * signed_area(one) > 0 else one[::-1]) for one, side in sides)


def encloses(polygon: ArrayLike, points: Floats) -> Flags:
    """Say which (K, 2) points lie inside: a ray towards +x crosses an odd number of edges."""
    edges, order = edges_of(polygon), np.argsort(points[:, 1])
    x, y = points[order].T
    # Sorted by y, the points that are level with an edge are one run.
    runs = np.searchsorted(y, np.sort(edges[..., 1], axis=1))
    odd = np.zeros(len(points), bool)
    for index in np.flatnonzero(runs[:, 0] < runs[:, 1]):
        ((x0, y0), (x1, y1)), run = edges[index], slice(*runs[index])
        odd[run] ^= x[run] - x0 < (y[run] - y0) / (y1 - y0) * (x1 - x0)
    inside = np.empty_like(odd)
    inside[order] = odd
    return inside


def self_crossing(polygon: ArrayLike) -> tuple[int, int, Floats] | None:
    """Find two edges that cross, touch or overlap, and a point where they do.

    Edge i leads from corner i to the next. No two corners in a row may be equal.
    """
    edges = edges_of(polygon)
    count, lines = len(edges), edges[:, 1] - edges[:, 0]
    following = np.roll(lines, -1, axis=0)
    for edge in np.flatnonzero((cross(lines, following) == 0) & ((lines * following).sum(1) < 0)):
        return int(edge), int(edge + 1) % count, edges[edge, 1]
    (x0, y0), (x1, y1) = edges.min(axis=1).T, edges.max(axis=1).T
    for first in range(0, count, _BLOCK):
        checkpoint()
        rows = np.arange(first, min(first + _BLOCK, count))[:, None]
        near = (x0[rows] <= x1) & (x0 <= x1[rows]) & (y0[rows] <= y1) & (y0 <= y1[rows])
        one, other = np.nonzero(near)
        one += first
        apart = (other - one > 1) & (other - one < count - 1)
        one, other = one[apart], other[apart]
        sides = [
            cross(lines[a, None], edges[b] - edges[a, :1]) for a, b in ((one, other), (other, one))
        ]
        for pair in np.flatnonzero((np.prod(np.sign(sides), axis=-1) <= 0).all(axis=0)):
            (before, after), (start, end) = sides[0][pair], edges[other[pair]]
            share = before / (before - after) if before != after else 0.0
            return int(one[pair]), int(other[pair]), start + share * (end - start)
    return None
