"""The planner node: requests in, mixtures out.

A request goes from here to `request` to be read, to `solver`, and to `handover` to be published.
Previews and `execute` are in `stored`, and tasks for some UAVs and tracked obstacles in `amending`.
"""

from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup

from mfc_planner import msg
from mfc_planner.action import PlanSwarm
from mfc_planner.errors import InputError, PlannerError
from mfc_planner.ros import parameters, topics
from mfc_planner.ros.diagnostics import ERROR, OK, WARN, Health, publish_health
from mfc_planner.ros.flight import MISSION, Flight
from mfc_planner.ros.frames.broadcast import FixedFrame
from mfc_planner.ros.markers.display import Display, Rank
from mfc_planner.ros.memory import remember_clock
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.summary import stop_text
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.action import PlanAction
from mfc_planner.ros.planner.amending.lookout import Lookout
from mfc_planner.ros.planner.amending.tasks import Tasks
from mfc_planner.ros.planner.amending.tracker import Tracker
from mfc_planner.ros.planner.clicks import Clicks
from mfc_planner.ros.planner.fields import is_replan, sets_starts
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.obstacles import KnownObstacles
from mfc_planner.ros.planner.queue import RequestQueue
from mfc_planner.ros.planner.request import (
    AUTOSTART,
    PERIODIC,
    SENSED,
    MissionReader,
    Request,
)
from mfc_planner.ros.planner.roster import KnownUavs
from mfc_planner.ros.planner.safeguard import Safeguard
from mfc_planner.ros.planner.solver import Solver
from mfc_planner.ros.planner.stored.execute import Execution
from mfc_planner.ros.planner.stored.library import PlanLibrary
from mfc_planner.ros.planner.switch import Switches
from mfc_planner.ros.triggers import serve_trigger
from mfc_planner.srv import Plan

Code = msg.ErrorCode

OVERTAKE_SECONDS = 0.5
"""How far a `resume` may be ahead of the word of the pause that it is to end."""


