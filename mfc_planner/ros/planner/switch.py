"""What is left of a mission at the instant when a replan takes over."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.flight.remaining import without
from mfc_planner.ros.flight import MISSION, PAUSE, Flight
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.departure import (
    Departure,
    check_same_swarm,
    coasting,
    corrected,
    on_plan,
)
from mfc_planner.ros.planner.dropping import uav_obstacle
from mfc_planner.ros.planner.fields import Fields, is_replan
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.uavs.states import UavStates
from mfc_planner.scenario.values import Scenario, group_rows

LEAD_FACTOR = 2.0
"""A replan first allows this many times the seconds that the flying plan took."""
RESUME_FACTOR, RESUME_SECONDS = 1.25, 1.0
"""A paused mission first gets the time that it had left, times the one and plus the other.

A leg from rest to rest cruises faster than the end of a longer one did, and may have no length.
"""


@dataclass(frozen=True)
class Switch:
    """One attempt at a replan. With no `departure`, all that is known is the mission's starts."""

    mission: Mission
    departure: Departure | None = None
    time_left: float | None = None
    """The horizon that keeps the time of arrival, where that is wanted."""
    recovery: float = 0.0

    @property
    def keeps_arrival(self) -> bool:
        """Whether it has less than the mission's whole horizon."""
        return self.time_left is not None

    def scenario(self) -> Scenario:
        """What there is to solve."""
        scenario = self.mission.scenario
        if not self.departure:
            return scenario
        return self.departure.scenario(scenario, self.time_left or scenario.horizon, self.recovery)


def _time_left(flight: Flight, time: int) -> float | None:
    if flight.kind == PAUSE:
        return float(RESUME_FACTOR * flight.message.mission_left + RESUME_SECONDS)
    if flight.kind == MISSION and flight.start < time < flight.end:
        return flight.scenario.duration - flight.elapsed(time)
    return None


class Switches:
    """Chooses switches on the flying plan. `states` is None under the simulator."""

    def __init__(self, node: SwarmNode, handover: Handover, states: UavStates | None) -> None:
        self._node, self._handover, self._states = node, handover, states

    def first_lead(self, time_budget: float) -> float:
        """Seconds from a replan's first attempt to its switch."""
        least, flight = self._node.setting("replan_lead"), self._handover.flight
        if flight is None:
            return float(least)
        planning = max(self._handover.planning_seconds, time_budget + flight.plan.seconds)
        return float(max(least, LEAD_FACTOR * planning + flight.message.assignment.send_seconds))

    def _departure(self, scenario: Scenario, fields: Fields, earliest: int) -> Departure | None:
        flight, flights = self._handover.flight, self._handover.flights
        measured = self._states.measure(scenario, scenario.names) if self._states else None
        # A pause is a flight under way: the UAVs follow its last poses for as long as it lasts.
        paused = flight and flight.kind == PAUSE and is_replan(fields)
        if measured and not (paused or (flight and self._node.now() < flight.end)):
            return coasting(measured, earliest)
        if flight is None:
            return None
        check_same_swarm(scenario, flight.scenario, fields.drop)
        departure = on_plan(flight, scenario.names, earliest)
        if measured is None:
            return departure
        # A UAV that began further off than `tracking` would have the new plan stopped at once.
        tolerance = min(self._node.setting("state_tolerance"), scenario.safety.tracking or math.inf)
        return corrected(departure, flights, measured, tolerance)

    def choose(
        self, fields: Fields, base: Mission, mission: Mission, lead: float, keep_arrival: bool
    ) -> Switch:
        """The first switch that is `lead` seconds away. `base` still has the dropped UAVs."""
        flight, now = self._handover.flight, self._node.now()
        earliest = now + int(lead * SECOND)
        if not (departure := self._departure(mission.scenario, fields, earliest)):
            return Switch(self.at_starts(fields, base, mission))
        if flight and is_replan(fields):
            if mission.moves_after(now) and not departure.fixed:
                departure = replace(departure, time=max(departure.time, earliest), fixed=True)
            if not fields.scenario:
                left = flight.formations_after(flight.elapsed(departure.time or now), base)
                mission = mission.visiting(without(left.scenario, fields.drop))
            mission = mission.at(max(departure.time, now))
        mission = self._avoiding(fields, base, mission, flight, departure.time or now)
        # A start that no plan chose may be too near something, and so may one beside a dropped UAV.
        unsure = self._states or fields.drop
        if flight and (flight.scenario.safety.recovery or flight.message.assignment.danger):
            unsure = True
        time_left = _time_left(flight, departure.time) if flight and keep_arrival else None
        return Switch(
            mission, departure, time_left, self._node.setting("recovery_time") * bool(unsure)
        )

    def at_starts(self, fields: Fields, base: Mission, mission: Mission) -> Mission:
        """A mission that begins at its own starts, on which its dropped UAVs stay."""
        return self._avoiding(fields, base, mission, None, 0)

    def _avoiding(
        self, fields: Fields, base: Mission, mission: Mission, flight: Flight | None, time: int
    ) -> Mission:
        places = [
            place
            for name in fields.drop
            for place in self._places(name, base.scenario, flight, time)
        ]
        return mission.adding(uav_obstacle(mission.scenario, place) for place in places)

    def _places(self, name: str, base: Scenario, flight: Flight | None, time: int) -> list[Floats]:
        """Where a dropped UAV was last seen, and where its path ends: it may still follow that."""
        seen = self._states.last_seen(name, base) if self._states else None
        places = [] if seen is None else [seen]
        if flight and name in flight.scenario.names:
            end = on_plan(flight, (name,), time).positions[0]
            if seen is None or np.linalg.norm(end - seen) > self._node.setting("state_tolerance"):
                places.append(end)
        elif seen is None:
            row = base.names.index(name)
            group, rows = next(pair for pair in group_rows(base) if row < pair[1].stop)
            places += (
                [np.array(group.start.positions[row - rows.start])] if group.start.positions else []
            )
        return places
