"""The planner's queue: which job is served, and whether as a new mission or a replan."""

from collections.abc import Callable
from contextlib import suppress

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.meanfield.mixture import Mixture
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.job import Job
from mfc_planner.ros.planner.missions import Missions
from mfc_planner.ros.planner.replanning import Replanner
from mfc_planner.ros.planner.request import is_replan, sets_starts
from mfc_planner.ros.planner.solving import Solver
from mfc_planner.ros.planner.state import Reports

Code = msg.ErrorCode


class Planning:
    """Serves jobs. A valid one preempts all earlier ones that are still being solved."""

    def __init__(self, node: SwarmNode, show: Callable[[Mixture, float], None]) -> None:
        self._node, self._show = node, show
        self._jobs: list[Job] = []
        self._handover = Handover(node, self._on_flight)
        self._reports = None if node.setting("sim") else Reports(node)
        self.missions, self._solver = Missions(node, self._handover), Solver(node)
        self._replanner = Replanner(
            node, self._handover, self.missions, self._solver, self._reports, show
        )
        if self._reports:
            # From the start, so that a UAV which has fallen silent is known to be stale.
            with suppress(InputError):
                self._reports.watch(self.missions.loaded().names)

    def _on_flight(self, flight: Flight) -> None:
        for job in self._jobs:
            if job.kind == "autostart":
                job.stop = PlanRefused(Code.PREEMPTED, f"plan {flight.plan_id} is flying")
        self._solver.rehearsals.of(flight.scenario)
        self._show(flight.plan.mixture, flight.altitude)

    def can_refresh(self) -> bool:
        """Whether nothing else is going on, and enough of the flight is left to replan it."""
        flight, now = self._handover.flight, self._node.now()
        if self._jobs or not self._handover.up_to_date() or not flight or now < flight.start:
            return False
        return flight.end - now > 2 * self._replanner.first_lead(0.0) * convert.SECOND

    async def serve(self, job: Job) -> msg.Mixture:
        """Return the mixture that went out for the job, or raise `PlanRefused`."""
        self._jobs.append(job)
        try:
            return await self._serve(job)
        except Exception as error:
            refused = self._node.explain(error)
        finally:
            self._jobs.remove(job)
        warning = f". The flying plan is now unsafe: {job.danger}" if job.danger else ""
        raise PlanRefused(refused.code, f"{refused}{warning}", bool(job.danger))

    async def _serve(self, job: Job) -> msg.Mixture:
        request = job.request
        replan = is_replan(request)
        mission = await self.missions.read(job, replan)
        earlier_jobs = self._jobs[: self._jobs.index(job)]
        if earlier_jobs and job.kind != "request":
            raise PlanRefused(Code.PREEMPTED, "a request came first")
        for earlier in earlier_jobs:
            earlier.stop = PlanRefused(Code.PREEMPTED, "a newer request took its place")
        if (reports := self._reports) is not None:
            reports.watch(names := mission.names)
            if request.mode != request.NEW_MISSION and not sets_starts(request):
                await job.until(self._node, lambda: reports.settled(names))
                if reports.any_of(names) or replan:
                    return await self._replanner.replan(job, mission, replan)
                self._node.log.warning("No UAV has reported its state: using the scenario's starts")
        if replan:
            return await self._replanner.replan(job, mission, replan)
        mixture, message = await self._solver.solve(job, mission, mission)
        if job.kind == "autostart":
            message.replaces = msg.Mixture.REPLACES_PREVIOUS
        self._handover.send(message)
        self._solver.rehearsals.of(mission)
        self._show(mixture, message.altitude)
        return message
