"""What flies: the sampler's last flight, sent to the UAVs and kept across restarts."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

from visualization_msgs.msg import MarkerArray

from mfc_planner import msg
from mfc_planner.certificate.certify import certify
from mfc_planner.model.custom import dynamics_of
from mfc_planner.ros import topics
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.markers import arrays as markers
from mfc_planner.ros.memory import Recall
from mfc_planner.ros.messages import convert
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.rehearsal import Rehearsals
from mfc_planner.ros.sampler.path_topics import PathTopics


class Dispatcher:
    """Publishes flights and verdicts."""

    def __init__(self, node: SwarmNode, worker: Executor, on_news: Callable[[], None]) -> None:
        self.flight: Flight | None = None
        self._node, self._worker, self._send_seconds = node, worker, 0.0
        self.rehearsals = Rehearsals(worker, sampling=True)
        self.paths = PathTopics(node, node.setting("publish_trajectories"))
        self._flights = node.create_publisher(msg.Flight, topics.FLIGHT, topics.latched())
        self.verdicts = node.create_publisher(msg.Assignment, topics.ASSIGNMENT, topics.latched())
        self._markers = node.create_publisher(MarkerArray, topics.MARKERS, topics.latched())
        self.recall = Recall(node, on_news)

    @property
    def flying_id(self) -> int:
        """The plan that the path topics hold, or 0."""
        return self.flight.plan_id if self.flight else 0

    def is_old(self, message: msg.Mixture) -> bool:
        """Whether this mixture, or a later one, has had its paths sent."""
        return self.flight is not None and message.plan_id <= self.flying_id

    async def restore(self) -> None:
        """Send again the flight that the other nodes remember, if it is news to this one."""
        while (flight := self.recall.newest) and not self.is_old(flight.message.mixture):
            plan, scenario = flight.plan, flight.scenario
            claim = dynamics_of(scenario), plan.states, plan.controls, plan.mixture.uav_goals
            proof = self._node.submit(self._worker, partial(certify, scenario, *claim))
            await self._node.until(proof.done)
            if violations := proof.result().violations:
                self.recall.newest = None
                self._node.log.error(f"Refused the remembered flight: {violations[0].message}")
            else:
                self.send(flight, self.paths.pack(flight), math.inf)
                self._node.log.info(f"Plan {flight.plan_id}: sent the same paths again")
                self.rehearsals.of(scenario)

    def notice(self, count: int, margin: str) -> int:
        """Nanoseconds that sending that many paths may take, plus the parameter `margin`."""
        sending = max(self._send_seconds, self.paths.allowance(count))
        return int((sending + self._node.setting(margin)) * convert.SECOND)

    def send(self, flight: Flight, packed: dict[str, bytes], seconds: float) -> None:
        """The flight goes first, so that the others can have it sent again if this node dies."""
        began, self.flight = time.monotonic(), flight
        self.paths.open(flight.scenario.names)
        self._flights.publish(flight.message)
        self.paths.send(flight, packed, seconds - (time.monotonic() - began))
        self._send_seconds = time.monotonic() - began
        self.verdicts.publish(flight.message.assignment)
        self._markers.publish(markers.path_markers(flight.plan, altitude=flight.altitude))
