"""Where the UAVs are, on `swarm/poses`."""

from geometry_msgs.msg import PoseArray

from mfc_planner.arrays import Floats
from mfc_planner.ros import topics
from mfc_planner.ros.messages.path_bytes import level, pose_array_bytes
from mfc_planner.ros.node import SwarmNode


class PosePublisher:
    """The UAVs are shown level."""

    def __init__(self, node: SwarmNode) -> None:
        self._publisher = node.create_publisher(PoseArray, topics.POSES, 10)

    def publish(self, frame: str, now: int, points: Floats, yaws: Floats) -> None:
        """Publish (N, 3) positions and (N,) yaws, with a stamp in nanoseconds."""
        self._publisher.publish(pose_array_bytes(frame, now, points, level(yaws)))
