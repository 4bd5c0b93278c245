"""Getting all followers onto a plan, or none: a two-phase commit with a deadline.

    offer -> each acknowledges -> commit -> each confirms -> the switch

Without every acknowledgement, the offer lapses and the old plan stays. Without every confirmation
nobody can know which plan that follower has, so the swarm is stopped. A stop is committed at once,
with no offer: a follower that is dead must not keep the others flying.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mfc_planner import msg
from mfc_planner.ros import topics
from mfc_planner.ros.flight import MISSION, Flight
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.messages.summary import names_text
from mfc_planner.ros.node import POLL_SECONDS, SwarmNode
from mfc_planner.ros.sampler.followers.links import SILENT_SECONDS, FollowerLink, FollowerLinks
from mfc_planner.ros.sampler.start_check import StartCheck
from mfc_planner.ros.uavs.expected import path_errors
from mfc_planner.ros.uavs.rules import clock_fault

Code = msg.ErrorCode

STOP_SECONDS = 0.15
"""To notice that a confirmation is missing, and to make the stop."""


class Agreement:
    """With no follower, and with simulated UAVs, nothing here waits or refuses."""

    def __init__(self, node: SwarmNode, start_check: StartCheck) -> None:
        self._node, self._start_check = node, start_check
        self._links = FollowerLinks(node)
        self._agreed_id = 0

    @property
    def present(self) -> bool:
        """Whether there are followers, or are to be."""
        node = self._node
        expected = self._links.ever_heard or node.setting("require_followers")
        return bool(expected or node.count_publishers(node.resolve_topic_name(topics.REPORTS)))

    @property
    def _needed(self) -> bool:
        return not self._start_check.rules.latest.sim and self.present

    def seconds(self, *, slowest: bool = False) -> float:
        """To the switch from the last acknowledgement, or with `slowest` from the offer.

        That leaves a `switch_margin` for the commit and its confirmation, and one for a stop.
        """
        if not self._needed:
            return 0.0
        node = self._node
        least = 2 * node.setting("switch_margin") + STOP_SECONDS
        return float(least + node.setting("ack_timeout") * slowest) * node.clock_speed

    def announce(self, names: Sequence[str]) -> None:
        """Let the followers look for these UAVs' vehicles, while their paths are made."""
        self._links.names = names
        self._links.send()

    async def find(self, names: Sequence[str], fault: Callable[[], PlanRefused | None]) -> None:
        """Wait until each UAV's follower is ready. A `fault` ends the wait, and is raised."""
        if not self._needed:
            return
        node, links = self._node, self._links

        def settled() -> object:
            ready = {name for link in links.live() for name in link.report.ready}
            return ready.issuperset(names) or links.lost(names) or fault()

        await node.until(settled, node.setting("discovery_time"))
        if lost := links.lost(names):
            raise PlanRefused(Code.NO_FOLLOWER, f"the follower of {names_text(lost)} is silent")
        if refused := fault():
            raise refused
        if unserved := links.unserved(names, links.live()):
            raise PlanRefused(Code.NO_FOLLOWER, f"no follower serves {names_text(unserved)}")

    async def offer(self, flight: Flight, fault: Callable[[], PlanRefused | None]) -> None:
        """Raise `PlanRefused` unless every follower acknowledges in time, and with no `fault`."""
        if not self._needed:
            return
        node, links, names = self._node, self._links, flight.scenario.names
        deadline, began = flight.start - self.seconds() * SECOND, node.age()

        def mute() -> list[str]:
            return self._lacking(names, lambda link: link.report.judged == flight.plan_id)

        links.offered = flight
        try:
            links.send()
            await node.until(
                lambda: not mute() or fault() or self._refusal(flight) or node.now() > deadline,
                node.setting("ack_timeout"),
            )
        finally:
            links.offered = None
            node.start(links.send)  # By then, any commit has taken the offer's place.
        silent = mute()
        if refused := fault() or self._refusal(flight):
            raise refused
        hurried = node.age() < began + node.setting("ack_timeout")
        if silent and not (hurried and flight.message.mixture.fixed_start):
            cause = f"the follower of {names_text(silent)} did not acknowledge the plan"
            raise PlanRefused(Code.NO_FOLLOWER, cause)
        if silent or node.now() > deadline + POLL_SECONDS * SECOND:
            raise PlanRefused(Code.TOO_LATE, "the followers did not acknowledge before the switch")
        self._agreed_id = flight.plan_id

    def _refusal(self, flight: Flight) -> PlanRefused | None:
        for link in self._links.live():
            report, own = link.report, link.share(flight.scenario.names)
            if report.judged == flight.plan_id and report.error_code:
                return PlanRefused(report.error_code, report.error_msg)
            if own and (fault := clock_fault(self._node, link.lead)):
                cause = f"the follower of {names_text(own)} is ahead of the sampler: {fault}"
                return PlanRefused(Code.NO_FOLLOWER, cause)
        return None

    def _lacking(self, names: Sequence[str], done: Callable[[FollowerLink], bool]) -> list[str]:
        """The UAVs with no follower that is `done`, or with another one that is not."""
        live = self._links.live()
        lacking = {name for link in live if not done(link) for name in link.share(names)}
        lacking.update(self._links.unserved(names, live))
        return [name for name in names if name in lacking]

    def commit(self, flights: tuple[Flight, ...]) -> None:
        """Tell the followers to fly these. This never waits."""
        self._links.committed = flights
        self._links.send()

    def _unconfirmed(self, flight: Flight) -> list[str]:
        return self._lacking(
            flight.scenario.names, lambda link: link.report.committed >= flight.plan_id
        )

    def _faults(self, flight: Flight) -> str:
        reports = [link.report for link in self._links.live()]
        return next((r.fault for r in reports if r.fault and r.committed == flight.plan_id), "")

    def reason_to_stop(self) -> str:
        """Why the mission that flies must be stopped, if it must.

        Silence alone is no reason. A follower that has only lost its link flies on, and the plan
        is then the one motion of the others that is proven to avoid it.
        """
        node, flights = self._node, self._links.committed
        if not (flights and self._links.ever_heard and self._needed):
            return ""
        flight, now = flights[-1], node.now()
        if self._agreed_id == flight.plan_id:
            notice = (node.setting("switch_margin") + STOP_SECONDS) * node.clock_speed
            if not (doubtful := self._unconfirmed(flight)):
                self._agreed_id = 0
            elif now >= flight.start - notice * SECOND:
                return f"the follower of {names_text(doubtful)} did not confirm the plan"
        if flight.kind != MISSION or now >= flight.end:
            return ""
        return self._faults(flight) or self._abandoned(flights)

    def _abandoned(self, flights: tuple[Flight, ...]) -> str:
        """Name a UAV whose follower is silent, and which has left its path."""
        scenario, check = flights[-1].scenario, self._start_check
        measured = check.states.fresh(scenario, self._links.lost(scenario.names))
        if not measured.names:
            return ""
        errors = np.linalg.norm(path_errors(flights, measured), axis=1)
        if errors.max() <= max(check.rules.reach(), scenario.safety.tracking):
            return ""
        name = measured.names[errors.argmax()]
        return f"the follower of {name} is silent, and it is {errors.max():.2f} m from its path"

    def warning(self) -> str:
        """Name the UAVs that may not be flying what was sent last."""
        flights = self._links.committed
        if not (flights and self._needed):
            return ""
        flight = flights[-1]
        if self._node.now() >= flight.start and self._node.age() > SILENT_SECONDS:
            doubtful = self._unconfirmed(flight)
        else:
            doubtful = self._links.lost(flight.scenario.names)
        if doubtful:
            return f"NO WORD FROM THE FOLLOWER OF {names_text(doubtful)}"
        return self._faults(flight)
