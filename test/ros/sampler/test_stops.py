"""`pause`, `resume` and `land`, with real processes."""

import numpy as np
import pytest
from ros_harness import (
    ENDLESS,
    QUICK,
    Swarm,
    assert_takes_over,
    least_distance,
    points_of,
    sphere,
    text,
)

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.action import ActionClient
from std_srvs.srv import Trigger

from mfc_planner.action import PlanSwarm
from mfc_planner.msg import Assignment, ErrorCode, Flight, Status
from mfc_planner.ros.client import NotArrived, PlanRefused
from mfc_planner.ros.flight import read_flight
from mfc_planner.ros.messages.convert import nanoseconds

GOAL = [300, 3, 6]
# A stop may begin between two steps, where a curve and its chord are this far apart.
SAG = 0.05


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    with Swarm(tmp_path_factory.mktemp("stops"), use_sim_time=True) as swarm:
        swarm.start()
        swarm.early = [swarm.trigger(name) for name in ("pause", "resume", "land")]
        yield swarm


@pytest.fixture
def first(swarm):
    verdict, paths = swarm.fly()
    swarm.skip_to(verdict.plan_id, 0.05)
    return verdict, paths


def solve_without_end(swarm, **fields):
    client, feedback = ActionClient(swarm.node, PlanSwarm, "plan_swarm"), []
    swarm.wait(client.server_is_ready)
    assert swarm.set("planner", **ENDLESS)
    goal = swarm.result(client.send_goal_async(PlanSwarm.Goal(**fields), feedback.append))
    swarm.wait(lambda: feedback)
    assert swarm.set("planner", **QUICK)
    return goal.get_result_async()


def test_with_nothing_flying_each_call_is_refused(swarm):
    assert [(one.success, "nothing" in one.message) for one in swarm.early] == [(False, True)] * 3


def test_a_pause_preempts_a_solve_and_brakes_and_resume_finishes(swarm, first):
    solving = solve_without_end(swarm)
    pause = verdict, paths = swarm.sent(swarm.client.pause().plan_id)
    assert swarm.result(solving).result.error_code == ErrorCode.PREEMPTED
    assert (verdict.kind, verdict.stop_reason, verdict.danger) == (Assignment.PAUSE, "", "")
    assert verdict.separation.distance >= 0.5 - 1e-6
    assert_takes_over(first, pause, SAG)
    velocities = read_flight(swarm.latest(Flight, "swarm/flight")).plan.velocities
    speed = np.linalg.norm(velocities[:, 0], axis=-1).max()
    assert speed > 0.1 and np.abs(velocities[:, -1]).max() < 1e-6
    braking = max(np.linalg.norm(np.ptp(points_of(path), axis=0)) for path in paths)
    assert braking < 2 * speed**2 / (2 * 2.0) + 0.05

    assert swarm.set("planner", replan_period=0.1)
    assert swarm.client.wait_for_rest(verdict.plan_id).state == Status.PAUSED
    assert swarm.health("sampler", "hover").level == DiagnosticStatus.OK
    assert swarm.set("planner", replan_period=0.0)
    again = swarm.sent(swarm.client.pause().plan_id)
    assert_takes_over(pause, again, 1e-6)

    resumed = verdict, paths = swarm.sent(swarm.client.resume().plan_id)
    assert_takes_over(again, resumed, 1e-6)
    assert swarm.client.resume() == verdict
    status = swarm.land(verdict.plan_id)
    assert (status.state, status.safe) == (Status.ARRIVED, True)
    assert status.tracking_error < 0.05


def test_a_repeated_pause_changes_no_path_but_ends_a_landing_that_is_being_made(swarm, first):
    """A client repeats a call that a busy sampler is slow to answer."""
    assert swarm.set("sampler", switch_margin=100.0)
    landing = swarm.ask(Trigger, "land", Trigger.Request())
    pause, _ = swarm.after(first[0].plan_id)
    assert swarm.client.pause().plan_id == pause.plan_id
    assert swarm.result(landing).message.startswith("PREEMPTED")
    assert swarm.client.pause().plan_id == pause.plan_id
    assert swarm.set("sampler", switch_margin=0.25)


