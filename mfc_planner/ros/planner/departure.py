"""Where and when a replan takes over from the plan that is flying."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.ros.flight import MISSION, Flight
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.recovery import trimmed_velocities
from mfc_planner.ros.uavs.expected import HOVER_SPEED, coasted, path_errors, planned, rows_of
from mfc_planner.ros.uavs.states import Measured
from mfc_planner.scenario.override import override
from mfc_planner.scenario.values import Scenario

STUCK_SHARE = 0.5
"""A UAV is stuck when it is nearer to standing still than to the speed of its path."""


@dataclass(frozen=True, eq=False)
class Departure:
    """The swarm's (N, d) state at `time`. Unless `fixed`, it is at rest and can leave later."""

    time: int
    fixed: bool
    positions: Floats
    velocities: Floats
    accelerations: Floats

    def scenario(self, mission: Scenario, horizon: float | None, recovery: float) -> Scenario:
        """The mission, begun from here. It may keep a breach for `recovery` seconds."""
        velocities, accelerations = self.velocities, self.accelerations
        if recovery:
            velocities, in_breach = trimmed_velocities(mission, self.positions, velocities)
            accelerations = np.where(in_breach[:, None], 0.0, accelerations)
            recovery = max(recovery, mission.safety.recovery)
            mission = replace(mission, safety=replace(mission.safety, recovery=recovery))
        moving = mission.dynamics != "single_integrator" and velocities.any()
        return override(
            replace(mission, horizon=horizon),
            starts=self.positions,
            velocities=velocities if moving else None,
            accelerations=accelerations if mission.dynamics == "multirotor" else None,
        )


def check_same_swarm(mission: Scenario, flying: Scenario, dropped: list[str]) -> None:
    """Refuse a mission that the flying UAVs cannot change over to."""
    names = tuple(name for name in flying.names if name not in dropped)
    kept = {"UAVs": mission.names == names, "number of dimensions": mission.dim == flying.dim}
    kept |= {key: getattr(mission, key) == getattr(flying, key) for key in ("dynamics", "frame")}
    for what in (what for what, same in kept.items() if not same):
        raise InputError(
            f"a plan that takes over in flight must keep the {what}. Pause or land first, "
            "and send the mission with the mode AUTO once the swarm is at rest"
        )


def _outside_manoeuvres(flight: Flight, step: int) -> int:
    """A take-off, a landing and a stop leave no room to turn in. They end, or come to a wait."""
    for leg in flight.plan.legs:
        whole = flight.kind != MISSION or leg.kind in ("takeoff", "landing")
        if whole and leg.first < step < leg.last:
            ahead = flight.plan.trajectory.cut(step, leg.last)
            idle = np.flatnonzero(~ahead.controls.any(axis=(0, 2)))
            return step + int(np.intersect1d(idle, ahead.rest_steps()).min(initial=ahead.steps))
    return step


def on_plan(flight: Flight, names: tuple[str, ...], earliest: int) -> Departure:
    """Leave at the first step from `earliest` on, or from where the plan ends.

    At a step the curve and the straight lines between a Path's poses agree, so neither kind of
    follower jumps. Step 0 is left out, so that two plans never have the same first stamp.
    """
    stamps, plan, rows = flight.stamps, flight.plan, rows_of(names, flight)
    last = len(stamps) - 1
    step = _outside_manoeuvres(flight, int(np.clip(np.searchsorted(stamps, earliest), 1, last)))
    positions = plan.paths[rows, step]
    resting = step == last and flight.scenario.dynamics != "fixed_wing"
    velocities, accelerations = (
        np.zeros_like(positions) if resting or rates is None else rates[rows, step]
        for rates in (plan.velocities, plan.accelerations)
    )
    return Departure(int(stamps[step]), step < last, positions, velocities, accelerations)


def coasting(measured: Measured, earliest: int) -> Departure:
    """With no plan to follow, a UAV keeps its velocity."""
    positions, velocities = coasted(measured, earliest)
    fixed = bool(velocities.any())
    return Departure(earliest * fixed, fixed, positions, velocities, np.zeros_like(positions))


def path_tolerance(node: SwarmNode, scenario: Scenario) -> float:
    """The metres within which a UAV is on its path. Beyond `tracking`, its plan is stopped."""
    return float(min(node.setting("state_tolerance"), scenario.safety.tracking or math.inf))


def corrected(
    departure: Departure, flights: tuple[Flight, ...], measured: Measured, tolerance: float
) -> Departure:
    """Allow for the UAVs that are further than `tolerance` from their paths.

    Such a UAV keeps its offset, unless it is stuck while its path moves on: then it stays.
    """
    offsets, stamps = path_errors(flights, measured), [one.stamp for one in measured.estimates]
    astray = np.linalg.norm(offsets, axis=-1) > tolerance
    due = np.linalg.norm(planned(flights, measured.names, np.array(stamps))[1], axis=-1)
    slow = np.linalg.norm(measured.velocities, axis=-1) < np.minimum(STUCK_SHARE * due, HOVER_SPEED)
    stuck, carried = (astray & slow)[:, None], departure.positions + astray[:, None] * offsets
    return replace(
        departure,
        positions=np.where(stuck, measured.positions, carried),
        velocities=np.where(stuck, 0.0, departure.velocities),
        accelerations=np.where(stuck, 0.0, departure.accelerations),
    )
