"""The planner's side of the exchange with the sampler: mixtures out, verdicts and flights back."""

from collections.abc import Callable
from dataclasses import dataclass
from time import time_ns

from mfc_planner import msg
from mfc_planner.ros import topics
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.memory import Keeper
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import DISCOVERY_SECONDS, SwarmNode

GRACE_SECONDS = 10.0
"""Wall time that a verdict may take to arrive, once its switch has passed."""
SEARCH_SECONDS = 10.0
"""Discovery can take this long on a busy machine, or a lossy network."""


@dataclass(eq=False)
class Offer:
    """A mixture that went out, and what became of it."""

    plan_id: int
    switch: int | None
    """The instant at which its paths must begin, if there is one."""
    judged: bool = False
    refusal: PlanRefused | None = None


class Handover:
    """Knows what is really flying, which is only ever what the sampler says that it sent."""

    def __init__(self, node: SwarmNode, on_flight: Callable[[Flight], None]) -> None:
        self.flights: list[Flight] = []
        """The plan being flown, and after it any that are waiting for their switch."""
        self._node, self._on_flight = node, on_flight
        self._open: list[Offer] = []
        self._last_id = self._latched_id = self._flying_id = 0
        Keeper(node, "planner", self._hear_flight)
        self._mixtures = node.create_publisher(msg.Mixture, topics.MIXTURE, topics.latched())
        node.create_subscription(
            msg.Assignment, topics.ASSIGNMENT, self._hear_verdict, topics.latched(10)
        )

    @property
    def flight(self) -> Flight | None:
        """The last plan whose paths went out."""
        return self.flights[-1] if self.flights else None

    def has_sampler(self) -> bool:
        """Whether a sampler is on the graph."""
        return bool(self._node.count_publishers(topics.ASSIGNMENT))

    def up_to_date(self) -> bool:
        """Whether `flight` is the plan to build on, with no verdict or flight on its way."""
        if self._node.age() < DISCOVERY_SECONDS:
            return False
        behind = self._flying_id > (self.flight.plan_id if self.flight else 0)
        return not ((self._open or behind) and self.has_sampler())

    def found_sampler(self) -> bool:
        """Whether a sampler is there, or has had ample time to show itself to a new planner."""
        return self.has_sampler() or self._node.age() > SEARCH_SECONDS

    def send(self, mixture: msg.Mixture) -> Offer:
        """Give the mixture its id, and publish it."""
        # Milliseconds of wall time keep ids growing across restarts.
        self._last_id = mixture.plan_id = max(self._last_id + 1, time_ns() // 10**6)
        self._latch(mixture)
        switch = convert.nanoseconds(mixture.start) if mixture.fixed_start else None
        offer = Offer(mixture.plan_id, switch)
        if not self.has_sampler():
            self._supersede(offer.plan_id)
        self._open.append(offer)
        return offer

    async def verdict(self, offer: Offer) -> None:
        """Wait for the sampler, and raise its refusal. A mixture with no switch needs none yet."""
        node, switch = self._node, offer.switch
        if switch is None:
            await node.until(lambda: offer.judged or not self.has_sampler())
        else:
            await node.until(lambda: offer.judged or node.now() > switch or not self.has_sampler())
            await node.until(lambda: offer.judged, GRACE_SECONDS)
            if not offer.judged:
                cause = "the sampler did not answer. Is it running?"
                self._close(offer.plan_id, PlanRefused(msg.ErrorCode.NO_SAMPLER, cause))
        if offer.refusal:
            raise offer.refusal

    def _latch(self, mixture: msg.Mixture) -> None:
        self._latched_id = mixture.plan_id
        self._mixtures.publish(mixture)

    def _supersede(self, plan_id: int) -> None:
        for offer in self._open:
            if offer.plan_id < plan_id:
                offer.judged = True
                offer.refusal = PlanRefused(msg.ErrorCode.PREEMPTED, "a newer plan took its place")
        self._open = [offer for offer in self._open if not offer.judged]

    def _close(self, plan_id: int, refusal: PlanRefused | None) -> None:
        if offer := next((one for one in self._open if one.plan_id == plan_id), None):
            offer.judged, offer.refusal = True, refusal
            self._supersede(plan_id)
        # A refused mixture must not stay latched, for late subscribers or a restarted sampler.
        if self.flight and not self._open and self._latched_id != self.flight.plan_id:
            self._latch(self.flight.message.mixture)
            self._on_flight(self.flight)

    def _hear_verdict(self, assignment: msg.Assignment) -> None:
        self._flying_id = assignment.flying_plan_id
        # A success counts once its flight is here, or a later refusal says that it flies.
        if assignment.error_code:
            for offer in self._open:
                offer.judged = offer.plan_id == assignment.flying_plan_id
            self._open = [offer for offer in self._open if not offer.judged]
            self._close(
                assignment.plan_id, PlanRefused(assignment.error_code, assignment.error_msg)
            )

    def _hear_flight(self, flight: Flight) -> None:
        self._last_id = max(self._last_id, flight.plan_id)
        follows = self.flight and flight.follows(self.flight)
        flights, now = [*self.flights, flight] if follows else [flight], self._node.now()
        while len(flights) > 1 and flights[1].start <= now:
            flights.pop(0)
        self.flights = flights
        self._close(flight.plan_id, None)
