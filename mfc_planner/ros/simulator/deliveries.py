"""The simulator's side of the `<uav>/path` topics: it gathers and checks each plan's paths."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from nav_msgs.msg import Path

from mfc_planner import msg
from mfc_planner.arrays import Ints
from mfc_planner.errors import InputError
from mfc_planner.ros import topics
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.polled_topics import PolledTopics
from mfc_planner.ros.simulator.received_path import ReceivedPath, read_path
from mfc_planner.scenario.caps import MAX_UAVS
from mfc_planner.scenario.reading.names import NAME

DEPTH = 4
"""Plans that may follow each other between two looks at the topics."""
IDLE_SECONDS = 0.5
"""Between two looks, while no plan waits for its paths."""
UNMATCHED_SECONDS = 3.0
"""How long a path may be ahead of its plan before that is worth a warning."""


@dataclass(eq=False)
class _Delivery:
    """One plan, and those of its paths that have come."""

    flight: Flight
    rows: dict[str, int]
    stamps: Ints
    come: set[str] = field(default_factory=set)

    def fault(self, topic: str, received: ReceivedPath) -> str:
        """Why a path with this plan's first stamp is not the one that was certified."""
        scenario, planned = self.flight.scenario, self.flight.plan.paths[self.rows[topic]]
        if received.frame != scenario.frame:
            return f"it is in the frame {received.frame!r}, and its plan in {scenario.frame!r}"
        if len(received.stamps) != len(planned):
            return f"it has {len(received.stamps)} poses, and its plan has {len(planned)}"
        same = np.array_equal(received.positions[:, : scenario.dim], planned)
        if not (same and np.array_equal(received.stamps, self.stamps)):
            return f"it differs from the certified one of plan {self.flight.plan_id}"
        return ""


class Deliveries:
    """A path and its plan come on different topics, so either may be first."""

    def __init__(self, node: SwarmNode) -> None:
        self._node, self._topics = node, PolledTopics(node, topics.latched(DEPTH))
        self._deliveries: dict[int, _Delivery] = {}
        self._unmatched: dict[str, deque[ReceivedPath]] = {}
        self._announced: Sequence[str] = ()
        self._looked_at = 0.0
        node.create_subscription(msg.Mixture, topics.MIXTURE, self._on_mixture, topics.latched())
        self._unmatched_since: float | None = None

    def _on_mixture(self, mixture: msg.Mixture) -> None:
        """Subscribe while the sampler works: a thousand new topics take seconds."""
        if len(mixture.names) <= MAX_UAVS and all(map(NAME.fullmatch, mixture.names)):
            self._announced = [topics.path(name) for name in mixture.names]
            self._listen()

    def _listen(self) -> dict[str, Any]:
        wanted = dict.fromkeys(self._announced, Path)
        wanted |= {topic: Path for one in self._deliveries.values() for topic in one.rows}
        self._topics.listen(wanted)
        return wanted

    def expect(self, flights: Sequence[Flight]) -> None:
        """Listen for the paths of these plans. Each stays known until the next call."""
        self._deliveries = {
            flight.plan_id: self._deliveries.get(flight.plan_id)
            or _Delivery(
                flight,
                {topics.path(name): row for row, name in enumerate(flight.scenario.names)},
                flight.stamps,
            )
            for flight in flights
        }
        self._unmatched_since = None
        wanted = self._listen()
        self._unmatched = {
            topic: deque((r for r in paths if not self._match(topic, r)), DEPTH)
            for topic, paths in self._unmatched.items()
            if topic in wanted
        }

    def look(self) -> None:
        """Read the paths that have come, and log those that are refused."""
        age = self._node.age()
        waiting = not all(self.has(one.flight) for one in self._deliveries.values())
        if not waiting and age < self._looked_at + IDLE_SECONDS:
            return
        self._looked_at = age
        for topic, data in self._topics.collect():
            try:
                received = read_path(data)
            except InputError as error:
                self._node.log.error(f"Refused a path on {topic}: {error}")
                continue
            if len(received.stamps) and not self._match(topic, received):
                self._unmatched.setdefault(topic, deque(maxlen=DEPTH)).append(received)
                self._unmatched_since = self._unmatched_since or age
        if self._unmatched_since and age > self._unmatched_since + UNMATCHED_SECONDS:
            self._unmatched_since = None
            topic = next(topic for topic, paths in self._unmatched.items() if paths)
            self._node.log.warning(f"A path on {topic} is not flown: its plan has not come")

    def _match(self, topic: str, received: ReceivedPath) -> bool:
        """Give a path to its plan, or refuse it. False if no plan begins when it does."""
        faults = []
        for one in self._deliveries.values():
            if topic in one.rows and one.stamps[0] == received.stamps[0]:
                faults.append(one.fault(topic, received))
                if not faults[-1]:
                    one.come.add(topic)
        if faults and all(faults):
            self._node.log.error(f"Refused a path on {topic}: {faults[-1]}")
        return bool(faults)

    def has(self, flight: Flight) -> bool:
        """Whether every path of an expected plan has come."""
        delivery = self._deliveries[flight.plan_id]
        return len(delivery.come) == len(delivery.rows)
