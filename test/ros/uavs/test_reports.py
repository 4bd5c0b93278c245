"""The velocity that is believed, for each habit of the estimators."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix

from mfc_planner.ros.messages.convert import SECOND, header
from mfc_planner.ros.uavs.reports import position_at, read_fix, read_report, velocity_of
from mfc_planner.scenario.values import Site

TIMES = np.array([0.0, 0.25, 0.55])
FORWARD = np.array([2.0, 0.0, 0.5])


def reports(positions, twists=None, yaw=0.0, child="base_link"):
    made = []
    for index, time in enumerate(TIMES):
        message = (PoseStamped if twists is None else Odometry)()
        message.header = header(SECOND + round(time * SECOND), "map")
        pose = message.pose if twists is None else message.pose.pose
        pose.position.x, pose.position.y, pose.position.z = map(float, positions[index])
        pose.orientation.z, pose.orientation.w = np.sin(yaw / 2), np.cos(yaw / 2)
        if twists is not None:
            message.child_frame_id, twist = child, message.twist.twist.linear
            twist.x, twist.y, twist.z = map(float, np.broadcast_to(twists, (3, 3))[index])
        made.append(read_report(message))
    return made


@pytest.mark.parametrize("child", ["base_link", "", "map"])
@pytest.mark.parametrize("body", [True, False])
@pytest.mark.parametrize("yaw", [0.0, 0.1, 2.0, np.pi])
def test_a_twist_is_read_in_the_frame_that_the_poses_bear_out(yaw, body, child):
    push = np.array([1.0, -2.0, 0.0])
    positions = np.outer(TIMES, FORWARD) + np.outer(TIMES**2 / 2, push)
    velocities = FORWARD + np.outer(TIMES, push)
    turn = [[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]]
    velocity = velocity_of(
        reports(positions, velocities @ turn if body else velocities, yaw, child)
    )
    assert velocity.value == pytest.approx(velocities[-1]) and not velocity.overruled


@pytest.mark.parametrize("twist", [None, 0 * FORWARD, -FORWARD, 100 * FORWARD, np.nan, np.inf])
def test_poses_overrule_a_twist_that_they_contradict(twist):
    with np.errstate(invalid="ignore"):
        velocity = velocity_of(reports(np.outer(TIMES, FORWARD), twist))
    assert velocity.value == pytest.approx(FORWARD)
    assert velocity.overruled == (twist is not None)


@pytest.mark.parametrize("twist", [None, np.zeros(3)])
def test_neither_noise_nor_a_jump_of_the_position_is_flight(twist):
    noisy = np.random.default_rng(0).normal(0, 0.02, (200, 3, 3))
    jumps = [np.outer([0, 0, 1], FORWARD), np.outer([0, 1, 1], FORWARD)]
    speeds = [np.linalg.norm(velocity_of(reports(one, twist)).value) for one in (*noisy, *jumps)]
    assert max(speeds) < 0.2


def test_a_position_at_another_stamp_stays_near_what_was_reported():
    flown = reports(np.outer(TIMES, FORWARD))
    for time, along in ((0.4, 0.4), (0.7, 0.7), (-0.9, 0.0), (60, 1.1)):
        assert position_at(flown, SECOND + round(time * SECOND)) == pytest.approx(along * FORWARD)


def test_a_fix_is_a_position_only_with_satellites_and_all_that_its_scenario_needs():
    def position(dim=3, status=0, **fields):
        fix = NavSatFix(**{"latitude": 0.001, "longitude": 0.0, "altitude": 12.0} | fields)
        fix.status.status = status
        return read_fix(fix, Site((0.0, 0.0, 10.0)), "map", dim).position

    # At the equator, a degree of latitude is 110,574 m.
    assert np.allclose(position(), [0, 110.574, 2], atol=2e-3)
    assert np.allclose(position(dim=2, altitude=np.nan)[:2], [0, 110.574], atol=2e-3)
    for unusable in ({"status": -1}, {"altitude": np.nan}, {"latitude": 91.0}):
        assert np.isnan(position(**unusable)).all()
