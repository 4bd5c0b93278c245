"""Checks the flight against every report of tracked obstacles, and has it dodge them."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mfc_planner import msg
from mfc_planner.arrays import Floats
from mfc_planner.errors import NoSafePlan
from mfc_planner.planning.traffic.amend import Amendment, can_amend, threats_to
from mfc_planner.planning.traffic.dodge import dodge, keep_clear_of
from mfc_planner.progress import watching
from mfc_planner.ros.flight import MISSION, PAUSE, Flight
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.amending.order import order_of, switch_on
from mfc_planner.ros.planner.amending.tracker import Tracker
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.safeguard import LOOK_SECONDS, MEETS, Safeguard
from mfc_planner.scenario.prediction import Prediction

Code = msg.ErrorCode

VERDICT_SECONDS = 0.15
"""A dodge waits so long for the verdict on another plan, which is enough for an amendment's."""
RETRY_SECONDS = 3.0
"""Between two tries to resume, while nothing shows that the world has changed."""
# A lead that had to be longer than the least shrinks by this factor with each timely dodge.
_RECOVERY = 0.8


def unproven(flights: tuple[Flight, ...], predictions: list[Prediction], now: int) -> str:
    """Name the first threat to the flights, each up to the next. The predictions count from now."""
    for flight, end in zip(flights, [*(one.start for one in flights[1:]), None], strict=True):
        begin, until = flight.elapsed(now), np.inf if end is None else flight.elapsed(end)
        for threat in threats_to(
            flight.plan, [p.shifted(-begin) for p in predictions], begin, until
        ):
            name, when = flight.scenario.names[threat.uav], threat.time - begin
            return (
                f"{name} is not proven clear of the tracked obstacle {threat.id!r} in {when:.1f} s"
            )
    return ""


class Lookout:
    """`replan` starts a replan of the mission, and says whether it did."""

    def __init__(
        self,
        node: SwarmNode,
        handover: Handover,
        tracker: Tracker,
        guard: Safeguard,
        replan: Callable[[], bool],
    ) -> None:
        self.alarm = ""
        """What the newest reports leave unproven, once the swarm has done what it can."""
        self._node, self._handover, self._tracker = node, handover, tracker
        self._guard, self._replan, self._worker = guard, replan, ThreadPoolExecutor(1)
        self._lead = 0.0
        self._blocked: Floats | None = None
        """The (K, d) places at which tracked obstacles had the swarm stopped."""
        self._resumed: tuple[Mission | None, float] = None, 0.0
        node.start(self._keep_watch)

    async def _keep_watch(self) -> None:
        node, handover, looked = self._node, self._handover, (0, 0)

        def news() -> tuple[int, int]:
            return self._tracker.reports, handover.flight.plan_id if handover.flight else 0

        def has_news() -> bool:
            return news() != looked

        while True:
            await node.until(has_news, LOOK_SECONDS)
            try:
                if not (self._tracker.predictions(0) and handover.flight):
                    looked, self.alarm = news(), ""
                elif has_news():
                    looked = news()
                    if dodge_id := await self._look():
                        looked = looked[0], dodge_id
                self._resume()
            except Exception as error:
                node.log.error(f"Tracked obstacles were not avoided: {node.explain(error)}")

    async def _threat(self) -> str:
        now, flights = self._node.now(), self._handover.flights
        predictions = self._tracker.predictions(now)
        return await self._node.compute(self._worker, unproven, flights, predictions, now)

    async def _look(self) -> int:
        """Return the id of the dodge that was sent, if any."""
        node, handover, sent = self._node, self._handover, 0
        threat = await self._threat()
        while threat and (flight := handover.flight) and can_amend(flight.scenario):
            await node.until(handover.up_to_date, VERDICT_SECONDS)
            try:
                sent = await self._dodge(handover.flight or flight)
            except PlanRefused as refused:
                if refused.code == Code.TOO_LATE and self._lead < node.setting("tracked_horizon"):
                    self._lead *= 2
                    continue
                node.log.warning(f"A dodge was not sent: {refused}")
            except NoSafePlan as error:
                await self._stop(flight, f"{threat}, and {error}")
            threat = await self._threat()
            break
        if threat and not self.alarm:
            node.log.error(threat)
        self.alarm = threat
        return sent

    async def _dodge(self, flight: Flight) -> int:
        node, now, world = self._node, self._node.now(), self._guard.world_of(flight)
        least = node.setting("tracked_lead") + flight.message.assignment.send_seconds
        self._lead = max(self._lead, least)
        time, switch = switch_on(flight, now + int(self._lead * node.clock_speed * SECOND))
        predictions, timeout = (
            self._tracker.predictions(flight.start),
            node.setting("tracked_horizon"),
        )

        def work() -> tuple[Amendment, msg.Mixture] | None:
            with watching("solve", None, timeout):
                found = dodge(
                    flight.plan, time, predictions, world.at(flight.start).scenario.obstacles
                )
            if not found:
                return None
            left = flight.formations_after(time, world).at(switch)
            fields = {"keeps_stop": flight.kind != MISSION, "altitude": flight.altitude}
            return found, order_of(found, left, flight, now, fixed_start=True, **fields)

        if not (made := await node.compute(self._worker, work)):
            return 0
        if flight is not self._handover.flight:
            return 0
        if node.now() >= switch:
            raise PlanRefused(Code.TOO_LATE, "the search ran past the switch")
        amendment, message = made
        await self._handover.verdict(self._handover.send(message))
        self._lead *= _RECOVERY
        node.log.info(f"Plan {message.plan_id}: {', '.join(amendment.rerouted)} give way")
        return int(message.plan_id)

    async def _stop(self, flight: Flight, cause: str) -> None:
        """A swarm that is stopped has no formations to keep, and so can dodge."""
        if flight.kind == MISSION and self._node.now() < flight.end:
            plan, begin = flight.plan, flight.elapsed(self._node.now())
            threats = threats_to(plan, self._tracker.predictions(flight.start), begin)
            places = [plan.trajectory.at(one.time)[0, one.uav] for one in threats]
            self._blocked = np.reshape(places, (-1, plan.scenario.dim))
            await self._guard.stop(flight, MEETS + cause)
        else:
            self._node.log.warning(f"No dodge was found: {cause}")

    def _resume(self) -> None:
        """Go on after the planner's own stop for an obstacle, once that is out of the way."""
        node, flight = self._node, self._handover.flight
        if not (flight and flight.kind == PAUSE and node.setting("auto_resume")):
            return
        if node.now() < flight.end or not flight.message.assignment.stop_reason.startswith(MEETS):
            return
        if self._tracker.warning():  # What is not heard may well be there.
            return
        places = flight.plan.paths[:, -1]
        if self._blocked is not None and self._blocked.shape[1] == places.shape[1]:
            places = np.vstack([places, self._blocked])
        if not keep_clear_of(flight.scenario, places, self._tracker.predictions(node.now())):
            return
        world, (before, tried) = self._guard.world_of(flight), self._resumed
        waited = node.age() - tried
        if waited > (RETRY_SECONDS if world == before else RETRY_SECONDS / 3) and self._replan():
            self._resumed = world, node.age()
