"""Hits of a map's points, boxes or triangles, by branch and bound in its tree.

Each element is convex, though the map is not. So a chord may be near several sides of it, and they
are found as the faces of a free polytope are: take the nearest element, pass over all that lies
behind its tangent plane, and search again.

The arrays are those of a `exact.tree.Tree`, with the corners of each element and box in one row.
"""

import math

import numpy as np

from mfc_planner.arrays import Flags1D, Floats, Floats2D, Int32s2D, Ints, Ints1D
from mfc_planner.compiled import inlined, kernel

# The depth of a chord that touches an element. Sheets and seams have no depth of their own.
_THIN = 1e-6
# The search ends within this share of the least distance, which spares it the ties along a wall.
_SLACK = 1e-4
# What stands out of a tangent plane by less than this share of its distance is the same wall.
_BEHIND = 0.05
# This many chords share the way down the tree, to at most so many nodes.
_WINDOW, _ROOTS = 8, 24
# The most nodes that one search hands on to the next.
_FRONTIER = 128

Point = tuple[float, float, float]
Found = tuple[int, float, float, Point]
"""An element or -1, its distance, the share of the chord, and the offset from the element."""
Scratch = tuple[Floats2D, Floats2D, Floats2D, Ints1D, Ints1D]


def scratch_for(sides: int) -> Scratch:
    """Room for `gather` to look at so many sides: a stack, a frontier, planes, nodes, the root."""
    waiting, frontier = np.empty((128 + _FRONTIER, 2)), np.empty((_FRONTIER, 2))
    return waiting, frontier, np.empty((sides, 4)), np.empty(_ROOTS, int), np.zeros(1, int)


@inlined
def _at(rows: Floats, row: int, column: int) -> Point:
    return rows[row, column], rows[row, column + 1], rows[row, column + 2]


@inlined
def _plus(a: Point, scale: float, b: Point) -> Point:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@inlined
def _dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: Point, b: Point) -> Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _foot(start: Point, line: Point) -> float:
    """The share s from 0 to 1 at which start + s line is shortest."""
    return min(max(_dot(start, line) * (-1.0 / (_dot(line, line) + 1e-300)), 0.0), 1.0)


@inlined
def _face(triangles: Floats, e: int) -> Point:
    a, b, c = _at(triangles, e, 0), _at(triangles, e, 3), _at(triangles, e, 6)
    return _cross(_plus(b, -1.0, a), _plus(c, -1.0, a))


@inlined
def _offset(elements: Floats, e: int, x: Point) -> Point:
    """From the nearest point of a box or a triangle to x."""
    if elements.shape[1] == 6:
        return (
            x[0] - min(max(x[0], elements[e, 0]), elements[e, 3]),
            x[1] - min(max(x[1], elements[e, 1]), elements[e, 4]),
            x[2] - min(max(x[2], elements[e, 2]), elements[e, 5]),
        )
    normal, least, a = _face(elements, e), math.inf, _at(elements, e, 6)
    area = _dot(normal, normal)
    best = _plus((0.0, 0.0, 0.0), _dot(_plus(x, -1.0, a), normal) / area, normal)
    for column in range(0, 9, 3):
        b = _at(elements, e, column)
        back, offset = _plus(a, -1.0, b), _plus(x, -1.0, a)
        if _dot(_cross(back, offset), normal) >= 0.0 or area < 1e-20 * _dot(back, back) ** 2:
            offset = _plus(offset, _foot(offset, back), back)
            if _dot(offset, offset) < least:
                best, least = offset, _dot(offset, offset)
        a = b
    return best


@inlined
def _along(elements: Floats, e: int, p: Point, line: Point, reach: float) -> tuple[float, Point]:
    """The share of the chord that is nearest to an element, and the offset there.

    Half the squared distance has a rising, piecewise linear slope, whose root secants find. Every
    other step goes where the distance's tangents cross, which also bounds it from below.
    """
    if elements.shape[1] == 3:
        start = _plus(p, -1.0, _at(elements, e, 0))
        return _foot(start, line), _plus(start, _foot(start, line), line)
    s, low, high, left, right, falling, rising = 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0
    for turn in range(40):
        offset = _offset(elements, e, _plus(p, s, line))
        distance, slope = math.sqrt(_dot(offset, offset)), _dot(offset, line)
        level = slope * slope <= 1e-12 * distance * distance * _dot(line, line)
        if level or distance < _THIN or s == (0.0 if slope > 0.0 else 1.0):
            break
        if slope < 0.0:
            low, left, falling = s, distance, slope / distance
        else:
            high, right, rising = s, distance, slope / distance
        crossing = (right - left + falling * low - rising * high) / (falling - rising)
        if left + falling * ((crossing if turn else 1.0) - low) >= reach:
            break
        secant = low + (high - low) * left * falling / (left * falling - right * rising)
        s = 1.0 if turn == 0 else secant if turn & 1 else crossing
    return s, offset


