"""The certificate holds paths to a fence at every instant, and refuses what a fence forbids."""

import numpy as np
import pytest
from made_fences import L_SHAPE

from mfc_planner import ImpossibleMission, parse_scenario
from mfc_planner.certificate.certify import certify, certify_lines
from mfc_planner.certificate.feasibility.check import check_feasible
from mfc_planner.vehicles.models import named_dynamics

WIRE = [[30, 5], [30.001, 5], [30.001, 15], [30, 15]]


def mission(start, goal, fence=None, velocity=None, **keys):
    moving = {"velocities": [velocity]} if velocity else {}
    goal = goal if isinstance(goal, dict) else {"positions": [goal], "tolerance": 0.05}
    group = {"start": {"positions": [start], **moving}, "goal": goal}
    tree = {"version": 1, "dynamics": "double_integrator", "groups": [group]}
    return parse_scenario(tree | {"fence": {"keep_in": L_SHAPE} | (fence or {})} | keys)


def breaches(points, fence=None, **safety):
    paths = np.array([points], float)
    scenario = mission(points[0], points[-1], fence, safety=safety, horizon=len(points) - 1)
    certificate = certify_lines(scenario, np.arange(len(points), dtype=float), paths, paths[:, -1])
    return {violation.constraint: violation for violation in certificate.violations}


def test_a_line_that_cuts_a_corner_between_two_poses_is_refused_at_any_height():
    found = breaches([[30, 10.01, 900], [10.01, 30, 900]])
    assert "uav_0 crosses the fence by" in found["fence"].message
    assert not breaches([[30, 9.99, 900], [9.99, 30, 900]])


def test_a_zone_of_a_millimetre_is_not_stepped_over():
    assert "fence" in breaches([[5.3, 10], [57, 10]], {"keep_out": [WIRE]})
    assert not breaches([[5.3, 16], [57, 16]], {"keep_out": [WIRE]})


def test_a_path_may_run_along_an_edge_and_round_a_corner():
    assert not breaches([[0, 0], [60, 0], [60, 20], [20, 20], [20, 50], [7, 50]])
    assert "fence" in breaches([[30, 20], [20, 30]])


def test_centres_keep_the_tracking_error_and_the_margin_but_not_the_clearance():
    along = [[5, 0.5], [55, 0.5]]
    assert not breaches(along, tracking=0.5, clearance=3)
    assert breaches(along, tracking=0.51)["fence"].excess == pytest.approx(0.01)
    assert breaches(along, {"margin": 0.2}, tracking=0.5)["fence"].excess == pytest.approx(0.2)


@pytest.mark.parametrize(("speed", "safe"), [(3.99, True), (4.01, False)])
def test_the_true_curve_counts_where_it_bulges_out_between_steps(speed, safe):
    scenario = mission([10, 1], [10, 1], velocity=[0, -speed], horizon=1, steps=1)
    states = np.array([[[10, 1, 0, -speed], [10, 1, 0, speed]]])
    controls, goals = np.array([[[0, 2 * speed]]]), states[:, -1, :2]
    found = certify(scenario, named_dynamics(scenario), states, controls, goals).violations
    assert ("fence" not in {violation.constraint for violation in found}) == safe


def test_a_start_outside_may_come_back_in_time_but_not_stray_further():
    assert not breaches([[10, -1], [14, -1], [15, 1], [20, 1]], recovery=2.5)
    assert "fence" in breaches([[10, -1], [14, -1.1], [15, 1], [20, 1]], recovery=2.5)
    assert "fence" in breaches([[10, -1], [14, -1], [15, -1], [20, 1]], recovery=1.5)


def refusal(scenario):
    with pytest.raises(ImpossibleMission) as error:
        check_feasible(scenario, named_dynamics(scenario))
    return str(error.value)


def test_a_place_that_the_fence_forbids_is_named_with_the_edge():
    site = {"origin": [47.0, 8.0, 400]}
    words = refusal(mission([30, 23, 0], [5, 5, 5], site=site, safety={"min_height": 1}))
    assert "the start of uav_0 at [30, 23, 0] (latitude 47.00020" in words
    assert "3 m outside fence.keep_in, between its corners [60.0, 20.0] and [20.0, 20.0]" in words
    zones = {"keep_out": [WIRE, [[5, 40], [15, 40], [10, 50]]]}
    assert "2 m inside fence.keep_out[1]" in refusal(mission([5, 5], [10, 42], zones))
    near = refusal(mission([5, 0.2], [10, 10], safety={"tracking": 0.5}))
    assert "0.2 m from the edge of fence.keep_in" in near and "margin of 0.5 m" in near


def test_a_pad_outside_is_refused_whatever_its_tolerance():
    pad = {"positions": [[30, 21, 0]]}
    assert "goal of uav_0" in refusal(mission([5, 5, 0], pad, safety={"min_height": 1}))
    wide = mission([5, 5, 5], {"positions": [[30, 21, 5]], "tolerance": 2})
    check_feasible(wide, named_dynamics(wide))


def test_a_fence_that_cuts_the_mission_in_two_is_refused_but_not_one_with_a_gap():
    def road(top):
        return {"keep_out": [[[30, -5], [34, -5], [34, top], [30, top]]]}

    assert "the fence cuts the goal of uav_0" in refusal(mission([5, 5], [50, 5], road(25)))
    gap = mission([5, 5], [50, 5], road(19.99))
    check_feasible(gap, named_dynamics(gap))


def test_a_start_too_fast_to_stay_inside_is_refused():
    fast = mission([10, 3], [10, 30], velocity=[0, -6], limits={"acceleration": 2})
    assert "cannot brake or swerve in time for the fence" in refusal(fast)
