"""Compiled kernels on disk: a file for each signature, which processes share safely."""

import os
import pickle
import stat
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core import caching, serialize
from numba.core.runtime.nrt import rtsys
from numba.extending import is_jitted

_LONGEST_COMPILATION = 60.0  # s: several times what the largest kernel takes


class KernelCache(caching.FunctionCache):
    """Of processes that miss the same signature, one compiles it and the others load the result.

    numba lets one thread compile at a time, and no kernel calls its caller, so waits form no cycle.
    Damaged machine code would crash the process, so a file with a wrong checksum counts as missing.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        config: Any = numba.config
        try:
            super().__init__(function)
        except RuntimeError:  # Neither the installation nor the home folder is writable.
            saved, config.CACHE_DIR = config.CACHE_DIR, _private_folder()
            try:
                super().__init__(function)
            finally:
                config.CACHE_DIR = saved
        self._source = numba.__version__, self._impl.locator.get_source_stamp()
        self._turn = ExitStack()

    def _entry(self, signature: Any, context: Any) -> tuple[Path, bytes]:
        """The file for a signature on this processor, and the first line that it has if fresh."""
        target = repr((tuple(signature), context.codegen().magic_tuple()))
        name = f"{self._impl.filename_base}.{zlib.crc32(target.encode()):08x}.nbc"
        return Path(self.cache_path, name), f"{self._source} {target}\n".encode()

    def read(self, signature: Any, context: Any) -> bytes | None:
        """The pickled kernel, if it is there, fresh and whole."""
        path, header = self._entry(signature, context)
        with suppress(OSError):
            data = path.read_bytes()
            if data.startswith(header) and data[-4:] == _checksum(data[:-4]):
                return data[len(header) : -4]
        return None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._turn.close()  # It is still held if the last compilation failed.
        if (body := self.read(sig, target_context)) is None:
            lock = self._entry(sig, target_context)[0].with_suffix(".lock")
            self._turn.enter_context(locked(lock, _LONGEST_COMPILATION))
            if (body := self.read(sig, target_context)) is None:
                return None
            self._turn.close()
        # numba would import its whole compiler here, though machine code needs only the runtime.
        rtsys.initialize(target_context)
        return self._impl.rebuild(target_context, pickle.loads(body))

    def save_overload(self, sig: Any, data: Any) -> None:
        with self._turn, suppress(OSError):  # A full disk costs only the next run's time.
            if self._impl.check_cachable(data):
                path, header = self._entry(sig, data.target_context)
                content = header + serialize.dumps(self._slimmed(self._impl.reduce(data)))
                self._impl.locator.ensure_cache_path()
                path.write_bytes(content + _checksum(content))

    def _slimmed(self, reduced: tuple) -> tuple:
        """Drop what only the compiler reads, which is more than half of the time to load a kernel.

        That is the LLVM code for inlining, unless another kernel calls this one, and the Python
        environments of numba's own functions, each of which imports a part of the compiler.
        """
        (name, kind, (machine_code, llvm_code)), description, *rest, _ = reduced
        neighbours = filter(is_jitted, self._py_func.__globals__.values())
        if not any(self._py_func.__name__ in other.__code__.co_names for other in neighbours):
            # numba learns from this module which symbols the machine code defines.
            symbol = f'@"{description.llvm_cpython_wrapper_name}" = global i8 0'
            llvm_code = llvm.parse_assembly(symbol).as_bitcode()
        return (name, kind, (machine_code, llvm_code)), description, *rest, ()

    def claim_path(self, signature: Any, context: Any) -> Path:
        """A file to lock, for processes that share out the signatures and wait for none."""
        return self._entry(signature, context)[0].with_suffix(".claim")


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


@contextmanager
def locked(path: Path, patience: float = 0.0) -> Iterator[bool]:
    """Hold a file's lock, or give False if another process still has it after `patience` seconds.

    Where files cannot be locked this gives True, and work is only done twice.
    """
    deadline, free = time.monotonic() + patience, True
    with ExitStack() as stack:
        with suppress(OSError, ImportError):
            import fcntl  # Windows has none.

            file = stack.enter_context(open(path, "ab"))
            while free:
                with suppress(BlockingIOError, PermissionError):
                    fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                if free := time.monotonic() < deadline:
                    time.sleep(0.05)
        yield free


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
