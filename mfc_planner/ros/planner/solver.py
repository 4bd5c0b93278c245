"""From a mission to its mixture: solved from its own starts, or from a switch in flight."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mfc_planner import msg
from mfc_planner.compiled import stopwatch
from mfc_planner.compiled.ahead import load_all
from mfc_planner.flight.mixture import Mixture
from mfc_planner.planning.solve import solve
from mfc_planner.progress import Progress
from mfc_planner.ros.flight import MISSION
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.mixture import mixture_message
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.fields import is_replan
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.request import AUTOSTART, MOMENT, PERIODIC, MissionReader, Request
from mfc_planner.ros.planner.safeguard import Safeguard
from mfc_planner.ros.planner.stored.library import PlanLibrary
from mfc_planner.ros.planner.stored.preview import make_preview
from mfc_planner.ros.planner.switch import Switch, Switches
from mfc_planner.ros.threats import danger
from mfc_planner.scenario.values import Scenario

Code = msg.ErrorCode

ATTEMPTS = 12
"""Tries at one replan. Each late one doubles the lead, so these reach past half an hour."""
_OVERTAKEN = Code.OUTDATED, Code.PREEMPTED, Code.WRONG_START
"""Refusals for what happened during the solve: another plan flies, or a UAV has moved."""


class _Unavoidable(PlanRefused):
    """Too late in a way that a later switch only makes worse."""


class Solver:
    """Solves one mission at a time, off the thread that spins the node, and hands it over."""

    def __init__(
        self,
        node: SwarmNode,
        handover: Handover,
        reader: MissionReader,
        switches: Switches,
        guard: Safeguard,
        library: PlanLibrary,
    ) -> None:
        self._node, self._handover, self._reader, self._guard = node, handover, reader, guard
        self._switches, self._library, self._worker = switches, library, ThreadPoolExecutor(1)
        self._kernels = node.submit(self._worker, load_all)  # Every solve queues behind this.

    def is_ready(self) -> bool:
        """Whether the kernels are loaded, so that no search waits for the compiler."""
        return self._kernels.done()

    async def begin(self, request: Request, base: Mission, mission: Mission) -> msg.Mixture:
        """Solve a new mission from its own starts. With real UAVs, wait for the verdict on it."""
        bystanders = self._reader.obstacles.bystanders
        mission = bystanders.leaving(request.fields, base.scenario, mission, None)
        mixture, message = await self._solve(request, mission, mission.scenario, request.timeout)
        if request.kind == AUTOSTART:
            message.replaces = msg.Mixture.REPLACES_PREVIOUS
        elif flight := self._handover.flight:
            message.previous_plan_id = flight.plan_id
        await self.deliver(request, mixture, message, waits=not self._node.setting("sim"))
        return message

    async def deliver(
        self, request: Request, mixture: Mixture, message: msg.Mixture, waits: bool = True
    ) -> None:
        """Make a mixture's preview, or send it. If it `waits`, raise the sampler's refusal."""
        handover = self._handover
        if request.fields.preview:
            message.plan_id, flight = handover.new_id(), handover.flight
            world = self._reader.obstacles.with_remembered(flight.mission) if flight else None
            self._library.add_preview(await make_preview(request, self._worker, message, world))
            return
        sent = handover.send(message)
        if waits:
            await request.await_verdict(handover, sent)

    async def replan(self, request: Request, base: Mission, mission: Mission) -> msg.Mixture:
        """Try until the sampler accepts: with a later switch if late, or more time if short.

        A swarm that cannot get round a new obstacle at speed is stopped, and tries from the hover.
        """
        node, fields = self._node, request.fields
        await request.until(self.is_ready)
        lead, timeout = self._switches.first_lead(fields.time_budget), request.timeout
        notice = node.setting("preview_time") * fields.preview
        new_task = fields.goal or fields.goals or fields.horizon or fields.scenario
        # A mission with no horizon was flown as fast as it could be, so it has no time to spare.
        has_time = mission.scenario.horizon or request.kind == PERIODIC
        keep_arrival, spent = bool(is_replan(fields) and has_time and not new_task), stopwatch()
        for attempts_left in reversed(range(ATTEMPTS)):
            await request.until(self._switches.is_ready)
            switch = self._switches.choose(fields, base, mission, lead + notice, keep_arrival)
            if request.kind == PERIODIC and not switch.keeps_arrival:
                raise PlanRefused(Code.TOO_LATE, "the flight ends before a replan could take over")
            try:
                return await self._attempt(
                    request, mission, switch, timeout and max(timeout - spent(), MOMENT)
                )
            except Exception as error:
                refused = node.explain(error)
                code, may_differ = refused.code, request.kind not in (PERIODIC, AUTOSTART)
                if request.stop or not attempts_left or (timeout and spent() >= timeout):
                    raise request.stop or refused from None
                unavoidable = isinstance(error, _Unavoidable)
                no_way = code in (Code.IMPOSSIBLE, Code.SEARCH_FAILED) and may_differ
                if code == Code.TOO_LATE and not unavoidable:
                    lead *= 2
                elif no_way and switch.keeps_arrival:
                    keep_arrival = False
                elif (code in _OVERTAKEN and may_differ) or (
                    (no_way or unavoidable)
                    and not fields.preview
                    and await self._guard.stop_for(request)
                ):
                    # What flies now may be a stop that this request's obstacles forced.
                    threat = request.danger
                    base, mission = await self._reader.read(request)
                    request.danger = request.danger or threat
                else:
                    raise refused from None
                node.log.info(f"Trying the replan again, since {refused}")
        raise AssertionError("the last attempt returns or raises")

    async def _attempt(
        self, request: Request, mission: Mission, switch: Switch, timeout: float | None
    ) -> msg.Mixture:
        flights, departure, worker = self._handover.flights, switch.departure, self._reader.worker
        flight, now, options = request.flight, self._node.now(), dict[str, Any]()

        def fault() -> PlanRefused | None:
            if flight is not self._handover.flight:
                return PlanRefused(Code.OUTDATED, "another plan is flying now")
            if departure and departure.fixed and self._node.now() >= departure.time:
                return PlanRefused(Code.TOO_LATE, "the solve ran past the switch")
            return None

        if refused := fault():
            raise refused
        if departure and flight and request.danger:
            until, dropped = max(departure.time, now + 1), request.fields.drop
            if await request.compute(worker, danger, flights, mission, now, until, dropped):
                raise _Unavoidable(Code.TOO_LATE, "no switch can come before the new obstacle")
        if departure and flight and flight.kind == MISSION and now < departure.time < flight.end:
            elapsed = flight.elapsed(departure.time)
            # The mixture is that of the first leg, and has an atom for each UAV's own start.
            if len(flight.plan.legs) == 1 and not request.fields.drop:
                options = {"warm_start": flight.plan.mixture, "elapsed": elapsed}

        scenario = await request.compute(worker, switch.scenario)
        mixture, message = await self._solve(
            request, switch.mission, scenario, timeout, fault, **options
        )
        message.replaces = msg.Mixture.REPLACES_PREVIOUS
        if flight:
            message.previous_plan_id, message.altitude = flight.plan_id, flight.altitude
        if departure:
            message.start, message.fixed_start = convert.stamp(departure.time), departure.fixed
        await self.deliver(request, mixture, message)
        return message

    async def _solve(
        self,
        request: Request,
        mission: Mission,
        scenario: Scenario,
        timeout: float | None,
        fault: Callable[[], PlanRefused | None] = lambda: None,
        **options: Any,
    ) -> tuple[Mixture, msg.Mixture]:
        """Solve on the worker. The wait ends on a stop or a fault, even in the compiler."""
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
            timeout=timeout,
            seed=seed,
            callback=callback,
        )

        def work() -> tuple[Mixture, msg.Mixture]:
            spent = stopwatch()
            mixture = solve(scenario, **options)
            left = max(timeout - spent(), MOMENT) if timeout else 0.0
            more = {"sensed": list(mission.sensed), "seed": seed, "timeout": left}
            return mixture, mixture_message(mixture, mission.scenario, **more)

        future = node.submit(self._worker, work)
        try:
            await request.until(lambda: future.done() or fault())
            if not (future.done() and future.exception()) and (refused := fault()):
                raise refused
        finally:
            abandoned = True
            future.cancel()
        mixture, message = future.result()
        message.header = convert.header(node.now(), scenario.frame)
        message.altitude = node.setting("altitude")
        return mixture, message
