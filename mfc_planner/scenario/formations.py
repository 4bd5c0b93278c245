"""What the entries of `via` ask for in time: cues, holds, and slots that move."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import starmap

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.scenario.values import Animation, Goal, Scenario, places_of


def moves(goal: Goal) -> bool:
    """Whether a formation has an animation or a track."""
    return goal.animation is not None or goal.track is not None


def parks(goal: Goal, count: int) -> bool:
    """Whether a formation leaves some of a group's `count` UAVs without a slot."""
    return goal.spare == "park" and 0 < len(goal.positions or ()) < count


def is_timed(scenario: Scenario) -> bool:
    """Whether a formation has a cue or moves, so that the flight cannot be slowed as a whole."""
    return any(goal.at is not None or moves(goal) for g in scenario.groups for goal in g.via)


def frames_of(goal: Goal) -> tuple[Floats, Floats]:
    """The (K,) seconds since a formation began, and its (K, M, d) slots then. A still one has 1."""
    if goal.animation:
        return np.array(goal.animation.times), np.array(goal.animation.positions, float)
    slots = np.array(places_of(goal), float)
    if goal.track:
        track = np.array(goal.track)
        return track[:, 0], slots + track[:, None, 1:]
    return np.zeros(1), slots[None]


def slots_at(goal: Goal, seconds: float) -> Floats:
    """The (M, d) slots so long after a formation began, on straight lines between its frames."""
    if goal.track:
        times, *axes = np.transpose(goal.track)
        return np.array(places_of(goal)) + [np.interp(seconds, times, axis) for axis in axes]
    if not goal.animation:
        return np.array(places_of(goal), float)
    times, frames = goal.animation.times, goal.animation.positions
    before, share = divmod(float(np.interp(seconds, times, np.arange(len(times)))), 1)
    first, second = (np.array(frames[min(int(before) + k, len(times) - 1)]) for k in (0, 1))
    return np.asarray(first + share * (second - first))


def duration_of(goal: Goal) -> float:
    """The seconds from a formation's beginning to its last frame, or to the end of its hold."""
    if goal.animation:
        return max(goal.animation.times[-1], goal.hold)
    return max(goal.track[-1][0], goal.hold) if goal.track else goal.hold


def stage_goals(scenario: Scenario) -> list[list[Goal | None]]:
    """For each formation in turn, each group's part in it, or None for a group without a `via`."""
    stages = range(max(len(group.via) for group in scenario.groups))
    return [[group.via[k] if group.via else None for group in scenario.groups] for k in stages]


def cue_of(goals: Sequence[Goal | None]) -> float | None:
    """When groups begin a formation together. One group's cue holds for all."""
    return next((goal.at for goal in goals if goal and goal.at is not None), None)


def with_slots(goal: Goal, rows: Sequence[int]) -> Goal:
    """A goal or formation with only these of its positions, in this order."""
    if goal.positions is None:
        return goal
    animation = goal.animation and Animation(
        goal.animation.times,
        tuple(tuple(frame[row] for row in rows) for frame in goal.animation.positions),
    )
    positions, color = tuple(goal.positions[row] for row in rows), goal.color
    if color and len(color) > 1:
        color = tuple(color[row] for row in rows)
    return replace(goal, positions=positions, animation=animation, color=color)


def with_cues(scenario: Scenario, cues: Mapping[int, float]) -> Scenario:
    """The scenario with these cues, by the index in `via`. One that is new may slip."""
    had = [cue_of(goals) is not None for goals in stage_goals(scenario)]

    def cued(stage: int, goal: Goal) -> Goal:
        if stage not in cues or (had[stage] and goal.at is None):
            return goal
        return replace(goal, at=cues[stage], slip=goal.slip or not had[stage])

    return _with_via(scenario, cued)


def with_slip(scenario: Scenario) -> Scenario:
    """The scenario in which every cue may be put off, as after a pause."""
    return _with_via(scenario, lambda _, goal: replace(goal, slip=goal.at is not None))


def _with_via(scenario: Scenario, change: Callable[[int, Goal], Goal]) -> Scenario:
    groups = (replace(g, via=tuple(starmap(change, enumerate(g.via)))) for g in scenario.groups)
    return replace(scenario, groups=tuple(groups))
