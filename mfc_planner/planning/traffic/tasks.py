"""New goals for some UAVs: how they change a mission, and where the UAVs then come to rest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from mfc_planner.arrays import Floats, Ints, norms
from mfc_planner.errors import ImpossibleMission, InputError
from mfc_planner.flight.layout.formations import slots_taken
from mfc_planner.flight.layout.places import places_near, start_at
from mfc_planner.flight.plan import Plan
from mfc_planner.flight.remaining import without
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.scenario.formations import with_slots
from mfc_planner.scenario.pads import has_pads, least_height, on_ground, with_pads_under
from mfc_planner.scenario.values import (
    Goal,
    Group,
    Scenario,
    Start,
    Vector,
    downwash_scale_of,
    group_indices,
    group_rows,
    is_pad,
    pad_separation,
)

NEWCOMER_TOLERANCE = 0.05
"""Metres from its goal within which a UAV that joins must end, unless its task says otherwise."""
# In bodies: how far a UAV whose goal has no tolerance is moved to leave its place to another.
_ASIDE = 3.0
_ROUNDING = 1e-7


@dataclass(frozen=True)
class UavTask:
    """One UAV's new goal. It leaves any formations that it had still to visit."""

    name: str
    goal: Vector
    tolerance: float | None = None
    """By default the UAV keeps the one that it has."""
    start: Vector | None = None
    """Where a UAV rests that is not yet one of the swarm."""


def retasked(mission: Scenario, tasks: Sequence[UavTask], plan: Plan, time: float) -> Scenario:
    """The mission with these goals. Its UAVs keep their order, and new ones come last.

    Args:
        mission: What is left to do at `time`, for the UAVs of the plan.
        tasks: For different UAVs.
        plan: What they fly. Where any UAV may take any slot, each keeps the one that it has there.
        time: In seconds into the plan.
    """
    holds = [leg.first for leg in plan.legs if leg.kind == "hold" and plan.times[leg.last] > time]
    stages = [plan.trajectory.at(max(plan.times[step], time))[0] for step in holds]
    by_name, names = {task.name: task for task in tasks}, mission.names
    groups: list[Group] = []
    for group, rows in group_rows(mission):
        if by_name.keys().isdisjoint(names[rows]):
            groups.append(replace(group, names=names[rows]) if tasks else group)
            continue
        # A stop has no formations of its own, and there the nearest slots are as good as any.
        places = ([plan.goals] * len(group.via) + stages + [plan.goals])[-len(group.via) - 1 :]
        alone = replace(mission, groups=(replace(group, names=names[rows]),))
        groups += _split(alone, by_name, [one[rows] for one in places])
    for task in (task for task in tasks if task.name not in names):
        if task.start is None:
            raise InputError(f"the mission has no UAV named {task.name!r}", "names")
        goal = Goal(positions=(task.goal,), tolerance=task.tolerance or NEWCOMER_TOLERANCE)
        groups.append(Group(1, Start(positions=(task.start,)), goal, (task.name,)))
    scenario, new = replace(mission, groups=tuple(groups)), [t.start for t in tasks if t.start]
    return with_pads_under(scenario, np.array(new), 0 * np.array(new)) if new else scenario


def staying(mission: Scenario, positions: Floats) -> Scenario:
    """The mission of a swarm that rests at (N, d) positions, and is to stay there."""
    groups = []
    for group, rows in group_rows(mission):
        start = start_at((positions, None, None), rows)
        goal = Goal(positions=start.positions, tolerance=group.goal.tolerance)
        groups.append(replace(group, start=start, goal=goal, via=()))
    return with_pads_under(replace(mission, groups=tuple(groups)), positions, 0 * positions)


