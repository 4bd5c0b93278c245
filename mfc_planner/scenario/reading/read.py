"""From a file, text or mapping to a valid scenario."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mfc_planner.errors import InputError
from mfc_planner.progress import checkpoint
from mfc_planner.scenario import caps
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.parsing.document import parse_document
from mfc_planner.scenario.parsing.fields import Field, shown
from mfc_planner.scenario.parsing.text import read_text
from mfc_planner.scenario.reading.fence import read_fence
from mfc_planner.scenario.reading.groups import read_groups
from mfc_planner.scenario.reading.limits import HONOURED_LIMITS, read_limits
from mfc_planner.scenario.reading.names import check_unique
from mfc_planner.scenario.reading.pads import read_pads
from mfc_planner.scenario.reading.plausibility import check_plausible, mission_box
from mfc_planner.scenario.reading.site import read_site
from mfc_planner.scenario.reading.sources import SourceReader
from mfc_planner.scenario.reading.vectors import VectorReader
from mfc_planner.scenario.reading.world import read_bounds, read_obstacle
from mfc_planner.scenario.values import Cost, Repulsion, Safety, Scenario

VERSION = 1
SHIPPED = Path(__file__).parents[2] / "scenarios"
FRAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_/.-]{0,254}")
KEYS = (
    *("version", "frame", "axes", "horizon", "steps", "dynamics", "limits", "bounds", "safety"),
    *("cost", "repulsion", "site", "fence", "pads", "obstacles", "groups", "$schema"),
)
_MAY_BE_ZERO = {
    *("separation", "clearance", "pad_separation", "tracking", "recovery"),
    *("terminal", "obstacle", "margin", "softness", "strength"),
}
_WEIGHTS = {"effort", "terminal", "obstacle", "strength"}


def shipped_names() -> list[str]:
    """The names of the scenarios that come with the package."""
    return sorted(path.stem for path in SHIPPED.glob("*.yaml"))


def load_scenario(source: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file or, where there is no such file, the shipped scenario of that name."""
    return check_plausible(read_tree(*read_document(source)))


def read_document(source: str | os.PathLike[str]) -> tuple[Any, Path]:
    """Return the parsed text of such a scenario, and the folder of the files that it names."""
    path, name = Path(os.path.expanduser(source)), os.fspath(source).lower().removesuffix(".yaml")
    if name in shipped_names() and not os.path.isfile(path):
        path = SHIPPED / f"{name}.yaml"
    elif not name or not os.path.lexists(path):
        raise InputError(
            f"{os.fspath(source)[:200]!r} is neither a file nor a shipped scenario "
            f"({', '.join(shipped_names())})"
        )
    checkpoint("reading the scenario")
    return parse_document(read_text(path)), path.parent


def parse_scenario(source: str | Mapping[str, Any]) -> Scenario:
    """Read YAML or JSON text, or a mapping of the same form. This never opens a file."""
    return check_plausible(read_tree(parse_document(source) if isinstance(source, str) else source))


def _sizes(keys: dict[str, Field]) -> dict[str, Any]:
    return {
        name: entry.size(
            caps.WEIGHTS if name in _WEIGHTS else caps.SIZES, zero=name in _MAY_BE_ZERO
        )
        for name, entry in keys.items()
    }


def _section(field: Field | None, kind: type) -> dict[str, Field]:
    """The entries of a section whose keys are the fields of `kind`."""
    return field.mapping(tuple(vars(kind()))) if field else {}


def _safety(field: Field | None, dim: int) -> Safety:
    keys = _section(field, Safety)
    for name in ("min_height", "takeoff_height", "cruise_height"):
        if name in keys and dim == 2:
            raise keys[name].error("there is no height in 2D")
    height = keys.pop("min_height", None)
    return Safety(**_sizes(keys), min_height=height.number() if height else None)


def _repulsion(field: Field | None) -> Repulsion:
    keys = _section(field, Repulsion)
    derived = keys.pop("derived", None)
    return Repulsion(**_sizes(keys), derived=derived.flag() if derived else False)


def _frame(field: Field) -> str:
    frame = field.text("the name of a frame")
    if not FRAME.fullmatch(frame):
        raise field.error(
            f"{shown(frame)} is not a frame's name: use letters, digits and _ / . -, "
            "with no slash in front"
        )
    return frame


def _steps(field: Field, num_uavs: int) -> int:
    steps = field.count(caps.MAX_STEPS)
    if steps * num_uavs > caps.MAX_UAV_STEPS:
        raise field.error(
            f"{num_uavs:,} UAVs times {steps:,} steps is over the limit of "
            f"{caps.MAX_UAV_STEPS:,}: use at most {caps.MAX_UAV_STEPS // num_uavs:,} steps"
        )
    return steps


def _top_keys(tree: Any) -> dict[str, Field]:
    if tree is None:
        raise InputError("the scenario is empty")
    root = Field(tree)
    # The version is read first: a later format's new keys are not misspellings.
    for key, value in tree.items() if isinstance(tree, Mapping) else ():
        version = root.child("version", value, getattr(tree, "lines", {}).get(key))
        if str(key).lower() == "version" and version.number() != VERSION:
            raise version.error(f"this release reads version {VERSION}, not {version.value}")
    return root.mapping(KEYS, required=("version", "dynamics", "groups"))


def read_tree(tree: Any, folder: Path | None = None, maps: Sequence[MapGeometry] = ()) -> Scenario:
    """Validate a parsed document. It may name files only in a `folder`, and `maps` by digest."""
    keys, reader = _top_keys(tree), VectorReader()
    site = read_site(keys["site"]) if "site" in keys else None
    sources = SourceReader(reader, folder, maps, site=site)
    enu = ("axes" in keys and keys["axes"].choice(("enu",))) or site
    sources.enu = bool(enu)
    horizon = keys["horizon"].size(caps.HORIZONS) if "horizon" in keys else None
    dynamics = keys["dynamics"].choice(tuple(HONOURED_LIMITS))
    groups = read_groups(keys, sources, dynamics)
    obstacles = keys.get("obstacles", Field([])).items("obstacles", caps.MAX_OBSTACLES)
    bounded = "bounds" in keys and not keys["bounds"].blank
    bounds = read_bounds(keys["bounds"], reader) if bounded else None
    sources.span = float(np.ptp(mission_box(groups, bounds), axis=0).max()) if obstacles else 0.0
    scenario = Scenario(
        horizon=horizon,
        dynamics=dynamics,
        groups=groups,
        frame=_frame(keys["frame"]) if "frame" in keys else Scenario.frame,
        steps=_steps(keys["steps"], sum(g.count for g in groups)) if "steps" in keys else None,
        limits=read_limits(keys.get("limits", Field({}, "limits")), dynamics, reader.dim),
        bounds=bounds,
        safety=_safety(keys.get("safety"), reader.dim),
        cost=Cost(**_sizes(_section(keys.get("cost"), Cost))),
        repulsion=_repulsion(keys.get("repulsion")),
        obstacles=tuple(read_obstacle(field, sources) for field in obstacles),
        axes="enu" if enu else sources.axes(),
        site=site,
        fence=read_fence(keys["fence"], sources, groups) if "fence" in keys else None,
    )
    scenario = read_pads(keys, sources, scenario)
    reader.check_commas()
    check_unique(scenario.names, keys["groups"])
    check_unique(scenario.labels, keys["groups"])
    return scenario
