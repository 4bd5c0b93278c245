"""The enabled robots of a Crazyswarm2 crazyflies.yaml."""

from collections.abc import Mapping
from typing import Any

from mfc_planner.errors import InputError
from mfc_planner.scenario.document import parse_document
from mfc_planner.scenario.fields import Field
from mfc_planner.scenario.formats.tables import Table
from mfc_planner.scenario.space import numbers


def _get(tree: Any, *path: Any) -> Any:
    for key in path:
        tree = tree.get(key) if isinstance(tree, Mapping) and isinstance(key, str) else None
    return tree


def _required(field: Field, key: str) -> Field:
    if _get(field.value, key) is None:
        raise field.child(key, None, None).error("a crazyflies.yaml needs this key")
    return field.child(key, field.value[key], field.value.lines[key])


def parse_crazyflies(text: str) -> Table:
    """Return names and `initial_position`s, in the file's order. Its other keys are not ours."""
    root = Field(parse_document(text))
    robots = _required(root, "robots")
    positions, frames = {}, {}
    for name in robots.value if isinstance(robots.value, Mapping) else ():
        robot = _required(robots, name)
        if not _required(robot, "enabled").flag():
            continue
        positions[name] = numbers(_required(robot, "initial_position"), (3,))
        levels = (("robots", name), ("robot_types", _get(robot.value, "type")), ("all",))
        given = (_get(root.value, *level, "reference_frame") for level in levels)
        frames[str(next(filter(None, given), "world"))] = name
    if not positions:
        raise robots.error("no robot is enabled")
    if len(frames) > 1:
        (one, first), (other, second) = list(frames.items())[:2]
        raise InputError(
            f"{first} flies in the reference_frame {one} and {second} in {other}, "
            "but a plan needs one frame for all"
        )
    return Table(tuple(positions.values()), tuple(positions))
