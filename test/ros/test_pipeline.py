"""The three nodes as separate processes over DDS, on new missions."""

import json
import time
from copy import deepcopy

import numpy as np
import pytest
from ros_harness import ENDLESS, MISSION, QUICK, STARTS, Swarm, latched, points_of, stamps_of, text

# isort: split
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import Point
from nav_msgs.msg import Odometry, Path
from rcl_interfaces.srv import DescribeParameters
from rclpy.action import ActionClient
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import MarkerArray

from mfc_planner import msg
from mfc_planner.action import PlanSwarm
from mfc_planner.msg import ErrorCode
from mfc_planner.ros import parameters
from mfc_planner.ros.client import NotArrived, PlanRefused
from mfc_planner.ros.messages.convert import SECOND, nanoseconds, vectors
from mfc_planner.scenario.reading.read import load_scenario

OPTIONS = {"use_sim_time": True, "publish_trajectories": True, "publish_odometry": True}


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    with Swarm(tmp_path_factory.mktemp("pipeline"), autostart=True, **OPTIONS) as swarm:
        swarm.start()
        swarm.first, _ = swarm.sent(swarm.wait(lambda: swarm.mixtures)[0].plan_id)
        yield swarm


@pytest.fixture
def endless(swarm):
    """Starts a solve that only a cancellation or another request can end."""
    client = ActionClient(swarm.node, PlanSwarm, "plan_swarm")
    swarm.wait(client.server_is_ready)
    assert swarm.set("planner", **ENDLESS)
    feedback = []
    goal = swarm.result(client.send_goal_async(PlanSwarm.Goal(), feedback.append))
    swarm.wait(lambda: feedback and feedback[-1].feedback.iteration > 1)
    assert swarm.set("planner", **QUICK)
    yield goal, feedback
    swarm.result(goal.cancel_goal_async())
    client.destroy()


def test_autostart_plans_the_loaded_scenario(swarm):
    assert swarm.first.names == ["uav_0", "uav_1", "uav_2", "uav_3"]
    assert max(swarm.first.atoms) < len(swarm.mixtures[0].weights)
    assert sum(swarm.mixtures[0].weights) == pytest.approx(1)


def test_paths_are_stamped_oriented_and_safe_along_their_straight_lines(swarm):
    verdict, paths = swarm.fly()
    points = np.array([points_of(path) for path in paths])
    assert np.array_equal(points[:, 0], STARTS)
    for path in paths:
        assert path.header.frame_id == "map"
        assert np.array_equal(
            stamps_of(path), nanoseconds(verdict.start) + 2 * SECOND * np.r_[:151]
        )
    turn, move = paths[0].poses[40].pose.orientation, points[0, 41] - points[0, 39]
    forward = [1 - 2 * (turn.y**2 + turn.z**2), 2 * (turn.x * turn.y + turn.w * turn.z)]
    assert np.dot(forward, move[:2]) > 0.95 * np.linalg.norm(move[:2])
    shares = np.linspace(0, 1, 50)[:, None, None, None]
    dense = points[:, :-1] + shares * np.diff(points, axis=1)
    gaps = [np.linalg.norm(dense[:, i] - dense[:, j], axis=-1) for i in range(4) for j in range(i)]
    assert np.min(gaps) >= 0.5 - 1e-6
    assert np.linalg.norm(dense - [150, 3, 4], axis=-1).min() >= 3.25 - 1e-6
    assert verdict.separation.distance >= 0.5 - 1e-6


