"""Time one follower's setpoints for 100 UAVs, and fly the shipped tour through it on crazyflow.

    scripts/env --with requirements/physics.txt python -m benchmarks.follower

The four nodes run as processes, on wall time. This one plays the vehicles, which know only their
setpoints and send only odometry. It exits with 1 if a figure misses its target.
"""

import os
import time
from bisect import bisect_right
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import MultiDOFJointTrajectory

import mfc_planner
from benchmarks.report import Report, machine, parser, table
from mfc_planner import msg
from mfc_planner.ros import topics
from mfc_planner.ros.command.lineup import lineup
from mfc_planner.ros.command.processes import running_nodes
from mfc_planner.ros.flight import read_flight
from mfc_planner.ros.isolation import isolate_ros
from mfc_planner.ros.messages.convert import SECOND, header, nanoseconds, vectors
from mfc_planner.simulation.backends.choose import choose
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.simulation.simulator import Simulator

RATE = 50
ON_TIME, SHARE, CORES, EXTRA_ERROR = 0.010, 0.99, 0.5, 0.01
ODOMETRY_SECONDS = 0.1
PATIENCE = 240.0


class Vehicles:
    """Their topics. `heard` has each one's serialised setpoints, with their arrival times."""

    def __init__(self, node, scenario):
        self.frame, self.flights, self.verdicts, self.statuses = scenario.frame, [], [], []
        names, kind = scenario.names, MultiDOFJointTrajectory
        self.heard = [[] for _ in names]
        self.odometry = [node.create_publisher(Odometry, f"{n}/odom", topics.NEWEST) for n in names]
        qos = QoSProfile(depth=500, reliability=ReliabilityPolicy.BEST_EFFORT)  # As MAVROS reads.
        self.inboxes = [node.create_subscription(kind, f"{n}/setpoint", id, qos) for n in names]
        self.latched = [
            (node.create_subscription(kind, topic, id, topics.latched()), heard)
            for kind, topic, heard in (
                (msg.Flight, topics.FLIGHT, self.flights),
                (msg.Assignment, topics.ASSIGNMENT, self.verdicts),
                (msg.Status, topics.STATUS, self.statuses),
            )
        ]
        self.end = time.monotonic() + PATIENCE

    def listen(self):
        """Wait a moment, and take what has come. DDS has stamped each message on its arrival."""
        time.sleep(ODOMETRY_SECONDS)
        if time.monotonic() > self.end:
            raise SystemExit("the flight did not end")
        for inbox, heard in zip(self.inboxes, self.heard, strict=True):
            while taken := inbox.handle.take_message(inbox.msg_type, True):
                heard.append((taken[1]["received_timestamp"], taken[0]))
        for inbox, heard in self.latched:
            while taken := inbox.handle.take_message(inbox.msg_type, False):
                heard.append(taken[0])

    def report(self, stamp, positions):
        """Publish (N, 3) positions."""
        message = Odometry(header=header(stamp, self.frame))
        at = message.pose.pose.position
        for publisher, position in zip(self.odometry, positions.tolist(), strict=True):
            at.x, at.y, at.z = position
            publisher.publish(message)

    def wait_for_plan(self, starts):
        """Stand still until a plan has been sent, and return it."""
        while not self.flights:
            if self.verdicts and self.verdicts[-1].error_code:
                raise SystemExit(self.verdicts[-1].error_msg)
            self.report(time.time_ns(), starts)
            self.listen()
        return read_flight(self.flights[0])

    def setpoint(self, stamp, default):
        """The (4, N, 3) motion that each vehicle had last been told at a stamp, with no jerk."""
        motion = np.zeros((4, len(self.heard), 3))
        motion[0] = default
        for row, heard in enumerate(self.heard):
            if count := bisect_right(heard, stamp, key=lambda one: one[0]):
                (point,) = deserialize_message(heard[count - 1][1], MultiDOFJointTrajectory).points
                rates = point.velocities[0].linear, point.accelerations[0].linear
                motion[:3, row] = vectors([point.transforms[0].translation, *rates], 3)
        return motion

    @property
    def ended(self):
        """Whether the monitor says that the flight is over."""
        return self.statuses and self.statuses[-1].state > msg.Status.FLYING


@contextmanager
def swarm(name, **settings):
    """The nodes on a shipped scenario, with its vehicles and the follower's process id."""
    namespace = f"/benchmark_{os.getpid()}_{name}"
    node = rclpy.create_node("vehicles", namespace=namespace)
    settings |= {"scenario": name, "discovery_time": 60, "state_timeout": 2, "ack_timeout": 5}
    arguments = {
        one: ["-r", f"__ns:={namespace}"]
        + [word for key, value in (settings | own).items() for word in ("-p", f"{key}:={value}")]
        for one, own in lineup(False, "setpoint").items()
    }
    vehicles = Vehicles(node, mfc_planner.load_scenario(name))
    with running_nodes(arguments) as children:
        yield vehicles, children["follower"].pid
    node.destroy_node()


