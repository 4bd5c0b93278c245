"""A stop or a landing, as a certified plan that takes over from the one being flown."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.certify import certify
from mfc_planner.certificate.danger import endangered
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import InputError
from mfc_planner.flight.layout.places import motion_of, start_at, vectors
from mfc_planner.flight.mixture import one_atom_each
from mfc_planner.flight.plan import Plan
from mfc_planner.scenario.pads import on_ground, with_pads
from mfc_planner.scenario.values import Goal, Obstacle, Scenario, group_rows, shifted, uav_limits
from mfc_planner.vehicles.models import Integrator, named_dynamics, velocities_of
from mfc_planner.vehicles.trajectory import Trajectory

_HOVER = 0.1  # s: a plan needs a duration, even if the swarm is at rest already
TOLERANCE = 0.05
"""Metres from its last pose within which a real UAV counts as stopped, or as landed."""
GENTLE_ACCELERATION = 2.0
"""In m/s^2, where none is limited: any multirotor manages it, however little its plan asks."""


@dataclass(frozen=True, eq=False)
class Takeover:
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
    if plan.mixture.mission is not None:
        scenario = keeping_touchdown(scenario, plan.paths[:, -1])
    return shifted(replace(scenario, obstacles=known, safety=safety), time)


def keeping_touchdown(world: Scenario, ends: Floats) -> Scenario:
    """List the pads among a flight's (N, d) `ends`, if it has a touchdown rate.

    Under `min_height`, a stop on the way down would else pass for a landing, and a hard one.
    """
    if np.isinf(uav_limits(world, "touchdown_rate")).all():
        return world
    return with_pads(world, ends[on_ground(world, ends)])


def hover_at(trajectory: Trajectory) -> Trajectory:
    """Stay for a moment where this trajectory begins."""
    states = trajectory.states[:, 0].copy()
    states[:, trajectory.dynamics.dim :] = 0
    return Trajectory.resting(trajectory.dynamics, states, 1, _HOVER).copy()


def mission_to(world: Scenario, start: Trajectory, ends: Floats, tolerance: float) -> Scenario:
    """The mission from the first states of `start` to the (N, d) `ends`, with no horizon yet."""
    motion, groups = motion_of(start.dynamics, start.states[:, 0]), []
    for group, rows in group_rows(world):
        goal = Goal(positions=vectors(ends[rows]), tolerance=tolerance)
        groups.append(replace(group, start=start_at(motion, rows), goal=goal, via=()))
    return replace(world, groups=tuple(groups), horizon=None, steps=None)


def as_plan(world: Scenario, trajectory: Trajectory) -> Plan:
    """Certify a trajectory, as a plan in which each UAV is an atom of its own, at no cost."""
    states, controls = (
        np.ascontiguousarray(trajectory.states),
        np.ascontiguousarray(trajectory.controls),
    )
    ends, horizon = trajectory.positions[:, -1].copy(), float(trajectory.duration)
    scenario = mission_to(world, trajectory, ends, TOLERANCE)
    scenario = replace(scenario, horizon=horizon, steps=trajectory.steps)
    if world.safety.recovery:
        # A swarm that stops before it has recovered keeps its breach, which still may not grow.
        recovery = max(world.safety.recovery, horizon + float(trajectory.dt))
        scenario = replace(scenario, safety=replace(world.safety, recovery=recovery))
    return Plan(
        mixture=one_atom_each(scenario, states, controls, ends),
        assignment=np.arange(len(states)),
        states=states,
        controls=controls,
        velocities=velocities_of(trajectory.dynamics, states, controls),
        certificate=_certified(scenario, trajectory),
        cost=0.0,
        seconds=0.0,
    )


def _certified(scenario: Scenario, trajectory: Trajectory) -> Certificate:
    """The verdict on a trajectory, and on staying at its end while obstacles still move."""
    flown = trajectory.dynamics, trajectory.states, trajectory.controls
    certificate = certify(scenario, *flown, trajectory.positions[:, -1])
    if certificate.safe and any(obstacle.track for obstacle in scenario.obstacles):
        later = endangered(scenario, *flown, scenario.duration)
        return replace(certificate, violations=(later,) if later else ())
    return certificate
