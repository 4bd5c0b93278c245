"""A way to end a flight, as a plan of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.certify import certify
from mfc_planner.certificate.danger import endangered
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import InputError
from mfc_planner.flight import mixture
from mfc_planner.flight.plan import Plan
from mfc_planner.scenario.values import (
    Goal,
    Obstacle,
    Scenario,
    Start,
    Vectors,
    group_rows,
    shifted,
)
from mfc_planner.vehicles.models import Integrator, named_dynamics, velocities_of
from mfc_planner.vehicles.trajectory import Trajectory

TOLERANCE = 0.05
"""Metres from its last pose within which a real UAV counts as stopped, or as landed."""


@dataclass(frozen=True, eq=False)
class Stop:
    """A plan that takes over from another. The times are seconds on that other plan's clock."""

    plan: Plan
    begins: float
    """The time of its first pose."""
    reached: float
    """How far along the other plan the swarm gets."""


def check_hovers(scenario: Scenario) -> Integrator:
    """Return the vehicle model, or raise `InputError` if it cannot stand in the air."""
    if scenario.dynamics == "custom":
        raise InputError("custom dynamics do not say how to hover, so they cannot stop", "dynamics")
    if not isinstance(model := named_dynamics(scenario), Integrator):
        raise InputError("a fixed wing cannot hover, so it cannot pause or land", "dynamics")
    return model


def world_at(plan: Plan, time: float, obstacles: Sequence[Obstacle] | None) -> Scenario:
    """The plan's scenario with the obstacles that are known now, on a clock that begins then."""
    scenario, time = plan.scenario, float(time)
    known = scenario.obstacles if obstacles is None else tuple(obstacles)
    safety = scenario.safety
    if safety.recovery <= scenario.duration:  # Otherwise the plan ends before it has recovered.
        safety = replace(safety, recovery=max(safety.recovery - time, 0.0))
    return shifted(replace(scenario, obstacles=known, safety=safety), time)


def vectors(array: Floats) -> Vectors:
    """An array as a scenario holds it."""
    return tuple(map(tuple, array.tolist()))


def between(world: Scenario, first: Floats, ends: Floats, tolerance: float) -> Scenario:
    """The mission from the states `first`, (N, n), to the places `ends`, with no horizon yet."""
    parts = np.split(first, first.shape[1] // world.dim, axis=1)
    groups = []
    for group, rows in group_rows(world):
        moving = {
            name: vectors(part[rows])
            for name, part in zip(("velocities", "accelerations"), parts[1:], strict=False)
            if part[rows].any()
        }
        start = Start(positions=vectors(parts[0][rows]), spread=0.0, point=None, **moving)
        goal = Goal(positions=vectors(ends[rows]), tolerance=tolerance)
        groups.append(replace(group, start=start, goal=goal, via=()))
    return replace(world, groups=tuple(groups), horizon=None, steps=None)


def as_plan(world: Scenario, course: Trajectory) -> Plan:
    """Certify a course. Each UAV is an atom of its own, and as nothing was minimised, costs 0."""
    states, controls = np.ascontiguousarray(course.states), np.ascontiguousarray(course.controls)
    ends, count = states[:, -1, : world.dim].copy(), len(states)
    horizon = float(course.steps * course.dt)
    scenario = between(world, states[:, 0], ends, TOLERANCE)
    scenario = replace(scenario, horizon=horizon, steps=course.steps)
    if world.safety.recovery:
        # A swarm that stops before it has recovered keeps its breach, which still may not grow.
        recovery = max(world.safety.recovery, horizon + float(course.dt))
        scenario = replace(scenario, safety=replace(world.safety, recovery=recovery))
    solved = mixture.Convergence(
        objective=0.0,
        gap=0.0,
        iterations=0,
        stop=mixture.Stop.GAP,
        seconds=0.0,
        history=np.zeros((1, 3)),
    )
    atoms = mixture.Mixture(
        scenario=scenario,
        states=states,
        controls=controls,
        weights=np.full(count, 1 / count),
        groups=np.repeat(np.arange(len(world.groups)), [group.count for group in world.groups]),
        sources=np.arange(count),
        uav_sources=np.arange(count),
        uav_goals=ends,
        convergence=solved,
    )
    return Plan(
        mixture=atoms,
        assignment=np.arange(count),
        states=states,
        controls=controls,
        velocities=velocities_of(course.dynamics, states, controls),
        certificate=_certified(scenario, course),
        cost=0.0,
        seconds=0.0,
    )


def _certified(scenario: Scenario, course: Trajectory) -> Certificate:
    """The verdict on a course, and on staying at its end while obstacles still move."""
    flown = course.dynamics, course.states, course.controls
    certificate = certify(scenario, *flown, course.derivative(0)[:, -1])
    if certificate.safe and any(obstacle.track for obstacle in scenario.obstacles):
        later = endangered(scenario, *flown, scenario.duration)
        return replace(certificate, violations=(later,) if later else ())
    return certificate
