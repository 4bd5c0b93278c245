"""The nodes beside a real tf2."""

import numpy as np
import pytest
from ros_harness import NAMES, STARTS, Swarm, cloud, least_distance, points_of

# isort: split
from geometry_msgs.msg import Point, PoseStamped, TransformStamped
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2

from mfc_planner.msg import ErrorCode
from mfc_planner.ros.frames.tree import STALE_SECONDS
from mfc_planner.ros.messages.convert import SECOND, header, nanoseconds, vectors
from mfc_planner.ros.topics import latched

tf2_ros = pytest.importorskip("tf2_ros", reason="the ROS wheels lack tf2: source an installed ROS")


def link(child, x, y, stamp=0):
    """A frame at (x, y) of the map, whose x is the map's y."""
    message = TransformStamped(header=header(stamp, "map"), child_frame_id=child)
    shift, turn = message.transform.translation, message.transform.rotation
    shift.x, shift.y, turn.z, turn.w = float(x), float(y), 0.5**0.5, 0.5**0.5
    return message


def test_goals_and_clouds_come_in_any_frame_and_the_simulated_uavs_have_theirs(tmp_path):
    with Swarm(tmp_path, sense_obstacles=True) as swarm:
        buffer, own = tf2_ros.Buffer(), swarm.namespace[1:]
        swarm.listener = tf2_ros.TransformListener(buffer, swarm.node)
        scans = swarm.node.create_publisher(PointCloud2, "obstacle_cloud", latched())
        scans.publish(cloud([[0, -10, 6]], frame=f"{own}/lidar"))
        swarm.start().wait(lambda: buffer.can_transform("map", f"{own}/swarm_origin", Time()))
        assert "lidar" in swarm.plan().error_msg

        # The cloud is not sent again, and counts once its frame is known.
        links = [link(f"{own}/lidar", 290, 3), link(f"{own}/dock", 300, 0)]
        tf2_ros.StaticTransformBroadcaster(swarm.node).sendTransform(links)
        swarm.wait(lambda: swarm.plan(horizon=1.0).error_code != ErrorCode.WRONG_FRAME)
        verdict, paths = swarm.fly(goal=[Point(x=3.0, z=6.0)], frame_id=f"{own}/dock")
        assert all(np.linalg.norm(points_of(path)[-1] - [300, 3, 6]) <= 3 for path in paths)
        assert verdict.clearance.distance == pytest.approx(least_distance(paths, [300, 3, 6]), 0.01)
        assert swarm.plan(frame_id="nowhere").error_code == ErrorCode.WRONG_FRAME

        swarm.wait(lambda: buffer.can_transform("map", f"{own}/uav_3", Time()))
        found = buffer.lookup_transform("map", f"{own}/uav_3", Time())
        same = swarm.wait(lambda: [p for p in swarm.poses if p.header == found.header])[0].poses[3]
        assert np.array_equal(*vectors([found.transform.translation, same.position], 3))
        assert found.transform.rotation == same.orientation


def test_states_come_in_frames_of_their_own_until_the_localiser_falls_silent(tmp_path):
    with Swarm(tmp_path, sim=False, state_timeout=20.0) as swarm:
        node, localising = swarm.node, True
        tf = tf2_ros.TransformBroadcaster(node)
        poses = [node.create_publisher(PoseStamped, f"{name}/pose", 1) for name in NAMES]

        def report():
            now = node.get_clock().now().nanoseconds
            for name, publisher, (x, y, z) in zip(NAMES, poses, STARTS, strict=True):
                pose = PoseStamped(header=header(now, f"{swarm.namespace[1:]}/{name}/odom"))
                pose.pose.position.x, pose.pose.position.z = 1.0, z
                publisher.publish(pose)
                if localising:
                    tf.sendTransform(link(pose.header.frame_id, x, y, now - SECOND // 10))

        node.create_timer(0.1, report)
        verdict, paths = swarm.start("planner", "sampler").fly()
        assert np.allclose([points_of(path)[0] for path in paths], np.add(STARTS, [0, 1, 0]))
        localising, lost = False, node.get_clock().now().nanoseconds
        stop, _ = swarm.after(verdict.plan_id)
        assert "There is no transform: the last is" in stop.stop_reason
        assert nanoseconds(stop.header.stamp) > lost + STALE_SECONDS / 2 * SECOND
