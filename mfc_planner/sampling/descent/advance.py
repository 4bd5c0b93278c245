"""Apply the steps of a sweep to the splines."""

import math

from mfc_planner.arrays import Floats2D, Floats3D, Ints1D
from mfc_planner.compiled import kernel


@kernel
def advance(
    first: int,
    last: int,
    rows: Ints1D,
    changes: Floats3D,
    momentum: float,
    paths: tuple[Floats3D, Floats3D, Floats2D, Floats3D],
    common: Floats2D,
    pair_bulges: Floats2D,
) -> None:
    """Add the `changes` to the points of `rows`, and bring their knots, bulges and drift along.

    A UAV that turns against its drift loses its momentum. `pair_bulges` leave out the second
    differences that are `common` to the swarm.
    """
    points, knots, bulges, drift = paths
    order = points.shape[1] - bulges.shape[1]
    second, third = ((0.0, 0.0), (1 / 2, 0.0), (4 / 6, 1 / 6))[order - 1]
    for b in rows[first:last]:
        onward = 0.0
        for p in range(points.shape[1]):
            for i in range(3):
                onward += changes[b, p, i] * (changes[b, p, i] - 0.5 * drift[b, p, i])
        for p in range(points.shape[1]):
            for i in range(3):
                points[b, p, i] += changes[b, p, i]
                drift[b, p, i] = momentum * changes[b, p, i] if onward > 0.0 else 0.0
        for k in range(knots.shape[1]):
            for i in range(3):
                here = points[b, k, i]
                knots[b, k, i] = here + second * (points[b, k + min(order - 1, 1), i] - here)
                knots[b, k, i] += third * (points[b, k + order - 1, i] - here)
        for k in range(bulges.shape[1]):
            most = most_own = 0.0
            for p in range(k, k + order - 1):
                square = own = 0.0
                for i in range(3):
                    bend = points[b, p, i] - 2 * points[b, p + 1, i] + points[b, p + 2, i]
                    square, own = square + bend * bend, own + (bend - common[p, i]) ** 2
                most, most_own = max(most, square), max(most_own, own)
            bulges[b, k], pair_bulges[b, k] = math.sqrt(most) / 8, math.sqrt(most_own) / 8
