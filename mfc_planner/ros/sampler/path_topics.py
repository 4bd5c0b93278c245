"""The sampler's publishers: each UAV's path and, if asked for, its trajectory."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from nav_msgs.msg import Path
from rclpy.duration import Duration
from trajectory_msgs.msg import MultiDOFJointTrajectory

from mfc_planner.arrays import in_3d
from mfc_planner.ros import topics
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.path_bytes import path_bytes, trajectory_bytes
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.sampler.pacing import send_paced, sending_seconds
from mfc_planner.ros.sampler.yaw import yaws_of

LINGER_SECONDS = 1.0, 30.0
"""The least and the most time for which a retired topic stays, to deliver its empty message."""


class PathTopics:
    """Opens topics as UAVs join the swarm, and closes them when they leave."""

    def __init__(self, node: SwarmNode, trajectories: bool) -> None:
        self._node, self._trajectories = node, trajectories
        self._publishers: dict[str, Any] = {}
        self._holding: set[str] = set()
        """The topics that serve a plan."""
        self._closing: dict[str, float] = {}
        node.every(LINGER_SECONDS[0] / 2, self._close)

    def _topics(self, names: Iterable[str]) -> dict[str, Any]:
        kinds = {topics.path: Path}
        if self._trajectories:
            kinds[topics.trajectory] = MultiDOFJointTrajectory
        return {topic(name): kind for name in names for topic, kind in kinds.items()}

    def open(self, names: Sequence[str]) -> bool:
        """Make sure that these UAVs have their topics, and say whether any is new."""
        before = len(self._publishers)
        for topic, kind in self._topics(names).items():
            self._closing.pop(topic, None)
            if topic not in self._publishers:
                self._publishers[topic] = self._node.uav_publisher(kind, topic, topics.latched())
        return len(self._publishers) > before

    def keep_only(self, names: Sequence[str]) -> None:
        """Close the topics of all other UAVs, soon."""
        for topic in self._publishers.keys() - self._topics(names).keys():
            self._closing.setdefault(topic, self._node.age())

    def _close(self) -> None:
        for topic, since in list(self._closing.items()):
            waited, publisher = self._node.age() - since, self._publishers[topic]
            least, most = LINGER_SECONDS
            if waited > most or (waited > least and publisher.wait_for_all_acked(Duration())):
                self._node.destroy_publisher(self._publishers.pop(topic))
                del self._closing[topic]

    def pack(self, flight: Flight) -> dict[str, bytes]:
        """Serialise a plan's messages by topic, so that sending them takes next to no time."""
        scenario, plan, stamps = flight.scenario, flight.plan, flight.stamps
        names, paths = scenario.names, in_3d(plan.paths, flight.altitude)
        messages = path_bytes(scenario.frame, stamps, paths)
        packed = dict(zip(map(topics.path, names), messages, strict=True))
        if self._trajectories:
            trajectory, (yaws, yaw_rates) = plan.trajectory, yaws_of(flight)
            motion = in_3d(np.stack([trajectory.at(time) for time in plan.times], axis=2))
            motion[0], turning = paths, np.diff(yaw_rates, append=0) / trajectory.dt
            about_z = np.array([yaws, yaw_rates, turning])
            messages = trajectory_bytes(scenario.frame, stamps, names, motion, about_z)
            packed.update(zip(map(topics.trajectory, names), messages, strict=True))
        return packed

    def allowance(self, count: int) -> float:
        """The seconds to allow for sending a plan of that many UAVs."""
        return sending_seconds(count * (1 + self._trajectories))

    def send(self, flight: Flight, packed: dict[str, bytes], seconds: float) -> None:
        """Publish a plan within `seconds`, and an empty message for each UAV that has left."""
        send_paced([(self._publishers[topic], data) for topic, data in packed.items()], seconds)
        header = convert.header(flight.start, flight.scenario.frame)
        for topic in self._holding - packed.keys():
            publisher = self._publishers[topic]
            publisher.publish(publisher.msg_type(header=header))
        self._holding = set(packed)
