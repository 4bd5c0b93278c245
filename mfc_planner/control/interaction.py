"""The repulsion between trajectories, strength * integral of W(x(t) - y(t)) dt.

The Gaussian sums dominate the solve. They run in float32 with a polynomial for `exp`, which the
compiler turns into vector instructions. Positions are first centred on the swarm and measured in
widths, so the error does not depend on where the mission lies.
"""

import math
from collections.abc import Callable

import numpy as np

from mfc_planner.arrays import (
    Float32s1D,
    Float32s3D,
    Floats,
    Floats1D,
    Floats2D,
    Floats3D,
    Floats4D,
)
from mfc_planner.compiled import in_parallel, inlined, kernel, kernel_for
from mfc_planner.control.problem import Problem
from mfc_planner.vehicles.differences import hessian, jacobian
from mfc_planner.vehicles.expansion import Expansion

FAST_ERROR = 2e-4
"""The most by which the fast Gaussian, whose peak is 1, differs from the true one."""

# A minimax cubic whose eighth power is exp(-x). The floor keeps that power a normal number.
_C1, _C2, _C3 = np.float32(-0.124850221), np.float32(0.007590738), np.float32(-0.000239625)
_ONE, _FLOOR, _ZERO = np.float32(1.0), np.float32(0.01), np.float32(0.0)
_LANES = 16


class Gaussian:
    """W(r) = exp(-|r|^2 / (2 width^2)). Paths are (K, S+1, n) states that begin with a position."""

    def __init__(self, problem: Problem) -> None:
        self.dim, self.scale = problem.dim, 1 / (math.sqrt(2) * problem.width)
        self.shares = problem.strength * problem.trapezoid

    def add_field(
        self, atoms: Floats, weights: Floats, paths: Floats, out: Expansion, curved: bool
    ) -> None:
        """Add the repulsion of the weighted atoms to `out`, with its Hessian if `curved`."""
        each = self._felt(atoms, weights, paths, curved, out.gx, out.hx)
        total = each.sum(1)
        out.value[:] += total
        out.shared[:] += total
        out.shift[:] += 2 * self.scale**2 * each

    def _felt(
        self, atoms: Floats, weights: Floats, paths: Floats, curved: bool, gx: Floats, hx: Floats
    ) -> Floats:
        """The repulsion that each path feels at each step."""
        each = np.empty(paths.shape[:2])
        work = len(paths) * (len(atoms) / 4 + 20)
        in_parallel(
            _field, paths.shape[1], work, atoms, weights, paths, self.dim, self.scale, self.shares,
            curved, each, gx, hx,
        )  # fmt: skip
        return each

    def gram(self, paths: Floats, exact: bool = False) -> Floats:
        """The (K, K) repulsion between every two paths, in float64 throughout if `exact`."""
        out = np.zeros((len(paths), len(paths)))
        if self.shares.any():
            self._pairs(paths, np.zeros(len(paths)), exact, out)
        return out

    def energy(self, paths: Floats, weights: Floats, exact: bool = True) -> float:
        """Half of weights' G weights, without holding the Gram matrix G."""
        if not self.shares.any():
            return 0.0
        if exact:
            return float(self._pairs(paths, weights, True, np.empty((0, 0))).sum())
        # This counts each pair twice, but one step of a large swarm fits the processor's cache.
        slopes = np.zeros((*paths.shape[:2], self.dim))
        each = self._felt(paths, weights, paths, False, slopes, np.empty((0, 0, 0, 0)))
        return float((each.sum(1) * weights).sum() / 2)

    def _pairs(self, paths: Floats, weights: Floats, exact: bool, gram: Floats) -> Floats:
        count, knots = paths.shape[:2]
        kind = np.float64 if exact else np.float32
        padded = -(-knots // _LANES) * _LANES
        packed, shares = np.zeros((count, 3, padded), kind), np.zeros(padded, kind)
        positions = paths[..., : self.dim]
        packed[:, : self.dim, :knots] = ((positions - positions[0]) * self.scale).swapaxes(1, 2)
        shares[:knots] = self.shares / self.shares.max()
        rows = np.zeros(count)
        in_parallel(
            _triangle, (count + 1) // 2, count * knots, packed, shares, self.shares.max(), weights,
            exact, rows, gram,
        )  # fmt: skip
        return rows


class UserKernel:
    """The same services for a user's kernel, in NumPy."""

    def __init__(self, problem: Problem, function: Callable[[Floats], Floats]) -> None:
        self.dim, self.function, self.width = problem.dim, function, problem.width
        self.shares = problem.strength * problem.trapezoid
        self.peak = float(np.abs(hessian(function, np.zeros((1, self.dim)))).max())
        self.peak /= max(float(function(np.zeros((1, self.dim)))[0]), np.finfo(float).tiny)

    def add_field(
        self, atoms: Floats, weights: Floats, paths: Floats, out: Expansion, curved: bool
    ) -> None:
        """Add the repulsion of the weighted atoms. The kernel's peak stands in for its Hessian."""
        for k, share in enumerate(self.shares):

            def field(points: Floats, k: int = k, share: float = share) -> Floats:
                offsets = points[:, None] - atoms[:, k, : self.dim]
                return share * np.einsum("bk,k", self.function(offsets), weights)

            value = field(paths[:, k, : self.dim])
            out.value[:] += value
            out.shared[:] += value
            out.gx[:, k, : self.dim] += jacobian(field, paths[:, k, : self.dim])
            out.shift[:, k] += self.peak * np.abs(value)
            if curved:
                bend = self.peak * np.abs(value) / 4
                out.hx[:, k, : self.dim, : self.dim] += bend[:, None, None] * np.eye(self.dim)

    def _row(self, paths: Floats, k: int) -> Floats:
        offsets = paths[: k + 1, :, : self.dim] - paths[k, :, : self.dim]
        return np.einsum("ks,s", self.function(offsets), self.shares)

    def gram(self, paths: Floats, exact: bool = False) -> Floats:
        """The (K, K) repulsion between every two paths."""
        out = np.empty((len(paths), len(paths)))
        for k in range(len(paths)):
            out[k, : k + 1] = out[: k + 1, k] = self._row(paths, k)
        return out

    def energy(self, paths: Floats, weights: Floats, exact: bool = True) -> float:
        """Half of weights' G weights."""
        rows = (self._row(paths, k) * weights[: k + 1] for k in range(len(paths)))
        return float(
            sum(w * (row.sum() - row[-1] / 2) for w, row in zip(weights, rows, strict=True))
        )


Interaction = Gaussian | UserKernel


def interaction_of(problem: Problem) -> Interaction:
    """Return the problem's repulsion."""
    function = problem.model.kernel
    return Gaussian(problem) if function is None else UserKernel(problem, function)


@inlined
def _fast(x: np.float32) -> np.float32:
    p = _ONE + x * (_C1 + x * (_C2 + x * _C3))
    p = p if p > _FLOOR else _FLOOR
    p *= p
    p *= p
    return p * p


@inlined
def _exact(x: float) -> float:
    """exp(-x) to 1e-13, as the 64th power of a Taylor polynomial."""
    y = (x if x < 40.0 else 40.0) * (-1 / 64)
    p = 1 / 720 + y * (1 / 5040 + y * (1 / 40320))
    p = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * p)))))
    p *= p
    p *= p
    p *= p
    p *= p
    p *= p
    return p * p


