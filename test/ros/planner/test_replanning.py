"""Changing the mission in flight, with real processes."""

import signal

import numpy as np
import pytest
from ros_harness import STARTS, Swarm, assert_takes_over, points_of, position_at, sphere, stamps_of

from mfc_planner.ros.messages.mixture import read_mixture

# isort: split
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header

from mfc_planner import msg, solve
from mfc_planner.msg import ErrorCode
from mfc_planner.ros.messages.convert import SECOND, nanoseconds, vectors

GOAL = Point(x=250.0, y=80.0, z=9.0)


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    with Swarm(tmp_path_factory.mktemp("replanning"), use_sim_time=True) as swarm:
        yield swarm.start()


@pytest.fixture
def first(swarm):
    """The verdict and paths of a mission that is well under way."""
    verdict, paths = swarm.fly()
    swarm.skip_to(verdict.plan_id, 0.05)
    return verdict, paths


def test_a_new_goal_takes_over_at_one_instant_with_no_jump(swarm, first):
    before = swarm.latest(msg.Flight, "swarm/flight")
    swarm.poses.clear()
    second = verdict, paths = swarm.fly(goal=[GOAL])
    assert_takes_over(first, second)
    step = stamps_of(first[1][0]).tolist().index(nanoseconds(verdict.start))
    after = swarm.latest(msg.Flight, "swarm/flight")
    state = np.reshape(after.states, (4, -1, 6))[:, 0]
    assert np.array_equal(state, np.reshape(before.states, (4, -1, 6))[:, step])
    assert np.linalg.norm(state[:, 3:], axis=-1).min() > 0.1

    swarm.skip_to(verdict.plan_id, 0.01)
    for poses in swarm.poses[::5]:
        now = nanoseconds(poses.header.stamp)
        flown = paths if now >= nanoseconds(verdict.start) else first[1]
        positions = vectors([pose.position for pose in poses.poses], 3)
        assert np.allclose(positions, [position_at(path, now) for path in flown], atol=0.3)
    status = swarm.land(verdict.plan_id)
    assert (status.state, status.safe) == (status.ARRIVED, True)
    assert status.tracking_error < 0.05
    assert np.linalg.norm(points_of(paths[0])[-1] - [250, 80, 9]) <= 3

    # From rest, the next leg begins where this one ended.
    third = swarm.fly(goal=[Point(x=200.0, y=80.0, z=9.0)])
    assert_takes_over(second, third)
    assert swarm.land(third[0].plan_id).tracking_error < 0.2


def test_a_replan_is_warm_started_from_the_flying_mixture(swarm, first):
    flying = read_mixture(swarm.latest(msg.Flight, "swarm/flight").mixture)
    verdict, _ = swarm.fly(goal=[Point(x=300.0, y=10.0, z=6.0)])
    sent = read_mixture(swarm.latest(msg.Flight, "swarm/flight").mixture)
    elapsed = (nanoseconds(verdict.start) - nanoseconds(first[0].start)) / SECOND
    warm = solve(sent.scenario, iterations=1, warm_start=flying, elapsed=elapsed)
    assert np.array_equal(sent.states, warm.states)
    assert not np.array_equal(sent.states, solve(sent.scenario, iterations=1).states)


def test_changes_add_up_and_an_obstacle_keeps_the_time_of_arrival(swarm, first):
    second = swarm.fly(goal=[GOAL])
    center = points_of(second[1][0])[90]
    third = verdict, paths = swarm.fly(obstacles=[sphere(center, 5.0)])
    assert_takes_over(second, third)
    assert abs(nanoseconds(verdict.end) - nanoseconds(second[0].end)) < 1000
    assert min(np.linalg.norm(points_of(path) - center, axis=-1).min() for path in paths) >= 5.25
    assert np.linalg.norm(points_of(paths[0])[-1] - [250, 80, 9]) <= 3
    status = swarm.land(verdict.plan_id)
    assert (status.state, status.safe) == (status.ARRIVED, True)
    assert status.tracking_error < 0.05


