"""Compile every kernel ahead of need, in a process for each core."""

import gc
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from numba.extending import is_jitted

from mfc_planner.compiled import config, deferred
from mfc_planner.compiled.disk import locked

PACKAGE = Path(__file__).parents[1]
# Each takes 300 MB, and the largest kernel is a tenth of the work, so more would gain little.
_MOST_WORKERS = 8


class Overload(NamedTuple):
    """A kernel with one of its signatures."""

    kernel: Any
    signature: tuple

    def is_cached(self) -> bool:
        return self.kernel._cache.read(self.signature, self.kernel.targetctx) is not None

    def claim_path(self) -> Path:
        return self.kernel._cache.claim_path(self.signature, self.kernel.targetctx)


def kernels() -> list[Any]:
    """All kernels of the package, found in its source, with the longest first."""
    found = set()
    for path in PACKAGE.rglob("*.py"):
        if b"\n@kernel" in path.read_bytes():
            module = import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
            found |= {value for value in vars(module).values() if is_jitted(value)}
    found = {kernel for kernel in found if hasattr(kernel, "declared")}  # The rest are inlined.
    return sorted(found, key=lambda kernel: (-len(kernel.__code__.co_code), kernel.__name__))


def overloads() -> list[Overload]:
    return [Overload(kernel, signature) for kernel in kernels() for signature in kernel.declared()]


def compile_all(report: Callable[[int, int], object]) -> int:
    """Fill the disk cache, and return how many overloads could not be put in it.

    While any are missing, `report` hears how many are done, and how many there are in all.
    """
    everything = overloads()
    missing = [overload for overload in everything if not overload.is_cached()]
    with ExitStack() as stack:
        workers: list[subprocess.Popen] = []
        while missing and (not workers or any(worker.poll() is None for worker in workers)):
            report(len(everything) - len(missing), len(everything))
            # Nodes start together. One hires the workers, and the others watch the cache fill.
            with ExitStack() as turn:
                lock = everything[0].claim_path().with_name("all.lock")
                if not workers and turn.enter_context(locked(lock)):
                    stack.enter_context(turn.pop_all())
                    count = min(config.NUMBA_NUM_THREADS, _MOST_WORKERS, len(missing))
                    workers = [stack.enter_context(_start_worker()) for _ in range(count)]
            time.sleep(0.25)
            missing = [overload for overload in missing if not overload.is_cached()]
    return sum(not overload.is_cached() for overload in missing)


def load_all() -> None:
    """Have every kernel in this process's memory, so that no later call waits for one."""
    told = set()

    def report(done: int, total: int) -> None:
        if (tenths := 10 * done // total) not in told:
            told.add(tenths)
            text = "Compiling the solver, once, before the first flight: %d of %d kernels are done"
            logging.getLogger("mfc_planner").warning(text, done, total)

    compile_all(report)
    for kernel, signature in overloads():
        kernel.compile(signature)
    for library in (deferred.ndimage, deferred.optimize):
        library.load()


def _start_worker() -> subprocess.Popen:
    """Its own session keeps Ctrl-C from it. It ends when its input closes, as at our own end."""
    code = f"import sys; sys.path[:] = {[str(PACKAGE.parent), *map(str, sys.path)]!r}; "
    code += f"import {__name__} as ahead; ahead._work()"
    command = [sys.executable, "-c", code]
    return subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)


def _work() -> None:
    """Compile what is missing and no other worker has claimed."""

    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    logging.getLogger("mfc_planner").disabled = True  # The parent reports the progress.
    gc.disable()  # The compiler makes millions of objects, and keeps most until a kernel is done.
    for overload in overloads():
        with locked(overload.claim_path()) as mine:
            if mine and not overload.is_cached():
                overload.kernel.compile(overload.signature)
                gc.collect(0)
    os._exit(0)
