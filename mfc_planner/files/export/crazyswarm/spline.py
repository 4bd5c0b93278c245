"""One UAV's trajectory: the spline on given knots that follows its motion most closely."""

from math import factorial

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from mfc_planner.arrays import Floats, Ints
from mfc_planner.vehicles.trajectory import Trajectory

DEGREE = 7
_SHARED = 3  # weights at a joint, which hold its position, velocity and acceleration
_STRIDE = DEGREE + 1 - _SHARED
_SMOOTHING = 1 / 16  # in pieces: quicker changes of acceleration cost more than they gain
_STIFFNESS = 0.6  # in mean pieces: the time over which a repair spreads
_STILL = 1e-7  # m: a coordinate that changes less than this over a piece is constant
_NODES, _SHARES = np.polynomial.legendre.leggauss(2 * (DEGREE + 1))


class FittedSpline:
    """Pieces of degree 7 with continuous position, velocity and acceleration, on one clock.

    Its (C, d) B-spline `weights` count from `origin`. Those that are not `free`, (C,), are held: at
    the ends, and where the swarm or this UAV rests. A coordinate that the plan keeps constant, as
    above a pad, is fitted exactly, but a repair may move it.
    """

    def __init__(
        self, motion: Trajectory, uav: int, knots: Ints, ends: Floats, rests: list[int]
    ) -> None:
        """Fit one UAV of `motion` between the first and the last of `knots`, which are steps.

        `ends` is the plan's (2, orders, d) first and last position, with derivatives to keep.
        `rests` are the steps at which the whole swarm is at rest.
        """
        self.breaks = motion.dt * knots
        repeats = [DEGREE + 1, *[_STRIDE] * (len(knots) - 2), DEGREE + 1]
        self._knots = np.repeat(self.breaks, repeats)
        size = len(self._knots) - DEGREE - 1
        self.origin = motion.evaluate(uav, self.breaks[:1])[0]
        self.weights = np.zeros((size, len(self.origin)))
        self._held = np.zeros(self.weights.shape, bool)
        if rests:
            self._hold_still(motion, uav, knots, rests)
        if knots[0] == 0:
            self._hold_end(ends[0], 0, self.breaks[1] - self.breaks[0])
        if knots[-1] == motion.steps:
            self._hold_end(ends[1], -1, self.breaks[-2] - self.breaks[-1])
        self._fit(motion, uav)
        self.free = ~self._held.all(axis=1)

    def _hold_still(self, motion: Trajectory, uav: int, knots: Ints, rests: list[int]) -> None:
        places = motion.evaluate(uav, self.breaks) - self.origin
        for index in np.flatnonzero(np.isin(knots, rests)):
            span = slice(_STRIDE * index, _STRIDE * index + _SHARED)
            self.weights[span], self._held[span] = places[index], True
        travel = sum(
            np.abs(motion.derivative(n)[uav, knots[0] : knots[-1]]) * motion.dt**n / factorial(n)
            for n in range(1, motion.order + 1)
        )
        still = np.add.reduceat(travel, knots[:-1] - knots[0]) < _STILL
        for index, axis in zip(*np.nonzero(still), strict=True):
            span = slice(_STRIDE * index, _STRIDE * index + DEGREE + 1)
            self.weights[span, axis], self._held[span, axis] = places[index, axis], True

    def _hold_end(self, state: Floats, end: int, inwards: float) -> None:
        """Hold the `state`'s derivatives at one end, whose piece reaches `inwards` seconds."""
        step = inwards / DEGREE
        bezier = np.array([[1, 0, 0], [1, step, 0], [1, 2 * step, step * inwards / (DEGREE - 1)]])
        rows = np.arange(len(state)) if end == 0 else -1 - np.arange(len(state))
        self.weights[rows] = bezier[: len(state), : len(state)] @ state - self.origin
        self._held[rows] = True

    def _samples(self) -> tuple[Floats, Floats]:
        """Gauss's times in all pieces, and the duration of each one's piece as a column."""
        spans = np.diff(self.breaks)
        times = self.breaks[:-1, None] + np.outer(spans, (_NODES + 1) / 2)
        return times.ravel(), spans.repeat(len(_NODES))[:, None]

    def _fit(self, motion: Trajectory, uav: int) -> None:
        """Least squares in position and jerk. An error in a short piece counts for more, since it
        takes more acceleration."""
        times, spans = self._samples()
        share = np.sqrt(np.resize(_SHARES, spans.shape)) / spans
        factors = {0: share, 3: share * (_SMOOTHING * spans) ** 3}
        rows = np.vstack([factor * self.rows(times, n) for n, factor in factors.items()])
        misses = [
            f * (motion.evaluate(uav, times, n) - self.at(times, n)) for n, f in factors.items()
        ]
        normal, gradient = rows.T @ rows, rows.T @ np.vstack(misses)
        for axis, free in enumerate(~self._held.T):
            if free.any():
                factor = cho_factor(normal[np.ix_(free, free)])
                self.weights[free, axis] += cho_solve(factor, gradient[free, axis])

    def at(self, times: Floats, order: int = 0) -> Floats:
        """Positions or a derivative, (..., d). At a break, the later piece counts."""
        values = BSpline.construct_fast(self._knots, self.weights, DEGREE)(times, order)
        return values if order else values + self.origin

    def rows(self, times: Floats, order: int = 0) -> Floats:
        """The (K, C) matrix that turns the weights into a derivative at K times."""
        return BSpline.construct_fast(self._knots, np.eye(len(self.weights)), DEGREE)(times, order)

    def moves(self) -> Floats:
        """(C, F): changes of the F free weights along one axis.

        They are orthonormal in a mean square of displacement and jerk, so short sums of
        them are small and smooth.
        """
        times, spans = self._samples()
        share = np.sqrt(np.resize(_SHARES, spans.shape) * spans)
        jerks = (_STIFFNESS * np.diff(self.breaks).mean()) ** 3 * self.rows(times, 3)
        rows = np.vstack([share * self.rows(times), share * jerks])
        rows, moves = rows[:, self.free], np.eye(self.free.size)[:, self.free]
        if self.free.any():
            moves[self.free] = solve_triangular(cho_factor(rows.T @ rows)[0], moves[self.free])
        return moves

    def stored(self) -> Floats:
        """(P, d, DEGREE + 1) ascending float32 coefficients, in each piece's own time."""
        terms = [self.at(self.breaks[:-1], n) / factorial(n) for n in range(DEGREE + 1)]
        with np.errstate(over="ignore"):
            return np.stack(terms, axis=-1).astype(np.float32)
