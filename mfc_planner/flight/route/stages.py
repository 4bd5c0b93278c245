"""The four ways in which a swarm moves. Arrays have a row for each UAV of the mission."""

from dataclasses import dataclass
from typing import Literal

from mfc_planner.arrays import Flags, Floats
from mfc_planner.scenario.values import Goal

EXACT = 1e-6
"""The tolerance of a place that the planner chose, and on which the next stage relies."""


@dataclass(frozen=True, eq=False)
class Transit:
    """A mean-field solve. Only UAVs that are `flying` take part: the others stand on their pads."""

    kind: Literal["takeoff", "leg", "landing"]
    name: str
    starts: Floats
    ends: Floats
    goals: tuple[Goal, ...]
    """For each group. A UAV may stop anywhere within the tolerance of its end."""
    flying: Flags


@dataclass(frozen=True, eq=False)
class Vertical:
    """Straight up for a take-off, or straight down for a landing, in waves."""

    kind: Literal["takeoff", "landing"]
    starts: Floats
    ends: Floats


@dataclass(frozen=True, eq=False)
class Braking:
    """From a moving start to rest, for a swarm that is partly under the least height."""

    kind: Literal["takeoff", "landing"]
    ends: Floats


@dataclass(frozen=True, eq=False)
class Hold:
    """A formation stands."""

    seconds: float
    ends: Floats
    kind: Literal["hold"] = "hold"


Stage = Transit | Vertical | Braking | Hold
