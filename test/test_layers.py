"""The package's folders import only from those before them."""

import ast
import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "mfc_planner"
LAYERS = [
    *("scenario", "vehicles", "geometry", "certificate", "control", "flight", "sampling"),
    *("meanfield", "planning", "stopping", "simulation", "files", "ros"),
]
# All that the certificate may use besides the scenario: the vehicle models, and exact geometry.
TRUSTED = (
    *("vehicles/dynamics", "vehicles/differences", "vehicles/models", "vehicles/limits"),
    "geometry/exact/",
)


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def file_of(name):
    """The package's source file that holds a dotted name, if any."""
    top, *parts = name.split(".")
    stems = [PACKAGE.joinpath(*parts[:end]) for end in range(len(parts), 0, -1)]
    files = [file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py")]
    return next((file for file in files if top == "mfc_planner" and file.is_file()), None)


def test_every_folder_of_code_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= {
        *LAYERS,
        "cli",
        "compiled",
    }


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_no_later_one_and_no_ros(layer):
    later = [*LAYERS[LAYERS.index(layer) + 1 :], "msg", "srv", "action", "cli"]
    barred = ("rclpy", *(f"mfc_planner.{name}." for name in later))
    found = [(path, name) for path in (PACKAGE / layer).rglob("*.py") for name in imports_of(path)]
    assert not [(path, name) for path, name in found if f"{name}.".startswith(barred)]


def reached_from(folder):
    """The package's files that a folder imports, directly or not."""
    reached, waiting = set(), set((PACKAGE / folder).rglob("*.py"))
    while waiting:
        reached |= waiting
        imported = {file_of(name) for path in waiting for name in imports_of(path)}
        waiting = imported - {None, *reached}
    return {path.relative_to(PACKAGE).with_suffix("").as_posix() for path in reached}


def test_the_certificate_reaches_nothing_of_the_optimiser_even_indirectly():
    names = reached_from("certificate")
    allowed = (
        "certificate/",
        "scenario/",
        "arrays",
        "compiled",
        "errors",
        "progress",
        *TRUSTED,
    )
    assert "vehicles/models" in names
    assert not [name for name in names if not name.startswith(allowed)]


def test_the_optimiser_shares_with_the_certificate_only_what_the_manual_lists():
    folders = ("geometry", "control", "meanfield", "sampling")
    paths = [path for folder in folders for path in (PACKAGE / folder).rglob("*.py")]
    found = {
        (path, name) for path in paths if "exact" not in path.parts for name in imports_of(path)
    }
    shared = {(path.name, name.rpartition(".")[2]) for path, name in found if ".exact." in name}
    assert shared == {("table.py", "Tree"), ("table.py", "make_tree"), ("mapped.py", "solid_map")}
    used = re.findall(r"_solid\.(\w+)", (PACKAGE / "geometry/fast/mapped.py").read_text())
    assert set(used) == {"tree", "axes", "local", "encloses"}


def test_the_sampler_reaches_nothing_of_the_solver_even_indirectly():
    names = reached_from("sampling")
    assert "flight/mixture" in names
    assert not [name for name in names if name.startswith(("meanfield/", "planning/"))]
