"""The grid of a spline and what it must keep to, with the sparse matrices that follow from those.

Control points are (P, N, d) in this folder: time comes first, so one matrix serves all UAVs.
"""

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags

from mfc_planner.arrays import Floats


@dataclass(frozen=True, eq=False)
class Envelope:
    """For UAVs that share their limits."""

    order: int
    steps: int
    dt: float
    limits: Floats
    """(5,), a row of `LimitTable.per_step`."""
    box: Floats
    """(2, d), the corners."""
    head: Floats | None = None
    """(N, order, d), the first control points, where a state fixes them."""
    rests: tuple[bool, bool] = (False, False)
    """Whether it begins at rest, and whether it ends so."""

    @property
    def size(self) -> int:
        """P, the number of control points."""
        return self.steps + self.order

    @property
    def clock(self) -> Floats:
        """(P,), the time that each control point stands for."""
        return (np.arange(self.size) - (self.order - 1) / 2) * self.dt

    def differences(self, order: int) -> Any:
        """The matrix that takes control points to their differences of this order."""
        if self.size <= order:
            return csr_array((0, self.size))
        weights = [(-1.0) ** (order - k) * comb(order, k) for k in range(order + 1)]
        return csr_array(diags(weights, range(order + 1), (self.size - order, self.size)))

    def basis(self, times: Floats) -> Any:
        """The matrix that takes control points to the positions at these times."""
        from scipy.interpolate import BSpline  # Its import takes as long as a small plan does.

        if not len(times):
            return csr_array((0, self.size))
        knots, steps = np.arange(-self.order, self.size + 1.0), times / self.dt
        return csr_array(BSpline.design_matrix(steps.clip(0, self.steps), knots, self.order))

    def free_points(self) -> Any:
        """The matrix from the unknowns to the control points. At a rest, `order` points are one."""
        (first, last), points = self.rests, np.arange(self.size)
        if self.head is not None:
            points = points[self.order :]
        unknowns = points.clip(first * (self.order - 1), self.steps if last else None)
        entries = np.ones(len(points)), (points, unknowns - unknowns[0])
        return csr_array(entries, (self.size, unknowns[-1] - unknowns[0] + 1))


def applied(matrix: Any, points: Floats) -> Floats:
    """A sparse (R, P) matrix times (P, N, d) values."""
    flat = points.reshape(len(points), np.prod(points.shape[1:]))
    return np.asarray(matrix @ flat).reshape(matrix.shape[0], *points.shape[1:])
