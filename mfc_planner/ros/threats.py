"""Whether obstacles that the flying plan does not know threaten it."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mfc_planner.certificate.danger import endangered
from mfc_planner.flight.remaining import without
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.mission import Mission
from mfc_planner.scenario.values import Obstacle
from mfc_planner.vehicles.custom import dynamics_of


def _standing_after(obstacle: Obstacle, time: float) -> Obstacle:
    """The obstacle, standing still from that time on."""
    if not obstacle.track:
        return obstacle
    last = (time, *obstacle.center_at(np.array([time]))[0].tolist())
    track = (*(row for row in obstacle.track if row[0] < time), last)
    return replace(obstacle, track=track, center=track[0][1:])


def _renumbered(message: str, numbers: list[int]) -> str:
    """Name an obstacle by its place in the mission, and not among those that were checked."""
    return re.sub(r"(?<=obstacles\[)\d+", lambda found: str(numbers[int(found[0])]), message)


def danger(
    flights: tuple[Flight, ...],
    world: Mission,
    now: int,
    until: int | None = None,
    dropped: Collection[str] = (),
) -> str:
    """Say how the flights, each up to the next, come too near obstacles that they do not avoid.

    The answer is empty if they keep the clearance from `now` to `until`, or for good. The last
    one's own obstacles were checked when it was made, and UAVs that leave the swarm do not count.

    Args:
        flights: The one being flown, and any that wait for their switch.
        world: The mission with every obstacle that is known now.
        now, until: ROS times in nanoseconds.
        dropped: The names of UAVs that are about to leave.
    """
    last, ends = flights[-1], [*(flight.start for flight in flights[1:]), until]
    staying = set(last.scenario.names).difference(dropped)
    for flight, end in zip(flights, ends, strict=True):
        known = obstacles = world.at(flight.start).scenario.obstacles
        if not (until and flight.message.assignment.danger):
            obstacles = last.mission.at(flight.start).lacks(flight.mission.lacks(obstacles))
        if not obstacles or (end is not None and end <= now):
            continue
        scenario, states, controls = flight.scenario, flight.plan.states, flight.plan.controls
        if not flight.message.assignment.recovery:  # A start that broke nothing excuses nothing.
            scenario = replace(scenario, safety=replace(scenario.safety, recovery=0.0))
        if gone := set(scenario.names) - staying:
            rows = [name in staying for name in scenario.names]
            scenario, states, controls = without(scenario, gone), states[rows], controls[rows]
        numbers = [known.index(one) for one in obstacles]
        if end is not None:
            obstacles = tuple(_standing_after(one, flight.elapsed(end)) for one in obstacles)
        if end is not None and end < flight.end:
            steps = max(1, int(np.searchsorted(flight.stamps, end)))
            scenario = replace(scenario, horizon=float(flight.plan.times[steps]), steps=steps)
            states, controls = states[:, : steps + 1], controls[:, :steps]
        flown = dynamics_of(scenario), states, controls, max(0.0, flight.elapsed(now))
        if violation := endangered(replace(scenario, obstacles=obstacles), *flown):
            return _renumbered(violation.message, numbers)
    return ""


def unable_to_stop(stop: Flight) -> list[str]:
    """Name all UAVs that a stop does not keep clear of the obstacles. Its verdict names one."""
    if not stop.message.assignment.danger:
        return []
    scenario, plan = stop.scenario, stop.plan
    violation = endangered(scenario, dynamics_of(scenario), plan.states, plan.controls, 0.0)
    return [scenario.names[row] for row in violation.uavs] if violation else []
