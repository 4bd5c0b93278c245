"""What is left of a mission, for a replan."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress
from typing import TypeVar

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.flight.layout.formations import slots_taken
from mfc_planner.flight.layout.places import Motion, motion_of, start_at, vectors
from mfc_planner.flight.plan import Plan
from mfc_planner.flight.stages import stage_times
from mfc_planner.scenario.defaults import resolve
from mfc_planner.scenario.formations import cue_of, frames_of, moves, slots_at, with_slots
from mfc_planner.scenario.values import (
    Animation,
    Cost,
    Goal,
    Group,
    Repulsion,
    Scenario,
    Start,
    group_rows,
    places_of,
    shifted,
)
from mfc_planner.vehicles.custom import dynamics_of
from mfc_planner.vehicles.models import BuiltIn, Integrator

Row = TypeVar("Row")

_SAME_TIME = 1e-9  # s


def as_asked(scenario: Scenario) -> Scenario:
    """Leave out each value that is what would be derived, since that depends on the horizon."""
    limits = replace(scenario.limits, jerk=None)
    bare = replace(scenario, steps=None, limits=limits, cost=Cost(), repulsion=Repulsion())
    derived = resolve(bare)
    if scenario.repulsion.derived:  # The solve may have found that the swarm needs none.
        scenario = replace(scenario, repulsion=replace(scenario.repulsion, strength=None))

    def given(own: object, other: object) -> dict:
        return {key: value for key, value in vars(own).items() if value != getattr(other, key)}

    return replace(
        bare,
        steps=None if scenario.steps == derived.steps else scenario.steps,
        limits=limits if scenario.limits == derived.limits else scenario.limits,
        cost=Cost(**given(scenario.cost, derived.cost)),
        repulsion=Repulsion(**given(scenario.repulsion, derived.repulsion) | {"derived": False}),
    )


def _planned(plan: Plan, now: float) -> Motion:
    """The swarm's motion at a time within the plan."""
    dynamics, dt = dynamics_of(plan.scenario, plan.mixture.model), plan.times[1]
    if isinstance(dynamics, Integrator) and now >= plan.scenario.duration:
        return plan.paths[:, -1], None, None
    step = min(int(now / dt), plan.controls.shape[1] - 1)
    states = dynamics.step(plan.states[:, step], plan.controls[:, step], now - step * dt)
    if isinstance(dynamics, BuiltIn):
        return motion_of(dynamics, states)
    rates = dynamics.derivative(states, plan.controls[:, step])[:, : dynamics.dim]
    return states[:, : dynamics.dim], None if plan.velocities is None else rates, None


def _to_come(via: tuple[Goal, ...], plan: Plan, now: float, here: Floats) -> tuple[Goal, ...]:
    """The formations that are not over, for UAVs that are `here`. They are the last of `via`."""
    ahead = [one for one in stage_times(plan) if one.ends > now]
    via = via[max(len(via) - len(ahead), 0) :]
    rest = []
    for goal, stage in zip(via, ahead[len(ahead) - len(via) :], strict=True):
        flown = [one for one in stage.goals if one]
        if now >= stage.begins:
            hold = max(max(one.hold for one in flown) - (now - stage.begins), 0.0)
            goal = replace(goal, hold=hold, at=None, slip=False)
            goal = _rest_of_motion(goal, now - stage.begins, here) if moves(goal) else goal
        elif cue_of(flown) is not None:  # The plan knows it as it was flown.
            slip = all(one.slip for one in flown if one.at is not None)
            goal = replace(goal, at=stage.begins - now, slip=slip)
        rest.append(goal)
    return tuple(rest)


def _rest_of_motion(goal: Goal, seconds: float, here: Floats) -> Goal:
    """A moving formation from so many seconds on. Its first frame is where the UAVs are."""
    times, slots = frames_of(goal)[0], slots_at(goal, seconds)
    done = int(np.searchsorted(times, seconds + _SAME_TIME, "right"))
    if done == len(times):  # Its UAVs are free, while those of other groups go on.
        return replace(goal, positions=vectors(slots), tolerance=None, animation=None, track=None)
    own = slots_taken(replace(goal, positions=vectors(slots)), here)
    uavs, later = np.flatnonzero(own >= 0), (0.0, *(times[done:] - seconds).tolist())
    if goal.animation:
        slots[own[uavs]] = here[uavs]
        animation = Animation(later, (vectors(slots), *goal.animation.positions[done:]))
        return replace(goal, positions=vectors(slots), animation=animation)
    first = np.array(places_of(goal))
    offset = (here[uavs] - first[own[uavs]]).mean(0)
    offsets = np.vstack([offset, np.array(goal.track)[done:, 1:]]) - offset
    track = vectors(np.column_stack([later, offsets]))
    return replace(goal, positions=vectors(first + offset), track=track)


def remaining(plan: Plan, elapsed: float, *, mission: Scenario | None = None) -> Scenario:
    """The rest of the plan's mission, from `elapsed` seconds into it, with no horizon or steps.

    It starts in the plan's own state. It keeps the formations to come and what is left of a hold
    or an animation. Its cues and its obstacles' tracks count from `elapsed`. `mission` replaces
    the scenario that the plan was asked for.
    """
    if not math.isfinite(elapsed):
        raise InputError(f"must be a number of seconds, not {elapsed}", "elapsed")
    scenario = mission or plan.mixture.mission or as_asked(plan.scenario)
    now = min(max(elapsed, 0.0), plan.scenario.duration)
    motion = _planned(plan, now)
    groups = tuple(
        replace(
            group, start=start_at(motion, rows), via=_to_come(group.via, plan, now, motion[0][rows])
        )
        for group, rows in group_rows(scenario)
    )
    safety = replace(scenario.safety, recovery=max(scenario.safety.recovery - now, 0.0))
    rest = replace(scenario, groups=groups, horizon=None, steps=None, safety=safety)
    return shifted(rest, elapsed)


def _kept(group: Group, names: Sequence[str], keep: Sequence[bool]) -> Group:
    def rows(values: Sequence[Row] | None) -> tuple[Row, ...] | None:
        return None if values is None else tuple(compress(values, keep))

    def goal(old: Goal) -> Goal:
        return old if old.assign == "any" else with_slots(old, rows(range(len(keep))) or ())

    old = group.start
    start = Start(
        old.point, old.spread, *map(rows, (old.positions, old.velocities, old.accelerations))
    )
    return replace(
        group,
        count=sum(keep),
        start=start,
        goal=goal(group.goal),
        via=tuple(map(goal, group.via)),
        names=rows(names),
        labels=rows(group.labels),
    )


def without(scenario: Scenario, dropped: Collection[str]) -> Scenario:
    """The mission without the UAVs of these names. The others keep theirs.

    Formations that the planner assigns keep all their slots. Nothing marks where the UAVs were.
    """
    names, gone = scenario.names, set(dropped)
    if unknown := sorted(gone - set(names)):
        raise InputError(f"the mission has no UAV named {unknown[0]!r}", "drop")
    if len(gone) == len(names):
        raise InputError("that leaves no UAV to plan for", "drop")
    groups = (
        _kept(group, names[rows], [name not in gone for name in names[rows]])
        for group, rows in group_rows(scenario)
    )
    return replace(scenario, groups=tuple(group for group in groups if group.count))
