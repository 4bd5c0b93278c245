"""With sim:=false, plans begin from what the UAVs report, and stop when that goes wrong."""

import numpy as np
import pytest
from ros_harness import NAMES, STARTS, Swarm, least_distance, points_of, position_at, text

# isort: split
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Odometry

from mfc_planner.msg import Assignment, ErrorCode, Flight
from mfc_planner.ros.messages.convert import SECOND, header, nanoseconds
from mfc_planner.ros.uavs.history import BASELINE
from mfc_planner.srv import Plan

GOAL = Point(x=250.0, y=80.0, z=9.0)
ELSEWHERE = np.add(STARTS, [1.0, 5.0, 0.5])
# The first UAV's pose comes on a topic that the planner knows only through a remapping.
POSES = {name: f"{name}/pose" for name in NAMES} | {"uav_0": "vicon/uav_0"}
REMAP = ["uav_0/pose:=vicon/uav_0"]


class Uavs:
    """Reports ten times a second, while the probe spins. `frames` has those of each kind."""

    def __init__(self, swarm, names=NAMES, kinds=(PoseStamped, Odometry)):
        self.swarm, self.frames, self.age = swarm, {}, 0
        self.where, self.silent = lambda now: ELSEWHERE, ()
        self.publishers = {
            (name, kind): swarm.node.create_publisher(
                kind, f"{name}/odom" if kind is Odometry else POSES[name], 1
            )
            for name in names
            for kind in kinds
        }
        swarm.node.create_timer(0.1, self.report)

    def now(self):
        return self.swarm.node.get_clock().now().nanoseconds

    def follow(self, paths, drift=0.0):
        self.where = lambda now: np.array([position_at(path, now) for path in paths]) + drift

    def wait(self, stamp):
        self.swarm.wait(lambda: self.now() > stamp)

    def report(self):
        now = self.now()
        where = dict(zip(NAMES, self.where(now).tolist(), strict=True))
        for (name, kind), publisher in self.publishers.items():
            if kind not in self.frames or name in self.silent:
                continue
            message = kind(header=header(now - self.age * SECOND, self.frames[kind] or name))
            pose = message.pose.pose if kind is Odometry else message.pose
            pose.position.x, pose.position.y, pose.position.z = where[name]
            if kind is Odometry and self.frames[kind]:
                # Facing along y, and flying forwards.
                pose.orientation.z = pose.orientation.w = 0.5**0.5
                message.child_frame_id, message.twist.twist.linear.x = name, 1.0
            publisher.publish(message)

    def refusal(self, words, **fields):
        """Reports are best effort, so a change in them takes a moment to tell."""

        def refused():
            response = self.swarm.plan(goal=[GOAL], horizon=1.0, **fields)
            return words in response.error_msg and response

        return self.swarm.wait(refused).error_code


@pytest.fixture
def swarm(tmp_path):
    with Swarm(tmp_path, sim=False, state_timeout=20.0) as swarm:
        yield swarm.start("planner", remap=REMAP).start("sampler")


def starts_of(paths):
    return np.array([points_of(path)[0] for path in paths])


def test_state_comes_from_poses_and_bad_state_is_refused(swarm):
    assert all(swarm.set(node, discovery_time=0.3) for node in ("planner", "sampler"))
    assert swarm.plan(goal=[GOAL]).error_code == ErrorCode.STALE_STATE
    # Where no UAV has a publisher, a mission can be tried from the scenario's own starts.
    stay = {"start": {"positions": STARTS}, "goal": {"positions": STARTS, "tolerance": 0.1}}
    first, paths = swarm.fly(scenario=text(horizon=1.0, steps=4, groups=[stay]))
    assert np.array_equal(starts_of(paths), STARTS)

    # A publisher is a real UAV, though it is silent, and only known by a remapping.
    Uavs(swarm, ["uav_0"], [PoseStamped])
    swarm.wait(lambda: swarm.node.count_subscribers("vicon/uav_0"))
    swarm.wait(lambda: swarm.plan(horizon=1.0).error_code == ErrorCode.STALE_STATE)

    uavs = Uavs(swarm)
    uavs.frames, uavs.silent = {PoseStamped: "map"}, ["uav_2"]
    assert uavs.refusal("uav_2/pose") == ErrorCode.STALE_STATE
    uavs.silent, uavs.age = (), 60
    assert uavs.refusal("s old") == ErrorCode.STALE_STATE
    uavs.age, uavs.frames = 0, {PoseStamped: "odom"}
    assert uavs.refusal("'odom'") == ErrorCode.WRONG_FRAME
    # From here on there is also odometry in each drone's own frame, as Crazyswarm2 sends it.
    uavs.frames, uavs.where = {PoseStamped: "map", Odometry: ""}, lambda now: ELSEWHERE * np.nan
    assert uavs.refusal("not finite") == ErrorCode.STALE_STATE
    uavs.where = lambda now: ELSEWHERE
    assert uavs.refusal("horizon") == ErrorCode.IMPOSSIBLE

    uavs.wait(nanoseconds(first.end))
    uavs.where = lambda now: np.vstack([ELSEWHERE[0], STARTS[1:]])
    uavs.wait(uavs.now() + 4 * BASELINE)
    assert "uav_0 will be 5.12 m from" in swarm.plan(mode=Plan.Request.NEW_MISSION).error_msg
    uavs.where = lambda now: ELSEWHERE
    uavs.wait(uavs.now() + 4 * BASELINE)
    slow = {
        "start": {"positions": STARTS},
        "goal": {"positions": np.add(ELSEWHERE, [60, 0, 0]).tolist()},
    }
    first, paths = swarm.fly(scenario=text(dynamics="single_integrator", limits={}, groups=[slow]))
    assert np.array_equal(starts_of(paths), ELSEWHERE)

    # At 0.2 m/s, the first UAV has drifted off its path, the last is stuck, and two are on theirs.
    drift = np.array([[0, -0.7, 0], [0, 0.05, 0], [0, 0, 0]])
    uavs.where = lambda now: np.vstack(
        [[position_at(p, now) for p in paths[:3]] + drift, ELSEWHERE[3]]
    )
    uavs.wait(nanoseconds(first.start) + 10 * BASELINE)
    second, new_paths = swarm.fly(goal=[GOAL])
    offsets = starts_of(new_paths) - [
        position_at(path, nanoseconds(second.start)) for path in paths
    ]
    assert np.allclose(offsets[0], drift[0], atol=0.01)
    assert np.allclose(offsets[1:3], 0)
    assert np.array_equal(starts_of(new_paths)[3], ELSEWHERE[3])


