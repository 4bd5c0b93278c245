"""The command line's side of a terminal: one line of progress, and Ctrl-C."""

import logging
import math
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mfc_planner.progress import Progress

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupted(KeyboardInterrupt):
    """A signal ended the command. `code` is the exit code that a shell would give."""

    def __init__(self, number: int) -> None:
        self.code = 128 + number


def progress_text(progress: Progress) -> str:
    """Word the stage, its step and how much of that is left. The end may be cut off."""
    solving = progress.stage == "solve"
    parts = [f"{progress.seconds:.1f} s: {'solving' if solving else 'sampling'}", progress.step]
    if math.isfinite(progress.remaining):
        parts.append(f"{progress.remaining:.0%} left")
    if solving:
        figures = {"J": progress.objective, "estimated gap": progress.gap}
        parts.append(f"iteration {progress.iteration}")
        parts += [f"{name} {x:.4g}" for name, x in figures.items() if math.isfinite(x)]
    return ", ".join(filter(None, parts))


class Terminal(logging.Handler):
    """Shows progress where stderr is a terminal, and the package's warnings everywhere."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._live = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._shown_at = -math.inf
        self._signal = 0
        self._said: set[str] = set()

    def _show(self, text: str) -> None:
        if self._live:
            width = shutil.get_terminal_size().columns - 1
            print(f"\r\x1b[K{text[:width]}", end="", file=sys.stderr, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        self._show("")
        if (message := record.getMessage()) not in self._said:  # Each leg may repeat a warning.
            self._said.add(message)
            print(f"mfc-planner: warning: {message}", file=sys.stderr)

    def progress(self, progress: Progress) -> None:
        """Serve as the planner's callback."""
        self.check()
        if time.monotonic() - self._shown_at < 0.1:
            return
        self._shown_at = time.monotonic()
        self._show(progress_text(progress))

    def count(self, what: str, done: int, total: int) -> None:
        """Show how far a long job is. Where stderr is a log, it gets a line every ten seconds."""
        self.check()
        text = f"mfc-planner: {done} of {total} {what}"
        self._show(text)
        if not self._live and time.monotonic() - self._shown_at > 10:
            self._shown_at = time.monotonic()
            print(text, file=sys.stderr, flush=True)

    def check(self) -> None:
        """Raise `Interrupted` if a signal has come."""
        if self._signal:
            raise Interrupted(self._signal)

    def _on_signal(self, number: int, frame: Any) -> None:
        self._signal = number
        self.check()

    @contextmanager
    def attached(self) -> Iterator[None]:
        """Take over the log and the signals.

        The compiler and imports may swallow an interrupt or turn it into another error, so the
        signal is remembered, and raised again at the next chance.
        """
        logger, hook = logging.getLogger("mfc_planner"), sys.unraisablehook
        numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, self._on_signal) for number in numbers}
        sys.unraisablehook = lambda lost: None if self._signal else hook(lost)
        logger.addHandler(self)
        try:
            yield
        except Exception:
            self.check()
            raise
        finally:
            self._show("")
            logger.removeHandler(self)
            sys.unraisablehook = hook
            for number, handler in before.items():
                signal.signal(number, handler)
