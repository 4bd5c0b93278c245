"""The transforms that tf2 knows."""

import time
from importlib.util import find_spec
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.time import Time

from mfc_planner.msg import ErrorCode
from mfc_planner.ros.frames.rigid import IDENTITY, Transform
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused

HAS_TF2 = find_spec("tf2_ros") is not None
FIND_SECONDS = 3.0
"""The time that a new listener gives the publishers: discovery, and two periods at 1 Hz."""
STALE_SECONDS = 2.0
"""A transform that moves is lost once it is this old. A localiser corrects at 1 Hz or faster."""


class FrameTree:
    """It listens to /tf only once another frame turns up, since that topic is often a busy one."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._listener: Any = None
        self._since = 0.0

    def _lookup(self, source: str, target: str, stamp: int) -> Any:
        """The `TransformStamped` at that stamp, or at 0 the newest. Or why there is none."""
        import tf2_ros

        if not self._listener:
            self._listener = tf2_ros.TransformListener(tf2_ros.Buffer(), self._node)
            self._since = time.monotonic()
        try:  # ROS 1 wrote frames with a slash before them.
            names = target.removeprefix("/"), source.removeprefix("/")
            return self._listener.buffer.lookup_transform_core(*names, Time(nanoseconds=stamp))
        except (tf2_ros.TransformException, ValueError) as error:
            return str(error).strip()

    def knows(self, source: str, target: str, stamp: int = 0) -> bool:
        """Whether there is a transform at exactly that stamp, or with 0 at any."""
        if source == target or not (HAS_TF2 and source):
            return source == target
        return not isinstance(self._lookup(source, target, stamp), str)

    def settled(self, source: str, target: str) -> bool:
        """Whether the frames are related, or there is no point in waiting for that."""
        if self.knows(source, target) or not (HAS_TF2 and source):
            return True
        return time.monotonic() > self._since + FIND_SECONDS

    def transform(self, source: str, target: str, stamp: int, subject: str) -> Transform:
        """The transform at a stamp, or else the newest. Raises `PlanRefused` if there is none.

        Args:
            source: The frame that something is given in.
            target: The scenario's frame.
            stamp: In nanoseconds. 0 takes the newest.
            subject: What the error begins with, such as `the request is`.
        """
        if source == target:
            return IDENTITY
        found = self._fresh(source, target, stamp) if HAS_TF2 else "tf2_ros is not installed"
        if not isinstance(found, str):
            shift, turn = found.transform.translation, found.transform.rotation
            transform = Transform(convert.vectors([shift], 3)[0], convert.rotation(turn))
            if all(np.isfinite(part).all() for part in transform):
                return transform
            found = "it is not finite"
        raise PlanRefused(
            ErrorCode.WRONG_FRAME,
            f"{subject} in the frame {source!r}, and the scenario in {target!r}. "
            f"There is no transform: {found}",
        )

    def _fresh(self, source: str, target: str, stamp: int) -> Any:
        if not source:
            return "the frame has no name"
        if stamp > 0 and not isinstance(found := self._lookup(source, target, stamp), str):
            return found
        if isinstance(found := self._lookup(source, target, 0), str):
            return found
        latest = convert.nanoseconds(found.header.stamp)  # A static transform's is 0.
        age = (self._node.get_clock().now().nanoseconds - latest) / convert.SECOND
        return f"the last is {age:.1f} s old" if latest and age > STALE_SECONDS else found
