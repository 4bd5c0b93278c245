"""From the fields of a `plan` or `plan_swarm` request to a mission."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import Point, Vector3

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.flight.remaining import without
from mfc_planner.ros.frames.rigid import Transform, moved_obstacle
from mfc_planner.ros.messages.convert import check_amounts, vectors
from mfc_planner.ros.mission import Mission
from mfc_planner.scenario.override import override
from mfc_planner.scenario.values import Obstacle, Scenario
from mfc_planner.srv import Plan

Fields = Any
"""A `Plan.Request` or a `PlanSwarm.Goal`, which have the same fields."""


def check_options(fields: Fields) -> None:
    """Check the fields that are no part of the scenario."""
    if fields.mode not in (Plan.Request.AUTO, Plan.Request.NEW_MISSION, Plan.Request.REPLAN):
        raise InputError("must be AUTO (0), NEW_MISSION (1) or REPLAN (2)", "mode")
    if fields.seed < -1:
        raise InputError("must not be negative, but for -1, which takes the parameter", "seed")
    check_amounts(fields, "time_budget", "timeout")
    if fields.drop and fields.num_uavs:
        raise InputError("give the number of UAVs or those to drop, not both", "drop")
    if vectors([one.velocity for one in fields.obstacles], 3).any():
        cause = "only `tracked_obstacles` takes a velocity: give a request's obstacle a track"
        raise InputError(cause, "obstacles")
    if fields.mode == Plan.Request.REPLAN and sets_starts(fields) and not fields.names:
        raise InputError("a replan begins where the UAVs will be, so leave them out", "starts")


def sets_starts(fields: Fields) -> bool:
    """Whether the request itself says where the UAVs begin."""
    return bool(fields.starts or fields.velocities)


def is_replan(fields: Fields) -> bool:
    """Whether the request changes the flying mission, rather than beginning a new one."""
    if fields.mode != Plan.Request.AUTO:
        return bool(fields.mode == Plan.Request.REPLAN)
    if fields.names:
        return True
    if fields.scenario or fields.num_uavs or sets_starts(fields):
        return False
    changes = ("goal", "goals", "tolerance", "obstacles", "replace_obstacles", "drop")
    return any(getattr(fields, name) for name in changes)


def in_frame(fields: Fields, transform: Transform, scenario: Scenario) -> Fields:
    """A copy of a request that is in another frame, in the scenario's."""
    moved = deepcopy(fields)
    moved.frame_id = scenario.frame
    for name in ("starts", "goal", "goals", "velocities"):
        move = transform.directions if name == "velocities" else transform.points
        kind = Vector3 if name == "velocities" else Point
        rows = move(vectors(getattr(fields, name), 3)).tolist()
        setattr(moved, name, [kind(x=x, y=y, z=z) for x, y, z in rows])
    moved.obstacles = [moved_obstacle(one, transform, scenario.dim) for one in fields.obstacles]
    return moved


def obstacle_keys(message: msg.Obstacle, dim: int) -> dict[str, Any]:
    """Keep the fields that were set, so that the scenario's reader names a missing or stray one."""
    center, size = vectors([message.center, message.size], dim).tolist()
    rpy = vectors([message.rpy], 3)[0].tolist()
    sizes = {"radius": message.radius, "height": message.height}
    track = [[row.time, *vectors([row.position], dim)[0].tolist()] for row in message.track]
    return (
        {"type": message.type}
        | ({"center": center} if any(center) or not track else {})
        | ({"track": track} if track else {})
        | {key: value for key, value in sizes.items() if value}
        | {key: value for key, value in {"size": size, "rpy": rpy}.items() if any(value)}
    )


def obstacles_of(fields: Fields, base: Scenario) -> tuple[Obstacle, ...]:
    """The request's own obstacles, whatever is wrong with the rest. Empty if they are bad too."""
    if fields.obstacles and fields.frame_id in ("", base.frame):
        with suppress(InputError):
            given = [obstacle_keys(one, base.dim) for one in fields.obstacles]
            return override(base, obstacles=given).obstacles
    return ()


def mission_of(fields: Fields, mission: Mission) -> Mission:
    """Apply typed fields that are in its frame. What was sensed is not a request's to replace."""
    base = without(mission.scenario, fields.drop) if fields.drop else mission.scenario
    changes: dict[str, Any] = {
        name: value
        for name in ("num_uavs", "tolerance", "horizon")
        if (value := getattr(fields, name))
    }
    for name in ("starts", "velocities", "goals"):
        if points := getattr(fields, name):
            changes[name] = vectors(points, base.dim)
    if fields.goal:
        changes["goal"] = vectors(fields.goal, base.dim)[0]
    if fields.obstacles or fields.replace_obstacles:
        kept = () if fields.replace_obstacles else mission.own
        changes["obstacles"] = [*kept, *(obstacle_keys(one, base.dim) for one in fields.obstacles)]
        changes["obstacles"] += base.obstacles[len(mission.own) :]
    return replace(mission, scenario=override(base, **changes) if changes else base)
