"""Come to rest, for a replan that begins while some UAVs are under the least height.

Such a UAV can be in no leg, and waves begin at rest. So all UAVs first stop as soon as they can.
"""

import math

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.errors import SearchFailed
from mfc_planner.flight.pace import Pace
from mfc_planner.swarm.descent.spline import first_points

# A smooth stop takes this much longer than one at the very limits.
_SMOOTH = 1.2
_MOST_STEPS = 2000


def stopping_places(first: Floats, pace: Pace, low: Flags, pads: Floats) -> Floats:
    """Where UAVs in the states `first` stop. Those that are `low` keep to their vertical.

    A UAV that is about to touch down on its pad does so, since the next one above it counts on
    that. `pads` is NaN where a UAV has none under it.
    """
    here, velocity = first[:, :3], first[:, 3:6]
    acceleration = first[:, 6:] if first.shape[1] > 6 else np.zeros_like(here)
    levelling = (np.linalg.norm(acceleration, axis=1) / pace.jerk)[:, None]
    level = velocity + acceleration * levelling / 2
    speed = np.linalg.norm(level, axis=1)
    ends = here + (velocity + acceleration * levelling / 3) * levelling
    ends += level * (_SMOOTH * pace.ramp(speed) / 2)[:, None]
    ends[low, :2] = here[low, :2]

    sinking = np.maximum(-velocity[:, 2], 0.0)
    fastest = np.full(len(here), sinking.max())
    near = here[:, 2] - pads[:, 2] <= _SMOOTH * fastest * pace.ramp(fastest)
    landing = (sinking > 0) & (near | (ends[:, 2] < pads[:, 2]))
    ends[landing] = pads[landing]
    return ends


def _keeps_limits(points: Floats, pace: Pace, order: int, dt: float) -> Flags:
    """Whether the differences of the points that the start leaves free are within the limits."""
    rates, kept = np.diff(points, axis=1) / dt, np.ones(len(points), bool)
    rising = rates[:, order - 1 :, 2]
    kept &= (rising.max(1) <= pace.climb) & (-rising.min(1) <= pace.descent)
    for power, limit in enumerate((pace.speed, pace.acceleration, pace.jerk)[:order], 1):
        kept &= np.linalg.norm(rates[:, order - power :], axis=-1).max(1) <= limit
        rates = np.diff(rates, axis=1) / dt
    return kept


def braking_points(first: Floats, ends: Floats, pace: Pace, order: int, dt: float) -> Floats:
    """The control points with which each UAV reaches its end soonest, on a path of least effort."""
    head = first_points(first, order, dt) - ends[:, None]
    tilt = float((pace.acceleration / pace.jerk).clip(max=1.0).max()) if order > 2 else 0.0
    paths, stopped, steps = np.zeros_like(head), np.zeros(len(head), bool), order
    while not stopped.all():
        if steps > _MOST_STEPS:
            raise SearchFailed("a UAV under safety.min_height cannot stop within its limits")
        points = np.eye(steps + order)
        effort = np.vstack([np.diff(points, 2, 0), tilt / dt / 3 * np.diff(points, 3, 0)])
        points = points[:, :order]
        if steps > order:
            points[order:steps] = -np.linalg.lstsq(effort[:, order:steps], effort[:, :order], None)[
                0
            ]
        trial = np.einsum("pq,nqi->npi", points, head)
        fits = ~stopped & _keeps_limits(trial, pace, order, dt)
        paths = np.pad(paths, ((0, 0), (0, steps + order - paths.shape[1]), (0, 0)))
        paths[fits] = trial[fits]
        stopped, steps = stopped | fits, math.ceil(1.05 * steps)
    return paths + ends[:, None]
