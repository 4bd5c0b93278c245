"""The planner node: requests in, mixtures out."""

from typing import Any

from geometry_msgs.msg import Point, PoseStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from visualization_msgs.msg import MarkerArray

from mfc_planner.action import PlanSwarm
from mfc_planner.errors import PlannerError
from mfc_planner.meanfield.mixture import Mixture
from mfc_planner.msg import ErrorCode
from mfc_planner.progress import Progress
from mfc_planner.ros import parameters, topics
from mfc_planner.ros.markers import arrays as markers
from mfc_planner.ros.memory import remember_clock
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.job import Job
from mfc_planner.ros.planner.planning import Planning
from mfc_planner.srv import Plan

RESULT_SECONDS = 60
"""How long an action's result is kept for its client."""


class Planner(SwarmNode):
    """Serves `plan`, `plan_swarm` and `goal_pose`, and makes requests of its own."""

    def __init__(self) -> None:
        super().__init__("planner", parameters.PLANNER)
        self._markers = self.create_publisher(MarkerArray, topics.MARKERS, topics.latched())
        self._shown: Mixture | None = None
        self._planning = Planning(self, self._show)
        self._goals: dict[bytes, tuple[Any, Job]] = {}
        self._reported: Progress | None = None
        self._last_replan = 0
        remember_clock(self)

        # Reentrant, so that a request is heard while an earlier one waits for its solve.
        group = ReentrantCallbackGroup()
        self.create_service(Plan, "plan", self._on_request, callback_group=group)
        self._action = ActionServer(
            self,
            PlanSwarm,
            "plan_swarm",
            self._on_goal,
            cancel_callback=self._on_cancel,
            callback_group=group,
            result_timeout=RESULT_SECONDS,
        )
        self.create_subscription(PoseStamped, "goal_pose", self._on_click, 1, callback_group=group)
        self.every(0.05, self._tick)
        if self.setting("autostart"):
            self.start(self._answer, Job(Plan.Request(), "autostart"), Plan.Response())
        else:
            try:
                count = self._planning.missions.loaded().num_uavs
                self.log.info(f"Ready, with a scenario of {count} UAVs")
            except PlannerError as error:
                self.log.error(f"The scenario parameter cannot be planned: {error}")

    def _show(self, mixture: Mixture, altitude: float) -> None:
        if mixture is not self._shown:
            self._shown = mixture
            self._markers.publish(markers.mixture_markers(mixture, altitude=altitude))

    async def _answer(self, job: Job, answer: Any) -> Any:
        """Serve a job, and fill in a service's response or an action's result."""
        try:
            mixture = await self._planning.serve(job)
        except PlanRefused as refused:
            answer.error_code, answer.error_msg = refused.code, str(refused)
            answer.flight_unsafe = refused.flight_unsafe
            text = f"No plan for the {job.kind}: {refused}"
            if refused.code in (ErrorCode.CANCELLED, ErrorCode.PREEMPTED) and not job.danger:
                self.log.info(text)
            elif job.kind == "periodic replan":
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

    async def _on_request(self, request: Plan.Request, response: Plan.Response) -> Plan.Response:
        return await self._answer(Job(request), response)

    async def _on_goal(self, goal: Any) -> PlanSwarm.Result:
        job, key = Job(goal.request), bytes(goal.goal_id.uuid)
        if goal.is_cancel_requested:
            job.stop = PlanRefused(ErrorCode.CANCELLED, "the request was cancelled")
        self._goals[key] = goal, job
        result = await self._answer(job, PlanSwarm.Result())
        self._send_feedback(*self._goals.pop(key))
        if not result.error_code:
            goal.succeed()
        elif goal.is_cancel_requested:
            goal.canceled()
        else:
            goal.abort()
        return result

    def _on_cancel(self, goal: Any) -> CancelResponse:
        _, job = self._goals.get(bytes(goal.goal_id.uuid), (None, None))
        if job and job.handed_over:
            # Its paths may be on their way already, so a yes could be a lie.
            return CancelResponse.REJECT
        if job:
            job.stop = PlanRefused(ErrorCode.CANCELLED, "the request was cancelled")
        return CancelResponse.ACCEPT

    async def _on_click(self, pose: PoseStamped) -> None:
        try:
            height = await self._planning.missions.goal_height()
        except PlannerError as error:
            self.log.error(f"No plan for the goal pose: {error}")
            return
        goal = Point(x=pose.pose.position.x, y=pose.pose.position.y, z=height)
        request = Plan.Request(goal=[goal], frame_id=pose.header.frame_id)
        await self._answer(Job(request), Plan.Response())

    def _send_feedback(self, goal: Any, job: Job) -> None:
        if (progress := job.progress) and progress is not self._reported:
            self._reported = progress
            feedback = PlanSwarm.Feedback(
                iteration=int(progress.iteration),
                objective=float(progress.objective),
                gap=float(progress.gap),
                seconds=float(progress.seconds),
            )
            goal.publish_feedback(feedback)

    def _tick(self) -> None:
        for goal, job in self._goals.values():
            self._send_feedback(goal, job)
        period, now = self.setting("replan_period") * convert.SECOND, self.now()
        if period and self._last_replan + period <= now and self._planning.can_refresh():
            self._last_replan = now
            job = Job(Plan.Request(mode=Plan.Request.REPLAN), "periodic replan")
            self.start(self._answer, job, Plan.Response())
