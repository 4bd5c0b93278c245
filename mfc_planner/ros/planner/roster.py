"""Which UAVs the planner listens to. It has the other nodes listen to the same."""

from copy import deepcopy
from functools import partial

from mfc_planner import msg
from mfc_planner.ros import topics
from mfc_planner.ros.flight import next_plan_id
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.bystanders import name_of
from mfc_planner.ros.planner.fields import is_replan
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.request import Request
from mfc_planner.ros.uavs.rules import site_of
from mfc_planner.ros.uavs.states import UavStates
from mfc_planner.scenario.values import Scenario


class KnownUavs:
    """`states` is None under the simulator."""

    def __init__(self, node: SwarmNode, handover: Handover) -> None:
        self._node, self._handover = node, handover
        timeout = partial(node.setting, "state_timeout")
        self.states = None if node.setting("sim") else UavStates(node, timeout)
        self._rules = msg.StateRules(first_plan_id=next_plan_id(0))
        self._publisher = node.create_publisher(
            msg.StateRules, topics.STATE_RULES, topics.latched()
        )
        self.watch(())

    def load(self, scenario: Scenario) -> None:
        """Listen to the loaded scenario's UAVs, and tell the other nodes its frame."""
        self._rules.frame, self._rules.site = scenario.frame, site_of(scenario)
        self._rules.loaded_names = list(scenario.names)
        self._publisher.publish(self._rules)
        self.watch(scenario.names)

    def watch(self, names: tuple[str, ...]) -> None:
        """Listen to these UAVs and to the flying plan's."""
        rules = deepcopy(self._rules)
        for name in ("sim", "state_timeout", "state_tolerance"):
            setattr(rules, name, self._node.setting(name))
        if self.states:
            if flight := self._handover.flight:
                names += (
                    *flight.scenario.names,
                    *filter(None, map(name_of, flight.mission.sensed)),
                )
            self.states.watch(names)
            rules.names = list(self.states.watched)
            rules.topics = [topic for all_ in self.states.watched.values() for topic in all_]
        if rules != self._rules:
            self._rules = rules
            self._publisher.publish(rules)

    def heard(self) -> tuple[str, ...]:
        """The UAVs that have reported."""
        return self.states.heard(self.states.watched) if self.states else ()

    async def find(self, request: Request, scenario: Scenario, more: tuple[str, ...] = ()) -> bool:
        """Give real UAVs that are watched time to be discovered, and say whether there are any."""
        if not (states := self.states):
            return False
        search = states.search(names := scenario.names + more)
        await request.until(lambda: states.heard(names) == names or search.exhausted())
        await states.gather(names, scenario.frame)
        if not (found := bool(states.heard(names) or search.found() or is_replan(request.fields))):
            self._node.log.warning("No UAV publishes its state: using the scenario's starts")
        return found
