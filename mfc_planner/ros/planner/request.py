"""A request, and the mission that it means given the loaded scenario and the flying plan."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import Any, TypeVar

from mfc_planner.progress import Progress
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.departure import danger
from mfc_planner.ros.planner.fields import Fields, check_options, mission_of, obstacles_of
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.scenario.override import override
from mfc_planner.scenario.read import load_scenario, parse_scenario
from mfc_planner.scenario.values import Scenario

T = TypeVar("T")


@dataclass(eq=False)
class Request:
    """One request, while it is served."""

    fields: Fields
    kind: str = "request"
    """`request`, or `autostart` or `periodic replan` for the planner's own."""
    progress: Progress | None = None
    stop: PlanRefused | None = None
    """Set to end the request."""
    handed_over: bool = False
    """The sampler has its mixture, so only a verdict ends it."""
    danger: str = ""
    """How the flying plan meets the request's obstacles."""

    async def until(self, node: SwarmNode, condition: Callable[[], object]) -> None:
        """Wait for the condition. Raises `stop` as soon as that is set."""
        await node.until(lambda: self.stop or condition())
        if self.stop:
            raise self.stop


class MissionReader:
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

    async def compute(self, request: Request, work: Callable[..., T], *args: Any) -> T:
        """Run a function that is short beside a solve, but too long for the node's own thread."""
        future = self._node.submit(self._worker, partial(work, *args))
        await request.until(self._node, future.done)
        return future.result()

    def _base(self, fields: Fields, flying: str | None) -> Scenario:
        if text := fields.scenario or flying:
            return parse_scenario(text)
        loaded = self.loaded()
        # The request's number of UAVs applies to the file, not to the parameter's part of it.
        resized = fields.num_uavs or fields.starts or fields.goals
        return self._loaded if resized and self._loaded else loaded

    async def read(self, request: Request, replan: bool) -> Scenario:
        """Read the fields, and note whether its obstacles endanger the flying plan."""
        if replan:
            # A restarted planner must not conclude too soon that nothing is flying.
            await request.until(self._node, self._handover.found_sampler)
        if replan or not self._node.setting("sim") or request.kind == "autostart":
            await request.until(self._node, self._handover.up_to_date)
        flight, fields = self._handover.flight, request.fields
        flying = flight.message.mixture.mission if flight and replan else None
        mission = None
        try:
            check_options(fields)
            mission = await self.compute(
                request, lambda: mission_of(fields, self._base(fields, flying))
            )
            return mission
        finally:
            if flight and not request.stop:
                # Another swarm's world says nothing about this one, but a typed obstacle does.
                same = mission and mission.names == flight.scenario.names
                obstacles = (
                    mission.obstacles if mission and same else obstacles_of(fields, flight.scenario)
                )
                flights, now = self._handover.flights, self._node.now()
                request.danger = await self.compute(request, danger, flights, obstacles, now)
