"""From a scenario back to a mapping or to text."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from numbers import Integral
from typing import Any

import numpy as np

from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.reading.groups import GROUP_KEYS
from mfc_planner.scenario.reading.read import KEYS, VERSION
from mfc_planner.scenario.values import Goal, Obstacle, Scenario, Vector, places_of


def plain(value: Any) -> Any:
    """Turn a scenario's value into mappings and lists, without the keys that have their default."""
    if is_dataclass(value) and not isinstance(value, MapGeometry):
        entries = ((field, getattr(value, field.name)) for field in fields(value))
        tree = {f.name: plain(v) for f, v in entries if isinstance(v, np.ndarray) or v != f.default}
        if isinstance(value, Obstacle) and ("track" in tree or "geometry" in tree):
            del tree["center"]
        if isinstance(value, Goal) and value.animation:
            del tree["positions"]
        return tree
    if isinstance(value, tuple) and value and is_dataclass(value[0]):
        return [plain(entry) for entry in value]
    return value


def _flag_pads(scenario: Scenario, tree: dict[str, Any]) -> None:
    """Give `pads: true` to the starts and goals that are listed pads, and list only the others."""
    if not scenario.pads or scenario.safety.takeoff_height is None:
        return
    listed, flagged = set(scenario.pads), set[Vector]()
    for group, written in zip(scenario.groups, tree["groups"], strict=True):
        for key, end in (("start", group.start), ("goal", group.goal)):
            if (end.positions or group.count == 1) and listed.issuperset(places_of(end)):
                written[key]["pads"] = True
                flagged.update(places_of(end))
    tree["pads"] = tuple(sorted(listed - flagged)) or None


def scenario_mapping(scenario: Scenario) -> dict[str, Any]:
    """Return the mapping that `parse_scenario` reads back as this scenario."""
    tree = plain(scenario) | {"version": VERSION, "frame": scenario.frame}
    for group in tree["groups"]:
        for key in ("hold", "color"):  # A formation may be the goal of one leg.
            group["goal"].pop(key, None)
    if scenario.fence and len(scenario.fence.keep_in) == 1:
        tree["fence"]["keep_in"] = scenario.fence.keep_in[0]
    _flag_pads(scenario, tree)
    return {key: tree[key] for key in KEYS if tree.get(key) is not None}


def _inline(value: Any) -> str:
    if isinstance(value, float):
        # Other YAML readers take 1e-07 for text, and 1.0e-07 for a number.
        text = repr(float(value))
        return text if "." in text else text.replace("e", ".0e")
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_inline(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, str):
        return '"' + value.encode("unicode_escape").decode().replace('"', '\\"') + '"'
    if isinstance(value, MapGeometry):
        return _inline(value.digest)
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, Integral) else _inline(float(value))


def _place_lines(place: dict[str, Any]) -> Iterator[str]:
    """The keys of a start, a formation or a goal, with a line for each UAV's row."""
    for key, value in place.items():
        if key in ("positions", "velocities", "accelerations", "track"):
            yield f"{key}:"
            yield from (f"  - {_inline(row)}" for row in value)
        elif key == "animation":
            yield f"{key}:"
            yield from (f"  {line}" for line in _place_lines(value))
        else:
            yield f"{key}: {_inline(value)}"


def _entry(lines: Iterator[str]) -> Iterator[str]:
    """The lines as one entry of a list."""
    return (("    " if index else "  - ") + line for index, line in enumerate(lines))


def _group_lines(group: dict[str, Any]) -> Iterator[str]:
    for key in (key for key in GROUP_KEYS if key in group):
        if key in ("start", "goal"):
            yield f"{key}:"
            yield from (f"  {line}" for line in _place_lines(group[key]))
        elif key == "via":
            yield "via:"
            yield from (line for stop in group[key] for line in _entry(_place_lines(stop)))
        else:
            yield f"{key}: {_inline(group[key])}"


def scenario_text(scenario: Scenario) -> str:
    """Return YAML that names no other file, and reads back as exactly this scenario.

    It holds only the digest of each map: `pack_scenario` gives the maps too. It is written
    directly, since PyYAML takes seconds over 10,000 positions.
    """
    lines = []
    for key, value in scenario_mapping(scenario).items():
        if key == "obstacles":
            lines += ["obstacles:", *(f"  - {_inline(obstacle)}" for obstacle in value)]
        elif key == "groups":
            lines += ["groups:", *(line for g in value for line in _entry(_group_lines(g)))]
        else:
            lines.append(f"{key}: {_inline(value)}")
    return "\n".join(lines) + "\n"
