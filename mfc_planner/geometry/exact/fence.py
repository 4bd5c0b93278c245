"""Exact distances to a fence, seen from above. They are negative on a forbidden side."""

import math

import numpy as np

from mfc_planner.arrays import Floats, Floats1D, Floats2D, Floats3D, Ints1D
from mfc_planner.compiled import inlined, kernel
from mfc_planner.scenario.polygons import boundaries
from mfc_planner.scenario.values import Fence

# In metres. Within this of an edge, rounding decides on which side a point is found.
_ON_EDGE = 1e-9


class ExactFence:
    """The polygons of a fence, those to stay in first. Points have their axes first."""

    def __init__(self, fence: Fence) -> None:
        polygons, self._fence = boundaries(fence), fence
        self._edges = np.concatenate(polygons).reshape(-1, 4)
        self._firsts = np.cumsum([0, *map(len, polygons)])

    def bound(self, hulls: Floats) -> Floats:
        """Bound the signed distance of K hulls from below. For a single point it is exact.

        `hulls` is (points, d + 1, K), and the last coordinate is a radius around each point.
        """
        return self._measured(hulls)[0]

    def room(self, points: Floats) -> Floats:
        """The (K,) signed distances of (d, K) points, in metres."""
        return self.bound(np.vstack([points, np.zeros(points.shape[1])])[None])

    def describe(self, point: Floats) -> str:
        """Say where a (d,) point is, by the polygon that leaves it the least room."""
        (room,), (edge,) = self._measured(np.append(point, 0.0)[None, :, None])
        number, inner = int(np.searchsorted(self._firsts, edge, "right")) - 1, self._fence.keep_in
        name, side = f"fence.keep_out[{number - len(inner)}]", "inside"
        if number < len(inner):
            name, side = "fence.keep_in" + f"[{number}]" * (len(inner) > 1), "outside"
        first, last = (self._edges[edge].reshape(2, 2).round(2) + 0.0).tolist()
        words = f"{-room:.3g} m {side}" if room < 0 else f"{room:.6g} m from the edge of"
        return f"{words} {name}, between its corners {first} and {last}"

    def _measured(self, hulls: Floats) -> tuple[Floats, Floats]:
        flat = np.ascontiguousarray(hulls[:, [0, 1, -1]].transpose(2, 0, 1), float)
        bounds, nearest = np.empty(len(flat)), np.zeros(len(flat), int)
        _bound(flat, self._edges, self._firsts, len(self._fence.keep_in), bounds, nearest)
        return bounds, nearest


@inlined
def _offset(edges: Floats, e: int, x: float, y: float) -> tuple[float, float, bool]:
    """From an edge's nearest point to (x, y), and whether that point lies between its corners."""
    along_x, along_y = edges[e, 2] - edges[e, 0], edges[e, 3] - edges[e, 1]
    x, y = x - edges[e, 0], y - edges[e, 1]
    share = min(max((x * along_x + y * along_y) / (along_x**2 + along_y**2), 0.0), 1.0)
    return x - share * along_x, y - share * along_y, 0.0 < share < 1.0


@inlined
def _in_front(edges: Floats, e: int, hull: Floats, x: float, y: float) -> float:
    """How far all of a hull is in front of the line that parts an edge from its centre (x, y)."""
    dx, dy, beside = _offset(edges, e, x, y)
    normal_x, normal_y, on_edge = dx, dy, math.hypot(dx, dy) <= _ON_EDGE
    if beside or on_edge:  # The edge's own normal keeps its digits, however short the offset is.
        normal_x, normal_y = edges[e, 1] - edges[e, 3], edges[e, 2] - edges[e, 0]
        if not on_edge and normal_x * dx + normal_y * dy < 0.0:
            normal_x, normal_y = -normal_x, -normal_y
    scale, least = 1.0 / math.hypot(normal_x, normal_y), math.inf
    for i in range(len(hull)):
        ahead = normal_x * (hull[i, 0] - x + dx) + normal_y * (hull[i, 1] - y + dy)
        least = min(least, scale * ahead - hull[i, 2])
    return least


@kernel
def _bound(
    hulls: Floats3D, edges: Floats2D, firsts: Ints1D, inner: int, bounds: Floats1D, nearest: Ints1D
) -> None:
    """Fill in each hull's bound, and the edge nearest to its centre on the polygon that sets it.

    A hull that is in front of every edge is on the side of its centre, which a ray finds. Any
    other is no deeper on the wrong side than its furthest point is from the nearest edge.
    """
    for k in range(len(hulls)):
        hull, bounds[k], radius = hulls[k], math.inf, 0.0
        x = y = 0.0
        for i in range(len(hull)):
            x, y = x + hull[i, 0] / len(hull), y + hull[i, 1] / len(hull)
        for i in range(len(hull)):
            radius = max(radius, math.hypot(hull[i, 0] - x, hull[i, 1] - y) + hull[i, 2])
        for polygon in range(len(firsts) - 1):
            inside, least, closest = False, math.inf, firsts[polygon]
            for e in range(firsts[polygon], firsts[polygon + 1]):
                x0, y0, x1, y1 = edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3]
                if (y0 > y) != (y1 > y):
                    inside ^= x - x0 < (y - y0) / (y1 - y0) * (x1 - x0)
                dx, dy, _ = _offset(edges, e, x, y)
                if dx * dx + dy * dy < least:
                    least, closest = dx * dx + dy * dy, e
            bound = -math.inf
            if inside == (polygon < inner) or least <= _ON_EDGE**2:
                bound = _in_front(edges, closest, hull, x, y)
                for e in range(firsts[polygon], firsts[polygon + 1] if radius else 0):
                    dx, dy, _ = _offset(edges, e, x, y)
                    if dx * dx + dy * dy < max(bound + radius, 0.0) ** 2:
                        bound = min(bound, _in_front(edges, e, hull, x, y))
            if bound < -_ON_EDGE:
                bound = 0.0
                for i in range(len(hull)):
                    dx, dy, _ = _offset(edges, closest, hull[i, 0], hull[i, 1])
                    bound = min(bound, -math.hypot(dx, dy) - hull[i, 2])
            if bound < bounds[k]:
                bounds[k], nearest[k] = bound, closest
