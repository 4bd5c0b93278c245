"""Move control points into the intersection of convex constraints, by ADMM.

The problem: find c such that each row of A_k c lies in a convex set, for every k. It has no
objective, and the iteration stops as soon as all hold, so c stays near where it began. Each UAV has
its own c, and all share one factorisation of the sum of A_k' A_k.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import identity

from mfc_planner.arrays import Floats, Ints
from mfc_planner.flight.animation.envelope import applied
from mfc_planner.progress import checkpoint

ROUNDING = 1e-9

Projection = Callable[[Floats, Ints, float], Floats]
"""Takes (R, N, d) rows of some UAVs to the nearest in a set that is shrunk to a share of itself."""
Solver = Callable[[Floats, Ints], Floats]
"""Takes the right sides of some UAVs' normal equations to their control points."""


class _Stage(NamedTuple):
    """The shares of the tolerance that are aimed for and accepted, and that of the limits."""

    aim: float
    accepted: float
    usable: float
    iterations: int


# The first leaves room for the straight lines that exports draw between the steps.
_STAGES = (_Stage(0.4, 0.5, 0.96, 100), _Stage(0.93, 0.999, 0.995, 400))
_BETWEEN_CHECKS = 10


@dataclass(frozen=True, eq=False)
class ConvexConstraint:
    """Each row of `matrix` times the control points must lie in a convex set."""

    name: str
    matrix: Any
    times: Floats
    """(R,), what each row stands for."""
    size: float
    """The set's radius, or else the length that stands for one."""
    unit: float
    """Turns that into SI units."""
    nearest: Projection

    def excess(self, points: Floats, uavs: Ints, accepted: float = 1.0) -> Floats:
        """(R, N), how far the rows are outside, in sizes. Of a tolerance, a share is `accepted`."""
        rows = applied(self.matrix, points)
        inside = self.nearest(rows, uavs, accepted if self.name == "tolerance" else 1.0)
        return np.asarray(np.linalg.norm(rows - inside, axis=2) / self.size)


def worst_excess(
    constraints: list[ConvexConstraint], points: Floats, uavs: Ints, accepted: float = 1.0
) -> Floats:
    """(N,), for the `points` of these UAVs."""
    return np.max([one.excess(points, uavs, accepted).max(0, initial=0) for one in constraints], 0)


def make_feasible(
    constraints: list[ConvexConstraint],
    solver_of: Callable[[Any], Solver],
    points: Floats,
    uavs: Ints,
    patience: int,
) -> Ints:
    """Make the points of `uavs` keep the constraints, in place, and return for whom that failed.

    `solver_of` factorises a matrix of normal equations. `patience` multiplies the iterations.
    """
    normal: Any = sum(one.matrix.T @ one.matrix / one.size**2 for one in constraints)
    anchor = ROUNDING * normal.diagonal().min() + 1e-12  # for points that nothing constrains
    solve, first = solver_of(normal + anchor * identity(len(points))), points.copy()
    for stage in _STAGES:
        own = first[:, uavs]
        duals = [np.zeros((one.matrix.shape[0], *own.shape[1:])) for one in constraints]
        for _ in range(patience * stage.iterations // _BETWEEN_CHECKS):
            checkpoint()
            for _ in range(_BETWEEN_CHECKS):
                own = solve(anchor * own + _pull(constraints, stage, own, duals, uavs), uavs)
            points[:, uavs] = own
            left = worst_excess(constraints, own, uavs, stage.accepted) > ROUNDING
            uavs, own, duals = uavs[left], own[:, left], [dual[:, left] for dual in duals]
            if not len(uavs):
                return uavs
    return uavs


def _pull(
    constraints: list[ConvexConstraint], stage: _Stage, own: Floats, duals: list[Floats], uavs: Ints
) -> Floats:
    """Project, update the `duals` in place, and return the next right sides."""
    pull = np.zeros_like(own)
    for one, dual in zip(constraints, duals, strict=True):
        dual += applied(one.matrix, own)
        inside = one.nearest(dual, uavs, stage.aim if one.name == "tolerance" else stage.usable)
        dual -= inside
        pull += applied(one.matrix.T, inside - dual) / one.size**2
    return pull


def ball(radius: float, centres: Floats | None = None) -> Projection:
    """Around 0, or around (R, N, d) `centres`."""

    def nearest(rows: Floats, uavs: Ints, share: float) -> Floats:
        offsets = rows if centres is None else rows - centres[:, uavs]
        lengths = np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), share * radius)
        return np.asarray(rows - offsets * (1 - share * radius / lengths))

    return nearest


def half_space(most: float, sign: int) -> Projection:
    """Where `sign` times the last coordinate is at `most` so much."""

    def nearest(rows: Floats, uavs: Ints, share: float) -> Floats:
        inside = rows.copy()
        inside[..., -1] = sign * np.minimum(sign * rows[..., -1], share * most)
        return inside

    return nearest


def box(low: Floats, high: Floats, depth: float) -> Projection:
    """Between (N, d) corners. It shrinks by a share of `depth`, since it may be unbounded."""

    def nearest(rows: Floats, uavs: Ints, share: float) -> Floats:
        inset = np.minimum((1 - share) * depth, (high[uavs] - low[uavs]) / 2)
        return rows.clip(low[uavs] + inset, high[uavs] - inset)

    return nearest
