"""Separation, clearance and bounds near the present paths, as linear rows for each UAV.

A row stands for one step and one thing that the UAV comes near. Its *depth* e is how far the step
reaches into the margin before that constraint: 0 at the margin's edge, and 1 where the constraint
breaks. A change D to the step's control points gives

    e(D) = e - normal . sum over a of weights[a] D[step + a]

Where a start or a fixed end has less room than the margin, the margin narrows towards it.
"""

import math
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import (
    Bytes2D,
    Flags1D,
    Flags2D,
    Floats,
    Floats1D,
    Floats2D,
    Floats3D,
    Floats4D,
    Int32s1D,
    Ints,
    Ints1D,
    Ints2D,
)
from mfc_planner.compiled import inlined, kernel

STEP, WEIGHTS, NORMAL, DEPTH, STIFFNESS, COLUMNS = 0, 1, 5, 8, 9, 10
ROWS_FOR_EACH_STEP = 10
STEPS_TO_WAKE = 4
"""A partner is woken for a block of so many steps."""
# A crowd must not press a UAV through a thin wall: on the far side nothing would push it back.
_WALL = 16.0
# A widened margin between UAVs is soft, so its last part gets a second row, this much steeper.
# Without it, a polish presses UAVs side by side into a lane, where nothing can part them again.
_CORE = 4.0
# UAVs that clash at the very same height are pushed this much up and down too. Otherwise a level
# mission would stay in its plane, and never find the room above. In 2D it has no effect.
_TILT = 0.2
_SIXTH = 1 / 6  # A division takes four times as long as a product.

Vector = tuple[float, float, float]


class ContactSettings(NamedTuple):
    """The numbers that all rows share. Times count in steps."""

    order: int
    separation: float
    clearance: float
    margin: float
    pair_margin: float
    """The margin between UAVs."""
    lookahead: float
    """Constraints that are this much farther away get a row too, since a step may reach them."""
    sight: float
    """A wall gets a row within this gap. A UAV makes all of the way to it, and not half."""
    taper: float
    """How long a margin takes to widen from a tight start or end."""
    recovery: float
    """Until then, a distance that the start breaks need only keep its starting value."""
    awake: float
    """A partner at this depth is woken."""
    padded: bool
    """Whether the points are only knots, from whose chords a path may stray by its bulge."""


@inlined
def _dip(slope: float, before: float, after: float) -> float:
    """Where in a step a cubic has its local minimum, given its chord's slope and its bends."""
    a, b, c = (after - before) / 2, before, slope - (2 * before + after) * _SIXTH
    root = b * b - 4 * a * c
    if root <= 0.0 or b + math.sqrt(root) <= 0.0:
        return 0.0
    return min(max(-2 * c / (b + math.sqrt(root)), 0.0), 1.0)


@inlined
def _at(values: Floats, b: int, p: int) -> Vector:
    path, point = np.uint64(b), np.uint64(p)  # Signed indices are each checked for being negative.
    return values[path, point, 0], values[path, point, 1], values[path, point, 2]


@inlined
def _along(values: Floats, b: int, p: int, n: Vector) -> float:
    return _dot(_at(values, b, p), n)


@inlined
def _bends(points: Floats, b: int, k: int, order: int, n: Vector) -> tuple[float, float]:
    """The second differences along n at the two ends of step k."""
    if order == 1:
        return 0.0, 0.0
    one, two = _along(points, b, k + 1, n), _along(points, b, k + 2, n)
    before = _along(points, b, k, n) - 2 * one + two
    return before, before if order == 2 else one - 2 * two + _along(points, b, k + 3, n)


@inlined
def _row(
    rules: ContactSettings,
    margin: float,
    k: int,
    steps: int,
    chord: Vector,
    bends: tuple[float, float],
    room: tuple[float, float],
) -> tuple[float, float, tuple[float, float, float, float]]:
    """The depth, the margin and the weights of step k, over a plane that touches the constraint.

    `chord` has the chord's least gap, the share of the step where that is, and its slope along the
    plane's normal. `room` is the gap at the start, and at the end if that is fixed.
    """
    (gap, s, slope), (before, after) = chord, bends
    inside = 0.0 < s < 1.0
    # A step that leaves or reaches a tight end is straight, so its other end decides.
    if k == 0 and room[0] < margin and gap > min(room[0], 0.0) - margin:
        gap, s, inside, before, after = gap + (1.0 - s) * slope, 1.0, True, 0.0, 0.0
    elif k == steps - 1 and room[1] < margin and gap > -margin:
        gap, s, inside, before, after = gap - s * slope, 0.0, True, 0.0, 0.0
    early = late = 0.0
    if before > 0.0 or after > 0.0:
        slope = 0.0 if inside else (max(slope, 0.0) if s == 0.0 else min(slope, 0.0))
        low = _dip(slope, before, after)
        one, two = low * (low - 1) * (2 - low) * _SIXTH, low * (low - 1) * (1 + low) * _SIXTH
        sag = (low - s) * slope + one * before + two * after
        if sag < 0.0:
            gap, s, early, late = gap + sag, s if inside else low, one, two

    wanted, floor = margin, min(room[0], 0.0) if k + 1 <= rules.recovery else 0.0
    for side in range(2):
        if room[side] < margin:
            taper = min(rules.taper, 0.8 * rules.recovery) if room[side] < -1e-6 else rules.taper
            share = min(max(steps - k - s if side else k + s, 0.5) / max(taper, 1.0), 1.0)
            wanted = min(wanted, room[side] + (margin - room[side]) * share**rules.order)
    margin = max(wanted - floor, 1e-5 * margin)

    r = 1.0 - s
    if rules.order == 1:
        weights = r, s, 0.0, 0.0
    elif rules.order == 2:
        weights = r / 2 + early + late, 0.5 - 2 * (early + late), s / 2 + early + late, 0.0
    else:
        middle = (4 * r + s) * _SIXTH - 2 * early + late, (r + 4 * s) * _SIXTH + early - 2 * late
        weights = r * _SIXTH + early, middle[0], middle[1], s * _SIXTH + late
    return 1.0 - (gap - floor) / margin, margin, weights


