"""The `plan_swarm` action: a request with feedback and cancellation."""

from collections.abc import Awaitable, Callable
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup

from mfc_planner.action import PlanSwarm
from mfc_planner.msg import ErrorCode
from mfc_planner.progress import Progress
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.request import Request

RESULT_SECONDS = 60
"""How long an action's result is kept for its client."""


class PlanAction:
    """Has each goal served by `answer`, which fills in its result."""

    def __init__(self, node: SwarmNode, answer: Callable[[Request, Any], Awaitable[Any]]) -> None:
        self._node, self._answer = node, answer
        self._goals: dict[bytes, tuple[Any, Request]] = {}
        self._reported: Progress | None = None
        self._action = ActionServer(
            node,
            PlanSwarm,
            "plan_swarm",
            self._on_goal,
            cancel_callback=self._on_cancel,
            callback_group=ReentrantCallbackGroup(),
            result_timeout=RESULT_SECONDS,
        )
        node.every(0.05, self._tick)

    async def _on_goal(self, goal: Any) -> PlanSwarm.Result:
        request, key = Request(self._node, goal.request), bytes(goal.goal_id.uuid)
        if goal.is_cancel_requested:
            request.stop = PlanRefused(ErrorCode.CANCELLED, "the request was cancelled")
        self._goals[key] = goal, request
        result = await self._answer(request, PlanSwarm.Result())
        self._send_feedback(*self._goals.pop(key))
        if not result.error_code:
            goal.succeed()
        elif goal.is_cancel_requested:
            goal.canceled()
        else:
            goal.abort()
        return result

    def _on_cancel(self, goal: Any) -> CancelResponse:
        _, request = self._goals.get(bytes(goal.goal_id.uuid), (None, None))
        if request and request.handed_over:
            # Its paths may be on their way already, so a yes could be a lie.
            return CancelResponse.REJECT
        if request:
            request.stop = PlanRefused(ErrorCode.CANCELLED, "the request was cancelled")
        return CancelResponse.ACCEPT

    def _send_feedback(self, goal: Any, request: Request) -> None:
        if (progress := request.progress) and progress is not self._reported:
            self._reported = progress
            goal.publish_feedback(convert.feedback(progress))

    def _tick(self) -> None:
        for goal, request in self._goals.values():
            self._send_feedback(goal, request)
