"""A client's own place on the ROS graph, and its waits."""

import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

REPEAT_SECONDS = 2.0
"""Until an unanswered call is first repeated. Each further wait is longer."""


class Connection:
    """A ROS context and a node, which spin only while a caller waits."""

    def __init__(self, namespace: str = "", *, args: Sequence[str] | None = None) -> None:
        self._context = rclpy.Context()
        rclpy.init(
            args=None if args is None else list(args),
            context=self._context,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        name = f"swarm_client_{uuid.uuid4().hex[:8]}"
        self._node = rclpy.create_node(name, namespace=namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)

    def close(self) -> None:
        """Leave the ROS graph. The swarm flies on."""
        if self._context.ok():
            self._executor.shutdown()
            self._node.destroy_node()
            self._context.shutdown()

    def _spin(self) -> None:
        self._executor.spin_once(timeout_sec=0.05)

    def _wait(self, condition: Callable[[], object], end: float, what: str) -> None:
        while not condition():
            if time.monotonic() > end:
                raise TimeoutError(f"timed out waiting for {what}")
            self._spin()

    def _retry(self, ask: Callable[[], Any], end: float, what: str) -> Any:
        """Ask until an answer comes. A killed planner stays on the graph, and swallows calls."""
        calls: list[Any] = []
        due = 0.0

        def answered() -> bool:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + REPEAT_SECONDS * 1.5 ** len(calls)
                calls.append(ask())
            return any(call.done() for call in calls)

        self._wait(answered, end, what)
        return next(call for call in calls if call.done()).result()
