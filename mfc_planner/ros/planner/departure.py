"""Where and when a replan takes over from the plan that is flying."""

from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.errors import InputError
from mfc_planner.ros.flight import MISSION, Flight, flying_at
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.planner.recovery import trimmed_velocities
from mfc_planner.ros.uavs.states import HOVER_SPEED, Measured
from mfc_planner.scenario.override import override
from mfc_planner.scenario.values import Scenario

STUCK_SHARE = 0.5
"""A UAV is stuck when it is nearer to standing still than to the speed of its path."""


@dataclass(frozen=True, eq=False)
class Departure:
    """The swarm's state at `time`. Unless that is `fixed`, it is at rest and can leave later."""

    time: int
    fixed: bool
    positions: Floats
    velocities: Floats
    accelerations: Floats

    def scenario(self, mission: Scenario, horizon: float | None, recovery: float) -> Scenario:
        """The mission, begun from here. With a `recovery`, that may be in breach of it."""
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


def rows_of(names: tuple[str, ...], flight: Flight) -> list[int]:
    """Where these UAVs are in a flight's arrays."""
    rows = {name: row for row, name in enumerate(flight.scenario.names)}
    return [rows[name] for name in names]


def check_same_swarm(mission: Scenario, flying: Scenario, dropped: list[str]) -> None:
    """Refuse a mission that the flying UAVs cannot change over to."""
    names = tuple(name for name in flying.names if name not in dropped)
    kept = {"UAVs": mission.names == names, "number of dimensions": mission.dim == flying.dim}
    kept |= {key: getattr(mission, key) == getattr(flying, key) for key in ("dynamics", "frame")}
    for what in (what for what, same in kept.items() if not same):
        raise InputError(f"a replan must keep the flying plan's {what}: send mode NEW_MISSION")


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
    """With no plan to follow, a UAV keeps the velocity that its odometry gives."""
    moving = np.linalg.norm(measured.velocities, axis=-1) > HOVER_SPEED
    velocities = measured.velocities * (moving & measured.has_odometry)[:, None]
    positions = measured.positions + (earliest - measured.stamps)[:, None] / SECOND * velocities
    fixed = bool(velocities.any())
    return Departure(earliest * fixed, fixed, positions, velocities, np.zeros_like(positions))


def planned(
    flights: tuple[Flight, ...], names: tuple[str, ...], stamps: Ints
) -> tuple[Floats, Floats]:
    """Where each of these UAVs should have been, and how fast, at a stamp of its own."""
    positions, velocities = np.empty((2, len(names), flights[-1].scenario.dim))
    # Reports come in bursts. Within a hundredth of a second, a path is as good as straight.
    ticks = np.rint(stamps / (SECOND // 100)).astype(np.int64) * (SECOND // 100)
    for tick in np.unique(ticks).tolist():
        flight, these = flying_at(flights, tick), np.flatnonzero(ticks == tick)
        rows = rows_of(tuple(names[index] for index in these), flight)
        where, velocity, _ = flight.plan.trajectory.at(flight.elapsed(tick))
        later = (stamps[these] - tick)[:, None] / SECOND
        positions[these], velocities[these] = where[rows] + later * velocity[rows], velocity[rows]
    return positions, velocities


def corrected(
    departure: Departure, flights: tuple[Flight, ...], measured: Measured, tolerance: float
) -> Departure:
    """Allow for the UAVs that are further than `tolerance` from their paths.

    Such a UAV keeps its offset, unless it is stuck while its path moves on: then it stays.
    """
    offsets = measured.positions - planned(flights, measured.names, measured.stamps)[0]
    astray = np.linalg.norm(offsets, axis=-1) > tolerance
    due = np.linalg.norm(planned(flights, measured.names, measured.velocity_stamps)[1], axis=-1)
    slow = np.linalg.norm(measured.velocities, axis=-1) < np.minimum(STUCK_SHARE * due, HOVER_SPEED)
    stuck, carried = (astray & slow)[:, None], departure.positions + astray[:, None] * offsets
    return replace(
        departure,
        positions=np.where(stuck, measured.positions, carried),
        velocities=np.where(stuck, 0.0, departure.velocities),
        accelerations=np.where(stuck, 0.0, departure.accelerations),
    )
