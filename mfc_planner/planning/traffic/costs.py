"""What each step of a motion costs, in steps of delay.

A motion is a row of (B, 3 + L, 3) points, of which `lengths` steps count, and which begins at the
step `begins`. Each kernel adds to the (B, L) `costs`. All bounds err on the safe side, so that the
certificate accepts what they pass.
"""

import math
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Floats, Floats1D, Floats2D, Floats3D, Ints1D, Ints2D
from mfc_planner.compiled import inlined, kernel

BLOCKED = 1e9
"""The cost of a step that breaks a hard constraint."""
# What takes four points to the Bezier points of their step, for each order.
BEZIER = {
    1: np.array([[0, 0, 6, 0], [0, 0, 4, 2], [0, 0, 2, 4], [0, 0, 0, 6]]) / 6,
    2: np.array([[0, 3, 3, 0], [0, 1, 5, 0], [0, 0, 5, 1], [0, 0, 3, 3]]) / 6,
    3: np.array([[1, 4, 1, 0], [0, 4, 2, 0], [0, 2, 4, 0], [0, 1, 4, 1]]) / 6,
}
ON_AXIS = 0.009
"""Metres from a pad, or from the vertical over it, that are safely within the certificate's."""
_ROUNDING = 1e-8
# A step this share of the separation short of a breach costs nothing, and one at it so many steps.
_CUSHION, _GRAZING = 0.06, 2.0
# For a step one body deep in a prediction. A few centimetres outweigh any detour.
_EXPOSURE = 300.0
# The obstacle is seldom in the outer half of its growth, the rim. Further in, a step costs so
# many times more, or a cornered UAV would rather dash through the middle than stay in the rim.
_RIM, _CORE = 0.5, 30.0


class FlightEnvelope(NamedTuple):
    """Where and how fast one UAV may fly."""

    limits: Floats1D
    """Its hard limits, as a row of `LimitTable.per_step`."""
    bounds: Floats2D
    floor: float
    """Under this height it may only be in a column."""
    columns: Floats2D
    """(C, 4): the position of each of its pads, and the height of the column over it."""
    touchdown: Floats1D
    """A place over its last pad, and how fast it may sink straight under that."""


class Others(NamedTuple):
    """The swarm as one UAV sees it. Arrays have a row for each UAV."""

    points: Floats3D
    """Divided by the downwash. After its last point a UAV stays."""
    strides: Floats1D
    """The longest distance between two of its points in a row."""
    flights: Ints2D
    """It stands on a pad before the first of these two steps, and from the second on."""
    first: Ints1D
    """The step from which it counts."""
    yields: Ints1D
    """The step from which it can make way."""
    tolls: Floats1D
    """For each step in which it has to."""


class Predicted(NamedTuple):
    """M predictions. Each shape is a box or a cylinder, grown by a radius."""

    centers: Floats2D
    """(M, 3), at step 0."""
    velocities: Floats2D
    axes: Floats3D
    sizes: Floats2D
    """(M, 4): three half sizes and that radius, with the clearance."""
    growths: Floats2D
    """Of the sizes, in one step."""
    times: Floats2D
    """(M, 3): when it was seen, when it stops growing, and when it ends."""
    cylinders: Ints1D
    body: float


@inlined
def _hull(bezier: Floats, four: Floats, hull: Floats) -> None:
    for i in range(3):
        for a in range(4):
            hull[a, i] = four[3, i]  # Exact where nothing moves.
            for e in range(3):
                hull[a, i] += bezier[a, e] * (four[e, i] - four[3, i])


@inlined
def _least(hull: Floats, axis: int, sign: float) -> float:
    return min(
        sign * hull[0, axis], sign * hull[1, axis], sign * hull[2, axis], sign * hull[3, axis]
    )


