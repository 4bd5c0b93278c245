"""Hits of a fence: polygons that hold at every height, each with a side that is forbidden.

Every stage keeps the scenario's clearance from what it hits, but a fence has a margin of its own.
So distances are shifted by the difference, except that a chord which crosses the fence always has
a negative one. Like the bounds, a fence adds nothing to the objective, so no knot is hit.
"""

import math
from functools import lru_cache

import numpy as np

from mfc_planner.arrays import Floats, Floats2D, Floats3D, Ints, Ints1D, Ints2D
from mfc_planner.compiled import inlined, kernel
from mfc_planner.geometry.fast.hits import Query, collect
from mfc_planner.scenario.polygons import boundaries, cross
from mfc_planner.scenario.values import Fence

# In metres. A chord this near touches an edge, which it may: only a deeper one has crossed.
_TOUCH = 1e-7
# In lengths of a chord: the longest tip that it is moved round, and not back out of.
_TIP = 4.0
# Of a chord that crosses many edges, the stretches between so many are looked at.
_CROSSINGS = 8

Point = tuple[float, float]
Contact = tuple[float, float, float]
"""A signed distance, and the unit normal towards the free side."""
ChordContact = tuple[float, Contact]
"""The share of a chord at which it has a contact, and that."""


class FenceEdges:
    """The edges of a fence, as an obstacle to stages that keep `clearance` metres from one."""

    nanoseconds = 40.0

    def __init__(self, fence: Fence, clearance: float) -> None:
        self._polygons, self._shift = boundaries(fence), float(clearance - fence.margin)
        self._tables, self._margin = _tables(fence), fence.margin
        self.box = np.array([[np.inf] * 3, [-np.inf] * 3])
        """It is empty, since a fence can be far wider than its mission: see `detour_box`."""

    def hits(self, query: Query) -> Floats:
        """One hit for each part of the fence that is nearer to a chord than what adjoins it."""
        if query.reach == -math.inf:
            return np.empty((0, 6))
        chords = query.paths, query.reach, query.bulges
        return collect(_gather, query, *self._tables, self._shift, *chords)

    def meets(self, box: Floats) -> bool:
        """Whether an edge may be within its margin of a box with (2, d) corners."""
        return any(self._meets(edges, box) for edges in self._polygons)

    def _meets(self, edges: Floats, box: Floats) -> bool:
        low, high = box[0, :2] - self._margin, box[1, :2] + self._margin
        return bool(((edges.min(1) <= high) & (edges.max(1) >= low)).all(1).any())

    def detour_box(self, box: Floats, room: float) -> Floats:
        """Widen a box, (2, d), so that it holds the ways round the polygons that reach into it.

        A shortest way bends only at corners that jut into the free side. Those get `room` metres.
        """
        box, waiting, room = box.copy(), dict(enumerate(self._polygons)), room + self._margin
        while met := [key for key, edges in waiting.items() if self._meets(edges, box)]:
            for edges in map(waiting.pop, met):
                lines = edges[:, 1] - edges[:, 0]
                jutting = edges[cross(np.roll(lines, 1, axis=0), lines) < 0, 0]
                box[0, :2] = np.vstack([box[0, :2], jutting - room]).min(0)
                box[1, :2] = np.vstack([box[1, :2], jutting + room]).max(0)
        return box


@lru_cache(maxsize=4)
def _tables(fence: Fence) -> tuple[Floats, Ints, Floats, Ints]:
    """The edges, their runs, boxes, and each polygon's first run.

    There is a box around each run, and after those one around all that each polygon forbids.
    An edge's row has its first corner, its vector, and the unit vector of the edge before it. A
    polygon of E edges has runs of about sqrt(E), which makes a search of both levels shortest.
    """
    rows, runs, boxes, firsts, count = [], [], [], [0], 0
    for edges in boundaries(fence):
        lines = edges[:, 1] - edges[:, 0]
        before = np.roll(lines / np.linalg.norm(lines, axis=1, keepdims=True), 1, axis=0)
        rows.append(np.hstack([edges[:, 0], lines, before]))
        for run in np.array_split(edges, math.isqrt(len(edges))):
            runs.append((count, count := count + len(run)))
            boxes.append(np.r_[run.min((0, 1)), run.max((0, 1))])
        firsts.append(len(runs))
    boxes += [np.array([-np.inf, -np.inf, np.inf, np.inf])] * len(fence.keep_in)
    boxes += [np.r_[np.min(zone, 0), np.max(zone, 0)] for zone in fence.keep_out]
    return np.vstack(rows), np.array(runs), np.array(boxes), np.array(firsts)


