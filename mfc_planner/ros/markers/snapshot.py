"""What the nodes have said about the swarm, at one instant."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfc_planner import msg
from mfc_planner.arrays import Flags, Floats
from mfc_planner.ros.flight import Flight


class Notice(NamedTuple):
    """A warning or an error, in words."""

    text: str
    is_error: bool = False


@dataclass(frozen=True, eq=False)
class Report:
    """What changes a few times a second."""

    flights: tuple[Flight, ...] = ()
    """The newest. The scene may take a moment to follow, but the word of a stop must not."""
    status: msg.Status = field(default_factory=lambda: msg.Status(safe=True))
    notices: tuple[Notice, ...] = ()
    """From the nodes' diagnostics."""
    planning: bool = False
    watched: bool = False
    """Whether positions are coming. If not, the status is out of date."""
    tracked: msg.Obstacles = field(default_factory=msg.Obstacles)

    @property
    def names(self) -> list[str]:
        """Of the N UAVs."""
        return self.status.names

    @cached_property
    def silent(self) -> Flags:
        """Which of them have stopped reporting, (N,)."""
        errors, count = np.asarray(self.status.errors), len(self.names)
        return np.isnan(errors) if len(errors) == count else np.zeros(count, bool)

    def named_in(self, texts: list[str]) -> Flags:
        """Which of those UAVs are named in any of the texts, (N,)."""
        words = set(re.findall(r"\w+", " ".join(texts)))
        return np.array([name in words for name in self.names], bool)


class Snapshot(NamedTuple):
    """A report, with the UAVs' (N, 3) positions at the stamp `now`."""

    report: Report
    now: int
    points: Floats
    """NaN for a UAV that has not been seen."""

    @property
    def located(self) -> Flags:
        """Which UAVs have a position, (N,)."""
        return np.asarray(np.isfinite(self.points).all(axis=1))
