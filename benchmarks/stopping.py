"""Time `pause`, from the call to the last UAV's path, with the real nodes over DDS.

Run it with ROS: scripts/env python -m benchmarks.stopping. Use an idle machine.
"""

import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import rclpy
from nav_msgs.msg import Path
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from benchmarks.report import Report, machine, parser, table
from mfc_planner import load_scenario
from mfc_planner.ros import topics
from mfc_planner.ros.client import SwarmClient
from mfc_planner.ros.isolation import isolate_ros
from mfc_planner.ros.messages.convert import SECOND, nanoseconds
from mfc_planner.ros.polled_topics import PolledTopics
from mfc_planner.ros.run import ATTACHED
from mfc_planner.scenario.write import scenario_text
from mfc_planner.srv import Plan

LOOK_SECONDS = 0.002
PATIENCE_SECONDS = 120


class Follower:
    """Reads every UAV's path, and calls the services."""

    def __init__(self, node: Node, names: tuple[str, ...]) -> None:
        self._node, self._count = node, len(names)
        self._paths = PolledTopics(node, topics.latched())
        self._paths.listen({topics.path(name): Path for name in names})
        self._pause = node.create_client(Trigger, "pause")
        self._plan = node.create_client(Plan, "plan")

    def _gather(self) -> None:
        heard, end = set[str](), time.monotonic() + PATIENCE_SECONDS
        while len(heard := heard | {topic for topic, _ in self._paths.collect()}) < self._count:
            if time.monotonic() > end:
                raise TimeoutError(f"only {len(heard)} paths came")
            time.sleep(LOOK_SECONDS)

    def measure(self, at: int, busy: bool) -> float:
        """Pause the plan that was just sent, at that ROS time, and return the seconds it took."""
        self._gather()
        self._pause.wait_for_service()
        time.sleep(max(at - time.time_ns(), 0) / SECOND)
        if busy:
            self._plan.call_async(Plan.Request(time_budget=60.0, mode=Plan.Request.NEW_MISSION))
            time.sleep(0.1)
        began, call = time.perf_counter(), self._pause.call_async(Trigger.Request())
        self._gather()
        seconds = time.perf_counter() - began
        rclpy.spin_until_future_complete(self._node, call, timeout_sec=PATIENCE_SECONDS)
        assert call.result().success, call.result().message
        return seconds


def start(name: str, stack: ExitStack, gap: float = 1e-30) -> subprocess.Popen:
    """Start a node, which ends with the stack. At that gap, a solve uses all its time budget."""
    command = [sys.executable, "-m", "mfc_planner.ros.run", name, ATTACHED, "--ros-args"]
    command += ["-p", "autostart:=false", "-p", f"gap:={gap:.1e}", "--log-level", "warn"]
    return stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE))


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("--scenario", default="swarm_100", help="a file or a name (swarm_100)")
    options.add_argument("--pauses", type=int, default=4, help="for each row of the table (4)")
    arguments = options.parse_args()
    if arguments.pauses < 1:
        options.error("--pauses must be positive")
    scenario, conditions, rows = load_scenario(arguments.scenario), machine(), []
    isolate_ros()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    with ExitStack() as stack:
        start("planner", stack)
        start("sampler", stack)
        client = stack.enter_context(SwarmClient(args=[]))
        follower = Follower(rclpy.create_node("follower"), scenario.names)
        for dynamics in ("double_integrator", "multirotor"):
            text = scenario_text(replace(scenario, dynamics=dynamics))
            for busy in (False, True):
                seconds = []
                for share in np.linspace(0.1, 0.7, arguments.pauses):
                    sent = client.wait_for_paths(client.plan(scenario=text).plan_id)
                    first, last = nanoseconds(sent.start), nanoseconds(sent.end)
                    seconds.append(follower.measure(first + int(share * (last - first)), busy))
                planner = "solving" if busy else "idle"
                rows.append(
                    [dynamics, planner, f"{np.median(seconds):.3f} s", f"{max(seconds):.3f} s"]
                )
    rclpy.shutdown()
    Report(arguments.output / "stopping.md").add(
        f"## From the pause call to the last of {scenario.num_uavs:,} paths",
        table(["dynamics", "the planner is", "median", "longest"], rows),
        f"Each row has {arguments.pauses} pauses, from 10% to 70% of the flight. {conditions}",
    )


if __name__ == "__main__":
    main()
