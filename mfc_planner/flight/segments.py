"""A flight is a list of segments. Their arrays have a row for each UAV of the mission.

A `Transit` is free motion, which the planner solves for and the sampler draws. A `Manoeuvre` is
prescribed motion, which follows from its ends and the limits alone.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.scenario.defaults import with_jerk
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Goal, Scenario, group_rows
from mfc_planner.vehicles.custom import Model, dynamics_of
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.limits import LimitTable, limit_table
from mfc_planner.vehicles.models import Integrator
from mfc_planner.vehicles.trajectory import Trajectory

Kind = Literal["takeoff", "leg", "hold", "landing"]
"""The part of a flight that a segment is reported under."""

EXACT = 1e-6
"""A tolerance up to this, in metres, asks for the place itself."""
ON_GRID = 1e-9
"""A time within this share of a step is that step's own."""


@dataclass(frozen=True, eq=False)
class Timing:
    """What a manoeuvre needs to know of its flight."""

    world: Scenario
    """The mission, with the margins for tracking folded into its distances and bounds."""
    dynamics: Dynamics
    dt: float = math.nan
    """The seconds of a step, once that is chosen."""
    slowness: float = 1.0
    """How many times longer than the limits demand the flight's moves take."""

    @classmethod
    def of(cls, mission: Scenario, model: Model) -> "Timing":
        """The timing of a mission that is flown as fast as can be, on no grid yet."""
        world = with_margins(with_jerk(mission))
        return cls(world, dynamics_of(world, model))

    @cached_property
    def limits(self) -> LimitTable:
        """Each UAV's hard limits."""
        return limit_table(self.world, self.dynamics)

    @cached_property
    def paced(self) -> LimitTable:
        """The limits of a move that is `slowness` times slower."""
        return self.limits.or_walking().scaled(self.slowness).within(self.limits)

    @property
    def order(self) -> int:
        """How many times the control is integrated to give the position."""
        return self.dynamics.state_size // self.dynamics.dim


@dataclass(frozen=True, eq=False, kw_only=True)
class Segment:
    """A stretch of a flight, which begins where the one before it ends."""

    kind: Kind
    name: str
    """For messages, as in `the leg to via[0]`."""
    starts: Floats
    """(N, d), in metres."""
    ends: Floats


class Estimate(NamedTuple):
    """The seconds that a transit takes if no UAV is in another's way."""

    bound: float = 0.0
    """No shorter time is worth a try."""
    likely: float = 0.0
    """The least time along the ways that the UAVs will probably take."""


_NOT_ESTIMATED = Estimate()


@dataclass(frozen=True, eq=False, kw_only=True)
class Transit(Segment):
    """Free motion from `starts` to `ends`. One of the kind `leg` has a mixture."""

    goals: tuple[Goal, ...] | None
    """For each group. A UAV may stop anywhere within the tolerance of its end. None stands for
    the mission's own goals, as they were written."""
    flying: Flags
    """(N,). The other UAVs are fixed traffic: they stand on their pads, and the rest keep clear."""
    estimate: Estimate = _NOT_ESTIMATED
    floor: float | None = None
    """The least z of a cruise, which also keeps the cruise height over the terrain."""

    @classmethod
    def between(
        cls, world: Scenario, kind: Kind, name: str, starts: Floats, ends: Floats, flying: Flags
    ) -> "Transit":
        """A transit that must stop right on its `ends`, since the next segment relies on them."""
        goals = tuple(
            Goal(positions=tuple(map(tuple, ends[rows].tolist())), tolerance=EXACT)
            for _, rows in group_rows(world)
        )
        return cls(kind=kind, name=name, starts=starts, ends=ends, goals=goals, flying=flying)


@dataclass(frozen=True, eq=False, kw_only=True)
class Manoeuvre(Segment, ABC):
    """Prescribed motion. It cannot swerve, so only its time keeps it clear of what moves."""

    @abstractmethod
    def seconds(self, timing: Timing, first: Floats) -> float:
        """About how long it moves for, from the (N, n) states `first`. It needs no `timing.dt`."""

    def longest_step(self, timing: Timing, first: Floats) -> float:
        """The most seconds that a step should have, for it to be flown from the states `first`."""
        return math.inf

    def steps(self, timing: Timing, first: Floats) -> int:
        """How many steps it takes from the (N, n) states `first`."""
        return self.fly(timing, first).steps

    @abstractmethod
    def fly(self, timing: Timing, first: Floats) -> Trajectory:
        """The motion from the (N, n) states `first`, which may be a tolerance off the `starts`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Hold(Manoeuvre):
    """The swarm stands. One of the kind `hold` is a formation, and any other is a wait."""

    duration: float = 0.0
    """In seconds. A wait has none until it is scheduled."""
    cue: float | None = None
    """When a formation is to begin, in seconds since the start of the flight."""

    def lead(self, dt: float) -> float:
        """The seconds from its first step to its cue, which may lie between two steps."""
        return 0.0 if self.cue is None else self.cue - math.floor(self.cue / dt + ON_GRID) * dt

    def seconds(self, timing: Timing, first: Floats) -> float:
        return 0.0

    def steps(self, timing: Timing, first: Floats) -> int:
        seconds = self.duration + self.lead(timing.dt) * isinstance(timing.dynamics, Integrator)
        return max(math.ceil(seconds / timing.dt - ON_GRID), 0)

    def fly(self, timing: Timing, first: Floats) -> Trajectory:
        return Trajectory.resting(timing.dynamics, first, self.steps(timing, first), timing.dt)


@dataclass(frozen=True, eq=False)
class Layout:
    """A mission's segments. They depend on no seed and no time."""

    segments: tuple[Segment, ...]
    goals: Floats
    """(N, d), each UAV's last slot."""
    first: Floats | None = None
    """(N, n), the states at time 0. Without a take-off, the first leg finds them."""

    @property
    def transits(self) -> dict[int, Transit]:
        """By their index among the segments."""
        return {index: one for index, one in enumerate(self.segments) if isinstance(one, Transit)}

    @property
    def manoeuvres(self) -> dict[int, Manoeuvre]:
        """By their index among the segments."""
        return {i: one for i, one in enumerate(self.segments) if isinstance(one, Manoeuvre)}

    @property
    def holds(self) -> dict[int, Hold]:
        """The formations and the waits, by their index among the segments."""
        return {index: one for index, one in enumerate(self.segments) if isinstance(one, Hold)}

    @property
    def legs(self) -> dict[int, Transit]:
        """The transits that have a mixture."""
        return {index: one for index, one in self.transits.items() if one.kind == "leg"}

    @property
    def one_leg(self) -> bool:
        """Whether the flight is nothing but one leg, which then has a grid of its own."""
        return len(self.segments) == len(self.transits) == 1

    def states_at(self, index: int, dynamics: Dynamics) -> Floats:
        """The (N, n) states in which a hovering vehicle is meant to begin a segment."""
        if index == 0 and self.first is not None:
            return self.first
        rates = dynamics.state_size - dynamics.dim
        return np.pad(self.segments[index].starts, ((0, 0), (0, rates)))
