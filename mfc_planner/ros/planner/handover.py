"""The planner's side of the exchange with the sampler: mixtures out, verdicts and flights back."""

from collections.abc import Callable
from dataclasses import dataclass

from std_msgs.msg import Empty

from mfc_planner import msg
from mfc_planner.ros import topics
from mfc_planner.ros.discovery import PublisherSearch
from mfc_planner.ros.flight import MISSION, Flight, next_plan_id, scheduled
from mfc_planner.ros.memory import NOTHING_FLIES, FlightBackup, empty_copy
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode


@dataclass(eq=False)
class SentMixture:
    """A mixture that went out, and what became of it."""

    plan_id: int
    switch: int | None
    """The instant at which its paths must begin, if there is one."""
    needs_sampler: bool
    """Otherwise it may wait for one that has not started yet."""
    judged: bool = False
    refusal: PlanRefused | None = None


class Handover:
    """Knows what is really flying, which is only ever what the sampler says that it sent.

    `on_stop` gets the time of each `pause` or `land` call, as soon as there is word of it.
    """

    def __init__(
        self, node: SwarmNode, on_flight: Callable[[Flight], None], on_stop: Callable[[int], None]
    ) -> None:
        self.flights: tuple[Flight, ...] = ()
        """The plan being flown, and after it any that are waiting for their switch."""
        self.planning_seconds = 0.0
        """What the last plan that was no stop or amendment took to solve and sample."""
        self.sampler = PublisherSearch(node, topics.ASSIGNMENT)
        self._node, self._on_flight, self._on_stop = node, on_flight, on_stop
        self._unjudged: list[SentMixture] = []
        self._latched = msg.Mixture()
        self._stored: SentMixture | None = None
        self._stored_flights = node.create_publisher(msg.Flight, topics.STORED, topics.latched())
        self._last_id = self._flying_id = 0
        self._last_stop = 0, 0
        self._told = False
        FlightBackup(node, "planner", self._hear_flight)
        if not node.setting("sim"):
            empty_copy(node, "simulator")
        self._mixtures = node.create_publisher(msg.Mixture, topics.MIXTURE, topics.latched())
        node.create_subscription(
            msg.Assignment, topics.ASSIGNMENT, self._hear_verdict, topics.latched(10)
        )
        node.create_subscription(Empty, NOTHING_FLIES, self._hear_of_nothing, topics.latched())

    @property
    def flight(self) -> Flight | None:
        """The last plan whose paths went out."""
        return self.flights[-1] if self.flights else None

    def up_to_date(self) -> bool:
        """Whether `flight` is the plan to build on, with no verdict or flight on its way."""
        if not (self._told or self.sampler.exhausted()):
            return False
        behind = self._flying_id > (self.flight.plan_id if self.flight else 0)
        return not (self._unjudged or behind) or self.sampler.absent()

    def new_id(self) -> int:
        """An id that is greater than that of every plan so far."""
        self._last_id = next_plan_id(self._last_id)
        return self._last_id

    def send(self, message: msg.Mixture) -> SentMixture:
        """Give the mixture its id, and publish it."""
        sent = self._expect(message, bool(message.previous_plan_id))
        self._latch(message)
        return sent

    def send_stored(self, message: msg.Flight, waits: bool) -> SentMixture:
        """Likewise for paths that are made already. With `waits`, a sampler may start later."""
        self._stored = self._expect(message.mixture, not waits)
        self._stored_flights.publish(message)
        return self._stored

    def _expect(self, message: msg.Mixture, needs_sampler: bool) -> SentMixture:
        message.plan_id = self.new_id()
        switch = convert.nanoseconds(message.start) if message.fixed_start else None
        sent = SentMixture(message.plan_id, switch, needs_sampler)
        if not self.sampler.found():
            self._supersede(sent.plan_id)
        self._unjudged.append(sent)
        return sent

    async def verdict(self, sent: SentMixture) -> None:
        """Wait for the sampler, and raise its refusal. A first mixture can wait for a sampler."""
        node, switch = self._node, sent.switch

        def is_late() -> bool:
            return switch is not None and node.now() > switch

        await node.until(lambda: sent.judged or is_late() or self.sampler.absent())
        if not self.sampler.absent():
            await node.until(lambda: sent.judged, node.setting("discovery_time"))
        if not sent.judged and (sent.needs_sampler or switch is not None):
            cause = "the sampler did not answer. Is it running?"
            self._close(sent.plan_id, PlanRefused(msg.ErrorCode.NO_SAMPLER, cause))
        if sent.refusal:
            raise sent.refusal

    def _latch(self, message: msg.Mixture) -> None:
        self._latched = message
        self._mixtures.publish(message)

    def _supersede(self, plan_id: int) -> None:
        for sent in self._unjudged:
            if sent.plan_id < plan_id:
                sent.judged = True
                sent.refusal = PlanRefused(msg.ErrorCode.PREEMPTED, "a newer plan took its place")
        self._drop_judged()

    def _drop_judged(self) -> None:
        self._unjudged = [sent for sent in self._unjudged if not sent.judged]
        # A sampler that restarts must not find paths that were refused, and fly them after all.
        if self._stored and self._stored.judged:
            self._stored = None
            self._stored_flights.publish(msg.Flight())

    def _close(self, plan_id: int, refusal: PlanRefused | None) -> None:
        if sent := next((one for one in self._unjudged if one.plan_id == plan_id), None):
            sent.judged, sent.refusal = True, refusal
        if sent or not refusal:
            self._supersede(plan_id)
        # Late subscribers and a restarted sampler must get the mixture that the paths were drawn
        # from: not one that was refused, nor one from before the sampler stretched it.
        if (flight := self.flight) and not self._unjudged:
            flown, latched = flight.message.mixture, self._latched
            legs = [[leg.scenario for leg in (one, *one.legs)] for one in (flown, latched)]
            if flown.plan_id != latched.plan_id or legs[0] != legs[1]:
                self._latch(flown)

    def _hear_of_nothing(self, _: Empty) -> None:
        self._told = True

    def _note(self, assignment: msg.Assignment) -> None:
        """A verdict comes on its own and inside its flight, and either may be first."""
        self._told = True
        time = convert.nanoseconds(assignment.header.stamp)
        if assignment.kind != MISSION and (assignment.plan_id, time) > self._last_stop:
            self._last_stop = assignment.plan_id, time
            self._last_id = max(self._last_id, assignment.plan_id)
            if not assignment.stop_reason:
                self._on_stop(time)

    def _hear_verdict(self, assignment: msg.Assignment) -> None:
        self._note(assignment)
        self._flying_id = assignment.flying_plan_id
        # A success counts once its flight is here, or a later refusal says that it flies.
        if assignment.error_code:
            for sent in self._unjudged:
                sent.judged = sent.plan_id == assignment.flying_plan_id
            self._drop_judged()
            self._close(
                assignment.plan_id, PlanRefused(assignment.error_code, assignment.error_msg)
            )

    def _hear_flight(self, flight: Flight) -> None:
        self._last_id = max(self._last_id, flight.plan_id)
        self._note(flight.message.assignment)
        if flight.kind == MISSION and not flight.plan.mixture.parts:
            solves = sum(leg.convergence.seconds for leg in flight.plan.mixture.legs)
            self.planning_seconds = solves + flight.plan.seconds
        self.flights = scheduled(self.flights, flight, self._node.now())
        self._close(flight.plan_id, None)
        self._on_flight(flight)
