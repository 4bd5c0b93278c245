"""A multirotor's tour from pad to pad, with no horizon, through the three nodes."""

import json

import numpy as np
import pytest
from ros_harness import ENDLESS, QUICK, Swarm, assert_takes_over, points_of

# isort: split
from trajectory_msgs.msg import MultiDOFJointTrajectory

from mfc_planner.msg import ErrorCode, Flight, Status
from mfc_planner.ros.client import PlanRefused
from mfc_planner.ros.flight import read_flight
from mfc_planner.ros.messages.convert import vectors

PADS = [[0, 0, 0], [0, 1, 0], [0, 2, 0]]
FORMATIONS = [[[x, y + 2 * i, 3] for i in range(3)] for x, y in ((8, 0), (8, 20), (0, 20))]
TOUR = {
    "version": 1,
    "dynamics": "multirotor",
    "limits": {"speed": 1.0, "acceleration": 1.0},
    "safety": {"separation": 0.8, "clearance": 0.25, "min_height": 1.0},
    "groups": [
        {
            "start": {"positions": PADS},
            "via": [{"positions": rows, "tolerance": 0.05, "hold": 1} for rows in FORMATIONS],
            "goal": "home",
        }
    ],
}


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tour")
    with Swarm(folder, use_sim_time=True, publish_trajectories=True) as swarm:
        yield swarm.start()


def flight_of(swarm):
    return read_flight(swarm.latest(Flight, "swarm/flight"))


def formations_in(paths):
    """The numbers of those that the swarm stands in."""
    points = np.stack([points_of(path) for path in paths], axis=1)
    errors = [np.linalg.norm(points - rows, axis=-1).max(axis=1).min() for rows in FORMATIONS]
    return [number for number, error in enumerate(errors) if error <= 0.05 + 1e-6]


def skip_into_leg(swarm, number):
    """Fly to the first tenth of that one of the flying plan's legs."""
    flight = flight_of(swarm)
    leg = [leg for leg in flight.plan.legs if leg.kind == "leg"][number]
    swarm.skip_to(flight.plan_id, (0.9 * leg.first + 0.1 * leg.last) / flight.scenario.steps)


def test_a_replan_and_a_pause_keep_the_formations_that_are_still_to_come(swarm):
    first = verdict, paths = swarm.fly(scenario=json.dumps(TOUR))
    assert formations_in(paths) == [0, 1, 2]
    plan = flight_of(swarm).plan
    assert (plan.legs[0].kind, plan.legs[-1].kind) == ("takeoff", "landing")
    points = swarm.latest(MultiDOFJointTrajectory, "uav_1/trajectory").points
    pushes = vectors([point.accelerations[0].linear for point in points], 3)
    assert np.allclose(pushes, plan.accelerations[1]) and pushes.any()

    skip_into_leg(swarm, 1)
    feedback, ball = [], {"type": "sphere", "center": (0, 10, 2), "radius": 1}
    answer = swarm.client.plan(obstacles=[ball], on_progress=feedback.append)
    second = verdict, paths = swarm.sent(answer.plan_id)
    assert_takes_over(first, second)
    assert formations_in(paths)[-1:] == [2] and 0 not in formations_in(paths)
    assert feedback and {one.stage for one in feedback} <= {"solve", "sample"}

    skip_into_leg(swarm, -1)
    swarm.client.wait_for_rest(swarm.client.pause().plan_id)
    verdict, paths = swarm.sent(swarm.client.resume().plan_id)
    assert formations_in(paths) == []
    assert np.allclose([points_of(path)[-1] for path in paths], PADS, atol=0.05)
    status = swarm.land(verdict.plan_id)
    assert (status.state, status.safe) == (Status.ARRIVED, True)
    assert status.tracking_error < 0.05


def test_a_timeout_ends_a_solve_that_would_not_end(swarm):
    assert swarm.plan(timeout=-1.0).error_code == ErrorCode.INVALID_INPUT
    assert swarm.set("planner", **ENDLESS, timeout=1)
    answer = swarm.plan()
    assert swarm.set("planner", **QUICK, timeout=0)
    assert not answer.error_code and answer.iterations < ENDLESS["iterations"]
    assert (
        0
        < swarm.wait(lambda: [m for m in swarm.mixtures if m.plan_id == answer.plan_id])[0].timeout
        < 1
    )
    with pytest.raises(PlanRefused, match="timeout") as refused:
        swarm.client.wait_for_paths(swarm.client.plan(plan_timeout=1e-6).plan_id)
    assert refused.value.code == ErrorCode.SEARCH_FAILED
