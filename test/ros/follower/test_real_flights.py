"""Followers fly vehicles that know only setpoints and odometry, and the monitor watches them."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from ros_harness import PATIENCE, Swarm, text

# isort: split
from fleet import Fleet, Radio
from geometry_msgs.msg import Point
from sensor_msgs.msg import NavSatFix
from trajectory_msgs.msg import MultiDOFJointTrajectory

from mfc_planner import msg
from mfc_planner.ros.messages.convert import SECOND, header, nanoseconds, vectors
from mfc_planner.ros.topics import latched
from mfc_planner.scenario.geodesy import to_geodetic
from mfc_planner.scenario.values import Site

Code, Status = msg.ErrorCode, msg.Status

SUPERVISOR = Path(__file__).parents[3] / "examples" / "supervisor.py"
PADS = {"uav_0": (0.0, 0.0, 0.0), "uav_1": (0.0, 3.0, 0.0), "uav_2": (0.0, 6.0, 0.0)}
SITE, ORIGIN = (47.4, 8.5, 488.0), [0.5, 6.5, -0.2]
# Long, so that each fault falls mid-flight on any machine. A landing cuts it short.
MISSION = text(
    dynamics="multirotor",
    horizon=120.0,
    steps=240,
    obstacles=[],
    site={"origin": SITE},
    limits={"speed": 3.0, "acceleration": 2.0},
    bounds={"min": [-5, -20, 0], "max": [200, 30, 4]},
    safety={"separation": 0.5, "min_height": 1.0},
    groups=[
        {
            "start": {"positions": list(PADS.values())},
            "goal": {"positions": [[120, y, 2] for y in (0, 3, 6)], "tolerance": 0.2},
        }
    ],
)


def fix_at(place, stamp=0):
    north, east, up = to_geodetic(Site(SITE), np.array(place)).tolist()
    fix = NavSatFix(header=header(stamp, ""), latitude=north, longitude=east, altitude=up)
    fix.status.status = fix.status.STATUS_FIX
    return fix


class RealFlight:
    """One follower serves two UAVs. The third has its own, behind the radio."""

    def __init__(self, swarm, fleet, radio):
        self.swarm, self.fleet, self.radio = swarm, fleet, radio
        self.flights = swarm.listen(msg.Flight, "swarm/flight")

    def start_on_board(self, *settings):
        command = [sys.executable, "-m", "mfc_planner.ros.run", "follower", "--ros-args"]
        for rule in Radio.remappings(self.swarm.namespace, "uav_2"):
            command += ["-r", rule]
        for setting in ("uavs:=uav_2", "use_sim_time:=true", *settings):
            command += ["-p", setting]
        self.swarm.spawn("on_board", command)

    def turn(self, y):
        return self.swarm.plan(goal=[Point(x=120.0, y=y, z=2.0)])

    def run_to(self, stamp, speed=4.0):
        self.fleet.speed = speed
        self.swarm.wait(lambda: self.fleet.now > stamp)
        self.fleet.speed = 1.0
        self.swarm.idle(0.4)

    def state(self, plan_id, state):
        statuses = self.swarm.statuses
        return self.swarm.wait(
            lambda: [one for one in statuses if (one.plan_id, one.state) == (plan_id, state)]
        )[-1]

    def assert_on_plans(self, names, since=0):
        """Every setpoint is that of the plan which the whole swarm had then."""
        last = self.swarm.verdicts[-1].flying_plan_id
        self.swarm.wait(lambda: self.flights and self.flights[-1].mixture.plan_id >= last)
        self.fleet.assert_on_plans(self.flights, names, since)


@contextmanager
def real_flight(folder, origins=()):
    options = {"sim": False, "use_sim_time": True, "state_timeout": 5.0, "state_tolerance": 0.25}
    with Swarm(folder, require_followers=True, **options) as swarm:
        (folder / "mission.yaml").write_text(MISSION)
        fleet = Fleet(swarm.namespace, PADS, origins)
        flight = RealFlight(swarm, fleet, Radio(fleet.node))
        with fleet:
            swarm.start("planner", "sampler", "monitor").start("follower", uavs=["uav_0", "uav_1"])
            flight.start_on_board(*["origins.uav_2:=fix"] * bool(origins))
            yield flight


@pytest.fixture
def real(tmp_path):
    with real_flight(tmp_path) as flight:
        yield flight


@pytest.fixture
def with_origin(tmp_path):
    with real_flight(tmp_path, {"uav_2": ORIGIN}) as flight:
        fixes = flight.swarm.node.create_publisher(NavSatFix, "uav_2/origin", latched())
        fixes.publish(fix_at(ORIGIN))
        yield flight


def test_the_swarm_takes_a_plan_whole_or_not_at_all(with_origin):
    real = with_origin
    swarm, fleet, radio = real.swarm, real.fleet, real.radio
    swarm.wait(lambda: swarm.poses and len(swarm.poses[-1].poses) == 3)
    assert np.allclose(
        vectors([p.position for p in swarm.poses[-1].poses], 3), fleet.positions, atol=1e-3
    )
    assert not any(fleet.heard.values())
    first, _ = swarm.fly()
    real.run_to(nanoseconds(first.start) + 6 * SECOND)
    status = swarm.flying(first.plan_id)
    assert status.names == list(PADS) and status.safe and not any(status.arrived)
    assert 0 < max(status.errors) <= status.tracking_error < 0.5

    # One message in five is lost.
    random = np.random.default_rng(0)
    radio.loses = lambda _: random.random() < 0.2
    assert swarm.set("sampler", switch_margin=0.5) and swarm.set("planner", replan_lead=2.5)
    second = swarm.verdict(real.turn(10.0).plan_id)
    real.run_to(nanoseconds(second.start), speed=1.0)
    swarm.flying(second.plan_id)

    # No acknowledgement gets through, so nobody flies what all were offered.
    radio.loses = lambda message: isinstance(message, msg.FollowerReport)
    refused = real.turn(-10.0)
    assert refused.error_code == Code.NO_FOLLOWER and "uav_2" in refused.error_msg
    assert swarm.verdicts[-1].flying_plan_id == second.plan_id
    real.run_to(fleet.now + 4 * SECOND)
    real.assert_on_plans(PADS)

    # The commit is lost. The others stop, and so does uav_2 once it hears of that.
    radio.loses = lambda message: (
        isinstance(message, msg.FollowerOrders) and message.committed[-1] > second.plan_id
    )
    swarm.health("sampler", "got no paths")
    third = real.turn(-10.0)
    assert third.error_code == Code.NONE
    stop, _ = swarm.after(third.plan_id)
    assert stop.kind == stop.PAUSE and "uav_2 did not confirm" in stop.stop_reason
    real.run_to(nanoseconds(stop.end) + SECOND)
    real.assert_on_plans(["uav_0", "uav_1"])
    assert np.linalg.norm(fleet.velocities[2]) > 0.2
    radio.loses = lambda _: False
    swarm.health("sampler", "uav_2 was not on plan")
    real.run_to(fleet.now + 2 * SECOND)
    assert np.abs(fleet.velocities).max() < 0.05
    heard = [one for one in list(fleet.heard["uav_2"]) if one[0] > nanoseconds(stop.start)]
    stamps, motions = map(np.array, zip(*heard, strict=True))
    moves = np.linalg.norm(np.diff(motions[:, 0], axis=0), axis=1)
    assert (moves <= 3.0 * np.diff(stamps) / SECOND + 1e-6).all()

    # A plan from where they are has them all again. They fly it to the end with no other node.
    last = swarm.client.plan(goal=(fleet.positions[:, 0].mean() + 3, 3, 2), horizon=8.0)
    last = swarm.verdict(last.plan_id)
    real.run_to(nanoseconds(last.start), speed=1.0)
    swarm.kill("planner", "sampler")
    real.run_to(nanoseconds(last.end) + 2 * SECOND)
    real.assert_on_plans(PADS, since=nanoseconds(last.start))
    assert all(heard[-1][0] > nanoseconds(last.end) for heard in fleet.heard.values())
    assert all(real.state(last.plan_id, Status.ARRIVED).arrived)


def test_a_killed_follower_delays_no_stop_and_a_new_one_makes_no_jump(real):
    swarm, fleet = real.swarm, real.fleet
    first, _ = swarm.fly()
    real.run_to(nanoseconds(first.start) + 8 * SECOND)
    swarm.kill("on_board")
    refused = real.turn(10.0)
    fleet.speed = 2.0
    assert refused.error_code in (Code.NO_FOLLOWER, Code.PREEMPTED)

    # The vehicle goes into its failsafe, and falls behind.
    stop, _ = swarm.after(first.plan_id)
    assert "follower of uav_2 is silent" in stop.stop_reason
    real.run_to(nanoseconds(stop.end) + 2 * SECOND)
    answer = swarm.trigger("pause")
    assert answer.success and "NO WORD FROM THE FOLLOWER OF uav_2" in answer.message
    assert "NO_FOLLOWER" in swarm.trigger("resume").message
    real.assert_on_plans(["uav_0", "uav_1"])

    # Its new follower hears of a hover that is not where the vehicle is.
    fleet.positions, count = (
        fleet.positions - [[0, 0, 0], [0, 0, 0], [5, 0, 0]],
        len(fleet.heard["uav_2"]),
    )
    real.start_on_board()
    swarm.logged("on_board", "uav_2 was not on plan")
    assert len(fleet.heard["uav_2"]) == count
    resumed = swarm.client.resume()
    real.run_to(nanoseconds(resumed.start) + SECOND, speed=1.0)
    landing = swarm.client.land()
    real.run_to(nanoseconds(landing.end))
    assert real.state(landing.plan_id, Status.LANDED).num_arrived == 3
    real.assert_on_plans(["uav_2"], since=nanoseconds(resumed.start))
    swarm.wait(lambda: np.abs(fleet.positions[:, 2]).max() < 0.05)

    # A vehicle that is carried off its pad is not called back.
    swarm.idle(1.0)
    fleet.positions = fleet.positions + np.outer([1, 0, 0], [0, -50, 0])
    swarm.logged("follower", "uav_0 has left its pad")


def test_a_vehicle_that_may_fly_in_another_frame_gets_no_setpoint(tmp_path):
    with Swarm(tmp_path, sim=False, state_timeout=20.0, require_followers=True) as swarm:
        (tmp_path / "mission.yaml").write_text(MISSION)
        setpoints = swarm.listen(MultiDOFJointTrajectory, "uav_0/setpoint", 1)
        fixes = swarm.node.create_publisher(NavSatFix, "uav_0/fix", 1)
        swarm.node.create_timer(0.1, lambda: fixes.publish(fix_at([0.0, 0.0, 0.0], time.time_ns())))
        answer = swarm.start("planner", "sampler", "follower").plan(num_uavs=1)
        assert answer.error_code == Code.WRONG_FRAME and "origins.uav_0" in answer.error_msg
        assert not setpoints


def test_the_example_supervisor_runs_unchanged_on_real_vehicles(tmp_path):
    starts = {f"uav_{i}": (1.5 * (i % 5) - 3, 1.5 * (i // 5) - 2, 5.0) for i in range(20)}
    with Swarm(tmp_path) as swarm, Fleet(swarm.namespace, starts) as fleet:
        options = ["--ros-args", "-r", f"__ns:={swarm.namespace}", "-r", "/clock:=clock"]
        command = [sys.executable, "-m", "mfc_planner", "swarm", "--follower", "setpoint"]
        settings = [
            "use_sim_time:=true",
            "autostart:=false",
            "state_timeout:=5",
            "setpoint_rate:=20",
        ]
        settings = [word for setting in settings for word in ("-p", setting)]
        swarm.spawn("swarm", [*command, "--num-uavs", "20", *options, *settings])
        supervisor = swarm.spawn("supervisor", [sys.executable, "-u", SUPERVISOR, *options])
        swarm.wait(lambda: "course" in swarm.log("supervisor") or supervisor.poll() is not None)
        fleet.speed = 4.0
        assert supervisor.wait(PATIENCE) == 0
        assert "20 UAVs arrived" in swarm.log("supervisor")
        assert np.linalg.norm(fleet.positions.mean(axis=0) - [24, 20, 5]) < 3


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("-p origins.cf1:=[1,2]", "origins.cf1: must be [x, y, z]"),
        ("-p output:=crazyswarm2 -p sim:=true", "would arm real drones"),
    ],
)
def test_a_bad_parameter_ends_the_follower(setting, cause):
    command = [sys.executable, "-m", "mfc_planner.ros.run", "follower", "--ros-args"]
    command += setting.split()
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 2 and cause in done.stderr
