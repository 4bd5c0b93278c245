"""With sim:=false, plans begin from what the UAVs report."""

import numpy as np
import pytest
from ros_harness import NAMES, STARTS, Swarm, points_of, position_at

# isort: split
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Odometry

from mfc_planner.msg import ErrorCode, Flight
from mfc_planner.ros.messages.convert import SECOND, header, nanoseconds
from mfc_planner.ros.planner.uav_states import BASELINE

GOAL = Point(x=250.0, y=80.0, z=9.0)
ELSEWHERE = np.add(STARTS, [1.0, 5.0, 0.5])


class Uavs:
    """Reports ten times a second, while the probe spins."""

    def __init__(self, swarm):
        self.swarm, self.kind, self.frame, self.age = swarm, None, "map", 0
        self.where, self.silent = lambda now: ELSEWHERE, ()
        self.publishers = {
            (name, kind): swarm.node.create_publisher(kind, f"{name}/{topic}", 1)
            for name in NAMES
            for kind, topic in ((PoseStamped, "pose"), (Odometry, "odom"))
        }
        swarm.node.create_timer(0.1, self.report)

    def now(self):
        return self.swarm.node.get_clock().now().nanoseconds

    def report(self):
        now = self.now()
        for name, (x, y, z) in zip(NAMES, self.where(now).tolist(), strict=True):
            if self.kind is None or name in self.silent:
                continue
            message = self.kind(header=header(now - self.age * SECOND, self.frame))
            pose = message.pose.pose if self.kind is Odometry else message.pose
            pose.position = Point(x=x, y=y, z=z)
            if self.kind is Odometry:
                # Facing along y, and flying forwards.
                pose.orientation.z = pose.orientation.w = 0.5**0.5
                message.child_frame_id, message.twist.twist.linear.x = name, 1.0
            self.publishers[name, self.kind].publish(message)

    def refusal(self, words):
        """Reports are best effort, so a change in them takes a moment to tell."""

        def refused():
            response = self.swarm.plan(goal=[GOAL], horizon=1.0)
            return words in response.error_msg and response

        return self.swarm.wait(refused).error_code


@pytest.fixture
def swarm(tmp_path):
    with Swarm(tmp_path, sim=False, state_timeout=20.0, discovery_time=3.0) as swarm:
        yield swarm.start("planner", "sampler")


def test_state_comes_from_poses_and_bad_state_is_refused(swarm):
    assert swarm.plan(goal=[GOAL]).error_code == ErrorCode.STALE_STATE
    # Before any UAV has reported, a mission can be tried from the scenario's own starts.
    _, paths = swarm.fly(horizon=1.0, goals=[Point(y=2.0 * i, z=2.0) for i in range(4)], mode=1)
    assert np.array_equal([points_of(path)[0] for path in paths], STARTS)

    uavs = Uavs(swarm)
    uavs.kind, uavs.silent = PoseStamped, ["uav_2"]
    assert uavs.refusal("uav_2/pose") == ErrorCode.STALE_STATE
    uavs.silent, uavs.age = (), 60
    assert uavs.refusal("s old") == ErrorCode.STALE_STATE
    uavs.age, uavs.frame = 0, "odom"
    assert uavs.refusal("'odom'") == ErrorCode.WRONG_FRAME
    uavs.frame, uavs.where = "map", lambda now: ELSEWHERE * np.nan
    assert uavs.refusal("not finite") == ErrorCode.STALE_STATE
    uavs.where = lambda now: ELSEWHERE
    assert uavs.refusal("horizon") == ErrorCode.IMPOSSIBLE

    swarm.wait(lambda: uavs.now() > nanoseconds(swarm.verdicts[-1].end))
    first, paths = swarm.fly()
    assert np.array_equal([points_of(path)[0] for path in paths], ELSEWHERE)

    # The first UAV has drifted off its path, and the others are on theirs.
    drift = np.array([[0, -0.7, 0], [0, 0.05, 0], [0, 0, 0], [0, 0, 0]])
    uavs.where = lambda now: np.array([position_at(path, now) for path in paths]) + drift
    swarm.wait(lambda: uavs.now() > nanoseconds(first.start) + 4 * BASELINE)
    second, new_paths = swarm.fly(goal=[GOAL])
    planned = [position_at(path, nanoseconds(second.start)) for path in paths]
    offsets = np.array([points_of(path)[0] for path in new_paths]) - planned
    assert np.allclose(offsets[0], drift[0], atol=0.1)
    assert np.allclose(offsets[1:], 0)


def test_odometry_gives_the_velocity_in_the_uavs_own_frame(swarm):
    uavs = Uavs(swarm)
    began = uavs.now()
    uavs.kind, uavs.where = Odometry, lambda now: ELSEWHERE + np.r_[0, now - began, 0] / SECOND
    assert uavs.refusal("horizon") == ErrorCode.IMPOSSIBLE
    verdict, paths = swarm.fly()
    assert np.allclose(
        [points_of(path)[0] for path in paths], uavs.where(nanoseconds(verdict.start))
    )
    assert np.allclose(swarm.latest(Flight, "swarm/flight").states[3:6], [0, 1, 0])
