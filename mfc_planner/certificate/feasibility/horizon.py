"""A proven lower bound on the time that a whole flight takes, even with nothing in its way.

Along any one direction, a UAV's speed stays under its limit, under what it can have gained since
the leg began, and under what it can still shed before the leg ends. The area under those three
curves is the furthest that it gets. Legs and holds follow each other, so their times add up.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.feasibility.least_time import Numbers, StraightMove, least_seconds
from mfc_planner.certificate.feasibility.places import Places, stages_of
from mfc_planner.errors import ImpossibleMission
from mfc_planner.geometry.exact.shapes import ROUNDING, length
from mfc_planner.scenario.formations import duration_of, moves, parks, slots_at
from mfc_planner.scenario.pads import ON_PAD, column_tops, has_pads, least_height, on_ground
from mfc_planner.scenario.values import Scenario, group_rows
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.limits import UNLIMITED, LimitTable, limit_table
from mfc_planner.vehicles.models import (
    REST_SPEED,
    DoubleIntegrator,
    FixedWing,
    Multirotor,
    SingleIntegrator,
)

_LEVEL = 1e-3  # more than the acceleration, in m/s^2, that a multirotor may end with
_COLUMNS = 8 * ON_PAD  # more than a UAV can move sideways within the columns over its pads


class HorizonTooShort(ImpossibleMission):
    """The flight takes longer than its horizon. Another may do."""


@dataclass(frozen=True)
class _Demand:
    """Moves that follow each other, and what they are for."""

    moves: list[StraightMove]
    uavs: Ints | None
    """Who in the group makes them. None if that is up to the planner."""
    purpose: str
    limit: str = "the limits"


def least_horizon(scenario: Scenario, dynamics: Dynamics) -> float:
    """Return seconds in less than which the mission cannot be flown. Its horizon is not read."""
    return _bound(scenario, dynamics, stages_of(scenario))[0]


def check_horizon(scenario: Scenario, dynamics: Dynamics, stages: list[Places]) -> None:
    """Refuse a horizon that is under the bound."""
    if scenario.horizon is None:
        return
    seconds, cause = _bound(scenario, dynamics, stages)
    if seconds > scenario.horizon * (1 + 1e-9):
        raise HorizonTooShort(
            f"the horizon of {scenario.horizon:g} s is too short for the limits: {cause}"
        )


def _bound(scenario: Scenario, dynamics: Dynamics, stages: list[Places]) -> tuple[float, str]:
    """The least seconds, and the words for why."""
    holds = sum(max(duration_of(goal) for goal in stage.goals if goal) for stage in stages[1:-1])
    demands = list(_demands(scenario, dynamics, stages))
    legs, direct, slowest = np.zeros(len(stages) - 1), 0.0, None
    times = iter(least_seconds([move for _, _, demand in demands for move in demand.moves]))
    for leg, number, demand in demands:
        seconds = np.sum([next(times) for _ in demand.moves], axis=0)
        if leg is not None:
            legs[leg] = max(legs[leg], seconds.max())
        elif seconds.max() > direct:
            direct, slowest = float(seconds.max()), (number, demand, seconds)
    tour = float(legs.sum()) + max(holds - len(stages) * ROUNDING, 0)
    if tour <= direct:
        return direct, _cause(scenario, *slowest) if slowest else ""
    return tour, (
        f"the flight needs about {_up(tour)} s or more, of which {holds:g} s are for its holds: "
        "raise the horizon or the limits, or shorten the holds"
    )


def _cause(scenario: Scenario, number: int, demand: _Demand, seconds: Floats) -> str:
    first, at = group_rows(scenario)[number][1].start, seconds.argmax()
    if demand.uavs is None:
        who = f"however the goals are assigned in the group of {scenario.names[first]}, a UAV"
    else:
        who = scenario.names[first + demand.uavs[at]]
    return (
        f"{who} needs about {_up(seconds[at])} s or more {demand.purpose}: "
        f"raise the horizon or {demand.limit}, or move the goal closer"
    )


def _up(seconds: float) -> str:
    """Three digits, rounded up, so that the figure is never one that is refused too."""
    unit = 10.0 ** (math.floor(math.log10(seconds or 1)) - 2)
    return f"{math.ceil(seconds / unit) * unit:.6g}"


def _demands(
    scenario: Scenario, dynamics: Dynamics, stages: list[Places]
) -> Iterator[tuple[int | None, int, _Demand]]:
    """List the demands, each with its leg and its group. The flight from end to end has no leg."""
    if type(dynamics) not in (SingleIntegrator, DoubleIntegrator, Multirotor, FixedWing):
        return
    table = limit_table(scenario, dynamics)
    for number, (group, rows) in enumerate(group_rows(scenario)):
        limits = _widened(table, rows.start)
        if min(vars(limits).values()) >= UNLIMITED:
            continue
        legs = enumerate(pairwise(stages) if group.via else ())
        for leg, ends in [(None, (stages[0], stages[-1])), *legs]:
            if any(goal and parks(goal, group.count) for goal in (e.goals[number] for e in ends)):
                continue  # Any of its UAVs may wait anywhere.
            yield from ((leg, number, demand) for demand in _Leg(number, limits, *ends).demands())


def _widened(limits: LimitTable, uav: int) -> LimitTable:
    """One UAV's limits as numbers, each a little wider than it is written."""
    return LimitTable(*(limit[uav] + 2 * ROUNDING for limit in vars(limits).values()))


