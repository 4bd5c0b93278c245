"""From the fields of a request with `names` to a task for each of them."""

from collections.abc import Mapping

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.planning.traffic.tasks import UavTask
from mfc_planner.ros.messages.convert import vectors
from mfc_planner.ros.planner.fields import Fields, check_options
from mfc_planner.scenario.caps import MAX_UAVS
from mfc_planner.scenario.parsing.fields import Field
from mfc_planner.scenario.reading.names import check_unique, read_name
from mfc_planner.scenario.reading.vectors import VectorReader
from mfc_planner.scenario.values import Scenario, Vectors

_FOR_ALL = (
    "scenario",
    "num_uavs",
    "velocities",
    "obstacles",
    "replace_obstacles",
    "horizon",
    "drop",
)


def check_task_fields(fields: Fields) -> None:
    """Check all that needs no mission."""
    for name in (name for name in _FOR_ALL if getattr(fields, name)):
        raise InputError("is for the whole swarm: send it in a request without `names`", name)
    if fields.mode == fields.NEW_MISSION:
        raise InputError("a request with `names` changes the flying mission", "mode")
    check_options(fields)
    names = tuple(read_name(Field(name, "names")) for name in fields.names)
    check_unique(names, Field(names, "names"))
    if fields.goal and fields.goals:
        raise InputError("give one goal or a goal for each name, not both", "goal")
    if not fields.goal and len(fields.goals) != len(names):
        raise InputError(f"there are {len(fields.goals)} for {len(names)} names", "goals")
    if fields.tolerance:
        Field(fields.tolerance, "tolerance").size()


def newcomers_of(fields: Fields, scenario: Scenario) -> tuple[str, ...]:
    """The names that are not yet in the swarm."""
    known = set(scenario.names)
    new = tuple(name for name in fields.names if name not in known)
    if new:
        check_unique(scenario.names + new, Field(new, "names"))
        Field(len(known) + len(new), "names").count(MAX_UAVS)
    if fields.starts and len(fields.starts) != len(new):
        cause = f"with `names`, give one for each of the {len(new)} that are not in the swarm"
        raise InputError(cause, "starts")
    return new


def points_of(fields: Fields, name: str, dim: int) -> Vectors:
    """A field's points, checked like those of a file."""
    reader = VectorReader(dim, Field(None, "the scenario"), ambiguous=False)
    return reader.vectors(Field(vectors(getattr(fields, name), dim), name))


def tasks_of(
    fields: Fields, ends: Mapping[str, Floats], starts: Mapping[str, Floats]
) -> list[UavTask]:
    """`ends` are the (d,) ends of the swarm's paths, and `starts` the newcomers' places."""
    places = np.array([starts.get(name, ends.get(name)) for name in fields.names])
    if fields.goal:  # They keep their arrangement, as a whole swarm does.
        goals = places - places.mean(0) + points_of(fields, "goal", places.shape[1])
    else:
        goals = np.array(points_of(fields, "goals", places.shape[1]))
    return [
        UavTask(name, tuple(goal), fields.tolerance or None, tuple(at) if name in starts else None)
        for name, goal, at in zip(fields.names, goals.tolist(), places.tolist(), strict=True)
    ]