@inlined
def _foot(offset: Point, line: Point) -> float:
    """The share from 0 to 1 of a line at which it is nearest to a point at `offset`."""
    along = offset[0] * line[0] + offset[1] * line[1]
    return min(max(along / (line[0] ** 2 + line[1] ** 2 + 1e-300), 0.0), 1.0)


@inlined
def _box_gap(boxes: Floats, run: int, p: Point, q: Point) -> float:
    """The squared distance between a run's box and that of the chord p-q."""
    x = max(boxes[run, 0] - max(p[0], q[0]), min(p[0], q[0]) - boxes[run, 2], 0.0)
    y = max(boxes[run, 1] - max(p[1], q[1]), min(p[1], q[1]) - boxes[run, 3], 0.0)
    return x * x + y * y


@inlined
def _inward(edges: Floats, e: int, at_corner: bool) -> Point:
    """The unit normal of an edge towards the free side, or the mean of two at its first corner."""
    length = math.sqrt(edges[e, 2] ** 2 + edges[e, 3] ** 2)
    x = -edges[e, 3] / length - at_corner * edges[e, 5]
    y = edges[e, 2] / length + at_corner * edges[e, 4]
    length = math.sqrt(x * x + y * y) + 1e-300
    return x / length, y / length


@kernel
def _contact(
    edges: Floats2D, runs: Ints2D, boxes: Floats2D, first: int, last: int, p: Point
) -> Contact:
    """The signed distance from p to the polygon that has the runs from `first` to `last`."""
    guess = first
    for run in range(first, last):
        guess = run if _box_gap(boxes, run, p, p) < _box_gap(boxes, guess, p, p) else guess
    least, nearest, share, dx, dy = math.inf, runs[first, 0], 0.0, 0.0, 0.0
    for turn in range(last - first):
        run = first + (guess - first + turn) % (last - first)
        for e in range(runs[run, 0], runs[run, 1] if _box_gap(boxes, run, p, p) < least else 0):
            x, y = p[0] - edges[e, 0], p[1] - edges[e, 1]
            t = _foot((x, y), (edges[e, 2], edges[e, 3]))
            x, y = x - t * edges[e, 2], y - t * edges[e, 3]
            if x * x + y * y < least:
                least, nearest, share, dx, dy = x * x + y * y, e, t, x, y
    if share == 1.0:
        nearest, share = nearest + 1 if nearest + 1 < runs[last - 1, 1] else runs[first, 0], 0.0
    nx, ny = _inward(edges, nearest, share == 0.0)
    distance = math.copysign(math.sqrt(least), nx * dx + ny * dy)
    return (distance, nx, ny) if least < _TOUCH**2 else (distance, dx / distance, dy / distance)


@inlined
def _closest(edges: Floats, e: int, p: Point, line: Point) -> tuple[float, float, float, float]:
    """The shares of a chord and of an edge where they are nearest, and the offset from the edge."""
    x, y, ex, ey = p[0] - edges[e, 0], p[1] - edges[e, 1], edges[e, 2], edges[e, 3]
    turn = line[0] * ey - line[1] * ex
    # Where their lines cross, or anywhere if they are parallel. Then each in turn is clamped.
    s = min(max((ex * y - ey * x) / turn, 0.0), 1.0) if turn else 0.0
    t = _foot((x + s * line[0], y + s * line[1]), (ex, ey))
    s = _foot((t * ex - x, t * ey - y), line)
    return s, t, x + s * line[0] - t * ex, y + s * line[1] - t * ey


@inlined
def _tip(
    edges: Floats, span: tuple[int, int], one: int, other: int, p: Point, line: Point
) -> Point:
    """Of the corners after edge `one` and up to edge `other`, the furthest from a chord's line.

    Returns how far it is to the left, and its share along the chord. `span` is the polygon's edges.
    """
    square, left, share = line[0] ** 2 + line[1] ** 2, 0.0, 0.0
    while one != other:
        one = one + 1 if one + 1 < span[1] else span[0]
        x, y = edges[one, 0] - p[0], edges[one, 1] - p[1]
        if abs(line[0] * y - line[1] * x) > abs(left):
            left, share = line[0] * y - line[1] * x, _foot((x, y), line)
    return left / math.sqrt(square), share


