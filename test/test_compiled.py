"""Kernels load beside an old `coverage`, and are compiled once, or again after damage."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from mfc_planner import compiled

ROOT = str(Path(compiled.__file__).parents[1])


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


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_file_is_replaced(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(compiled.config, "CACHE_DIR", str(tmp_path))
    assert not loads_from_the_cache()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    for damage in (lambda _: b"", lambda data: data[: len(data) // 2], zeroed_machine_code):
        path.write_bytes(damage(path.read_bytes()))
        assert not loads_from_the_cache()
        assert loads_from_the_cache()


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
            monkeypatch.setattr(compiled, "_LONGEST_COMPILATION", 0.1)
        else:  # The other goes on only once this process waits.
            monkeypatch.setattr(compiled.time, "sleep", lambda _: other.stdin.close())
        assert mine(21) == 42
    assert bool(mine.stats.cache_misses) == stuck


def test_numba_loads_beside_a_coverage_that_lacks_what_it_expects(tmp_path):
    (tmp_path / "coverage.py").write_text("__version__ = '7.4.4'\n")
    code = "import mfc_planner.compiled, coverage; print(coverage.__version__)"
    path = os.pathsep.join([str(tmp_path), ROOT])
    environment = os.environ | {"PYTHONPATH": path}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"7.4.4\n"
