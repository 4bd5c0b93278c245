"""The splines that fill a Crazyflie's memory, and the least-squares fit of a plan by them."""

from math import ceil, factorial

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import solve_triangular

from mfc_planner.arrays import Floats
from mfc_planner.certificate.curves import bernstein, mix, split
from mfc_planner.swarm.plan import Plan

PIECES, DEGREE = 31, 7
PARTS = 8
"""Each piece is cut into so many parts, whose control points lie close to the curve."""

_SMOOTHING = 1 / 16  # in pieces: quicker changes of acceleration cost more than they gain
_STIFFNESS = 0.6  # in pieces: the time over which a repair spreads
_SAMPLES = 16  # at least, for each piece


class Splines:
    """Curves of equal pieces with continuous position, velocity and acceleration.

    A curve is its (C, d) B-spline weights. The first and last `pinned` of them hold the position
    and `pinned - 1` derivatives at the ends.
    """

    def __init__(self, plan: Plan, pinned: int) -> None:
        self._plan, self._pinned = plan, pinned
        # Rounded up, so that the pieces cover the horizon as they are stored.
        duration = np.float32(plan.scenario.horizon / PIECES)
        if PIECES * float(duration) < plan.scenario.horizon:
            duration = np.nextafter(duration, np.float32(np.inf))
        self.duration = float(duration)
        repeats = [DEGREE + 1, *[DEGREE - 2] * (PIECES - 1), DEGREE + 1]
        knots = np.repeat(np.arange(PIECES + 1.0), repeats)
        basis = BSpline(knots, np.eye(len(knots) - DEGREE - 1), DEGREE)
        self._taylor = np.array(
            [basis(np.arange(PIECES), order) / factorial(order) for order in range(DEGREE + 1)]
        )

        count = PIECES * max(_SAMPLES, ceil(2 * plan.controls.shape[1] / PIECES))
        self._shares = (np.arange(count) + 0.5) / count
        self._values = basis(PIECES * self._shares)
        jerks = _SMOOTHING**3 * basis(PIECES * self._shares, 3)
        self._normal = self._values.T @ self._values + jerks.T @ jerks
        free = self._free = slice(pinned, -pinned)
        bends = _STIFFNESS**2 * basis(PIECES * self._shares, 2)
        lower = np.linalg.cholesky((self._normal + bends.T @ bends)[free, free] / count)
        inverse = solve_triangular(lower, np.eye(len(lower)), lower=True)
        self.moves = np.pad(inverse.T, ((pinned, pinned), (0, 0)))
        """(C, F): changes of the weights that keep the ends. They are orthonormal in a mean
        square of displacement and acceleration, so short sums of them are small and smooth."""

        # A piece's Bezier points follow from as many samples of it.
        shares = np.linspace(0, 1, DEGREE + 1)
        samples = basis(shares[:, None] + np.arange(PIECES))
        points = mix(np.linalg.inv(bernstein(DEGREE, shares)), samples)
        self.hulls = []
        """For position, velocity and acceleration: maps (points, PIECES * PARTS, C) from weights
        to the control points of each part."""
        for degree in range(DEGREE, DEGREE - 3, -1):
            parts = np.stack(split(points, PARTS), axis=2)
            self.hulls.append(parts.reshape(degree + 1, PIECES * PARTS, -1))
            points = degree * np.diff(points, axis=0) / self.duration

    def fit(self) -> Floats:
        """Return each UAV's weights, (N, C, d). A double integrator's end at rest."""
        plan, paths = self._plan, self._plan.paths
        origin, steps = paths[:, :1], plan.controls.shape[1]
        weights = np.zeros((len(paths), len(self.moves), plan.scenario.dim))
        weights[:, -self._pinned :] = paths[:, -1:] - origin
        step, share = np.divmod(self._shares * steps, 1)
        rows, index = np.arange(len(step)), step.astype(int)
        ramps = np.zeros((len(step), steps + 1))
        ramps[rows, index], ramps[rows, index + 1] = 1 - share, share
        pull = (self._values.T @ ramps) @ (paths - origin)
        if plan.scenario.dynamics == "double_integrator":
            bends = np.zeros((len(step), steps))
            bends[rows, index] = share * (share - 1) * (plan.scenario.horizon / steps) ** 2 / 2
            pull += (self._values.T @ bends) @ plan.controls
            ahead = np.arange(self._pinned)[:, None] * self.duration / DEGREE
            weights[:, : self._pinned] = ahead * plan.states[:, :1, plan.scenario.dim :]
        free = self._free
        inverse = np.linalg.inv(self._normal[free, free])
        weights[:, free] = inverse @ (pull - self._normal @ weights)[:, free]
        return weights + origin

    def coefficients(self, weights: Floats) -> Floats:
        """Return (N, PIECES, d, DEGREE + 1) ascending float32 coefficients, in pieces' own time."""
        origin = weights[:, :1]
        exact = np.einsum("kpc,ncd->npdk", self._taylor, weights - origin, optimize=True)
        exact[..., 0] += origin
        with np.errstate(over="ignore"):
            return (exact / self.duration ** np.arange(DEGREE + 1)).astype(np.float32)
