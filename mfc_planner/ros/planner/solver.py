"""From a mission to its mixture: solved from its own starts, or from a switch in flight."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mfc_planner import msg
from mfc_planner.meanfield.mixture import Mixture
from mfc_planner.meanfield.solve import solve
from mfc_planner.progress import Progress
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.pacing import sending_seconds
from mfc_planner.ros.planner.departure import (
    Departure,
    check_same_swarm,
    coasting,
    corrected,
    danger,
    on_plan,
)
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.request import MissionReader, Request
from mfc_planner.ros.planner.uav_states import UavStates
from mfc_planner.ros.rehearsal import Rehearsals
from mfc_planner.scenario.values import Scenario

Code = msg.ErrorCode

ATTEMPTS = 12
"""Tries at one replan. Each late one doubles the lead, so these reach past half an hour."""
LEAD_FACTOR = 2.0
"""A replan first allows this many times the seconds that the flying plan took."""


class _Unavoidable(PlanRefused):
    """Too late in a way that a later switch only makes worse."""


class Solver:
    """Solves one mission at a time, and hands it over. `reports` is None under the simulator."""

    def __init__(
        self,
        node: SwarmNode,
        handover: Handover,
        missions: MissionReader,
        reports: UavStates | None,
        show: Callable[[Mixture, float], None],
    ) -> None:
        self._node, self._handover, self._missions = node, handover, missions
        self._reports, self._show, self._worker = reports, show, ThreadPoolExecutor(1)
        self.rehearsals = Rehearsals(self._worker, sampling=False)

    async def begin(self, request: Request, mission: Scenario) -> msg.Mixture:
        """Solve a new mission from its own starts."""
        mixture, message = await self._solve(request, mission, mission)
        if request.kind == "autostart":
            message.replaces = msg.Mixture.REPLACES_PREVIOUS
        self._handover.send(message)
        self.rehearsals.of(mission)
        self._show(mixture, message.altitude)
        return message

    def _departure(self, mission: Scenario, earliest: int) -> Departure | None:
        """Where the swarm will be, or None if all that is known is the scenario's starts."""
        flight, flights = self._handover.flight, self._handover.flights
        measured = self._reports.measure(mission) if self._reports else None
        if measured is not None and (flight is None or flight.end <= self._node.now()):
            return coasting(measured, earliest)
        if flight is None:
            return None
        check_same_swarm(mission, flight.scenario)
        departure = on_plan(flight, earliest)
        if measured is None:
            return departure
        return corrected(departure, flights, measured, self._node.setting("state_tolerance"))

    def first_lead(self, time_budget: float) -> float:
        """Seconds from a replan's first attempt to its switch."""
        least, flight = self._node.setting("replan_lead"), self._handover.flight
        if flight is None:
            return float(least)
        solving = max(flight.plan.mixture.convergence.seconds, time_budget)
        sending = sending_seconds(flight.scenario.num_uavs)
        return float(max(least, LEAD_FACTOR * (solving + flight.plan.seconds) + sending))

    async def replan(
        self, request: Request, mission: Scenario, changes_flight: bool
    ) -> msg.Mixture:
        """Try until the sampler accepts: with a later switch if late, or more time if short."""
        fields, lead = request.fields, self.first_lead(request.fields.time_budget)
        await request.until(self._node, self.rehearsals.of(mission).done)
        new_errand = fields.goal or fields.goals or fields.horizon or fields.scenario
        keep_arrival = changes_flight and not new_errand
        for attempts_left in reversed(range(ATTEMPTS)):
            flight = self._handover.flight
            departure = self._departure(mission, self._node.now() + int(lead * convert.SECOND))
            horizon = mission.horizon
            if keep_arrival and flight and departure and departure.fixed:
                horizon = flight.scenario.horizon - flight.elapsed(departure.time)
            elif request.kind == "periodic replan":
                raise PlanRefused(Code.TOO_LATE, "the flight ends before a replan could take over")
            try:
                return await self._attempt(request, mission, departure, horizon)
            except Exception as error:
                refused = self._node.explain(error)
                short = refused.code in (Code.IMPOSSIBLE, Code.SEARCH_FAILED)
                if request.stop or not attempts_left:
                    raise request.stop or refused from None
                if refused.code == Code.TOO_LATE and not isinstance(error, _Unavoidable):
                    lead *= 2
                elif short and horizon < mission.horizon and request.kind != "periodic replan":
                    keep_arrival = False
                elif refused.code == Code.OUTDATED and request.kind == "request":
                    mission = await self._missions.read(request, changes_flight)
                else:
                    raise refused from None
                self._node.log.info(f"Trying the replan again, since {refused}")
        raise AssertionError("the last attempt returns or raises")

    async def _attempt(
        self, request: Request, mission: Scenario, departure: Departure | None, horizon: float
    ) -> msg.Mixture:
        flight, flights = self._handover.flight, self._handover.flights
        scenario, options = mission, dict[str, Any]()
        if departure:
            scenario = await self._missions.compute(request, departure.scenario, mission, horizon)
            options["switch"] = departure.time if departure.fixed else None
        if departure and flight and departure.time > (now := self._node.now()):
            if request.danger and await self._missions.compute(
                request, danger, flights, mission.obstacles, now, departure.time
            ):
                raise _Unavoidable(Code.TOO_LATE, "no switch can come before the new obstacle")
            if departure.fixed and departure.time < flight.end:
                options |= {"warm_start": flight.plan.mixture}
                options |= {"elapsed": flight.elapsed(departure.time)}
        mixture, message = await self._solve(request, mission, scenario, **options)
        message.replaces = msg.Mixture.REPLACES_PREVIOUS
        if flight:
            message.previous_plan_id, message.altitude = flight.plan_id, flight.altitude
        if departure:
            message.start, message.fixed_start = convert.stamp(departure.time), departure.fixed
        offer, request.handed_over = self._handover.send(message), True
        self._show(mixture, message.altitude)
        try:
            await self._handover.verdict(offer)
        finally:
            request.handed_over = False
        return message

    async def _solve(
        self,
        request: Request,
        mission: Scenario,
        scenario: Scenario,
        switch: int | None = None,
        **options: Any,
    ) -> tuple[Mixture, msg.Mixture]:
        """Solve on the worker. The wait ends on a stop or at the switch, even in the compiler."""
        node, fields, abandoned = self._node, request.fields, False
        seed = fields.seed if fields.seed >= 0 else node.setting("seed")

        def callback(progress: Progress) -> bool:
            request.progress = progress
            return abandoned

        options.update(
            method=node.setting("method"),
            iterations=node.setting("iterations") or None,
            gap=node.setting("gap") or None,
            time_budget=fields.time_budget or node.setting("time_budget") or None,
            seed=seed,
            callback=callback,
        )

        def work() -> tuple[Mixture, msg.Mixture]:
            mixture = solve(scenario, **options)
            message = convert.mixture_message(mixture, mission, seed=seed)
            return mixture, message

        future = node.submit(self._worker, work)
        try:
            await request.until(node, lambda: future.done() or (switch and node.now() >= switch))
            if switch and node.now() >= switch and not (future.done() and future.exception()):
                raise PlanRefused(Code.TOO_LATE, "the solve ran past the switch")
        finally:
            abandoned = True
            future.cancel()
        mixture, message = future.result()
        message.header = convert.header(node.now(), scenario.frame)
        message.altitude = node.setting("altitude")
        return mixture, message
