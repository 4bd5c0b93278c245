"""How the nodes remember the flight for each other.

A latched message dies with its publisher. So the planner and the simulator, or the monitor in its
place, each latch a copy of the sampler's last flight, from which a restarted sampler sends the same
paths again. Likewise the others latch the simulated time, for a restarted simulator.
"""

from collections.abc import Callable
from functools import partial

from rclpy.publisher import Publisher
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Empty

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.ros import topics
from mfc_planner.ros.discovery import PublisherSearch
from mfc_planner.ros.flight import Flight, read_flight
from mfc_planner.ros.messages import convert
from mfc_planner.ros.node import SwarmNode

# Hidden topics, which are no part of the supported interface.
COPIES = {role: f"swarm/_flight/{role}" for role in ("planner", "simulator")}
NOTHING_FLIES = "swarm/_nothing_flies"
LAST_CLOCK = "swarm/_last_clock"


def _read(node: SwarmNode, message: msg.Flight) -> Flight | None:
    try:
        return read_flight(message)
    except InputError as error:
        node.log.error(f"Refused a malformed flight: {error}")
        return None


def empty_copy(node: SwarmNode, role: str) -> Publisher:
    """Tell a new sampler that it need not wait for the node in that role."""
    publisher = node.create_publisher(msg.Flight, COPIES[role], topics.latched())
    publisher.publish(msg.Flight())
    return publisher


class FlightBackup:
    """Hears the sampler's flights, passes each new one on, and latches a copy of the last."""

    def __init__(self, node: SwarmNode, role: str, on_flight: Callable[[Flight], None]) -> None:
        self._node, self._on_flight, self._plan_id = node, on_flight, -1
        self._copy = empty_copy(node, role)
        node.create_subscription(msg.Flight, topics.FLIGHT, self._hear, topics.latched(4))

    def _hear(self, message: msg.Flight) -> None:
        if message.mixture.plan_id > self._plan_id and (flight := _read(self._node, message)):
            self._plan_id = flight.plan_id
            self._copy.publish(message)
            self._on_flight(flight)


class FlightRecovery:
    """The sampler's side: `newest` is the latest flight that another node remembers."""

    def __init__(self, node: SwarmNode, on_news: Callable[[], None]) -> None:
        self.newest: Flight | None = None
        self._node, self._on_news = node, on_news
        self._silent = {role: PublisherSearch(node, topic) for role, topic in COPIES.items()}
        self._subscriptions = [
            node.create_subscription(
                msg.Flight, topic, partial(self._hear, role), topics.latched(2)
            )
            for role, topic in COPIES.items()
        ]
        node.start(self._tell_if_nothing_flies)

    def _hear(self, role: str, message: msg.Flight) -> None:
        self._silent.pop(role, None)
        if message.mixture.plan_id > (self.newest.plan_id if self.newest else 0):
            self.newest = _read(self._node, message) or self.newest
            self._on_news()

    async def settle(self, *roles: str) -> None:
        """Wait until a flight is recalled, or these nodes (or all) have had their say."""

        def settled() -> bool:
            searches = [self._silent[role] for role in roles or COPIES if role in self._silent]
            return bool(self.newest) or all(search.exhausted() for search in searches)

        await self._node.until(settled)

    async def _tell_if_nothing_flies(self) -> None:
        await self.settle()
        if self._subscriptions and not self.newest:
            self._node.create_publisher(Empty, NOTHING_FLIES, topics.latched()).publish(Empty())

    def close(self) -> None:
        """Stop listening, once the sampler has sent a plan of its own."""
        self.newest = None
        self._silent.clear()
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())


def remember_clock(node: SwarmNode) -> None:
    """Under simulated time, latch the latest time that this node has heard."""
    if not node.setting("use_sim_time"):
        return
    publisher, latest = node.create_publisher(Clock, LAST_CLOCK, topics.latched()), 0

    def latch() -> None:
        nonlocal latest
        if node.now() > latest:
            latest = node.now()
            publisher.publish(Clock(clock=convert.stamp(latest)))

    node.every(0.2, latch)
