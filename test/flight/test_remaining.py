"""Replans in the middle of a flight."""

import numpy as np
import pytest
from tours import LINE, PADS, WALL, formation, kinds, planned, tour

import mfc_planner as mfc
from benchmarks.missions import each_to, grid
from mfc_planner.flight.remaining import without

MOVER = {"type": "sphere", "radius": 0.3, "track": [[0, 9, 9, 1], [60, 9, -9, 1]]}
VIA = [formation(LINE, 3), formation(WALL, 1, assign="any")]


@pytest.fixture(scope="module", params=["multirotor", "double_integrator"])
def plan(request):
    pads, bounds = grid((3, 2, 1), 0.4, 0.0), {"min": [-9, -9, 0], "max": [9, 9, 9]}
    keys = {"dynamics": request.param, "bounds": bounds, "obstacles": [MOVER]}
    return planned(tour(pads, VIA, safety={"pad_separation": 0.4}, **keys))


def within(plan, part, share):
    leg = plan.legs[part]
    return (leg.first + share * (leg.last - leg.first)) * plan.times[1]


@pytest.mark.parametrize(("part", "formations"), [*enumerate([2, 2, 2, 1, 1, 0, 0])])
def test_a_replan_keeps_the_formations_to_come_and_loses_little_time(plan, part, formations):
    for share in (0.1, 0.45, 0.8):
        elapsed = within(plan, part, share)
        rest = planned(mfc.remaining(plan, elapsed))
        assert kinds(rest).count("hold") == formations
        assert elapsed + rest.times[-1] <= plan.times[-1] + 4
        np.testing.assert_allclose(rest.paths[:, -1], plan.paths[:, -1], atol=1e-5)


def test_the_rest_begins_in_the_plans_state_with_what_is_left_of_a_hold(plan):
    step = plan.legs[1].first + 9
    moving = mfc.remaining(plan, plan.times[step])
    rest = mfc.sample(mfc.solve(moving, warm_start=plan.mixture, elapsed=plan.times[step]))
    np.testing.assert_allclose(rest.states[:, 0], plan.states[:, step], atol=1e-9)
    assert moving.obstacles[0].track[0][0] == -plan.times[step]
    held = mfc.remaining(plan, within(plan, 2, 0) + 1)
    assert [goal.hold for goal in held.groups[0].via] == pytest.approx([2, 1])


def test_after_its_end_nothing_remains(plan):
    rest = planned(mfc.remaining(plan, 1e3))
    assert (rest.paths == plan.paths[:, -1:]).all()
    with pytest.raises(mfc.InputError, match="elapsed"):
        mfc.remaining(plan, np.nan)


def test_a_uav_that_stays_on_its_pad_does_not_make_the_others_stop():
    goals = np.add(PADS, [8, 0, 0])
    goals[0] = PADS[0]
    plan = planned(tour(goal=each_to(goals)))
    assert kinds(planned(mfc.remaining(plan, within(plan, 1, 0.4)))) == ["leg", "landing"]


def close_pads(way, dynamics):
    """A flight between close pads that leaves them in a stack, in rounds, or by fanning out."""
    pads = grid((4, 4, 1), 0.2, 0.0) if way == "fan" else grid((3, 2, 1), 0.35, 0.0)
    via = [formation(grid((4, 4, 1), 1.0, [3, 0, 1.5]), assign="any")] * (way == "fan")
    bounds = {"min": [-6, -6, 0], "max": [12, 6, 0.95 if way == "rounds" else 20]}
    goal = each_to(np.add(pads, [6, 0, 0]), assign="any")
    if way == "point":
        goal = {"point": [6, 0, 0], "tolerance": 0.6}
    safety = {"pad_separation": 0.19, "downwash": 2}
    return planned(tour(pads, via, goal, safety, dynamics=dynamics, bounds=bounds))


@pytest.mark.parametrize("dynamics", ["multirotor", "double_integrator"])
@pytest.mark.parametrize("way", ["stack", "rounds", "fan", "point"])
def test_a_replan_near_close_pads_plans_and_leaves_the_landed_down(way, dynamics):
    plan, rng = close_pads(way, dynamics), np.random.default_rng(0)
    down = (plan.paths == plan.paths[:, -1:]).all(2).argmax(1)
    touching = rng.choice(plan.times[down], 3) - [0.003, 0.04, 0.15]
    anywhere = [within(plan, part, rng.random()) for part in (0, 0, -1, -1)]
    for elapsed in [0.3, *touching, *anywhere]:
        rest = planned(mfc.remaining(plan, elapsed))
        landed = plan.times[down] <= elapsed
        assert (rest.paths[landed] == plan.paths[landed, -1:]).all()


def test_dropped_uavs_leave_their_slots_spare():
    scenario = mfc.parse_scenario(tour(via=VIA))
    rest = without(scenario, ["uav_1"])
    assert rest.names == ("uav_0", "uav_2", "uav_3", "uav_4", "uav_5")
    assert [len(goal.positions) for goal in rest.groups[0].via] == [5, 6]
    for names in (["nobody"], scenario.names):
        with pytest.raises(mfc.InputError, match="drop"):
            without(scenario, names)
