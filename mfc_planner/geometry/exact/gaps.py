"""Kernels on a map's tree: how far it is from hulls of points, and whether it holds a point.

An item with three corners is a triangle. One with fewer is a box, or a point. The gap between two
convex sets is at least their gap along any direction, so a poor guess of their nearest points
can only weaken a bound, and never makes it false.
"""

import math

import numpy as np

from mfc_planner.arrays import Floats, Floats1D, Floats2D, Floats3D, Int32s1D, Int32s2D, Ints
from mfc_planner.compiled import inlined, kernel

Point = tuple[float, float, float]
_STACK = 128


@inlined
def _minus(a: Point, b: Point) -> Point:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def _moved(a: Point, times: float, b: Point) -> Point:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@inlined
def _dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: Point, b: Point) -> Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _corner(items: Floats, item: int, corner: int, anchor: Point) -> Point:
    """A corner as seen from `anchor`, which keeps the digits that matter far from the origin."""
    return _minus((items[item, corner, 0], items[item, corner, 1], items[item, corner, 2]), anchor)


@inlined
def _on_segment(point: Point, a: Point, b: Point) -> Point:
    along = _minus(b, a)
    share = _dot(_minus(point, a), along) / (_dot(along, along) + 1e-300)
    return _moved(a, min(max(share, 0.0), 1.0), along)


@inlined
def _in_box(point: Point, low: Point, high: Point) -> Point:
    x, y, z = max(point[0], low[0]), max(point[1], low[1]), max(point[2], low[2])
    return min(x, high[0]), min(y, high[1]), min(z, high[2])


@inlined
def _on_triangle(point: Point, a: Point, b: Point, c: Point) -> Point:
    normal = _cross(_minus(b, a), _minus(c, a))
    over, nearest, least = True, a, np.inf
    for one, two in ((a, b), (b, c), (c, a)):
        over &= _dot(_cross(_minus(two, one), _minus(point, one)), normal) > 0
        on_edge = _on_segment(point, one, two)
        offset = _minus(point, on_edge)
        if _dot(offset, offset) < least:
            nearest, least = on_edge, _dot(offset, offset)
    if over:
        return _moved(point, _dot(_minus(a, point), normal) / _dot(normal, normal), normal)
    return nearest


@inlined
def _beyond(hull: Floats, way: Point, support: float) -> float:
    """How far all of the hull lies along `way` beyond the plane `way . x = support`."""
    size, least = math.sqrt(_dot(way, way)) + 1e-300, np.inf
    for k in range(len(hull)):
        ahead = _dot(way, (hull[k, 0], hull[k, 1], hull[k, 2])) - support
        least = min(least, ahead / size - hull[k, 3])
    return max(least, 0.0)


@inlined
def _box_gap(hull: Floats, end: Point, low: Point, high: Point) -> float:
    start = (0.0, 0.0, 0.0)
    near = _on_segment(_in_box(_moved(start, 0.5, end), low, high), start, end)
    way, support = _minus(near, _in_box(near, low, high)), 0.0
    for axis in range(3):
        support += max(way[axis] * low[axis], way[axis] * high[axis])
    return _beyond(hull, way, support)


@inlined
def _triangle_gap(hull: Floats, end: Point, a: Point, b: Point, c: Point) -> float:
    start = (0.0, 0.0, 0.0)
    near, way = _moved(start, 0.5, end), start
    for _ in range(2):
        nearest = _on_triangle(near, a, b, c)
        way, near = _minus(near, nearest), _on_segment(nearest, start, end)
    return _beyond(hull, way, max(_dot(way, a), _dot(way, b), _dot(way, c)))


@kernel
def to_frame(points: Floats2D, origin: Floats1D, axes: Floats2D, out: Floats2D) -> None:
    """Put (M, d) points, which in 2D have z = 0, on the `axes` at `origin`."""
    for row in range(len(points)):
        x, y = points[row, 0] - origin[0], points[row, 1] - origin[1]
        z = (points[row, 2] if points.shape[1] == 3 else 0.0) - origin[2]
        for i in range(3):
            out[row, i] = x * axes[0, i] + y * axes[1, i] + z * axes[2, i]


