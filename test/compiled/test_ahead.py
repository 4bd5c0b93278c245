"""After `mfc-planner compile`, no mission, replan, stop or export compiles anything."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from made_maps import CUBE, CUBE_FACES, mesh_bytes, octomap_bytes, write_nav2
from numba.core import event
from solvable_flights import fly_with_interruptions

import mfc_planner as mfc
from benchmarks import grids
from mfc_planner import cli
from mfc_planner.compiled import ahead
from mfc_planner.stopping.brake import brake
from mfc_planner.stopping.land import land

STORED = Path(__file__).parents[1] / "files" / "version_2"


@pytest.fixture(scope="module")
def loaded():
    assert cli.main(["compile"]) == 0
    ahead.load_all()


@pytest.fixture
def nothing_compiles(loaded):
    """A signature that an earlier test has compiled would go unseen, so those are set aside."""
    for kernel in ahead.kernels():
        if set(kernel.signatures) != set(kernel.declared()):
            kernel._reset_overloads()
    ahead.load_all()
    with event.install_recorder("numba:compile") as compilations:
        yield
    assert not [happened.data for _, happened in compilations.buffer]
    # Nor may one have come from the disk, where an earlier run left it.
    assert not [k for k in ahead.kernels() if set(k.signatures) != set(k.declared())]


def test_every_kernel_states_its_types_and_is_found():
    sources = [path.read_text() for path in ahead.PACKAGE.rglob("*.py")]
    assert len(ahead.kernels()) == sum(source.count("\n@kernel") for source in sources)
    assert not [kernel for kernel in ahead.kernels() if not kernel.declared()]


def crossing(dynamics, dim, obstacles):
    """Four UAVs cross to each other's lanes, past whatever stands at x = 6."""
    starts = [[0, y, 2][:dim] for y in (-3, -1, 1, 3)]
    goals = [[12, -y, 3][:dim] for y in (-3, -1, 1, 3)]
    limits = {"speed": 3} | ({} if dynamics == "single_integrator" else {"acceleration": 3})
    return {
        "version": 1,
        "horizon": 9,
        "steps": 24,
        "dynamics": dynamics,
        "limits": limits | ({"min_speed": 0.5, "turn_rate": 1} if dynamics == "fixed_wing" else {}),
        "bounds": {"min": [-4, -8, 0][:dim], "max": [16, 8, 6][:dim]},
        "safety": {"separation": 0.5, "clearance": 0.2},
        "obstacles": obstacles,
        "groups": [{"start": {"positions": starts}, "goal": {"positions": goals, "tolerance": 1}}],
    }


def fly_and_interrupt(scenario, **options):
    plan = mfc.sample(mixture := mfc.solve(scenario, iterations=2, **options))
    mfc.sample(mfc.solve(mfc.remaining(plan, 1), iterations=1, warm_start=mixture, elapsed=1))
    if scenario.dynamics != "fixed_wing":
        hover = brake(plan, 2.0).plan
        if scenario.dim == 3:
            land(hover, 0.0, mission=scenario)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "dynamics", ["single_integrator", "double_integrator", "multirotor", "fixed_wing"]
)
def test_every_model_among_shapes_and_tracks(nothing_compiles, dynamics, dim):
    shapes = [
        {"type": "box", "center": [6, 0, 2][:dim], "size": [1, 1, 3][:dim]},
        {
            "type": "sphere",
            "radius": 0.4,
            "track": [[0, 8, 5, 2][: dim + 1], [9, 8, 2, 3][: dim + 1]],
        },
    ]
    fly_and_interrupt(mfc.parse_scenario(crossing(dynamics, dim, shapes)))


@pytest.mark.parametrize(("dim", "method"), [(2, "vanilla"), (3, "line_search")])
def test_every_kind_of_map(nothing_compiles, tmp_path, dim, method):
    (tmp_path / "cube.stl").write_bytes(mesh_bytes("stl", CUBE, CUBE_FACES))
    (tmp_path / "cells.bt").write_bytes(octomap_bytes({(12, -4, z): True for z in range(6)}, 0.5))
    maps = [{"file": write_nav2(tmp_path, np.zeros((4, 4), np.uint8), origin=[6, 0, 0])}]
    if dim == 3:
        maps += [
            {"file": tmp_path / "cube.stl", "position": [4, 1, 2]},
            {"file": tmp_path / "cells.bt"},
            {"file": STORED / "lamp.pcd", "position": [8, 1, 2]},
        ]
    maps = [keys | {"type": "map", "file": str(keys["file"])} for keys in maps]
    (tmp_path / "maps.json").write_text(json.dumps(crossing("multirotor", dim, maps)))
    fly_and_interrupt(mfc.load_scenario(tmp_path / "maps.json"), method=method)


def test_a_puzzle_that_needs_the_joint_search(nothing_compiles):
    *puzzle, ticks = grids.puzzle(11)
    assert mfc.sample(mfc.solve(mfc.parse_scenario(grids.on_grid(*puzzle, 3.0 * ticks)))).paths.size


def test_a_whole_flight_with_its_replans_and_stops(nothing_compiles):
    fly_with_interruptions(100)


def test_a_stored_plan_is_exported_and_simulated(nothing_compiles, tmp_path):
    plan = mfc.load_plan(STORED / "tour.npz")
    for form in ("crazyswarm", "skybrush", "csv"):
        mfc.export(plan, form, tmp_path / form)
    assert mfc.simulate(plan).success


def test_compile_makes_what_is_missing_and_then_has_nothing_to_do(loaded, tmp_path):
    """On a copy of the cache that lacks two small kernels."""
    cache = tmp_path / "cache"
    code = "from mfc_planner.compiled.ahead import *; "
    code += "print(*(kernel._cache.cache_path for kernel in kernels()), sep='\\n')"

    def run(*words):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        options = {"env": environment, "cwd": ahead.PACKAGE.parent, "text": True, "check": True}
        return subprocess.run([sys.executable, *words], capture_output=True, **options)

    for kernel, folder in zip(ahead.kernels(), run("-c", code).stdout.splitlines(), strict=True):
        for file in Path(kernel._cache.cache_path).glob("*.nbc"):
            shutil.copy(file, folder)
    for file in [*cache.rglob("tally.two_nearest-*.nbc"), *cache.rglob("reroute._cost-*.nbc")]:
        file.unlink()

    total = len(ahead.overloads())
    assert f"{total - 2} of {total} kernels" in run("-m", "mfc_planner", "compile").stderr
    again = run("-m", "mfc_planner", "compile")
    assert (again.stderr, again.stdout) == ("", f"All {total} kernels are compiled and cached\n")


def test_plan_then_imports_neither_the_compiler_nor_the_slow_parts_of_scipy(loaded):
    code = "import sys; from mfc_planner.cli import main; main(['plan', 'crazyflie_tour']); "
    command = [sys.executable, "-c", code + "print(*sys.modules)"]
    imported = set(subprocess.check_output(command, cwd=ahead.PACKAGE.parent, text=True).split())
    assert "mfc_planner.sampling.sample" in imported
    slow = {"scipy.optimize", "scipy.interpolate", "numba.np.linalg", "numpy.f2py.f2py2e"}
    assert not imported & slow
