"""What is left of a mission, for a replan."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress
from typing import TypeVar

from mfc_planner.errors import InputError
from mfc_planner.flight.layout.places import Motion, motion_of, start_at
from mfc_planner.flight.plan import Plan
from mfc_planner.flight.under_way import formations_left
from mfc_planner.scenario.defaults import resolve
from mfc_planner.scenario.formations import with_slots
from mfc_planner.scenario.values import (
    Cost,
    Goal,
    Group,
    Repulsion,
    Scenario,
    Start,
    group_rows,
    shifted,
)
from mfc_planner.vehicles.custom import dynamics_of
from mfc_planner.vehicles.models import BuiltIn, Integrator

Row = TypeVar("Row")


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
    motion, left = _planned(plan, now), formations_left(plan, now, scenario)
    groups = tuple(
        replace(group, start=start_at(motion, rows), via=via)
        for (group, rows), via in zip(group_rows(scenario), left, strict=True)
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
