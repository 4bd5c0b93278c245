"""One UAV's step, with the others held still. Over changes D to its control points c, minimise

    pull * cost(c + D) + 1/2 inertia(D - drift) + 1/2 sum of stiffness * max(depth(D), 0)^2

`cost` and `inertia` are sums of squared differences of the points. The depths are those of the
contacts' rows, of the vehicle's limits and of the goal's tolerance. The problem is convex, and its
Hessian is a band, so a Newton step costs a few hundred operations for each step of the path.
"""

import math
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Flags1D, Floats, Floats1D, Floats2D, Floats3D, Ints1D
from mfc_planner.compiled import inlined, kernel_for
from mfc_planner.sampling.descent.contacts import DEPTH, NORMAL, STEP, STIFFNESS, WEIGHTS

Size = tuple[int, ...]
"""A size as the length of a tuple, which makes it a constant to the compiler."""

_DIFFERENCES = np.array([[1.0, 0, 0, 0], [-1, 1, 0, 0], [1, -2, 1, 0], [-1, 3, -3, 1]])
# A line search that gets this far has met no new constraint worth another factorisation.
_FULL_STEP, _MOST_STEPS = 0.7, 3


class Terms(NamedTuple):
    """The weights that all UAVs share."""

    cost: tuple[float, float, float, float]
    """On the squared differences of orders 0 to 3."""
    inertia: tuple[float, float, float, float]
    pull: float
    terminal: float
    margin: float
    """Before the goal's tolerance, in metres."""
    spare: float
    """The margin before a limit, as a share of it."""
    trust: float
    """The longest move of any point."""
    awake: float
    """Without a pull, a UAV whose depth is under this stays as it is."""


@inlined
def _difference(values: Floats, p: int, q: int, i: int) -> float:
    if q == 0:
        return values[p, i]
    if q == 1:
        return values[p + 1, i] - values[p, i]
    if q == 2:
        return values[p + 2, i] - 2 * values[p + 1, i] + values[p, i]
    return values[p + 3, i] - 3 * (values[p + 2, i] - values[p + 1, i]) - values[p, i]


@inlined
def _norm(values: Floats, p: int, q: int, dim: int) -> float:
    square = 0.0
    for i in range(dim):
        square += _difference(values, p, q, i) ** 2
    return math.sqrt(square)


@inlined
def _add_ball(
    axes: Size, at: Floats, p: int, q: int, ball: tuple[float, float], g: Floats, h: Floats
) -> None:
    """Add the derivatives of the squared depth beyond a ball of some radius and margin."""
    dim, (radius, margin) = len(axes), ball
    norm = _norm(at, p, q, dim)
    if norm <= radius:
        return
    across = (1.0 - radius / norm) / margin**2
    along = (1.0 / margin**2 - across) / norm**2
    for a in range(q + 1):
        for i in range(dim):
            u, row = _difference(at, p, q, i), (p + a) * dim + i
            g[p + a, i] += _DIFFERENCES[q, a] * across * u
            for e in range(a + 1):
                for j in range(dim if e < a else i + 1):
                    entry = along * u * _difference(at, p, q, j) + across * (i == j)
                    h[row, row - (p + e) * dim - j] += (
                        _DIFFERENCES[q, a] * _DIFFERENCES[q, e] * entry
                    )


@inlined
def _add_row(axes: Size, span: Size, row: Floats, depth: float, g: Floats, h: Floats) -> None:
    dim, k = len(axes), int(row[STEP])
    for a in range(len(span)):
        for i in range(dim):
            slope, at = row[STIFFNESS] * row[WEIGHTS + a] * row[NORMAL + i], (k + a) * dim + i
            g[k + a, i] -= slope * depth
            for e in range(a + 1):
                for j in range(dim if e < a else i + 1):
                    h[at, (a - e) * dim + i - j] += slope * row[WEIGHTS + e] * row[NORMAL + j]


@inlined
def _gain(axes: Size, span: Size, row: Floats, change: Floats) -> float:
    """By how much a change lessens a row's depth."""
    total, k = 0.0, int(row[STEP])
    for a in range(len(span)):
        for i in range(len(axes)):
            total += row[WEIGHTS + a] * row[NORMAL + i] * change[k + a, i]
    return total


