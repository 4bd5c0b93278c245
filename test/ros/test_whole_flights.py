"""A multirotor's tour from pad to pad, with no horizon, through the three nodes."""

import json

import numpy as np
import pytest
from ros_harness import ENDLESS, QUICK, Swarm, assert_takes_over, least_distance, points_of

# isort: split
from trajectory_msgs.msg import MultiDOFJointTrajectory

from mfc_planner.flight.stages import stages_flown
from mfc_planner.msg import ErrorCode, Flight, Status
from mfc_planner.ros.client import PlanRefused
from mfc_planner.ros.flight import read_flight
from mfc_planner.ros.messages.convert import vectors
from mfc_planner.srv import Plan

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
    drawn_from = flight_of(swarm).message.mixture
    swarm.wait(lambda: swarm.mixtures[-1] == drawn_from)

    # This replan's switch lies beyond the second formation, which the pause brings back.
    skip_into_leg(swarm, 1)
    lead = float(plan.times[plan.legs[5].first - plan.legs[3].first])
    assert swarm.set("planner", replan_lead=lead)
    feedback, ball = [], {"type": "sphere", "center": (0, 10, 2), "radius": 1}
    answer = swarm.client.plan(obstacles=[ball], on_progress=feedback.append)
    assert swarm.set("planner", replan_lead=1.0)
    second = _, paths = swarm.sent(answer.plan_id)
    assert_takes_over(first, second)
    assert formations_in(paths) == [2]
    assert feedback and {one.stage for one in feedback} <= {"solve", "sample"}
    swarm.client.pause()
    _, paths = swarm.sent(swarm.client.resume().plan_id)
    assert formations_in(paths) == [1, 2]
    assert least_distance(paths, ball["center"]) >= 1.25 - 1e-6

    skip_into_leg(swarm, -1)
    assert swarm.land(swarm.client.land().plan_id).state == Status.LANDED
    verdict, paths = swarm.sent(swarm.client.resume().plan_id)
    assert formations_in(paths) == []
    assert np.allclose([points_of(path)[-1] for path in paths], PADS, atol=0.05)
    status = swarm.land(verdict.plan_id)
    assert (status.state, status.safe) == (Status.ARRIVED, True)
    assert status.tracking_error < 0.05


def test_a_replan_and_a_pause_go_on_inside_a_formation_that_moves(swarm):
    moving = {"positions": FORMATIONS[0], "track": [[0, 0, 0, 0], [60, 0, 48, 0]], "at": 20}
    via = [moving | {"tolerance": 0.05}, {"positions": FORMATIONS[1], "at": 115, "tolerance": 0.05}]
    first = swarm.fly(scenario=json.dumps(TOUR | {"groups": [TOUR["groups"][0] | {"via": via}]}))

    def cues():
        """When the flying plan's formations end, in seconds since the first plan began."""
        flight = flight_of(swarm)
        return [stage.ends + (flight.start - began) / 1e9 for stage in stages_flown(flight.plan)]

    began = flight_of(swarm).start
    swarm.skip_to(first[0].plan_id, 25 / flight_of(swarm).scenario.duration)
    assert_takes_over(first, swarm.fly(mode=Plan.Request.REPLAN))
    assert flight_of(swarm).plan.legs[0].kind == "hold"
    assert cues() == pytest.approx([80, 115])

    swarm.client.pause()
    verdict, _ = swarm.sent(swarm.client.resume().plan_id)
    resumed, later = flight_of(swarm).plan, cues()
    end = resumed.trajectory.at(stages_flown(resumed)[0].ends)[0]
    assert np.allclose(end, np.add(FORMATIONS[0], [0, 48, 0]), atol=0.05)
    assert later[0] > 80 and later[1] > 115
    status = swarm.land(verdict.plan_id)
    assert (status.state, status.safe) == (Status.ARRIVED, True)


def test_a_replan_waits_for_the_end_of_a_take_off_and_a_pause_does_not(swarm):
    slow = TOUR | {"limits": TOUR["limits"] | {"climb_rate": 0.01}}
    slow["groups"] = [
        TOUR["groups"][0] | {"via": [{"positions": np.add(PADS, [5, 0, 1]).tolist()}]}
    ]
    first = swarm.fly(scenario=json.dumps(slow))
    takeoff = flight_of(swarm).plan.legs[0]
    swarm.skip_to(first[0].plan_id, 0.05)
    second, _ = swarm.fly(mode=Plan.Request.REPLAN)
    assert second.start == first[1][0].poses[takeoff.last].header.stamp

    pause = _, paths = swarm.sent(swarm.client.pause().plan_id)
    assert all(0 < points_of(path)[-1, 2] < 1 for path in paths)
    resumed = swarm.sent(swarm.client.resume().plan_id)
    assert_takes_over(pause, resumed, 1e-6)
    assert [leg.kind for leg in flight_of(swarm).plan.legs] == [
        "takeoff",
        "leg",
        "hold",
        "leg",
        "landing",
    ]
    assert swarm.land(resumed[0].plan_id).state == Status.ARRIVED


def test_a_timeout_ends_a_solve_that_would_not_end(swarm):
    assert swarm.plan(timeout=-1.0).error_code == ErrorCode.INVALID_INPUT
    assert swarm.set("planner", **ENDLESS, timeout=1)
    # Without a repulsion, straight lines end the solve at once.
    answer = swarm.plan(scenario=json.dumps(TOUR | {"repulsion": {"strength": 1}}))
    assert swarm.set("planner", **QUICK, timeout=0)
    assert not answer.error_code and 0 < answer.iterations < ENDLESS["iterations"]
    sent = swarm.wait(lambda: [one for one in swarm.mixtures if one.plan_id == answer.plan_id])
    assert 0 < sent[0].timeout < 1
    with pytest.raises(PlanRefused, match="timeout") as refused:
        swarm.client.wait_for_paths(swarm.client.plan(plan_timeout=1e-6).plan_id)
    assert refused.value.code == ErrorCode.SEARCH_FAILED
