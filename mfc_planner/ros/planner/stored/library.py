"""The last few previews and flights, by their ids. It serves `get_plan_file`."""

from array import array
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from rclpy.callback_groups import ReentrantCallbackGroup

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.files.planfile import plan_bytes
from mfc_planner.flight.remaining import as_asked
from mfc_planner.ros import topics
from mfc_planner.ros.flight import Flight, read_flight
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.stored.preview import Preview
from mfc_planner.ros.recertify import certified_again
from mfc_planner.srv import GetPlanFile

KEPT = 8
"""Of previews, and of flights. One of a thousand UAVs can take 100 MB."""


def _file_of(message: msg.Flight) -> "array[int]":
    flight = read_flight(message)
    plan, horizon = certified_again(flight.plan), flight.mission.scenario.horizon
    # A task or a late replan is short, and a new goal after it needs the mission's own horizon.
    if not plan.mixture.mission and horizon != plan.scenario.horizon:
        mission = replace(as_asked(plan.scenario), horizon=horizon)
        plan = replace(plan, mixture=replace(plan.mixture, mission=mission))
    return array("B", plan_bytes(plan))


class PlanLibrary:
    """The newest preview is shown on `swarm/preview`, until a later plan flies."""

    def __init__(self, node: SwarmNode, handover: Handover) -> None:
        self._node, self._handover, self._worker = node, handover, ThreadPoolExecutor(1)
        self._previews: deque[Preview] = deque(maxlen=KEPT)
        self._flights: deque[msg.Flight] = deque(maxlen=KEPT)
        self._publisher = node.create_publisher(msg.Flight, topics.PREVIEW, topics.latched())
        self._show(msg.Flight())  # In place of one that an earlier planner showed.
        node.create_service(
            GetPlanFile, "get_plan_file", self._on_request, callback_group=ReentrantCallbackGroup()
        )

    def _show(self, message: msg.Flight) -> None:
        self._shown_id = message.mixture.plan_id
        self._publisher.publish(message)

    def add_preview(self, preview: Preview) -> None:
        """Keep it, and show it."""
        self._previews.append(preview)
        self._show(preview.message)

    def add_flight(self, flight: Flight) -> None:
        """Keep a plan whose paths went out."""
        self._flights.append(flight.message)
        if 0 < self._shown_id < flight.plan_id:
            self._show(msg.Flight())

    def preview(self, plan_id: int) -> Preview:
        """Raises `InputError` if no preview of that id is kept."""
        by_id = {one.message.mixture.plan_id: one for one in self._previews}
        if plan_id not in by_id:
            kept = f"Those kept are {', '.join(map(str, by_id))}" if by_id else "None is kept"
            raise InputError(f"{plan_id} is no preview of this planner. {kept}", "plan_id")
        return by_id[plan_id]

    def _find(self, plan_id: int) -> msg.Flight:
        if not plan_id and not self._flights:
            raise InputError("nothing has flown, so give the id of a preview", "plan_id")
        for one in [*reversed(self._flights), *(preview.message for preview in self._previews)]:
            if plan_id in (0, one.mixture.plan_id):
                return one
        cause = f"{plan_id} is none of this planner's last {KEPT} flights or {KEPT} previews"
        raise InputError(cause, "plan_id")

    async def _on_request(
        self, fields: GetPlanFile.Request, response: GetPlanFile.Response
    ) -> GetPlanFile.Response:
        node = self._node
        try:
            await node.until(self._handover.up_to_date)
            message = self._find(fields.plan_id)
            response.plan_file = await node.compute(self._worker, _file_of, message)
        except Exception as error:
            refused = node.explain(error)
            response.error_code, response.error_msg = refused.code, str(refused)
        return response
