"""The vehicles of one follower: where they are, and the stream of their setpoints."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mfc_planner import msg
from mfc_planner.ros.follower.fit import continuing, is_on, miss_at_start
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
BURST, PHASES = 34, 3
"""A setpoint takes 50 µs to send, so the last of a long burst would be stale. Groups of this size
take turns, at so many instants of each period. More instants would cost more than they save."""


class Vehicles:
    """No UAV has a setpoint until `join` has found its vehicle on a curve."""

    def __init__(
        self, node: SwarmNode, rules: PlannerRules, origins: Mapping[str, Origin | None]
    ) -> None:
        self._node, self._rules, self.table = node, rules, Timetable()
        self.states = UavStates(node, rules.timeout)
        self._origins = Origins(node, rules, origins, self.table.__contains__)
        self.output = output_for(node, self.table, self.is_at_setpoint)
        self._down: set[str] = set()
        """The UAVs that were seen on their pads. One that lags is still in the air."""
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
        self.states.watch(self.opened, {name: known[name] for name in own})

    def ready(self) -> list[str]:
        """The UAVs whose vehicles have reported, and have had time to subscribe."""
        early = self._node.age() - LISTEN_SECONDS
        heard = self.states.heard(self.opened)
        return [name for name in heard if self.opened[name] < early or self.output.is_heard(name)]

    def _measure(self, name: str, curves: CubicCurves) -> Measured:
        if fault := self._origins.fault(name, curves):
            raise PlanRefused(Code.WRONG_FRAME, fault)
        vehicle = self.states.as_collected(space_of(curves.frame, curves.site), [name])
        # A fix, or a state by way of tf2, does not show which frame the vehicle flies in.
        if not self.states.reports_in(name, curves.frame):
            cause = f"{name} does not itself report in the frame {curves.frame!r} of its setpoints"
            raise PlanRefused(Code.WRONG_FRAME, f"{cause}. Give its follower origins.{name}")
        return vehicle

    def check(self, name: str, curves: CubicCurves) -> None:
        """Raise `PlanRefused` unless the vehicle can fly its curve, and will be at its start."""
        self.output.check(curves.of([name]))
        vehicle, reach = self._measure(name, curves), self._rules.reach()
        unchanged = continuing(curves, [name], self.table, self._node.now(), SAME_PLACE)
        if not unchanged and (miss := miss_at_start(curves, self.table, vehicle)) > reach:
            cause = f"by its follower, {name} will be {miss:.2f} m from where its path begins"
            raise PlanRefused(Code.WRONG_START, cause)

    def switch(self, curves: CubicCurves, names: Sequence[str], promised: bool) -> list[str]:
        """Put the UAVs that have setpoints on committed curves, if that is no jump. Return them.

        It needs no state, so a whole swarm takes a stop at once. `promised` says that `check`
        passed, and that word is kept.
        """
        table, now = self.table, self._node.now()
        reach = np.inf if promised and now < curves.start else self._rules.reach()
        table.take(curves, switched := continuing(curves, names, table, now, reach), now)
        return switched

    def join(self, curves: CubicCurves, name: str) -> bool:
        """Put a UAV on its committed curve if its vehicle is on it, and say whether it is."""
        try:
            self.output.check(curves.of([name]))
            found = is_on(curves, self._measure(name, curves), self._rules.reach())
        except PlanRefused:
            return False
        self.table.take(curves, [name] * found, self._node.now())
        return found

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
        table = self.table
        landed = name in table and table.has_landed(name, self._node.now())
        if not (landed and self.output.may_release(name)):
            self._down.discard(name)
        elif there := self.is_at_setpoint(name):
            self._down.add(name)
        elif there is False and name in self._down:
            table.forget(name)
            self._node.log.warning(f"{name} has left its pad, so its setpoints end")

    def unheard(self, names: Iterable[str]) -> list[str]:
        """Those of these UAVs whose setpoints have no subscriber."""
        return [name for name in names if not self.output.is_heard(name)]

    def stream(self, phase: int) -> None:
        """Send the setpoint of this instant to each UAV that has this phase of the period."""
        now = self._node.now()
        self.table.expire(now)
        everyone = enumerate(self.table.names())
        if names := [name for index, name in everyone if index // BURST % PHASES == phase]:
            setpoints = self.table.at(names, now)
            frames = [self.table.curves(name, now).frame for name in names]
            self._origins.localise(names, frames, setpoints)
            self.output.send(now, names, frames, setpoints)