@inlined
def _round_tip(
    edges: Floats, span: tuple[int, int], cut: Ints, p: Point, line: Point, otherwise: ChordContact
) -> ChordContact:
    """The way out for a chord that has `cut` two edges: sideways, past the tip between them.

    A thin tip has next to no depth, and the normals of its sides point along the chord.
    """
    tip, rest = (
        _tip(edges, span, cut[0], cut[1], p, line),
        _tip(edges, span, cut[1], cut[0], p, line),
    )
    (left, share), length = tip if abs(tip[0]) < abs(rest[0]) else rest, math.hypot(*line)
    if not _TOUCH < abs(left) < _TIP * length:
        return otherwise
    scale = math.copysign(1.0 / length, left)
    return share, (-abs(left), -scale * line[1], scale * line[0])


@inlined
def _deepest(
    edges: Floats, runs: Ints, boxes: Floats, first: int, last: int, p: Point, line: Point,
    cuts: Floats,
) -> ChordContact:  # fmt: skip
    """The lowest of a chord's ends, and of the middles between the shares at which it touches.

    From one touch to the next a chord stays on one side, so this is negative if it crosses.
    """
    share, deepest, low = 0.0, _contact(edges, runs, boxes, first, last, p), 0.0
    for _ in range(len(cuts) + 2):
        high = 1.0
        for cut in cuts:
            high = cut if low < cut < high else high
        s, low = (low + high) / 2, high
        at = _contact(edges, runs, boxes, first, last, (p[0] + s * line[0], p[1] + s * line[1]))
        if at[0] < deepest[0]:
            share, deepest = s, at
    return share, deepest


@inlined
def _note(out: Floats, count: int, place: int, share: float, at: Contact, shift: float) -> int:
    if count < len(out):
        out[count, 0], out[count, 1], out[count, 2] = place, at[0] + shift, share
        out[count, 3], out[count, 4], out[count, 5] = at[1], at[2], 0.0
    return count + 1


@kernel
def _gather(
    edges: Floats2D, runs: Ints2D, boxes: Floats2D, firsts: Ints1D, shift: float, paths: Floats3D,
    reach: float, bulges: Floats2D, out: Floats2D,
) -> int:  # fmt: skip
    knots, count = paths.shape[1], 0
    cuts, cut_edges = np.empty(_CROSSINGS), np.empty(_CROSSINGS, np.int64)
    for polygon in range(len(firsts) - 1):
        first, last = firsts[polygon], firsts[polygon + 1]
        centre, radius = (0.0, 0.0), 0.0  # The last free disc, which clears most chords.
        for b, k in np.ndindex(len(paths), knots - 1):
            p, q = (paths[b, k, 0], paths[b, k, 1]), (paths[b, k + 1, 0], paths[b, k + 1, 1])
            wanted = reach + (bulges[b, k] if len(bulges) else 0.0)
            sight, line = max(wanted - shift, _TOUCH), (q[0] - p[0], q[1] - p[1])
            if _box_gap(boxes, len(runs) + polygon, p, q) >= sight * sight:
                continue
            furthest = max(
                (p[0] - centre[0]) ** 2 + (p[1] - centre[1]) ** 2,
                (q[0] - centre[0]) ** 2 + (q[1] - centre[1]) ** 2,
            )
            if not math.isfinite(furthest) or math.sqrt(furthest) + sight < radius:
                continue
            centre, radius = p, _contact(edges, runs, boxes, first, last, p)[0]
            place, before, touches = b * knots + k, count, 0
            for run in range(first, last):
                near = _box_gap(boxes, run, p, q) < sight * sight
                for e in range(runs[run, 0], runs[run, 1] if near else 0):
                    s, t, x, y = _closest(edges, e, p, line)
                    distance = math.sqrt(x * x + y * y)
                    if distance < _TOUCH and touches < _CROSSINGS:
                        cuts[touches], cut_edges[touches], touches = s, e, touches + 1
                    # A corner counts once, with the edge that it begins, and only if it juts out.
                    hidden = t == 0.0 and x * edges[e, 4] + y * edges[e, 5] < -1e-9
                    if t < 1.0 and not hidden and distance + shift < wanted:
                        x, y = _inward(edges, e, False) if distance < _TOUCH else (x, y)
                        scale = 1.0 if distance < _TOUCH else 1.0 / distance
                        count = _note(out, count, place, s, (distance, x * scale, y * scale), shift)
            if touches or radius < 0.0:
                s, at = _deepest(edges, runs, boxes, first, last, p, line, cuts[:touches])
                if at[0] < -_TOUCH and touches == 2 and radius > _TOUCH:
                    span = runs[first, 0], runs[last - 1, 1]
                    s, at = _round_tip(edges, span, cut_edges, p, line, (s, at))
                if at[0] < -_TOUCH:
                    count = _note(out, before, place, s, at, min(shift, 0.0))
    return count
