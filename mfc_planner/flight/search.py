"""Find a short duration at which an attempt succeeds."""

import math
from collections.abc import Callable
from typing import TypeVar

from mfc_planner.errors import SearchFailed
from mfc_planner.flight.estimate import Estimate

Result = TypeVar("Result")

CLOSE_ENOUGH = 1.15
"""The search ends with a success that is at most this many times a duration that is too short."""
FIRST_TRY = 1.13
"""As far over the estimate as still ends the search at once, with some room for rounding."""
# If a leg fails in a hundred times what it should take, time is not what it lacks.
_FURTHEST = 100.0
# Paths that are far from the limits are no guide to the time that good ones need.
_LONGEST_STRIDE = 4.0


class OutOfTime(SearchFailed):
    """The caller's timeout has passed."""

    def __init__(self, cause: str = "the timeout passed before a safe plan was found; raise it"):
        super().__init__(cause, stretch=math.inf)


def shortest(
    attempt: Callable[[float], Result],
    estimate: Estimate,
    snap: Callable[[float], float],
    growth: float = FIRST_TRY,
    hurried: Callable[[], bool] = lambda: False,
) -> tuple[float, Result]:
    """Return a duration and what `attempt` gave for it, or raise its last `SearchFailed`.

    It steps up from the estimate until one succeeds, or down until one fails, by factors that are
    squared each time, and then halves the bracket. `snap` rounds to a duration that can be flown.
    Once `hurried`, any success will do.
    """
    short, best, failure = estimate.bound, None, None
    duration, shrink = snap(growth * estimate.likely), FIRST_TRY
    while True:
        try:
            best = duration, attempt(duration)
        except SearchFailed as error:
            short, failure = duration, error.with_traceback(None)
            if isinstance(error, OutOfTime) and best is not None:
                return best
        if best is None:
            assert failure is not None
            # The sampler's own figure is for the paths that it had, and better ones need less.
            factor = max(growth, min((failure.stretch or 1.0) ** 0.8, _LONGEST_STRIDE))
            if failure.stretch == math.inf or factor * short > _FURTHEST * estimate.likely:
                raise failure
            wanted, growth = short * factor, growth**2
            while (duration := snap(wanted)) <= short:
                wanted *= FIRST_TRY
            continue
        middle = math.sqrt(short * best[0])
        duration = snap(middle if failure else max(middle, best[0] / shrink))
        shrink **= 2
        if best[0] <= CLOSE_ENOUGH * short or not short < duration < best[0] or hurried():
            return best
