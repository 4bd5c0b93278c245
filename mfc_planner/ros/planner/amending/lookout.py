"""Checks the flight against every report of tracked obstacles, and has it dodge them."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mfc_planner import msg
from mfc_planner.arrays import Floats
from mfc_planner.errors import NoSafePlan
from mfc_planner.planning.traffic.amend import Amendment, can_amend, threats_to
from mfc_planner.planning.traffic.dodge import dodge, first_threat, keep_clear_of, search_seconds
from mfc_planner.progress import watching
from mfc_planner.ros.flight import MISSION, PAUSE, Flight, flying_at
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.messages.summary import names_text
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
LONG_WAIT = 1.0
"""Seconds beyond its lead that a dodge may wait for a plan to begin. A stop does not have to."""
RETRY_SECONDS = 3.0
"""Between two tries to resume, while nothing shows that the world has changed."""
# A lead that had to be longer than the least shrinks by this factor with each dodge.
_RECOVERY = 0.8


def unproven(
    flights: tuple[Flight, ...], predictions: list[Prediction], now: int, until: float = np.inf
) -> str:
    """Name the first threat to the flights, if it is within `until` s. Times count from `now`."""
    plans = [(-flight.elapsed(now), flight.plan) for flight in flights]
    if not (threat := first_threat(plans, predictions, 0.0)) or threat.time >= until:
        return ""
    name = flying_at(flights, now + round(threat.time * SECOND) + 1).scenario.names[threat.uav]
    obstacle = f"the tracked obstacle {threat.id!r}"
    return f"{name} is not proven clear of {obstacle} in {threat.time:.1f} s"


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
        self._served: tuple[str, ...] = ()
        self._blocked: Floats | None = None
        """The (K, d) places on the ways ahead, where tracked obstacles had the swarm stopped."""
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
                    if (dodge_id := await self._look()) and not self._served:
                        looked = looked[0], dodge_id
                self._resume()
            except Exception as error:
                self._set_alarm(f"Tracked obstacles were not avoided: {node.explain(error)}")

    async def _threat(self, until: float = np.inf) -> str:
        now, flights = self._node.now(), self._handover.flights
        predictions = self._tracker.predictions(now)
        return await self._node.compute(self._worker, unproven, flights, predictions, now, until)

    async def _look(self) -> int:
        """Return the id of the dodge that was sent, if any."""
        node, sent, threat = self._node, 0, await self._threat()
        if threat and (flight := self._handover.flight) and can_amend(flight.scenario):
            wait = -flight.elapsed(node.now())
            usual = node.setting("tracked_lead") + flight.message.assignment.send_seconds
            try:
                if wait > usual + LONG_WAIT and await self._threat(wait):
                    await self._stop(flight, f"{threat}, and the next plan begins too late for it")
                sent = await self._dodge_in_time(threat)
            except (NoSafePlan, PlanRefused) as error:
                # After another plan has come between, the next look begins at once.
                if getattr(error, "code", None) not in (Code.OUTDATED, Code.PREEMPTED):
                    await self._stop(self._handover.flights[-1], f"{threat}, and {error}")
            threat = self.alarm if sent and self._served else await self._threat()
        self._set_alarm(threat)
        return sent

    def _set_alarm(self, alarm: str) -> None:
        if alarm and not self.alarm:
            self._node.log.error(alarm)
        self.alarm = alarm

    async def _dodge_in_time(self, threat: str) -> int:
        node, handover = self._node, self._handover
        self._lead = max(self._lead * _RECOVERY, node.setting("tracked_lead"))
        while True:
            await node.until(handover.up_to_date, VERDICT_SECONDS)
            try:
                return await self._dodge(handover.flights[-1])
            except PlanRefused as refused:
                if refused.code != Code.TOO_LATE or 2 * self._lead > node.setting(
                    "tracked_horizon"
                ):
                    raise
                self._set_alarm(f"{threat}, and its dodge is late")
                self._lead *= 2

    async def _dodge(self, flight: Flight) -> int:
        node, world = self._node, self._guard.world_of(flight)
        predictions, begin = self._tracker.predictions(flight.start), flight.elapsed(node.now())
        lead = await node.compute(self._worker, search_seconds, flight.plan, begin, predictions)
        lead, now = lead + self._lead + flight.message.assignment.send_seconds, node.now()
        time, switch = switch_on(flight, now + int(lead * node.clock_speed * SECOND))
        timeout, served = node.setting("tracked_horizon"), self._served

        def work() -> tuple[Amendment, msg.Mixture] | None:
            obstacles = world.at(flight.start).scenario.obstacles
            with watching("solve", None, timeout):
                if not (found := dodge(flight.plan, time, predictions, obstacles, served)):
                    return None
            left = flight.formations_after(time, world).at(switch)
            fields = {"keeps_stop": flight.kind != MISSION, "altitude": flight.altitude}
            return found, order_of(found, left, flight, now, fixed_start=True, **fields)

        made = await node.compute(self._worker, work)
        if not made or flight is not self._handover.flight:
            self._served = ()
            return 0
        if node.now() >= switch:
            raise PlanRefused(Code.TOO_LATE, "the search ran past the switch")
        amendment, message = made
        await self._handover.verdict(self._handover.send(message))
        self._served = amendment.served
        node.log.info(f"Plan {message.plan_id}: a dodge by {names_text(amendment.rerouted)}")
        return int(message.plan_id)

    async def _stop(self, flight: Flight, cause: str) -> None:
        """A stopped swarm has no formation to keep and no plan to wait for, so it can dodge."""
        node = self._node
        if flight.kind != MISSION or node.now() >= flight.end:
            node.log.warning(f"No dodge was sent: {cause}")
            return
        plan, begin = flight.plan, max(flight.elapsed(node.now()), 0.0)
        ways: list[Floats] = [np.empty((0, plan.scenario.dim))]
        for threat in threats_to(plan, self._tracker.predictions(flight.start), begin):
            first = min(int(np.searchsorted(plan.times, threat.time)), len(plan.times) - 1)
            last = np.searchsorted(plan.times, threat.time + node.setting("tracked_horizon"))
            ways.append(plan.paths[threat.uav, first : last + 1])
        self._blocked = np.concatenate(ways)
        await self._guard.stop(flight, MEETS + cause)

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