@inlined
def _bound(boxes: Floats, node: int, p: Point, line: Point, enough: float) -> float:
    """At most the squared distance from a chord to a node's box."""
    low, high = _at(boxes, node, 0), _at(boxes, node, 3)
    x = max(low[0] - p[0] - max(line[0], 0.0), p[0] + min(line[0], 0.0) - high[0], 0.0)
    y = max(low[1] - p[1] - max(line[1], 0.0), p[1] + min(line[1], 0.0) - high[1], 0.0)
    z = max(low[2] - p[2] - max(line[2], 0.0), p[2] + min(line[2], 0.0) - high[2], 0.0)
    square = x * x + y * y + z * z
    if square >= enough or _dot(line, line) == 0.0:
        return square
    # A slanted chord's own box is loose. Try the direction from the node's centre to the chord.
    start, size = _plus(p, -0.5, _plus(low, 1.0, high)), _plus(high, -1.0, low)
    n = _plus(start, _foot(start, line), line)
    gap = _dot(n, n) - _dot((abs(n[0]), abs(n[1]), abs(n[2])), size) / 2
    return max(square, gap * gap / _dot(n, n)) if gap > 0.0 else square


@inlined
def _hidden(planes: Floats, count: int, low: Point, high: Point) -> bool:
    """Whether a box lies behind one of the first `count` planes."""
    for i in range(count):
        n = _at(planes, i, 0)
        top = max(n[0] * low[0], n[0] * high[0]) + max(n[1] * low[1], n[1] * high[1])
        if top + max(n[2] * low[2], n[2] * high[2]) <= planes[i, 3]:
            return True
    return False


@inlined
def _roots(
    boxes: Floats, links: Ints, p: Point, line: Point, reach: float, small: float, roots: Ints
) -> int:
    """List nodes that hold all within `reach` of a line. Those wider than `small` are split."""
    roots[0], count, at = 0, 1, 0
    while at < count:
        node = roots[at]
        size = _plus(_at(boxes, node, 3), -1.0, _at(boxes, node, 0))
        if not links[node, 2] or _dot(size, size) < small * small or count == _ROOTS:
            at += 1
            continue
        count -= 1
        roots[at] = roots[count]
        for child in range(links[node, 2], links[node, 2] + 2):
            roots[count] = child
            count += _bound(boxes, child, p, line, reach * reach) < reach * reach
    return count


@kernel
def _nearest(
    elements: Floats2D, boxes: Floats2D, links: Int32s2D, waiting: Floats2D, frontier: Floats2D,
    planes: Floats2D, roots: Ints1D, sides: int, known: int, p: Point, line: Point, reach: float,
    slack: float,
) -> tuple[Found, int]:  # fmt: skip
    """The element nearest to a chord, within `reach` and before the first `sides` planes.

    A search from the `roots` lists the `frontier`: the nodes within reach at which it stopped, with
    their bounds. It returns how many, or 0 if they do not fit. A search of the same chord, or of a
    part of it, may begin at those `known` nodes.
    """
    found, enough = (-1, reach, 0.0, p), max(reach, 0.0) ** 2
    within, listed, top = enough, 0, known
    for at in range(known):
        waiting[known - 1 - at, 0], waiting[known - 1 - at, 1] = frontier[at, 0], frontier[at, 1]
    for root in range(0 if known else len(roots)):
        bound = _bound(boxes, roots[root], p, line, enough)
        if bound < enough:
            at = top - (top > 0 and waiting[top - 1, 1] < bound)  # The nearest stays on top.
            waiting[top, 0], waiting[top, 1] = waiting[at, 0], waiting[at, 1]
            waiting[at, 0], waiting[at, 1], top = roots[root], bound, top + 1
    top *= math.isfinite(_dot(p, p) + _dot(line, line))  # A diverged trial prunes nothing.
    while top:
        top -= 1
        node, bound = int(waiting[top, 0]), waiting[top, 1]
        if not known + sides and bound < within and (bound >= enough or not links[node, 2]):
            at = min(listed, _FRONTIER - 1)
            frontier[at, 0], frontier[at, 1], listed = node, bound, listed + 1
        if bound >= enough:
            continue
        if sides and _hidden(planes, sides, _at(boxes, node, 0), _at(boxes, node, 3)):
            continue
        child = links[node, 2]
        if child:
            one = _bound(boxes, child, p, line, enough)
            other = _bound(boxes, child + 1, p, line, enough)
            waiting[top, 0], waiting[top, 1] = child + (one < other), max(one, other)
            waiting[top + 1, 0], waiting[top + 1, 1] = child + (one >= other), min(one, other)
            top += 2
            continue
        for e in range(links[node, 0], links[node, 1]):
            s, offset = _along(elements, e, p, line, found[1])
            if _dot(offset, offset) < enough:
                surface = _plus(_plus(p, s, line), -1.0, offset)
                if not _hidden(planes, sides, surface, surface):
                    found = e, math.sqrt(_dot(offset, offset)), s, offset
                    enough = ((1.0 - slack) * found[1]) ** 2 if found[1] >= _THIN else 0.0
    return found, listed if listed <= _FRONTIER else 0


