"""Kernels load beside an old `coverage`, and are compiled once, or again after damage."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mfc_planner import compiled
from mfc_planner.arrays import Floats1D, Floats2D
from mfc_planner.compiled import disk, in_parallel

ROOT = str(Path(compiled.__file__).parents[2])


def doubled(number):
    return 2 * number


def loads_from_the_cache():
    """Whether a kernel that is made anew, as in a new process, runs without compiling."""
    kernel = compiled.kernel(doubled)
    assert kernel(21) == 42
    return not kernel.stats.cache_misses


def zeroed_machine_code(data):
    at = data.index(b"ELF") if b"ELF" in data else len(data) // 2
    return data[:at] + bytes(64) + data[at + 64 :]


def test_a_damaged_cache_file_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled.config, "CACHE_DIR", str(tmp_path))
    assert not loads_from_the_cache()
    (path,) = tmp_path.rglob("*.nbc")
    for damage in (lambda _: b"", lambda data: data[: len(data) // 2], zeroed_machine_code):
        path.write_bytes(damage(path.read_bytes()))
        assert not loads_from_the_cache()
        assert loads_from_the_cache()


def test_an_edited_kernel_is_compiled_again(tmp_path):
    source = tmp_path / "edited.py"
    for factor in (2, 30):
        source.write_text(f"def scaled(number):\n    return {factor} * number\n")
        assert compiled.kernel(runpy.run_path(str(source))["scaled"])(1) == factor


def scale_rows(rows: Floats2D, given: tuple[float, int], out: Floats1D) -> None:
    factor, skipped = given
    for row in range(skipped, len(rows)):
        out[row] = factor * rows[row, 0]


def test_other_layouts_and_widths_are_converted_and_not_compiled_for(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled.config, "CACHE_DIR", str(tmp_path))
    kernel, rows = compiled.kernel(scale_rows), np.arange(6.0).reshape(3, 2)
    for same in (np.asfortranarray(rows), np.broadcast_to(rows, (3, 2)), rows[:, :1], rows):
        out = np.full((3, 2), np.nan)
        kernel(same, (2, np.int32(1)), out[:, 0])
        np.testing.assert_array_equal(out.T, [[np.nan, 4, 8], [np.nan] * 3])
    assert kernel.signatures == kernel.declared()

    kernel(rows.astype(np.float32), (0.5, 0), out := np.zeros(3))
    assert out.tolist() == [0, 1, 2]
    assert len(kernel.signatures) == 2


NESTED = """
import numpy as np
from mfc_planner.compiled import kernel

@kernel
def inner(count: int):
    return np.ones(count)

@kernel
def outer(count: int):
    return 2 * inner(count)
"""


def test_a_cached_kernel_can_be_called_by_a_new_one_and_can_raise(tmp_path):
    (tmp_path / "nested.py").write_text(NESTED)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), ROOT])}

    def run(code):
        command = [sys.executable, "-c", f"from nested import *; {code}"]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    assert run("print(inner(2))").stdout == "[1. 1.]\n"
    assert run("print(outer(2), len(inner.stats.cache_hits))").stdout == "[2. 2.] 1\n"
    loaded = run("print(outer(1), len(outer.stats.cache_hits)); outer(-1)")
    assert loaded.stdout == "[2.] 1\n"
    assert "ValueError: negative dimensions" in loaded.stderr


SLOW_TO_COMPILE = """
import sys
from numba.core import event
from mfc_planner import compiled

class Hold(event.Listener):
    def on_start(self, _):
        print("compiling", flush=True)
        sys.stdin.read()
    def on_end(self, _):
        pass

@compiled.kernel
def doubled(number):
    return 2 * number

if __name__ == "__main__":
    event.register("numba:compile", Hold())
    doubled(1)
"""


@pytest.mark.parametrize("stuck", [False, True])
def test_a_kernel_that_another_process_compiles_is_waited_for(tmp_path, monkeypatch, stuck):
    source = tmp_path / "slow.py"
    source.write_text(SLOW_TO_COMPILE)
    monkeypatch.setattr(compiled.config, "CACHE_DIR", str(tmp_path))
    mine = runpy.run_path(str(source))["doubled"]
    environment = os.environ | {"PYTHONPATH": ROOT, "NUMBA_CACHE_DIR": str(tmp_path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, source], env=environment, **pipes) as other:
        assert other.stdout.readline() == b"compiling\n"
        if stuck:
            monkeypatch.setattr(disk, "_LONGEST_COMPILATION", 0.1)
        else:  # The other goes on only once this process waits.
            monkeypatch.setattr(disk.time, "sleep", lambda _: other.stdin.close())
        assert mine(21) == 42
    assert bool(mine.stats.cache_misses) == stuck


def test_numba_loads_beside_a_coverage_that_lacks_what_it_expects(tmp_path):
    (tmp_path / "coverage.py").write_text("__version__ = '7.4.4'\n")
    code = "import mfc_planner.compiled, coverage; print(coverage.__version__)"
    path = os.pathsep.join([str(tmp_path), ROOT])
    environment = os.environ | {"PYTHONPATH": path}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"7.4.4\n"


def test_parallel_parts_cover_the_range_in_order_even_when_nested():
    def inner(first, last):
        return list(range(first, last))

    def outer(first, last):
        nested = [item for part in in_parallel(inner, 50, 1e7) for item in part]
        assert nested == list(range(50))
        return inner(first, last)

    assert [item for part in in_parallel(outer, 37, 1e7) for item in part] == list(range(37))


@pytest.mark.parametrize("faulty", [0, 36])
def test_an_error_in_any_parallel_part_reaches_the_caller(faulty):
    def work(first, last):
        if first <= faulty < last:
            raise ArithmeticError

    with pytest.raises(ArithmeticError):
        in_parallel(work, 37, 1e7)
