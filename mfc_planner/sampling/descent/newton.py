"""One UAV's step, with the others held still. Over changes D to its control points c, minimise

    pull * cost(c + D) + 1/2 inertia(D - drift) + 1/2 sum of stiffness * max(depth(D), 0)^2

`cost` and `inertia` are sums of squared differences of the points. The depths are those of the
contacts' rows, of the vehicle's limits and of the goal's tolerance. The problem is convex, and its
Hessian is a band, so a Newton step costs a few hundred operations for each step of the path.
"""

import math
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Flags1D, Floats, Floats1D, Floats2D, Floats3D, Ints1D, Ints2D
from mfc_planner.compiled import inlined, kernel
from mfc_planner.compiled.vectors import add_multiple
from mfc_planner.sampling.descent.contacts import DEPTH, NORMAL, STEP, STIFFNESS, WEIGHTS

_DIFFERENCES = np.array([[1.0, 0, 0, 0], [-1, 1, 0, 0], [1, -2, 1, 0], [-1, 3, -3, 1]])
# A line search that gets this far has met no new constraint worth another factorisation.
_FULL_STEP, _MOST_STEPS = 0.7, 3
# Unknowns are numbered by point, and then by axis. Row j of the Hessian's band begins with entry
# (j, j), and has at most 12. Zeros follow, so that vectors may read on past its end.
_ROW = 16
# A ball bounds one difference of the points. Its row has that vector, and then these.
_RADIUS, _MARGIN, _POINT, _ORDER = range(3, 7)
# In margins. A point that moves by less uses up next to none of its cushion.
_NEGLIGIBLE = 0.03

Vector = tuple[float, float, float]


class Terms(NamedTuple):
    """The weights that all UAVs share."""

    dim: int
    order: int
    cost: Floats2D
    """The Hessian along one axis, as `band_of` gives it."""
    inertia: Floats2D
    pull: float
    margin: float
    """Before the goal's tolerance, in metres."""
    spare: float
    """The margin before a limit, as a share of it."""
    trust: float
    """The longest move of any point."""
    awake: float
    """Without a pull, a UAV whose depth is under this stays as it is."""


def band_of(size: int, weights: tuple[float, ...]) -> Floats:
    """The Hessian of half the squared differences of `size` numbers, with a weight for each order.

    Entry (p, a) of the (size, 4) result is the Hessian's (p, p + a).
    """
    band = np.zeros((size, 4))
    for q, weight in enumerate(weights):
        for a in range(q + 1 if weight else 0):
            band[a : size - q + a, : 4 - a] += weight * _DIFFERENCES[q, a] * _DIFFERENCES[q, a:]
    return band


@inlined
def _point(values: Floats, p: int) -> Vector:
    row = np.uint64(p)  # A signed index is checked for being negative.
    return values[row, 0], values[row, 1], values[row, 2]


@inlined
def _plus(u: Vector, factor: float, v: Vector) -> Vector:
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2]


@inlined
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def _add(values: Floats, p: int, factor: float, v: Vector) -> None:
    row = np.uint64(p)
    values[row, 0], values[row, 1], values[row, 2] = _plus(_point(values, p), factor, v)


@inlined
def _difference(values: Floats, p: int, q: int) -> Vector:
    total = 0.0, 0.0, 0.0
    for a in range(q + 1):
        total = _plus(total, _DIFFERENCES[q, a], _point(values, p + a))
    return total


@inlined
def _add_product(band: Floats, factor: float, values: Floats, out: Floats) -> None:
    """Add `factor` times the product of a band with (size, 3) values."""
    last = len(band) - 1
    for p in range(len(band) if factor else 0):
        total = _plus((0.0, 0.0, 0.0), band[p, 0], _point(values, p))
        for a in range(1, 4):
            total = _plus(total, band[p, a], _point(values, min(p + a, last)))
            if p >= a:
                total = _plus(total, band[p - a, a], _point(values, p - a))
        _add(out, p, factor, total)


@inlined
def _add_square(h: Floats, row: int, factor: float, v: Floats, at: int, count: int) -> None:
    """From `row` on, add `factor` times the outer product of `count` numbers from v[at] on."""
    for j in range(count):
        scale = factor * v[np.uint64(at + j)]
        add_multiple(h, (row + j) * _ROW, scale, v, at + j)
        if count - j > 4:
            add_multiple(h, (row + j) * _ROW + 4, scale, v, at + j + 4)
        if count - j > 8:
            add_multiple(h, (row + j) * _ROW + 8, scale, v, at + j + 8)