@inlined
def _store(
    rows: Floats,
    counts: Ints,
    item: int,
    k: int,
    weights: tuple[float, float, float, float],
    normal: Vector,
    numbers: Vector,
) -> None:
    """Add a row with these `numbers`: the normal's scale, the depth and the stiffness."""
    if counts[item] < rows.shape[1]:
        at = np.uint64(counts[item])
        counts[item] += 1
        rows[item, at, STEP] = k
        for a in range(4):
            rows[item, at, WEIGHTS + a] = weights[a]
        for i in range(3):
            rows[item, at, NORMAL + i] = normal[i] * numbers[0]
        rows[item, at, DEPTH], rows[item, at, STIFFNESS] = numbers[1], numbers[2]


@inlined
def _apart(places: Floats, b: int, c: int, k: int, downwash_scale: Floats) -> Vector:
    one, two = _at(places, b, k), _at(places, c, k)
    x, y, z = one[0] - two[0], one[1] - two[1], one[2] - two[2]
    return x * downwash_scale[0], y * downwash_scale[1], z * downwash_scale[2]


@inlined
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def _gap(places: Floats, b: int, c: int, k: int, downwash_scale: Floats) -> float:
    offset = _apart(places, b, c, k, downwash_scale)
    return math.sqrt(_dot(offset, offset))


@inlined
def _sidestep(move: Vector, b: int, c: int) -> Vector:
    """A direct hit has no side of its own, so both UAVs keep to the right."""
    level = math.sqrt(move[0] * move[0] + move[1] * move[1])
    if level > 0.0:
        return move[1] / level, -move[0] / level, 0.0
    return (0.6, 0.8, 0.0) if b < c else (-0.6, -0.8, 0.0)


