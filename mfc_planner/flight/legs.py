"""One leg of a flight, as a plain mission of its own."""

from dataclasses import replace

import numpy as np

from mfc_planner.control.follow import follow
from mfc_planner.control.problem import Problem
from mfc_planner.control.starts import paired_goals
from mfc_planner.flight.layout.places import Motion, start_at, starts_of
from mfc_planner.flight.mixture import Mixture, one_atom_each
from mfc_planner.flight.pads.airspace import airspace_of, slowed_near_pads
from mfc_planner.flight.schedule import Schedule
from mfc_planner.flight.segments import Transit
from mfc_planner.scenario.defaults import with_jerk
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Scenario, group_rows, shifted
from mfc_planner.vehicles.models import initial_states
from mfc_planner.vehicles.profile import rest_to_rest
from mfc_planner.vehicles.spline import trajectory_of


def leg_scenario(
    mission: Scenario,
    schedule: Schedule,
    leg: Transit,
    here: Motion | None,
    begins: float,
    seconds: float,
    steps: int | None,
) -> Scenario:
    """A transit as a plain mission of the UAVs that fly in it.

    Its margins for tracking are folded in, and the rules for pads become bounds and obstacles.

    Args:
        mission: The whole flight, as it was asked for.
        schedule: That flight's.
        leg: One of its transits.
        here: The motion of all UAVs as it begins, or None for the mission's own start.
        begins: The seconds into the flight at which it does.
        seconds: Its duration.
        steps: Its steps, or None to derive them.
    """
    horizon = seconds if schedule.layout.one_leg else schedule.horizon
    world = with_margins(with_jerk(replace(mission, horizon=horizon)))
    world = slowed_near_pads(world, leg, schedule.layout.goals)
    goals = leg.goals or [group.goal for group in world.groups]
    groups, names = [], world.names
    for (group, rows), goal in zip(group_rows(world), goals, strict=True):
        flying = rows.start + np.flatnonzero(leg.flying[rows])
        group = replace(group, goal=goal, via=())
        if here is not None:
            group = replace(group, start=start_at(here, flying))
        if not leg.flying.all():
            kept = goal.positions and tuple(goal.positions[uav - rows.start] for uav in flying)
            own = tuple(names[uav] for uav in flying)
            group = replace(group, count=len(flying), names=own, labels=None)
            group = replace(group, goal=replace(goal, positions=kept))
        groups += [group] if len(flying) else []

    world = airspace_of(shifted(world, begins), leg)
    safety = replace(world.safety, recovery=max(world.safety.recovery - begins, 0.0))
    return replace(world, horizon=seconds, steps=steps, groups=tuple(groups), safety=safety)


def straight_mixture(problem: Problem) -> Mixture:
    """One atom for each UAV, straight from its start to its goal, for a move that has no solve."""
    scenario = problem.scenario
    starts, goals = starts_of(scenario), np.concatenate([*map(paired_goals, scenario.groups)])
    first = initial_states(scenario, problem.dynamics, starts, goals)
    order = problem.order if problem.linear else 1
    shares = rest_to_rest(np.full(3, np.inf), problem.steps, order)[:, None]
    points = starts[:, None] + shares * (goals - starts)[:, None]
    if problem.linear:
        lines = trajectory_of(points, first, problem.dynamics, problem.dt)
    else:
        lines = follow(problem, first, points, problem.horizon / 40)
    return replace(
        one_atom_each(scenario, lines.states, lines.controls, goals), model=problem.model
    )
