"""Ends with no slack, and what the polish leaves of the draws."""

import numpy as np
import pytest
from judged_plans import planned

import mfc_planner as mfc
from benchmarks.missions import doors, each_to, grid, mission

WALL, PADS = grid((6, 1, 6), 1.0, [0, 0, 6]), grid((6, 6, 1), 0.5, [0, 0, 0])
FLOOR = {"min": [-20, -20, 0], "max": [20, 20, 20]}


def flown(plan):
    return np.linalg.norm(np.diff(plan.paths, axis=1), axis=2).sum(1)


def trips(plan):
    return np.linalg.norm(plan.paths[:, -1] - plan.paths[:, 0], axis=1)


@pytest.mark.parametrize(("starts", "goals"), [(WALL, PADS), (PADS, WALL)], ids=["land", "lift"])
@pytest.mark.parametrize("dynamics", ["double_integrator", "multirotor"])
def test_pads_on_the_floor_exactly_one_separation_apart(starts, goals, dynamics):
    goal = each_to(goals, assign="any", tolerance=1e-6)
    plan = planned(mission(starts, goal, 12, bounds=FLOOR, dynamics=dynamics))
    assert flown(plan).sum() < 1.1 * trips(plan).sum()


def test_a_swarm_at_its_goals_does_not_move():
    assert flown(planned(mission(PADS, each_to(PADS), 10))).max() == 0


def test_a_formation_shifts_as_one_on_straight_lines():
    shifts = planned(mission(WALL, each_to(np.add(WALL, [8, 3, 0])), 12)).paths - WALL[:, None]
    assert np.ptp(shifts, axis=0).max() < 1e-9
    assert np.abs(np.cross(shifts, [8, 3, 0])).max() < 1e-9


def test_parked_uavs_stay_while_another_goes_round_them():
    parked = grid((1, 3, 1), 0.6, [0, 0, 1])
    starts, goals = (np.vstack([parked, [[x, 0, 1]]]) for x in (-3, 3))
    assert flown(planned(mission(starts, each_to(goals), 8)))[:3].max() == 0


def test_a_parked_uav_makes_way_where_it_must_and_returns():
    corridor = {"min": [-4, -0.3], "max": [4, 0.3]}
    plan = planned(mission([[0, 0], [-3, 0]], each_to([[0, 0], [3, 0]]), 10, bounds=corridor))
    assert 0.3 < flown(plan)[0] < 2


def test_a_uav_with_nothing_in_its_way_flies_straight_beside_a_conflict():
    starts, goals = [[0, 0], [6, 0], [0, 3], [0, 3.7]], [[6, 0], [0, 0], [6, 3], [6, 3.7]]
    plan = planned(mission(starts, each_to(goals), 8))
    assert np.ptp(plan.paths[2:, :, 1], axis=1).max() < 0.01
    assert plan.certificate.separation.distance > 0.505, "there is no cushion"


def test_a_head_on_swap_costs_little_more_than_the_least_sidestep():
    plan = planned(mission([[0, 0], [6, 0]], each_to([[6, 0], [0, 0]]), 8))
    # Each flies 6 m from rest to rest in 8 s, and a quarter of a metre out and back in 4 s each.
    least = 12 * 6**2 / 8**3 + 2 * 12 * 0.25**2 / 4**3
    assert (plan.controls**2).sum() * plan.times[1] / 2 < 1.03 * least


def test_a_written_repulsion_still_spreads_the_swarm():
    starts = grid((1, 4), 0.6, 0)
    source = mission(starts, each_to(np.add(starts, [8, 0])), 10)
    plain, repelled = planned(source), planned(source | {"repulsion": {"strength": 2, "width": 1}})
    widths = [np.ptp(plan.paths[:, len(plan.times) // 2, 1]) for plan in (plain, repelled)]
    assert widths[0] == pytest.approx(1.8) and widths[1] > 2.5


def test_without_a_separation_the_draws_go_out_unchanged():
    plan = mfc.sample(mfc.solve(mfc.load_scenario("paper_3d"), iterations=1))
    np.testing.assert_array_equal(plan.paths, plan.mixture.atoms[plan.assignment])


def test_a_small_queue_closes_up_to_the_cushion_and_no_further():
    plan = planned(doors(2, 2, 1, both_ways=True))
    gap = plan.certificate.separation.distance / plan.scenario.safety.separation
    assert 1.014 < gap < 1.02
