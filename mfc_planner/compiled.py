"""How kernels are compiled, cached, spread over threads and kept out of the timings."""

import logging
import os
import pickle
import stat
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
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
    from numba.core import caching, event, serialize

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
_LONGEST_COMPILATION = 60.0  # s: several times what the largest kernel takes


class _CheckedFiles(caching.IndexDataCacheFile):
    """A kernel's cache files. One that is damaged counts as missing, and so is written again.

    Damaged machine code would crash the process, so each entry has a checksum. It has its key too,
    since two processes that compile at once may give one file's name to different signatures.
    """

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):  # Unpickling damaged bytes can raise anything.
            return dict(super()._load_index())
        return {}

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            stored_key, checksum, body = super().load(key)
            if stored_key == key and checksum == zlib.crc32(body):
                return pickle.loads(body)
        return None

    def save(self, key: Any, data: Any) -> None:
        body = serialize.dumps(data)
        with suppress(OSError):  # A full disk costs only the next run's time.
            super().save(key, (key, zlib.crc32(body), body))


class _CheckedCache(caching.FunctionCache):
    """Of processes that miss the same kernel, one compiles it and the others load the result.

    numba lets one thread compile at a time, and no kernel calls its caller, so waits form no cycle.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)
        self._turn = ExitStack()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._turn.close()  # It is still held if the last compilation failed.
        if (found := super().load_overload(sig, target_context)) is not None:
            return found
        with suppress(OSError, ImportError):  # Without a lock, work is only done twice.
            path = os.path.join(self.cache_path, f"{self._impl.filename_base}.lock")
            self._turn.enter_context(_locked(path))
        if (found := super().load_overload(sig, target_context)) is not None:
            self._turn.close()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with self._turn:
            super().save_overload(sig, data)


@contextmanager
def _locked(path: str) -> Iterator[None]:
    """Hold a file's lock. Its holder may be suspended, so in the end go on without it."""
    import fcntl  # Windows has none.

    with open(path, "ab") as file:
        deadline = time.monotonic() + _LONGEST_COMPILATION
        while time.monotonic() < deadline:
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except (BlockingIOError, PermissionError):
                time.sleep(0.05)
        yield


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk.

    numba checks only a kernel's own file for changes, so kernels never call across files.
    """
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    try:
        dispatcher._cache = _CheckedCache(function)
    except RuntimeError:  # Neither the installation nor the home folder is writable.
        saved, config.CACHE_DIR = config.CACHE_DIR, _private_folder()
        try:
            dispatcher._cache = _CheckedCache(function)
        finally:
            config.CACHE_DIR = saved
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile a small function that only kernels of the same file call."""
    options = dict.fromkeys(("forceinline", "no_cpython_wrapper", "no_cfunc_wrapper"), True)
    return cast(Function, cast(Any, numba.njit)(**options, **_OPTIONS)(function))


@cache
def _private_folder() -> str:
    """A lasting temporary folder if it is ours alone, since cached kernels are run as code."""
    if hasattr(os, "getuid"):
        path = os.path.join(tempfile.gettempdir(), f"mfc_planner-{os.getuid()}")
        os.makedirs(path, mode=0o700, exist_ok=True)
        status = os.lstat(path)
        if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
            return path
    return tempfile.mkdtemp(prefix="mfc_planner-")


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
                "Compiling the solver for this machine and kind of mission. "
                "This takes up to a minute, once: the result is cached on disk."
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
