"""The example's decisions, on a model of the firmware whose broadcast start is always relative."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from examples.fly_crazyswarm import NotReady, find_parts, fly


def line(start, end):
    start, end = np.array(start, float), np.array(end, float)
    return SimpleNamespace(
        duration=4.0, eval=lambda t: SimpleNamespace(pos=start + t / 4 * (end - start))
    )


class Drone:
    """Reaches each setpoint at once, if it hears the command."""

    def __init__(self, position):
        self.position, self.flown = np.array(position, float), []
        self.motors, self.reads_memory, self.deaf = False, False, False

    def uploadTrajectory(self, number, offset, trajectory):
        assert not self.reads_memory, "the piece that it hovers on is overwritten"
        self.trajectory = trajectory

    def takeoff(self, height, duration):
        self.motors, self.position[2] = True, height

    def goTo(self, goal, yaw, duration):
        assert np.linalg.norm(self.position - goal) <= 0.1, "it crosses the swarm"
        self.position, self.reads_memory = np.array(goal), False

    def start(self):
        if not self.deaf:
            begin, end = (self.trajectory.eval(t).pos for t in (0, self.trajectory.duration))
            self.flown.append([*self.position, *(self.position + end - begin)])
            self.position, self.reads_memory = self.position + end - begin, True

    def land(self, height, duration):
        assert self.position[2] - height <= 0.3 * duration, "it comes down too fast"
        self.motors, self.position[2] = False, height


class Fleet:
    def __init__(self, **positions):
        self.crazyfliesByName = {name: Drone(at) for name, at in positions.items()}
        self.armed = []

    def arm(self, on):
        self.armed.append(on)

    def startTrajectory(self, number, relative):
        for drone in self.crazyfliesByName.values():
            drone.start()

    def fly(self, parts, lost=()):
        drones = self.crazyfliesByName
        fly(self, lambda _: None, lambda n: None if n in lost else drones[n].position, parts)


def tour(height):
    out = {"a": line([0, 0, height], [1, 0, 1]), "b": line([0, 1, height], [1, 1, 1])}
    return [out, {"a": line([1, 0, 1], [2, 0, height]), "b": line([1, 1, 1], [2, 1, height])}]


@pytest.mark.parametrize("height", [0, 0.5])
def test_drones_that_stand_a_little_off_fly_the_certified_paths_and_land(height):
    fleet = Fleet(a=[0.05, 0, 0.03], b=[0, 0.96, 0.03])
    fleet.fly(tour(height))
    for y, drone in enumerate(fleet.crazyfliesByName.values()):
        np.testing.assert_allclose(drone.flown, [[0, y, height, 1, y, 1], [1, y, 1, 2, y, height]])
        assert not drone.motors
        assert drone.position[2] <= 0.04
    assert fleet.armed == [True, False]


@pytest.mark.parametrize(
    ("a", "lost", "words"),
    [
        ([0, 1, 0], (), r"a is 1.00 m from \(0.00, 0.00, 0.00\)"),
        ([0, 0, 0.8], (), "a is 0.80 m"),
        ([np.nan, 0, 0], (), "a is nan m"),
        ([0, 0, 0], ("b",), "b has no fresh position"),
    ],
)
def test_nothing_is_armed_while_a_drone_is_misplaced_or_unseen(a, lost, words):
    fleet = Fleet(a=a, b=[0, 1, 0])
    with pytest.raises(NotReady, match=words):
        fleet.fly(tour(0), lost)
    assert fleet.armed == []


def test_a_drone_that_missed_the_start_ends_the_flight():
    fleet = Fleet(a=[0, 0, 0], b=[0, 1, 0])
    a, b = fleet.crazyfliesByName.values()
    b.deaf = True
    with pytest.raises(NotReady, match=r"b is 1\.41 m"):
        fleet.fly(tour(0))
    assert (len(a.flown), a.motors, b.motors) == (1, False, False)


@pytest.mark.parametrize("after", [0.5, 2, 6, 12])
def test_a_signal_ends_the_flight_with_a_gentle_landing_and_disarms(after):
    fleet, caught, slept = Fleet(a=[0, 0, 0], b=[0, 1, 0]), [], []
    drones = fleet.crazyfliesByName

    def sleep(seconds):
        slept.append(seconds)
        caught.extend(["SIGTERM"] * bool(sum(slept) >= after))

    with pytest.raises(NotReady, match="got SIGTERM"):
        fly(fleet, sleep, lambda name: drones[name].position, tour(0), caught=caught)
    assert fleet.armed == [True, False]
    assert all(not d.motors and d.position[2] <= 0.04 and len(d.flown) < 2 for d in drones.values())


def test_ros_outlives_the_signals_so_that_the_landing_can_be_sent():
    pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")
    program = """
import signal, time, rclpy
from examples.fly_crazyswarm import Signals
rclpy.init()
signals = Signals()
signal.raise_signal(signal.SIGTERM)
signal.raise_signal(signal.SIGINT)
time.sleep(0.2)
print(rclpy.ok(), *signals.caught)
"""
    said = subprocess.check_output([sys.executable, "-c", program], cwd=Path(__file__).parents[3])
    assert said.split() == [b"True", b"SIGTERM", b"SIGINT"]


def test_the_files_must_be_one_whole_flight_for_these_drones(tmp_path):
    with pytest.raises(NotReady, match="all parts"):
        find_parts(tmp_path, ["a"])
    for part in range(1, 12):
        (tmp_path / f"a.part{part}.csv").touch()
    found = [files["a"].stem for files in find_parts(tmp_path, ["a"])]
    assert found == [f"a.part{part}" for part in range(1, 12)]
    with pytest.raises(NotReady, match="a drone: b"):
        find_parts(tmp_path, ["a", "b"])
    (tmp_path / "a.part2.csv").rename(tmp_path / "a.csv")
    with pytest.raises(NotReady, match="all parts"):
        find_parts(tmp_path, ["a"])
