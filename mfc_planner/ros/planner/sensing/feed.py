"""One sensor's topic: its newest message, whatever its quality of service, and its pace."""

from collections import defaultdict, deque
from functools import partial
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from mfc_planner.ros import topics
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.node import SwarmNode

try:
    from map_msgs.msg import OccupancyGridUpdate
except ImportError:  # The ROS wheels lack it.
    OccupancyGridUpdate = None

MATCH_SECONDS = 0.25
"""Between two looks at the qualities of service that the publishers offer."""
QUEUED_UPDATES = 1000
"""Each update counts, so the queue holds minutes of a costmap's."""
MISSED_PERIODS, LEAST_SILENCE = 3, 1.0
"""A stream is silent after so many of its longest recent gaps, and at least so many seconds."""


class Feed:
    """Messages stay serialised until they are read."""

    def __init__(self, node: SwarmNode, topic: str, kind: Any) -> None:
        self.topic, self.kind, self.is_new = topic, kind, False
        self.data: bytes | None = None
        self.updates: deque[Any] = deque(maxlen=QUEUED_UPDATES)
        """Those of a map, which have not been read."""
        self._node, self._offers = node, set[DurabilityPolicy]()
        # By subscription, since each may deliver the same message.
        self._arrivals: dict[object, deque[int]] = defaultdict(partial(deque, maxlen=10))
        self._subscribe(topics.NEWEST)
        node.every(MATCH_SECONDS, self._match)
        # As in Nav2 and RViz, the updates' name follows a remapping of the map's.
        self._updates_topic = f"{node.resolve_topic_name(topic)}_updates"
        if topic == topics.MAP and OccupancyGridUpdate:
            node.create_subscription(
                OccupancyGridUpdate, self._updates_topic, self._hear_update, QUEUED_UPDATES
            )

    def _subscribe(self, qos: QoSProfile) -> None:
        key = qos.reliability, qos.durability
        self._node.create_subscription(
            self.kind, self.topic, lambda data: self._hear(key, data), qos, raw=True
        )

    def _match(self) -> None:
        """Best effort hears every publisher, but loses large messages and all that were latched."""
        node = self._node
        for publisher in node.get_publishers_info_by_topic(node.resolve_topic_name(self.topic)):
            qos = publisher.qos_profile
            if qos.reliability == ReliabilityPolicy.RELIABLE and qos.durability not in self._offers:
                self._offers.add(qos.durability)
                self._subscribe(QoSProfile(depth=1, durability=qos.durability))

    def _hear(self, key: object, data: bytes) -> None:
        self._arrivals[key].append(self._node.now())
        if data != self.data:
            # An update with no stamp belongs to the grid that came before it.
            later = [one for one in self.updates if one.header.stamp.sec or not self.data]
            self.updates = deque(later, QUEUED_UPDATES)
            self.data, self.is_new = data, True

    def _hear_update(self, update: Any) -> None:
        self._arrivals[self._updates_topic].append(self._node.now())
        self.updates.append(update)

    def misses_updates(self) -> bool:
        """Whether updates are published that cannot be read here."""
        unreadable = self.topic == topics.MAP and not OccupancyGridUpdate
        return bool(unreadable and self._node.count_publishers(self._updates_topic))

    def silence(self, timeout: float) -> float:
        """The seconds since the last message if that is too long ago, and else 0.

        A `timeout` of 0 takes the limit from the stream's own pace. A map that came once is static.
        """
        times = max(self._arrivals.values(), key=len, default=deque[int]())
        if len(times) < (1 + (self.topic == topics.MAP) if timeout else 3):
            return 0.0
        limit = timeout or max(LEAST_SILENCE, MISSED_PERIODS * np.diff(times).max() / SECOND)
        seconds = (self._node.now() - max(one[-1] for one in self._arrivals.values())) / SECOND
        return seconds if seconds > limit else 0.0
