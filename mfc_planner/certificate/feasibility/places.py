"""Starts, formations and goals as balls, each of which must hold a UAV."""

from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.scenario.values import Goal, Group, Scenario, bounds_of, group_rows

_SPREADS = 6.0
"""A draw from a Gaussian start lies within this many spreads, but for one in ten million."""


@dataclass(frozen=True, eq=False)
class Places:
    """K balls, with centres (d, K) and radii (K,), of one stage of a flight.

    Where a group assigns its goals freely, some UAV of the group must be in each ball, unless they
    are `spare`: then the group has more than it needs. A goal without a tolerance accepts any
    position, so its radius is infinite.
    """

    scenario: Scenario
    stage: str
    """`start`, `via[k]` or `goal`."""
    goals: tuple[Goal | None, ...]
    """What each group has at this stage. There is none at the start, or without a `via`."""
    centres: Floats
    radii: Floats
    groups: Ints
    slots: Ints
    """Each ball's place in its group's list."""
    spare: Flags

    @property
    def kind(self) -> str:
        """The word for these places."""
        return self.stage if self.stage in ("start", "goal") else f"formation {self.stage}"

    def only(self, keep: Flags) -> "Places":
        """Return some of the balls."""
        arrays = ("centres", "radii", "groups", "slots", "spare")
        return replace(self, **{name: getattr(self, name)[..., keep] for name in arrays})

    def hard(self) -> "Places":
        """Return the balls that must each hold a UAV."""
        return self.only(np.isfinite(self.radii) & ~self.spare)

    def of(self, group: int) -> slice:
        """Return the balls of one group."""
        return slice(*np.searchsorted(self.groups, [group, group + 1]))

    def free(self, group: int) -> bool:
        """Whether the planner pairs the group's UAVs with its balls."""
        goal = self.goals[group]
        return bool(goal and goal.positions and goal.assign == "any")

    def name(self, index: int | np.integer) -> str:
        """Name one ball in the scenario's own terms."""
        number, slot = int(self.groups[index]), int(self.slots[index])
        group, rows = group_rows(self.scenario)[number]
        point = "[" + ", ".join(f"{x:.10g}" for x in self.centres[:, index]) + "]"
        if self.free(number):
            noun = "goal" if self.stage == "goal" else "slot"
            return f"the {noun} groups[{number}].{self.stage}.positions[{slot}] at {point}"
        if group.count > 1 and (self.goals[number] or group.start).point:
            return f"the {self.kind} of groups[{number}] at {point}"
        return f"the {self.kind} of {self.scenario.names[rows.start + slot]} at {point}"

    def widen(self, index: int | np.integer) -> str:
        """The words for making one ball larger, where the scenario can do that."""
        if self.stage != "start":
            return "raise the tolerance, "
        return "raise the spread, " if self.radii[index] else ""


def stages_of(scenario: Scenario) -> list[Places]:
    """Return the start, each formation on the way, and the goal."""
    groups = scenario.groups
    stages = [_places(scenario, "start", (None,) * len(groups))]
    for k in range(max(len(group.via) for group in groups)):
        formation = tuple(group.via[k] if group.via else None for group in groups)
        stages.append(_places(scenario, f"via[{k}]", formation))
    return [*stages, _places(scenario, "goal", tuple(group.goal for group in groups))]


def _places(scenario: Scenario, stage: str, goals: tuple[Goal | None, ...]) -> Places:
    def balls(group: Group, goal: Goal | None) -> tuple[Floats, float]:
        where = goal or group.start
        centres = np.array(where.positions or [where.point] * group.count, float)
        if stage == "start":
            return centres, 0.0 if where.positions else _SPREADS * group.start.spread
        return centres, np.inf if goal is None or goal.tolerance is None else goal.tolerance

    centres, radii = zip(*map(balls, scenario.groups, goals), strict=True)
    sizes = np.array([len(rows) for rows in centres])
    groups = np.arange(len(sizes)).repeat(sizes)
    slots = np.arange(len(groups)) - (sizes.cumsum() - sizes)[groups]
    spare = (sizes > [group.count for group in scenario.groups])[groups]
    columns = np.concatenate(centres).T.copy()
    return Places(
        scenario, stage, goals, columns, np.array(radii, float)[groups], groups, slots, spare
    )


def start_velocities(scenario: Scenario) -> Floats:
    """Return the (N, d) velocities at time 0, with zero where the scenario gives none."""
    velocities = np.zeros((scenario.num_uavs, scenario.dim))
    for group, rows in group_rows(scenario):
        if group.start.velocities:
            velocities[rows] = group.start.velocities
    return velocities


def corners(scenario: Scenario) -> tuple[Floats, Floats]:
    """Return the bounds' least and greatest corners, (d, 1), which are infinite without bounds."""
    low, high = bounds_of(scenario)[..., None]
    return low, high