@kernel
def add_room(
    points: Floats3D, lengths: Ints1D, bezier: Floats2D, room: FlightEnvelope, costs: Floats2D
) -> Floats3D:
    """Block what breaks the speeds, the bounds or the floor, and return the (B, L, 8) steps.

    A step has its two ends, how far it strays from its chord, and 1 if it is in a column.
    """
    steps, hull = np.zeros((len(points), costs.shape[1], 8)), np.empty((4, 3))
    for b in range(len(points)):
        for k in range(lengths[b]):
            _hull(bezier, points[b, k : k + 4], hull)
            speed = early = late = 0.0
            broken = False
            for i in range(3):
                steps[b, k, i], steps[b, k, 3 + i] = hull[0, i], hull[3, i]
                speed += (points[b, k + 3, i] - points[b, k + 2, i]) ** 2
                early += (hull[1, i] - (2 * hull[0, i] + hull[3, i]) / 3) ** 2
                late += (hull[2, i] - (hull[0, i] + 2 * hull[3, i]) / 3) ** 2
                broken |= _least(hull, i, 1.0) < room.bounds[0, i] - _ROUNDING
                broken |= -_least(hull, i, -1.0) > room.bounds[1, i] + _ROUNDING
            steps[b, k, 6] = 0.75 * math.sqrt(max(early, late))
            rise = points[b, k + 3, 2] - points[b, k + 2, 2]
            broken |= speed > room.limits[0] ** 2 or not -room.limits[4] <= rise <= room.limits[3]
            lowest = _least(hull, 2, 1.0)
            landing = lowest <= room.touchdown[2]
            for i in range(2):
                landing &= _least(hull, i, 1.0) <= room.touchdown[i] + 2 * ON_AXIS
                landing &= -_least(hull, i, -1.0) >= room.touchdown[i] - 2 * ON_AXIS
            for a in range(3):
                broken |= landing and 3 * (hull[a, 2] - hull[a + 1, 2]) > room.touchdown[3]
            for column in room.columns:
                inside = column[2] - ON_AXIS <= lowest < column[3]
                for a in range(4):
                    inside &= math.hypot(hull[a, 0] - column[0], hull[a, 1] - column[1]) <= ON_AXIS
                steps[b, k, 7] = max(steps[b, k, 7], 1.0 * inside)
            if broken or (lowest < room.floor - _ROUNDING and not steps[b, k, 7]):
                costs[b, k] += BLOCKED
    return steps


@inlined
def _least_distance(hull: Floats) -> float:
    """Bound a cubic's distance from 0, by its least part along the way to its chord."""
    along = length = square = 0.0
    for i in range(3):
        along -= hull[0, i] * (hull[3, i] - hull[0, i])
        length += (hull[3, i] - hull[0, i]) ** 2
    s = min(max(along / (length + 1e-300), 0.0), 1.0)
    p = q = r = t = 0.0
    for i in range(3):
        n = hull[0, i] + s * (hull[3, i] - hull[0, i])
        p, q, r, t = p + n * hull[0, i], q + n * hull[1, i], r + n * hull[2, i], t + n * hull[3, i]
        square += n * n
    a, b, c = t - 3 * (r - q) - p, r - 2 * q + p, q - p
    root = math.sqrt(max(b * b - a * c, 0.0))
    dip = -c / (b + root) if b > 0.0 else (root - b) / max(a, 1e-300)
    dip = min(max(dip, 0.0), 1.0)
    return min(p, t, p + dip * (3 * c + dip * (3 * b + dip * a))) / (math.sqrt(square) + 1e-300)


@kernel
def add_traffic(
    points: Floats3D, lengths: Ints1D, begins: Ints1D, bezier: Floats2D, others: Others,
    flight: tuple[int, int], separations: tuple[float, float], costs: Floats2D,
) -> Ints1D:  # fmt: skip
    """Price the meetings with the others, and return how many steps of them each one has.

    The `points` are divided by the downwash. `flight` is as in `Others.flights`, and `separations`
    are those in flight and from a UAV that stands.
    """
    met, last = np.zeros(len(others.points), np.int64), others.points.shape[1] - 1
    four, hull, reach = np.empty((4, 3)), np.empty((4, 3)), (1 + _CUSHION) * max(separations)
    for b in range(len(points)):
        stride = 0.0
        for k in range(lengths[b] + 2):
            square = 0.0
            for i in range(3):
                square += (points[b, k + 1, i] - points[b, k, i]) ** 2
            stride = max(stride, square)
        stride = math.sqrt(stride) + 1e-9
        for other in range(len(met)):
            k, end = max(others.first[other] - begins[b], 0), lengths[b]
            if others.tolls[other] == 0.0:
                end = min(end, others.yields[other] - begins[b])
            while k < end:
                now, square = begins[b] + k, 0.0
                for i in range(3):
                    square += (
                        points[b, k + 2, i] - others.points[other, min(now + 2, last), i]
                    ) ** 2
                # The two cannot close the gap any sooner than this.
                apart = int((math.sqrt(square) - reach) / (stride + others.strides[other])) - 1
                if apart < 1:
                    for a in range(4):
                        theirs = min(now + a, last)
                        for i in range(3):
                            four[a, i] = points[b, k + a, i] - others.points[other, theirs, i]
                    _hull(bezier, four, hull)
                    flying = others.flights[other, 0] <= now < others.flights[other, 1]
                    flying &= flight[0] <= now < flight[1]
                    needed = separations[0] if flying else separations[1]
                    spare = _least_distance(hull) - needed
                    if spare < -_ROUNDING and needed > 0.0:
                        met[other] += 1
                        costs[b, k] += (
                            others.tolls[other] if now >= others.yields[other] else BLOCKED
                        )
                    elif flying and 0.0 <= spare < _CUSHION * needed and stride > 1e-8:
                        costs[b, k] += _GRAZING * (1 - spare / (_CUSHION * needed))
                k += max(apart, 1)
    return met


