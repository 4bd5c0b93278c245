"""The simulator's side of the `<uav>/path` topics: it gathers and checks each plan's paths."""

import struct
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message

from mfc_planner import msg
from mfc_planner.arrays import Floats, Ints
from mfc_planner.errors import InputError
from mfc_planner.ros import topics
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.mailboxes import Mailboxes
from mfc_planner.ros.messages import convert
from mfc_planner.ros.node import SwarmNode
from mfc_planner.scenario.read import parse_scenario

DEPTH = 4
"""Plans that may follow each other between two looks at the topics."""
IDLE_SECONDS = 0.5
"""Between two looks, while no plan waits for its paths."""
STRAY_SECONDS = 3.0
"""How long a path may be ahead of its plan before that is worth a warning."""


@dataclass(eq=False)
class Route:
    """What a Path holds: (P,) stamps in nanoseconds, and (P, 3) positions."""

    frame: str
    stamps: Ints
    positions: Floats


def _unpack_evenly(data: bytes) -> Route | None:
    """Read a little-endian Path whose poses lie at even strides, without an object for each."""
    (length,) = struct.unpack_from("<I", data, 12)
    counted = 16 + length + -length % 4
    (count,) = struct.unpack_from("<I", data, counted)
    # Doubles are aligned from after the four bytes of the preamble.
    first = counted + 16 + length
    first += (4 - first) % 8
    head = 12 + length + (4 - length) % 8
    if data[:2] != b"\0\1" or not count or len(data) != first + count * (head + 56) - head:
        return None
    rows = np.frombuffer(bytes(head) + data[first:], np.uint8).reshape(count, head + 56).copy()
    rows[0, : 12 + length] = np.frombuffer(data, np.uint8, 12 + length, counted + 4)
    if (rows[:, 8 : 12 + length] != np.frombuffer(data, np.uint8, 4 + length, 12)).any():
        return None
    stamps = rows.view("<i4")[:, 0].astype(np.int64) * convert.SECOND + rows.view("<u4")[:, 1]
    positions = rows.view("<f8")[:, -7:-4].copy()
    return Route(data[16 : 15 + length].decode(errors="replace"), stamps, positions)


def read_path(data: bytes) -> Route:
    """Unpack a serialised Path. Raises `InputError` if nothing could follow it."""
    if (route := _unpack_evenly(data)) is None:
        path = deserialize_message(data, Path)
        stamps = np.array([convert.nanoseconds(pose.header.stamp) for pose in path.poses], np.int64)
        positions = convert.vectors([pose.pose.position for pose in path.poses], 3)
        route = Route(path.header.frame_id, stamps, positions)
    if not np.isfinite(route.positions).all():
        raise InputError("a position is NaN or infinite")
    if len(route.stamps) == 1 or (np.diff(route.stamps) <= 0).any():
        raise InputError("it needs two poses or more, with stamps that increase")
    return route


@dataclass(eq=False)
class _Delivery:
    """One plan, and those of its paths that have come."""

    flight: Flight
    rows: dict[str, int]
    stamps: Ints
    paths: dict[str, Floats] = field(default_factory=dict)

    def fault(self, topic: str, route: Route) -> str:
        """Why a path with this plan's first stamp is not the one that was certified."""
        scenario, planned = self.flight.scenario, self.flight.plan.paths[self.rows[topic]]
        if route.frame != scenario.frame:
            return f"it is in the frame {route.frame!r}, and its plan in {scenario.frame!r}"
        if len(route.stamps) != len(planned):
            return f"it has {len(route.stamps)} poses, and its plan has {len(planned)}"
        same = np.array_equal(route.positions[:, : scenario.dim], planned)
        if not (same and np.array_equal(route.stamps, self.stamps)):
            return f"it differs from the certified one of plan {self.flight.plan_id}"
        return ""


class Inbox:
    """A path and its plan come on different topics, so either may be first."""

    def __init__(self, node: SwarmNode) -> None:
        self._node, self._mailboxes = node, Mailboxes(node, topics.latched(DEPTH))
        self._deliveries: dict[int, _Delivery] = {}
        self._strays: dict[str, deque[Route]] = {}
        self._announced: Sequence[str] = ()
        self._looked_at = 0.0
        node.create_subscription(msg.Mixture, topics.MIXTURE, self._on_mixture, topics.latched())
        self._stray_since: float | None = None

    def _on_mixture(self, mixture: msg.Mixture) -> None:
        """Subscribe while the sampler works: a thousand new topics take seconds."""
        with suppress(InputError):  # The sampler logs it.
            self._announced = [topics.path(name) for name in parse_scenario(mixture.scenario).names]
            self._listen()

    def _listen(self) -> dict[str, Any]:
        wanted = dict.fromkeys(self._announced, Path)
        wanted |= {topic: Path for one in self._deliveries.values() for topic in one.rows}
        self._mailboxes.listen(wanted)
        return wanted

    def expect(self, flights: Sequence[Flight]) -> None:
        """Listen for the paths of these plans. They stay known when taken, until the next call."""
        self._deliveries = {
            flight.plan_id: self._deliveries.get(flight.plan_id)
            or _Delivery(
                flight,
                {topics.path(name): row for row, name in enumerate(flight.scenario.names)},
                flight.stamps,
            )
            for flight in flights
        }
        self._stray_since = None
        wanted = self._listen()
        self._strays = {
            topic: deque((r for r in routes if not self._file(topic, r)), DEPTH)
            for topic, routes in self._strays.items()
            if topic in wanted
        }

    def look(self) -> None:
        """Read the paths that have come, and log those that are refused."""
        age = self._node.age()
        waiting = not all(self.has(one.flight) for one in self._deliveries.values())
        if not waiting and age < self._looked_at + IDLE_SECONDS:
            return
        self._looked_at = age
        for topic, data in self._mailboxes.collect():
            try:
                route = read_path(data)
            except InputError as error:
                self._node.log.error(f"Refused a path on {topic}: {error}")
                continue
            if len(route.stamps) and not self._file(topic, route):
                self._strays.setdefault(topic, deque(maxlen=DEPTH)).append(route)
                self._stray_since = self._stray_since or age
        if self._stray_since and age > self._stray_since + STRAY_SECONDS:
            self._stray_since = None
            topic = next(topic for topic, routes in self._strays.items() if routes)
            self._node.log.warning(f"A path on {topic} is not flown: its plan has not come")

    def _file(self, topic: str, route: Route) -> bool:
        """Give a path to its plan, or refuse it. False if no plan begins when it does."""
        faults = []
        for one in self._deliveries.values():
            if topic in one.rows and one.stamps[0] == route.stamps[0]:
                faults.append(one.fault(topic, route))
                if not faults[-1]:
                    one.paths[topic] = route.positions[:, : one.flight.scenario.dim]
        if faults and all(faults):
            self._node.log.error(f"Refused a path on {topic}: {faults[-1]}")
        return bool(faults)

    def has(self, flight: Flight) -> bool:
        """Whether every path of an expected plan has come."""
        delivery = self._deliveries[flight.plan_id]
        return len(delivery.paths) == len(delivery.rows)

    def take(self, flight: Flight) -> Floats:
        """The (N, S+1, d) positions that the plan's paths held."""
        delivery = self._deliveries[flight.plan_id]
        return np.stack([delivery.paths[topic] for topic in delivery.rows])
