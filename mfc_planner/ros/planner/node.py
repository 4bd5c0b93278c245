"""The planner node: requests in, mixtures out.

A request goes from here to `request` to be read, to `solver`, and to `handover` to be published.
"""

from contextlib import suppress
from typing import Any

from geometry_msgs.msg import Point, PoseStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from visualization_msgs.msg import MarkerArray

from mfc_planner import msg
from mfc_planner.errors import InputError, PlannerError
from mfc_planner.meanfield.mixture import Mixture
from mfc_planner.msg import ErrorCode
from mfc_planner.ros import parameters, topics
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.markers import arrays as markers
from mfc_planner.ros.memory import remember_clock
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.action import PlanAction
from mfc_planner.ros.planner.fields import is_replan, sets_starts
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.request import MissionReader, Request
from mfc_planner.ros.planner.solver import Solver
from mfc_planner.ros.planner.uav_states import UavStates
from mfc_planner.srv import Plan


class Planner(SwarmNode):
    """Serves `plan`, `plan_swarm` and `goal_pose`, and makes requests of its own.

    A valid request preempts all earlier ones that are still being solved.
    """

    def __init__(self) -> None:
        super().__init__("planner", parameters.PLANNER)
        self._markers = self.create_publisher(MarkerArray, topics.MARKERS, topics.latched())
        self._shown: Mixture | None = None
        self._requests: list[Request] = []
        self._handover = Handover(self, self._on_flight)
        self._reports = None if self.setting("sim") else UavStates(self)
        self._missions = MissionReader(self, self._handover)
        self._solver = Solver(self, self._handover, self._missions, self._reports, self._show)
        if self._reports:
            # From the start, so that a UAV which has fallen silent is known to be stale.
            with suppress(InputError):
                self._reports.watch(self._missions.loaded().names)
        self._last_replan = 0
        remember_clock(self)

        # Reentrant, so that a request is heard while an earlier one waits for its solve.
        group = ReentrantCallbackGroup()
        self.create_service(Plan, "plan", self._on_request, callback_group=group)
        PlanAction(self, self._answer)
        self.create_subscription(PoseStamped, "goal_pose", self._on_click, 1, callback_group=group)
        self.every(0.05, self._tick)
        if self.setting("autostart"):
            self.start(self._answer, Request(Plan.Request(), "autostart"), Plan.Response())
        else:
            try:
                count = self._missions.loaded().num_uavs
                self.log.info(f"Ready, with a scenario of {count} UAVs")
            except PlannerError as error:
                self.log.error(f"The scenario parameter cannot be planned: {error}")

    def _show(self, mixture: Mixture, altitude: float) -> None:
        if mixture is not self._shown:
            self._shown = mixture
            self._markers.publish(markers.mixture_markers(mixture, altitude=altitude))

    async def _answer(self, request: Request, answer: Any) -> Any:
        """Serve a request, and fill in a service's response or an action's result."""
        try:
            mixture = await self._serve(request)
        except PlanRefused as refused:
            answer.error_code, answer.error_msg = refused.code, str(refused)
            answer.flight_unsafe = refused.flight_unsafe
            text = f"No plan for the {request.kind}: {refused}"
            if refused.code in (ErrorCode.CANCELLED, ErrorCode.PREEMPTED) and not request.danger:
                self.log.info(text)
            elif request.kind == "periodic replan":
                self.log.warning(text)
            else:
                self.log.error(text)
            return answer
        finally:
            self._last_replan = self.now()
        for name in ("plan_id", "objective", "gap", "iterations", "solve_seconds"):
            setattr(answer, name, getattr(mixture, name))
        self.log.info(
            f"Plan {mixture.plan_id}: {len(mixture.weights)} atoms, J = {mixture.objective:.4g}, "
            f"estimated gap {mixture.gap:.2g}, in {mixture.solve_seconds:.2f} s"
        )
        return answer

    async def _on_request(self, fields: Plan.Request, response: Plan.Response) -> Plan.Response:
        return await self._answer(Request(fields), response)

    def _on_flight(self, flight: Flight) -> None:
        for request in self._requests:
            if request.kind == "autostart":
                request.stop = PlanRefused(ErrorCode.PREEMPTED, f"plan {flight.plan_id} is flying")
        self._solver.rehearsals.of(flight.scenario)
        self._show(flight.plan.mixture, flight.altitude)

    def _can_refresh(self) -> bool:
        """Whether nothing else is going on, and enough of the flight is left to replan it."""
        flight, now = self._handover.flight, self.now()
        if self._requests or not self._handover.up_to_date() or not flight or now < flight.start:
            return False
        return flight.end - now > 2 * self._solver.first_lead(0.0) * convert.SECOND

    async def _serve(self, request: Request) -> msg.Mixture:
        """Return the mixture that went out for the request, or raise `PlanRefused`."""
        self._requests.append(request)
        try:
            return await self._plan(request)
        except Exception as error:
            refused = self.explain(error)
        finally:
            self._requests.remove(request)
        warning = f". The flying plan is now unsafe: {request.danger}" if request.danger else ""
        raise PlanRefused(refused.code, f"{refused}{warning}", bool(request.danger))

    async def _plan(self, request: Request) -> msg.Mixture:
        fields = request.fields
        replan = is_replan(fields)
        mission = await self._missions.read(request, replan)
        earlier_requests = self._requests[: self._requests.index(request)]
        if earlier_requests and request.kind != "request":
            raise PlanRefused(ErrorCode.PREEMPTED, "a request came first")
        for earlier in earlier_requests:
            earlier.stop = PlanRefused(ErrorCode.PREEMPTED, "a newer request took its place")
        if (reports := self._reports) is not None:
            reports.watch(names := mission.names)
            if fields.mode != fields.NEW_MISSION and not sets_starts(fields):
                await request.until(self, lambda: reports.settled(names))
                if reports.any_of(names) or replan:
                    return await self._solver.replan(request, mission, replan)
                self.log.warning("No UAV has reported its state: using the scenario's starts")
        if replan:
            return await self._solver.replan(request, mission, replan)
        return await self._solver.begin(request, mission)

    async def _on_click(self, pose: PoseStamped) -> None:
        try:
            height = await self._missions.goal_height()
        except PlannerError as error:
            self.log.error(f"No plan for the goal pose: {error}")
            return
        goal = Point(x=pose.pose.position.x, y=pose.pose.position.y, z=height)
        fields = Plan.Request(goal=[goal], frame_id=pose.header.frame_id)
        await self._answer(Request(fields), Plan.Response())

    def _tick(self) -> None:
        period, now = self.setting("replan_period") * convert.SECOND, self.now()
        if period and self._last_replan + period <= now and self._can_refresh():
            self._last_replan = now
            request = Request(Plan.Request(mode=Plan.Request.REPLAN), "periodic replan")
            self.start(self._answer, request, Plan.Response())
