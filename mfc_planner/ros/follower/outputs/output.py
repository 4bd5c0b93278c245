"""What the follower asks of an output."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from rclpy.qos import QoSProfile

from mfc_planner.arrays import Floats
from mfc_planner.ros.messages.curves import CubicCurves
from mfc_planner.ros.node import SwarmNode


class Output(ABC):
    """One topic for each UAV, `<uav>/<topic>`. It is reliable, which suits any subscriber."""

    def __init__(self, node: SwarmNode, kind: Any, topic: str) -> None:
        self._node, self._kind, self._topic = node, kind, topic
        self._publishers: dict[str, Any] = {}

    def open(self, name: str) -> None:
        """Make a UAV's topics. Nothing is sent yet."""
        topic = f"{name}/{self._topic}"
        self._publishers[name] = self._node.uav_publisher(self._kind, topic, QoSProfile(depth=1))

    def is_heard(self, name: str) -> bool:
        """Whether anything subscribes to a UAV's setpoints."""
        return bool(self._publishers[name].get_subscription_count())

    @abstractmethod
    def send(
        self, now: int, names: Sequence[str], frames: Sequence[str], setpoints: Floats
    ) -> None:
        """Send N UAVs their setpoints for the stamp `now`, each in its own frame.

        `setpoints` is (4, N, 4): value, rate, acceleration and jerk, of x, y, z and the yaw.
        """

    def check(self, curves: CubicCurves) -> None:  # noqa: B027
        """Raise `PlanRefused` if these vehicles cannot take such setpoints."""

    def may_release(self, name: str) -> bool:
        """Whether a UAV's setpoints could end now, without its falling."""
        return True

    def leave(self) -> None:  # noqa: B027
        """The node is about to end."""
