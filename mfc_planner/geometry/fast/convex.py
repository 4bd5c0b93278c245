"""Hits of spheres, boxes and cylinders, standing or moving.

Every shape is convex, so its signed distance is convex along a line. A moving shape is met in its
own frame, where a chord is straight between the corners of the track.
"""

import math
from collections.abc import Sequence

import numpy as np

from mfc_planner.arrays import Floats, Floats2D, Floats3D, Int32s2D, Ints
from mfc_planner.compiled import inlined, kernel
from mfc_planner.geometry.fast.hits import Query, collect
from mfc_planner.geometry.fast.table import shape_table
from mfc_planner.scenario.values import Obstacle

# As `shape_table` numbers them. A kernel's cache would not notice a change in another file.
SPHERE, BOX, CYLINDER = 0, 1, 2
# This many steps share one search of the tree.
_WINDOW = 8

Point = tuple[float, float, float]
Contact = tuple[float, float, float, float]


class ConvexShapes:
    """Shapes that all stand still, or all move."""

    def __init__(self, shapes: Sequence[Obstacle]) -> None:
        self._table, self._tracks, tree = shape_table(shapes)
        self._tree = tree.boxes, tree.links
        self.box, self.nanoseconds = tree.boxes[0], 80.0

    def hits(self, query: Query) -> Floats:
        """One hit for each shape that is near a chord or a knot."""
        if len(self._tracks) and not len(query.times):
            return np.empty((0, 6))
        return collect(_gather, query, self._table, self._tracks, *self._tree, *query[:6])


@inlined
def _point(points: Floats, b: int, k: int, dim: int) -> Point:
    return points[b, k, 0], points[b, k, 1], points[b, k, 2] if dim == 3 else 0.0


@inlined
def _dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _between(p: Point, q: Point, s: float) -> Point:
    return p[0] + s * (q[0] - p[0]), p[1] + s * (q[1] - p[1]), p[2] + s * (q[2] - p[2])


@inlined
def _contact(table: Floats, o: int, point: Point) -> Contact:
    """The signed distance to obstacle `o`, and its gradient."""
    x, y, z = point[0] - table[o, 0], point[1] - table[o, 1], point[2] - table[o, 2]
    if table[o, 15] == SPHERE:
        norm = math.sqrt(x * x + y * y + z * z)
        if norm == 0.0:
            return -table[o, 12], 0.0, 1.0, 0.0
        scale = 1.0 / norm
        return norm - table[o, 12], x * scale, y * scale, z * scale
    u = x * table[o, 3] + y * table[o, 6] + z * table[o, 9]
    v = x * table[o, 4] + y * table[o, 7] + z * table[o, 10]
    w = x * table[o, 5] + y * table[o, 8] + z * table[o, 11]
    c = abs(w) - table[o, 14]
    radial = math.sqrt(u * u + v * v)
    if table[o, 15] == BOX:
        a, b = abs(u) - table[o, 12], abs(v) - table[o, 13]
    else:
        a, b = radial - table[o, 12], -math.inf
    distance = max(a, b, c)
    if distance > 0.0:
        a, b, c = max(a, 0.0), max(b, 0.0), max(c, 0.0)
        distance = math.sqrt(a * a + b * b + c * c)
        a, b, c = a / distance, b / distance, c / distance
    elif a == distance:
        a, b, c = 1.0, 0.0, 0.0
    elif b == distance:
        a, b, c = 0.0, 1.0, 0.0
    else:
        a, b, c = 0.0, 0.0, 1.0
    if table[o, 15] == CYLINDER and radial > 0.0:
        a, b = a * abs(u) / radial, a * abs(v) / radial
    u, v, w = math.copysign(a, u), math.copysign(b, v), math.copysign(c, w)
    return (
        distance,
        u * table[o, 3] + v * table[o, 4] + w * table[o, 5],
        u * table[o, 6] + v * table[o, 7] + w * table[o, 8],
        u * table[o, 9] + v * table[o, 10] + w * table[o, 11],
    )


@inlined
def _closest(
    table: Floats, o: int, p: Point, q: Point, at_p: Contact, at_q: Contact, reach: float
) -> tuple[float, Contact]:
    """Where along p-q the distance is least, by cutting planes. It gives up beyond `reach`."""
    line = q[0] - p[0], q[1] - p[1], q[2] - p[2]
    low, high, left, right = 0.0, 1.0, at_p, at_q
    falling, rising = _dot(left[1:], line), _dot(right[1:], line)
    if falling >= 0.0:
        return 0.0, at_p
    if rising <= 0.0:
        return 1.0, at_q
    for _ in range(12):
        s = (right[0] - left[0] + falling * low - rising * high) / (falling - rising)
        floor = left[0] + falling * (s - low)
        if floor >= reach or min(left[0], right[0]) - floor <= 1e-5 * reach:
            break
        middle = _contact(table, o, _between(p, q, s))
        slope = _dot(middle[1:], line)
        if slope < 0.0:
            low, left, falling = s, middle, slope
        else:
            high, right, rising = s, middle, slope
    # At a ridge inside a box, the gradient of the minimum blends the two faces' normals.
    share = rising / (rising - falling)
    return share * low + (1.0 - share) * high, (
        min(left[0], right[0]),
        share * left[1] + (1.0 - share) * right[1],
        share * left[2] + (1.0 - share) * right[2],
        share * left[3] + (1.0 - share) * right[3],
    )