def test_the_swarm_arrives_and_late_subscribers_get_the_plan(swarm):
    verdict, paths = swarm.fly()
    status = swarm.land(verdict.plan_id)
    assert (status.state, status.num_arrived, status.safe) == (status.ARRIVED, 4, True)
    assert status.tracking_error < 0.05
    assert 0.5 - 1e-3 <= status.separation.distance <= 2.0
    swarm.poses.clear()
    poses = swarm.wait(lambda: swarm.poses)[-1].poses
    ends = [points_of(path)[-1] for path in paths]
    assert np.allclose(vectors([pose.position for pose in poses], 3), ends, atol=0.1)
    assert swarm.latest(Path, "uav_2/path") == paths[2]
    assert swarm.latest(msg.Assignment, "swarm/assignment") == verdict
    assert swarm.latest(msg.Mixture, "mixture").plan_id == verdict.plan_id
    assert swarm.latest(msg.Status, "swarm/status").state == status.ARRIVED
    assert swarm.latest(MarkerArray, "markers").markers


def test_trajectories_and_odometry_agree_with_the_path(swarm):
    verdict, paths = swarm.fly()
    trajectory = swarm.latest(MultiDOFJointTrajectory, "uav_1/trajectory")
    assert trajectory.header.stamp == verdict.start
    points = trajectory.points
    positions = vectors([point.transforms[0].translation for point in points], 3)
    velocities = vectors([point.velocities[0].linear for point in points], 3)
    pushes = vectors([point.accelerations[0].linear for point in points], 3)
    assert np.array_equal(positions, points_of(paths[1]))
    assert np.allclose(np.diff(positions, axis=0), velocities[1:] + velocities[:-1])
    assert np.allclose(np.diff(velocities, axis=0), 2 * pushes[:-1])
    assert points[3].time_from_start.sec == 6

    swarm.skip_to(verdict.plan_id, 0.05)
    heard = swarm.listen(Odometry, "uav_1/odom", 1)
    odometry = swarm.wait(lambda: heard)[0]
    elapsed = (nanoseconds(odometry.header.stamp) - nanoseconds(verdict.start)) / SECOND
    speed = np.interp(elapsed, 2 * np.r_[:151], np.linalg.norm(velocities[:, :2], axis=-1))
    assert odometry.child_frame_id == "uav_1"
    assert odometry.twist.twist.linear.x == pytest.approx(speed, abs=0.05)


def test_typed_fields_override_the_scenario(swarm):
    starts, goals = [[0, 0, 1], [0, 4, 1]], [[20, 4, 2], [20, 0, 2]]
    box = {"type": "box", "center": (10, 2, 1), "size": (2, 2, 6), "rpy": (0, 0, 0.3)}
    result = swarm.client.plan(
        starts=starts, goals=goals, obstacles=[box], tolerance=0.1, horizon=20, seed=5
    )
    verdict, paths = swarm.sent(result.plan_id)
    assert swarm.client.wait_for_paths(result.plan_id) == verdict
    assert np.array_equal([points_of(path)[0] for path in paths], starts)
    assert np.allclose([points_of(path)[-1] for path in paths], goals, atol=0.1)
    assert verdict.clearance.other == 1
    assert swarm.latest(msg.Mixture, "mixture").seed == 5


def test_a_smaller_swarm_leaves_no_old_path(swarm):
    swarm.fly()
    verdict, paths = swarm.fly(num_uavs=2)
    assert np.array_equal([points_of(path)[0] for path in paths], STARTS[:2])
    swarm.wait(lambda: not swarm.paths["uav_3"][-1].poses)
    swarm.wait(lambda: not swarm.node.count_publishers("uav_3/path"))
    swarm.wait(lambda: not swarm.node.count_publishers("uav_3/trajectory"))
    assert swarm.flying(verdict.plan_id).num_uavs == 2