@kernel
def _field(
    first: int, last: int, atoms: Floats3D, weights: Floats1D, paths: Floats3D, dim: int,
    scale: float, shares: Floats1D, curved: bool, each: Floats2D, gx: Floats3D, hx: Floats4D,
) -> None:  # fmt: skip
    count = -(-len(atoms) // _LANES) * _LANES
    packed = np.zeros((4, count), np.float32)
    xs, ys, zs, ws = packed[0], packed[1], packed[2], packed[3]
    here = np.zeros(3, np.float32)
    for k in range(first, last):
        for a in range(len(atoms)):
            ws[a] = weights[a]
            for i in range(dim):
                packed[i, a] = (atoms[a, k, i] - atoms[0, k, i]) * scale
        slope, bend = 2 * scale * shares[k], 4 * scale * scale * shares[k]
        for b in range(len(paths)):
            for i in range(dim):
                here[i] = (paths[b, k, i] - atoms[0, k, i]) * scale
            px, py, pz = here[0], here[1], here[2]
            f = fx = fy = fz = xx = xy = xz = yy = yz = zz = _ZERO
            if curved:
                for a in range(count):
                    x, y, z = px - xs[a], py - ys[a], pz - zs[a]
                    e = ws[a] * _fast(x * x + y * y + z * z)
                    ex, ey, ez = e * x, e * y, e * z
                    f, fx, fy, fz = f + e, fx + ex, fy + ey, fz + ez
                    xx, xy, xz = xx + ex * x, xy + ex * y, xz + ex * z
                    yy, yz, zz = yy + ey * y, yz + ey * z, zz + ez * z
                second = ((xx, xy, xz), (xy, yy, yz), (xz, yz, zz))
                for i in range(dim):
                    hx[b, k, i, i] -= bend * f / 2
                    for j in range(dim):
                        hx[b, k, i, j] += bend * second[i][j]
            else:
                for a in range(count):
                    x, y, z = px - xs[a], py - ys[a], pz - zs[a]
                    e = ws[a] * _fast(x * x + y * y + z * z)
                    f, fx, fy, fz = f + e, fx + e * x, fy + e * y, fz + e * z
            each[b, k] = shares[k] * f
            for i in range(dim):
                gx[b, k, i] -= slope * (fx, fy, fz)[i]


@kernel_for({}, {"packed": Float32s3D, "shares": Float32s1D})
def _triangle(
    first: int, last: int, packed: Floats3D, shares: Floats1D, factor: float, weights: Floats1D,
    exact: bool, rows: Floats1D, gram: Floats2D,
) -> None:  # fmt: skip
    # A short row and a long one make one item, so that threads get equal work.
    for item in range(2 * first, 2 * last):
        a = item // 2 if item % 2 else len(packed) - 1 - item // 2
        row = 0.0
        for b in range(a + 1):
            coarse, fine = _ZERO, 0.0
            for k in range(len(shares) if exact else 0):
                x, y = packed[a, 0, k] - packed[b, 0, k], packed[a, 1, k] - packed[b, 1, k]
                z = packed[a, 2, k] - packed[b, 2, k]
                fine += shares[k] * _exact(x * x + y * y + z * z)
            for k in range(0 if exact else len(shares)):
                x, y = packed[a, 0, k] - packed[b, 0, k], packed[a, 1, k] - packed[b, 1, k]
                z = packed[a, 2, k] - packed[b, 2, k]
                coarse += np.float32(shares[k]) * _fast(np.float32(x * x + y * y + z * z))
            total = factor * (fine + coarse)
            row += weights[b] * total * (0.5 if a == b else 1.0)
            if len(gram):
                gram[a, b] = gram[b, a] = total
        rows[a] = weights[a] * row
