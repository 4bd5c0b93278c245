"""How the nodes remember the flight for each other.

A latched message dies with its publisher. So the planner and the simulator each latch a copy of
the sampler's last flight, from which a restarted sampler sends the same paths again. Likewise the
others latch the simulated time, from which a restarted simulator carries on.
"""

from collections.abc import Callable
from functools import partial

from rosgraph_msgs.msg import Clock

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.ros import topics
from mfc_planner.ros.flight import Flight, read_flight
from mfc_planner.ros.messages import convert
from mfc_planner.ros.node import DISCOVERY_SECONDS, SwarmNode

# Hidden topics, which are no part of the supported interface.
COPIES = {keeper: f"swarm/_flight/{keeper}" for keeper in ("planner", "simulator")}
LAST_CLOCK = "swarm/_last_clock"
PATIENCE_SECONDS = 15.0
"""How long a new sampler waits for the copy of a node that it can see."""
THOROUGH_SECONDS = 5.0
"""Time to find a node that missed the first announcements. Fast DDS repeats them every 3 s."""


def _read(node: SwarmNode, message: msg.Flight) -> Flight | None:
    try:
        return read_flight(message)
    except InputError as error:
        node.log.error(f"Refused a malformed flight: {error}")
        return None


class Keeper:
    """Hears the sampler's flights, passes each new one on, and latches a copy of the last."""

    def __init__(self, node: SwarmNode, role: str, on_flight: Callable[[Flight], None]) -> None:
        self._node, self._on_flight, self._plan_id = node, on_flight, -1
        self._copy = node.create_publisher(msg.Flight, COPIES[role], topics.latched())
        # An empty copy tells a new sampler that there is nothing to wait for.
        self._copy.publish(msg.Flight())
        node.create_subscription(msg.Flight, topics.FLIGHT, self._hear, topics.latched(4))

    def _hear(self, message: msg.Flight) -> None:
        if message.mixture.plan_id > self._plan_id and (flight := _read(self._node, message)):
            self._plan_id = flight.plan_id
            self._copy.publish(message)
            self._on_flight(flight)


class Recall:
    """The sampler's side: `newest` is the latest flight that another node remembers."""

    def __init__(self, node: SwarmNode, on_news: Callable[[], None]) -> None:
        self.newest: Flight | None = None
        self._node, self._on_news, self._silent = node, on_news, set(COPIES.values())
        self._subscriptions = [
            node.create_subscription(msg.Flight, name, partial(self._hear, name), topics.latched())
            for name in COPIES.values()
        ]

    def _hear(self, name: str, message: msg.Flight) -> None:
        self._silent.discard(name)
        if message.mixture.plan_id > (self.newest.plan_id if self.newest else 0):
            self.newest = _read(self._node, message) or self.newest
            self._on_news()

    async def settle(self, thorough: bool = False) -> None:
        """Wait until every node that is there has had its say.

        If `thorough`, look for longer, and be patient anew with a node that was found late.
        """
        node = self._node
        since = node.age() if thorough else 0.0
        search = THOROUGH_SECONDS if thorough else DISCOVERY_SECONDS

        def settled() -> bool:
            if not self._silent or node.age() - since > PATIENCE_SECONDS:
                return True
            return node.age() > search and not any(map(node.count_publishers, self._silent))

        await node.until(settled)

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
