"""What is left of a mission at the instant when a replan takes over."""

from dataclasses import dataclass, replace

from mfc_planner.flight.remaining import without
from mfc_planner.ros.flight import MISSION, PAUSE, Flight
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.bystanders import Bystanders
from mfc_planner.ros.planner.departure import (
    Departure,
    check_same_swarm,
    coasting,
    corrected,
    on_plan,
    path_tolerance,
)
from mfc_planner.ros.planner.fields import Fields, is_replan
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.uavs.states import VELOCITY_LAG, UavStates
from mfc_planner.scenario.values import Scenario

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

    def __init__(
        self, node: SwarmNode, handover: Handover, states: UavStates | None, bystanders: Bystanders
    ) -> None:
        self._node, self._handover, self._states = node, handover, states
        self._bystanders = bystanders

    def first_lead(self, time_budget: float) -> float:
        """Seconds from a replan's first attempt to its switch."""
        least, flight = self._node.setting("replan_lead"), self._handover.flight
        if flight is None:
            return float(least)
        planning = max(self._handover.planning_seconds, time_budget + flight.plan.seconds)
        return float(max(least, LEAD_FACTOR * planning + flight.message.assignment.send_seconds))

    def is_ready(self) -> bool:
        """Whether a switch can be chosen. Just after a stop, the last poses still show flight."""
        flight = self._handover.flight
        return not (self._states and flight and 0 <= self._node.now() - flight.end < VELOCITY_LAG)

    def _departure(self, scenario: Scenario, fields: Fields, earliest: int) -> Departure | None:
        flight, flights = self._handover.flight, self._handover.flights
        measured = self._states.measure(scenario, scenario.names) if self._states else None
        if measured and any(overruled := [one.overruled for one in measured.estimates]):
            name = measured.names[overruled.index(True)]
            self._node.log.warning(f"{name}/odom: the twist contradicts the poses, and is not used")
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
        return corrected(departure, flights, measured, path_tolerance(self._node, scenario))

    def choose(
        self, fields: Fields, base: Mission, mission: Mission, lead: float, keep_arrival: bool
    ) -> Switch:
        """The first switch that is `lead` seconds away.

        Args:
            fields: The request's.
            base: The mission before those fields, which still has the dropped UAVs.
            mission: The mission after them.
            keep_arrival: Whether the new plan should end when the flying one does.
        """
        flight, now = self._handover.flight, self._node.now()
        earliest = now + int(lead * SECOND)
        if not (departure := self._departure(mission.scenario, fields, earliest)):
            return Switch(self._bystanders.leaving(fields, base.scenario, mission, None))
        if flight and is_replan(fields):
            if mission.moves_after(now) and not departure.fixed:
                departure = replace(departure, time=max(departure.time, earliest), fixed=True)
            if not fields.scenario:
                left = flight.formations_after(flight.elapsed(departure.time or now), base)
                mission = mission.visiting(without(left.scenario, fields.drop))
            mission = mission.at(max(departure.time, now))
        mission = self._bystanders.leaving(fields, base.scenario, mission, departure.time or now)
        # A start that no plan chose may be too near something, and so may one beside a dropped UAV.
        unsure = self._states or fields.drop
        if flight and (flight.scenario.safety.recovery or flight.message.assignment.danger):
            unsure = True
        time_left = _time_left(flight, departure.time) if flight and keep_arrival else None
        return Switch(
            mission, departure, time_left, self._node.setting("recovery_time") * bool(unsure)
        )
