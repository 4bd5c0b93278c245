"""Crazyflies, through a Crazyswarm2 server: it arms them, streams full states, and stops them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from crazyflie_interfaces.msg import FullState
from crazyflie_interfaces.srv import Arm, Land, NotifySetpointsStop
from rclpy.duration import Duration

from mfc_planner import msg
from mfc_planner.arrays import Floats
from mfc_planner.ros.follower.outputs.motors import MotorAction, Motors
from mfc_planner.ros.follower.outputs.output import Output
from mfc_planner.ros.follower.timetable import Timetable
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.curves import CubicCurves
from mfc_planner.ros.messages.path_bytes import level
from mfc_planner.ros.messages.summary import names_text
from mfc_planner.ros.node import SwarmNode
from mfc_planner.simulation.backends.crazyflow.quadrotors import body_rates
from mfc_planner.vehicles.trajectory import rotated_about_z

RANGE = 32.0
"""Metres from the origin. The radio's packet holds millimetres in 16 bits, and wraps past that."""
DESCENT_RATE = 0.3
"""In m/s, of the drones' own landing when the node ends."""
ANSWER_SECONDS = 1.0
"""The longest wait for the server then. The node has two seconds to end."""
_SERVICES = {"arm": Arm, "notify_setpoints_stop": NotifySetpointsStop, "land": Land}


class CrazyswarmOutput(Output):
    """A Crazyflie falls two seconds after its last setpoint, so one in the air always gets them."""

    def __init__(
        self, node: SwarmNode, table: Timetable, is_there: Callable[[str], object]
    ) -> None:
        super().__init__(node, FullState, "cmd_full_state")
        self._table, self._motors = table, Motors(table, is_there)
        self._clients: dict[tuple[str, str], Any] = {}
        self._heights: dict[str, float] = {}
        self._floors: dict[str, float] = {}
        """Where each UAV last stood."""
        self._left = False

    def open(self, name: str) -> None:
        super().open(name)
        for service, kind in _SERVICES.items():
            self._clients[name, service] = self._node.create_client(kind, f"{name}/{service}")

    def is_heard(self, name: str) -> bool:
        stops = self._clients[name, "notify_setpoints_stop"].service_is_ready()
        return bool(stops and super().is_heard(name))

    def check(self, curves: CubicCurves) -> None:
        if not curves.hovers:
            raise PlanRefused(msg.ErrorCode.INVALID_INPUT, "a Crazyflie cannot fly as a fixed wing")
        if np.abs(curves.coefficients[:, :, 0, :3]).max() > RANGE:
            cause = f"a Crazyflie's setpoints reach only {RANGE:g} m from the origin on each axis"
            raise PlanRefused(msg.ErrorCode.INVALID_INPUT, cause)
        if unheard := [name for name in curves.names if not self.is_heard(name)]:
            cause = f"no Crazyswarm2 server has {names_text(unheard)}"
            raise PlanRefused(msg.ErrorCode.NO_FOLLOWER, cause)

    def may_release(self, name: str) -> bool:
        return name not in self._motors.armed

    def _call(self, name: str, service: str, **fields: Any) -> Any:
        client = self._clients[name, service]
        if client.service_is_ready():
            return client.call_async(_SERVICES[service].Request(**fields))
        # Crazyswarm2's simulator has no `arm`.
        self._node.log.warning(f"There is no service {name}/{service}")
        return None

    def send(
        self, now: int, names: Sequence[str], frames: Sequence[str], setpoints: Floats
    ) -> None:
        yaws = setpoints[0, :, 3]
        rates = body_rates(*(rotated_about_z(part, -yaws) for part in setpoints[2:, :, :3]))
        rates[:, 2] = setpoints[1, :, 3]
        rows = np.hstack([*setpoints[:3, :, :3], rates, level(yaws)]).tolist()
        for name, frame, row in zip(() if self._left else names, frames, rows, strict=False):
            action, self._heights[name] = self._motors.step(name, now), row[2]
            if action is MotorAction.SETPOINT:
                self._publishers[name].publish(_full_state(now, frame, row))
            elif action is MotorAction.ARM:
                self._floors[name] = row[2] if self._table.on_ground(name, now) else 0.0
                self._node.log.info(f"{name}: arming")
                self._call(name, "arm", arm=True)
            elif action is MotorAction.STOP:
                self._stop(name)

    def _stop(self, name: str) -> Any:
        """With no stream and no command of its own, the firmware turns the motors off."""
        self._call(name, "notify_setpoints_stop")
        self._node.log.info(f"{name}: stopping the motors")
        return self._call(name, "arm", arm=False)

    def leave(self) -> None:
        """Have each drone in the air land straight down by itself, which is better than a fall."""
        self._left, motors = True, self._motors
        calls = [self._stop(name) for name in motors.armed - motors.flying]
        if flying := sorted(motors.flying):
            self._node.log.warning(f"Landing {names_text(flying)} straight down, uncertified")
        # One that is told to land before it has left the stream would ignore that.
        for name in flying:
            if call := self._call(name, "notify_setpoints_stop"):
                call.add_done_callback(lambda _, name=name: calls.append(self._land(name)))
        count, end = len(calls) + len(flying), self._node.age() + ANSWER_SECONDS
        while self._node.age() < end and sum(not call or call.done() for call in calls) < count:
            self._node.spin_once()

    def _land(self, name: str) -> Any:
        seconds = 1 + abs(self._heights[name] - self._floors[name]) / DESCENT_RATE
        duration = Duration(seconds=seconds).to_msg()
        return self._call(name, "land", height=self._floors[name], duration=duration)


def _full_state(now: int, frame: str, row: list[float]) -> FullState:
    """The row has a position, a velocity, an acceleration, body rates and a quaternion."""
    state = FullState(header=convert.header(now, frame))
    vectors = (state.pose.position, state.twist.linear, state.acc, state.twist.angular)
    for index, vector in enumerate(vectors):
        vector.x, vector.y, vector.z = row[3 * index : 3 * index + 3]
    turn = state.pose.orientation
    turn.x, turn.y, turn.z, turn.w = row[12:]
    return state