@inlined
def _add_plane(
    dim: int, p: int, weights: Floats, normal: Vector, force: float, stiffness: float,
    g: Floats, h: Floats, scratch: Floats,
) -> None:  # fmt: skip
    """Add the slope and the curvature of a cost on: normal . sum of weights[a] point[p + a]."""
    for a in range(len(weights)):
        _add(g, p + a, force * weights[a], normal)
        scratch[a * dim], scratch[a * dim + 1] = weights[a] * normal[0], weights[a] * normal[1]
        scratch[a * dim + 2] = weights[a] * normal[2]
    count = len(weights) * dim
    scratch[count] = scratch[count + 1] = scratch[count + 2] = 0.0
    _add_square(h, p * dim, stiffness, scratch, 0, count)


@inlined
def _solve(dim: int, order: int, h: Floats, g: Floats, exact: bool, x: Floats, out: Floats) -> None:
    """Solve h out = -g for the free points, by an LDL' factorisation in place."""
    band, steps = dim * (order + 1), len(g) - order
    for p in range(len(g) - 1, steps, -1):  # The last points move as one: fold each into the next.
        _add(g, p - 1, 1.0, _point(g, p))
        for row in range(max((p - order) * dim, 0), (p + 1) * dim):
            for column in range(max(p * dim, row), (p + 1) * dim):
                one, two = row - dim * (row >= p * dim), column - dim
                entry = h[row * _ROW + column - row] * (1 + (one == two and row < column))
                h[min(one, two) * _ROW + abs(one - two)] += entry
                h[row * _ROW + column - row] = 0.0
    low, high = order * dim, (steps + (not exact)) * dim
    for p in range(len(g)):
        for i in range(dim):
            x[p * dim + i] = -g[p, i]
    for row in range(low, high):
        at = row * _ROW
        inverse = h[at] = 1.0 / h[at]
        _add_square(h, row + 1, -inverse, h, at + 1, min(band - row % dim, high - row) - 1)
        force = x[row] * inverse
        for a in range(1, band):
            x[np.uint64(row + a)] -= force * h[np.uint64(at + a)]
    for row in range(high, len(x)):
        x[row] = 0.0
    for row in range(high - 1, low - 1, -1):
        total = x[row]
        for a in range(band - 1, 0, -1):
            total -= h[np.uint64(row * _ROW + a)] * x[np.uint64(row + a)]
        x[row] = total * h[row * _ROW]
    for p in range(len(g)):
        for i in range(dim):
            out[p, i] = x[min(p, steps) * dim + i] if p >= order else 0.0


@inlined
def _add_rates(
    at: Floats, limits: Floats, order: int, spare: float, rows: Floats, count: int
) -> int:
    """Add a row for each step that nears the climb or descent rate. Return the new count."""
    for side in range(2):
        limit, sign = limits[3 + side], 1.0 - 2 * side
        for p in range(order - 1, len(at) - order if limit < math.inf else 0):
            rate = sign * (at[p + 1, 2] - at[p, 2])
            if rate > limit / 2 and count < len(rows):
                for column in range(rows.shape[1]):
                    rows[count, column] = 0.0
                rows[count, STEP], rows[count, STIFFNESS] = p, 1.0
                rows[count, WEIGHTS], rows[count, WEIGHTS + 1] = sign, -sign
                rows[count, NORMAL + 2] = 1 / (spare * limit)
                rows[count, DEPTH] = 1 + (rate - limit) / (spare * limit)
                count += 1
    return count


@inlined
def _list_balls(
    at: Floats, terms: Terms, limits: Floats, tolerance: float, balls: Floats
) -> tuple[int, float]:
    """List the differences that the tolerance or a limit bounds. Return how many, and the depth."""
    count, deepest, steps = 0, -math.inf, len(at) - terms.order
    for q in range(terms.order + 1):
        limit = limits[q - 1] if q else tolerance
        margin = limit * terms.spare if q else min(terms.margin, limit / 2)
        begin, end = (terms.order - q, steps) if q else (steps, steps + 1)
        longest = 0.0
        for p in range(begin, end if limit < math.inf else begin):
            u = _difference(at, p, q)
            balls[count, 0], balls[count, 1], balls[count, 2] = u
            balls[count, _RADIUS], balls[count, _MARGIN] = limit - margin, margin
            balls[count, _POINT], balls[count, _ORDER] = p, q
            count, longest = count + 1, max(longest, _dot(u, u))
        if longest > 0.0:
            deepest = max(deepest, 1 + (math.sqrt(longest) - limit) / margin)
    return count, deepest