def test_a_refusal_can_leave_the_plan_flying_and_says_when_that_is_unsafe(swarm, first):
    verdict, paths = first
    assert swarm.set("planner", stop_when_unsafe=False)
    blocked = swarm.plan(goal=[GOAL], obstacles=[sphere((250, 80, 9), 10.0)])
    assert (blocked.error_code, blocked.flight_unsafe) == (ErrorCode.IMPOSSIBLE, False)
    on_the_goal = swarm.plan(obstacles=[sphere((300, 3, 6), 10.0)])
    assert (on_the_goal.error_code, on_the_goal.flight_unsafe) == (ErrorCode.IMPOSSIBLE, True)
    assert "unsafe" in on_the_goal.error_msg

    assert swarm.set("planner", replan_lead=100.0)
    ahead = position_at(paths[0], nanoseconds(swarm.poses[-1].header.stamp) + 60 * SECOND)
    too_near = swarm.plan(obstacles=[sphere(ahead, 1.0)])
    assert swarm.set("planner", replan_lead=1.0)
    assert (too_near.error_code, too_near.flight_unsafe) == (ErrorCode.TOO_LATE, True)

    assert swarm.latest(Path, "uav_0/path") == paths[0]
    assert swarm.land(verdict.plan_id).plan_id == verdict.plan_id
    assert swarm.set("planner", stop_when_unsafe=True)


def test_late_paths_never_go_out_and_the_replan_is_tried_again(swarm, first):
    seen, sampler = len(swarm.mixtures), swarm.processes["sampler"]
    sampler.send_signal(signal.SIGSTOP)
    try:
        call = swarm.send(goal=[GOAL])
        late = swarm.wait(lambda: [one for one in swarm.mixtures[seen:] if one.fixed_start])[0]
        swarm.wait(lambda: nanoseconds(swarm.poses[-1].header.stamp) > nanoseconds(late.start))
    finally:
        sampler.send_signal(signal.SIGCONT)
    response = swarm.result(call)
    assert response.error_code == 0, response.error_msg
    assert swarm.verdict(late.plan_id).error_code == ErrorCode.TOO_LATE
    assert_takes_over(first, swarm.sent(response.plan_id))
    assert late.start not in [path.header.stamp for path in swarm.paths["uav_0"]]


def test_the_goal_pose_tool_keeps_the_goal_height(swarm, first):
    publisher = swarm.node.create_publisher(PoseStamped, "goal_pose", 1)
    swarm.wait(publisher.get_subscription_count)
    click = PoseStamped(header=Header(frame_id="elsewhere"))
    click.pose.position = Point(x=200.0, y=-50.0)
    publisher.publish(click)
    swarm.logged("planner", "'elsewhere'")
    click.header.frame_id = "map"
    publisher.publish(click)
    swarm.wait(lambda: swarm.verdicts[-1].flying_plan_id > first[0].plan_id)
    second = swarm.sent(swarm.verdicts[-1].flying_plan_id)
    assert_takes_over(first, second)
    assert np.array_equal(swarm.latest(msg.Mixture, "mixture").uav_goals[:3], [200, -50, 6])


def test_periodic_replans_keep_the_time_of_arrival(swarm, first):
    def accepted():
        return [
            one for one in swarm.verdicts if not one.error_code and one.plan_id > first[0].plan_id
        ]

    assert swarm.set("planner", replan_period=0.5)
    swarm.wait(lambda: len(accepted()) >= 2)
    second, third = (swarm.sent(one.plan_id) for one in accepted()[:2])
    assert_takes_over(first, second)
    assert_takes_over(second, third)
    status = swarm.land(third[0].plan_id)
    assert swarm.set("planner", replan_period=0.0)
    assert (status.state, status.safe) == (status.ARRIVED, True)
    assert abs(nanoseconds(accepted()[-1].end) - nanoseconds(first[0].end)) < 1000


def test_a_new_mission_in_flight_begins_at_its_own_starts(swarm, first):
    swarm.fly(goal=[GOAL])
    verdict, paths = swarm.fly(goal=[GOAL], mode=1)
    assert np.array_equal([points_of(path)[0] for path in paths], STARTS)
    assert swarm.land(verdict.plan_id).tracking_error < 0.05
    assert swarm.plan(num_uavs=2, mode=2).error_code == ErrorCode.INVALID_INPUT
