"""Formations on the way, groups, margins, moving obstacles, and generated missions."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from tours import LINE, PADS, WALL, formation, kinds, motion, planned, seconds, tour

import mfc_planner as mfc
from benchmarks.missions import each_to, grid, scattered
from benchmarks.shows import show

TOUR = ["takeoff", "leg", "hold", "leg", "hold", "leg", "landing"]


@pytest.mark.parametrize("name", ["show", "crazyflie_tour"])
def test_the_shipped_tours_begin_and_end_on_the_floor(name):
    plan = mfc.sample(mfc.solve(mfc.load_scenario(name)))
    assert plan.certificate.safe and mfc.simulate(plan).success
    assert not plan.paths[:, 0, 2].any()
    np.testing.assert_allclose(plan.paths[:, -1], plan.paths[:, 0], atol=1e-6)


def test_the_benchmarks_show():
    assert kinds(planned(show(30, hold=1))) == TOUR


def test_formations_stand_in_order_and_for_their_holds():
    plan = planned(tour(via=[formation(LINE, 2), formation(WALL, assign="any")]))
    assert kinds(plan) == TOUR
    assert seconds(plan, "hold") == [pytest.approx(2, abs=plan.times[1]), 0]
    assert plan.mixture.scenario.duration == pytest.approx(seconds(plan, "leg")[0])


def test_of_spare_slots_the_near_ones_are_taken():
    slots, pads = np.vstack([np.add(LINE, [20, 0, 0]), LINE]), np.vstack([PADS - [20, 0, 0], PADS])
    plan = planned(tour(via=[formation(slots, assign="any")], goal=each_to(pads, assign="any")))
    assert cdist(plan.paths[:, plan.legs[2].first], LINE).min(0).max() <= 0.05
    assert cdist(plan.paths[:, -1], PADS).min(0).max() <= 0.05


def test_spare_slots_that_are_blocked_low_or_too_close_are_passed_over():
    dense = grid((1, 21, 9), 0.25, [4, 0, 1.25])
    ball = {"type": "sphere", "center": [4, 0, 1], "radius": 0.7}
    planned(tour(via=[formation(dense, assign="any")], safety={"clearance": 0.2}, obstacles=[ball]))


def test_groups_share_one_set_of_slots():
    def group(pads):
        via, goal = [formation(LINE, 1, assign="any")], each_to(PADS, assign="any")
        return tour(pads, via, goal)["groups"][0]

    planned(tour(groups=[group(PADS[::2]), group(PADS[1::2]) | {"limits": {"speed": 1}}]))


def test_a_formation_on_the_pads_is_refused_by_name():
    with pytest.raises(mfc.InputError, match=r"via\[1\].*min_height"):
        planned(tour(via=[formation(LINE), formation(PADS, 2), formation(WALL)]))


def test_a_slow_group_does_not_lend_its_limits_to_the_other():
    slow = {"start": {"positions": [[0, 3, 0]]}, "via": [formation([[1, 3, 1]], 1)], "goal": "home"}
    mission = tour(via=[formation(LINE)])
    mission["groups"].append(slow | {"limits": {"speed": 0.4, "jerk": 1}})
    assert np.linalg.norm(motion(planned(mission))[1][1, :6], axis=-1).max() > 1


def test_a_group_without_formations_waits_for_the_others():
    mission = tour(via=[formation(LINE, 1)])
    mission["groups"].append({"start": {"positions": [[5, 0.5, 2]]}, "goal": each_to([[5, 5, 0]])})
    planned(mission)


def test_tracking_widens_every_distance():
    keys = {"obstacles": [{"type": "sphere", "center": [2.5, 0, 1.5], "radius": 1}]}
    safety = {"clearance": 0.2, "tracking": 0.15}
    plan = planned(tour(via=[formation(LINE[::-1])], safety=safety, **keys))
    assert plan.certificate.clearance.distance >= 0.35
    assert plan.scenario.safety.separation == 0.6


def test_a_tour_in_the_plane():
    flat = tour(PADS[:, :2], [formation(LINE[:, :2], 1)], safety={"min_height": None})
    assert kinds(planned(flat)) == ["leg", "hold", "leg"]


def test_fixed_wings_pass_through_their_formations():
    row, limits = grid((1, 3, 1), 40, [0, 0, 80]), {"speed": 25, "min_speed": 15, "turn_rate": 0.4}
    via, goal = (
        each_to(np.add(row, [400, 0, 0]), tolerance=10),
        each_to(np.add(row, [750, 150, 0]), tolerance=15),
    )
    mission = tour(row, [via], goal, {"separation": 15}, dynamics="fixed_wing", limits=limits)
    plan = mfc.sample(mfc.solve(mfc.parse_scenario(mission)))
    passing = plan.legs[1].first
    assert np.linalg.norm(plan.paths[:, passing] - via["positions"], axis=1).max() <= 10
    assert plan.certificate.safe and np.linalg.norm(plan.velocities, axis=-1).min() >= 15 - 1e-6


def test_custom_dynamics_get_a_horizon_margins_and_spare_slots_but_no_formations():
    class Rover(mfc.Dynamics):
        dim = state_size = control_size = 2
        limits = (mfc.Limit("drive", "control", 0, 2, high=2.0),)

        def derivative(self, states, controls):
            return controls

        def peak_acceleration(self, states, controls, dt):
            return np.zeros(controls.shape[:-1])

    def fly(*via):
        goal, safety = each_to(LINE[:, :2], assign="any"), {"min_height": None, "tracking": 0.1}
        mission = tour(PADS[:2, :2], via, goal, safety, dynamics="custom", limits=None, steps=10)
        return mfc.sample(mfc.solve(mfc.parse_scenario(mission), model=mfc.Model(dynamics=Rover())))

    plan = fly()
    assert 2.9 < plan.times[-1] < 3.6 and plan.certificate.separation.distance >= 0.8
    with pytest.raises(mfc.InputError, match="via"):
        fly(formation(LINE[:2, :2]))


@pytest.mark.parametrize("horizon", [None, 45])
@pytest.mark.parametrize(
    ("track", "free_from"),
    [
        ([[0, 0, 0, 1], [6, 0, 0, 1], [9, 0, -6, 1]], {"takeoff": 6}),
        ([[12, 5, 0, 2], [16, 9, 0, 2]], {"leg": 12}),
        ([[9, 0, -6, 1], [11, 0, 0, 1], [22, 0, 0, 1], [25, 0, -6, 1]], {"landing": 22}),
    ],
)
def test_the_swarm_waits_for_an_obstacle_that_moves(track, free_from, horizon):
    mover = {"type": "sphere", "radius": 0.5, "track": track}
    via, safety = [formation(LINE, 1)], {"clearance": 0.2}
    plan = planned(tour(via=via, safety=safety, obstacles=[mover], horizon=horizon))
    ((kind, time),) = free_from.items()
    assert time < plan.times[next(leg.last for leg in plan.legs if leg.kind == kind)]


def generated(seed):
    """A tour with a random choice of every key."""
    rng = np.random.default_rng(seed)
    count, pitch = rng.integers(1, 13), rng.choice([0.25, 0.4, 0.6, 1.0])
    pads = grid((4, 3, 1), pitch, 0.0)[:count]
    safety = {
        "pad_separation": min(pitch, 0.6),
        "clearance": 0.2,
        "tracking": rng.choice([0, 0.04]),
    }
    safety["downwash"] = rng.choice([0.8, 1, 2])
    slots = [np.add(scattered(rng, count + 2, [1.5, 3, 1.5], 1.4), [6, 0, 2.2]) for _ in range(2)]
    via = [formation(s, rng.choice([0, 1]), assign="any") for s in slots[: rng.integers(3)]]
    limits = {"speed": rng.uniform(1, 3), "climb_rate": 1.0, "descent_rate": rng.uniform(0.4, 1)}
    dynamics = ["multirotor", "multirotor", "double_integrator", "single_integrator"][seed % 4]
    if dynamics != "single_integrator":
        limits["acceleration"] = rng.uniform(0.5, 4)
    tree = {"type": "sphere", "center": [2.8, rng.uniform(-1, 1), 1.5], "radius": 0.7}
    bounds = {"min": [-6, -6, 0], "max": [12, 6, rng.choice([4, 20])]}
    goal = each_to(np.add(rng.permutation(pads), [0, 3 * rng.integers(2), 0]))
    keys = {"dynamics": dynamics, "limits": limits, "obstacles": [tree], "bounds": bounds}
    return tour(pads, via, goal, safety, **keys)


@pytest.mark.parametrize("seed", range(12))
def test_generated_tours_keep_every_constraint(seed):
    assert planned(generated(seed), seed=seed).times[-1] < 120
