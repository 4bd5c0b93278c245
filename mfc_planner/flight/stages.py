"""The formations of a plan as they are flown: when, and who has which slot."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Flags, Ints
from mfc_planner.flight.layout.formations import slots_taken
from mfc_planner.flight.plan import Plan
from mfc_planner.scenario.formations import cue_of, duration_of, moves, parks, stage_goals
from mfc_planner.scenario.values import Goal, group_rows


@dataclass(frozen=True, eq=False)
class FlownStage:
    """One formation of `via`. Times are seconds into the plan, and may lie between its steps."""

    begins: float
    ends: float
    slots: Ints
    """(N,), each UAV's row in its own group's `positions`, or -1 if it has none."""
    parked: Flags
    """(N,), who waits unlit, as its group has more UAVs than slots."""


class StageTimes(NamedTuple):
    """Each group's goal in one formation, or None, and the seconds between which it is flown."""

    goals: list[Goal | None]
    begins: float
    ends: float


def stage_times(plan: Plan) -> list[StageTimes]:
    """Return the formations in order."""
    times, stages = plan.times.tolist(), []
    holds = [leg for leg in plan.legs if leg.kind == "hold"]
    for goals, leg in zip(stage_goals(plan.scenario), holds, strict=False):
        cue, ends = cue_of(goals), times[leg.last]
        begins = times[leg.first] if cue is None else cue
        if cue is not None or any(goal and moves(goal) for goal in goals):
            ends = begins + max(duration_of(goal) for goal in goals if goal)
        stages.append(StageTimes(goals, begins, ends))
    return stages


def stages_flown(plan: Plan) -> list[FlownStage]:
    """Return the formations in order. A plan holds no pairing, so that is read off its paths."""
    stages = []
    for goals, begins, ends in stage_times(plan):
        here = plan.trajectory.at(begins)[0]
        slots, parked = np.full(len(here), -1), np.zeros(len(here), bool)
        for goal, (group, rows) in zip(goals, group_rows(plan.scenario), strict=True):
            if goal:
                slots[rows] = slots_taken(goal, here[rows])
                parked[rows] = parks(goal, group.count) & (slots[rows] < 0)
        stages.append(FlownStage(begins, ends, slots, parked))
    return stages
