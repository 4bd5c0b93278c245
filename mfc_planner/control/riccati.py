"""Batched linear-quadratic control: the Riccati sweep and the linear roll-out.

Jacobians come as one array F = [A B] of shape (B, S, n, n+m), or (1, 1, n, n+m) for a linear model.
"""

import numpy as np

from mfc_planner.arrays import Flags, Floats, Floats1D, Floats2D, Floats3D, Floats4D, Ints, Ints1D
from mfc_planner.compiled import in_parallel, inlined, kernel
from mfc_planner.compiled.vectors import LANES, add_gathered, add_product, clear
from mfc_planner.vehicles.expansion import Expansion

_ATTEMPTS = 12
# Rows of factors for each lane: 1, the damping, and the weight on the controls' curvature.
_ONE, _DAMPING, _CAUTION = range(3)


def newton_step(
    jacobians: Floats,
    cost: Expansion,
    dim: int,
    rows: Ints,
    dx: Floats,
    du: Floats,
    *,
    damping: float = 0.0,
    gains: Floats | None = None,
) -> Floats:
    """Minimise the quadratic model of the trajectories `rows`, into those rows of `dx` and `du`.

    `damping` scales `cost.shift`, and rises by itself where the model is not convex. `gains`,
    (B, S, m, n+m+1), receives the triangular feedback law. Returns the decrease that the model
    predicts for each of `rows`.
    """
    decrease, (n, both) = np.zeros(len(rows)), jacobians.shape[2:]
    groups, each = -(-len(rows) // LANES), 4 * LANES * n * both * du.shape[1]
    in_parallel(
        _sweep, groups, each, rows, jacobians,
        cost.gx, cost.gu, cost.hx, cost.hu, cost.shift, dim, float(damping), dx, du, decrease,
        np.empty((0, 0, 0, 0)) if gains is None else gains,
    )  # fmt: skip
    return decrease


def propagate(jacobians: Floats, first: Floats, controls: Floats) -> Floats:
    """Run x' = A x + B u from the (B, n) states `first`."""
    states = np.empty((len(first), controls.shape[1] + 1, first.shape[1]))
    states[:, 0] = first
    work = 8 * states[0].size
    in_parallel(_forward, len(first), work, jacobians, controls, states)
    return states


@inlined
def _step_back(q: Floats, f: Floats, used: Flags, product: Floats) -> None:
    """Replace the cost to go P, in the first rows of `q`, by F' P F. Only `used` entries count."""
    known, wide = used.shape
    for at in range(len(product)):
        clear(product, at)
    for c in range(known):
        for j in range(wide):
            for r in range(known if used[c, j] else 0):
                add_product(product, r * wide + j, q, max(r, c) * wide + min(r, c), f, c * wide + j)
    for i in range(wide):
        for j in range(i + 1):
            clear(q, i * wide + j)
        for r in range(known):
            for j in range(i + 1 if used[r, i] else 0):
                add_product(q, i * wide + j, f, r * wide + i, product, r * wide + j)


@inlined
def _eliminate(q: Floats, wide: int, p: int, law: Floats, at: int) -> None:
    """Minimise over unknown p. From `at` on, `law` gets its factors on the unknowns before it."""
    for lane in range(LANES):
        law[at + p, lane] = -1.0 / q[p * wide + p, lane]
    for i in range(p):
        clear(law, at + i)
        add_product(law, at + i, q, p * wide + i, law, at + p)
        for j in range(i + 1):
            add_product(q, i * wide + j, q, p * wide + i, law, at + j)


@kernel
def _sweep(
    first: int, last: int, rows: Ints1D, jacobians: Floats4D, gx: Floats3D, gu: Floats3D,
    hx: Floats4D, hu: Floats4D, shift: Floats2D, dim: int, damping: float, dx: Floats3D,
    du: Floats3D, decrease: Floats1D, gains: Floats4D,
) -> None:  # fmt: skip
    """Each of these groups of `rows` is swept at once, with a trajectory in each lane of a vector.

    The unknowns are (1, x, u), so a cost is one symmetric matrix. `q` holds its lower triangle.
    """
    n, m, steps = gx.shape[2], gu.shape[2], gu.shape[1]
    wide, varying = 1 + n + m, jacobians.shape[1] > 1 or len(jacobians) > 1
    q, law = np.empty((wide * wide, LANES)), np.empty((steps * m * wide, LANES))
    f, product = np.empty(((n + 1) * wide, LANES)), np.empty(((n + 1) * wide, LANES))
    z, extra, used = (
        np.empty((wide, LANES)),
        np.empty((3, LANES)),
        np.empty((n + 1, wide), np.bool_),
    )
    lanes, convex = np.empty(LANES, np.int64), np.empty(LANES, np.bool_)
    for r in range(n + 1):
        for j in range(wide):
            entry = jacobians[0, 0, r - 1, j - 1] if r and j else 1.0 * (r == j)
            used[r, j] = entry != 0.0 or (varying and r * j > 0)
            for lane in range(LANES):
                f[r * wide + j, lane] = entry
    for group in range(first, last):
        count = min(LANES, len(rows) - group * LANES)
        for lane in range(LANES):
            lanes[lane] = rows[group * LANES + min(lane, count - 1)]
            extra[_ONE, lane], extra[_DAMPING, lane], extra[_CAUTION, lane] = 1.0, damping, 1.0
        for attempt in range(_ATTEMPTS):
            for at in range(len(q)):
                clear(q, at)
            for lane in range(LANES):
                convex[lane] = True
            for k in range(steps, -1, -1):
                if k < steps:
                    for lane in range(LANES if varying else 0):
                        for r in range(n):
                            for j in range(n + m):
                                f[(r + 1) * wide + j + 1, lane] = jacobians[lanes[lane], k, r, j]
                    _step_back(q, f, used, product)
                    for i in range(m):
                        at, entry = (1 + n + i) * wide, k * m + i
                        add_gathered(q, at, extra, _ONE, gu, lanes, entry)
                        for j in range(i + 1):
                            add_gathered(
                                q, at + 1 + n + j, extra, _CAUTION, hu, lanes, entry * m + j
                            )
                    for c in range(m - 1, -1, -1):
                        p = 1 + n + c
                        for lane in range(LANES):
                            convex[lane] &= q[p * wide + p, lane] > 0.01 * hu[lanes[lane], k, c, c]
                        _eliminate(q, wide, p, law, (k * m + c) * wide)
                for i in range(n):
                    at, entry = (1 + i) * wide, k * n + i
                    add_gathered(q, at, extra, _ONE, gx, lanes, entry)
                    if i < dim:
                        add_gathered(q, at + 1 + i, extra, _DAMPING, shift, lanes, k)
                    for j in range(i + 1):
                        add_gathered(q, at + 1 + j, extra, _ONE, hx, lanes, entry * n + j)
            failed = False
            for lane in range(LANES):
                if not convex[lane]:
                    failed, extra[_DAMPING, lane] = True, max(3.0 * extra[_DAMPING, lane], 0.35)
                    extra[_CAUTION, lane] *= 10.0 if attempt else 1.0
            if not failed:
                break

        for i in range(wide):
            clear(z, i)
        for lane in range(count):
            z[0, lane] = 1.0
            decrease[group * LANES + lane] = -q[0, lane] / 2 if convex[lane] else 0.0
        for k in range(steps + 1):
            for c in range(m if k < steps else 0):
                clear(z, 1 + n + c)
                for j in range(1 + n + c):
                    add_product(z, 1 + n + c, law, (k * m + c) * wide + j, z, j)
            for lane in range(count):
                b = lanes[lane]
                for r in range(n):
                    dx[b, k, r] = z[1 + r, lane] if convex[lane] else 0.0
                    for j in range(n + m if varying and k < steps else 0):
                        f[(r + 1) * wide + j + 1, lane] = jacobians[b, k, r, j]
                for c in range(m if k < steps else 0):
                    du[b, k, c] = z[1 + n + c, lane] if convex[lane] else 0.0
                    for j in range(wide if len(gains) else 0):  # The 1 comes last there.
                        known = convex[lane] and j <= n + c
                        gain = -law[(k * m + c) * wide + j, lane] if known else 0.0
                        gains[b, k, c, j - 1] = gain
            for r in range(1, n + 1):
                clear(product, r)
                for j in range(wide):
                    if used[r, j]:
                        add_product(product, r, f, r * wide + j, z, j)
            for r in range(1, n + 1):
                clear(z, r)
                add_product(z, r, product, r, extra, _ONE)


@kernel
def _forward(first: int, last: int, jacobians: Floats4D, u: Floats3D, x: Floats3D) -> None:
    n, m = x.shape[2], u.shape[2]
    for b in range(first, last):
        own = min(b, len(jacobians) - 1)
        for k in range(u.shape[1]):
            at = min(k, jacobians.shape[1] - 1)
            for r in range(n):
                total = 0.0
                for j in range(n):
                    total += jacobians[own, at, r, j] * x[b, k, j]
                for j in range(m):
                    total += jacobians[own, at, r, n + j] * u[b, k, j]
                x[b, k + 1, r] = total
