"""Find a short duration at which an attempt succeeds.

A failure costs more than a success. So the search climbs in long strides until it has a certified
result, and then shortens that result a little at a time. It always has an answer in hand.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.schedule import FIRST_TRY
from mfc_planner.flight.segments import Estimate
from mfc_planner.sampling.policy import Remedy, time_remedy

Result = TypeVar("Result")

CLOSE_ENOUGH = 1.05
"""The search ends with a success that is at most this many times a duration that is too short."""

# On a grid, the least duration is about this many times the bound of continuous time.
_BOUND_TO_LEAST = 1.02
# The first shortening ends the search if it fails. Each success lengthens the stride, up to what
# local changes can take.
_FIRST_STRIDE, _LONGEST_SHORTENING = 1.045, 1.25
# If a leg fails in a hundred times what it should take, time is not what it lacks.
_FURTHEST = 100.0
# A failure's figure for the time that is lacking is for the paths that it had. Better ones need
# less, and paths that are far from the limits are no guide.
_TRUSTED, _LONGEST_STRIDE = 0.9, 2.5


@dataclass(frozen=True)
class DurationSearch(Generic[Result]):
    """All times are in seconds."""

    attempt: Callable[[float, Result | None], Result]
    """Takes a duration and the best result so far, if any. It raises `SearchFailed`."""
    estimate: Estimate
    snap: Callable[[float], float]
    """Rounds to a duration that can be flown."""
    calm: float = 0.0
    """When obstacles stop moving."""
    hurried: Callable[[], bool] = lambda: False
    """Whether any success will do."""

    def shortest(self, first: float) -> Result:
        """The result for a short duration, from a `first` try on. Raises the last failure."""
        longest, best = self._climb(self.snap(first))
        # A new draw may fail where certified paths can still be shortened, so only those count.
        short, duration = _BOUND_TO_LEAST * self.estimate.bound, longest
        while duration > CLOSE_ENOUGH * short and not self.hurried():
            stride = min(max(_FIRST_STRIDE, longest / duration), _LONGEST_SHORTENING)
            shorter = self.snap(max(math.sqrt(short * duration), duration / stride))
            if not short < shorter < duration:
                break
            try:
                best, duration = self.attempt(shorter, best), shorter
            except SearchFailed as error:
                if error.cause is Cause.TIMEOUT:
                    break
                short = shorter
        return best

    @staticmethod
    def ends_search(seconds: float, estimate: Estimate) -> bool:
        """Whether a success in so many seconds is close enough to the bound."""
        return seconds <= CLOSE_ENOUGH * _BOUND_TO_LEAST * estimate.bound

    def _climb(self, duration: float) -> tuple[float, Result]:
        """Return the first duration that succeeds, and its result."""
        short, likely = self.estimate
        growth, failure = FIRST_TRY, None
        while True:
            try:
                return duration, self.attempt(duration, None)
            except SearchFailed as error:
                if error.cause is Cause.TIMEOUT and failure:
                    raise error.reworded(f"{error}. In {short:g} s, {failure}") from None
                remedy, stretch = time_remedy(error, duration, self.calm), error.stretch or 1.0
                # Two failures among obstacles that move are a sign that those are the cause.
                if remedy is Remedy.WAIT or (failure and duration < self.calm):
                    stretch = (self.calm + 2 * likely) / duration
                short, failure, stride = (
                    duration,
                    str(error),
                    min(stretch**_TRUSTED, _LONGEST_STRIDE),
                )
                wanted = short * max(growth, stride)
                growth = min(growth**2, _LONGEST_STRIDE) if growth > stride else growth
                if remedy is None or wanted > _FURTHEST * likely + 2 * self.calm:
                    raise
            while (duration := self.snap(wanted)) <= short:
                wanted *= FIRST_TRY
