"""Changing a scenario without writing YAML."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfc_planner.errors import InputError
from mfc_planner.scenario.caps import MAX_UAVS
from mfc_planner.scenario.formations import with_slots
from mfc_planner.scenario.pads import with_pads_under
from mfc_planner.scenario.parsing.fields import Field
from mfc_planner.scenario.reading.read import read_tree
from mfc_planner.scenario.reading.vectors import VectorReader
from mfc_planner.scenario.values import Goal, Group, Obstacle, Scenario, Start, Vector, group_rows
from mfc_planner.scenario.write import plain, scenario_mapping


def override(
    scenario: Scenario,
    *,
    num_uavs: int | None = None,
    goal: ArrayLike | None = None,
    goals: ArrayLike | None = None,
    tolerance: float | None = None,
    starts: ArrayLike | None = None,
    velocities: ArrayLike | None = None,
    obstacles: Sequence[Obstacle | Mapping[str, Any]] | None = None,
    horizon: float | None = None,
    accelerations: ArrayLike | None = None,
) -> Scenario:
    """Return the scenario with the given parts replaced, validated like a file.

    `num_uavs` scales the groups in proportion, and a group that lists positions keeps its first.
    `goal` moves all goals together, so that their centre over the UAVs lies at that point.
    `starts`, `velocities`, `accelerations` and `goals` are (N, d) in the scenario's order, and N
    may be a new number of UAVs. New starts keep names and groups, and are otherwise at rest.
    Formations on the way stay as they are. `obstacles` replaces them all, maps included.
    Listed pads stay where they are, and a new start within a metre of one gets a pad of its own.
    """
    if goal is not None and goals is not None:
        raise InputError("give one goal or a goal for each UAV, not both", "goal")
    reader = VectorReader(scenario.dim, Field(None, "the scenario"), ambiguous=False)
    given = {
        "starts": starts,
        "velocities": velocities,
        "accelerations": accelerations,
        "goals": goals,
    }
    lists = {key: reader.vectors(Field(v, key)) for key, v in given.items() if v is not None}
    counts = {key: len(rows) for key, rows in lists.items()}
    if num_uavs is not None:
        counts["num_uavs"] = Field(num_uavs, "num_uavs").count(MAX_UAVS)
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{count} in {key}" for key, count in counts.items())
        raise InputError(f"the numbers of UAVs differ: {found}")
    if counts:
        scenario = _resized(scenario, max(counts.values()), set(lists), list(counts)[-1])

    groups = []
    for group, rows in group_rows(scenario):
        start, end = group.start, group.goal
        if "starts" in lists:
            start = Start(positions=lists["starts"][rows])
        if "velocities" in lists:
            start = replace(start, velocities=lists["velocities"][rows])
        if "accelerations" in lists:
            start = replace(start, accelerations=lists["accelerations"][rows])
        if "goals" in lists:
            end = replace(end, point=None, positions=lists["goals"][rows])
        if tolerance is not None:
            end = replace(end, tolerance=Field(tolerance, "tolerance").size())
        groups.append(replace(group, start=start, goal=end))
    if goal is not None:
        groups = _centred(groups, reader.vector(Field(goal, "goal")))

    if "starts" in lists:
        places = np.array(lists["starts"])
        scenario = with_pads_under(scenario, places, np.array(lists.get("velocities", 0 * places)))

    tree = scenario_mapping(replace(scenario, groups=tuple(groups)))
    if obstacles is not None:
        tree["obstacles"] = [plain(obstacle) for obstacle in obstacles]
    if horizon is not None:
        tree["horizon"] = horizon
    return read_tree(tree)


def _centred(groups: list[Group], point: Vector) -> list[Group]:
    ends = [np.array(group.goal.positions or [group.goal.point], float) for group in groups]
    # Offsets from one of the goals are exactly zero where all share a point.
    offsets = [end - ends[0][0] for end in ends]
    centre = np.average([o.mean(axis=0) for o in offsets], 0, [group.count for group in groups])

    def moved(goal: Goal, offset: Any) -> Goal:
        rows = tuple(map(tuple, (offset - centre + point).tolist()))
        return replace(goal, positions=rows) if goal.positions else replace(goal, point=rows[0])

    return [replace(g, goal=moved(g.goal, o)) for g, o in zip(groups, offsets, strict=True)]


def _can_grow(group: Group, replaced: set[str]) -> bool:
    """Whether more UAVs can join the group without a position or velocity being made up."""
    one_velocity = "velocities" in replaced or len(set(group.start.velocities or ())) <= 1
    starts = "starts" in replaced or (group.start.positions is None and one_velocity)
    goals = group.via if "goals" in replaced else (*group.via, group.goal)
    return starts and all(goal.positions is None or _has_spare(goal, group) for goal in goals)


def _has_spare(goal: Goal, group: Group) -> bool:
    """Whether its slots need not be as many as the UAVs."""
    return len(goal.positions or ()) > group.count or goal.spare == "park"


def _shares(counts: list[int], total: int) -> list[int]:
    """Split `total` in proportion to `counts`, by largest remainders and then in order."""
    whole = sum(counts)
    shares = [count * total // whole for count in counts]
    order = sorted(range(len(counts)), key=lambda i: -(counts[i] * total % whole))
    for index in order[: total - sum(shares)]:
        shares[index] += 1
    return shares


def _resized(scenario: Scenario, total: int, replaced: set[str], key: str) -> Scenario:
    counts = [group.count for group in scenario.groups]
    if total <= scenario.num_uavs:
        counts = _shares(counts, total)
    else:
        growing = [group.count * _can_grow(group, replaced) for group in scenario.groups]
        if not any(growing):
            raise InputError(
                f"the scenario lists starts or goals for {scenario.num_uavs} UAVs, and none can be "
                f"made up for {total}: list more, or give a group a `count` and shared points",
                key,
            )
        extra = _shares(growing, total - scenario.num_uavs)
        counts = [count + more for count, more in zip(counts, extra, strict=True)]

    groups, first = [], 0
    for group, count in zip(scenario.groups, counts, strict=True):
        if count:
            groups.append(_with_count(group, count, first))
        first += count
    return replace(scenario, groups=tuple(groups))


def _with_count(group: Group, count: int, first: int) -> Group:
    """The group's first UAVs, or all and some more. A formation keeps its spare slots."""
    start, added = group.start, tuple(f"uav_{first + i}" for i in range(group.count, count))
    velocities, accelerations = (
        rows and rows[:count] + rows[:1] * len(added)
        for rows in (start.velocities, start.accelerations)
    )
    positions = start.positions and start.positions[:count]
    *via, goal = (
        end if _has_spare(end, group) else with_slots(end, range(min(count, group.count)))
        for end in (*group.via, group.goal)
    )
    names, labels = (given and given[:count] + added for given in (group.names, group.labels))
    start = Start(start.point, start.spread, positions, velocities, accelerations)
    return Group(count, start, goal, names, group.limits, tuple(via), labels)
