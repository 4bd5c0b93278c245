"""Progress, cancellation and the timeout.

A public function opens a `Watch` with `watching`. Any long loop under it calls `checkpoint`, so no
function in between has to pass a callback or a deadline on.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

from mfc_planner.errors import Cancelled, Cause, SearchFailed

Stage = Literal["solve", "sample"]
# Seconds. A loop with nothing new to say calls the callback about as often as a screen redraws.
_QUIET = 0.02
# Long enough to keep all cores busy, and short even if the cost was guessed ten times too low.
_BATCH_NANOSECONDS = 5e7


@dataclass(frozen=True)
class Progress:
    """Where the work stands. Figures that are not known yet are NaN.

    `gap` comes from a local oracle, so it is an estimate and not a bound.
    """

    stage: Stage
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


def _report(callback: Callback | None, progress: Progress) -> None:
    """Pass `progress` on, and raise `Cancelled` if the callback asks for that."""
    if callback is not None and callback(progress):
        raise Cancelled(f"cancelled in the {progress.stage} stage")


class Watch:
    """One call's callback and timeout. Its clock starts now, and does not count compilation."""

    def __init__(self, stage: Stage, callback: Callback | None, timeout: float | None) -> None:
        from mfc_planner.compiled import stopwatch  # Reading a scenario must not import numba.

        self.stage, self.callback, self.timeout = stage, callback, timeout or math.inf
        self.clock = stopwatch()
        self.figures: tuple[int, float, float] = 0, math.nan, math.nan
        """The iteration, objective and gap to report."""
        self.label = ""
        """The part of the flight that is being worked on, such as `leg 2 of 3`."""
        self._step, self._reported = "", -math.inf

    def seconds_left(self) -> float:
        """Until the timeout. It is negative after it, and infinite without one."""
        return self.timeout - self.clock()

    def report(self, step: str | None = None, remaining: float = math.nan) -> None:
        """Tell the callback of a step, or that the last one goes on. It may raise `Cancelled`."""
        now = self.clock()
        if step is None and now < self._reported + _QUIET:
            return
        self._step, self._reported = self._step if step is None else step, now
        words = ": ".join(part for part in (self.label, self._step) if part)
        _report(self.callback, Progress(self.stage, *self.figures, now, words, remaining))

    def check(self, step: str | None = None, remaining: float = math.nan) -> None:
        """Report, and raise `SearchFailed` if the timeout has passed."""
        self.report(step, remaining)
        if self.seconds_left() < 0:
            during = f" while {self._step}," if self._step else ""
            raise SearchFailed(
                f"the timeout passed{during} before a safe plan was found; raise it",
                cause=Cause.TIMEOUT,
            )


_WATCH: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watching(stage: Stage, callback: Callback | None, timeout: float | None) -> Iterator[Watch]:
    """Let this thread's checkpoints report to `callback`, and fail after `timeout` seconds."""
    watch = Watch(stage, callback, timeout)
    token = _WATCH.set(watch)
    try:
        yield watch
    finally:
        _WATCH.reset(token)


def current_watch() -> Watch:
    """The innermost open watch, or else one with no callback and no timeout."""
    return _WATCH.get() or Watch("solve", None, None)


def checkpoint(step: str | None = None, remaining: float = math.nan) -> None:
    """Give a cancel or the timeout a chance to end the work. Outside `watching` it does nothing.

    Args:
        step: What is being done, as in `reading the map`. By default the last step goes on.
        remaining: The share of that step that is left, from 0 to 1.
    """
    if (watch := _WATCH.get()) is not None:
        watch.check(step, remaining)


def batches(count: int, nanoseconds: float) -> Iterator[range]:
    """Cut range(count) into parts with a checkpoint between them, by the rough cost of one item."""
    size = max(int(_BATCH_NANOSECONDS / max(nanoseconds, 1.0)), 1)
    for first in range(0, count, size):
        if first:
            checkpoint()
        yield range(first, min(first + size, count))
