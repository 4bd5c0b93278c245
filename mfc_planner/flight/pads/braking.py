"""Come to rest, for a flight that begins in motion while some UAVs are under the least height.

Such a UAV can be in no leg, and waves begin at rest. So all UAVs first stop as soon as they can.
Where they stop depends a little on the step, so they then move on to the places that were laid out.
"""

import math
from itertools import pairwise
from typing import TypeVar, cast

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.scenario.caps import MAX_STEPS
from mfc_planner.vehicles.limits import UNLIMITED, LimitTable
from mfc_planner.vehicles.profile import least_time
from mfc_planner.vehicles.spline import first_points, in_3d

# So many steps stand for continuous time in the longest stop.
_FINE = 50
# A blend of two stops lasts as long as the later, which is then an eighth of a stop too long.
_DELAYS = 8
# In metres a step, and in metres.
_STILL, _THERE = 1e-12, 1e-9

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


def straight_stop(
    first: Floats, limits: LimitTable, order: int, dt: float, coasting: int = 0
) -> Floats:
    """The soonest stop of each UAV on its own, straight ahead.

    Args:
        first: The (N, order * d) states of an integrator of that `order`.
        limits: Each UAV's limits.
        order: 2 for a double integrator, and 3 for a multirotor.
        dt: The seconds of a step.
        coasting: For so many steps the UAVs only level out.

    Returns:
        The (N, steps + order, 3) control points of their B-splines, in metres.
    """
    points = list(first_points(first, order, dt).swapaxes(0, 1))
    velocity = points[-1] - points[-2]
    acceleration = velocity - (points[1] - points[0])
    jerk = allowed = limits.jerk * dt**3
    if order > 2:  # One that stops within this step must not level out before it has.
        rates = in_3d(first.reshape(len(first), order, -1))
        _, speed, braking = np.linalg.norm(rates, axis=2).T
        turns = (velocity * rates[:, 1]).sum(1) < 0
        just = braking**2 / np.maximum(2 * speed, 1 / UNLIMITED) * dt**3
        allowed = np.where(turns, np.minimum(just, jerk), jerk)
    while max(np.abs(velocity).max(), np.abs(acceleration).max()) > _STILL:
        if len(points) > MAX_STEPS:
            raise SearchFailed("the UAVs take too long to stop", cause=Cause.NO_ROOM)
        hardest = hardest_braking(np.linalg.norm(velocity, axis=1), jerk)
        hardest = np.minimum(hardest, limits.acceleration * dt**2)
        hardest *= len(points) >= order + coasting
        acceleration = acceleration + _capped(_capped(-velocity, hardest) - acceleration, allowed)
        velocity, allowed = velocity + acceleration, jerk
        points.append(points[-1] + velocity)
    return np.stack(points, axis=1)


def soonest_stops(first: Floats, limits: LimitTable) -> Floats:
    """The nearest places at which UAVs in the states `first` can stop."""
    return straight_stop(
        first, limits, first.shape[1] // 3, stopping_seconds(first, limits) / _FINE
    )[:, -1]


def stopping_places(first: Floats, limits: LimitTable, low: Flags, pads: Floats) -> Floats:
    """Where UAVs in the states `first` stop. Those that are `low` keep to their vertical.

    A UAV that is about to touch down on its pad does so, since the next one above it counts on
    that. `pads` is NaN where a UAV has none under it.
    """
    here, sinking = first[:, :3], np.maximum(-first[:, 5], 0.0)
    ends = soonest_stops(first, limits)
    ends[low, :2] = here[low, :2]
    fastest = np.full(len(here), sinking.max())
    near = here[:, 2] - pads[:, 2] <= fastest * limits.ramp(fastest)
    landing = (sinking > 0) & (near | (ends[:, 2] < pads[:, 2]))
    ends[landing] = pads[landing]
    return ends


def stopping_seconds(first: Floats, limits: LimitTable, dim: int = 3) -> float:
    """About how long the slowest UAV takes to level out and stop, from (N, n) states."""
    speed, acceleration = (np.linalg.norm(first[:, k * dim :][:, :dim], axis=1) for k in (1, 2))
    return float((limits.ramp(speed) + 2 * acceleration / limits.jerk).max())


def _halt_near(first: Floats, ends: Floats, limits: LimitTable, order: int, dt: float) -> Floats:
    """A stop that is put off for UAVs whose `ends` lie a little further on, such as on a pad.

    The limits are convex, so a blend of two stops that keep them does too.
    """
    longest = math.ceil(stopping_seconds(first, limits) / dt) + 1
    delays = range(0, longest + 1, math.ceil(longest / _DELAYS))
    halts = [straight_stop(first, limits, order, dt, delay) for delay in delays]
    size = max(halt.shape[1] for halt in halts)
    halts = [np.pad(halt, ((0, 0), (0, size - halt.shape[1]), (0, 0)), "edge") for halt in halts]
    points, velocity = halts[0].copy(), first[:, 3:6]
    for sooner, later in pairwise(halts):
        gained, wanted = ((x - sooner[:, -1]) * velocity for x in (later[:, -1], ends))
        share = np.clip(wanted.sum(1) / np.maximum(gained.sum(1), 1 / UNLIMITED), 0, 1)
        points += (share * (gained.sum(1) > _STILL))[:, None, None] * (later - sooner)
    moving = np.flatnonzero(np.abs(np.diff(points, axis=1)).max((0, 2)) > _STILL)
    return points[:, : moving.max(initial=0) + order + 1]


def braking_points(
    first: Floats, ends: Floats, limits: LimitTable, order: int, dt: float
) -> Floats:
    """The control points with which the UAVs stop, and then fly straight to their `ends`."""
    halt = _halt_near(first, ends, limits, order, dt)
    offsets = ends - halt[:, -1]
    lengths = np.linalg.norm(offsets, axis=1)
    if lengths.max() < _THERE:
        return halt
    limits = limits.strictest(lengths >= _THERE)
    shares = least_time(
        lengths, np.minimum(limits.vertical_speed(True), limits.descent), limits, order, dt
    )
    shares = np.pad(shares[:, 1:], ((0, 0), (0, order - 1)), "edge")
    return np.hstack([halt, halt[:, -1:] + shares[..., None] * offsets[:, None]])