@inlined
def _contact(elements: Floats, found: Found, p: Point, line: Point) -> tuple[float, Point]:
    """The signed distance and the normal. A chord that touches an element is told the way out."""
    e, distance, s, normal = found
    if e < 0:
        return math.inf, normal
    if distance < _THIN:
        x, distance, normal = _plus(p, s, line), -_THIN, (0.0, 1.0, 0.0)
        if elements.shape[1] == 6:
            distance = -math.inf
            for column in range(6):
                i, sign = column % 3, -1.0 if column < 3 else 1.0
                beyond = sign * (x[i] - elements[e, column]) - 2 * _THIN
                if beyond > distance and elements[e, i] < elements[e, 3 + i]:  # A grid has no top.
                    distance, normal = beyond, (sign * (i == 0), sign * (i == 1), sign * (i == 2))
        elif elements.shape[1] > 6 and _face(elements, e) != (0.0, 0.0, 0.0):
            face = _face(elements, e)
            normal = _plus((0.0, 0.0, 0.0), math.copysign(1.0, -_dot(face, line)), face)
    return distance, _plus((0.0, 0.0, 0.0), 1.0 / math.sqrt(_dot(normal, normal)), normal)


@inlined
def _note(out: Floats, count: int, place: int, distance: float, s: float, normal: Point) -> int:
    if count < len(out):
        out[count, 0], out[count, 1], out[count, 2] = place, distance, s
        out[count, 3], out[count, 4], out[count, 5] = normal
    return count + 1


@kernel
def gather(
    elements: Floats2D, boxes: Floats2D, links: Int32s2D, points: Floats2D, inside: Flags1D,
    knots: int, reach: float, bulges: Floats2D, knot_reach: float, scratch: Scratch, out: Floats2D,
) -> int:  # fmt: skip
    """List the hits of paths of `knots` points each. `inside` marks those within a closed mesh."""
    waiting, frontier, planes, nodes, root = scratch
    search = elements, boxes, links, waiting, frontier, planes
    still, sides, count, roots = (0.0, 0.0, 0.0), len(planes), 0, 0
    for b in range(len(points) // knots):
        for k in range(knots):
            place, ahead = b * knots + k, min(_WINDOW, knots - 1 - k)
            p = _at(points, place, 0)
            if not k and ahead < 2:
                nodes[0], roots = 0, 1
            elif ahead and k % _WINDOW == 0:
                line, widest, stray = _plus(_at(points, place + ahead, 0), -1.0, p), knot_reach, 0.0
                for j in range(ahead):
                    start = _plus(p, -1.0, _at(points, place + j, 0))
                    offset = _plus(start, _foot(start, line), line)
                    stray = max(stray, _dot(offset, offset))
                    widest = max(widest, reach + (bulges[b, k + j] if len(bulges) else 0.0))
                asked, widest = widest > -math.inf, max(widest, _THIN) + math.sqrt(stray)
                small = 2 * (widest + math.sqrt(_dot(line, line)) / ahead)
                roots = _roots(boxes, links, p, line, widest, small, nodes) if asked else 0
            if not (roots or inside[place]):
                continue
            wanted = reach + (bulges[b, k] if len(bulges) and ahead else 0.0)
            line = _plus(_at(points, place + 1, 0), -1.0, p) if ahead else still
            if not ahead and knot_reach == -math.inf:
                break
            if inside[place]:  # A rough depth serves, and an exact one may take every triangle.
                found = _nearest(*search, root, 0, 0, p, still, math.inf, 0.2)[0]
                distance, normal = _contact(elements, found, p, still)
                distance, normal = -abs(distance), _plus(still, -1.0, normal)
                if ahead and distance < wanted:
                    count = _note(out, count, place, distance, 0.0, normal)
                if distance < knot_reach:
                    count = _note(out, count, place, distance, -1.0, normal)
                continue
            widest, near = max(wanted, knot_reach, _THIN), nodes[:roots]
            found, known = _nearest(*search, near, 0, 0, p, line, widest, _SLACK)
            if found[0] >= 0 and found[1] < max(knot_reach, _THIN):
                own = found
                if found[2]:
                    own = _nearest(*search, near, 0, known, p, still, knot_reach, _SLACK)[0]
                distance, normal = _contact(elements, own, p, still)
                if distance < knot_reach:
                    count = _note(out, count, place, distance, -1.0, normal)
            for side in range(sides if ahead else 0):
                if side:
                    found = _nearest(*search, near, side, known, p, line, wanted, _SLACK)[0]
                distance, normal = _contact(elements, found, p, line)
                if distance >= wanted:
                    break
                count = _note(out, count, place, distance, found[2], normal)
                if distance < 0.0:
                    break
                level = _dot(_plus(p, found[2], line), normal) - (1.0 - _BEHIND) * distance
                planes[side, 0], planes[side, 1], planes[side, 2] = normal
                planes[side, 3] = level
    return count
