"""How kernels are compiled, cached, spread over threads and kept out of the timings."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar, cast


@contextmanager
def _without_coverage() -> Iterator[None]:
    """Hide the `coverage` package, on whose releases before 7.6.1 the import of numba fails.

    Ubuntu's is that old, and ROS installs it. numba needs it only to trace lines of kernels.
    """
    if os.environ.get("NUMBA_JIT_COVERAGE"):
        yield
        return
    modules: dict[str, Any] = sys.modules
    loaded, modules["coverage"] = modules.get("coverage"), None
    try:
        yield
    finally:
        del modules["coverage"]
        if loaded is not None:
            modules["coverage"] = loaded


with _without_coverage():
    import numba
    from numba.core import event

    from mfc_planner.compiled.disk import KernelCache
    from mfc_planner.compiled.signatures import Variant, call_converted, declared_signatures, fits

Function = TypeVar("Function", bound=Callable[..., Any])

config: Any = numba.config  # Its settings are made at run time.

# NaN and infinity keep their meaning, so that a diverged trial step is rejected.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}
# Waking a thread costs about as much as this many nanoseconds of work.
_LEAST_SHARE = 150_000


def kernel(function: Function, variants: Sequence[Variant] = ({},)) -> Function:
    """Compile for the types that the annotations state (see `signatures`), and cache on disk.

    Only a kernel's own file is checked for changes, so kernels never call across files.
    """
    dispatcher: Any = cast(Any, numba.njit)(no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    dispatcher.declared = cache(partial(declared_signatures, function, variants))
    compile_for_args = dispatcher._compile_for_args

    def on_new_types(*args: Any) -> Any:
        """Convert what differs only in layout or width, such as a slice, rather than compile."""
        if tuple(map(dispatcher.typeof_pyval, args)) not in dispatcher.declared():
            for signature in dispatcher.declared():
                if fits(args, signature):
                    return partial(call_converted, dispatcher, signature)
        return compile_for_args(*args)

    dispatcher._compile_for_args = on_new_types
    return cast(Function, dispatcher)


def kernel_for(*variants: Variant) -> Callable[[Function], Function]:
    """Like `kernel`, with a signature for each variant."""
    return lambda function: kernel(function, variants)


def inlined(function: Function) -> Function:
    """Compile a small function that only kernels of the same file call."""
    options = dict.fromkeys(("forceinline", "no_cpython_wrapper", "no_cfunc_wrapper"), True)
    return cast(Function, cast(Any, numba.njit)(**options, **_OPTIONS)(function))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process id, because threads do not survive a fork."""
    return ThreadPoolExecutor(config.NUMBA_NUM_THREADS, "mfc_planner")


def in_parallel(function: Callable[..., Any], count: int, nanoseconds: float, *args: Any) -> list:
    """Call `function(first, last, *args)` on parts of range(count), and list what it returns.

    `nanoseconds` is a rough cost of one item. Items must not depend on each other, which is what
    makes results the same for every thread count.
    """
    parts = int(min(config.NUMBA_NUM_THREADS, count, count * nanoseconds // _LEAST_SHARE))
    if parts < 2:
        return [function(0, count, *args)]
    mine, *others = pairwise(count * i // parts for i in range(parts + 1))
    futures = [_pool(os.getpid()).submit(function, *part, *args) for part in others]
    return [function(*mine, *args), *(future.result() for future in futures)]


class _CompilerClock(event.Listener):
    """Adds up the time during which any thread compiles a kernel or loads it from the cache."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._since = self._total = 0.0

    def on_start(self, _: event.Event) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                self._since = time.perf_counter()

    def on_end(self, _: event.Event) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                self._total += time.perf_counter() - self._since

    def working_time(self) -> float:
        with self._lock:
            return (self._since if self._depth else time.perf_counter()) - self._total


class _CompilerNotice(event.Listener):
    """Explains the wait, once, when a kernel is not in the cache."""

    told = False

    def on_start(self, compiling: event.Event) -> None:
        if not self.told and compiling.data["dispatcher"].__module__.startswith("mfc_planner"):
            self.told = True
            logging.getLogger("mfc_planner").warning(
                "Compiling the solver for this kind of mission, which takes up to a minute, once. "
                "`mfc-planner compile` does it for every kind, on all cores."
            )

    def on_end(self, _: event.Event) -> None:
        pass


_CLOCK = _CompilerClock()
event.register("numba:compiler_lock", _CLOCK)
event.register("numba:compile", _CompilerNotice())


def stopwatch() -> Callable[[], float]:
    """Return a function that gives the seconds from now on, less those spent compiling."""
    start = _CLOCK.working_time()
    return lambda: _CLOCK.working_time() - start
