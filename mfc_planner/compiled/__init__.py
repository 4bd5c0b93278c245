"""How kernels are compiled, cached, spread over threads and kept out of the timings."""

import logging
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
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
    from numba.core.types import unliteral
    from numba.extending import is_jitted

    from mfc_planner.compiled.disk import KernelCache
    from mfc_planner.compiled.pipeline import LeanCompiler
    from mfc_planner.compiled.signatures import Variant, call_converted, declared_signatures, fits

Function = TypeVar("Function", bound=Callable[..., Any])

config: Any = numba.config  # Its settings are made at run time.

# NaN and infinity keep their meaning, so that a diverged trial step is rejected.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    "pipeline_class": LeanCompiler,
}
_ALLOCATORS = frozenset({"empty", "zeros", "ones", "full"})
# In nanoseconds. Waking a thread takes a fifth of this, and moving data to its core as much again.
# With shares a third as large, small missions took a third longer on two threads than on one.
_LEAST_SHARE = 500_000
# A thread's share is cut into so many parts, of at least so many nanoseconds. Each costs a call.
_MOST_ROUNDS, _LEAST_PART = 8, 1_000_000


def _jit(function: Callable[..., Any], **options: bool) -> Any:
    """Compile with reference counts only if the function, or one above that it calls, allocates.

    Counting takes an atomic operation at each call or slice. Without it, no array can be made.
    """
    names = function.__code__.co_names
    callees: list[Any] = [f for name in names if is_jitted(f := function.__globals__.get(name, ""))]
    allocates = bool(_ALLOCATORS & {*names}) or any(f.targetoptions["_nrt"] for f in callees)
    dispatcher = cast(Any, numba.njit)(_nrt=allocates, **options, **_OPTIONS)(function)
    template_for = dispatcher.get_call_template
    # numba would compile a function anew for each constant that a caller hands it.
    dispatcher.get_call_template = lambda args, kws: template_for(tuple(map(unliteral, args)), kws)
    return dispatcher


def kernel(function: Function, variants: Sequence[Variant] = ({},)) -> Function:
    """Compile for the types that the annotations state (see `signatures`), and cache on disk.

    Only a kernel's own file is checked for changes, so kernels never call across files.
    """
    dispatcher: Any = _jit(function)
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
    return cast(Function, _jit(function, forceinline=True, no_cpython_wrapper=True))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """The threads that help a caller. Each process id has its own: they do not survive a fork."""
    return ThreadPoolExecutor(config.NUMBA_NUM_THREADS - 1, "mfc_planner")


def in_parallel(function: Callable[..., Any], count: int, nanoseconds: float, *args: Any) -> list:
    """Call `function(first, last, *args)` on parts of range(count), and list what it returns.

    `nanoseconds` is a rough cost of one item. Items must not depend on each other, which is what
    makes results the same for every thread count. Each thread takes the next part when it is free,
    so uneven parts even out, and the caller never waits for a helper that is busy elsewhere.
    """
    threads = int(min(config.NUMBA_NUM_THREADS, count, count * nanoseconds // _LEAST_SHARE))
    if threads < 2:
        return [function(0, count, *args)]
    rounds = int(min(max(count * nanoseconds / threads // _LEAST_PART, 1), _MOST_ROUNDS))
    parts = min(threads * rounds, count)
    waiting, results = deque(range(parts)), [None] * parts

    def take() -> Iterator[int]:
        with suppress(IndexError):
            while True:
                yield waiting.popleft()

    def work() -> None:
        try:
            for part in take():
                results[part] = function(count * part // parts, count * (part + 1) // parts, *args)
        finally:
            waiting.clear()  # After an error, nobody begins another part.

    helpers = [_pool(os.getpid()).submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return results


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
