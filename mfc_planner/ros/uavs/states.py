"""The state of real UAVs, from `<uav>/pose` or `<uav>/odom`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.msg import ErrorCode
from mfc_planner.ros import topics
from mfc_planner.ros.discovery import PublisherSearch
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.convert import SECOND, nanoseconds, rotation, vectors
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.polled_topics import PolledTopics
from mfc_planner.scenario.values import Scenario

HOVER_SPEED = 0.2
"""A UAV that is slower than this, in m/s, may be standing still."""
BASELINE = SECOND // 2
"""The velocity of a UAV with no odometry comes from poses at least this far apart."""
COLLECT_SECONDS = 0.25
_KINDS = {"odom": Odometry, "pose": PoseStamped}


class _Report(NamedTuple):
    stamp: int
    position: Floats
    velocity: Floats
    velocity_stamp: int
    has_odometry: bool


@dataclass(frozen=True, eq=False)
class Measured:
    """The last report of each of some UAVs."""

    names: tuple[str, ...]
    stamps: Ints
    positions: Floats
    velocities: Floats
    velocity_stamps: Ints
    """When each velocity held. From poses, that is halfway between the two."""
    has_odometry: Flags


class _Topic:
    """The last message on one topic, and an earlier one. They are unpacked only when needed."""

    def __init__(self, kind: Any, data: bytes, now: int) -> None:
        self._kind, self._since = kind, now
        self._latest = self._recent = self._earlier = data

    def hear(self, data: bytes, now: int) -> None:
        self._latest = data
        if abs(now - self._since) >= BASELINE:
            self._earlier, self._recent, self._since = self._recent, data, now

    def read(self, dim: int) -> tuple[str, _Report]:
        """The frame of the last message, and what it says."""
        message = deserialize_message(self._latest, self._kind)
        frame, stamp = message.header.frame_id, nanoseconds(message.header.stamp)
        if isinstance(message, Odometry):
            pose, velocity = message.pose.pose, vectors([message.twist.twist.linear], 3)[0]
            if message.child_frame_id != frame:
                velocity = rotation(pose.orientation) @ velocity
            position = vectors([pose.position], dim)[0]
            return frame, _Report(stamp, position, velocity[:dim], stamp, True)
        earlier = deserialize_message(self._earlier, self._kind)
        before, position = vectors([earlier.pose.position, message.pose.position], dim)
        between = stamp - nanoseconds(earlier.header.stamp)
        if between <= 0 or not np.isfinite(before).all():
            return frame, _Report(stamp, position, np.zeros(dim), stamp, False)
        velocity = (position - before) * SECOND / between
        return frame, _Report(stamp, position, velocity, stamp - between // 2, False)


class UavStates:
    """Listens to the UAVs that fly, and to those of the last request."""

    def __init__(self, node: SwarmNode) -> None:
        self._node, self._polled = node, PolledTopics(node, topics.NEWEST)
        self._heard: dict[str, _Topic] = {}
        node.every(COLLECT_SECONDS, self._collect)

    def watch(self, names: Iterable[str]) -> None:
        """Listen to these UAVs, and to no others."""
        self._polled.listen(
            {f"{name}/{end}": kind for name in names for end, kind in _KINDS.items()}
        )

    def _collect(self) -> None:
        now = self._node.now()
        for topic, data in self._polled.collect():
            if topic in self._heard:
                self._heard[topic].hear(data, now)
            else:
                self._heard[topic] = _Topic(_KINDS[topic.rpartition("/")[2]], data, now)

    def _topics(self, name: str) -> list[_Topic]:
        return [self._heard[topic] for end in _KINDS if (topic := f"{name}/{end}") in self._heard]

    def heard(self, names: Sequence[str]) -> tuple[str, ...]:
        """Those of these UAVs that have ever reported."""
        return tuple(name for name in names if self._topics(name))

    def search(self, names: Sequence[str]) -> PublisherSearch:
        """Begin to look for those that have not."""
        silent = (name for name in names if not self._topics(name))
        return PublisherSearch(self._node, *(f"{name}/{end}" for name in silent for end in _KINDS))

    def last_seen(self, name: str, scenario: Scenario) -> Floats | None:
        """Where a UAV last said that it was, however long ago."""
        reports = [
            report
            for frame, report in (topic.read(scenario.dim) for topic in self._topics(name))
            if frame == scenario.frame and np.isfinite(report.position).all()
        ]
        return max(reports, key=lambda report: report.stamp).position if reports else None

    def _report(self, name: str, scenario: Scenario, now: int) -> _Report:
        """The first that can be used: a UAV's odometry may be in a frame of its own."""
        timeout, fault = self._node.setting("state_timeout"), "there is no message"
        other_frame = None
        for topic in self._topics(name):
            frame, report = topic.read(scenario.dim)
            if abs(age := (now - report.stamp) / SECOND) > timeout:
                when = "old" if age > 0 else "ahead of the planner's clock"
                fault = f"the last is {abs(age):.2f} s {when}, and state_timeout is {timeout:g} s"
            elif frame != scenario.frame:
                other_frame = frame
                continue
            elif not np.isfinite([report.position, report.velocity]).all():
                fault = "the last is not finite"
            else:
                return report
            # A topic in the right frame that has failed is the likelier cause.
            other_frame = None if frame == scenario.frame else other_frame
        if other_frame is not None:
            raise PlanRefused(
                ErrorCode.WRONG_FRAME,
                f"{name} reports in the frame {other_frame!r}, and the scenario is in "
                f"{scenario.frame!r}",
            )
        raise PlanRefused(
            ErrorCode.STALE_STATE, f"no fresh state on {name}/pose or {name}/odom: {fault}"
        )

    def measure(self, scenario: Scenario, names: tuple[str, ...]) -> Measured:
        """Return the state of these UAVs, from odometry where it serves. Raises `PlanRefused`."""
        self._collect()
        now = self._node.now()
        reports = [self._report(name, scenario, now) for name in names]
        return Measured(names, *map(np.array, zip(*reports, strict=True)))
