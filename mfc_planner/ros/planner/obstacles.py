"""The obstacles that the planner knows beyond a mission's own."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.ros.flight import flying_at
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.bystanders import Bystanders
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.sensing.sensors import Sensors
from mfc_planner.ros.uavs.reports import position_at
from mfc_planner.ros.uavs.states import UavStates
from mfc_planner.scenario.values import Scenario, places_of


class KnownObstacles:
    """Adds what was sensed, and what refused requests told of, to a mission."""

    def __init__(self, node: SwarmNode, handover: Handover, states: UavStates | None) -> None:
        self.sensors = Sensors(node) if node.setting("sense_obstacles") else None
        self.bystanders = Bystanders(node, handover, states)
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
        """The mission with the newest map, cloud and bystanders. With `anew`, it has not flown."""
        scenario, news = mission.scenario, {}
        if self.sensors:
            news = await self.sensors.obstacles(scenario, lambda at: self._uavs(scenario, at), anew)
        return self.bystanders.as_reported(mission.sensing(news))

    def _uavs(self, scenario: Scenario, stamp: int) -> Floats:
        """One position for each UAV at a stamp: by its reports, or else by its path or start."""
        flights, dim, places = self._handover.flights, scenario.dim, {}
        if flights and (flight := flying_at(flights, stamp)).scenario.dim == dim:
            positions = flight.plan.trajectory.at(flight.elapsed(stamp))[0]
            places = dict(zip(flight.scenario.names, positions, strict=True))
        if self._states:
            measured = self._states.fresh(scenario, {*scenario.names, *places})
            for name, reports in zip(measured.names, measured.reports, strict=True):
                places[name] = position_at(reports, stamp)[:dim]
        elif not places:
            starts = [
                at for g in scenario.groups if not g.start.spread for at in places_of(g.start)
            ]
            return np.reshape(starts, (-1, dim))
        return np.reshape(list(places.values()), (-1, dim))
