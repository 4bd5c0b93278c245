"""Requests, reports and maps under a transform. None of this needs tf2."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")

from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import OccupancyGrid, Odometry
from ros_harness import cloud, text

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.ros.frames.rigid import Transform, moved_obstacle
from mfc_planner.ros.messages.convert import vectors
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.planner.fields import in_frame, mission_of
from mfc_planner.ros.planner.sensing.contents import SensedCloud, SensedGrid
from mfc_planner.ros.uavs.reports import read_report
from mfc_planner.scenario.reading.read import parse_scenario
from mfc_planner.scenario.values import rotation_matrix
from mfc_planner.srv import Plan

NO_UAVS = np.empty((0, 3))


def frame(roll=0.0, pitch=0.0, yaw=np.pi / 2):
    """By default, its x is the target's y."""
    return Transform(np.array([10.0, 20.0, 1.0]), rotation_matrix((roll, pitch, yaw)))


def test_every_point_of_a_request_moves_and_velocities_only_turn():
    scenario, points = parse_scenario(text()), [Point(x=float(i)) for i in range(4)]
    box = msg.Obstacle(type="box", size=Vector3(x=4.0, y=1.0, z=2.0), rpy=Vector3(x=0.3))
    track = [msg.TrackPoint(time=float(t), position=Point(y=-5.0 * t)) for t in (1, 2)]
    asked = Plan.Request(
        starts=points,
        goals=points,
        velocities=[Vector3(x=1.0)] * 4,
        obstacles=[box, msg.Obstacle(type="sphere", radius=1.0, track=track)],
        frame_id="odom",
    )
    moved = mission_of(in_frame(asked, frame(), scenario), Mission(scenario, 0)).scenario
    (group,), (*_, box, ball) = moved.groups, moved.obstacles
    for places in (group.start.positions, group.goal.positions):
        assert np.allclose(places, [[10, 20 + i, 1] for i in range(4)])
    assert np.allclose(group.start.velocities, [0, 1, 0])
    assert np.allclose(
        [box.center, box.size, box.rpy], [[10, 20, 1], [4, 1, 2], [0.3, 0, np.pi / 2]]
    )
    assert np.allclose(ball.track, [[1, 15, 20, 1], [2, 20, 20, 1]])
    assert asked.starts[1].x == 1.0


def test_a_flat_box_stays_flat_in_a_frame_that_points_down():
    box = msg.Obstacle(type="box", rpy=Vector3(z=0.2))
    moved = moved_obstacle(box, frame(roll=np.pi, pitch=0.01), dim=2)
    assert np.allclose(vectors([moved.rpy], 3), [0, 0, np.pi / 2 - 0.2])


def test_odometry_keeps_its_heading_and_its_velocity_over_the_ground():
    odometry = Odometry(child_frame_id="body")
    odometry.header.frame_id, odometry.twist.twist.linear.x = "odom", 2.0
    odometry.pose.pose.position.y = 3.0
    report = read_report(odometry).moved(frame(), "map")
    assert np.allclose([report.position, report.twists[0]], [[7, 20, 1], [0, 2, 0]])
    assert report.yaw == pytest.approx(np.pi / 2)


def test_a_uav_is_taken_out_of_a_cloud_in_its_sensors_frame():
    sensed, uav = SensedCloud(cloud([[0, 0, 0], [5, 0, 0]])), np.array([[10.0, 20.0, 1.0]])
    for uavs in (uav, NO_UAVS):
        assert np.allclose(sensed.geometry(uavs, 0.2, frame()).extent, [10, 25, 1])


def test_a_grid_is_levelled_if_its_frame_is_nearly_level_and_else_refused():
    message = OccupancyGrid(data=[0, 100])
    message.info.resolution, message.info.width, message.info.height = 1.0, 2, 1
    extent = SensedGrid(message).geometry(NO_UAVS, 0.1, frame(roll=0.01)).extent
    assert np.allclose(np.array(extent)[:, :2], [[9, 21], [10, 22]])
    with pytest.raises(InputError, match="only be turned about z"):
        SensedGrid(message).geometry(NO_UAVS, 0.1, frame(roll=0.3))
