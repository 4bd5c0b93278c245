"""Where UAVs are expected to be, by their paths or by their reports. Times are nanoseconds."""

from itertools import compress

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.ros.flight import LANDING, Flight, flying_at
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.uavs.states import Measured
from mfc_planner.scenario.pads import GROUND_HEIGHT, has_pads, near_ground, on_ground

HOVER_SPEED = 0.2
"""A UAV that is slower than this, in m/s, may be standing still."""


def rows_of(names: tuple[str, ...], flight: Flight) -> list[int]:
    """Where these UAVs are in a flight's arrays."""
    rows = {name: row for row, name in enumerate(flight.scenario.names)}
    return [rows[name] for name in names]


def planned(
    flights: tuple[Flight, ...], names: tuple[str, ...], stamps: Ints | int
) -> tuple[Floats, Floats]:
    """The (N, d) positions and velocities that their paths give N UAVs of the last flight.

    `stamps` has one time for each UAV, or one for all. A UAV that joins waits at its start.
    """
    dim, stamps = flights[-1].scenario.dim, np.broadcast_to(stamps, len(names))
    flights = tuple(one for one in flights if one.scenario.dim == dim)
    known = set(names).intersection(*(one.scenario.names for one in flights))
    if not (staying := np.array([name in known for name in names], bool)).all():
        found = np.empty((2, len(names), dim))
        for these, theirs in ((staying, flights), (~staying, flights[1:])):
            found[:, these] = planned(theirs, tuple(compress(names, these)), stamps[these])
        return found[0], found[1]
    positions, velocities = np.empty((2, len(names), dim))
    # Reports come in bursts. Within a hundredth of a second, a path is as good as straight.
    ticks = np.rint(stamps / (SECOND // 100)).astype(np.int64) * (SECOND // 100)
    for tick in np.unique(ticks).tolist():
        flight, these = flying_at(flights, tick), np.flatnonzero(ticks == tick)
        rows = rows_of(tuple(names[index] for index in these), flight)
        where, velocity, _ = flight.plan.trajectory.at(flight.elapsed(tick))
        later = (stamps[these] - tick)[:, None] / SECOND
        positions[these], velocities[these] = where[rows] + later * velocity[rows], velocity[rows]
    return positions, velocities


def path_errors(flights: tuple[Flight, ...], measured: Measured) -> Floats:
    """The (N, d) offsets of the reported positions from the paths."""
    return measured.positions - planned(flights, measured.names, measured.stamps)[0]


def coasted(measured: Measured, time: int) -> tuple[Floats, Floats]:
    """The (N, d) positions and velocities at `time`, of UAVs that keep their velocity."""
    velocities = measured.velocities
    velocities *= np.linalg.norm(velocities, axis=-1, keepdims=True) > HOVER_SPEED
    return measured.positions + (time - measured.stamps)[:, None] / SECOND * velocities, velocities


def airborne(flight: Flight, now: int, measured: Measured | None = None) -> Flags:
    """Which of a flight's N UAVs may be in the air, by their reports or else by their paths."""
    scenario = flight.scenario
    landed = flight.kind == LANDING and now >= flight.end
    if landed or scenario.dim == 2:
        return np.full(scenario.num_uavs, not landed)
    positions = flight.plan.trajectory.at(flight.elapsed(now))[0]
    standing = on_ground(scenario, positions)
    if measured:
        rows = rows_of(measured.names, flight)
        positions[rows], standing[rows] = (
            measured.positions,
            near_ground(scenario, measured.positions),
        )
    return ~standing if has_pads(scenario) else np.abs(positions[:, 2]) > GROUND_HEIGHT
