"""The hand-written wire format, judged by the middleware's own deserialiser."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")

from geometry_msgs.msg import PoseArray
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import MultiDOFJointTrajectory

from benchmarks.publishing import path_objects
from mfc_planner.ros.messages.convert import header, nanoseconds, vectors
from mfc_planner.ros.messages.path_bytes import (
    facing,
    headings,
    path_bytes,
    pose_array_bytes,
    trajectory_bytes,
)

# Every length modulo 8, since the frame's length decides the padding.
FRAMES = [*("world/frame"[:length] for length in range(9)), "höhe"]


def made(count, poses):
    arrays = np.random.default_rng(0).normal(size=(3, count, poses, 3))
    return 1_800_000_000_900_000_001 + 333_333_333 * np.arange(poses), *arrays


def quaternions(turns):
    return np.array([(turn.x, turn.y, turn.z, turn.w) for turn in turns]).reshape(-1, 4)


def forward(path):
    return Rotation.from_quat(facing(np.array([path], float))[0]).apply([1, 0, 0])


@pytest.mark.parametrize("frame", FRAMES)
def test_paths_equal_message_objects(frame):
    for poses in (1, 2, 7):
        stamps, paths, *_ = made(3, poses)
        read = [deserialize_message(data, Path) for data in path_bytes(frame, stamps, paths)]
        assert read == path_objects(frame, stamps, paths)


def test_any_layout_of_the_array_gives_the_same_bytes():
    stamps, paths, *_ = made(3, 5)
    assert path_bytes("map", stamps, np.asfortranarray(paths)) == path_bytes("map", stamps, paths)


@pytest.mark.parametrize("frame", FRAMES)
def test_trajectories_hold_each_array(frame):
    names = tuple("u" * length for length in range(1, 10))
    stamps, paths, velocities, accelerations = made(len(names), 5)
    yaws = np.random.default_rng(1).normal(size=(3, len(names), 5))
    packed = trajectory_bytes(
        frame, stamps, names, np.array([paths, velocities, accelerations]), yaws
    )
    assert len(packed) == len(names)
    for uav, data in enumerate(packed):
        message = deserialize_message(data, MultiDOFJointTrajectory)
        assert message.header == header(int(stamps[0]), frame)
        assert message.joint_names == [names[uav]]
        times = [nanoseconds(point.time_from_start) for point in message.points]
        assert np.array_equal(times, stamps - stamps[0])
        moves = [move for point in message.points for move in point.transforms]
        assert np.array_equal(vectors([move.translation for move in moves], 3), paths[uav])
        turns = quaternions(move.rotation for move in moves)
        assert np.allclose(turns, Rotation.from_rotvec(np.outer(yaws[0, uav], [0, 0, 1])).as_quat())
        rates = {"velocities": velocities, "accelerations": accelerations}
        for (field, linear), about_z in zip(rates.items(), yaws[1:, uav], strict=True):
            twists = [twist for point in message.points for twist in getattr(point, field)]
            assert np.array_equal(vectors([twist.linear for twist in twists], 3), linear[uav])
            angular = vectors([twist.angular for twist in twists], 3)
            assert np.array_equal(angular, np.outer(about_z, [0, 0, 1]))


@pytest.mark.parametrize("frame", FRAMES)
def test_pose_arrays_hold_each_pose(frame):
    for count in (0, 1, 4):
        poses = np.random.default_rng(0).normal(size=(count, 7))
        data = pose_array_bytes(frame, 12_000_000_034, poses[:, :3], poses[:, 3:])
        message = deserialize_message(data, PoseArray)
        assert message.header == header(12_000_000_034, frame)
        assert np.array_equal(vectors([pose.position for pose in message.poses], 3), poses[:, :3])
        assert np.array_equal(quaternions(p.orientation for p in message.poses), poses[:, 3:])


def test_poses_face_along_a_helix_without_roll():
    t = np.linspace(0, 9, 400)
    helix = np.column_stack([np.cos(t), np.sin(t), t])
    tangent = np.column_stack([-np.sin(t), np.cos(t), 1 + 0 * t])
    assert forward(helix) == pytest.approx(tangent / 2**0.5, abs=0.02)
    assert np.unwrap(headings(helix[None])[0]) == pytest.approx(t + np.pi / 2, abs=0.02)
    left = Rotation.from_quat(facing(helix[None])[0]).apply([0, 1, 0])
    assert left[:, 2] == pytest.approx(0, abs=1e-12)


def test_a_uav_keeps_its_heading_while_it_hovers_or_climbs():
    path = [[0, 0, 0], [0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 2, 1], [0, 2, 1], [1e-6, 2, 1]]
    assert headings(np.array([path])) == pytest.approx(np.pi / 2, abs=1e-5)
    ahead = forward(path)
    assert np.arctan2(ahead[:, 1], ahead[:, 0]) == pytest.approx(np.pi / 2, abs=1e-5)
    assert ahead[1, 2] > 0.999
    assert np.array_equal(facing(np.ones((1, 3, 3)))[0], np.tile([0, 0, 0, 1], (3, 1)))
