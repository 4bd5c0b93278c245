"""The formations of a plan as they are flown: when, and who has which slot."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.flight.plan import Plan
from mfc_planner.geometry.matching import match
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


def stages_flown(plan: Plan) -> list[FlownStage]:
    """Return the formations in order. A plan holds no pairing, so that is read off its paths."""
    scenario, times, stages = plan.scenario, plan.times, []
    holds = [leg for leg in plan.legs if leg.kind == "hold"]
    for goals, leg in zip(stage_goals(scenario), holds, strict=False):
        begins, ends, here = times[leg.first], times[leg.last], plan.paths[:, leg.first]
        if (cue := cue_of(goals)) is not None:
            begins, here = cue, plan.trajectory.at(cue)[0]
        if cue is not None or any(goal and moves(goal) for goal in goals):
            ends = begins + max(duration_of(goal) for goal in goals if goal)
        slots, parked = np.full(len(here), -1), np.zeros(len(here), bool)
        for goal, (group, rows) in zip(goals, group_rows(scenario), strict=True):
            if goal:
                slots[rows] = slots_taken(goal, here[rows])
                parked[rows] = parks(goal, group.count) & (slots[rows] < 0)
        stages.append(FlownStage(float(begins), float(ends), slots, parked))
    return stages


def slots_taken(goal: Goal, here: Floats) -> Ints:
    """Each row of `positions` that a group's UAVs at (N, d) places begin in, or -1 for none."""
    if goal.positions is None:
        return np.zeros(len(here), int)
    if goal.assign == "fixed":
        return np.arange(len(here))
    offered = np.array(goal.positions)
    if len(offered) >= len(here):
        return _nearest(here, offered)
    slots = np.full(len(here), -1)
    slots[_nearest(offered, here)] = np.arange(len(offered))
    return slots


def _nearest(these: Floats, those: Floats) -> Ints:
    """A row of `those` for each of `these`: the nearest, unless two would share one."""
    nearest = cKDTree(those).query(these)[1]
    return nearest if np.bincount(nearest).max() == 1 else match(these, those)
