"""The obstacles that the flying plan does not know, and whether they threaten it."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.danger import endangered
from mfc_planner.flight.remaining import without
from mfc_planner.ros.flight import Flight, flying_at
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.sensors import Sensors
from mfc_planner.ros.uavs.states import UavStates
from mfc_planner.scenario.values import Obstacle, Scenario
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
    one's own obstacles were weighed when it was made, and UAVs that leave the swarm do not count.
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


class KnownObstacles:
    """Adds what was sensed, and what refused requests told of, to a mission."""

    def __init__(self, node: SwarmNode, handover: Handover, states: UavStates | None) -> None:
        self.sensors = Sensors(node) if node.setting("sense_obstacles") else None
        self.remembered: tuple[Mission, ...] = ()
        """The missions of those requests. Only their own obstacles count."""
        self._handover, self._states = handover, states

    def forget(self, missions: tuple[Mission, ...]) -> None:
        """A plan has taken these into account."""
        self.remembered = tuple(one for one in self.remembered if one not in missions)

    def with_remembered(self, mission: Mission) -> Mission:
        """The flying mission with the obstacles of the refused requests."""
        for one in self.remembered:
            mission = mission.adding(one.at(mission.epoch).own)
        return mission

    async def with_sensed(self, mission: Mission, anew: bool = False) -> Mission:
        """The mission with the newest map and cloud. With `anew`, it is not the last call's."""
        if not self.sensors:
            return mission
        scenario, anew = mission.scenario, anew and not self._handover.flight
        news = await self.sensors.obstacles(scenario, lambda at: self._uavs(scenario, at), anew)
        return mission.sensing(news)

    def _uavs(self, scenario: Scenario, stamp: int) -> Floats:
        """Where the UAVs should have been, and where they say that they are."""
        places = (
            [self._states.last_seen(n, scenario) for n in scenario.names] if self._states else []
        )
        places = [place for place in places if place is not None]
        if (flights := self._handover.flights) and flights[-1].scenario.dim == scenario.dim:
            flight = flying_at(flights, stamp)
            places += list(flight.plan.trajectory.at(flight.elapsed(stamp))[0])
        elif not places:
            starts = (group.start for group in scenario.groups)
            places = [np.array(p) for start in starts for p in start.positions or [start.point]]
        return np.array(places)