def _boundary(limits: LimitTable, places: Places, number: int) -> tuple[Numbers, Numbers]:
    """The most speed and acceleration with which a group can reach or leave a stage."""
    goal, start = places.goals[number], places.scenario.groups[number].start
    if goal is None:
        given = (start.velocities, start.accelerations)
        speed, acceleration = (
            float(length(np.transpose(rows)).max()) if rows else 0.0 for rows in given
        )
        return speed + 2 * ROUNDING, acceleration + 2 * ROUNDING
    if places.stage == "goal":
        return REST_SPEED, _LEVEL
    if not goal.hold or goal.tolerance is None or moves(goal):
        return limits.speed, limits.acceleration
    # Any faster, and it would leave its tolerance during the hold, however hard it brakes.
    across = 2 * (goal.tolerance + ROUNDING)
    time = min(goal.hold * (1 - 1e-6), math.sqrt(2 * across / limits.acceleration))
    return min(across / time + limits.acceleration * time / 2, limits.speed), limits.acceleration


class _Leg:
    """What one group has to do between two stages."""

    def __init__(self, number: int, limits: LimitTable, origin: Places, target: Places) -> None:
        self._group, self._limits = origin.scenario.groups[number], limits
        self._origin, self._target = origin, target
        self._here, self._there = (end.centres[:, end.of(number)] for end in (origin, target))
        radii = [end.radii[end.of(number).start] for end in (origin, target)]
        if (left := origin.goals[number]) and moves(left):
            self._here = slots_at(left, np.inf).T
        self._spare = min(sum(radii) + 4 * ROUNDING, UNLIMITED)
        self._first, self._last = (_boundary(limits, end, number) for end in (origin, target))
        self._free = origin.free(number) or target.free(number)

    def demands(self) -> Iterator[_Demand]:
        """Each takes no longer than the leg."""
        limits = self._limits
        way, who = self._furthest(slice(None))
        purpose = f"for the {way + self._spare:.3g} m to its goal"
        yield _Demand([self._move(way, limits.speed)], who, purpose)
        for sign, top, key in ((1, limits.climb, "climb"), (-1, limits.descent, "descent")):
            if top < limits.speed:
                way, who = self._furthest(slice(2, 3), sign)
                purpose = "to reach its goal's height"
                yield _Demand([self._move(way, top)], who, purpose, f"limits.{key}_rate")
        if self._origin.stage == "start" and self._group.start.velocities:
            yield from self._braking()
        elif has_pads(self._origin.scenario):
            yield from self._between_pads()

    def _rise(self, places: Floats) -> float:
        """The least way that a UAV goes straight up from any of the (3, K) places."""
        scenario = self._origin.scenario
        tops = column_tops(scenario, places.T)
        tops[~on_ground(scenario, places.T)] = least_height(scenario.safety)
        return max(float((tops - places[-1]).min()), -UNLIMITED) - self._spare

    def _between_pads(self) -> Iterator[_Demand]:
        """Up from a pad, across, and down to a pad, one after another and at any speed between."""
        limits, (way, who) = self._limits, self._furthest(slice(2))
        if way > _COLUMNS:
            passing = limits.speed, limits.acceleration
            moves = [StraightMove(way - _COLUMNS, limits.speed)]
            if self._origin.stage == "start":
                rise = self._rise(self._here)
                moves.append(self._move(rise, limits.vertical_speed(True), last=passing))
            if self._target.stage == "goal":
                fall = self._rise(self._there)
                moves.append(self._move(fall, limits.vertical_speed(False), first=passing))
            yield _Demand(moves, who, "to take off, fly to its goal and land")

    def _braking(self) -> Iterator[_Demand]:
        """A UAV that starts in motion may have to turn back, or may overshoot."""
        velocities = np.transpose(self._group.start.velocities or ())
        offsets = np.zeros_like(velocities) if self._free else self._there - self._here
        spare = UNLIMITED if self._free else self._spare
        for towards in (offsets, -offsets, -velocities):
            direction = towards / np.maximum(length(towards), 1e-150)
            distances = (direction * offsets).sum(axis=0) - spare
            first = ((direction * velocities).sum(axis=0), self._first[1])
            move = self._move(distances, self._limits.speed, first)._replace(exact=True)
            yield _Demand([move], np.arange(len(distances)), "to brake, and to end at its goal")

    def _furthest(self, axes: slice, sign: int = 0) -> tuple[float, Ints | None]:
        """The longest move within some axes, or with a `sign` along one, and whose it is."""
        here, there = self._here[axes], self._there[axes]
        if self._free:
            return _bottleneck(here, there, self._group.count, sign) - self._spare, None
        moves = sign * (there - here)[0] if sign else length(there - here)
        return moves.max() - self._spare, np.array([moves.argmax()])

    def _move(
        self, way: Numbers, top: Numbers, first: tuple | None = None, last: tuple | None = None
    ) -> StraightMove:
        ends = (*(first or self._first), *(last or self._last))
        return StraightMove(way, top, self._limits.acceleration, self._limits.jerk, *ends)


def _bottleneck(here: Floats, there: Floats, count: int, sign: int) -> float:
    """Bound the longest move when `count` UAVs go from any of some places to any of others.

    Along any one line, pairing in sorted order is best. With a `sign`, only that way counts.
    """
    shift = there.mean(axis=1) - here.mean(axis=1)
    lines = np.vstack([np.eye(len(here)), shift / max(float(length(shift)), 1e-150)])
    before, after = np.sort(lines @ here), np.sort(lines @ there)
    onward = (after[:, :count] - before[:, -count:]).max(axis=1)
    back = (before[:, :count] - after[:, -count:]).max(axis=1)
    return float({1: onward[0], -1: back[0], 0: max(onward.max(), back.max())}[sign])
