"""Find a short duration at which an attempt succeeds."""

import math
from collections.abc import Callable
from typing import TypeVar

from mfc_planner.errors import SearchFailed
from mfc_planner.flight.estimate import Estimate
from mfc_planner.sampling.task import OutOfTime

Result = TypeVar("Result")

CLOSE_ENOUGH = 1.15
"""The search ends with a success that is at most this many times a duration that is too short."""
FIRST_TRY = 1.13
"""As far over the estimate as still ends the search at once, with some room for rounding."""
# If a leg fails in a hundred times what it should take, time is not what it lacks.
_FURTHEST = 100.0
# The sampler's figure for the time that is lacking is for the paths that it had. Better ones need
# less, and paths that are far from the limits are no guide.
_TRUSTED, _LONGEST_STRIDE = 0.9, 5.0


def hopeless(failure: SearchFailed, duration: float, calm: float) -> bool:
    """Whether more time than `duration` cannot help. Until `calm`, an obstacle may move away."""
    return isinstance(failure, OutOfTime) or (failure.stretch == math.inf and duration > 2 * calm)


def shortest(
    attempt: Callable[[float], Result],
    estimate: Estimate,
    snap: Callable[[float], float],
    *,
    growth: float = FIRST_TRY,
    calm: float = 0.0,
    hurried: Callable[[], bool] = lambda: False,
) -> tuple[float, Result]:
    """Return a duration and what `attempt` gave for it, or raise its last `SearchFailed`.

    It steps up from the estimate until one succeeds, and then down until one fails, in strides
    that grow. A failure costs more than a success, so the way up takes the longer ones. `snap`
    rounds to a duration that can be flown. Obstacles move until `calm`. Once `hurried`, any
    success will do.
    """
    short, duration = estimate.bound, snap(growth * estimate.likely)
    failures: list[str] = []
    while True:
        try:
            best = duration, attempt(duration)
            break
        except OutOfTime as error:
            last = f". In {short:g} s, {failures[-1]}" if failures else ""
            raise OutOfTime(f"{error}{last}") from None
        except SearchFailed as error:
            short, stretch = duration, error.stretch or 1.0
            failures.append(str(error))
            if stretch == math.inf or (len(failures) > 1 and short < calm):
                stretch = (calm + 2 * estimate.likely) / short  # Wait until the way is free.
            stride = min(stretch**_TRUSTED, _LONGEST_STRIDE)
            wanted, growth = short * max(growth, stride), growth**2 if growth > stride else growth
            if hopeless(error, short, calm) or wanted > _FURTHEST * estimate.likely + 2 * calm:
                raise
        while (duration := snap(wanted)) <= short:
            wanted *= FIRST_TRY

    first = best[0]
    while best[0] > CLOSE_ENOUGH * short and not hurried():
        stride = max(FIRST_TRY, first / best[0])
        duration = snap(max(math.sqrt(short * best[0]), best[0] / stride))
        if not short < duration < best[0]:
            break
        try:
            best = duration, attempt(duration)
        except OutOfTime:
            break
        except SearchFailed:
            short = duration
    return best
