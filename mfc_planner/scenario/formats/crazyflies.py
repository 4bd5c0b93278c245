"""The drones of a crazyflies.yaml, as Crazyswarm2 or Crazyswarm 1 writes it."""

from collections.abc import Mapping
from typing import Any

from mfc_planner.errors import InputError, warn
from mfc_planner.scenario.caps import MAX_UAVS
from mfc_planner.scenario.formats.tables import Table
from mfc_planner.scenario.parsing.document import parse_document
from mfc_planner.scenario.parsing.fields import Field, numbers, shown


def _get(tree: Any, *path: Any) -> Any:
    for key in path:
        tree = tree.get(key) if isinstance(tree, Mapping) and isinstance(key, str) else None
    return tree


def _required(field: Field, key: str) -> Field:
    if _get(field.value, key) is None:
        raise field.child(key, None, None).error("a crazyflies.yaml needs this key")
    return field.child(key, field.value[key], field.value.lines[key])


def _first_generation(robots: Field) -> Table:
    """Crazyswarm 1 lists the robots that fly, and names each after its id."""
    positions = {}
    for robot in robots.items("robots", MAX_UAVS):
        key = _required(robot, "id")
        if (number := key.size(zero=True)) != int(number):
            raise key.error(f"must be a whole number, but is {number:g}")
        if (name := f"cf{int(number)}") in positions:
            raise key.error(f"two robots have the id {int(number)}")
        positions[name] = numbers(_required(robot, "initialPosition"), (3,))
    if not positions:
        raise robots.error("no robot is listed")
    return Table(tuple(positions.values()), tuple(positions))


def parse_crazyflies(text: str) -> Table:
    """Return the drones' names and positions, in the file's order. Its other keys are not ours."""
    root = Field(parse_document(text))
    if _get(root.value, "robots") is None and _get(root.value, "crazyflies") is not None:
        return _first_generation(_required(root, "crazyflies"))
    robots = _required(root, "robots")
    positions, frames = {}, {}
    for name in robots.value if isinstance(robots.value, Mapping) else ():
        robot = _required(robots, name)
        if not _required(robot, "enabled").flag():
            continue
        position = numbers(_required(robot, "initial_position"), (3,))
        kind = ("robot_types", _get(robot.value, "type"))
        if str(_get(root.value, *kind, "connection") or "crazyflie").lower() != "crazyflie":
            warn(
                f"{shown(name)} at {list(position)} in crazyflies.yaml is a tracked object, not a "
                "drone: it gets no path, and must be listed under `obstacles` for the UAVs to keep "
                "clear of it"
            )
            continue
        positions[name] = position
        given = (
            _get(root.value, *at, "reference_frame") for at in (("robots", name), kind, ("all",))
        )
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
