"""The `execute` service and the parameter `plan`: stored paths, flown as they are.

The planner knows the present world, so it certifies the paths there and picks their start. The
sampler then proves them once more, and sends them like any mission's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from rclpy.callback_groups import ReentrantCallbackGroup

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.files.planfile import load_plan, parse_plan
from mfc_planner.ros.flight import PAUSE, Flight
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.amending.lookout import unproven
from mfc_planner.ros.planner.amending.tracker import Tracker
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.queue import RequestQueue
from mfc_planner.ros.planner.request import AUTOSTART, MissionReader, Request
from mfc_planner.ros.planner.roster import KnownUavs
from mfc_planner.ros.planner.stored import takeover
from mfc_planner.ros.planner.stored.library import PlanLibrary
from mfc_planner.ros.planner.stored.plans import StoredPlan, flight_for, from_file, from_preview
from mfc_planner.ros.planner.stored.world import certified_in, known_world, present_mission
from mfc_planner.ros.threats import danger
from mfc_planner.ros.uavs.rules import LEAST_TOLERANCE
from mfc_planner.srv import Execute, Plan

Code = msg.ErrorCode

ATTEMPTS = 6
"""Tries at a start among moving obstacles. Each late one doubles the lead."""


@dataclass(eq=False)
class _Call:
    """A call, and its answer once there is one."""

    fields: Execute.Request
    response: Execute.Response | None = None


class Execution:
    """A refused plan changes nothing. `on_answer` gets the cause of each refusal, or ""."""

    def __init__(
        self,
        node: SwarmNode,
        handover: Handover,
        queue: RequestQueue,
        reader: MissionReader,
        roster: KnownUavs,
        library: PlanLibrary,
        tracker: Tracker,
        on_answer: Callable[[str], None],
    ) -> None:
        self._node, self._handover, self._queue, self._reader = node, handover, queue, reader
        self._roster, self._library, self._on_answer = roster, library, on_answer
        self._tracker = tracker
        self._last = _Call(Execute.Request(), Execute.Response())
        group = ReentrantCallbackGroup()
        node.create_service(Execute, "execute", self._on_call, callback_group=group)
        if path := node.setting("plan"):
            request = Request(node, Plan.Request(), AUTOSTART)
            node.start(self._answer, request, lambda: from_file(load_plan(path)))

    async def _on_call(self, fields: Execute.Request, _: Execute.Response) -> Execute.Response:
        """A caller may repeat itself until the plan begins, and gets the same answer."""
        if fields != (call := self._last).fields or not self._is_pending(call):
            self._last = call = _Call(fields)
            request = Request(self._node, Plan.Request())
            call.response = await self._answer(request, partial(self._read, fields))
        await self._node.until(lambda: call.response)
        return call.response

    def _is_pending(self, call: _Call) -> bool:
        if not (response := call.response):
            return True
        flight = self._handover.flight
        return bool(
            flight and flight.plan_id == response.plan_id and self._node.now() < flight.start
        )

    def _read(self, fields: Execute.Request) -> StoredPlan:
        if bool(fields.plan_id) == bool(fields.plan_file):
            raise InputError("give either the plan_id of a preview, or the bytes of a plan_file")
        if fields.reset and self._roster.states:
            raise InputError("only simulated UAVs can be put at a plan's starts", "reset")
        if fields.plan_id:
            stored = from_preview(self._library.preview(fields.plan_id))
        else:
            stored = from_file(parse_plan(bytes(fields.plan_file)))
        return replace(stored, resets=fields.reset)

    async def _answer(self, request: Request, read: Callable[[], StoredPlan]) -> Execute.Response:
        node = self._node
        try:
            with self._queue.serving(request):
                stored = await request.compute(self._reader.worker, read)
                plan_id = await self._fly(request, stored)
        except Exception as error:
            refused = node.explain(error)
            text = f"The stored plan is not flown: {refused}"
            if refused.code == Code.PREEMPTED:
                node.log.info(text)
            else:
                node.log.error(text)
                self._on_answer(text)
            return Execute.Response(error_code=refused.code, error_msg=str(refused))
        node.log.info(f"Plan {plan_id}: the stored paths are certified again, and sent")
        self._on_answer("")
        return Execute.Response(plan_id=plan_id)

    async def _fly(self, request: Request, stored: StoredPlan) -> int:
        node, scenario = self._node, stored.plan.scenario
        await request.until(node.now)  # Under simulated time, before /clock.
        request.received = request.received or node.now()
        await self._await_rest(request, stored)
        self._roster.watch(scenario.names)
        reporting = await self._roster.find(request, scenario)
        if sensors := self._reader.obstacles.sensors:
            await request.until(sensors.settled)
        lead = node.setting("replan_lead") * node.clock_speed
        for attempts_left in reversed(range(ATTEMPTS)):
            await self._await_rest(request, stored)
            self._check_start(stored, request.flight, reporting)
            try:
                return await self._attempt(request, stored, lead)
            except PlanRefused as refused:
                if refused.code != Code.TOO_LATE or not (attempts_left and stored.begins_at_rest):
                    raise
                lead *= 2
        raise AssertionError("the last attempt returns or raises")

    async def _await_rest(self, request: Request, stored: StoredPlan) -> None:
        """Learn what flies, and let a pause finish braking. Refuse if the swarm flies on."""
        await request.until(self._handover.up_to_date)
        request.flight = flight = self._handover.flight
        if flight and request.kind == AUTOSTART:
            raise PlanRefused(Code.PREEMPTED, f"plan {flight.plan_id} is flying")
        if flight and flight.kind == PAUSE and not takeover.continues(stored, flight):
            await request.until(lambda: self._node.now() >= flight.end)
        if flight:
            takeover.check_at_rest(stored, flight, self._node.now())

    def _check_start(self, stored: StoredPlan, flight: Flight | None, reporting: bool) -> None:
        """Refuse a plan that does not begin where UAVs rest. The sampler checks those in motion."""
        node, states, scenario = self._node, self._roster.states, stored.plan.scenario
        if stored.resets or (flight and node.now() < flight.end):
            return
        # Beyond `tracking`, the flight would be stopped as soon as it began.
        tolerance = max(node.setting("state_tolerance"), LEAST_TOLERANCE)
        tolerance = min(tolerance, scenario.safety.tracking or tolerance)
        if states and reporting:
            measured = states.measure(scenario, scenario.names)
            if stored.begins_at_rest:
                takeover.check_places(stored, measured.names, measured.positions, tolerance)
        elif flight and not takeover.continues(stored, flight):
            takeover.check_follows(stored, flight, tolerance, simulated=not states)

    async def _certify(self, request: Request, stored: StoredPlan, lead: float) -> msg.Flight:
        """The flight that the sampler is to send. Raises `PlanRefused` if it is not safe now."""
        node, reader, flight, now = self._node, self._reader, request.flight, self._node.now()
        order = takeover.order_for(stored, flight, node.setting("altitude"))
        before = flight if order.replaces == msg.Mixture.REPLACES_PREVIOUS else None
        start = takeover.start_of(stored, before, now, lead)
        world = known_world(reader, stored, flight, start, real=bool(self._roster.states))
        mission = await present_mission(reader, request, stored, world, start)
        # A preview's request may have set other limits on purpose.
        airspace = world.scenario if world and not stored.is_preview else None
        plan = await request.compute(reader.worker, certified_in, stored.plan, mission, airspace)
        if before and now < before.end:
            flights = self._handover.flights
            if threat := await request.compute(reader.worker, danger, flights, mission, now, start):
                raise PlanRefused(Code.UNSAFE, f"before the switch, {threat}")
        on_clock = stored.order.fixed_start or (flight and world and world.moves_after(now))
        order.fixed_start, order.start = bool(on_clock), convert.stamp(start)
        new = await request.compute(reader.worker, flight_for, plan, mission, order, node.now())
        predictions = self._tracker.predictions(now := node.now())
        if threat := await request.compute(reader.worker, unproven, (new,), predictions, now):
            raise PlanRefused(Code.UNSAFE, threat)
        if not on_clock:  # The sampler begins it as soon as it can.
            new.message.mixture.start = convert.stamp(before.end if before else 0)
        return new.message

    async def _attempt(self, request: Request, stored: StoredPlan, lead: float) -> int:
        handover, considered = self._handover, self._reader.obstacles.remembered
        message = await self._certify(request, stored, lead)
        if handover.flight is not request.flight or not handover.up_to_date():
            raise PlanRefused(Code.OUTDATED, "another plan was sent while this one was certified")
        self._queue.take_turn(request)
        sent = handover.send_stored(message, waits=request.kind == AUTOSTART)
        await request.await_verdict(handover, sent)
        self._reader.obstacles.forget(considered)
        return sent.plan_id
