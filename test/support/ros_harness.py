"""Real node processes in a namespace of their own, and a probe that watches them over DDS."""

import itertools
import json
import os
import subprocess
import sys
import time
from collections import defaultdict

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, PoseArray
from nav_msgs.msg import Path
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import PointCloud2, PointField
from std_srvs.srv import Trigger

from mfc_planner import msg
from mfc_planner.ros.client import SwarmClient
from mfc_planner.ros.messages.convert import header, nanoseconds, vectors
from mfc_planner.ros.node import CLOCK_SECONDS
from mfc_planner.ros.topics import latched
from mfc_planner.srv import Plan

# Only a failing test waits this long. It has room for the first compilation on a busy machine.
PATIENCE = 240.0
NODES = ("planner", "sampler", "simulator")
_numbers = itertools.count()
# The tests start some sixty nodes, and each would compile the package's source anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# Slow, so that a replan or a restart falls mid-flight on any machine. `Swarm.land` skips the rest.
STARTS = [[0.0, 2.0 * i, 2.0] for i in range(4)]
NAMES = [f"uav_{i}" for i in range(4)]
MISSION = {
    "version": 1,
    "horizon": 300.0,
    "steps": 150,
    "dynamics": "double_integrator",
    "limits": {"speed": 6.0, "acceleration": 2.0},
    "safety": {"separation": 0.5, "clearance": 0.25},
    "obstacles": [{"type": "sphere", "center": [150, 3, 4], "radius": 3}],
    "groups": [{"start": {"positions": STARTS}, "goal": {"point": [300, 3, 6], "tolerance": 3}}],
}
# Its kernels run for minutes, given enough iterations.
ENDLESS = {"method": "vanilla", "iterations": 10**6, "gap": 1e-30}
QUICK = {"method": "corrective", "iterations": 1, "gap": 0.0}


def text(**changes):
    return json.dumps(MISSION | changes)


def stamps_of(path):
    return np.array([nanoseconds(pose.header.stamp) for pose in path.poses])


def points_of(path):
    return vectors([pose.pose.position for pose in path.poses], 3)


def position_at(path, stamp):
    stamps = stamps_of(path)
    return np.array(
        [np.interp(stamp - stamps[0], stamps - stamps[0], x) for x in points_of(path).T]
    )


def sphere(center, radius):
    x, y, z = map(float, center)
    return msg.Obstacle(type="sphere", center=Point(x=x, y=y, z=z), radius=radius)


def cloud(points, stamp=0, frame="map"):
    points = np.array(points, "<f4").reshape(-1, 3)
    fields = [
        PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1)
        for i, name in enumerate("xyz")
    ]
    return PointCloud2(
        header=header(stamp, frame),
        height=1,
        width=len(points),
        fields=fields,
        point_step=12,
        row_step=points.nbytes,
        data=points.tobytes(),
    )


def least_distance(paths, center):
    return min(np.linalg.norm(points_of(path) - center, axis=-1).min() for path in paths)


def assert_takes_over(before, after, atol=1e-9):
    """Each of two plans is a verdict and its paths."""
    (verdict, paths), switch = after, nanoseconds(after[0].start)
    assert nanoseconds(verdict.header.stamp) < switch
    for old, new in zip(before[1], paths, strict=True):
        assert stamps_of(new)[0] == switch
        assert np.allclose(points_of(new)[0], position_at(old, switch), rtol=0, atol=atol)


