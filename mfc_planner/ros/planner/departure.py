"""Where and when a replan takes over from the plan that is flying."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.planner.uav_states import HOVER_SPEED, Measured
from mfc_planner.scenario.override import override
from mfc_planner.scenario.values import Obstacle, Scenario
from mfc_planner.simulation.reference import Reference, endangered


@dataclass(frozen=True, eq=False)
class Departure:
    """The swarm's state at `time`. Unless that is `fixed`, it is at rest and can leave later."""

    time: int
    fixed: bool
    positions: Floats
    velocities: Floats

    def scenario(self, mission: Scenario, horizon: float) -> Scenario:
        """The mission, begun from here."""
        has_velocity = mission.dynamics != "single_integrator" and self.velocities.any()
        velocities = self.velocities if has_velocity else None
        return override(mission, starts=self.positions, velocities=velocities, horizon=horizon)


def check_same_swarm(mission: Scenario, flying: Scenario) -> None:
    """Refuse a mission that the flying UAVs cannot change over to."""
    for name in ("names", "dim", "dynamics", "frame"):
        if getattr(mission, name) != getattr(flying, name):
            what = {"names": "UAVs", "dim": "number of dimensions"}.get(name, name)
            raise InputError(f"a replan must keep the flying plan's {what}: send mode NEW_MISSION")


def on_plan(flight: Flight, earliest: int) -> Departure:
    """Leave at the first step from `earliest` on, or from where the plan ends.

    At a step the curve and the straight lines between a Path's poses agree, so neither kind of
    follower jumps. Step 0 is left out, so that two plans never have the same first stamp.
    """
    stamps, plan = flight.stamps, flight.plan
    last = len(stamps) - 1
    step = int(np.clip(np.searchsorted(stamps, earliest), 1, last))
    positions = plan.paths[:, step]
    resting = step == last and flight.scenario.dynamics != "fixed_wing"
    velocities = None if resting or plan.velocities is None else plan.velocities[:, step]
    velocities = np.zeros_like(positions) if velocities is None else velocities
    return Departure(int(stamps[step]), step < last, positions, velocities)


def coasting(measured: Measured, earliest: int) -> Departure:
    """With no plan to follow, a UAV keeps the velocity that it reports."""
    velocities = measured.velocities * measured.moving[:, None]
    ahead = (earliest - measured.stamps)[:, None] / SECOND
    fixed = bool(velocities.any())
    return Departure(
        earliest if fixed else 0, fixed, measured.positions + ahead * velocities, velocities
    )


def _planned(flights: Sequence[Flight], measured: Measured) -> tuple[Floats, Floats]:
    """Where each UAV should have been, and how fast, at the time of its own report."""
    middle = int(np.median(measured.stamps))
    flight = next((one for one in reversed(flights) if one.start <= middle), flights[0])
    reference = Reference(flight.scenario, flight.plan.paths, flight.plan.mixture.uav_goals)
    positions, velocities, accelerations = reference.at(flight.elapsed(middle))
    later = (measured.stamps - middle)[:, None] / SECOND
    return positions + later * (velocities + later / 2 * accelerations), velocities


def corrected(
    departure: Departure, flights: Sequence[Flight], measured: Measured, tolerance: float
) -> Departure:
    """Allow for the UAVs that are further than `tolerance` from their paths.

    Such a UAV keeps its offset, unless it stands still while its path moves on: then it stays.
    """
    positions, velocities = _planned(flights, measured)
    offsets = measured.positions - positions
    astray = (np.linalg.norm(offsets, axis=-1) > tolerance)[:, None]
    left_behind = ~measured.moving & (np.linalg.norm(velocities, axis=-1) > 2 * HOVER_SPEED)
    stalled = astray & left_behind[:, None]
    return replace(
        departure,
        positions=np.where(stalled, measured.positions, departure.positions + astray * offsets),
        velocities=np.where(stalled, 0.0, departure.velocities),
    )


def danger(
    flights: Sequence[Flight], obstacles: Sequence[Obstacle], now: int, until: int | None = None
) -> str:
    """Say how the flights, each up to the next, come too near obstacles that they do not know.

    The answer is empty if they keep the clearance from `now` to `until`, or for good.
    """
    ends = [*(flight.start for flight in flights[1:]), until]
    for flight, end in zip(flights, ends, strict=False):
        scenario, paths = flight.scenario, flight.plan.paths
        known = set(scenario.obstacles)
        new = tuple(one for one in obstacles if one not in known)
        if not new or len(new[0].center) != scenario.dim or (end is not None and end <= now):
            continue
        if end is not None and end < flight.end:
            steps = max(1, int(np.searchsorted(flight.stamps, end)))
            horizon = float(flight.plan.times[steps])
            scenario, paths = replace(scenario, horizon=horizon, steps=steps), paths[:, : steps + 1]
        if violation := endangered(scenario, paths, max(0.0, flight.elapsed(now)), new):
            return violation.message
    return ""
