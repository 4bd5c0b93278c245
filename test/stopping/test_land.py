from dataclasses import replace

import numpy as np
import pytest
from tight_plans import ORDERS, plan_of, under

from mfc_planner.errors import InputError, NoSafePlan
from mfc_planner.scenario.values import Bounds, Goal, Group, Limits, Obstacle, Safety, Start
from mfc_planner.stopping.brake import brake
from mfc_planner.stopping.land import land

LIMITS = Limits(speed=3, acceleration=2)
SHOW = Safety(separation=2, pad_separation=1, min_height=2.5, tracking=0.1)


def hovering(places, kind="double_integrator", **keys):
    """One second on the spot."""
    controls = np.zeros((len(places), 2, len(places[0])))
    plan = plan_of(kind, places, controls, 0.5, **{"limits": LIMITS} | keys)
    assert plan.certificate.safe
    return plan


def with_pads(plan, pads):
    pads = tuple(map(tuple, pads))
    group = Group(len(pads), Start(positions=pads), Goal(point=(0, 0, 9)))
    return replace(plan.scenario, groups=(group,))


def landed(plan, **keys):
    """Land, check what must hold of every landing, and return the paths."""
    stop = land(plan, 0.0, **keys)
    assert stop.begins == plan.times[-1]
    assert stop.plan.certificate.violations == ()
    np.testing.assert_allclose(stop.plan.states[:, 0], plan.states[:, -1], atol=1e-9)
    np.testing.assert_allclose(stop.plan.states[:, -1, 3:], 0, atol=1e-4)
    return stop.plan


@pytest.mark.parametrize("kind", ORDERS)
def test_uavs_side_by_side_go_straight_down_within_their_limits(kind):
    rng = np.random.default_rng(0)
    for _ in range(8):
        speed, acceleration, jerk, rate, height = 10 ** rng.uniform(-0.7, 1.3, 5)
        given = [speed, acceleration, jerk][: ORDERS[kind]]
        limits = Limits(**dict(zip(("speed", "acceleration", "jerk"), given, strict=False)))
        places = [[0, 0, height], [1, 0, 0.3 * height]]
        plan = hovering(places, kind, counts=[1, 1], limits=limits, safety=Safety(1))
        slow = replace(plan.scenario.groups[1], limits=Limits(descent_rate=rate))
        paths = landed(under(plan, groups=(plan.scenario.groups[0], slow))).paths
        assert not np.ptp(paths[..., :2], axis=1).any()
        np.testing.assert_allclose(paths[:, -1, 2], 0, atol=1e-9)


@pytest.mark.parametrize(
    ("floor", "height", "tracking", "ground"),
    [(None, 3, 0, 0), (0.5, 3, 0, 0.5), (0, 3, 0.1, 0.1), (-5, 3, 0, 0), (-5, -1, 0, -5)],
)
def test_without_pads_the_ground_is_zero_or_the_floor(floor, height, tracking, ground):
    bounds = None if floor is None else Bounds((-9, -9, floor), (9, 9, 9))
    landing = landed(hovering([[0, 0, height]], bounds=bounds, safety=Safety(tracking=tracking)))
    assert landing.paths[0, -1, 2] == pytest.approx(ground)
    assert -landing.velocities[..., 2].min() <= 1 + 1e-9


def test_a_take_off_that_was_paused_comes_back_in_waves():
    pads = [[0, 0, 0.2], [1, 0, 0.3], [2, 0, 0.2]]
    plan = hovering([[0, 0, 5], [1, 0, 2], [2, 0, 0.2]], safety=SHOW)
    landing = landed(plan, mission=with_pads(plan, pads))
    np.testing.assert_allclose(landing.paths[:, -1], pads, atol=1e-9)
    assert brake(landing, 1.0).plan.certificate.safe
    assert not np.ptp(landed(landing, mission=with_pads(plan, pads)).paths, axis=1).any()


@pytest.mark.parametrize("kind", ORDERS)
def test_a_uav_follows_a_lower_one_beside_it_down_at_a_distance(kind):
    stairs = [[1.1 * i, 0, 20 + 4.5 * i] for i in range(6)]
    landing = landed(hovering(stairs, kind, safety=replace(SHOW, downwash=2)))
    # At 1 m/s the highest takes 42.5 s by itself, and one after the other they would take 187 s.
    assert landing.times[-1] < 55


def test_uavs_above_each_other_fly_to_the_pads():
    pads = [[5, 0, 0], [6, 0, 0], [7, 0, 0]]
    plan = hovering([[0, 0, 3], [0, 0, 6], [0, 0, 9]], safety=SHOW)
    ends = landed(plan, mission=with_pads(plan, pads)).paths[:, -1]
    np.testing.assert_allclose(ends[np.argsort(ends[:, 0])], pads, atol=1e-5)


def test_without_pads_they_find_free_ground_beside_an_obstacle():
    shed = Obstacle("box", (0, 0, 0.5), size=(2, 2, 1))
    plan = hovering([[0, 0, 2], [0, 0, 3], [0.2, 0, 4]], safety=Safety(0.5, 0.2))
    ends = landed(plan, obstacles=[shed]).paths[:, -1]
    np.testing.assert_allclose(ends[:, 2], 0, atol=1e-5)
    assert np.abs(ends[:, :2]).max() < 3


def test_a_floor_that_is_an_obstacle_is_neared_to_the_clearance():
    floor = Obstacle("box", (0, 0, -0.5), size=(999, 999, 1))
    plan = hovering([[0, 0, 2]], safety=Safety(clearance=0.2), obstacles=(floor,))
    assert landed(plan).paths[0, -1, 2] == pytest.approx(0.2, abs=0.01)


def test_with_no_room_on_the_ground_it_says_so():
    shaft = Bounds((-0.1, -0.1, 0), (0.1, 0.1, 9))
    with pytest.raises(NoSafePlan, match="too little free ground"):
        land(hovering([[0, 0, 2], [0, 0, 3]], safety=Safety(1), bounds=shaft), 0.0)


def test_a_2d_mission_cannot_land():
    with pytest.raises(InputError, match="2D"):
        land(hovering([[0, 0]]), 0.0)
