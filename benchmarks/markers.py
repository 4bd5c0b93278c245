"""What the markers of 1,000 UAVs cost the nodes, and whether they delay a path or a stop.

Run it with ROS: scripts/env python -m benchmarks.markers. Use an idle machine.
The real nodes fly a mission, by turns with and without a reader of both marker topics.
"""

import os
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import rclpy
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions
from visualization_msgs.msg import MarkerArray

from benchmarks.report import Report, machine, parser, table
from benchmarks.stopping import Follower, start
from mfc_planner import load_scenario
from mfc_planner.ros import topics
from mfc_planner.ros.client import SwarmClient
from mfc_planner.ros.isolation import isolate_ros
from mfc_planner.ros.messages.convert import SECOND, nanoseconds
from mfc_planner.ros.polled_topics import PolledTopics
from mfc_planner.scenario.write import scenario_text

NODES = ("planner", "sampler", "simulator")
SETTLE_SECONDS, WINDOW_SECONDS = 1.0, 3.0
"""After a reader has come or gone, and then for one reading of the CPU time."""


class Viewer:
    """Subscribes as RViz does. DDS receives the messages, whether or not they are taken."""

    def __init__(self, node: Node) -> None:
        self._queues = {
            topics.MARKERS: PolledTopics(node, topics.latched()),
            topics.LIVE_MARKERS: PolledTopics(node, QoSProfile(depth=1)),
        }

    def listen(self, wanted: bool) -> None:
        for topic, queue in self._queues.items():
            queue.listen({topic: MarkerArray} if wanted else {})
        time.sleep(SETTLE_SECONDS)

    def sizes(self) -> list[int]:
        """The bytes of each topic's last message."""
        return [len(data) for queue in self._queues.values() for _, data in queue.collect()]


def cpu_seconds(process: subprocess.Popen) -> float:
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def cores(processes: list[subprocess.Popen]) -> np.ndarray:
    """The share of a core that each takes over one window."""
    before, began = np.array(list(map(cpu_seconds, processes))), time.monotonic()
    time.sleep(WINDOW_SECONDS)
    return (list(map(cpu_seconds, processes)) - before) / (time.monotonic() - began)


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("--scenario", default="swarm_1000", help="a file or a name (swarm_1000)")
    options.add_argument("--flights", type=int, default=2, help="for each row of the table (2)")
    arguments = options.parse_args()
    if arguments.flights < 1:
        options.error("--flights must be positive")
    scenario, conditions = load_scenario(arguments.scenario), machine()
    text, figures, sizes = scenario_text(scenario), {False: [], True: []}, []
    isolate_ros()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    with ExitStack() as stack:
        processes = [start(name, stack, gap=0.0) for name in NODES]
        client, node = stack.enter_context(SwarmClient(args=[])), rclpy.create_node("viewer")
        follower, viewer = Follower(node, scenario.names), Viewer(node)
        # The first flight opens the topics, and is not counted.
        for number, watched in enumerate([True] + [False, True] * arguments.flights):
            viewer.listen(watched)
            began = time.perf_counter()
            sent = client.wait_for_paths(client.plan(scenario=text).plan_id)
            planning = time.perf_counter() - began
            time.sleep(max(nanoseconds(sent.start) - time.time_ns(), 0) / SECOND + SETTLE_SECONDS)
            load, sizes = cores(processes), viewer.sizes() or sizes
            row = [*load, planning, follower.measure(0, busy=False)]
            figures[watched] += [row] if number else []
    rclpy.shutdown()
    without, with_ = (np.median(figures[watched], axis=0) for watched in (False, True))
    rows = [
        [name, *(f"{share:.0%}" for share in row[:3]), *(f"{seconds:.2f} s" for seconds in row[3:])]
        for name, row in (("none", without), ("both topics", with_))
    ]
    scene, live = sizes
    Report(arguments.output / "markers.md").add(
        f"## Markers for {scenario.num_uavs:,} UAVs",
        table(["reader", *NODES, "request to paths", "pause to paths"], rows),
        f"A reader costs the nodes {(with_ - without)[:3].sum():.1%} of a core. A scene has "
        f"{scene / 1e6:.1f} MB, and a live message {live / 1e3:.0f} kB. Each figure is the median "
        f"of {arguments.flights} flights. {conditions}",
    )


if __name__ == "__main__":
    main()
