"""A request, and the mission that it means given the loaded scenario and the flying plan."""

import math
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import fmean
from typing import Any, TypeVar

from mfc_planner.compiled import stopwatch
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.msg import ErrorCode
from mfc_planner.progress import Progress, watching
from mfc_planner.ros.flight import MISSION, Flight
from mfc_planner.ros.loaded import DEFAULT_SCENARIO, loaded_scenario
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.fields import (
    Fields,
    check_options,
    in_frame,
    is_replan,
    mission_of,
    obstacles_of,
)
from mfc_planner.ros.planner.handover import Handover, SentMixture
from mfc_planner.ros.planner.obstacles import KnownObstacles
from mfc_planner.ros.threats import danger
from mfc_planner.scenario.override import override
from mfc_planner.scenario.reading.read import parse_scenario
from mfc_planner.scenario.values import Scenario

T = TypeVar("T")

ASKED = "request"
AUTOSTART, PERIODIC, SENSED = "autostart", "periodic replan", "replan round new obstacles"
MOMENT = 1e-3
"""Seconds that stand for no time left, since a timeout of 0 sets no bound."""


@dataclass(eq=False)
class Request:
    """One request, while it is served."""

    node: SwarmNode
    fields: Fields
    kind: str = ASKED
    """Any other kind is one of the planner's own."""
    goal_height: float | None = None
    """In the scenario's frame. It takes the place of the z of `goal`, which a click lacks."""
    received: int = field(init=False)
    flight: Flight | None = None
    """The plan that was flying when it was read."""
    progress: Progress | None = None
    """Of the solve, and then as the sampler reports it."""
    stop: PlanRefused | None = None
    """Set to end the request."""
    handed_over: bool = False
    """The sampler has its mixture, so only a verdict ends it."""
    danger: str = ""
    """How the flying plan meets the request's obstacles."""
    considered: tuple[Mission, ...] = ()
    """The remembered obstacles that its plan would settle."""
    reading_seconds: float = 0.0
    """Of its timeout, what its scenario and the sensed maps have taken."""

    def __post_init__(self) -> None:
        self.received = self.node.now()

    @property
    def timeout(self) -> float | None:
        """The seconds that are left for solving and sampling, if there is a bound."""
        timeout = self.fields.timeout or self.node.setting("timeout")
        return max(timeout - self.reading_seconds, MOMENT) if timeout else None

    async def until(self, condition: Callable[[], object]) -> None:
        """Wait for the condition. Raises `stop` as soon as that is set."""
        await self.node.until(lambda: self.stop or condition())
        if self.stop:
            raise self.stop

    async def move_into(self, scenario: Scenario) -> Fields:
        """Put `fields` in the scenario's frame, once and for all, and return them."""
        frames, source = self.node.frames, self.fields.frame_id
        if source not in ("", scenario.frame):
            await self.until(lambda: frames.settled(source, scenario.frame))
            transform = frames.transform(source, scenario.frame, 0, "the request is")
            self.fields = in_frame(self.fields, transform, scenario)
        if self.goal_height is not None:
            self.fields.goal[0].z = self.goal_height
        return self.fields

    async def await_verdict(self, handover: Handover, sent: SentMixture) -> None:
        """Wait for the sampler, and raise its refusal. `stop` cannot end that."""
        self.handed_over = True
        try:
            await handover.verdict(sent)
        finally:
            self.handed_over = False

    async def compute(self, worker: Executor, work: Callable[..., T], *args: Any) -> T:
        """Run a function on a worker. Raises `stop` as soon as that is set."""
        future = self.node.submit(worker, partial(work, *args))
        await self.until(future.done)
        return future.result()

    async def read(self, worker: Executor, work: Callable[..., T], *args: Any) -> T:
        """As `compute`, but `stop` and the timeout also end the work, at its next checkpoint."""
        timeout = self.timeout

        def watched() -> T:
            with watching("solve", lambda _: bool(self.stop), timeout):
                return work(*args)

        return await self.within_timeout(self.node.compute, worker, watched)

    async def within_timeout(self, reading: Callable[..., Awaitable[T]], *args: Any) -> T:
        """Wait for a coroutine, up to `stop` or the timeout. It runs on after them."""
        clock, timeout, outcome = stopwatch(), self.timeout or math.inf, Future[T]()

        async def run() -> None:
            try:
                outcome.set_result(await reading(*args))
            except Exception as error:
                outcome.set_exception(error)

        self.node.start(run)
        await self.until(lambda: outcome.done() or clock() > timeout)
        self.reading_seconds += clock()
        if not outcome.done():
            cause = "the timeout passed while the scenario and its maps were read; raise it"
            raise SearchFailed(cause, cause=Cause.TIMEOUT)
        return outcome.result()


