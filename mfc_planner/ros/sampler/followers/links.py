"""The followers that have reported, and the orders that each of them is sent.

Orders state all that is wanted, and reports all that is held. So the last message of each kind
makes up for any that were lost, and either side can restart.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message

from mfc_planner import msg
from mfc_planner.ros import topics
from mfc_planner.ros.flight import Flight, flying_at
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.curves import curves_message
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.polled_topics import PolledTopics
from mfc_planner.ros.sampler.followers.curves import curves_of
from mfc_planner.scenario.caps import MAX_UAVS

SILENT_SECONDS = 2.0
"""Without a report, after which a follower counts as lost: four of its heartbeats."""
FORGET_SECONDS = 600.0
"""For which a lost follower is still sent orders, as it may hear without being heard."""
REPEAT_SECONDS = 0.05
"""Between two copies of orders that are not yet answered: half the time of a DDS repair."""
_ID = re.compile(r"[0-9a-f]{1,32}")


@dataclass(eq=False)
class FollowerLink:
    """One follower process. `heard` is the node's age at its last report."""

    publisher: Any
    report: msg.FollowerReport
    heard: float = 0.0
    lead: int = 0
    """Nanoseconds by which that report's stamp was ahead of the sampler's clock."""
    sent: object = None

    def share(self, names: Iterable[str]) -> list[str]:
        """Those of these UAVs that it serves."""
        serves = set(self.report.serves)
        return list(filter(serves.__contains__, names) if serves else names)


class FollowerLinks:
    """Set the three attributes that say what is wanted, and then call `send`."""

    def __init__(self, node: SwarmNode) -> None:
        self.names: Sequence[str] = ()
        """The UAVs of the next plan."""
        self.committed: tuple[Flight, ...] = ()
        self.offered: Flight | None = None
        self.ever_heard = False
        self._node, self._links = node, dict[str, FollowerLink]()
        self._reports = PolledTopics(node, QoSProfile(depth=MAX_UAVS))
        self._reports.listen({topics.REPORTS: msg.FollowerReport})
        node.every(REPEAT_SECONDS, self._repeat)

    def live(self) -> list[FollowerLink]:
        """The followers that still report. No report that has come is left unread."""
        for _, data in self._reports.collect():
            self._hear(deserialize_message(data, msg.FollowerReport))
        since = self._node.age() - SILENT_SECONDS
        return [link for link in self._links.values() if link.heard > since]

    def unserved(self, names: Sequence[str], links: Iterable[FollowerLink]) -> list[str]:
        """Those of these UAVs that none of those followers serves."""
        lists = [link.report.serves for link in links]
        served = {name for one in lists for name in one or names}
        return [name for name in names if name not in served]

    def lost(self, names: Sequence[str]) -> list[str]:
        """Those of these UAVs whose follower has fallen silent, with no other in its place."""
        orphans = self.unserved(names, self.live())
        never = set(self.unserved(orphans, self._links.values()))
        return [name for name in orphans if name not in never]

    def _hear(self, report: msg.FollowerReport) -> None:
        node = self._node
        if not _ID.fullmatch(report.id):
            return
        if not (link := self._links.get(report.id)):
            topic = topics.orders(report.id)
            publisher = node.uav_publisher(msg.FollowerOrders, topic, topics.latched())
            link = self._links[report.id] = FollowerLink(publisher, report)
            self.ever_heard = True
        link.report, link.heard = report, node.age()
        link.lead = convert.nanoseconds(report.stamp) - node.now()
        if link.sent is None:
            self._send(link)

    def send(self) -> None:
        """Tell each follower whose orders have changed. This never waits."""
        for link in self._links.values():
            self._send(link)

    def _repeat(self) -> None:
        for key, link in list(self._links.items()):
            if self._node.age() > link.heard + FORGET_SECONDS:
                self._node.destroy_publisher(self._links.pop(key).publisher)
        for link in self.live():
            report = link.report
            behind = self.committed and report.committed < self.committed[-1].plan_id
            if behind or (self.offered and report.judged != self.offered.plan_id):
                self._send(link, again=True)

    def _send(self, link: FollowerLink, again: bool = False) -> None:
        now, flights = self._node.now(), self.committed
        flights = flights[flights.index(flying_at(flights, now)) :] if flights else ()
        orders = msg.FollowerOrders(
            names=link.share(self.names),
            committed=[flight.plan_id for flight in flights],
            offered=self.offered.plan_id if self.offered else 0,
        )
        wanted = orders.names, orders.committed[-1:], orders.offered
        held = link.report.held
        missing = [one for one in (*flights, self.offered) if one and one.plan_id not in held]
        # A copy would take the place of curves that are partly through, so DDS repairs those.
        if wanted != link.sent or (again and not missing):
            link.sent, orders.stamp = wanted, convert.stamp(now)
            orders.curves = [
                curves_message(curves.of(link.share(curves.names)))
                for curves in map(curves_of, missing)
            ]
            link.publisher.publish(orders)
