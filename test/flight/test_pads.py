"""Take-off and landing."""

import logging

import numpy as np
import pytest
from tours import LINE, PADS, formation, kinds, planned, seconds, tour

import mfc_planner as mfc
from benchmarks.missions import box, each_to, grid
from mfc_planner.flight.pads.stack import columns_over, stack
from mfc_planner.progress import watching

CLOSE = grid((3, 3, 1), 0.3, 0.0)
FAR = [6, 0, 0]


@pytest.mark.parametrize("dynamics", ["multirotor", "double_integrator", "single_integrator"])
def test_pads_closer_than_the_separation_are_left_and_reached_in_waves(dynamics):
    limits = {"speed": 2, "climb_rate": 1, "descent_rate": 0.5}
    limits |= {} if dynamics == "single_integrator" else {"acceleration": 2}
    safety = {"pad_separation": 0.3, "tracking": 0.02, "downwash": 1.5}
    plan = planned(tour(CLOSE, (), each_to(CLOSE + FAR), safety, dynamics=dynamics, limits=limits))
    assert kinds(plan) == ["takeoff", "leg", "landing"]
    assert len(set((plan.paths[..., 2] > 0).argmax(1))) > 2
    assert seconds(plan, "landing") > seconds(plan, "takeoff")


def test_pads_with_room_are_left_together_and_only_up_to_about_the_least_height():
    plan = planned(tour(goal=each_to(PADS + FAR)))
    assert len(set((plan.paths[..., 2] > 0).argmax(1))) == 1
    assert plan.paths[..., 2].max() < 0.7


def test_the_stack_does_not_grow_with_the_number_of_pads():
    tops = []
    for side in (6, 12):
        pads = grid((side, side, 1), 0.3, 0.0)
        plan = planned(tour(pads, (), each_to(pads + FAR), {"pad_separation": 0.3}))
        tops.append(plan.paths[:, plan.legs[0].last, 2].max())
    assert tops[1] <= 1.5 * tops[0]


def test_the_first_waves_climb_on_towards_a_high_formation_and_no_further():
    pads, safety = grid((4, 4, 1), 0.3, 0.0), {"pad_separation": 0.3}
    low, high = (
        planned(tour(pads, (), each_to(grid((4, 1, 4), 1, [0, 3, z])), safety)) for z in (2.5, 20)
    )
    tops = [plan.paths[:, plan.legs[0].last, 2].max() for plan in (low, high)]
    assert tops[0] <= 4 + 1e-9 and tops[1] > 1.5 * tops[0]
    assert seconds(high, "takeoff")[0] < 1.15 * seconds(low, "takeoff")[0]


def test_under_a_low_ceiling_the_swarm_leaves_in_rounds():
    bounds = {"min": [-4, -4, 0], "max": [10, 4, 1.2]}
    plan = planned(tour(CLOSE, (), each_to(CLOSE + FAR), {"pad_separation": 0.3}, bounds=bounds))
    aside = plan.paths[:, plan.legs[0].last, :2] - CLOSE[:, :2]
    assert kinds(plan) == ["takeoff", "leg", "landing"] and np.abs(aside).max() > 0.5


@pytest.mark.parametrize("ceiling", [0.85, 1.0, 1.15])
def test_any_ceiling_over_the_least_height_leaves_room_to_make_way(ceiling):
    pads, bounds = grid((2, 1, 1), 0.35, 0.0), {"min": [-5, -5, 0], "max": [11, 5, ceiling]}
    safety = {"pad_separation": 0.3, "downwash": 3}
    planned(tour(pads, (), each_to(pads + FAR), safety, bounds=bounds))


def test_where_none_can_fly_over_the_others_the_outer_uavs_leave_first():
    pads, bounds = grid((4, 4, 1), 0.35, 0.0), {"min": [-5, -5, 0], "max": [5, 5, 0.8]}
    goal, safety = (
        each_to(grid((4, 4, 1), 1.0, [0, 0, 0.6]), assign="any"),
        {"pad_separation": 0.3, "downwash": 3},
    )
    plan = planned(tour(pads, (), goal, safety, bounds=bounds))
    leaves, inner = (plan.paths[..., 2] > 0).argmax(1), np.abs(pads).max(1) < 0.3
    assert leaves[inner].min() > leaves[~inner].min()


