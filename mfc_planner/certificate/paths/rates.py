"""The velocity, acceleration and jerk of pieces that need not join smoothly.

Within a piece they are Bezier curves. At a corner the next derivative is not finite, so the jump
counts as spread over the two pieces that meet there. For rows of a table those are the divided
differences, which are means of the true derivative: no smooth flight through the rows has less.
"""

from functools import cached_property
from math import perm

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.curves import Curves
from mfc_planner.certificate.limits import LimitCheck
from mfc_planner.certificate.polynomials import bounded_entries, order_of
from mfc_planner.geometry.exact.shapes import length
from mfc_planner.vehicles.dynamics import Limit

LEAD = 2
"""The earlier pieces that the corners of a piece depend on."""

SPARSE = 0.1
"""Seconds between rows from which rounding hides no jerk of over 0.001 m/s^3."""

_RESOLUTION = 1e-7  # m: what rounding may have moved a point by. Exports have seven decimals.


class Rates:
    """The derivatives of curves that have each UAV's own times, after their `LEAD` first pieces.

    A piece that repeats the one before it makes no corner.
    """

    def __init__(self, curves: Curves) -> None:
        self._breaks, self._spans = curves.breaks[:, LEAD:], curves.breaks[1] - curves.breaks[0]
        self._joined = curves.breaks[0, 1:] > curves.breaks[0, :-1]
        self._degree, self._dim = len(curves.points) - 1, curves.points.shape[1] - 1
        self._hulls = [curves.points[:, :-1]]

    def check(self, limits: LimitCheck) -> None:
        """Hold the pieces and their corners to the limits."""
        limits.add(self._breaks, self._in_pieces, self._rounding)
        limits.add(self._breaks, self._at_corners, self._rounding_at_corners)

    def jumps(self, order: int) -> Floats:
        """By how much a derivative jumps where each piece begins, (P, N)."""
        return length(self._jump(order)[:, LEAD - 1 :])

    def _hull(self, order: int) -> Floats:
        """The control points of a derivative, (points, d, LEAD + P, N). Past the degree, none."""
        while len(self._hulls) <= order:
            points = self._hulls[-1]
            self._hulls.append(np.diff(points, axis=0) * ((len(points) - 1) / self._spans))
        return self._hulls[order]

    def _jump(self, order: int) -> Floats:
        points = self._hull(order)
        return np.asarray((points[0, :, 1:] - points[-1, :, :-1]) * self._joined)

    @cached_property
    def _mean_spans(self) -> Floats:
        return np.asarray((self._spans[1:] + self._spans[:-1]) / 2)

    def _in_pieces(self, limit: Limit) -> list[Floats]:
        points = self._hull(order_of(limit, self._dim))[:, :, LEAD:]
        return list(bounded_entries(points.transpose(0, 3, 2, 1), limit))

    def _at_corners(self, limit: Limit) -> list[Floats]:
        if (order := order_of(limit, self._dim)) == 1:
            return []
        if order <= self._degree + 1:
            values = (self._jump(order - 1) / self._mean_spans)[:, LEAD - 1 :]
        else:  # Lines have no acceleration but that of their corners.
            changes = np.diff(self._jump(1) / self._mean_spans, axis=1)
            spans = (self._spans[2:] + self._spans[1:-1] + self._spans[:-2]) / 3
            values = changes * (self._joined[1:] & self._joined[:-1]) / spans
        return [bounded_entries(values.T, limit)]

    def _rounding(self, limit: Limit) -> Floats:
        """Each derivative doubles the error of the points, times the degree over the duration."""
        order = order_of(limit, self._dim)
        return _RESOLUTION * perm(self._degree, order) * (2 / self._spans[LEAD:]) ** order

    def _rounding_at_corners(self, limit: Limit) -> Floats:
        order, own = order_of(limit, self._dim), self._spans
        if order > self._degree + 1:
            around = np.array([own[2:], own[1:-1], own[:-2]])
            middle = np.minimum(self._mean_spans[1:], self._mean_spans[:-1])
            return np.asarray(8 * _RESOLUTION / (around.min(0) * middle * around.mean(0)))
        errors = _RESOLUTION * perm(self._degree, order - 1) * (2 / own) ** (order - 1)
        return np.asarray(((errors[1:] + errors[:-1]) / self._mean_spans)[LEAD - 1 :])
