"""The frames that the nodes publish: the scenario's own, and those of simulated UAVs."""

import math
from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.qos import QoSProfile

from mfc_planner.arrays import Floats
from mfc_planner.ros import topics
from mfc_planner.ros.messages.path_bytes import level, tf_bytes
from mfc_planner.ros.node import SwarmNode

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # The ROS wheels lack it.
    TFMessage = None

ANCHOR = "swarm_origin"
TRANSFORMS_PER_SECOND = 2000
"""The most that go out, since each listener written in Python spends 50 microseconds on one."""


def own_frame(node: SwarmNode, name: str) -> str:
    """All swarms share one tree, so the names of their frames begin with their namespaces."""
    return f"{node.get_namespace()}/{name}".lstrip("/")


class FixedFrame:
    """A frame exists once a transform names it. It gets a child, so its parent stays the user's."""

    def __init__(self, node: SwarmNode) -> None:
        self._frame, self._child = "", own_frame(node, ANCHOR)
        self._publisher = TFMessage and node.create_publisher(
            TFMessage, "/tf_static", topics.latched()
        )

    def publish(self, frame: str) -> None:
        """Make the scenario's frame known."""
        if self._publisher and frame not in (self._frame, self._child):
            anchor = TransformStamped(child_frame_id=self._child)
            self._frame = anchor.header.frame_id = frame
            self._publisher.publish(TFMessage(transforms=[anchor]))


class UavFrames:
    """Each UAV's frame, as a child of the scenario's, for as long as anybody listens."""

    def __init__(self, node: SwarmNode) -> None:
        self._node, self._due = node, -math.inf
        self._publisher = TFMessage and node.create_publisher(TFMessage, "/tf", QoSProfile(depth=1))

    def publish(
        self, frame: str, names: Sequence[str], stamp: int, points: Floats, yaws: Floats
    ) -> None:
        """Publish (N, 3) positions and (N,) yaws at a stamp in nanoseconds."""
        node, publisher = self._node, self._publisher
        if publisher and node.age() >= self._due and publisher.get_subscription_count():
            self._due = node.age() + len(names) / TRANSFORMS_PER_SECOND
            children = [own_frame(node, name) for name in names]
            publisher.publish(tf_bytes(frame, stamp, children, np.hstack([points, level(yaws)])))
