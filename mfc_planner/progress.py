"""The one callback that serves progress and cancellation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from mfc_planner.errors import Cancelled


@dataclass(frozen=True)
class Progress:
    """Where the work stands. Figures that are not known yet are NaN.

    `gap` comes from a local oracle, so it is an estimate and not a bound.
    """

    stage: Literal["solve", "sample"]
    iteration: int
    objective: float
    gap: float
    seconds: float
    step: str = ""
    """What the stage is doing, in words."""
    remaining: float = math.nan
    """The share of that step that is left."""


Callback = Callable[[Progress], bool | None]
"""Called many times a second, also within an iteration. Return True to cancel."""


def report(callback: Callback | None, progress: Progress) -> None:
    """Pass `progress` on, and raise `Cancelled` if the callback asks for that."""
    if callback is not None and callback(progress):
        raise Cancelled(f"cancelled in the {progress.stage} stage")
