"""What the simulator publishes about the UAVs: poses, frames and odometry."""

from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.frames.broadcast import UavFrames
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.path_bytes import headings, level
from mfc_planner.ros.monitor.poses import PosePublisher
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.sampler.yaw import TURNING_SPEED
from mfc_planner.vehicles.trajectory import rotated_about_z


class Telemetry:
    """The UAVs are shown level, and face where they fly."""

    def __init__(self, node: SwarmNode, odometry: bool) -> None:
        self._node, self._wants_odometry = node, odometry
        self._poses, self._frames = PosePublisher(node), UavFrames(node)
        self._flight: Flight | None = None
        self._yaws: Floats = np.empty(0)
        self._odometry: dict[str, Any] = {}

    def _begin(self, flight: Flight) -> None:
        """Take on the UAVs of the plan that flies from now on."""
        names, last = flight.scenario.names, self._flight
        yaws = dict(zip(names, headings(flight.plan.paths)[:, 0], strict=True))
        if last and flight.follows(last):
            yaws.update(zip(last.scenario.names, self._yaws, strict=True))
        self._yaws = np.array([yaws[name] for name in names])
        self._flight = flight
        old, names = self._odometry, names if self._wants_odometry else ()
        self._odometry = {
            name: old.pop(name, None)
            or self._node.uav_publisher(Odometry, f"{name}/odom", QoSProfile(depth=1))
            for name in names
        }
        for publisher in old.values():
            self._node.destroy_publisher(publisher)

    def publish(self, flight: Flight, now: int, positions: Floats, velocities: Floats) -> None:
        """Publish the (N, d) state of a flight's UAVs at a stamp."""
        if flight is not self._flight:
            self._begin(flight)
        scenario, altitude = flight.scenario, flight.altitude
        points, velocities = in_3d(positions, altitude), in_3d(velocities)
        x, y = velocities[:, 0], velocities[:, 1]
        self._yaws = np.where(np.hypot(x, y) > TURNING_SPEED, np.arctan2(y, x), self._yaws)
        self._poses.publish(scenario.frame, now, points, self._yaws)
        self._frames.publish(scenario.frame, scenario.names, now, points, self._yaws)
        if self._odometry:
            rows = np.hstack([points, level(self._yaws), rotated_about_z(velocities, -self._yaws)])
            self._send_odometry(scenario.frame, now, rows)

    def _send_odometry(self, frame: str, now: int, rows: Floats) -> None:
        """Each row has a position, a quaternion, and the velocity in the UAV's own frame."""
        message = Odometry(header=convert.header(now, frame))
        pose = message.pose.pose
        at, turn, speed = pose.position, pose.orientation, message.twist.twist.linear
        for (name, publisher), row in zip(self._odometry.items(), rows.tolist(), strict=True):
            message.child_frame_id = name
            at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w, speed.x, speed.y, speed.z = row
            publisher.publish(message)
