"""Braking straight ahead, for a pause, and for a flight that begins in a climb or a descent."""

from typing import TypeVar, cast

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.pads.stack import PadNeighbours, gaps
from mfc_planner.scenario.caps import MAX_STEPS
from mfc_planner.scenario.pads import ON_PAD
from mfc_planner.scenario.values import Safety
from mfc_planner.vehicles.limits import UNLIMITED, LimitTable
from mfc_planner.vehicles.spline import first_points

# So many steps stand for continuous time in the longest stop.
_FINE = 50
# Stops keep this many separations, for the few millimetres by which they depend on the step.
_SPARE = 1.01
_STILL = 1e-12  # m a step

Rate = TypeVar("Rate", float, Floats)


def _capped(vectors: Floats, most: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1)
    return vectors * np.minimum(most / np.maximum(lengths, 1 / UNLIMITED), 1.0)[:, None]


def hardest_braking(speed: Rate, jerk: Rate) -> Rate:
    """The greatest loss of speed b in one step, after which a UAV can still level out as it stops.

    That is where b + (b - jerk) + (b - 2 jerk) + ... equals its speed. The unit of time is a step.
    """
    terms = np.maximum(np.ceil((np.sqrt(1 + 8 * speed / jerk) - 1) / 2), 1)
    return cast(Rate, speed / terms + jerk * (terms - 1) / 2)


def straight_stop(first: Floats, limits: LimitTable, order: int, dt: float) -> Floats:
    """The soonest stop of each UAV on its own, straight ahead.

    Args:
        first: The (N, order * d) states of an integrator of that `order`.
        limits: Each UAV's limits.
        order: 2 for a double integrator, and 3 for a multirotor.
        dt: The seconds of a step.

    Returns:
        The (N, steps + order, 3) control points of their B-splines, in metres.
    """
    points = list(first_points(first, order, dt).swapaxes(0, 1))
    velocity = points[-1] - points[-2]
    acceleration = velocity - (points[1] - points[0])
    jerk = limits.jerk * dt**3
    while max(np.abs(velocity).max(), np.abs(acceleration).max()) > _STILL:
        if len(points) > MAX_STEPS:
            raise SearchFailed("the UAVs take too long to stop", cause=Cause.NO_ROOM)
        hardest = hardest_braking(np.linalg.norm(velocity, axis=1), jerk)
        hardest = np.minimum(hardest, limits.acceleration * dt**2)
        acceleration = acceleration + _capped(_capped(-velocity, hardest) - acceleration, jerk)
        velocity = velocity + acceleration
        points.append(points[-1] + velocity)
    return np.stack(points, axis=1)


def soonest_stops(first: Floats, limits: LimitTable) -> Floats:
    """The nearest (N, 3) places at which UAVs in the (N, n) states `first` can stop."""
    dt = stopping_seconds(first, limits) / _FINE
    return straight_stop(first, limits, first.shape[1] // 3, dt)[:, -1]


def stopping_places(
    first: Floats, safety: Safety, limits: LimitTable, low: Flags, pads: Floats
) -> Floats:
    """The (N, 3) places where UAVs in the (N, n) states `first` come to rest.

    Those that are `low` keep to their vertical. One touches down on its pad if it has next to no
    room to stop, or if the next one above it counts on that. `pads` is NaN where a UAV has none.
    """
    here, ends = first[:, :3], soonest_stops(first, limits)
    ends[low, :2] = here[low, :2]
    ways, sinking = here[:, 2] - ends[:, 2], first[:, 5] < 0
    lands = (ends[:, 2] - pads[:, 2] < ways + ON_PAD) & (first[:, 5] <= 0)
    ends[lands] = pads[lands]
    near = PadNeighbours(ends, safety.separation)
    for uav in near.crowded[np.argsort(-here[near.crowded, 2], kind="stable")]:
        if sinking[uav] or lands[uav]:
            others, apart = near.of(uav)
            close = ends[uav, 2] - ends[others, 2] < gaps(safety, apart, _SPARE * safety.separation)
            others = others[close & (here[others, 2] < here[uav, 2]) & (pads[others, 2] < np.inf)]
            ends[others], lands[others] = pads[others], True
    return ends


def stopping_seconds(first: Floats, limits: LimitTable, dim: int = 3) -> float:
    """About how long the slowest UAV takes to level out and stop, from (N, n) states."""
    speed, acceleration = (np.linalg.norm(first[:, k * dim :][:, :dim], axis=1) for k in (1, 2))
    return float((limits.ramp(speed) + 2 * acceleration / limits.jerk).max())
