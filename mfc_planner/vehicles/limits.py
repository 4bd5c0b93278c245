"""The table of each UAV's limits, and the least time in which it can cover a distance."""

from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.scenario.values import Scenario, group_indices, uav_limits
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.models import Integrator, group_dynamics

UNLIMITED = 1e18
"""Stands for a limit that is not set. Unlike infinity, it can be divided by itself."""
_NAMES = ("speed", "acceleration", "jerk", "climb_rate", "descent_rate")
_POWERS = (1, 2, 3, 1, 1, 1)  # of the second, in the unit of each
# A vehicle with no limits has no least time, so it is paced at a walk: 1 m/s and 1 m/s^2.
_WALK = 1.0


@dataclass(frozen=True, eq=False)
class LimitTable:
    """Each UAV's limits, (N,), in SI units. `climb` and `descent` are vertical speeds."""

    speed: Floats
    acceleration: Floats
    jerk: Floats
    climb: Floats
    descent: Floats
    touchdown: Floats
    """Holds only in the last metre above a pad."""

    def __getitem__(self, rows: Ints | Flags) -> "LimitTable":
        return LimitTable(*(limit[rows] for limit in vars(self).values()))

    def per_step(self, dt: float) -> Floats:
        """The (N, 5) bounds on the differences of a B-spline's control points, `dt` s apart.

        The columns are the first five fields. A limit that is not set is infinite here.
        """
        table = np.column_stack(list(vars(self).values()))
        return np.where(table < UNLIMITED, table * dt ** np.array(_POWERS), np.inf)[:, :5].copy()

    def scaled(self, slowness: float) -> "LimitTable":
        """The limits of the same motion when it takes `slowness` times as long."""
        powers = zip(vars(self).values(), _POWERS, strict=True)
        return LimitTable(*(np.where(x < UNLIMITED, x / slowness**power, x) for x, power in powers))

    def within(self, other: "LimitTable") -> "LimitTable":
        """The stricter of both limits."""
        return LimitTable(*map(np.minimum, vars(self).values(), vars(other).values()))

    def or_walking(self) -> "LimitTable":
        """These limits, with a walk's for the UAVs that nothing holds back."""
        free = np.minimum.reduce([self.speed, self.acceleration, self.jerk]) >= UNLIMITED
        walk, none = np.where(free, _WALK, UNLIMITED), np.full(len(free), UNLIMITED)
        return self.within(LimitTable(walk, walk, none, none, none, none))

    def ramp(self, speed: Floats) -> Floats:
        """The least seconds between rest and `speed`."""
        peak = np.minimum(self.acceleration, np.sqrt(speed * self.jerk))
        return np.asarray(speed / np.maximum(peak, 1 / UNLIMITED) + peak / self.jerk)

    def peak(self, lengths: Floats, top: Floats) -> Floats:
        """The highest speed, up to `top`, from rest to rest along `lengths`.

        It is the u for which ramping up and down again covers the length: u * ramp(u) = length.
        """
        tilting = self.acceleration**2 / self.jerk
        by_acceleration = 2 * lengths * self.acceleration
        by_acceleration /= tilting + np.sqrt(tilting**2 + 4 * lengths * self.acceleration)
        by_jerk = np.cbrt(lengths**2 * self.jerk / 4)
        return np.minimum(np.where(by_jerk < tilting, by_jerk, by_acceleration), top)

    def seconds(self, lengths: Floats, top: Floats) -> Floats:
        """The least time from rest to rest along `lengths`, at no more than the speeds `top`."""
        peak = self.peak(lengths, top)
        return np.asarray(lengths / np.maximum(peak, 1 / UNLIMITED) + self.ramp(peak))

    def strictest(self, rows: Ints | Flags) -> "LimitTable":
        """The limits that all of these UAVs can keep, as those of one UAV."""
        return LimitTable(*(limit[rows].min(keepdims=True) for limit in vars(self).values()))

    def vertical_speed(self, rising: Flags | bool) -> Floats:
        """The top speeds straight up, or straight down."""
        return np.minimum(self.speed, np.where(rising, self.climb, self.descent))


def limit_table(scenario: Scenario, dynamics: Dynamics) -> LimitTable:
    """Read the limits from each group's model. A model that cannot stop needs no time to."""
    table = np.full((len(scenario.groups), len(_NAMES)), UNLIMITED)
    for row, model in zip(table, group_dynamics(scenario, dynamics), strict=True):
        for limit in model.limits:
            if limit.name in _NAMES:
                row[_NAMES.index(limit.name)] = min(limit.high, UNLIMITED)
            if limit.name == "climb_rate" and not limit.sign:  # It holds downwards too.
                row[_NAMES.index("descent_rate")] = min(limit.high, UNLIMITED)
    if not isinstance(dynamics, Integrator):
        table[table[:, 0] < UNLIMITED, 1:3] = UNLIMITED
    touchdown = np.minimum(uav_limits(scenario, "touchdown_rate"), UNLIMITED)
    return LimitTable(*np.vstack([table[group_indices(scenario)].T, touchdown]))