@inlined
def _add_balls(dim: int, balls: Floats, g: Floats, h: Floats, scratch: Floats) -> None:
    """Add the derivatives of half the squared depths beyond the balls."""
    for r in range(len(balls)):
        u, radius, margin = _point(balls, r), balls[r, _RADIUS], balls[r, _MARGIN]
        if _dot(u, u) > radius * radius:
            p, q = int(balls[r, _POINT]), int(balls[r, _ORDER])
            across = (1.0 - radius / math.sqrt(_dot(u, u))) / margin**2
            along = (1.0 / margin**2 - across) / _dot(u, u)
            _add_plane(dim, p, _DIFFERENCES[q, : q + 1], u, across, along, g, h, scratch)
            for j in range((q + 1) * dim):
                for e in range(j // dim, q + 1):
                    entry = across * _DIFFERENCES[q, j // dim] * _DIFFERENCES[q, e]
                    h[(p * dim + j) * _ROW + (e - j // dim) * dim] += entry


@inlined
def _ball_change(balls: Floats, r: int, step: Floats) -> Vector:
    return _difference(step, int(balls[r, _POINT]), int(balls[r, _ORDER]))


@inlined
def _extent(terms: Terms, change: Floats, rows: Floats, balls: Floats) -> tuple[float, int, int]:
    """The longest move of a point, and the first and last step that moves or is too deep."""
    longest, low, high = 0.0, len(change), 0
    for p in range(len(change)):
        square = _dot(_point(change, p), _point(change, p))
        longest = max(longest, square)
        if square > (_NEGLIGIBLE * terms.margin) ** 2:
            low, high = min(low, p), p
    for r in range(len(rows)):
        if rows[r, DEPTH] > terms.awake:
            low, high = min(low, int(rows[r, STEP])), max(high, int(rows[r, STEP]))
    for r in range(len(balls)):
        u, edge = _point(balls, r), balls[r, _RADIUS] + terms.awake * balls[r, _MARGIN]
        if _dot(u, u) > edge * edge:
            low, high = min(low, int(balls[r, _POINT])), max(high, int(balls[r, _POINT]))
    return math.sqrt(longest), min(low, high), max(low, high)


@kernel
def take_steps(
    uavs: Ints1D,
    stretches: Ints2D,
    terms: Terms,
    points: Floats3D,
    drift: Floats3D,
    own: tuple[Floats1D, Floats2D, Floats2D, Floats1D, Flags1D],
    forces: tuple[Floats3D, Floats1D],
    all_rows: Floats3D,
    counts: Ints1D,
    depths: Floats1D,
    changes: Floats3D,
    lengths: Floats1D,
    unsettled: Ints2D,
) -> None:
    """Fill in the `changes` of `uavs`, and their `lengths` before they were cut to the trust.

    `own` has each UAV's share of the inertia, limits in differences of points, goal, tolerance,
    and whether its end is fixed. `forces` are further terms of the cost: a gradient at each point,
    and each UAV's bound on their curvature. `depths` grows to cover the limits and the tolerance.

    A UAV changes only within its stretch of steps, whose ends stay. `unsettled` receives the part
    of that in which it is too deep, or moves enough to matter.
    """
    dim, order, most, pull = terms.dim, terms.order, points.shape[1], terms.pull
    masses, limits, goals, tolerances, exact = own
    all_h, x = np.empty((most + 1) * dim * _ROW), np.empty(most * dim + _ROW)
    vectors, all_base = np.empty((5, most, 3)), np.empty((most, 4))
    lines, arcs = np.empty((all_rows.shape[1], 3)), np.empty((3 * most + 1, 5))
    balls, scratch = np.empty((3 * most + 1, 7)), np.empty(_ROW)
    for item in range(len(uavs)):
        b, rows, count = uavs[item], all_rows[item], counts[item]
        first, steps = stretches[b, 0], stretches[b, 1] - stretches[b, 0]
        size, end = steps + order, first + steps + order
        at, g, smooth = vectors[0, :size], vectors[1, :size], vectors[2, :size]
        step, bent, base = vectors[3, :size], vectors[4, :size], all_base[:size]
        h, change = all_h[: (size + 1) * dim * _ROW], changes[b, first:end]
        held, goal = exact[b] or end < most, _point(goals, b)
        cost, inertia = terms.cost[first:end], terms.inertia[first:end]
        for r in range(count):
            rows[r, STEP] -= first
        for p in range(size):  # From the goal, so that the tolerance is a ball like the limits.
            at[p, 0], at[p, 1], at[p, 2] = _plus(_point(points[b], first + p), -1.0, goal)
        if dim == 3:
            count = _add_rates(at, limits[b], order, terms.spare, rows, count)
        deepest = depths[b]
        for r in range(counts[item], count):
            deepest = max(deepest, rows[r, DEPTH])
        reach = math.inf if held else tolerances[b]
        bounded, inmost = _list_balls(at, terms, limits[b], reach, balls)
        deepest = max(deepest, inmost)
        depths[b], lengths[b] = deepest, 0.0
        if (pull == 0.0 and deepest <= terms.awake) or terms.trust == 0.0:
            continue

        for p in range(most):
            changes[b, p, 0] = changes[b, p, 1] = changes[b, p, 2] = 0.0
        for p in range(size):
            for a in range(4):
                base[p, a] = pull * cost[p, a] + masses[b] * inertia[p, a]
            base[p, 0] += pull * forces[1][b] if len(forces[0]) else 0.0
            for i in range(3):
                step[p, i] = 0.0
                smooth[p, i] = pull * forces[0][b, first + p, i] if len(forces[0]) else 0.0
        _add_product(cost, pull, at, smooth)
        _add_product(inertia, -masses[b], drift[b, first:end], smooth)
        for r in range(count):
            lines[r, 0], lines[r, 2] = rows[r, DEPTH], rows[r, STIFFNESS]

        for _ in range(_MOST_STEPS):
            for j in range(len(h)):
                h[j] = 0.0
            for p in range(size):
                g[p, 0], g[p, 1], g[p, 2] = _point(smooth, p)
                bent[p, 0] = bent[p, 1] = bent[p, 2] = 0.0
                for i in range(dim):
                    for a in range(4):
                        h[(p * dim + i) * _ROW + a * dim] = base[p, a]
            for r in range(count):
                if lines[r, 0] > 0.0:
                    normal = rows[r, NORMAL], rows[r, NORMAL + 1], rows[r, NORMAL + 2]
                    weights, force = rows[r, WEIGHTS : WEIGHTS + order + 1], -lines[r, 0]
                    p, stiffness = int(rows[r, STEP]), lines[r, 2]
                    _add_plane(dim, p, weights, normal, stiffness * force, stiffness, g, h, scratch)
            _add_balls(dim, balls[:bounded], g, h, scratch)
            _solve(dim, order, h, g, held, x, step)

            # Along the step, the smooth terms are a parabola, rows are lines and balls are arcs.
            _add_product(base, 1.0, step, bent)
            slope = curvature = 0.0
            for p in range(size):
                slope += _dot(_point(smooth, p), _point(step, p))
                curvature += _dot(_point(bent, p), _point(step, p))
            for r in range(count):
                normal, gain = (rows[r, NORMAL], rows[r, NORMAL + 1], rows[r, NORMAL + 2]), 0.0
                for a in range(order + 1):
                    moved = _point(step, int(rows[r, STEP]) + a)
                    gain += rows[r, WEIGHTS + a] * _dot(normal, moved)
                lines[r, 1] = gain
            found = 0
            for r in range(bounded):
                u, v = _point(balls, r), _ball_change(balls, r, step)
                uu, uv, vv = _dot(u, u), _dot(u, v), _dot(v, v)
                arcs[found, 0], arcs[found, 1], arcs[found, 2] = uu, uv, vv
                arcs[found, 3], arcs[found, 4] = balls[r, _RADIUS], balls[r, _MARGIN]
                found += max(uu, uu + 2 * uv + vv) > balls[r, _RADIUS] ** 2
            share = _line_search(slope, curvature, lines[:count], arcs[:found])
            if not math.isfinite(curvature + share):
                break
            for p in range(size):
                _add(change, p, share, _point(step, p))
                _add(smooth, p, share, _point(bent, p))
            if share > _FULL_STEP:
                break
            for r in range(count):
                lines[r, 0] -= share * lines[r, 1]
            for r in range(bounded):
                _add(balls, r, share, _ball_change(balls, r, step))

        lengths[b], low, high = _extent(terms, change, rows[:count], balls[:bounded])
        unsettled[b, 0], unsettled[b, 1] = first + low, first + high
        for p in range(size if lengths[b] > terms.trust else 0):
            _add(change, p, terms.trust / lengths[b] - 1.0, _point(change, p))


@inlined
def _line_search(slope: float, curvature: float, lines: Floats, arcs: Floats) -> float:
    """The share of the step, at most 1, at which the cost is least. Its derivative is monotone."""
    low, high, share = 0.0, 1.0, 1.0
    for _ in range(8):
        first, second = slope + share * curvature, curvature
        for r in range(len(lines)):
            depth = lines[r, 0] - share * lines[r, 1]
            if depth > 0.0:
                first -= lines[r, 2] * depth * lines[r, 1]
                second += lines[r, 2] * lines[r, 1] ** 2
        for r in range(len(arcs)):
            norm = math.sqrt(max(arcs[r, 0] + share * (2 * arcs[r, 1] + share * arcs[r, 2]), 0.0))
            if norm > arcs[r, 3]:
                rate = (arcs[r, 1] + share * arcs[r, 2]) / norm / arcs[r, 4]
                first += (norm - arcs[r, 3]) / arcs[r, 4] * rate
                second += rate * rate
        low, high = (low, share) if first > 0.0 else (share, high)
        guess = share - first / (second + 1e-300)
        if low == 1.0 or abs(guess - share) < 0.02 * share:
            return min(guess, 1.0)
        share = guess if low < guess < high else (low + high) / 2
    return share
