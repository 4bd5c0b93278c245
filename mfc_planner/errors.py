"""Every error that the package raises on purpose, and its warnings."""

import logging
import math
from enum import Enum

warn = logging.getLogger("mfc_planner").warning
"""For input that is taken, but perhaps not as it was meant."""


class PlannerError(Exception):
    """Base of the package's errors. The message is written for the person who ran the mission."""


class InputError(PlannerError, ValueError):
    """A scenario, file, message or option is invalid.

    `key` is the place in the input, such as `groups[0].goal.tolerance`, and `line` counts from 1.
    """

    def __init__(self, cause: str, key: str = "", line: int | None = None) -> None:
        self.cause, self.key, self.line = cause, key, line
        place = ", ".join(part for part in (f"line {line}" if line else "", key) if part)
        super().__init__(f"{place}: {cause}" if place else cause)


class NoSafePlan(PlannerError):
    """No paths that meet every hard constraint can be handed out."""


class ImpossibleMission(NoSafePlan):
    """No safe plan exists. The message names the cause and what would help."""


class Cause(Enum):
    """Why a search ended without a plan. `sampling/policy.py` says what follows from each."""

    CONFLICT = "conflict"
    """Paths break a constraint, and local changes do not mend that."""
    JAM = "jam"
    """The same, for a crowd that queues."""
    NO_SLACK = "no slack"
    """The same, and the UAVs concerned have no time to wait for each other."""
    TOO_SHORT = "too short"
    """The limits do not allow the way in the time given."""
    DEADLOCK = "deadlock"
    """No order was found in which the UAVs get past each other."""
    NO_ROUTE = "no route"
    """Obstacles shut a UAV off from its goal."""
    NO_ROOM = "no room"
    """There are too few free places, or a plan cannot hold so many steps."""
    TIMEOUT = "timeout"


class SearchFailed(NoSafePlan):
    """A safe plan may exist, but none was found. The message gives the worst violation.

    `stretch`, where known, is the factor on the horizon at which the best paths that were found
    would keep the limits. It is infinite if more time cannot help.
    """

    def __init__(
        self, *args: object, stretch: float | None = None, cause: Cause = Cause.CONFLICT
    ) -> None:
        super().__init__(*args)
        timeless = cause in (Cause.DEADLOCK, Cause.NO_ROUTE, Cause.NO_ROOM)
        self.cause, self.stretch = cause, math.inf if timeless else stretch

    def reworded(self, message: str) -> "SearchFailed":
        """The same failure, in other words."""
        return SearchFailed(message, stretch=self.stretch, cause=self.cause)


class Cancelled(PlannerError):
    """The progress callback asked to stop."""
