"""Setpoints as standard messages, which MAVROS and RotorS take."""

from collections.abc import Sequence

import numpy as np
from trajectory_msgs.msg import MultiDOFJointTrajectory

from mfc_planner.arrays import Floats
from mfc_planner.ros.follower.outputs.output import Output
from mfc_planner.ros.messages.path_bytes import trajectory_bytes
from mfc_planner.ros.node import SwarmNode


class SetpointOutput(Output):
    """One point in each message. Its `time_from_start` is 0, since MAVROS waits for that long."""

    def __init__(self, node: SwarmNode) -> None:
        super().__init__(node, MultiDOFJointTrajectory, "setpoint")

    def send(
        self, now: int, names: Sequence[str], frames: Sequence[str], setpoints: Floats
    ) -> None:
        for frame in set(frames):
            rows = [row for row, own in enumerate(frames) if own == frame]
            these, points = tuple(names[row] for row in rows), setpoints[:3, rows, None]
            messages = trajectory_bytes(
                frame, np.array([now]), these, points[..., :3], points[..., 3]
            )
            for name, message in zip(these, messages, strict=True):
                self._publishers[name].publish(message)
