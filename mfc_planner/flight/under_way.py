"""What is left of the formations, partway through a plan."""

from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.flight.layout.formations import slots_taken
from mfc_planner.flight.layout.places import vectors
from mfc_planner.flight.layout.tour import TOO_BRIEF
from mfc_planner.flight.plan import Plan
from mfc_planner.flight.stages import StageTimes, stage_times
from mfc_planner.scenario.formations import frames_of, moves, parks, slots_at, with_slots
from mfc_planner.scenario.values import Animation, Goal, Scenario, group_rows, places_of

_SAME_TIME = 1e-9  # s


def formations_left(plan: Plan, now: float, mission: Scenario) -> list[tuple[Goal, ...]]:
    """Each group's formations that are not over `now` seconds in, with cues that count from then.

    The `via` of the `mission` ends with the plan's own formations.
    """
    ahead = [stage for stage in stage_times(plan) if stage.ends > now]
    return [_left(plan, now, ahead, group.via, rows) for group, rows in group_rows(mission)]


def _left(
    plan: Plan, now: float, ahead: list[StageTimes], via: tuple[Goal, ...], rows: slice
) -> tuple[Goal, ...]:
    via = via[max(len(via) - len(ahead), 0) :]
    if not via:
        return via
    ahead = ahead[-len(via) :]
    goal, *later = (_on_cue(goal, stage, now) for goal, stage in zip(via, ahead, strict=True))
    stage, flown = ahead[0], now - ahead[0].begins
    if flown >= 0:
        hold = goal.hold if moves(goal) else max(one.hold for one in stage.goals if one)
        goal = replace(goal, hold=max(hold - flown, 0.0), at=None, slip=False)
    elif goal.at is None and -flown <= TOO_BRIEF and any(g and moves(g) for g in stage.goals):
        goal = replace(goal, at=-flown, slip=True)  # It is too late for a new run-up.
    if moves(goal):
        slots = slots_taken(goal, plan.trajectory.at(stage.begins)[0, rows])
        if flown >= 0:
            goal = _rest_of_motion(goal, flown, slots, plan.trajectory.at(now)[0, rows])
        elif not parks(goal, len(slots)) and now > 0:
            # The nearest slot is no longer the best, for a UAV that is running up to its own.
            goal = replace(with_slots(goal, slots.tolist()), assign="fixed", spare=None)
    return (goal, *later)


def _on_cue(goal: Goal, stage: StageTimes, now: float) -> Goal:
    """The plan knows a cue as it was flown, which is later if it slipped."""
    return goal if goal.at is None else replace(goal, at=stage.begins - now)


def _rest_of_motion(goal: Goal, seconds: float, slots: Ints, here: Floats) -> Goal:
    """A moving formation from so many seconds on. Its first frame has its UAVs where they are."""
    times, places = frames_of(goal)[0], slots_at(goal, seconds)
    done = int(np.searchsorted(times, seconds + _SAME_TIME, "right"))
    if done == len(times):  # Its UAVs are free, while those of other groups go on.
        return replace(goal, positions=vectors(places), tolerance=None, animation=None, track=None)
    uavs, later = np.flatnonzero(slots >= 0), (0.0, *(times[done:] - seconds).tolist())
    if goal.animation:
        places[slots[uavs]] = here[uavs]
        animation = Animation(later, (vectors(places), *goal.animation.positions[done:]))
        return replace(goal, positions=vectors(places), animation=animation)
    first = np.array(places_of(goal))
    offset = (here[uavs] - first[slots[uavs]]).mean(0)
    offsets = np.vstack([offset, np.array(goal.track)[done:, 1:]]) - offset
    track = vectors(np.column_stack([later, offsets]))
    return replace(goal, positions=vectors(first + offset), track=track)