class MissionReader:
    """Reads on a worker of its own, so a bad request gets its answer while a solve runs."""

    def __init__(self, node: SwarmNode, handover: Handover, obstacles: KnownObstacles) -> None:
        self.worker = ThreadPoolExecutor(1)
        """For what is short beside a solve, but too long for the node's own thread."""
        self._node, self._handover, self.obstacles = node, handover, obstacles
        self._loaded: Scenario | None = None

    def has_own_scenario(self) -> bool:
        """Whether the parameter `scenario` was set."""
        return bool(self._node.setting("scenario") != DEFAULT_SCENARIO)

    def loaded(self) -> Scenario:
        """The scenario that the parameters name. Its file is read until that succeeds once."""
        names = map(self._node.setting, ("scenario", "plan"))
        self._loaded = self._loaded or loaded_scenario(*names)
        count = self._node.setting("num_uavs")
        return override(self._loaded, num_uavs=count) if count else self._loaded

    async def goal_height(self) -> float:
        """The mean z of the goals of the mission that a replan would change."""
        await self._node.until(self._handover.up_to_date)
        flight = self._handover.flight
        groups = (flight.mission.scenario if flight else self.loaded()).groups
        goals = [(g.goal.positions or (g.goal.point or (),) * g.count) for g in groups]
        return fmean(goal[2] if len(goal) == 3 else 0.0 for rows in goals for goal in rows)

    def _base(self, fields: Fields, flight: Flight | None, epoch: int) -> Mission:
        """The mission that the request's other fields change."""
        if fields.scenario:
            return Mission(parse_scenario(fields.scenario), epoch)
        if flight and is_replan(fields):
            return self.obstacles.with_remembered(flight.mission).at(epoch)
        loaded = self.loaded()
        # The request's number of UAVs applies to the file, not to the parameter's part of it.
        resized = fields.num_uavs or fields.starts or fields.goals
        return Mission(self._loaded if resized and self._loaded else loaded, epoch)

    async def read(self, request: Request) -> tuple[Mission, Mission]:
        """Return the mission before and after the request's fields, and note any danger in it."""
        fields, sensors = request.fields, self.obstacles.sensors
        if is_replan(fields) or not self._node.setting("sim") or request.kind == AUTOSTART:
            await request.until(self._handover.up_to_date)
        request.flight = flight = self._handover.flight
        mission, stopped = None, flight and flight.kind != MISSION
        # The planner may go on from a stop that it made for want of time, but from no other.
        if (
            flight
            and stopped
            and request.kind != ASKED
            and (flight.was_called or request.kind != SENSED)
        ):
            raise PlanRefused(ErrorCode.PREEMPTED, f"plan {flight.plan_id} has stopped the swarm")
        if flight and not self._node.now():
            await request.until(self._node.now)  # A planner that has restarted, before /clock.
        epoch = request.received = request.received or self._node.now()
        request.considered = self.obstacles.remembered
        try:
            check_options(fields)
            base = await request.read(self.worker, self._base, fields, flight, epoch)
            fields = await request.move_into(base.scenario)
            mission = await request.read(self.worker, mission_of, fields, base)
            mission = self.obstacles.bystanders.inherited(fields, mission)
            in_flight = bool(flight and is_replan(fields))
            if sensors and not in_flight:
                await request.until(sensors.settled)
            at_rest = not flight or (self._node.now() >= flight.end and not in_flight)
            mission = await request.within_timeout(self.obstacles.with_sensed, mission, at_rest)
            if sensors:
                sensors.check(in_flight)
            return base, mission
        finally:
            if flight and not request.stop:
                await self._check_flight(request, flight, mission)

    async def _check_flight(
        self, request: Request, flight: Flight, mission: Mission | None
    ) -> None:
        """Remember obstacles that the swarm must not forget, should the request be refused."""
        fields, flying, replan = request.fields, flight.scenario, is_replan(request.fields)
        same = mission and (mission.scenario.frame, mission.scenario.dim) == (
            flying.frame,
            flying.dim,
        )
        if not (mission and same and (replan or mission.scenario.names == flying.names)):
            # Another swarm's world says nothing about this one, but a typed obstacle does.
            typed = obstacles_of(fields, flying)
            mission = Mission(replace(flying, obstacles=typed), request.received)
        if not replan:
            # The tracks of a new mission count from its own start, so they do not meet this one.
            still = tuple(one for one in mission.scenario.obstacles if not one.track)
            mission = replace(mission, scenario=replace(mission.scenario, obstacles=still))
        flights, now = self._handover.flights, self._node.now()
        request.danger = await request.compute(self.worker, danger, flights, mission, now)
        if fields.preview:
            return
        known = self.obstacles.with_remembered(flight.mission).at(mission.epoch)
        if (request.danger or (replan and flight.kind != MISSION)) and known.lacks(mission.own):
            self.obstacles.remembered += (mission,)
            request.considered += (mission,)
