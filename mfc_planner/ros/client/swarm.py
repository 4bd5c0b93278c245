"""The calls that a mission supervisor makes."""

import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from action_msgs.msg import GoalInfo
from rclpy.action import ActionClient
from rclpy.action.client import ClientGoalHandle
from std_srvs.srv import Trigger

from mfc_planner import msg
from mfc_planner.action import PlanSwarm
from mfc_planner.errors import InputError, PlannerError
from mfc_planner.files.atomic import StrPath, atomic_file, check_writable
from mfc_planner.ros import topics
from mfc_planner.ros.client.connection import Connection
from mfc_planner.ros.client.fields import checked_id, execute_request, message_of
from mfc_planner.ros.messages.codes import PlanRefused, read_refusal
from mfc_planner.srv import Execute, GetPlanFile

CANCEL_SECONDS = 2.0
REMEMBERED_VERDICTS = 64
_SERVERS = {"pause": "sampler", "resume": "planner", "land": "sampler"}


class NotArrived(PlannerError):
    """The flight ended with some UAV away from its goal. `status` has the figures."""

    def __init__(self, status: msg.Status) -> None:
        missed = f"only {status.num_arrived} of {status.num_uavs} UAVs arrived"
        super().__init__("the swarm was landed" if status.state == status.LANDED else missed)
        self.status = status


