"""RViz's 2D Goal Pose tool, which publishes on `goal_pose`."""

from collections.abc import Awaitable, Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.callback_groups import ReentrantCallbackGroup

from mfc_planner.errors import PlannerError
from mfc_planner.msg import ErrorCode
from mfc_planner.ros.flight import MISSION, Flight
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.request import MissionReader, Request
from mfc_planner.srv import Plan

_HELD = "a click never restarts a swarm that was stopped as unsafe. Once it is safe, call resume"


class Clicks:
    """A click moves the goals, at their present height. A stray one must start nothing unsafe."""

    def __init__(
        self,
        node: SwarmNode,
        reader: MissionReader,
        answer: Callable[[Request, Any], Awaitable[Any]],
    ) -> None:
        self._node, self._reader, self._answer = node, reader, answer
        self._last: Flight | None = None
        self._held = False
        self._pending: list[Request] = []
        group = ReentrantCallbackGroup()
        node.create_subscription(PoseStamped, "goal_pose", self._hear, 1, callback_group=group)

    def note(self, flight: Flight) -> None:
        """Only a mission lifts the hold. A stop whose past is not known counts as unsafe."""
        verdict, known = flight.message.assignment, self._last and flight.follows(self._last)
        unsafe = bool(verdict.stop_reason or verdict.danger) or not known
        self._held = flight.kind != MISSION and (self._held or unsafe)
        self._last = flight
        for request in self._pending if self._held else ():
            request.stop = PlanRefused(ErrorCode.UNSAFE, _HELD)

    async def _hear(self, pose: PoseStamped) -> None:
        node = self._node
        try:
            height = await self._reader.goal_height()
        except PlannerError as error:
            node.log.error(f"No plan for the goal pose: {error}")
            return
        fields = Plan.Request(
            goal=[pose.pose.position],
            frame_id=pose.header.frame_id,
            preview=node.setting("preview_clicks"),
        )
        request = Request(node, fields, goal_height=height)
        if not fields.preview:
            self._pending.append(request)
            request.stop = PlanRefused(ErrorCode.UNSAFE, _HELD) if self._held else None
        await self._answer(request, Plan.Response())
        self._pending = [one for one in self._pending if one is not request]