@kernel
def add_pairs(
    uavs: Ints1D,
    rules: ContactSettings,
    paths: tuple[Floats3D, Floats3D, Floats2D, Floats3D],
    held: tuple[Flags1D, Flags1D],
    downwash_scale: Floats1D,
    window: int,
    near: tuple[Int32s1D, Ints2D],
    rows: Floats3D,
    counts: Ints1D,
    depths: Floats1D,
    woken: Flags2D,
) -> None:
    """Add the rows of separation from the UAVs that a `NeighbourGrid` found `near`.

    `held` says who may not move, and whose end may not. Both UAVs of a pair move at once, so each
    row asks for half of the way, beyond where their momentum, the last of `paths`, will take them.
    """
    points, knots, bulges, drift = paths
    fixed, exact = held
    others, firsts = near
    steps, separation = bulges.shape[1], rules.separation
    reach, widest = (
        separation + rules.pair_margin + rules.lookahead,
        max(downwash_scale[0], downwash_scale[2]),
    )
    for w in range(firsts.shape[1]):
        end = min((w + 1) * window, steps)
        for item, b in enumerate(uavs):
            for at in range(firsts[item, w], firsts[item + 1, w]):
                c = int(np.int64(others[at]))
                if fixed[b] and fixed[c]:
                    continue
                q, room = _apart(knots, b, c, w * window, downwash_scale), (math.nan, math.inf)
                for k in range(w * window, end):
                    p, q = q, _apart(knots, b, c, k + 1, downwash_scale)
                    move = q[0] - p[0], q[1] - p[1], q[2] - p[2]
                    s = min(max(-_dot(p, move) / (_dot(move, move) + 1e-300), 0.0), 1.0)
                    n = p[0] + s * move[0], p[1] + s * move[1], p[2] + s * move[2]
                    bulge = (bulges[b, k] + bulges[c, k]) * widest
                    if _dot(n, n) >= (reach + bulge) ** 2:
                        continue
                    if math.isnan(room[0]):
                        # Only the steps within a taper of an end feel its room.
                        early = w * window <= max(rules.taper, rules.recovery)
                        late = end + rules.taper >= steps and exact[b] and exact[c]
                        one = _gap(knots, b, c, 0, downwash_scale) if early else math.inf
                        two = _gap(knots, b, c, steps, downwash_scale) if late else math.inf
                        room = one - separation, two - separation
                    distance = math.sqrt(_dot(n, n))
                    if distance > 1e-5 * separation:
                        shrink = 1 / distance
                        n = n[0] * shrink, n[1] * shrink, n[2] * shrink
                    else:
                        n = _sidestep(move, b, c)
                    if abs(n[2]) < 1e-6 and distance < 0.9 * separation:
                        n = n[0], n[1], _TILT if b < c else -_TILT
                    chord = distance - separation - bulge * rules.padded, s, _dot(n, move)
                    n = n[0] * downwash_scale[0], n[1] * downwash_scale[1], n[2] * downwash_scale[2]
                    mine = _bends(points, b, k, rules.order, n)
                    theirs = _bends(points, c, k, rules.order, n)
                    bends = mine[0] - theirs[0], mine[1] - theirs[1]
                    depth, margin, weights = _row(
                        rules, rules.pair_margin, k, steps, chord, bends, room
                    )
                    depths[b] = max(depths[b], depth)
                    if depth > rules.awake:
                        woken[c, k // STEPS_TO_WAKE] = True
                    elif depth * margin < -rules.lookahead:
                        continue  # Only the bulges made it seem near.
                    elif depth < 0.0 and 3 * counts[item] > 2 * ROWS_FOR_EACH_STEP * end:
                        continue  # In a pile-up, the room is kept for rows that matter now.
                    share, carried = 1.0 if fixed[c] else 2.0, 0.0
                    for a in range(0 if fixed[c] else rules.order + 1):
                        both = _along(drift, b, k + a, n) + _along(drift, c, k + a, n)
                        carried += weights[a] * both
                    steepness = 1 / margin
                    numbers = share * steepness, depth + carried * steepness, 1 / share
                    _store(rows, counts, item, k, weights, n, numbers)
                    if depth > 0.5 and margin > (1.0 + 1e-9) * rules.margin:
                        core = min(_CORE, margin / rules.margin)
                        numbers = core * numbers[0], 1 + core * (numbers[1] - 1), numbers[2]
                        _store(rows, counts, item, k, weights, n, numbers)


@kernel
def add_walls(
    uavs: Ints1D,
    stretches: Ints2D,
    rules: ContactSettings,
    paths: tuple[Floats3D, Floats3D, Floats2D, Floats3D],
    exact: Flags1D,
    bounds: Floats2D,
    touches: tuple[Bytes2D, Floats4D],
    room: Floats2D,
    potential: tuple[float, float],
    rows: Floats3D,
    counts: Ints1D,
    depths: Floats1D,
) -> None:
    """Add the rows of the bounds, and of the obstacles that each step `touches`, in `stretches`.

    `room` is each UAV's gap to the obstacles at its two ends. The scenario's obstacle `potential`,
    a distance and a stiffness, gives rows that are costs and no constraints.
    """
    points, knots, bulges, _ = paths
    steps = bulges.shape[1]
    for item, b in enumerate(uavs):
        for k in range(stretches[b, 0], stretches[b, 1]):
            pad = bulges[b, k] * rules.padded
            move = (
                knots[b, k + 1, 0] - knots[b, k, 0],
                knots[b, k + 1, 1] - knots[b, k, 1],
                knots[b, k + 1, 2] - knots[b, k, 2],
            )
            for face in range(6 + touches[0][item, k]):
                if face < 6:
                    i, sign = face // 2, 1.0 - 2 * (face % 2)
                    wall, s = bounds[face % 2, i], 1.0 * (sign * move[i] < 0.0)
                    gap = sign * (knots[b, k, i] + s * move[i] - wall)
                    if gap >= rules.sight + bulges[b, k]:
                        continue
                    n = sign * (i == 0), sign * (i == 1), sign * (i == 2)
                    last = sign * (knots[b, steps, i] - wall) if exact[b] else math.inf
                    ends = sign * (knots[b, 0, i] - wall), last
                else:
                    touch = touches[1][item, k, face - 6]
                    gap, s, n = touch[0] - rules.clearance, touch[1], (touch[2], touch[3], touch[4])
                    ends = room[b, 0], room[b, 1] if exact[b] else math.inf
                bends = _bends(points, b, k, rules.order, n)
                chord = gap - pad, s, _dot(n, move)
                depth, margin, weights = _row(rules, rules.margin, k, steps, chord, bends, ends)
                depths[b] = max(depths[b], depth)
                if gap < rules.sight + bulges[b, k]:
                    _store(rows, counts, item, k, weights, n, (1 / margin, depth, _WALL))
                if face >= 6 and potential[1] > 0.0:
                    numbers = 1.0, potential[0] - gap - rules.clearance, potential[1]
                    _store(rows, counts, item, k, weights, n, numbers)