class Swarm:
    """`parameters` go to every node. Simulated time uses a /clock inside the namespace."""

    def __init__(self, folder, **parameters):
        self.namespace = f"/test_{os.getpid()}_{next(_numbers)}"
        self.folder, self.processes = folder, {}
        scenario = folder / "mission.yaml"
        scenario.write_text(text())
        self.parameters = {"scenario": str(scenario), "autostart": False, "start_delay": 0.3}
        self.parameters |= QUICK | parameters
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("probe", namespace=self.namespace, context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.client = SwarmClient(self.namespace, args=[])
        self._clients = {}
        self.mixtures = self.listen(msg.Mixture, "mixture")
        self.verdicts = self.listen(msg.Assignment, "swarm/assignment")
        self.statuses = self.listen(msg.Status, "swarm/status")
        self.poses = self.listen(PoseArray, "swarm/poses", 1000)
        self.paths = {name: self.listen(Path, f"{name}/path") for name in NAMES}
        self._read = defaultdict(int)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes.values():
            process.terminate()
        for name, process in self.processes.items():
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            print(self.log(name))
        self.client.close()
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()
        assert not [name for name in self.processes if "Traceback" in self.log(name)]

    def start(self, *names, prefix=(), remap=(), **parameters):
        for name in names or NODES:
            command = [*prefix, sys.executable, "-m", "mfc_planner.ros.run", name, "--ros-args"]
            command += ["-r", f"__ns:={self.namespace}", "-r", "/clock:=clock"]
            command += [word for rule in remap for word in ("-r", rule)]
            for key, value in (self.parameters | parameters).items():
                command += ["-p", f"{key}:={json.dumps(value)}"]
            self.spawn(name, command)
        return self

    def spawn(self, name, command):
        with open(self.folder / f"{name}.log", "ab") as log:
            self.processes[name] = subprocess.Popen(command, stdout=log, stderr=log)
        return self.processes[name]

    def kill(self, *names):
        for name in names:
            self.processes[name].kill()
            self.processes[name].wait()
            self._read[name] = len(self.log(name))

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def logged(self, name, words):
        """Wait for words from the present process of that name."""
        self.wait(lambda: words in self.log(name)[self._read[name] :])

    def listen(self, kind, topic, qos=None):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos or latched(50))
        return heard

    def latest(self, kind, topic):
        """What a late subscriber gets."""
        heard = []
        subscription = self.node.create_subscription(kind, topic, heard.append, latched(50))
        self.wait(lambda: heard)
        self.node.destroy_subscription(subscription)
        return heard[-1]

    def wait(self, condition):
        end = time.monotonic() + PATIENCE
        while not (value := condition()):
            if time.monotonic() > end:
                logs = "\n".join(self.log(name)[-3000:] for name in self.processes)
                pytest.fail(f"timed out. The nodes' logs end with:\n{logs}")
            self.executor.spin_once(timeout_sec=0.02)
        return value

    def result(self, future):
        self.wait(future.done)
        return future.result()

    def ask(self, kind, name, request):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
        self.wait(self._clients[name].service_is_ready)
        return self._clients[name].call_async(request)

    def send(self, **fields):
        return self.ask(Plan, "plan", Plan.Request(**fields))

    def plan(self, **fields):
        return self.result(self.send(**fields))

    def trigger(self, name):
        return self.result(self.ask(Trigger, name, Trigger.Request()))

    def health(self, name, words=""):
        """Wait for a node's diagnostics to hold these words."""
        heard = []
        listener = self.node.create_subscription(DiagnosticArray, "/diagnostics", heard.append, 10)

        def own():
            statuses = [status for message in heard for status in message.status]
            prefix = f"{self.namespace[1:]}/{name}"
            return [one for one in statuses if one.name.startswith(prefix) and words in one.message]

        status = self.wait(own)[-1]
        self.node.destroy_subscription(listener)
        return status

    def now(self):
        """The simulator's time."""
        self.poses.clear()
        self.wait(lambda: self.poses)
        self.idle(0.1)
        return nanoseconds(self.poses[-1].header.stamp)

    def after(self, plan_id):
        """What `sent` gives for the next plan that flies."""
        later = self.wait(lambda: [v for v in self.verdicts if v.flying_plan_id > plan_id])
        return self.sent(later[0].flying_plan_id)

    def set(self, name, **values):
        changes = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        request = SetParameters.Request(parameters=changes)
        # A killed node stays on the graph for a while, and swallows a call meant for its successor.
        for _ in range(int(PATIENCE / 5)):
            call = self.ask(SetParameters, f"{name}/set_parameters", request)
            self.executor.spin_until_future_complete(call, timeout_sec=5)
            if call.done():
                return all(result.successful for result in call.result().results)
        pytest.fail(f"the {name} does not answer")

    def verdict(self, plan_id):
        return self.wait(lambda: [one for one in self.verdicts if one.plan_id == plan_id])[-1]

    def sent(self, plan_id):
        """The verdict on a plan that was accepted, and the paths of the UAVs that are watched."""
        verdict = self.verdict(plan_id)
        assert verdict.error_code == 0, verdict.error_msg

        def own(name):
            paths = [path for path in self.paths[name] if path.poses]
            return [path for path in paths if path.poses[0].header.stamp == verdict.start]

        names = [name for name in verdict.names if name in self.paths]
        return verdict, [self.wait(lambda name=name: own(name))[-1] for name in names]

    def fly(self, **fields):
        """Send a request that must succeed, and return what `sent` does."""
        response = self.plan(**fields)
        assert response.error_code == 0, response.error_msg
        return self.sent(response.plan_id)

    def flying(self, plan_id, progress=0.0):
        def under_way():
            last = self.statuses[-1] if self.statuses else msg.Status()
            return (
                last.plan_id == plan_id and last.state == last.FLYING and last.progress > progress
            )

        self.wait(under_way)
        return self.statuses[-1]

    def skip_to(self, plan_id, progress):
        """Run the clock fast until that much of a plan is flown."""
        assert self.set("simulator", real_time_factor=30.0)
        self.flying(plan_id, progress)
        self._slow_down()

    def _slow_down(self):
        """A stop is sent further ahead while the clock runs fast, until the nodes see it slow."""
        assert self.set("simulator", real_time_factor=1.0)
        self.idle(3 * CLOCK_SECONDS)

    def idle(self, seconds):
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end)

    def land(self, plan_id):
        """Run the clock at full speed to the end of the flight, and return its outcome."""
        assert self.set("simulator", real_time_factor=1000.0)

        def ended():
            last = self.statuses[-1] if self.statuses else msg.Status()
            return last.plan_id >= plan_id and last.state not in (last.WAITING, last.FLYING)

        self.wait(ended)
        self._slow_down()
        return self.statuses[-1]
