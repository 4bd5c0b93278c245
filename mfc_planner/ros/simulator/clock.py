"""The simulated time, where the simulator is the one that publishes it."""

import time

from rosgraph_msgs.msg import Clock

from mfc_planner.ros import topics
from mfc_planner.ros.memory import LAST_CLOCK
from mfc_planner.ros.messages import convert
from mfc_planner.ros.node import SwarmNode

LISTEN_SECONDS = 1.0
"""How long a new simulator listens for another clock, and for the time of an earlier simulator."""


class SimulatedClock:
    """Publishes /clock, unless the parameters say not to or another program already does."""

    def __init__(self, node: SwarmNode) -> None:
        self._node, self._ticked, self._listening = node, time.monotonic(), False
        self._publisher = None
        self.time = 0
        if node.setting("use_sim_time") and node.setting("publish_clock"):
            self._publisher, self._listening = node.create_publisher(Clock, "/clock", 1), True
            node.create_subscription(Clock, LAST_CLOCK, self._on_last_clock, topics.latched(4))
        elif node.setting("real_time_factor") != 1:
            node.log.warning(
                "real_time_factor has no effect: it needs publish_clock, and use_sim_time on all "
                "nodes"
            )

    @property
    def ours(self) -> bool:
        """Whether this node keeps the time."""
        return self._publisher is not None

    def _on_last_clock(self, message: Clock) -> None:
        self.reach(convert.nanoseconds(message.clock))

    def reach(self, stamp: int) -> None:
        """Never be behind this time again."""
        self.time = max(self.time, stamp)

    def settled(self) -> bool:
        """Whether it is known by now who keeps the time."""
        if self._listening and self._node.age() >= LISTEN_SECONDS:
            self._listening, self._ticked = False, time.monotonic()
            if self._node.now():
                self._node.log.info("Following /clock, which has another publisher")
                self._node.destroy_publisher(self._publisher)
                self._publisher = None
        return not self._listening

    def due(self, factor: float) -> int:
        """The time that it should be, if it ran `factor` times as fast since the last call."""
        before, self._ticked = self._ticked, time.monotonic()
        return self.time + int((self._ticked - before) * factor * convert.SECOND)

    def publish(self, stamp: int) -> None:
        """Move the time on to `stamp`."""
        self.reach(stamp)
        if self._publisher:
            self._publisher.publish(Clock(clock=convert.stamp(self.time)))