@kernel
def least_gaps(
    hulls: Floats3D, reach: float, items: Floats3D, links: Int32s2D, boxes: Floats3D
) -> Floats:
    """Bound the distance from each of the (M, points, 4) hulls to the items, up to `reach`.

    A point is x, y, z and a slack, the radius of a ball around it. For one point it is exact.
    """
    gaps, hull = np.empty(len(hulls)), np.empty((hulls.shape[1], 4))
    nodes, bounds = np.empty(_STACK, np.int32), np.empty(_STACK)
    corners = items.shape[1]
    for row in range(len(hulls)):
        anchor = end = (hulls[row, 0, 0], hulls[row, 0, 1], hulls[row, 0, 2])
        for k in range(len(hull)):
            end = _corner(hulls, row, k, anchor)
            hull[k, 0], hull[k, 1], hull[k, 2], hull[k, 3] = *end, hulls[row, k, 3]
        least, top = reach, 1
        nodes[0], bounds[0] = 0, 0.0
        while top:
            top -= 1
            node, child = nodes[top], links[nodes[top], 2]
            if bounds[top] >= least:
                continue
            if child:
                for side in range(2):
                    low = _corner(boxes, child + side, 0, anchor)
                    high = _corner(boxes, child + side, 1, anchor)
                    nodes[top], bounds[top] = child + side, _box_gap(hull, end, low, high)
                    top += 1
                if bounds[top - 1] > bounds[top - 2]:  # The nearer child goes first.
                    nodes[top - 1], nodes[top - 2] = child, child + 1
                    bounds[top - 1], bounds[top - 2] = bounds[top - 2], bounds[top - 1]
                continue
            for item in range(links[node, 0], links[node, 1]):
                a, c = _corner(items, item, 0, anchor), _corner(items, item, corners - 1, anchor)
                if corners == 3:
                    gap = _triangle_gap(hull, end, a, _corner(items, item, 1, anchor), c)
                else:
                    gap = _box_gap(hull, end, a, c)
                least = min(least, max(gap, bounds[top]))
        gaps[row] = least
    return gaps


@kernel
def windings(
    points: Floats2D, ray: Point, closed: int, items: Floats3D, order: Int32s1D, links: Int32s2D,
    boxes: Floats3D,
) -> Ints:  # fmt: skip
    """Count how often the first `closed` triangles wind round each of the (M, 3) points.

    That is the number that a ray leaves by, less those that it enters by. Its entries are positive.
    """
    counts, nodes = np.zeros(len(points), np.int32), np.empty(_STACK, np.int32)
    pace = 1 / ray[0], 1 / ray[1], 1 / ray[2]
    for row in range(len(points)):
        anchor = (points[row, 0], points[row, 1], points[row, 2])
        nodes[0], top = 0, 1
        while top:
            top -= 1
            node, child = nodes[top], links[nodes[top], 2]
            enter, leave = 0.0, np.inf
            for axis in range(3):
                enter = max(enter, (boxes[node, 0, axis] - anchor[axis]) * pace[axis])
                leave = min(leave, (boxes[node, 1, axis] - anchor[axis]) * pace[axis])
            if enter > leave + 1e-9:
                continue
            if child:
                nodes[top], nodes[top + 1] = child, child + 1
                top += 2
                continue
            for item in range(links[node, 0], links[node, 1]):
                if order[item] >= closed:
                    continue
                a, b = _corner(items, item, 0, anchor), _corner(items, item, 1, anchor)
                c = _corner(items, item, 2, anchor)
                sign = 1 if _dot(a, _cross(b, c)) > 0 else -1
                crossed = True
                for one, two in ((a, b), (b, c), (c, a)):
                    crossed &= sign * _dot(ray, _cross(one, _minus(two, one))) > 0
                counts[row] += sign * crossed
    return counts