def _split(alone: Scenario, tasks: Mapping[str, UavTask], places: list[Floats]) -> Iterator[Group]:
    """Cut a scenario's one group into runs of UAVs that can still share a group.

    `places` are its UAVs' (N, d) positions in each formation, and at the goal.
    """
    (group,), names = alone.groups, alone.names
    slots = [slots_taken(*pair) for pair in zip((*group.via, group.goal), places, strict=True)]
    goals = [(group.goal.positions or [group.goal.point or ()])[slot] for slot in slots[-1]]

    def kind(row: int) -> tuple[bool, float | None]:
        task = tasks.get(names[row])
        on_its_own = bool(task) or bool(group.goal.positions and not group.via)
        return on_its_own, (task and task.tolerance) or group.goal.tolerance

    for (on_its_own, tolerance), run in groupby(range(group.count), kind):
        rows = list(run)
        (part,) = without(alone, {*names[: rows[0]], *names[rows[-1] + 1 :]}).groups
        if on_its_own:
            ends = (tasks[names[row]].goal if names[row] in tasks else goals[row] for row in rows)
            yield replace(part, goal=Goal(positions=tuple(ends), tolerance=tolerance), via=())
        else:
            own = zip((*part.via, part.goal), slots, places, strict=True)
            *via, goal = (_share(one, taken[rows], here[rows]) for one, taken, here in own)
            yield replace(part, via=tuple(via), goal=goal)


def _share(goal: Goal, slots: Ints, places: Floats) -> Goal:
    """The part of a formation that is left to some UAVs, which have these slots or -1."""
    if goal.assign == "fixed" or not goal.positions:
        return goal
    if (slots < 0).all():  # They are all parked, which a goal without a tolerance allows.
        return Goal(positions=tuple(map(tuple, places.tolist())), hold=goal.hold, at=goal.at)
    return with_slots(goal, sorted(slots[slots >= 0].tolist()))


def resting_places(
    world: Scenario, space: FreeSpace, goals: Floats, ends: Floats, uavs: Sequence[int]
) -> dict[int, Floats]:
    """Where the UAVs with new goals come to rest, and any others that must leave their places.

    Each takes its very goal if that is free, and else a place within its tolerance. If there is
    none, those in the way are moved within theirs.

    Args:
        world: The mission with the new goals, and the margins for tracking folded in.
        space: Its free space.
        goals: (N, d), each UAV's goal.
        ends: (N, d), where the present paths end.
        uavs: Those with new goals.

    Raises:
        ImpossibleMission: If a goal is taken or blocked.
    """
    tolerances = [world.groups[group].goal.tolerance for group in group_indices(world)]
    ends, found = ends.copy(), dict[int, Floats]()
    ends[list(uavs)] = np.nan

    def settle(uav: int, radius: float | None) -> bool:
        goal, taken = goals[uav], ends[~np.isnan(ends[:, 0])]
        pad = bool(is_pad(world, goal))
        place: Floats | None = goal
        if len(_in_the_way(world, goal, ends)) or not (
            pad or space.contains(goal[None], -_ROUNDING)
        ):
            heights = (least_height(world.safety), np.inf) if has_pads(world) else None
            near = (
                places_near(world, goal, radius, 1, taken, heights) if radius and not pad else None
            )
            place = None if near is None else near[0]
        if place is not None:
            ends[uav] = found[uav] = place
        return place is not None

    for uav in uavs:
        if settle(uav, tolerances[uav]):
            continue
        others, names = _in_the_way(world, goals[uav], ends), world.names
        ends[others] = np.nan
        if not settle(uav, None):
            raise ImpossibleMission(
                f"the goal of {names[uav]} is outside the bounds or the fence, or within the "
                "clearance of an obstacle"
            )
        for other in others.tolist():
            if other in uavs or not settle(other, tolerances[other] or _ASIDE * space.body):
                raise ImpossibleMission(
                    f"the goal of {names[uav]} is too near to that of {names[other]}: move it, or "
                    f"give {names[other]} another goal in the same request"
                )
    return found


def _in_the_way(world: Scenario, place: Floats, ends: Floats) -> Ints:
    """The rows of (N, d) `ends`, which may be NaN, that are too near to a place to rest."""
    gaps = norms((ends - place) * downwash_scale_of(world))
    stands = on_ground(world, ends) | on_ground(world, place)
    needed = np.where(stands, pad_separation(world.safety), world.safety.separation)
    return np.flatnonzero(gaps < needed - _ROUNDING)
