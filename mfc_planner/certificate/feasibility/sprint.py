"""The least time in which a UAV covers a distance along one direction."""

from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Floats

UNLIMITED = 1e18
"""Stands for a limit that is not set. Unlike infinity, it can be divided by itself."""

_FASTEST = 1e5  # in m/s, the highest peak that is tried
_SHARES = np.linspace(0, 1, 17)[:, None]
_ROUNDS = 10


class Sprint(NamedTuple):
    """Each field is a number or an array, and is measured along the direction."""

    way: Floats | float
    top: float
    push: float = UNLIMITED
    jerk: float = UNLIMITED
    first_speed: Floats | float = 0.0
    """The most that it may begin with, or if `exact` what it does begin with."""
    first_push: float = 0.0
    last_speed: float = 0.0
    """The most that it may end with, in either sense."""
    last_push: float = 0.0
    exact: bool = False


def least_seconds(sprints: list[Sprint]) -> list[Floats]:
    """Bound the time of each sprint from below, by the least peak speed that covers its way."""
    if not sprints:
        return []
    tables = [
        np.array(np.broadcast_arrays(*sprint), float).reshape(len(sprint), -1) for sprint in sprints
    ]
    way, top, push, jerk, first, first_push, last, last_push, exact = np.hstack(tables)
    first, last = np.minimum(first, top), np.minimum(last, top)

    def flown(peak: Floats) -> tuple[Floats, Floats]:
        up, down = (
            _ramp(first, first_push, peak, push, jerk),
            _ramp(last, last_push, peak, push, jerk),
        )
        return up[0] + down[0], up[1] + down[1]

    low = np.minimum(exact * np.maximum(first, -last), _FASTEST)
    high = np.maximum(np.minimum(top, _FASTEST), low)
    seconds, covered = flown(high)
    cruises = covered < way
    cruise = seconds + (way - covered) / top
    low, columns = np.where(cruises, high, low), np.arange(len(way))
    for _ in range(0 if cruises.all() else _ROUNDS):
        peaks = low + _SHARES * (high - low)
        enough = np.where(cruises, 0, (flown(peaks)[1] >= way).argmax(axis=0))
        low, high = peaks[np.maximum(enough - 1, 0), columns], peaks[enough, columns]
    least = np.where(cruises, cruise, flown(low)[0])
    return np.split(least, np.cumsum([table.shape[1] for table in tables])[:-1])


def _ramp(
    speed: Floats, acceleration: Floats, peak: Floats, push: Floats, jerk: Floats
) -> tuple[Floats, Floats]:
    """The seconds and the metres in which a UAV gets from `speed` up to `peak` at the soonest."""
    gain, acceleration = np.maximum(peak - speed, 0), np.minimum(acceleration, push)
    unbounded = 2 * gain / (acceleration + np.sqrt(acceleration**2 + 2 * jerk * gain) + 1e-300)
    tilting = np.minimum((push - acceleration) / jerk, unbounded)
    gained = tilting * (acceleration + jerk * tilting / 2)
    steady = np.maximum(gain - gained, 0) / push
    way = tilting * (speed + tilting * (acceleration / 2 + jerk * tilting / 6))
    return tilting + steady, way + steady * (speed + gained + push * steady / 2)