class SwarmClient(Connection):
    """Talks to the nodes in one namespace, through a ROS context and a node of its own.

    `args` are command-line arguments, as for `rclpy.init`. Use it from one thread.
    """

    def __init__(self, namespace: str = "", *, args: Sequence[str] | None = None) -> None:
        super().__init__(namespace, args=args)
        node = self._node
        self._action = ActionClient(node, PlanSwarm, "plan_swarm")
        self._triggers = {name: node.create_client(Trigger, name) for name in _SERVERS}
        self._execute = node.create_client(Execute, "execute")
        self._files = node.create_client(GetPlanFile, "get_plan_file")
        self._previews: set[int] = set()
        self._verdicts: dict[int, msg.Assignment] = {}
        self._flying_id, self._status = 0, msg.Status()
        verdicts = topics.latched(REMEMBERED_VERDICTS)
        node.create_subscription(msg.Assignment, topics.ASSIGNMENT, self._on_verdict, verdicts)
        node.create_subscription(msg.Status, topics.STATUS, self._on_status, topics.latched())

    def __enter__(self) -> "SwarmClient":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Leave the ROS graph. The swarm flies on."""
        if self._context.ok():
            self._action.destroy()
        super().close()

    def plan(
        self,
        *,
        timeout: float = 180.0,
        on_progress: Callable[[PlanSwarm.Feedback], object] | None = None,
        plan_timeout: float = 0.0,
        **fields: Any,
    ) -> PlanSwarm.Result:
        """Send a request with the fields of `srv/Plan`, and return the answer with its `plan_id`.

        With `names`, only those UAVs get the `goals`. `plan_timeout` is the request's field
        `timeout`. Raises `PlanRefused`, or `TimeoutError` after asking the planner to cancel.
        """
        fields["timeout"] = plan_timeout
        request, end = message_of(PlanSwarm.Goal, fields), time.monotonic() + timeout
        self._wait(self._action.server_is_ready, end, "the planner to appear")
        report = on_progress and (lambda message: on_progress(message.feedback))
        # The planner takes a goal's id only once, so sending it again never plans twice.
        goal_id = GoalInfo().goal_id
        goal_id.uuid = list(uuid.uuid4().bytes)
        send = partial(self._action.send_goal_async, request, report, goal_id)
        goal = ClientGoalHandle(self._action, goal_id, None)
        try:
            self._retry(send, end, "the planner to take the request")
            result = self._retry(goal.get_result_async, end, "the planner to answer").result
        except (TimeoutError, KeyboardInterrupt):
            self._cancel(goal)
            raise
        if result.error_code or not result.plan_id:
            code = result.error_code or msg.ErrorCode.INTERNAL
            cause = result.error_msg or "the planner lost the request. Was it restarted?"
            raise PlanRefused(code, cause, result.flight_unsafe)
        if request.preview:
            self._previews.add(result.plan_id)
        return result

    def preview(self, **request: Any) -> PlanSwarm.Result:
        """As `plan`, but the paths are only certified and shown. `execute` flies them."""
        return self.plan(preview=True, **request)

    def execute(
        self, plan: int | bytes | StrPath, *, reset: bool = False, timeout: float = 180.0
    ) -> msg.Assignment:
        """Fly a preview, by its id, or a plan file, by its path or its bytes.

        Returns once the paths are sent, with the `plan_id` that they fly under, or raises
        `PlanRefused`. With `reset`, the simulator first puts the UAVs at the plan's starts.
        """
        end = time.monotonic() + timeout
        answer = self._call(self._execute, execute_request(plan, reset), end)
        return self.wait_for_paths(answer.plan_id, timeout=end - time.monotonic())

    def save(self, path: StrPath, plan_id: int = 0, *, timeout: float = 180.0) -> None:
        """Write a recent preview, flight or stop as a plan file. By default, the flying plan."""
        check_writable(path)
        request = GetPlanFile.Request(plan_id=checked_id(plan_id))
        answer = self._call(self._files, request, time.monotonic() + timeout)
        with atomic_file(path) as file:
            file.write(answer.plan_file)

    def pause(self, *, timeout: float = 30.0) -> msg.Assignment:
        """Brake to a hover. Returns once the paths are sent, or raises `PlanRefused`."""
        return self._trigger("pause", timeout)

    def resume(self, *, timeout: float = 180.0) -> msg.Assignment:
        """Carry on with the mission. Returns once the paths are sent, or raises `PlanRefused`."""
        return self._trigger("resume", timeout)

    def land(self, *, timeout: float = 180.0) -> msg.Assignment:
        """Brake, and go down. Returns once the paths are sent, or raises `PlanRefused`."""
        return self._trigger("land", timeout)

    def wait_for_paths(self, plan_id: int, *, timeout: float = 180.0) -> msg.Assignment:
        """Wait until the plan's paths are certified and sent. Raises `PlanRefused` if none are."""
        end = time.monotonic() + timeout
        self._wait(lambda: self._judged(plan_id), end, f"the verdict on plan {plan_id}")
        if plan_id in self._verdicts:
            return self._verdicts[plan_id]
        # This client joined after a later refusal had taken the verdict's place.
        if (flight := self._flight(end)).mixture.plan_id != plan_id:
            raise PlanRefused(msg.ErrorCode.PREEMPTED, f"plan {self._flying_id} took its place")
        return flight.assignment

    def wait_for_arrival(self, plan_id: int, *, timeout: float = 600.0) -> msg.Status:
        """Wait until the swarm has flown the plan, or a later one, to its end.

        It waits through a pause. Raises `NotArrived` if some UAV missed its goal or the swarm was
        landed, and `PlanRefused` if no paths were sent.
        """
        ends = (msg.Status.ARRIVED, msg.Status.MISSED, msg.Status.LANDED)
        if (status := self._wait_for_status(plan_id, ends, timeout)).state != msg.Status.ARRIVED:
            raise NotArrived(status)
        return status

    def wait_for_rest(self, plan_id: int, *, timeout: float = 600.0) -> msg.Status:
        """Wait until the swarm has flown the plan or a later one, be that a stop."""
        states = (msg.Status.ARRIVED, msg.Status.MISSED, msg.Status.LANDED, msg.Status.PAUSED)
        return self._wait_for_status(plan_id, states, timeout)

    def _wait_for_status(self, plan_id: int, states: Sequence[int], timeout: float) -> msg.Status:
        def reached() -> bool:
            self._judged(plan_id)
            status = self._status
            return status.state in states and status.plan_id >= max(plan_id, self._flying_id)

        self._wait(reached, time.monotonic() + timeout, f"the end of plan {plan_id}")
        return self._status

    def _ask(self, client: Any, request: Any, server: str, end: float) -> Any:
        self._wait(client.service_is_ready, end, f"the {server} to appear")
        ask = partial(client.call_async, request)
        return self._retry(ask, end, f"the answer to {client.srv_name}")

    def _call(self, client: Any, request: Any, end: float) -> Any:
        """Ask the planner, and raise its error code."""
        if (answer := self._ask(client, request, "planner", end)).error_code:
            raise PlanRefused(answer.error_code, answer.error_msg)
        return answer

    def _trigger(self, name: str, timeout: float) -> msg.Assignment:
        end = time.monotonic() + timeout
        answer = self._ask(self._triggers[name], Trigger.Request(), _SERVERS[name], end)
        if not answer.success:
            raise read_refusal(answer.message)
        plan_id = int(answer.message.removeprefix("Plan ").partition(":")[0])
        return self.wait_for_paths(plan_id, timeout=end - time.monotonic())

    def _judged(self, plan_id: int) -> bool:
        if plan_id in self._previews:
            raise InputError(f"{plan_id} is a preview: wait for the id that `execute` returns")
        if (verdict := self._verdicts.get(plan_id)) and verdict.error_code:
            raise PlanRefused(verdict.error_code, verdict.error_msg)
        return verdict is not None or self._flying_id >= plan_id

    def _flight(self, end: float) -> msg.Flight:
        heard: list[msg.Flight] = []
        subscription = self._node.create_subscription(
            msg.Flight, topics.FLIGHT, heard.append, topics.latched()
        )
        try:
            self._wait(lambda: heard, end, "the flying plan")
        finally:
            self._node.destroy_subscription(subscription)
        return heard[-1]

    def _cancel(self, goal: ClientGoalHandle) -> None:
        """The cancellation may overtake its goal, so it is sent until the planner knows that."""
        end = time.monotonic() + CANCEL_SECONDS
        with suppress(TimeoutError):
            while True:
                answer = self._retry(goal.cancel_goal_async, end, "")
                if answer.return_code != answer.ERROR_UNKNOWN_GOAL_ID:
                    return

    def _on_verdict(self, verdict: msg.Assignment) -> None:
        self._verdicts[verdict.plan_id], self._flying_id = verdict, verdict.flying_plan_id
        if len(self._verdicts) > REMEMBERED_VERDICTS:
            del self._verdicts[next(iter(self._verdicts))]

    def _on_status(self, status: msg.Status) -> None:
        self._status = status
