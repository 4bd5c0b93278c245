"""Kernels load beside an old `coverage`, and are compiled again where their cache is damaged."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from mfc_planner import compiled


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


def test_numba_loads_beside_a_coverage_that_lacks_what_it_expects(tmp_path):
    (tmp_path / "coverage.py").write_text("__version__ = '7.4.4'\n")
    code = "import mfc_planner.compiled, coverage; print(coverage.__version__)"
    path = os.pathsep.join([str(tmp_path), str(Path(compiled.__file__).parents[1])])
    environment = os.environ | {"PYTHONPATH": path}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"7.4.4\n"
