"""The state of real UAVs, from `<uav>/pose` or `<uav>/odom`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from transforms3d.quaternions import quat2mat

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.msg import ErrorCode
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.convert import SECOND, nanoseconds, vectors
from mfc_planner.ros.node import DISCOVERY_SECONDS, SwarmNode
from mfc_planner.ros.polled_topics import PolledTopics
from mfc_planner.scenario.values import Scenario

HOVER_SPEED = 0.2
"""A UAV that is slower than this, in m/s, is taken to stand still."""
BASELINE = SECOND // 2
"""Whether a UAV with no odometry moves is judged from poses at least this far apart."""
COLLECT_SECONDS = 0.25
PATIENCE_SECONDS = 10.0
"""How long a topic that has a publisher may take to give its first message."""
_KINDS = {"odom": Odometry, "pose": PoseStamped}
# Best effort hears publishers of either reliability.
_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


@dataclass(frozen=True, eq=False)
class Measured:
    """Each UAV's last report. A pose has no velocity, which is then zero."""

    stamps: Ints
    positions: Floats
    velocities: Floats
    moving: Flags


class _Topic:
    """The last message on one topic, and an earlier one. They are unpacked only when needed."""

    def __init__(self, kind: Any, data: bytes, now: int) -> None:
        self._kind, self._since = kind, now
        self._latest = self._recent = self._earlier = data

    def hear(self, data: bytes, now: int) -> None:
        self._latest = data
        if abs(now - self._since) >= BASELINE:
            self._earlier, self._recent, self._since = self._recent, data, now

    def latest(self) -> Any:
        return deserialize_message(self._latest, self._kind)

    def earlier(self) -> Any:
        return deserialize_message(self._earlier, self._kind)


def _motion(message: Any, topic: _Topic, dim: int) -> tuple[Floats, Floats, bool]:
    """A report's position and velocity, and whether the UAV moves."""
    if isinstance(message, Odometry):
        pose, twist = message.pose.pose, message.twist.twist
        velocity = vectors([twist.linear], 3)[0]
        if message.child_frame_id != message.header.frame_id:
            turn = pose.orientation
            velocity = quat2mat([turn.w, turn.x, turn.y, turn.z]) @ velocity
        moving = bool(np.linalg.norm(velocity[:dim]) > HOVER_SPEED)
        return vectors([pose.position], dim)[0], velocity[:dim], moving
    earlier = topic.earlier()
    before, position = vectors([earlier.pose.position, message.pose.position], dim)
    seconds = (nanoseconds(message.header.stamp) - nanoseconds(earlier.header.stamp)) / SECOND
    return position, np.zeros(dim), bool(np.linalg.norm(position - before) > HOVER_SPEED * seconds)


class UavStates:
    """Listens to the UAVs of one scenario at a time."""

    def __init__(self, node: SwarmNode) -> None:
        self._node, self._since = node, 0.0
        self._polled = PolledTopics(node, _NEWEST)
        self._heard: dict[str, _Topic] = {}
        node.every(COLLECT_SECONDS, self._collect)

    def watch(self, names: Sequence[str]) -> None:
        """Listen to these UAVs, and to no others."""
        wanted = {f"{name}/{suffix}": kind for name in names for suffix, kind in _KINDS.items()}
        if self._polled.listen(wanted):
            self._since = self._node.age()

    def _collect(self) -> None:
        now = self._node.now()
        for topic, data in self._polled.collect():
            if topic in self._heard:
                self._heard[topic].hear(data, now)
            else:
                self._heard[topic] = _Topic(_KINDS[topic.rpartition("/")[2]], data, now)

    def _topics(self, name: str) -> list[_Topic]:
        return [self._heard[topic] for end in _KINDS if (topic := f"{name}/{end}") in self._heard]

    def any_of(self, names: Sequence[str]) -> bool:
        """Whether one of these UAVs has ever reported."""
        return any(map(self._topics, names))

    def settled(self, names: Sequence[str]) -> bool:
        """Whether there is no point in waiting for more first reports."""
        waited = self._node.age() - self._since
        if waited < DISCOVERY_SECONDS:
            return False
        silent = (f"{name}/{end}" for name in names if not self._topics(name) for end in _KINDS)
        return waited > PATIENCE_SECONDS or not any(map(self._node.count_publishers, silent))

    def _report(self, name: str, scenario: Scenario, now: int) -> tuple[int, Floats, Floats, bool]:
        timeout, fault = self._node.setting("state_timeout"), "there is no message"
        for topic in self._topics(name):
            message = topic.latest()
            stamp, frame = nanoseconds(message.header.stamp), message.header.frame_id
            if abs(age := (now - stamp) / SECOND) > timeout:
                when = "old" if age > 0 else "ahead of the planner's clock"
                fault = f"the last is {abs(age):.2f} s {when}, and state_timeout is {timeout:g} s"
                continue
            if frame != scenario.frame:
                raise PlanRefused(
                    ErrorCode.WRONG_FRAME,
                    f"{name} reports in the frame {frame!r}, and the scenario is in "
                    f"{scenario.frame!r}",
                )
            position, velocity, moving = _motion(message, topic, scenario.dim)
            if np.isfinite([position, velocity]).all():
                return stamp, position, velocity, moving
            fault = "the last is not finite"
        raise PlanRefused(
            ErrorCode.STALE_STATE, f"no fresh state on {name}/pose or {name}/odom: {fault}"
        )

    def measure(self, scenario: Scenario) -> Measured:
        """Return the whole swarm's state, from odometry where it is fresh. Raises `PlanRefused`."""
        self._collect()
        now = self._node.now()
        reports = [self._report(name, scenario, now) for name in scenario.names]
        return Measured(*map(np.array, zip(*reports, strict=True)))
