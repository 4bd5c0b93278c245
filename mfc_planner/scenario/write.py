"""From a scenario back to a mapping or to text."""

import json
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from numbers import Integral
from typing import Any

from mfc_planner.scenario.read import KEYS, VERSION
from mfc_planner.scenario.values import Scenario


def plain(value: Any) -> Any:
    """Turn a scenario's value into mappings and lists, without the keys that were left out."""
    if is_dataclass(value):
        given = (f.name for f in fields(value) if getattr(value, f.name) != f.default)
        return {name: plain(getattr(value, name)) for name in given}
    if isinstance(value, tuple) and value and is_dataclass(value[0]):
        return [plain(entry) for entry in value]
    return value


def scenario_mapping(scenario: Scenario) -> dict[str, Any]:
    """Return the mapping that `parse_scenario` reads back as this scenario."""
    tree = plain(scenario) | {"version": VERSION}
    return {key: tree[key] for key in KEYS if tree.get(key)}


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
        return json.dumps(value)
    return str(value) if isinstance(value, Integral) else _inline(float(value))


def _group_lines(group: dict[str, Any]) -> Iterator[str]:
    yield f"  - count: {group['count']}"
    if "names" in group:
        yield f"    names: {_inline(group['names'])}"
    for end in ("start", "goal"):
        yield f"    {end}:"
        for key, value in group[end].items():
            if key in ("positions", "velocities"):
                yield f"      {key}:"
                yield from (f"        - {_inline(row)}" for row in value)
            else:
                yield f"      {key}: {_inline(value)}"


def scenario_text(scenario: Scenario) -> str:
    """Return YAML that names no other file, and reads back as exactly this scenario.

    It is written directly, since PyYAML takes seconds over 10,000 positions.
    """
    lines = []
    for key, value in scenario_mapping(scenario).items():
        if key == "obstacles":
            lines += ["obstacles:", *(f"  - {_inline(obstacle)}" for obstacle in value)]
        elif key == "groups":
            lines += ["groups:", *(line for group in value for line in _group_lines(group))]
        else:
            lines.append(f"{key}: {_inline(value)}")
    return "\n".join(lines) + "\n"
