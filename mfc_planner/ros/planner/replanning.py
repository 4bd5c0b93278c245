"""Replanning in flight: choose a switch, solve from there, and try again if that fails."""

from collections.abc import Callable
from typing import Any

from mfc_planner import msg
from mfc_planner.meanfield.mixture import Mixture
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
from mfc_planner.ros.planner.job import Job
from mfc_planner.ros.planner.missions import Missions
from mfc_planner.ros.planner.solving import Solver
from mfc_planner.ros.planner.state import Reports
from mfc_planner.scenario.values import Scenario

Code = msg.ErrorCode

ATTEMPTS = 12
"""Tries at one replan. Each late one doubles the lead, so these reach past half an hour."""
LEAD_FACTOR = 2.0
"""A replan first allows this many times the seconds that the flying plan took."""


class _Unavoidable(PlanRefused):
    """Too late in a way that a later switch only makes worse."""


class Replanner:
    """Begins a mission from where the UAVs will be. `reports` is None under the simulator."""

    def __init__(
        self,
        node: SwarmNode,
        handover: Handover,
        missions: Missions,
        solver: Solver,
        reports: Reports | None,
        show: Callable[[Mixture, float], None],
    ) -> None:
        self._node, self._handover, self._missions = node, handover, missions
        self._solver, self._reports, self._show = solver, reports, show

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

    async def replan(self, job: Job, mission: Scenario, changes_flight: bool) -> msg.Mixture:
        """Try until the sampler accepts: with a later switch if late, or more time if short."""
        request, lead = job.request, self.first_lead(job.request.time_budget)
        await job.until(self._node, self._solver.rehearsals.of(mission).done)
        new_errand = request.goal or request.goals or request.horizon or request.scenario
        keep_arrival = changes_flight and not new_errand
        for attempts_left in reversed(range(ATTEMPTS)):
            flight = self._handover.flight
            departure = self._departure(mission, self._node.now() + int(lead * convert.SECOND))
            horizon = mission.horizon
            if keep_arrival and flight and departure and departure.fixed:
                horizon = flight.scenario.horizon - flight.elapsed(departure.time)
            elif job.kind == "periodic replan":
                raise PlanRefused(Code.TOO_LATE, "the flight ends before a replan could take over")
            try:
                return await self._attempt(job, mission, departure, horizon)
            except Exception as error:
                refused = self._node.explain(error)
                short = refused.code in (Code.IMPOSSIBLE, Code.SEARCH_FAILED)
                if job.stop or not attempts_left:
                    raise job.stop or refused from None
                if refused.code == Code.TOO_LATE and not isinstance(error, _Unavoidable):
                    lead *= 2
                elif short and horizon < mission.horizon and job.kind != "periodic replan":
                    keep_arrival = False
                elif refused.code == Code.OUTDATED and job.kind == "request":
                    mission = await self._missions.read(job, changes_flight)
                else:
                    raise refused from None
                self._node.log.info(f"Trying the replan again, since {refused}")
        raise AssertionError("the last attempt returns or raises")

    async def _attempt(
        self, job: Job, mission: Scenario, departure: Departure | None, horizon: float
    ) -> msg.Mixture:
        flight, flights = self._handover.flight, self._handover.flights
        scenario, options = mission, dict[str, Any]()
        if departure:
            scenario = await self._missions.compute(job, departure.scenario, mission, horizon)
            options["switch"] = departure.time if departure.fixed else None
        if departure and flight and departure.time > (now := self._node.now()):
            if job.danger and await self._missions.compute(
                job, danger, flights, mission.obstacles, now, departure.time
            ):
                raise _Unavoidable(Code.TOO_LATE, "no switch can come before the new obstacle")
            if departure.fixed and departure.time < flight.end:
                options |= {"warm_start": flight.plan.mixture}
                options |= {"elapsed": flight.elapsed(departure.time)}
        mixture, message = await self._solver.solve(job, mission, scenario, **options)
        message.replaces = msg.Mixture.REPLACES_PREVIOUS
        if flight:
            message.previous_plan_id, message.altitude = flight.plan_id, flight.altitude
        if departure:
            message.start, message.fixed_start = convert.stamp(departure.time), departure.fixed
        offer, job.handed_over = self._handover.send(message), True
        self._show(mixture, message.altitude)
        try:
            await self._handover.verdict(offer)
        finally:
            job.handed_over = False
        return message