def test_a_2d_scenario_flies_at_the_altitude_parameter(swarm):
    group = {"start": {"positions": [[0, 0]]}, "goal": {"point": [5, 5], "tolerance": 0.5}}
    flat = text(dynamics="single_integrator", limits={}, obstacles=[], groups=[group])
    assert not points_of(swarm.fly(scenario=flat)[1][0])[:, 2].any()
    assert swarm.set("planner", altitude=1.5)
    verdict, paths = swarm.fly(scenario=flat)
    assert swarm.set("planner", altitude=0.0)
    assert (points_of(paths[0])[:, 2] == 1.5).all()
    points = swarm.latest(MultiDOFJointTrajectory, "uav_0/trajectory").points
    positions = vectors([point.transforms[0].translation for point in points], 3)
    velocities = vectors([point.velocities[0].linear for point in points], 3)
    assert np.array_equal(positions, points_of(paths[0]))
    assert np.allclose(np.diff(positions, axis=0), 2 * velocities[:-1])
    assert swarm.land(verdict.plan_id).state == msg.Status.ARRIVED
    assert swarm.poses[-1].poses[0].position.z == 1.5


def test_bad_requests_get_a_code_and_a_cause_and_change_nothing(swarm):
    verdict, _ = swarm.fly()
    misspelt = json.dumps({key.replace("obstacles", "obstacels"): v for key, v in MISSION.items()})
    crowd = text(
        groups=[MISSION["groups"][0] | {"start": {"positions": [[0, i, 2] for i in range(999)]}}]
    )
    for fields, code, words in [
        ({"scenario": crowd, "timeout": 1e-6}, ErrorCode.SEARCH_FAILED, "maps were read"),
        ({"scenario": misspelt}, ErrorCode.INVALID_INPUT, "obstacels"),
        ({"scenario": "{"}, ErrorCode.INVALID_INPUT, "not valid YAML"),
        ({"num_uavs": 10**9}, ErrorCode.INVALID_INPUT, "num_uavs"),
        ({"time_budget": float("nan")}, ErrorCode.INVALID_INPUT, "time_budget"),
        ({"goal": [Point(x=float("nan"))]}, ErrorCode.INVALID_INPUT, "goal"),
        ({"frame_id": "odom"}, ErrorCode.WRONG_FRAME, "odom"),
        ({"horizon": 5.0}, ErrorCode.IMPOSSIBLE, "horizon"),
    ]:
        response = swarm.plan(**fields)
        assert (response.error_code, response.plan_id) == (code, 0), response.error_msg
        assert response.error_msg and words in response.error_msg
    assert swarm.latest(msg.Mixture, "mixture").plan_id == verdict.plan_id


def test_a_request_cannot_name_a_file(swarm, tmp_path):
    pads = tmp_path / "pads.csv"
    pads.write_text("0,0,2\n0,2,2\n")
    listed = text(groups=[MISSION["groups"][0] | {"start": {"positions": str(pads)}}])
    # As a file, the same text is a good scenario.
    (tmp_path / "listed.yaml").write_text(listed)
    assert load_scenario(tmp_path / "listed.yaml").num_uavs == 2
    for scenario in (listed, swarm.parameters["scenario"], "swarm_100"):
        assert swarm.plan(scenario=scenario).error_code == ErrorCode.INVALID_INPUT


def test_malformed_mixtures_and_paths_are_refused_and_logged(swarm):
    verdict, paths = swarm.fly()
    swarm.flying(verdict.plan_id)
    good = swarm.latest(msg.Mixture, "mixture")
    publishers = [swarm.node.create_publisher(msg.Mixture, "mixture", latched())]
    damage = {
        "weights": [2 * weight for weight in good.weights],
        "states": [*good.states[:-1], float("nan")],
        "controls": good.controls[1:],
    }
    for later, (name, values) in enumerate(damage.items(), 1):
        mixture = deepcopy(good)
        mixture.plan_id += later
        setattr(mixture, name, values)
        publishers[0].publish(mixture)
        refusal = swarm.verdict(mixture.plan_id)
        assert refusal.error_code == ErrorCode.INVALID_INPUT
        assert refusal.flying_plan_id == verdict.plan_id
        swarm.logged("sampler", f"malformed mixture: {name}")
    assert swarm.latest(Path, "uav_0/path") == paths[0]

    publishers.append(swarm.node.create_publisher(Path, "uav_0/path", latched()))
    publishers[1].publish(Path(header=paths[0].header, poses=paths[0].poses[:-1]))
    swarm.logged("simulator", "150 poses")
    paths[0].poses[9].pose.position.y = float("nan")
    publishers[1].publish(paths[0])
    swarm.wait(lambda: swarm.log("simulator").count("Refused a path on uav_0/path") == 2)
    for publisher in publishers:
        swarm.node.destroy_publisher(publisher)
    assert swarm.land(verdict.plan_id).state == msg.Status.ARRIVED


