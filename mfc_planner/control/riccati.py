"""Batched linear-quadratic control: the Riccati sweep and the linear roll-out.

Jacobians come as one array F = [A B] of shape (B, S, n, n+m), or (1, 1, n, n+m) for a linear model.
Kernels take the sizes n and m as the lengths of tuples, which makes them compile-time constants.
"""

import numpy as np

from mfc_planner.arrays import Floats, Floats1D, Floats2D, Floats3D, Floats4D, Ints, Ints1D
from mfc_planner.compiled import in_parallel, kernel_for
from mfc_planner.vehicles.expansion import Expansion

Size = tuple[int, ...]
_ATTEMPTS = 12
# The built-in models' sizes. A multirotor is rolled out, but swept as a double integrator.
_SWEPT = [{"states": order * dim, "controls": dim} for dim in (2, 3) for order in (1, 2)]
_MULTIROTORS = [{"states": 3 * dim, "controls": dim} for dim in (2, 3)]


def _sizes(jacobians: Floats) -> tuple[Size, Size]:
    n, both = jacobians.shape[2:]
    return (0,) * n, (0,) * (both - n)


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
    in_parallel(
        _sweep, len(rows), 6 * n * both * du.shape[1], *_sizes(jacobians), rows, jacobians,
        cost.gx, cost.gu, cost.hx, cost.hu, cost.shift, dim, float(damping), dx, du, decrease,
        np.empty((0, 0, 0, 0)) if gains is None else gains,
    )  # fmt: skip
    return decrease


def propagate(jacobians: Floats, first: Floats, controls: Floats) -> Floats:
    """Run x' = A x + B u from the (B, n) states `first`."""
    states = np.empty((len(first), controls.shape[1] + 1, first.shape[1]))
    states[:, 0] = first
    work = 8 * states[0].size
    in_parallel(_forward, len(first), work, *_sizes(jacobians), jacobians, controls, states)
    return states


@kernel_for(*_SWEPT)
def _sweep(
    first: int, last: int, states: Size, controls: Size, rows: Ints1D, jacobians: Floats4D,
    gx: Floats3D, gu: Floats3D, hx: Floats4D, hu: Floats4D, shift: Floats2D, dim: int,
    damping: float, dx: Floats3D, du: Floats3D, decrease: Floats1D, gains: Floats4D,
) -> None:  # fmt: skip
    n, m, steps = len(states), len(controls), gu.shape[1]
    size = n + m
    wide = size + 1
    # Row i of `q` holds the Hessian's row over (x, u), and then the gradient's entry.
    q, half, z = np.empty(size * wide), np.empty(size * (n + 1)), np.empty(size)
    law = np.empty((steps, m, wide))
    varying = jacobians.shape[1] > 1 or len(jacobians) > 1
    for item in range(first, last):
        b, extra, ridge, convex, gain = rows[item], damping, 1.0, False, 0.0
        own = b if varying else 0
        for attempt in range(_ATTEMPTS):
            convex, gain = True, 0.0
            for i in range(size * wide):
                q[i] = 0.0
            for k in range(steps, -1, -1):
                if k < steps:
                    at = k if varying else 0
                    # q = F' P F, in two products that skip the zeros of F.
                    for i in range(size * (n + 1)):
                        half[i] = 0.0
                    for r in range(n):
                        for i in range(size):
                            f = jacobians[own, at, r, i]
                            if f != 0.0:
                                for j in range(n):
                                    half[i * (n + 1) + j] += f * q[r * wide + j]
                                half[i * (n + 1) + n] += f * q[r * wide + size]
                    for i in range(size):
                        for j in range(size):
                            q[i * wide + j] = 0.0
                        q[i * wide + size] = half[i * (n + 1) + n]
                    for r in range(n):
                        for i in range(size):
                            f = jacobians[own, at, r, i]
                            if f != 0.0:
                                for j in range(size):
                                    q[i * wide + j] += f * half[j * (n + 1) + r]
                    for i in range(m):
                        q[(n + i) * wide + size] += gu[b, k, i]
                        for j in range(m):
                            q[(n + i) * wide + n + j] += ridge * hu[b, k, i, j]
                    # Eliminate the controls one by one. What remains is the cost to go.
                    for c in range(m):
                        p = size - 1 - c
                        pivot = q[p * wide + p]
                        convex &= pivot > 0.01 * hu[b, k, p - n, p - n]
                        inverse = 1.0 / pivot
                        for j in range(wide):
                            law[k, p - n, j] = q[p * wide + j] * inverse
                        gain += q[p * wide + size] * law[k, p - n, size]
                        for i in range(p):
                            f = q[p * wide + i]
                            for j in range(wide):
                                q[i * wide + j] -= f * law[k, p - n, j]
                    if not convex:
                        break
                for i in range(n):
                    for j in range(i + 1):
                        mean = (q[i * wide + j] + q[j * wide + i]) / 2 + hx[b, k, i, j]
                        q[i * wide + j] = q[j * wide + i] = mean
                    if i < dim:
                        q[i * wide + i] += extra * shift[b, k]
                    q[i * wide + size] += gx[b, k, i]
            if convex:
                break
            extra, ridge = max(3.0 * extra, 0.35), ridge * (10.0 if attempt else 1.0)

        decrease[item] = gain / 2 if convex else 0.0
        for i in range(n):
            dx[b, 0, i] = 0.0
        for k in range(steps):
            at = k if varying else 0
            for i in range(n):
                z[i] = dx[b, k, i]
            for c in range(m):
                total = law[k, c, size]
                for j in range(n + c):
                    total += law[k, c, j] * z[j]
                du[b, k, c] = z[n + c] = -total if convex else 0.0
                for j in range(wide if len(gains) else 0):
                    gains[b, k, c, j] = law[k, c, j] if convex else 0.0
            for r in range(n):
                total = 0.0
                for j in range(size):
                    total += jacobians[own, at, r, j] * z[j]
                dx[b, k + 1, r] = total


@kernel_for(*_SWEPT, *_MULTIROTORS)
def _forward(
    first: int, last: int, states: Size, controls: Size, jacobians: Floats4D, u: Floats3D,
    x: Floats3D,
) -> None:  # fmt: skip
    n, m = len(states), len(controls)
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
