"""Which node draws the markers.

One node draws them all, so that a message never mixes two plans. That is the simulator or the
monitor, where drawing delays no path and no stop. While that node is down, the planner stands in
if anyone listens, and while both are, the sampler.
"""

from enum import IntEnum

from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from std_msgs.msg import UInt8
from visualization_msgs.msg import MarkerArray

from mfc_planner import msg
from mfc_planner.ros import topics
from mfc_planner.ros.flight import MISSION, Flight, flying_at, scheduled
from mfc_planner.ros.markers.drawing import Drawing
from mfc_planner.ros.markers.scene import Plans
from mfc_planner.ros.messages import convert
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.polled_topics import PolledTopics
from mfc_planner.scenario.values import Scenario

UPDATE_SECONDS = 0.2
BEAT_SECONDS = 1.0
PATIENCE_SECONDS = 4.0
"""A node stands in when those before it have been silent for this long."""
_BEATS = QoSProfile(depth=8, reliability=ReliabilityPolicy.BEST_EFFORT)


class Rank(IntEnum):
    """The order in which the nodes draw."""

    OBSERVER = 0
    PLANNER = 1
    SAMPLER = 2


class Display:
    """A node's part in what RViz shows. The node passes each new flight to `expect`."""

    def __init__(self, node: SwarmNode, rank: Rank) -> None:
        self._node, self._rank = node, rank
        self._plans = Plans()
        self._markers = self._open()
        self._drawing: Drawing | None = None
        self._beat = node.create_publisher(UInt8, topics.DISPLAYS, _BEATS)
        self._others = PolledTopics(node, _BEATS)
        self._others.listen({topics.DISPLAYS: UInt8})
        self._outranked_at = node.age()
        self._timer = node.every(UPDATE_SECONDS, self._update)
        node.every(BEAT_SECONDS, self._take_turns)
        self._take_turns()

    def _open(self) -> Publisher:
        return self._node.create_publisher(MarkerArray, topics.MARKERS, topics.latched())

    def expect(self, flight: Flight) -> None:
        """Its paths have been sent."""
        self._plans = plans_with(self._plans, flight, self._node.now())

    def announce(self, loaded: Scenario, altitude: float) -> None:
        """Have the planner's own scenario shown until there is a plan."""
        message = msg.Mixture(altitude=altitude, **convert.packed(mission=loaded))
        self._node.create_publisher(msg.Mixture, topics.LOADED, topics.latched()).publish(message)

    def _update(self) -> None:
        if self._drawing:
            self._drawing.update(self._plans)

    def _take_turns(self) -> None:
        node = self._node
        self._beat.publish(UInt8(data=int(self._rank)))
        ranks = [deserialize_message(data, UInt8).data for _, data in self._others.collect()]
        if min(ranks, default=self._rank) < self._rank:
            self._outranked_at = node.age()
        stands_in = node.age() > self._outranked_at + PATIENCE_SECONDS
        if self._rank == Rank.OBSERVER or (stands_in and self._markers.get_subscription_count()):
            if not self._drawing:
                self._drawing = Drawing(node, self._markers)
                self._timer.reset()
            return
        self._timer.cancel()
        if self._drawing:
            self._drawing.close()
            # A latched message goes only with its publisher.
            node.destroy_publisher(self._markers)
            self._drawing, self._markers = None, self._open()


def plans_with(plans: Plans, new: Flight, now: int) -> Plans:
    """Add a flight. Through any number of stops, remember the mission's plans that they ended."""
    before, flights = plans.flights, scheduled(plans.flights, new, now)
    if new.kind == MISSION or not before or not new.follows(before[-1]):
        return Plans(flights)
    cancelled = before[before.index(flying_at(before, new.start)) :]
    if missions := tuple(one for one in cancelled if one.kind == MISSION):
        return Plans(flights, missions, new.start)
    return Plans(flights, plans.interrupted, plans.since)