def test_the_action_gives_feedback_and_cancels_quickly(swarm, endless):
    goal, feedback = endless
    assert np.isfinite([feedback[-1].feedback.objective, feedback[-1].feedback.gap]).all()
    mixtures, began = len(swarm.mixtures), time.monotonic()
    goal.cancel_goal_async()
    answer = swarm.result(goal.get_result_async())
    # It takes some 50 ms. The solve would have taken hours.
    assert time.monotonic() - began < 5
    assert answer.status == GoalStatus.STATUS_CANCELED
    assert answer.result.error_code == ErrorCode.CANCELLED
    assert len(swarm.mixtures) == mixtures


def test_a_valid_request_preempts_a_running_one_and_a_bad_one_does_not(swarm, endless):
    goal, feedback = endless
    assert swarm.plan(scenario="{").error_code == ErrorCode.INVALID_INPUT
    seen = len(feedback)
    swarm.wait(lambda: len(feedback) > seen + 1)
    swarm.fly(num_uavs=3)
    answer = swarm.result(goal.get_result_async())
    assert answer.status == GoalStatus.STATUS_ABORTED
    assert answer.result.error_code == ErrorCode.PREEMPTED


def test_of_requests_sent_together_the_last_flies(swarm):
    calls = [swarm.send(num_uavs=count) for count in (1, 2, 3)]
    responses = [swarm.result(call) for call in calls]
    assert {response.error_code for response in responses} <= {0, ErrorCode.PREEMPTED}
    assert len(swarm.sent(responses[-1].plan_id)[1]) == 3


def test_the_client_times_out_and_cancels_and_reports_refusals_and_misses(swarm):
    assert swarm.set("planner", **ENDLESS)
    cancelled = swarm.log("planner").count("was cancelled")
    with pytest.raises(TimeoutError):
        swarm.client.plan(timeout=1.5)
    swarm.wait(lambda: swarm.log("planner").count("was cancelled") > cancelled)
    progress = []
    assert swarm.client.plan(time_budget=0.5, on_progress=progress.append).iterations < 10**6
    assert progress
    assert swarm.set("planner", **QUICK)
    with pytest.raises(PlanRefused, match="horizon") as refused:
        swarm.client.plan(horizon=5)
    assert refused.value.code == ErrorCode.IMPOSSIBLE

    assert swarm.set("simulator", wind=60)
    plan_id = swarm.client.plan().plan_id
    with pytest.raises(TimeoutError):
        swarm.client.wait_for_arrival(plan_id, timeout=0.2)
    swarm.land(plan_id)
    assert swarm.set("simulator", wind=0.0)
    with pytest.raises(NotArrived) as missed:
        swarm.client.wait_for_arrival(plan_id)
    assert missed.value.status.tracking_error > 3


def test_parameters_are_described_and_checked(swarm):
    names = [setting.name for setting in parameters.PLANNER]
    request = DescribeParameters.Request(names=names)
    answer = swarm.result(swarm.ask(DescribeParameters, "planner/describe_parameters", request))
    assert all(descriptor.description for descriptor in answer.descriptors)
    assert answer.descriptors[names.index("num_uavs")].integer_range
    for change in (
        {"method": "newton"},
        {"num_uavs": -1},
        {"replan_lead": float("nan")},
        {"seed": 1.5},
    ):
        assert not swarm.set("planner", **change)
    assert not swarm.set("planner", scenario="paper_2d")