@inlined
def _near(
    boxes: Floats, links: Ints, waiting: Ints, points: Floats, b: int, first: int, last: int,
    dim: int, reach: float, found: Ints,
) -> int:  # fmt: skip
    """List the obstacles whose boxes lie within `reach` of the box of points first..last."""
    x0, y0, z0 = x1, y1, z1 = _point(points, b, first, dim)
    for k in range(first + 1, last + 1):
        x, y, z = _point(points, b, k, dim)
        x0, y0, z0 = min(x0, x), min(y0, y), min(z0, z)
        x1, y1, z1 = max(x1, x), max(y1, y), max(z1, z)
    waiting[0], top, count = 0, 1, 0
    while top:
        top -= 1
        node = waiting[top]
        x = max(boxes[node, 0, 0] - x1, x0 - boxes[node, 1, 0], 0.0)
        y = max(boxes[node, 0, 1] - y1, y0 - boxes[node, 1, 1], 0.0)
        z = max(boxes[node, 0, 2] - z1, z0 - boxes[node, 1, 2], 0.0)
        if x * x + y * y + z * z <= reach * reach:
            child = links[node, 2]
            if child:
                waiting[top], waiting[top + 1] = child + 1, child
                top += 2
            else:
                found[count] = links[node, 0]
                count += 1
    return count


@inlined
def _next_corner(tracks: Floats, first: int, last: int, time: float) -> int:
    """The first of these rows that lies after `time`, or the last."""
    while first < last:
        middle = (first + last) // 2
        first, last = (middle + 1, last) if tracks[middle, 0] <= time else (first, middle)
    return first


@inlined
def _seen_from(tracks: Floats, corner: int, time: float, point: Point) -> Point:
    """The point less the shape's centre, on the stretch of its track that leads to `corner`."""
    since = time - tracks[corner, 1]
    return (
        point[0] - tracks[corner, 2] - since * tracks[corner, 5],
        point[1] - tracks[corner, 3] - since * tracks[corner, 6],
        point[2] - tracks[corner, 4] - since * tracks[corner, 7],
    )


@inlined
def _note(out: Floats, count: int, place: int, share: float, at: Contact) -> int:
    if count < len(out):
        out[count, 0], out[count, 1], out[count, 2] = place, at[0], share
        out[count, 3], out[count, 4], out[count, 5] = at[1:]
    return count + 1


@kernel
def _gather(
    table: Floats2D, tracks: Floats2D, boxes: Floats3D, links: Int32s2D, paths: Floats3D, dim: int,
    times: Floats2D, reach: float, bulges: Floats2D, knot_reach: float, out: Floats2D,
) -> int:  # fmt: skip
    knots, found, count = paths.shape[1], np.empty(len(table), np.int64), 0
    moving, corner, waiting = len(tracks) > 0, 0, np.empty(len(table) + 1, np.uint32)
    for b in range(len(paths)):
        clock = b if len(times) > 1 else 0
        for start in range(0, knots - 1, _WINDOW):
            end, widest = min(start + _WINDOW, knots - 1), knot_reach
            for k in range(start, end):
                widest = max(widest, reach + (bulges[b, k] if len(bulges) else 0.0))
            if widest == -math.inf:
                continue
            for i in range(_near(boxes, links, waiting, paths, b, start, end, dim, widest, found)):
                o, p = found[i], _point(paths, b, start, dim)
                if moving:
                    now = times[clock, start]
                    corner = _next_corner(tracks, int(table[o, 16]), int(table[o, 17]), now)
                    p = _seen_from(tracks, corner, now, p)
                at_p = _contact(table, o, p)
                if start == 0 and at_p[0] < knot_reach:
                    count = _note(out, count, b * knots, -1.0, at_p)
                k = start
                while k < end:
                    # All of the shape lies behind its tangent plane, which clears steps cheaply.
                    cleared, level = k, widest - at_p[0] + _dot(at_p[1:], p)
                    while k < end and at_p[0] >= widest:
                        q = _point(paths, b, k + 1, dim)
                        if moving:
                            if tracks[corner, 0] < times[clock, k + 1]:
                                break
                            q = _seen_from(tracks, corner, times[clock, k + 1], q)
                        if _dot(at_p[1:], q) < level:
                            break
                        p, k = q, k + 1
                    if k == end:
                        break
                    if k > cleared:
                        at_p = _contact(table, o, p)
                    wanted = reach + (bulges[b, k] if len(bulges) else 0.0)
                    share, least, done, turns = 0.0, at_p, 0.0, True
                    while turns:  # Once for each stretch of the track within this step.
                        q, upto, turns = _point(paths, b, k + 1, dim), 1.0, False
                        if moving:
                            began, now = times[clock, k], times[clock, k + 1]
                            turns = tracks[corner, 0] < now
                            if turns:
                                upto = (tracks[corner, 0] - began) / (now - began)
                                now = tracks[corner, 0]
                                q = _between(_point(paths, b, k, dim), q, upto)
                            q = _seen_from(tracks, corner, now, q)
                            corner += turns
                        at_q = _contact(table, o, q)
                        s, at = _closest(table, o, p, q, at_p, at_q, wanted)
                        if at[0] <= least[0]:
                            share, least = done + s * (upto - done), at
                        p, at_p, done = q, at_q, upto
                    if least[0] < wanted:
                        count = _note(out, count, b * knots + k, share, least)
                    if at_p[0] < knot_reach:
                        count = _note(out, count, b * knots + k + 1, -1.0, at_p)
                    k += 1
    return count
