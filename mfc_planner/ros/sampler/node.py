"""The sampler node: mixtures in, certified paths out."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from visualization_msgs.msg import MarkerArray

from mfc_planner import msg
from mfc_planner.certificate.certify import certify
from mfc_planner.errors import InputError
from mfc_planner.meanfield.mixture import Mixture
from mfc_planner.model.custom import dynamics_of
from mfc_planner.ros import parameters, topics
from mfc_planner.ros.flight import Flight, schedule
from mfc_planner.ros.markers import arrays as markers
from mfc_planner.ros.memory import Recall, remember_clock
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.rehearsal import Rehearsals
from mfc_planner.ros.sampler.outbox import Outbox
from mfc_planner.swarm.plan import Plan
from mfc_planner.swarm.sample import sample

Code = msg.ErrorCode

OPENED_AT_ONCE = 50
"""A new topic takes milliseconds, so the node answers between batches of this many UAVs."""


@dataclass(eq=False)
class _Order:
    """A well-formed mixture that waits for its verdict."""

    message: msg.Mixture
    mixture: Mixture
    dropped: bool = False


class Sampler(SwarmNode):
    """The only node that decides what flies, and when it begins."""

    def __init__(self) -> None:
        super().__init__("sampler", parameters.SAMPLER)
        self._flight: Flight | None = None
        self._orders: list[_Order] = []
        self._working = False
        self._send_seconds = 0.0
        self._worker = ThreadPoolExecutor(1)
        self._rehearsals = Rehearsals(self._worker, sampling=True)
        self._outbox = Outbox(self, self.setting("publish_trajectories"))
        self._flights = self.create_publisher(msg.Flight, topics.FLIGHT, topics.latched())
        self._verdicts = self.create_publisher(msg.Assignment, topics.ASSIGNMENT, topics.latched())
        self._markers = self.create_publisher(MarkerArray, topics.MARKERS, topics.latched())
        self._recall = Recall(self, self._get_to_work)
        remember_clock(self)
        self.create_subscription(msg.Mixture, topics.MIXTURE, self._hear, topics.latched(4))
        self.log.info("Ready")

    @property
    def _flying_id(self) -> int:
        return self._flight.plan_id if self._flight else 0

    def _is_old(self, message: msg.Mixture) -> bool:
        return self._flight is not None and message.plan_id <= self._flying_id

    def _hear(self, message: msg.Mixture) -> None:
        try:
            order = _Order(message, convert.read_mixture(message))
        except InputError as error:
            self._refuse(message, PlanRefused(Code.INVALID_INPUT, f"malformed mixture: {error}"))
            return
        if self._is_old(message) or any(o.message.plan_id == message.plan_id for o in self._orders):
            return
        # A replan waits its turn, since the plan before it may be the one that it follows.
        if message.replaces == msg.Mixture.REPLACES_ANY:
            for earlier in self._orders:
                earlier.dropped = True
        self._orders.append(order)
        self._get_to_work()

    def _get_to_work(self) -> None:
        if not self._working:
            self._working = True
            self.start(self._work)

    async def _work(self) -> None:
        try:
            await self._recall.settle()
            await self._resume()
            while self._orders:
                try:
                    await self._realise(self._orders[0])
                except Exception as error:
                    self._refuse(self._orders[0].message, self.explain(error))
                self._orders.pop(0).dropped = True
                await self._resume()
            self._outbox.keep_only(self._flight.scenario.names if self._flight else ())
        finally:
            self._working = False

    async def _resume(self) -> None:
        """Send again the flight that the other nodes remember, if it is news to this one."""
        while (flight := self._recall.newest) and not self._is_old(flight.message.mixture):
            plan, scenario = flight.plan, flight.scenario
            claim = dynamics_of(scenario), plan.states, plan.controls, plan.mixture.uav_goals
            proof = self.submit(self._worker, partial(certify, scenario, *claim))
            await self.until(proof.done)
            if violations := proof.result().violations:
                self._recall.newest = None
                self.log.error(f"Refused the remembered flight: {violations[0].message}")
            else:
                self._send(flight, self._outbox.pack(flight), math.inf)
                self.log.info(f"Plan {flight.plan_id}: sent the same paths again")
                self._rehearsals.of(scenario)

    def _notice(self, order: _Order, margin: str) -> int:
        """Nanoseconds that sending the order's paths may take, plus the parameter `margin`."""
        sending = max(self._send_seconds, self._outbox.allowance(order.mixture.scenario.num_uavs))
        return int((sending + self.setting(margin)) * convert.SECOND)

    def _fault(self, order: _Order) -> PlanRefused | None:
        """Why the order's paths could not go out now, however good they are."""
        message = order.message
        if order.dropped:
            return PlanRefused(Code.PREEMPTED, "a newer mission took its place")
        replan = message.replaces == msg.Mixture.REPLACES_PREVIOUS
        if replan and message.previous_plan_id != self._flying_id:
            return PlanRefused(
                Code.OUTDATED,
                f"it follows plan {message.previous_plan_id}, but {self._flying_id} is flying",
            )
        needed = self._notice(order, "switch_margin")
        if message.fixed_start and convert.nanoseconds(message.start) - self.now() < needed:
            return PlanRefused(Code.TOO_LATE, "the paths were not ready in time for the switch")
        return None

    def _check(self, order: _Order) -> None:
        if fault := self._fault(order):
            raise fault

    async def _sample(self, order: _Order) -> Plan:
        """Sample on the worker. A fault ends the wait at once, even in the compiler."""
        # The topics come first, so that followers can find them while the paths are made.
        names = order.mixture.scenario.names
        for first in range(0, len(names), OPENED_AT_ONCE):
            self._check(order)
            if self._outbox.open(names[first : first + OPENED_AT_ONCE]):
                await self.pause()
        self._rehearsals.of(order.mixture.scenario)
        work = partial(
            sample,
            order.mixture,
            seed=order.message.seed,
            draws=self.setting("draws"),
            callback=lambda _: order.dropped,
        )
        future = self.submit(self._worker, work)
        try:
            await self.until(lambda: future.done() or self._fault(order))
            self._check(order)
            return future.result()
        finally:
            future.cancel()

    async def _realise(self, order: _Order) -> None:
        message = order.message
        if self._is_old(message):
            return
        plan = await self._sample(order)
        if not self.now():
            self.log.warning("Waiting for /clock, since use_sim_time is set")
            await self.until(lambda: self.now() or order.dropped)
        if message.replaces == msg.Mixture.REPLACES_PREVIOUS and not self._flight:
            # An autostart is valid only if nothing is flying, which a slow node may yet deny.
            await self._recall.settle(thorough=True)
        await self._resume()
        if self._is_old(message):
            return
        start = convert.nanoseconds(message.start)
        if not message.fixed_start:
            start = max(start, self.now() + self._notice(order, "start_delay"))
        flight = schedule(plan, message, start, self.now())
        packed = self._outbox.pack(flight)
        self._check(order)
        self._send(flight, packed, -flight.elapsed(self.now()) - self.setting("switch_margin"))
        self._recall.close()
        self.log.info(
            f"Plan {flight.plan_id}: {len(plan.paths)} paths certified in {plan.seconds:.2f} s, "
            f"to begin in {-flight.elapsed(self.now()):.2f} s"
        )

    def _send(self, flight: Flight, packed: dict[str, bytes], seconds: float) -> None:
        """The flight goes first, so that the others can have it sent again if this node dies."""
        began, self._flight = time.monotonic(), flight
        self._outbox.open(flight.scenario.names)
        self._flights.publish(flight.message)
        self._outbox.send(flight, packed, seconds - (time.monotonic() - began))
        self._send_seconds = time.monotonic() - began
        self._verdicts.publish(flight.message.assignment)
        self._markers.publish(markers.path_markers(flight.plan, altitude=flight.altitude))

    def _refuse(self, message: msg.Mixture, refused: PlanRefused) -> None:
        text = f"Plan {message.plan_id}: no paths sent: {refused}"
        if refused.code in (Code.PREEMPTED, Code.TOO_LATE, Code.OUTDATED):
            self.log.warning(text)
        else:
            self.log.error(text)
        # A damaged copy of a good mixture must not overturn the verdict on the good one.
        judged_apart = refused.code == Code.INVALID_INPUT and any(
            order.message.plan_id == message.plan_id and order.message is not message
            for order in self._orders
        )
        if not (self._is_old(message) or judged_apart):
            verdict = msg.Assignment(
                header=convert.header(self.now(), message.header.frame_id),
                plan_id=message.plan_id,
                error_code=refused.code,
                error_msg=str(refused),
                flying_plan_id=self._flying_id,
            )
            self._verdicts.publish(verdict)