def test_odometry_that_is_found_late_gives_the_velocity_in_the_uavs_own_frame(swarm):
    assert swarm.set("planner", discovery_time=60.0)
    call, began = swarm.send(), swarm.node.get_clock().now().nanoseconds
    swarm.wait(lambda: swarm.node.get_clock().now().nanoseconds > began + 1.5 * SECOND)
    uavs = Uavs(swarm)
    uavs.frames = {Odometry: "map"}
    uavs.where = lambda now: ELSEWHERE + np.r_[0, now - began, 0] / SECOND
    verdict, paths = swarm.sent(swarm.result(call).plan_id)
    assert np.allclose(starts_of(paths), uavs.where(nanoseconds(verdict.start)))
    assert np.allclose(swarm.latest(Flight, "swarm/flight").states[3:6], [0, 1, 0])


def test_a_measured_breach_recovers_and_a_lost_uav_stops_the_swarm(swarm):
    safety = {"separation": 0.5, "clearance": 0.25, "tracking": 0.2}
    mission = text(safety=safety, bounds={"min": [-0.5, -20, 0], "max": [320, 30, 12]})
    # With the margins, one UAV is 1 cm outside the bounds and two are 1 cm too close.
    places = np.array([[-0.31, 0, 2], [0, 2, 2], [0, 2.89, 2], [0, 6, 2]])
    uavs = Uavs(swarm)
    uavs.frames, uavs.where = {PoseStamped: "map"}, lambda now: places
    typed = [Point(x=x, y=y, z=z) for x, y, z in places.tolist()]
    assert swarm.plan(scenario=mission, starts=typed).error_code == ErrorCode.IMPOSSIBLE
    answer = swarm.plan(scenario=mission)
    first, paths = swarm.sent(answer.plan_id)
    uavs.follow(paths)
    assert answer.recovery == first.recovery
    assert all(name in first.recovery for name in NAMES[:3])
    points = np.array([points_of(path) for path in paths])
    gaps = np.linalg.norm(points[1] - points[2], axis=-1)
    assert points[0, :, 0].min() >= -0.31 - 1e-6 and gaps.min() >= 0.89 - 1e-6
    assert points[0, 2:, 0].min() >= -0.3 - 1e-6 and gaps[2:].min() >= 0.9 - 1e-6

    uavs.wait(nanoseconds(first.start))
    uavs.follow(paths, np.outer([0, 0, 0, 1], [0, 0.3, 0]))
    stop, hover = swarm.after(first.plan_id)
    assert stop.kind == Assignment.PAUSE and "uav_3 is 0.3" in stop.stop_reason
    uavs.wait(nanoseconds(stop.end))
    second, paths = swarm.sent(swarm.client.resume().plan_id)
    uavs.follow(paths)
    assert np.allclose(starts_of(paths)[3] - points_of(hover[3])[-1], [0, 0.3, 0], atol=0.05)

    uavs.silent = ["uav_3"]
    assert swarm.set("planner", state_timeout=3.0)
    stop, hover = swarm.after(second.plan_id)
    assert swarm.set("planner", state_timeout=20.0)
    assert "uav_3/pose" in stop.stop_reason
    uavs.follow(hover)
    third, paths = swarm.fly(drop=["uav_3"])
    assert third.names == NAMES[:3]
    assert least_distance(paths, points_of(hover[3])[-1]) >= 0.9 - 1e-5
