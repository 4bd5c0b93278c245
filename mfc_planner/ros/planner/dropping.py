"""Going on without some UAVs, which become obstacles where they are."""

from collections.abc import Collection
from dataclasses import replace
from itertools import compress
from typing import Any

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Goal, Obstacle, Scenario, group_rows

_SLACK = 1e-6  # m, so that a neighbour at exactly the separation is not too near
_SMALLEST = 1e-3  # m, where the clearance alone keeps the others far enough


def _kept(rows: Any, keep: list[bool]) -> Any:
    return rows and tuple(compress(rows, keep))


def _slots(goal: Goal, keep: list[bool]) -> Goal:
    """Where any UAV may take any slot, those of the dropped ones become spare."""
    return goal if goal.assign == "any" else replace(goal, positions=_kept(goal.positions, keep))


def without(scenario: Scenario, dropped: Collection[str]) -> Scenario:
    """The mission of the other UAVs, which keep their names and their goals."""
    if not dropped:
        return scenario
    names, groups = scenario.names, []
    if unknown := [name for name in dropped if name not in names]:
        raise InputError(f"the mission has no UAV named {unknown[0]!r}", "drop")
    for group, rows in group_rows(scenario):
        keep = [name not in dropped for name in names[rows]]
        lists = ("positions", "velocities", "accelerations")
        rest = replace(
            group,
            count=sum(keep),
            names=_kept(names[rows], keep),
            labels=_kept(group.labels, keep),
            start=replace(group.start, **{k: _kept(getattr(group.start, k), keep) for k in lists}),
            goal=_slots(group.goal, keep),
            via=tuple(_slots(formation, keep) for formation in group.via),
        )
        groups += [rest] if rest.count else []
    if not groups:
        raise InputError("no UAV would be left. To stop them all, call pause or land", "drop")
    return replace(scenario, groups=tuple(groups))


def in_the_way(scenario: Scenario, position: Floats) -> Obstacle:
    """An obstacle whose clearance holds the others at their separation from a UAV there."""
    safety, center = with_margins(scenario).safety, tuple(position.tolist())
    stands = safety.min_height is not None and center[-1] < safety.min_height
    apart = safety.pad_separation if stands and safety.pad_separation else safety.separation
    across, up = (
        max(apart * k - safety.clearance - _SLACK, _SMALLEST) for k in (1, safety.downwash)
    )
    if scenario.dim == 3 and safety.downwash > 1:
        return Obstacle("cylinder", center, radius=across, height=2 * up)
    return Obstacle("sphere", center, radius=across)