@inlined
def _solve(axes: Size, span: Size, h: Floats, g: Floats, exact: bool, out: Floats) -> None:
    """Solve h out = -g for the free points. `h` holds the band, from the diagonal leftwards."""
    dim, order = len(axes), len(span) - 1
    band, steps = dim * len(span), len(g) - order
    for p in range(len(g) - 1, steps, -1):  # The last points move as one: fold each into the next.
        for i in range(dim):
            row = p * dim + i
            g[p - 1, i] += g[p, i]
            for j in range(dim):
                between = h[row, dim + i - j]
                h[(p - 1) * dim + max(i, j), abs(i - j)] += between * (1 + (i == j))
            for j in range(i + 1):
                h[row - dim, j] += h[row, j]
            for j in range(dim + i + 1, band):
                h[row - dim, j - dim] += h[row, j]
    low, high = order * dim, (steps + (not exact)) * dim
    x, rhs = out.reshape(-1), g.reshape(-1)
    for row in range(len(x)):
        x[row] = -rhs[row] if low <= row < high else 0.0
    for row in range(low, high):  # L D L', column by column, with the forward substitution.
        inverse, below = 1.0 / h[row, 0], min(band, high - row)
        h[row, 0] = inverse
        if below == band:
            for a in range(1, band):
                factor = h[row + a, a] * inverse
                x[row + a] -= factor * x[row]
                for e in range(1, a + 1):
                    h[row + a, a - e] -= factor * h[row + e, e]
        else:
            for a in range(1, below):
                factor = h[row + a, a] * inverse
                x[row + a] -= factor * x[row]
                for e in range(1, a + 1):
                    h[row + a, a - e] -= factor * h[row + e, e]
    for row in range(high - 1, low - 1, -1):
        total = x[row]
        for a in range(1, min(band, high - row)):
            total -= h[row + a, a] * x[row + a]
        x[row] = total * h[row, 0]
    for row in range((steps + 1) * dim, len(x)):
        x[row] = x[row - dim]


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
                rows[count, :] = 0.0
                rows[count, STEP], rows[count, STIFFNESS] = p, 1.0
                rows[count, WEIGHTS], rows[count, WEIGHTS + 1] = sign, -sign
                rows[count, NORMAL + 2] = 1 / (spare * limit)
                rows[count, DEPTH] = 1 + (rate - limit) / (spare * limit)
                count += 1
    return count


