"""Paths as Bezier pieces, which never leave the convex hull of their control points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import comb, factorial
from typing import Any

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.models import DoubleIntegrator, FixedWing, Multirotor, SingleIntegrator


@dataclass(frozen=True, eq=False)
class Curves:
    """P pieces for each of N UAVs, between the common times `breaks`, (P+1,).

    `points` is (degree + 1, d + 1, P, N). The last coordinate is a slack: at each instant the UAV
    is within that distance of the curve. With `chords`, proofs also cover the straight line
    between each piece's ends.

    Where each UAV has its own times, `breaks` is (2, P, N): each piece's beginning and end. Such
    curves serve every proof but the separation's.
    """

    breaks: Floats
    points: Floats
    chords: bool = False
    exact: Callable[[Ints, Ints, Ints], tuple[Any, Floats]] | None = None
    """For curves that only enclose their paths, and meet them at the breaks. It takes steps and
    pairs of UAVs, and gives the first UAVs' true `Pieces` and the second ones' points on those."""

    @property
    def intervals(self) -> Floats:
        """The beginning and end of each piece, (2, P, N)."""
        breaks = self.breaks
        if breaks.ndim == 1:
            breaks = np.array([breaks[:-1], breaks[1:]])[..., None]
        return np.broadcast_to(breaks, (2, *self.points.shape[2:]))

    @cached_property
    def boxes(self) -> Floats:
        """The lowest and highest corner around each piece and its slack, (2, d, P, N)."""
        boxes, slack = np.empty((2, *self.points[0, :-1].shape)), self.points[:, -1].max(axis=0)
        self.points[:, :-1].min(axis=0, out=boxes[0])
        self.points[:, :-1].max(axis=0, out=boxes[1])
        if slack.any():
            boxes[0] -= slack
            boxes[1] += slack
        return boxes

    @property
    def columns(self) -> Floats:
        """The points as (degree + 1, d + 1, P * N). Column `p * N + n` is UAV n's piece p."""
        return self.points.reshape(*self.points.shape[:2], -1)


def bernstein(degree: int, shares: Floats) -> Floats:
    """Return the weights, (len(shares), degree + 1), of control points at shares of a piece."""
    s = shares[:, None]
    k = np.arange(degree + 1)
    return np.array([comb(degree, i) for i in k]) * s**k * (1 - s) ** (degree - k)


@lru_cache(maxsize=256)
def _cut(degree: int, begin: float, end: float) -> Floats:
    """De Casteljau's matrix. Its rows are convex weights, so rounding errors do not grow."""
    rows = []
    for index in range(degree + 1):
        row = np.ones(1)
        for share in [begin] * (degree - index) + [end] * index:
            row = np.convolve(row, [1 - share, share])
        rows.append(row)
    return np.array(rows)


def mix(weights: Floats, points: Floats) -> Floats:
    """Combine control points, (n, ...), with each row of `weights`, (m, n)."""
    return np.einsum("ij,j...->i...", weights, points)


def part(points: Floats, begin: float, end: float) -> Floats:
    """Return the control points of the stretch between two shares of the pieces `points`."""
    return mix(_cut(len(points) - 1, begin, end), points)


def split(points: Floats, parts: int) -> list[Floats]:
    """Return the control points of equal parts of the pieces `points`, (degree + 1, ...)."""
    cuts = [_cut(len(points) - 1, i / parts, (i + 1) / parts) for i in range(parts)]
    return list(mix(np.concatenate(cuts), points).reshape(parts, *points.shape))


def straighten(points: Floats) -> Floats:
    """Return the pieces' chords, at the same degree and with no slack."""
    shares = np.linspace(0, 1, len(points)).reshape((-1,) + (1,) * (points.ndim - 1))
    chords = points[0] + shares * (points[-1] - points[0])
    chords[:, -1] = 0
    return chords


def pieces(breaks: Floats, positions: list[Floats], chords: bool = False) -> Curves:
    """Return curves with no slack, from one (N, P, d) array for each control point."""
    count, steps, dim = positions[0].shape
    points = np.empty((len(positions), dim + 1, steps, count))
    points[:, -1] = 0
    for index, position in enumerate(positions):
        points[index, :dim] = position.T
    return Curves(breaks, points, chords)


def flown_curves(dynamics: Dynamics, states: Floats, controls: Floats, times: Floats) -> Curves:
    """Return curves that hold the true motion between the steps, and the lines that join them."""
    dim, dt = dynamics.dim, (times[-1] - times[0]) / (len(times) - 1)
    first, last = states[:, :-1, :dim], states[:, 1:, :dim]
    # A subclass may move differently, so only these very types count as known.
    if type(dynamics) is SingleIntegrator:
        return pieces(times, [first, last])
    if type(dynamics) is DoubleIntegrator:
        return pieces(times, [first, first + dt / 2 * states[:, :-1, dim:], last], chords=True)
    if type(dynamics) is Multirotor:
        lead = dt / 3 * states[..., dim : 2 * dim]
        return pieces(times, [first, first + lead[:, :-1], last - lead[:, 1:], last], chords=True)
    if type(dynamics) is FixedWing:
        return _fixed_wing(dynamics, states, controls, times)
    # At time t of a step the path is within peak * t * (dt - t) / 2 of its chord.
    curves = pieces(times, [first, (first + last) / 2, last])
    peak = np.abs(dynamics.peak_acceleration(states[:, :-1], controls, dt))
    curves.points[1, -1] = np.broadcast_to(peak, first.shape[:2]).T * dt**2 / 4
    return curves


def _fixed_wing(wing: FixedWing, states: Floats, controls: Floats, times: Floats) -> Curves:
    """Interpolate each step at eight Chebyshev points, with the interpolation error as slack."""
    dim, dt = wing.dim, (times[-1] - times[0]) / (len(times) - 1)
    shares = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2
    centred = states[:, :-1].copy()
    centred[..., :dim] = 0
    moves = np.array([wing.step(centred, controls, dt * share)[..., :dim] for share in shares])
    hull = states[:, :-1, :dim] + mix(np.linalg.inv(bernstein(7, shares)), moves)
    curves = pieces(times, [states[:, :-1, :dim], *hull[1:-1], states[:, 1:, :dim]], chords=True)
    turn = np.abs(controls[..., 1]) * dt / wing.top_speed
    gain = np.abs(controls[..., 0]) * dt
    speed = np.abs(centred[..., dim + 1]) + gain
    eighth_derivative = dt * (speed * turn**7 + 7 * gain * turn**6)
    quadrature = 1 + turn**3 / 500  # covers the error of `step` itself
    curves.points[:, -1] = (eighth_derivative * quadrature / (factorial(8) * 2**14)).T
    return curves


def resting(begin: float, end: float, positions: Floats) -> Curves:
    """Return the swarm at (N, d) positions between two times, as one piece."""
    return pieces(np.array([begin, end]), [positions[:, None]] * 2)
