"""Free flight: straight lines on which all UAVs are always the same share of their way.

UAVs whose goals were assigned by least squared distance then keep apart, and a formation that
only shifts keeps its shape.
"""

import numpy as np

from mfc_planner.arrays import Flags, Floats, in_3d
from mfc_planner.vehicles import spline
from mfc_planner.vehicles.profile import rest_to_rest


def common_limits(limits: Floats, trips: Floats) -> Floats:
    """The bounds on the three differences of a move from 0 to 1 that every UAV can follow.

    `limits` is `LimitTable.per_step`, (N, 5), and `trips` is (N, d), in metres.
    """
    lengths, rises = np.linalg.norm(trips, axis=1), in_3d(trips)[:, 2]
    asked = np.column_stack([lengths, lengths, lengths, rises, -rises])
    speed, acceleration, jerk, climb, descent = (limits / np.maximum(asked, 1e-100)).min(0)
    return np.array([min(speed, climb, descent), acceleration, jerk])


def has_time(limits: Floats, steps: int, order: int) -> bool:
    """Whether a free flight of so many steps keeps its `common_limits`."""
    shares = rest_to_rest(limits, steps, order)
    return all(np.abs(np.diff(shares, q + 1)).max() <= limits[q] for q in range(order))


def free_flight(
    first: Floats, ends: Floats, limits: Floats, horizon: float, steps: int, order: int
) -> Floats:
    """The (N, steps + order, 3) control points from the states `first` to rest at `ends`.

    `first` is (N, order * d), `ends` is (N, d), `limits` comes from `common_limits`, and `horizon`
    is in seconds. A UAV that moves at the start curves into its line.
    """
    starts = in_3d(first[:, : ends.shape[1]])[:, None]
    shares = rest_to_rest(limits, steps, order)[:, None]
    points = shares * (in_3d(ends)[:, None] - starts)
    points += starts
    return spline.launched(points, first, order, horizon / steps, steps)


def within_limits(points: Floats, limits: Floats, order: int) -> Flags:
    """Which of the (N, P, 3) splines keep their (N, 5) `LimitTable.per_step`, after the start."""
    rates = [np.diff(points, q, axis=1)[:, order - q :] for q in range(1, order + 1)]
    peaks = np.zeros_like(limits)
    peaks[:, :order] = np.column_stack([np.linalg.norm(rate, axis=2).max(1) for rate in rates])
    peaks[:, 3], peaks[:, 4] = rates[0][..., 2].max(1), -rates[0][..., 2].min(1)
    return np.asarray((peaks <= limits).all(1))