def test_a_pause_takes_the_place_of_a_replan_that_waits_for_its_switch(swarm, first):
    assert swarm.set("planner", replan_lead=100.0)
    waiting = swarm.client.wait_for_paths(swarm.client.plan(goal=(250, 80, 9)).plan_id)
    assert swarm.set("planner", replan_lead=1.0)
    pause = swarm.sent(swarm.client.pause().plan_id)
    assert nanoseconds(pause[0].end) < nanoseconds(waiting.start)
    assert_takes_over(first, pause, SAG)
    assert swarm.client.wait_for_rest(pause[0].plan_id).state == Status.PAUSED
    _, paths = swarm.sent(swarm.client.resume().plan_id)
    assert np.linalg.norm(points_of(paths[0])[-1] - [250, 80, 9]) <= 3


def test_a_landing_goes_straight_down_from_the_hover(swarm, first):
    landing = verdict, paths = swarm.sent(swarm.client.land().plan_id)
    pause = swarm.after(first[0].plan_id)
    assert (pause[0].kind, verdict.kind) == (Assignment.PAUSE, Assignment.LANDING)
    assert_takes_over(first, pause, SAG)
    assert_takes_over(pause, landing, 1e-6)
    for points in map(points_of, paths):
        assert np.ptp(points[:, :2], axis=0).max() < 0.01
        assert points[-1, 2] == pytest.approx(0, abs=0.05)

    # Another call changes no path, but still ends a request.
    swarm.flying(verdict.plan_id)
    solving, sent = solve_without_end(swarm), len(swarm.paths["uav_0"])
    assert swarm.client.land().plan_id == verdict.plan_id
    assert swarm.result(solving).result.error_code == ErrorCode.PREEMPTED
    status = swarm.land(verdict.plan_id)
    assert (status.state, status.safe, len(swarm.paths["uav_0"])) == (Status.LANDED, True, sent)
    with pytest.raises(NotArrived, match="landed"):
        swarm.client.wait_for_arrival(first[0].plan_id)
    assert swarm.client.pause().kind == Assignment.LANDING


def test_a_fixed_wing_is_refused_and_flies_on(swarm):
    wing = {"speed": 6, "min_speed": 0.5, "turn_rate": 1}
    group = {"start": {"positions": [[0, 0, 5]]}, "goal": {"point": GOAL, "tolerance": 5}}
    mission = text(
        dynamics="fixed_wing", limits=wing, obstacles=[], steps=30, horizon=90, groups=[group]
    )
    verdict, _ = swarm.fly(scenario=mission)
    for call in (swarm.client.pause, swarm.client.land):
        with pytest.raises(PlanRefused, match="cannot hover") as refused:
            call()
        assert refused.value.code == ErrorCode.INVALID_INPUT
    assert swarm.latest(Assignment, "swarm/assignment") == verdict


def test_a_pause_needs_no_planner_and_outlasts_each_node(swarm, first):
    swarm.kill("planner")
    pause = swarm.sent(swarm.client.pause().plan_id)
    assert_takes_over(first, pause, SAG)
    assert swarm.client.wait_for_rest(pause[0].plan_id).state == Status.PAUSED

    # An obstacle on the goal is refused, but known from then on: also to the next planner.
    swarm.start("planner", autostart=True)
    with pytest.raises(PlanRefused) as refused:
        swarm.client.plan(obstacles=[sphere(GOAL, 10.0)])
    assert (refused.value.code, refused.value.flight_unsafe) == (ErrorCode.IMPOSSIBLE, False)
    held = swarm.after(pause[0].plan_id)
    swarm.client.wait_for_rest(held[0].plan_id)

    # Now only the simulator remembers.
    swarm.kill("planner", "sampler")
    seen = len(swarm.paths["uav_3"])
    swarm.start("planner", "sampler").logged("sampler", "sent the same paths again")
    assert swarm.wait(lambda: swarm.paths["uav_3"][seen:]) == [held[1][3]]
    with pytest.raises(PlanRefused) as refused:
        swarm.client.resume()
    assert refused.value.code == ErrorCode.IMPOSSIBLE
    onward = verdict, paths = swarm.sent(swarm.client.plan(goal=(300, 40, 6)).plan_id)
    assert_takes_over(pause, onward, 1e-6)
    assert least_distance(paths, GOAL) >= 10.25 - 1e-6
    assert swarm.flying(verdict.plan_id).safe

    # A moving obstacle gives the replan a switch, at which the wait for a dead sampler ends.
    swarm.kill("sampler")
    assert swarm.set("planner", discovery_time=0.5)
    with pytest.raises(PlanRefused) as refused:
        swarm.client.plan(
            obstacles=[{"type": "sphere", "radius": 1, "track": [[0, 0, 0, 50], [99, 9, 0, 50]]}]
        )
    assert refused.value.code == ErrorCode.NO_SAMPLER