@inlined
def _exposure(
    predicted: Predicted, place: tuple[float, float, float], move: Floats, step: float
) -> float:
    """The cost of a step about `place`, which moves by the first three of `move`, and strays."""
    total = 0.0
    for m in range(len(predicted.times)):
        seen, grown, until = predicted.times[m, 0], predicted.times[m, 1], predicted.times[m, 2]
        if step >= until:
            continue
        age, x, y, z, sweep = max(min(step + 1, grown) - seen, 0.0), 0.0, 0.0, 0.0, 0.0
        for i in range(3):
            offset = place[i] - predicted.centers[m, i] - (step + 0.5) * predicted.velocities[m, i]
            x, y = x + predicted.axes[m, i, 0] * offset, y + predicted.axes[m, i, 1] * offset
            z += predicted.axes[m, i, 2] * offset
            sweep += (move[i] - predicted.velocities[m, i]) ** 2
        sizes, growths = predicted.sizes, predicted.growths
        if predicted.cylinders[m]:
            x, y = math.sqrt(x * x + y * y) - sizes[m, 0] - age * growths[m, 0], -math.inf
        else:
            x = abs(x) - sizes[m, 0] - age * growths[m, 0]
            y = abs(y) - sizes[m, 1] - age * growths[m, 1]
        z = abs(z) - sizes[m, 2] - age * growths[m, 2]
        gap = math.sqrt(max(x, 0.0) ** 2 + max(y, 0.0) ** 2 + max(z, 0.0) ** 2)
        gap += min(max(x, y, z), 0.0) - sizes[m, 3] - age * growths[m, 3]
        depth = (math.sqrt(sweep) / 2 + move[3] - gap) / predicted.body
        if depth > 0.0:  # The sooner, the more certain it is, and the less can be done about it.
            core = depth - _RIM * age * max(growths[m, 0], growths[m, 3]) / predicted.body
            cost = depth * (1 + depth) + _CORE * max(core, 0.0) ** 2
            total += _EXPOSURE * cost / (0.25 + age / (grown - seen)) ** 2
    return total


@kernel
def add_exposure(
    points: Floats3D, lengths: Ints1D, begins: Ints1D, bezier: Floats2D, predicted: Predicted,
    flight: tuple[int, int], costs: Floats2D,
) -> None:  # fmt: skip
    """Price the depth in the predictions. It blocks nothing: the least bad way out is still one."""
    hull, move, end = np.empty((4, 3)), np.empty(4), int(predicted.times[:, 2].max()) + 1
    for b in range(len(points)):
        for k in range(
            max(flight[0] - begins[b], 0), min(lengths[b], min(end, flight[1]) - begins[b])
        ):
            _hull(bezier, points[b, k : k + 4], hull)
            stray = 0.0
            for i in range(3):
                move[i] = hull[3, i] - hull[0, i]
                stray += (
                    abs(hull[1, i] - hull[0, i] - move[i] / 3)
                    + abs(hull[3, i] - hull[2, i] - move[i] / 3)
                ) ** 2
            move[3] = math.sqrt(stray)
            middle = hull[0, 0] + move[0] / 2, hull[0, 1] + move[1] / 2, hull[0, 2] + move[2] / 2
            costs[b, k] += _exposure(predicted, middle, move, 1.0 * (begins[b] + k))


@kernel
def outlooks(tails: Floats3D, begin: int, every: int, predicted: Predicted) -> Floats1D:
    """About the exposure to come after (B, 3, 3) last points, by flying on or by staying."""
    found, move = np.empty(len(tails)), np.zeros(4)
    for b in range(len(tails)):
        staying = flying = 0.0
        x, y, z = tails[b, 2, 0], tails[b, 2, 1], tails[b, 2, 2]
        u, v, w = x - tails[b, 1, 0], y - tails[b, 1, 1], z - tails[b, 1, 2]
        for k in range(every // 2, int(predicted.times[:, 2].max()) - begin, every):
            step = 1.0 * (begin + k)
            staying += _exposure(predicted, (x, y, z), move, step)
            flying += _exposure(predicted, (x + k * u, y + k * v, z + k * w), move, step)
        found[b] = every * min(staying, flying)
    return found
