"""What the nodes share.

All of a node's state lives on the thread that spins it, so none of it needs a lock. Whatever takes
long is a pure function on a worker thread, which a coroutine waits for with `until`.
"""

import logging
import time
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from concurrent import futures
from functools import partial
from typing import Any, TypeVar

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node, PublisherEventCallbacks
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from rclpy.task import Future
from rclpy.timer import Timer

from mfc_planner.msg import ErrorCode
from mfc_planner.ros.frames.tree import FrameTree
from mfc_planner.ros.messages.codes import PlanRefused, refusal
from mfc_planner.ros.parameters import Setting, declare

T = TypeVar("T")

POLL_SECONDS = 0.05
"""The longest that a wait overlooks a change which came with no callback, such as of the time."""
CLOCK_SECONDS = 0.125
"""Between two readings of /clock for its speed: a few of the simulator's ticks."""


class _LogBridge(logging.Handler):
    """Sends the library's log, with its word on the first compilation, to the node's."""

    def __init__(self, node: Node) -> None:
        super().__init__()
        self._log = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self._log.warning(record.getMessage())
        else:
            self._log.info(record.getMessage())


class SwarmNode(Node):
    """A node with checked parameters, which spins itself."""

    def __init__(self, name: str, settings: Sequence[Setting]) -> None:
        self._settings = {setting.name: setting for setting in settings}
        super().__init__(name)
        declare(self, settings)
        self.log = self.get_logger()
        logging.getLogger("mfc_planner").addHandler(_LogBridge(self))
        self.frames = FrameTree(self)
        self._born = time.monotonic()
        self._wall_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._waiting: list[tuple[Callable[[], object], Future]] = []
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)
        self.clock_speed = 1.0
        """Seconds of ROS time in one of wall time, lately, and at least 1."""
        if self.setting("use_sim_time"):
            self._readings = deque([(0, 0.0)], maxlen=3)
            self.every(CLOCK_SECONDS, self._time_clock)

    def _time_clock(self) -> None:
        """A reading after a long callback is stale, so the speed spans two intervals."""
        self._readings.append((self.now(), self.age()))
        (before, then), (now, age) = self._readings[0], self._readings[-1]
        self.clock_speed = max((now - before) / 1e9 / (age - then), 1.0) if before else 1.0

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Take a whole number for a float. The parameter services all come through here."""
        changes = [
            Parameter(one.name, value=self._settings[one.name].widened(one.value))
            if one.name in self._settings and one.type_ == Parameter.Type.INTEGER
            else one
            for one in parameter_list
        ]
        return super().set_parameters_atomically(changes)

    def setting(self, name: str) -> Any:
        """The present value of a parameter."""
        return self.get_parameter(name).value

    def now(self) -> int:
        """ROS time in nanoseconds. It is 0 until a simulated clock has been heard."""
        return int(self.get_clock().now().nanoseconds)

    def age(self) -> float:
        """Seconds of wall time since the node started."""
        return time.monotonic() - self._born

    def every(self, seconds: float, callback: Callable[[], None]) -> Timer:
        """Start a timer on wall time, which runs whatever /clock does."""
        return self.create_timer(seconds, callback, clock=self._wall_clock)

    def uav_publisher(self, kind: Any, topic: str, qos: QoSProfile) -> Any:
        """A publisher without the event handlers that would slow the executor by the thousand."""
        events = PublisherEventCallbacks(use_default_callbacks=False)
        return self.create_publisher(kind, topic, qos, event_callbacks=events)

    def start(self, coroutine_function: Callable[..., Any], *args: Any) -> None:
        """Run a function or a coroutine beside the node's callbacks."""
        self._spinner.create_task(coroutine_function, *args)

    def submit(self, worker: futures.Executor, work: Callable[[], T]) -> "futures.Future[T]":
        """Run a function on a worker, and look at the waits as soon as it ends."""
        future = worker.submit(work)
        future.add_done_callback(lambda _: self.start(self._wake))
        return future

    async def until(self, condition: Callable[[], object], timeout: float = float("inf")) -> None:
        """Let other callbacks run until the condition holds, or `timeout` wall seconds pass."""
        if not condition():
            end, future = self.age() + timeout, Future()
            self._waiting.append((lambda: condition() or self.age() > end, future))
            await future

    async def compute(self, worker: futures.Executor, work: Callable[..., T], *args: Any) -> T:
        """Run a function on a worker, and let other callbacks run until it returns."""
        future = self.submit(worker, partial(work, *args))
        await self.until(future.done)
        return future.result()

    async def give_way(self) -> None:
        """Let the callbacks that are ready run."""
        await self.until(lambda: False, timeout=0)

    def _wake(self) -> None:
        for entry in list(self._waiting):
            condition, future = entry
            if condition():
                self._waiting.remove(entry)
                future.set_result(None)
                self._spinner.wake()

    def explain(self, error: Exception) -> PlanRefused:
        """Give an exception that is being handled its code. Only a bug logs a traceback."""
        refused = refusal(error)
        if refused.code == ErrorCode.INTERNAL and refused is not error:
            self.log.error(traceback.format_exc())
        return refused

    def leave(self) -> None:
        """Do what must be done after a signal, while the node can still spin."""

    def spin_once(self) -> None:
        """Run one callback. No failure in it, such as a reply to a lost client, ends the node."""
        try:
            self._spinner.spin_once(timeout_sec=POLL_SECONDS)
            self._wake()
        except Exception as error:
            self.log.error(f"A callback failed: {self.explain(error)}")
