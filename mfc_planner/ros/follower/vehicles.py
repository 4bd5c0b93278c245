"""The vehicles of one follower: where they are, and the stream of their setpoints."""

from collections.abc import Iterable, Mapping

import numpy as np

from mfc_planner import msg
from mfc_planner.ros.follower.fit import continues, is_on, miss_at_start
from mfc_planner.ros.follower.origins import Origin, Origins
from mfc_planner.ros.follower.outputs.choose import output_for
from mfc_planner.ros.follower.timetable import Timetable
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.curves import CubicCurves
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.uavs.rules import PlannerRules, space_of
from mfc_planner.ros.uavs.states import Measured, UavStates

Code = msg.ErrorCode

SAME_PLACE = 1e-3
"""Metres within which a new curve begins on the old one."""
LISTEN_SECONDS = 2.0
"""The longest wait for a subscriber to a new UAV's setpoints."""


class Vehicles:
    """No UAV has a setpoint until `take` has found its vehicle on a curve."""

    def __init__(
        self, node: SwarmNode, rules: PlannerRules, origins: Mapping[str, Origin | None]
    ) -> None:
        self._node, self._rules, self.table = node, rules, Timetable()
        self._states = UavStates(node, rules.timeout)
        self._origins = Origins(node, rules, origins, self.table.__contains__)
        self.output = output_for(node, self.table, self.is_at_setpoint)
        self.opened: dict[str, float] = {}
        """The UAVs that have their topics, each with the node's age then."""

    def open(self, name: str) -> None:
        """Give a UAV its topics."""
        if name not in self.opened:
            self.opened[name] = self._node.age()
            self.output.open(name)
            self.watch()

    def watch(self) -> None:
        """Listen where the planner does, but for the states that this node itself publishes."""
        known = self._rules.watched()
        own = [name for name in self.opened if name in known and name not in self._origins]
        self._states.watch(self.opened, {name: known[name] for name in own})

    def ready(self) -> list[str]:
        """The UAVs whose vehicles have reported, and have had time to subscribe."""
        early = self._node.age() - LISTEN_SECONDS
        heard = self._states.heard(self.opened)
        return [name for name in heard if self.opened[name] < early or self.output.is_heard(name)]

    def _measure(self, name: str, curves: CubicCurves) -> Measured:
        if fault := self._origins.fault(name, curves):
            raise PlanRefused(Code.WRONG_FRAME, fault)
        return self._states.measure(space_of(curves.frame, curves.site), [name])

    def check(self, name: str, curves: CubicCurves) -> None:
        """Raise `PlanRefused` unless the vehicle can fly its curve, and will be at its start."""
        self.output.check(curves.of([name]))
        vehicle, reach = self._measure(name, curves), self._rules.reach()
        unchanged = continues(curves, name, self.table, self._node.now(), SAME_PLACE)
        if not unchanged and (miss := miss_at_start(curves, self.table, vehicle)) > reach:
            cause = f"by its follower, {name} will be {miss:.2f} m from where its path begins"
            raise PlanRefused(Code.WRONG_START, cause)

    def take(self, name: str, curves: CubicCurves, promised: bool) -> bool:
        """Put a UAV on its committed curve if that means no jump, and say whether it is on it.

        A UAV that has setpoints keeps the word that it gave when `check` passed.
        """
        table, now, reach = self.table, self._node.now(), self._rules.reach()
        bound = promised and name in table and now < curves.start
        if not (bound or continues(curves, name, table, now, reach)):
            try:
                self.output.check(curves.of([name]))
                if not is_on(curves, self._measure(name, curves), reach):
                    return False
            except PlanRefused:
                return False
        table.take(curves, [name], now)
        return True

    def is_at_setpoint(self, name: str) -> bool | None:
        """Whether a vehicle is where it is told to be. None if it does not say."""
        try:
            vehicle = self._measure(name, self.table.curves(name, self._node.now()))
        except PlanRefused:
            return None
        due = self.table.at([name], int(vehicle.stamps[0]))[0, 0, :3]
        return bool(np.linalg.norm(due - vehicle.positions[0]) <= self._rules.reach())

    def release_if_moved(self, name: str) -> None:
        """End the setpoints of a landed vehicle that was carried away, or it would fly back."""
        now = self._node.now()
        landed = name in self.table and self.table.has_landed(name, now)
        if landed and self.output.may_release(name) and self.is_at_setpoint(name) is False:
            self.table.forget(name)
            self._node.log.warning(f"{name} has left its pad, so its setpoints end")

    def unheard(self, names: Iterable[str]) -> list[str]:
        """Those of these UAVs whose setpoints have no subscriber."""
        return [name for name in names if not self.output.is_heard(name)]

    def stream(self) -> None:
        """Send each UAV the setpoint of this instant."""
        now = self._node.now()
        self.table.expire(now)
        if names := self.table.names():
            setpoints = self.table.at(names, now)
            frames = [self.table.curves(name, now).frame for name in names]
            self._origins.localise(names, frames, setpoints)
            self.output.send(now, names, frames, setpoints)
