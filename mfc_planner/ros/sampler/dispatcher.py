"""What flies: the sampler's flights, sent to the UAVs and kept across restarts."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from typing import Any

from mfc_planner import msg
from mfc_planner.ros import topics
from mfc_planner.ros.flight import MISSION, Flight, scheduled
from mfc_planner.ros.markers.display import Display, Rank
from mfc_planner.ros.memory import FlightRecovery
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.recertify import certificate_of
from mfc_planner.ros.sampler.followers.agreement import Agreement
from mfc_planner.ros.sampler.path_topics import PathTopics
from mfc_planner.ros.sampler.start_check import StartCheck
from mfc_planner.ros.sampler.yaw import start_yaws
from mfc_planner.scenario.values import limits_of


def _breach(flight: Flight) -> str:
    """What a remembered flight breaks, but for an obstacle that a stop was known not to avoid."""
    proof = certificate_of(flight.plan)
    known = flight.kind != MISSION and flight.message.assignment.danger
    return next(
        (v.message for v in proof.violations if not (known and v.constraint == "clearance")), ""
    )


class Dispatcher:
    """Publishes flights and verdicts. `on_news` is called when another node recalls a flight."""

    def __init__(self, node: SwarmNode, on_news: Callable[[], None]) -> None:
        self.flights: tuple[Flight, ...] = ()
        """The plan being flown, and after it any that are waiting for their switch."""
        self.verdict = msg.Assignment()
        """The last that was published."""
        self.confirmed = 0
        """When a call last asked for the stop that was flying already."""
        self._node, self._worker, self._send_seconds = node, ThreadPoolExecutor(1), 0.0
        self.paths = PathTopics(node, node.setting("publish_trajectories"))
        self._flights = node.create_publisher(msg.Flight, topics.FLIGHT, topics.latched())
        self._verdicts = node.create_publisher(msg.Assignment, topics.ASSIGNMENT, topics.latched())
        self._display = Display(node, Rank.SAMPLER)
        self.start_check = StartCheck(node)
        self.followers = Agreement(node, self.start_check)
        self.recovery = FlightRecovery(node, on_news)

    @property
    def flight(self) -> Flight | None:
        """The plan that the path topics hold."""
        return self.flights[-1] if self.flights else None

    @property
    def flying_id(self) -> int:
        """Its id, or 0."""
        return self.flight.plan_id if self.flight else 0

    def is_old(self, plan_id: int) -> bool:
        """Whether that plan, or a later one, has had its paths sent."""
        return self.flight is not None and plan_id <= self.flying_id

    def sending_seconds(self, count: int) -> float:
        """The time to allow for sending the paths of that many UAVs."""
        return max(self._send_seconds, self.paths.allowance(count))

    def notice(self, count: int, margin: str = "switch_margin") -> int:
        """Nanoseconds that sending that many paths may take, plus the parameter `margin`."""
        return int((self.sending_seconds(count) + self._node.setting(margin)) * convert.SECOND)

    def mission_notice(self, count: int, *, from_rest: bool) -> int:
        """Nanoseconds from a mission's offer to its start: the least, or the usual from rest."""
        own = self.notice(count, "start_delay" if from_rest else "switch_margin")
        agreeing = self.followers.seconds(slowest=from_rest) + self.sending_seconds(count)
        return max(own, int(agreeing * convert.SECOND))

    async def restore(self) -> None:
        """Send again the flight that the other nodes remember, if it is news to this one."""
        node = self._node
        while (flight := self.recovery.newest) and not self.is_old(flight.plan_id):
            if breach := await node.compute(self._worker, _breach, flight):
                self.recovery.newest = None
                node.log.error(f"Refused the remembered flight: {breach}")
            elif not self.is_old(flight.plan_id):
                self._publish(flight, self.paths.pack(flight), math.inf)
                node.log.info(f"Plan {flight.plan_id}: sent the same paths again")

    def pack(self, flight: Flight) -> dict[str, bytes]:
        """Give a new flight its yaw, and serialise its messages by topic."""
        if self._node.setting("publish_trajectories") or self.followers.present:
            scenario, verdict = flight.scenario, flight.message.assignment
            # A fixed wing faces where it flies.
            turn_rates = [limits_of(scenario, group).turn_rate or 0.0 for group in scenario.groups]
            verdict.max_yaw_rate = float(max(self._node.setting("max_yaw_rate"), *turn_rates))
            measured = self.start_check.states.fresh(
                scenario, scenario.names * (flight.kind == MISSION)
            )
            start = start_yaws(flight, self.flights, measured, verdict.max_yaw_rate)
            verdict.start_yaws, verdict.start_yaw_rates = map(convert.floats, start)
        return self.paths.pack(flight)

    def confirm(self, flight: Flight) -> msg.Assignment:
        """Publish the verdict on the flying plan again, as of now, and return it."""
        self.confirmed, verdict = self._node.now(), copy(flight.message.assignment)
        verdict.header = convert.header(self.confirmed, flight.scenario.frame)
        self._judge(verdict)
        return verdict

    def send(self, flight: Flight, packed: dict[str, bytes]) -> None:
        """Publish a new flight, and be done `switch_margin` before it begins."""
        node, assignment = self._node, flight.message.assignment
        agreeing = self.followers.seconds()
        assignment.send_seconds = self.sending_seconds(flight.scenario.num_uavs) + agreeing
        # The followers' confirmations are read only afterwards.
        margin = max(node.setting("switch_margin"), agreeing * (flight.kind == MISSION))
        self._publish(flight, packed, -flight.elapsed(node.now()) - margin)
        self.recovery.close()

    def _publish(self, flight: Flight, packed: dict[str, bytes], seconds: float) -> None:
        """The flight goes first, so that the others can have it sent again if this node dies."""
        began, self.flights = time.monotonic(), scheduled(self.flights, flight, self._node.now())
        self.paths.open(flight.scenario.names)
        self._flights.publish(flight.message)
        self.followers.commit(self.flights)
        self.paths.send(flight, packed, seconds - (time.monotonic() - began))
        self._send_seconds = time.monotonic() - began
        self._judge(flight.message.assignment)
        self._node.start(self._follow_up, flight)

    def _follow_up(self, flight: Flight) -> None:
        """What can wait until the answer is out."""
        self._display.expect(flight)
        # A pause needs the mission, and has no time to read it.
        self._worker.submit(lambda: flight.mission)

    def refuse(self, plan_id: int, frame: str, refused: PlanRefused, **fields: Any) -> None:
        """Publish why no paths were sent for that plan."""
        verdict = msg.Assignment(
            header=convert.header(self._node.now(), frame),
            plan_id=plan_id,
            error_code=refused.code,
            error_msg=str(refused),
            flying_plan_id=self.flying_id,
            **fields,
        )
        self._judge(verdict)

    def _judge(self, verdict: msg.Assignment) -> None:
        self.verdict = verdict
        self._verdicts.publish(verdict)