@pytest.mark.parametrize("dynamics", ["multirotor", "double_integrator"])
def test_for_a_low_formation_the_swarm_fans_out_and_does_not_stack(dynamics):
    pads, safety = grid((5, 5, 1), 0.22, 0.0), {"pad_separation": 0.2, "downwash": 2}
    low, high = (
        planned(
            tour(
                pads, [formation(grid((5, 5, 1), 1.0, [4, 0, z]))], safety=safety, dynamics=dynamics
            )
        )
        for z in (2, 12)
    )
    fan, stacked = (plan.paths[:, plan.legs[0].last] for plan in (low, high))
    np.testing.assert_array_equal(stacked[:, :2], pads[:, :2])
    assert low.paths[..., 2].max() < 0.55 * stacked[:, 2].max()
    # Some have arrived while others still stand.
    arrived = (low.paths == fan[:, None]).all(2).any(0)
    assert (arrived & (low.paths[..., 2] == 0).any(0))[: low.legs[0].last].any()


def test_a_swarm_does_not_fan_out_into_a_wall():
    pads, safety = grid((5, 5, 1), 0.22, 0.0), {"pad_separation": 0.2, "clearance": 0.1}
    via = [formation(grid((5, 5, 1), 1.0, [4, 0, 2]))]
    plan = planned(tour(pads, via, safety=safety, obstacles=[box([-1, 0, 5], [0.2, 9, 10])]))
    np.testing.assert_array_equal(plan.paths[:, plan.legs[0].last, :2], pads[:, :2])


def test_a_uav_that_stands_on_a_goal_pad_keeps_it():
    starts, goals = (
        [[0.4, 0, 0], [0.4, 1.5, 0.6], [1.6, 0, 0]],
        [[0, 0, 0], [0.4, 0, 0], [0.8, 0, 0]],
    )
    plan = planned(
        tour(starts, (), each_to(np.array(goals), assign="any"), {"pad_separation": 0.3})
    )
    assert (plan.paths[0] == starts[0]).all()


def test_stacking_very_close_pads_heeds_a_cancel():
    pads = grid((50, 50, 1), 0.01, 0.0)
    mission = tour(pads, (), each_to(grid((50, 50, 1), 1.0, 3.0)), {"pad_separation": 0.005})
    world = mfc.parse_scenario(mission)
    with pytest.raises(mfc.Cancelled), watching("solve", lambda _: True, None):
        stack(world.safety, columns_over(world, pads), np.zeros(len(pads), bool), 1.1, True)


def test_pads_under_a_shelf_and_on_a_slope():
    pads = PADS + np.outer(PADS[:, 0] + 1, [0, 0, 0.1])
    shelf = box([1, 0, 1.2], [1, 3, 0.2])
    planned(tour(pads, [formation(LINE)], safety={"clearance": 0.3}, obstacles=[shelf]))


def test_a_uav_whose_goal_is_its_own_pad_stays_on_it():
    goals = PADS + FAR
    goals[0] = PADS[0]
    plan = planned(tour(goal=each_to(goals)))
    assert (plan.paths[0] == PADS[0]).all()


def test_a_swarm_with_nothing_to_do_needs_few_steps():
    plan = planned(tour(goal=each_to(PADS[::-1], assign="any"), horizon=80))
    assert (plan.paths == PADS[:, None]).all() and len(plan.times) <= 401


def test_a_group_lands_around_a_point():
    plan = planned(tour(LINE, goal={"point": [0, 0, 0], "tolerance": 1.5}))
    assert kinds(plan) == ["leg", "landing"] and not plan.paths[:, -1, 2].any()


def test_a_fixed_wing_on_a_pad_is_refused():
    limits = {"speed": 20, "min_speed": 10, "turn_rate": 0.5}
    mission = tour(goal=each_to(LINE * 100), dynamics="fixed_wing", limits=limits)
    with pytest.raises(mfc.ImpossibleMission, match=r"safety\.min_height"):
        planned(mission)


def test_skimming_the_ground_gets_a_warning_that_names_the_key(caplog):
    with caplog.at_level(logging.WARNING, "mfc_planner"):
        planned(tour(goal=each_to(PADS + FAR)))
        assert "min_height" not in caplog.text
        planned(tour(goal=each_to(PADS + FAR), safety={"min_height": None}))
    assert "safety.min_height" in caplog.text