class PlannerNode(SwarmNode):
    """Serves `plan`, `plan_swarm`, `goal_pose` and `resume`, and makes requests of its own."""

    def __init__(self) -> None:
        super().__init__("planner", parameters.PLANNER)
        self._queue = RequestQueue()
        self._last_replan = 0
        self._refusal = ""
        self._handover = handover = Handover(self, self._on_flight, self._on_stop)
        self._roster = roster = KnownUavs(self, handover)
        self._library, states = PlanLibrary(self, handover), roster.states
        self._obstacles = KnownObstacles(self, handover, states)
        self._reader = MissionReader(self, handover, self._obstacles)
        self._switches = Switches(self, handover, states, self._obstacles.bystanders)
        self._guard = Safeguard(self, handover, self._obstacles, states, lambda: self._ask(SENSED))
        self._solver = Solver(
            self, handover, self._reader, self._switches, self._guard, self._library
        )
        self._display, self._fixed_frame = Display(self, Rank.PLANNER), FixedFrame(self)
        self._tracker = tracker = Tracker(self, handover, self._reader)
        self._tasks = Tasks(
            self, handover, self._queue, self._reader, roster, self._solver, tracker
        )
        self._lookout = Lookout(self, handover, tracker, self._guard, lambda: self._ask(SENSED))
        remember_clock(self)

        # Reentrant, so that a request is heard while an earlier one waits for its solve.
        group = ReentrantCallbackGroup()
        self.create_service(Plan, "plan", self._on_request, callback_group=group)
        PlanAction(self, self._answer)
        Execution(
            self,
            handover,
            self._queue,
            self._reader,
            roster,
            self._library,
            tracker,
            self._on_answer,
        )
        serve_trigger(self, "resume", self._resume)
        self._clicks = Clicks(self, self._reader, self._answer)
        self.create_subscription(PlanSwarm.Feedback, topics.SAMPLING, self._on_sampling, 1)
        self.every(0.05, self._replan_periodically)
        publish_health(self, self._health)
        try:
            loaded = self._reader.loaded()
            # From the start, so that a UAV which has fallen silent is known to be stale.
            roster.load(loaded)
            self._guard.expect(loaded)
            self._fixed_frame.publish(loaded.frame)
            self._display.announce(loaded, self.setting("altitude"))
            self.log.info(f"Ready, with a scenario of {loaded.num_uavs} UAVs")
        except PlannerError as error:
            self.log.error(f"The scenario parameter cannot be planned: {error}")
        if self.setting("autostart") and not self.setting("plan"):
            self.start(self._answer, Request(self, Plan.Request(), AUTOSTART), Plan.Response())

    async def _on_request(self, fields: Plan.Request, response: Plan.Response) -> Plan.Response:
        return await self._answer(Request(self, fields), response)

    async def _answer(self, request: Request, answer: Any) -> Any:
        """Serve a request, and fill in a service's response or an action's result."""
        with self._queue.serving(request):
            try:
                mixture = await self._serve(request)
            except Exception as error:
                await self._refuse(request, self.explain(error), answer)
                return answer
            finally:
                self._last_replan = self.now()
        for name in ("plan_id", "objective", "gap", "iterations", "solve_seconds"):
            setattr(answer, name, getattr(mixture, name))
        if (flight := self._handover.flight) and flight.plan_id == mixture.plan_id:
            answer.recovery = flight.message.assignment.recovery
            self._obstacles.forget(request.considered)
        if preview := request.fields.preview:
            answer.recovery = self._library.preview(mixture.plan_id).message.assignment.recovery
            answer.flight_unsafe = bool(request.danger)
            if request.danger:
                self.log.warning(f"The flying plan meets a preview's obstacle: {request.danger}")
        self._refusal = ""
        self.log.info(
            f"{'Preview' if preview else 'Plan'} {mixture.plan_id}: "
            f"{len(mixture.weights)} atoms, J = {mixture.objective:.4g}, "
            f"estimated gap {mixture.gap:.2g}, in {mixture.solve_seconds:.2f} s"
        )
        return answer

    def _on_answer(self, refusal: str) -> None:
        self._refusal, self._last_replan = refusal, self.now()

    async def _serve(self, request: Request) -> msg.Mixture:
        roster, fields = self._roster, request.fields
        if fields.names:
            return await self._tasks.serve(request)
        if fields.preview:
            await request.until(
                lambda: not self._queue.waits(request) and self._handover.up_to_date()
            )
        heard = roster.heard()
        base, mission = await self._reader.read(request)
        self._queue.take_turn(request)
        roster.watch(mission.scenario.names)
        measured = False
        if fields.mode != fields.NEW_MISSION and not sets_starts(fields):
            measured = await roster.find(request, mission.scenario)
            if roster.heard() != heard:  # The sensed world must allow for them.
                base, mission = await self._reader.read(request)
        if measured or is_replan(fields):
            return await self._solver.replan(request, base, mission)
        return await self._solver.begin(request, base, mission)

    async def _refuse(self, request: Request, refused: PlanRefused, answer: Any) -> None:
        """Say why there is no plan, once a flight that it showed to be unsafe is stopped."""
        cause = str(refused)
        if request.danger:
            state = "would be" if request.fields.preview else "is now"
            cause += f". The flying plan {state} unsafe: {request.danger}"
        # A later request has the same obstacles, and may yet find a way round them.
        is_last = self._queue.binding[-1:] == [request]
        if is_last and (stop := await self._guard.after_refusal(request)):
            answer.stop_plan_id = stop.plan_id
            cause += f". {stop_text(stop.message.assignment, reason=False)}"
        answer.error_code, answer.error_msg = refused.code, cause
        answer.flight_unsafe = bool(request.danger)
        what = "preview" if request.fields.preview else f"plan for the {request.kind}"
        text = f"No {what}: {cause}"
        if refused.code in (Code.CANCELLED, Code.PREEMPTED) and not request.danger:
            self.log.info(text)
            return
        self._refusal = text
        if request.kind == PERIODIC:
            self.log.warning(text)
        else:
            self.log.error(text)

    async def _resume(self) -> str:
        handover, request = self._handover, Request(self, Plan.Request(mode=Plan.Request.REPLAN))
        await self.until(
            lambda: handover.flight and handover.flight.kind != MISSION, OVERTAKE_SECONDS
        )
        await self.until(handover.up_to_date)
        if not (flight := handover.flight):
            raise InputError("nothing has flown, so there is nothing to resume")
        if flight.kind == MISSION:
            return f"Plan {flight.plan_id}: the swarm is not paused"
        answer = await self._answer(request, Plan.Response())
        if answer.error_code:
            raise PlanRefused(answer.error_code, answer.error_msg)
        return f"Plan {answer.plan_id}: the mission goes on"

    def _ask(self, kind: str) -> bool:
        """Replan the unchanged mission, unless something else is going on."""
        busy = self._queue.requests if kind == PERIODIC else self._queue.binding
        if idle := not busy and self._handover.up_to_date():
            self._last_replan = self.now()
            fields = Plan.Request(mode=Plan.Request.REPLAN)
            self.start(self._answer, Request(self, fields, kind), Plan.Response())
        return idle

    def _replan_periodically(self) -> None:
        period, now = self.setting("replan_period") * convert.SECOND, self.now()
        flight = self._handover.flight
        if period and self._last_replan + period <= now and flight and flight.kind == MISSION:
            needed = 2 * self._switches.first_lead(0.0) * convert.SECOND
            landing = sum(leg.last - leg.first for leg in flight.plan.legs if leg.kind == "landing")
            if flight.start <= now < flight.stamps[-1 - landing] - needed:
                self._ask(PERIODIC)

    def _on_flight(self, flight: Flight) -> None:
        for request in self._queue.requests:
            if request.kind == AUTOSTART and not request.handed_over:
                request.stop = PlanRefused(Code.PREEMPTED, f"plan {flight.plan_id} is flying")
        if flight.message.mixture.replaces == msg.Mixture.REPLACES_ANY:
            self._obstacles.forget(self._obstacles.remembered)
        self._library.add_flight(flight)
        self._fixed_frame.publish(flight.scenario.frame)
        self._clicks.note(flight)
        self._display.expect(flight)
        if not self._queue.requests:
            self._roster.watch(())

    def _on_stop(self, time: int) -> None:
        for request in self._queue.requests:
            if 0 < request.received <= time:
                request.stop = PlanRefused(Code.PREEMPTED, "the swarm was told to stop")

    def _on_sampling(self, progress: PlanSwarm.Feedback) -> None:
        for request in self._queue.requests:
            request.progress = progress if request.handed_over else request.progress

    def _health(self) -> Health:
        flight, sensors = self._handover.flight, self._obstacles.sensors
        values: dict[str, object] = {
            "flying plan": flight.plan_id if flight else 0,
            "requests": len(self._queue.requests),
            "tracked obstacles": len(self._tracker.predictions(0)),
        }
        if alarm := "; ".join(filter(None, (self._lookout.alarm, self._guard.alarm()))):
            return Health(ERROR, alarm, values | {"last refusal": self._refusal})
        warnings = [
            *(sensors.warnings() if sensors else ()),
            self._tracker.warning(),
            self._refusal,
        ]
        if self._handover.sampler.absent():
            warnings.insert(0, "No sampler is running, so nothing can be sent or stopped")
        if any(warnings):
            return Health(WARN, "; ".join(filter(None, warnings)), values)
        return Health(OK, "Planning" if self._queue.requests else "Ready", values)