@kernel_for(*({"axes": dim, "span": order + 1} for dim in (3, 2) for order in (3, 2, 1)))
def take_steps(
    axes: Size,
    span: Size,
    uavs: Ints1D,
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
) -> None:
    """Fill in the `changes` of `uavs`, and their `lengths` before they were cut to the trust.

    `span` has the r + 1 points of a step. `own` has each UAV's share of the inertia, limits in
    differences of points, goal, tolerance, and whether its end is fixed. `forces` are further terms
    of the cost: a gradient at each point, and each UAV's bound on their curvature. `depths` grows
    to cover the limits and the tolerance.
    """
    dim, order, size = len(axes), len(span) - 1, points.shape[1]
    masses, limits, goals, tolerances, exact = own
    steps, h = size - order, np.empty((size * dim, dim * len(span)))
    at, lag, change = np.empty((size, dim)), np.empty((size, dim)), np.empty((size, dim))
    g, step, smooth = np.empty((size, dim)), np.empty((size, dim)), np.empty((size, dim))
    base, lines = np.empty((size, 4)), np.empty((all_rows.shape[1], 3))
    arcs = np.empty((3 * size + 1, 5))
    for item, b in enumerate(uavs):
        rows, pull, mass, count = all_rows[item], terms.pull, masses[b], counts[item]
        for p in range(size):
            for i in range(dim):  # From the goal, so that the tolerance is a ball like the limits.
                at[p, i], change[p, i] = points[b, p, i] - goals[b, i], 0.0
                lag[p, i] = -drift[b, p, i]
        if dim == 3:
            count = _add_rates(at, limits[b], order, terms.spare, rows, count)
        deepest = depths[b]
        for r in range(counts[item], count):
            deepest = max(deepest, rows[r, DEPTH])
        # For each order of difference: the points that have a ball, its radius and its margin.
        room = min(terms.margin, tolerances[b] / 2)
        balls = (
            (steps, steps + (not exact[b]), tolerances[b] - room, room),
            (order - 1, steps, limits[b, 0] * (1 - terms.spare), limits[b, 0] * terms.spare),
            (
                max(order - 2, 0),
                steps,
                limits[b, 1] * (1 - terms.spare),
                limits[b, 1] * terms.spare,
            ),
            (0, steps, limits[b, 2] * (1 - terms.spare), limits[b, 2] * terms.spare),
        )
        for q in range(order + 1):
            begin, end, radius, margin = balls[q]
            for p in range(begin, end if radius < math.inf else begin):
                deepest = max(deepest, (_norm(at, p, q, dim) - radius) / margin)
        depths[b], lengths[b] = deepest, 0.0
        if (pull == 0.0 and deepest <= terms.awake) or terms.trust == 0.0:
            continue

        base[:] = 0.0
        for q in range(order + 1):
            weight = pull * terms.cost[q] + mass * terms.inertia[q]
            weight += pull * forces[1][b] if q == 0 and len(forces[0]) else 0.0
            for a in range(q + 1 if weight > 0.0 else 0):
                for e in range(a + 1):
                    for p in range(size - q):
                        base[p + a, a - e] += weight * _DIFFERENCES[q, a] * _DIFFERENCES[q, e]
        base[steps, 0] += pull * terms.terminal
        for r in range(count):
            lines[r, 0], lines[r, 2] = rows[r, DEPTH], rows[r, STIFFNESS]

        for _ in range(_MOST_STEPS):
            smooth[:] = 0.0
            for q in range(order + 1):
                cost, inertia = pull * terms.cost[q], mass * terms.inertia[q]
                for p in range(size - q if cost + inertia > 0.0 else 0):
                    for i in range(dim):
                        force = cost * _difference(at, p, q, i) + inertia * _difference(
                            lag, p, q, i
                        )
                        for a in range(q + 1):
                            smooth[p + a, i] += _DIFFERENCES[q, a] * force
            h[:] = 0.0
            for p in range(size):
                for i in range(dim):
                    if p == steps:
                        smooth[p, i] += pull * terms.terminal * at[p, i]
                    if len(forces[0]):
                        smooth[p, i] += pull * (forces[0][b, p, i] + forces[1][b] * change[p, i])
                    g[p, i] = smooth[p, i]
                    for a in range(order + 1):
                        h[p * dim + i, a * dim] = base[p, a]
            for r in range(count):
                if lines[r, 0] > 0.0:
                    _add_row(axes, span, rows[r], lines[r, 0], g, h)
            for q in range(order + 1):
                begin, end, radius, margin = balls[q]
                for p in range(begin, end if radius < math.inf else begin):
                    _add_ball(axes, at, p, q, (radius, margin), g, h)
            _solve(axes, span, h, g, exact[b], step)

            # Along the step, the smooth terms are a parabola, rows are lines and balls are arcs.
            slope = curvature = longest = 0.0
            for p in range(size):
                for i in range(dim):
                    slope += smooth[p, i] * step[p, i]
                    longest = max(longest, abs(change[p, i] + step[p, i]))
                    for a in range(min(order, p) + 1):
                        curvature += (1 + (a > 0)) * base[p, a] * step[p, i] * step[p - a, i]
            for r in range(count):
                lines[r, 1] = _gain(axes, span, rows[r], step)
            found = 0
            for q in range(order + 1):
                begin, end, radius, margin = balls[q]
                for p in range(begin, end if radius < math.inf else begin):
                    uu = uv = vv = 0.0
                    for i in range(dim):
                        u, v = _difference(at, p, q, i), _difference(step, p, q, i)
                        uu, uv, vv = uu + u * u, uv + u * v, vv + v * v
                    arcs[found, 0], arcs[found, 1], arcs[found, 2] = uu, uv, vv
                    arcs[found, 3], arcs[found, 4] = radius, margin
                    found += max(uu, uu + 2 * uv + vv) > radius * radius
            share = _line_search(slope, curvature, lines[:count], arcs[:found])
            if not math.isfinite(longest + share):
                break
            for p in range(size):
                for i in range(dim):
                    at[p, i] += share * step[p, i]
                    lag[p, i] += share * step[p, i]
                    change[p, i] += share * step[p, i]
            for r in range(count):
                lines[r, 0] -= share * lines[r, 1]
            if share > _FULL_STEP:
                break

        longest = 0.0
        for p in range(size):
            longest = max(longest, _norm(change, p, 0 * p, dim))
        lengths[b], scale = longest, min(terms.trust / (longest + 1e-300), 1.0)
        for p in range(size):
            for i in range(dim):
                changes[b, p, i] = scale * change[p, i]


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
