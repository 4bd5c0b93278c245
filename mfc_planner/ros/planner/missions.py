"""Which mission a request means, given the loaded scenario and the plan that is flying."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import fmean
from typing import Any, TypeVar

from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.departure import danger
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.job import Job
from mfc_planner.ros.planner.request import Request, check_options, mission_of, obstacles_of
from mfc_planner.scenario.override import override
from mfc_planner.scenario.read import load_scenario, parse_scenario
from mfc_planner.scenario.values import Scenario

T = TypeVar("T")


class Missions:
    """Reads on a worker of its own, so a bad request gets its answer while a solve runs."""

    def __init__(self, node: SwarmNode, handover: Handover) -> None:
        self._node, self._handover = node, handover
        self._loaded: Scenario | None = None
        self._worker = ThreadPoolExecutor(1)

    def loaded(self) -> Scenario:
        """The scenario that the parameters name. Its file is read until that succeeds once."""
        self._loaded = self._loaded or load_scenario(self._node.setting("scenario"))
        count = self._node.setting("num_uavs")
        return override(self._loaded, num_uavs=count) if count else self._loaded

    async def goal_height(self) -> float:
        """The mean z of the goals of the mission that a replan would change."""
        await self._node.until(self._handover.up_to_date)
        flight = self._handover.flight
        groups = (flight.scenario if flight else self.loaded()).groups
        goals = [(g.goal.positions or (g.goal.point or (),) * g.count) for g in groups]
        return fmean(goal[2] if len(goal) == 3 else 0.0 for rows in goals for goal in rows)

    async def compute(self, job: Job, work: Callable[..., T], *args: Any) -> T:
        """Run a function that is short beside a solve, but too long for the node's own thread."""
        future = self._node.submit(self._worker, partial(work, *args))
        await job.until(self._node, future.done)
        return future.result()

    def _base(self, request: Request, flying: str | None) -> Scenario:
        if text := request.scenario or flying:
            return parse_scenario(text)
        loaded = self.loaded()
        # The request's number of UAVs applies to the file, not to the parameter's part of it.
        resized = request.num_uavs or request.starts or request.goals
        return self._loaded if resized and self._loaded else loaded

    async def read(self, job: Job, replan: bool) -> Scenario:
        """Read the request, and note whether its obstacles endanger the flying plan."""
        if replan:
            # A restarted planner must not conclude too soon that nothing is flying.
            await job.until(self._node, self._handover.found_sampler)
        if replan or not self._node.setting("sim") or job.kind == "autostart":
            await job.until(self._node, self._handover.up_to_date)
        flight, request = self._handover.flight, job.request
        flying = flight.message.mixture.mission if flight and replan else None
        mission = None
        try:
            check_options(request)
            mission = await self.compute(
                job, lambda: mission_of(request, self._base(request, flying))
            )
            return mission
        finally:
            if flight and not job.stop:
                # Another swarm's world says nothing about this one, but a typed obstacle does.
                same = mission and mission.names == flight.scenario.names
                obstacles = (
                    mission.obstacles
                    if mission and same
                    else obstacles_of(request, flight.scenario)
                )
                flights, now = self._handover.flights, self._node.now()
                job.danger = await self.compute(job, danger, flights, obstacles, now)
