"""The least time in which a UAV covers a distance along one direction."""

from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.vehicles.limits import UNLIMITED

_FASTEST = 1e5  # in m/s, the highest peak that is tried
_SHARES = np.linspace(0, 1, 17)[:, None]
_ROUNDS = 10

Numbers = Floats | float


class StraightMove(NamedTuple):
    """Each field is a number or an array, and is measured along the direction."""

    distance: Numbers
    top: Numbers
    """The limit on the speed."""
    acceleration: Numbers = UNLIMITED
    jerk: Numbers = UNLIMITED
    first_speed: Numbers = 0.0
    """The most that it may begin with, or if `exact` what it does begin with."""
    first_acceleration: float = 0.0
    last_speed: float = 0.0
    """The most that it may end with, in either sense."""
    last_acceleration: float = 0.0
    exact: bool = False


def least_seconds(moves: list[StraightMove]) -> list[Floats]:
    """Bound the time of each move from below, by the least peak speed that covers its distance."""
    if not moves:
        return []
    tables = [np.array(np.broadcast_arrays(*move), float).reshape(len(move), -1) for move in moves]
    distance, top, acceleration, jerk, *ends, exact = np.hstack(tables)
    first, first_acceleration, last, last_acceleration = ends
    first, last = np.minimum(first, top), np.minimum(last, top)

    def flown(peak: Floats) -> tuple[Floats, Floats]:
        up = _ramp(first, first_acceleration, peak, acceleration, jerk)
        down = _ramp(last, last_acceleration, peak, acceleration, jerk)
        return up[0] + down[0], up[1] + down[1]

    low = np.minimum(exact * np.maximum(first, -last), _FASTEST)
    high = np.maximum(np.minimum(top, _FASTEST), low)
    seconds, covered = flown(high)
    cruises = covered < distance
    cruise = seconds + (distance - covered) / top
    low, columns = np.where(cruises, high, low), np.arange(len(distance))
    for _ in range(0 if cruises.all() else _ROUNDS):
        peaks = low + _SHARES * (high - low)
        enough = np.where(cruises, 0, (flown(peaks)[1] >= distance).argmax(axis=0))
        low, high = peaks[np.maximum(enough - 1, 0), columns], peaks[enough, columns]
    least = np.where(cruises, cruise, flown(low)[0])
    return np.split(least, np.cumsum([table.shape[1] for table in tables])[:-1])


def _ramp(
    speed: Floats, initial: Floats, peak: Floats, acceleration: Floats, jerk: Floats
) -> tuple[Floats, Floats]:
    """The seconds and the metres in which a UAV gets from `speed` up to `peak` at the soonest."""
    gain, initial = np.maximum(peak - speed, 0), np.minimum(initial, acceleration)
    unbounded = 2 * gain / (initial + np.sqrt(initial**2 + 2 * jerk * gain) + 1e-300)
    tilting = np.minimum((acceleration - initial) / jerk, unbounded)
    gained = tilting * (initial + jerk * tilting / 2)
    steady = np.maximum(gain - gained, 0) / acceleration
    distance = tilting * (speed + tilting * (initial / 2 + jerk * tilting / 6))
    return tilting + steady, distance + steady * (speed + gained + acceleration * steady / 2)
