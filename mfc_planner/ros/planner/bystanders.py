"""UAVs that are not in the mission, as obstacles: those that were dropped, and any that report.

They stand among the mission's sensed obstacles, which no request replaces: under `<uav>/path` where
a dropped UAV's path ends, and under `<uav>/pose` where one last reported.
"""

import math
from collections.abc import Mapping

import numpy as np

from mfc_planner.ros import topics
from mfc_planner.ros.flight import flying_at
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.departure import on_plan, path_tolerance
from mfc_planner.ros.planner.fields import Fields, is_replan
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.uavs.expected import airborne
from mfc_planner.ros.uavs.states import UavStates
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.pads import near_ground
from mfc_planner.scenario.values import Obstacle, Scenario, Vector, group_rows

_SLACK = 1e-6  # m, so that a neighbour at exactly the separation is not too near
_SMALLEST = 1e-3  # m, where the clearance alone keeps the others far enough


def uav_obstacle(scenario: Scenario, position: Vector) -> Obstacle:
    """An obstacle whose clearance holds the others at their separation from a UAV there."""
    safety, center = with_margins(scenario).safety, tuple(map(float, position))
    stands = near_ground(scenario, np.array(center))
    apart = safety.pad_separation if stands and safety.pad_separation else safety.separation
    across, up = (
        max(apart * k - safety.clearance - _SLACK, _SMALLEST) for k in (1, safety.downwash)
    )
    if scenario.dim == 3 and safety.downwash > 1:
        return Obstacle("cylinder", center, radius=across, height=2 * up)
    return Obstacle("sphere", center, radius=across)


def name_of(topic: str) -> str:
    """The UAV that a sensed obstacle stands for, or "" for a map."""
    return topic.rpartition("/")[0]


def _with_uavs(mission: Mission, places: Mapping[str, Vector]) -> Mission:
    scenario = mission.scenario
    return mission.sensing({topic: uav_obstacle(scenario, at) for topic, at in places.items()})


class Bystanders:
    """Puts them into missions. `states` is None under the simulator."""

    def __init__(self, node: SwarmNode, handover: Handover, states: UavStates | None) -> None:
        self._node, self._handover, self._states = node, handover, states
        self._places: dict[str, Vector] = {}

    def inherited(self, fields: Fields, mission: Mission) -> Mission:
        """A request's mission, with the flying one's bystanders unless the swarm starts afresh."""
        flight, scenario, now = self._handover.flight, mission.scenario, self._node.now()
        afresh = not flight or not is_replan(fields)
        if afresh and flight and self._states:
            declared = fields.mode == fields.NEW_MISSION and now >= flight.end
            afresh = declared or not airborne(flight, now).any()
        if afresh and self._states:
            self._states.forget_silent(scenario)
        if afresh or not flight or flight.scenario.dim != scenario.dim:
            return mission
        names = {"", *scenario.names}
        sensed = flight.mission.sensed_obstacles.items()
        return _with_uavs(mission, {t: one.center for t, one in sensed if name_of(t) not in names})

    def leaving(
        self, fields: Fields, base: Scenario, mission: Mission, time: int | None
    ) -> Mission:
        """With the UAVs that leave the swarm at `time`, or that stay on their starts in `base`."""
        flight, places = self._handover.flight, dict[str, Vector]()
        flying = flight.scenario.names if flight else ()
        for name in sorted({*flying, *fields.drop} - set(mission.scenario.names)):
            seen = self._states.last_seen(name, mission.scenario) if self._states else None
            if seen is not None:
                places[topics.pose(name)] = tuple(seen)
            if name in fields.drop and flight and name in flying and time is not None:
                places[topics.path(name)] = tuple(on_plan(flight, (name,), time).positions[0])
            elif name in fields.drop and seen is None:
                row = base.names.index(name)
                group, rows = next(pair for pair in group_rows(base) if row < pair[1].stop)
                if group.start.positions:
                    places[topics.path(name)] = group.start.positions[row - rows.start]
        return _with_uavs(mission, places)

    def as_reported(self, mission: Mission) -> Mission:
        """With each UAV that has no path where it last reported."""
        states, flights, scenario = self._states, self._handover.flights, mission.scenario
        if not states:
            return mission
        flying = flying_at(flights, self._node.now()).scenario.names if flights else ()
        others, places = sorted(set(states.watched).difference(scenario.names, flying)), {}
        for name in others:
            if (seen := states.last_seen(name, scenario)) is None:
                continue
            # An obstacle that followed the noise would have the flight checked and replanned anew.
            topic, tolerance = topics.pose(name), path_tolerance(self._node, scenario)
            planned = mission.sensed_obstacles.get(topic)
            known = planned.center if planned else (), self._places.get(topic, ())
            near = (at for at in known if len(at) == len(seen) and math.dist(at, seen) <= tolerance)
            places[topic] = self._places[topic] = next(near, tuple(seen))
        reporting = states.fresh(scenario, others).names
        return _with_uavs(mission, places).sensing(dict.fromkeys(map(topics.path, reporting)))