def cpu_seconds(pid):
    """Of all threads of a process."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def delays(heard, first, last):
    """Seconds from each of a vehicle's ticks between two stamps to its next setpoint's arrival."""
    period = SECOND // RATE
    kind, arrivals = MultiDOFJointTrajectory, np.array([at for at, _ in heard])
    stamps = np.array([nanoseconds(deserialize_message(m, kind).header.stamp) for _, m in heard])
    # The timer never fires early, so the earliest stamps give its phase.
    usual = int(
        np.angle(np.exp(2j * np.pi * (stamps % period) / period).sum()) / 2 / np.pi * period
    )
    offsets = (stamps - usual + period // 4) % period - period // 4
    phase = usual + int(np.percentile(offsets, 1))
    ticks = np.arange(first - first % period + phase, last, period)
    return (arrivals[np.searchsorted(arrivals, ticks)] - ticks) / SECOND


def timing(report):
    """The vehicles are exactly on their paths, so that this process takes little of the machine."""
    starts = np.array([(i % 5 - 2, i // 5 % 5 - 2, i // 25 + 3.5) for i in range(100)], float)
    with swarm("swarm_100", setpoint_rate=RATE) as (vehicles, pid):
        flight, marks = vehicles.wait_for_plan(starts), []
        while (now := time.time_ns()) < flight.end + SECOND:
            if flight.start <= now <= flight.end:
                marks.append((now, cpu_seconds(pid)))
            vehicles.report(now, flight.plan.trajectory.at(flight.elapsed(now))[0])
            vehicles.listen()
    (first, before), (last, after) = marks[0], marks[-1]
    late = np.concatenate([delays(heard, first, last) for heard in vehicles.heard])
    cores = (after - before) / (last - first) * SECOND
    share, figures = (late <= ON_TIME).mean(), 1000 * np.percentile(late, [50, 99, 100])
    report.add(
        f"## 100 UAVs at {RATE} Hz",
        table(
            ["setpoints", "within 10 ms", "median", "99%", "latest", "cores"],
            [[late.size, f"{share:.2%}", *(f"{ms:.1f} ms" for ms in figures), f"{cores:.2f}"]],
        ),
        machine(),
    )
    return share >= SHARE and cores < CORES


def tour(report):
    """A quadrotor holds each setpoint from its arrival until the next."""
    physics, scenario = choose("crazyflow"), mfc_planner.load_scenario("crazyflie_tour")
    starts = np.array(scenario.groups[0].start.positions)
    # This compiles the physics, before anything has to keep time.
    mfc_planner.simulate(mfc_planner.sample(mfc_planner.solve(scenario)), physics="crazyflow")
    options = {"setpoint_rate": RATE, "max_yaw_rate": 0, "stop_when_unsafe": False}
    with swarm("crazyflie_tour", **options) as (vehicles, _):
        flight = vehicles.wait_for_plan(starts)
        told = SimpleNamespace(
            hovers=True,
            scenario=scenario,
            setpoint=lambda elapsed: vehicles.setpoint(flight.start + elapsed * SECOND, starts),
        )
        world = Simulator(Guidance.of(flight.plan), 0.0, physics=lambda _, t: physics(told, t))
        while not (vehicles.ended and world.finished):
            now = time.time_ns() + int(ODOMETRY_SECONDS * SECOND)
            vehicles.listen()
            world.advance(flight.elapsed(now))
            vehicles.report(now, world.positions)
    direct, followed = mfc_planner.simulate(flight.plan, physics="crazyflow"), world.outcome()
    status = vehicles.statuses[-1]
    ways = {"directly": direct, "through the follower": followed, "as the monitor saw that": status}
    rows = [
        [way, *(f"{m:.3f}" for m in figures), "yes" if one.safe else "NO"]
        for way, one in ways.items()
        for figures in [(one.tracking_error, one.separation.distance, one.clearance.distance)]
    ]
    report.add(
        "## The tour on crazyflow",
        table(["flown", "error (m)", "separation (m)", "clearance (m)", "safe"], rows),
    )
    near = followed.tracking_error <= direct.tracking_error + EXTRA_ERROR
    return near and followed.safe and followed.success and status.state == status.ARRIVED


def main():
    options, parts = parser(__doc__), {"timing": timing, "tour": tour}
    options.add_argument("--only", choices=parts, help="one part. `timing` needs no crazyflow")
    args = options.parse_args()
    isolate_ros()
    rclpy.init(args=[])
    report = Report(args.output / "follower.md")
    met = [part(report) for name, part in parts.items() if args.only in (None, name)]
    rclpy.shutdown()
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
