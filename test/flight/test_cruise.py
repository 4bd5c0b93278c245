"""Long legs that keep a height above the ground."""

from dataclasses import replace

import numpy as np
import pytest
from solvable_flights import surface
from tours import PADS, formation, kinds, planned, tour

import mfc_planner as mfc
from benchmarks.missions import each_to, grid

LIMITS = {"speed": 8.0, "acceleration": 3.0, "climb_rate": 3.0, "descent_rate": 2.0}
FAR = np.array([100, 0, 0])


def ferry(via=(), goal=None, safety=(), **keys):
    safety = {"cruise_height": 10.0} | dict(safety)
    return tour(PADS, via, goal or each_to(PADS + FAR), safety, limits=LIMITS, **keys)


def under_way(plan):
    """The (K, 3) positions that are far from both ends."""
    points = plan.paths.reshape(-1, 3)
    return points[np.abs(points[:, 0] - 50) < 45]


def test_a_ferry_climbs_straight_to_its_cruise_and_keeps_it_in_a_replan():
    plan = planned(ferry())
    assert kinds(plan) == ["takeoff", "leg", "landing"]
    replan = planned(mfc.remaining(plan, plan.times[plan.legs[1].first] + 4))
    assert kinds(replan) == ["leg", "landing"] and len(replan.mixture.legs) == 1
    for heights in (under_way(plan)[:, 2], under_way(replan)[:, 2]):
        assert 9.99 < heights.min() <= heights.max() < 11


@pytest.mark.parametrize("cue", [None, 40.0])
def test_low_formations_stay_low_and_short_legs_too(cue):
    low = grid((3, 2, 1), 1.0, [100, 0, 1])
    plan = planned(ferry([formation(low, 1, at=cue), formation(low + np.array([0, 5, 0]))], "home"))
    first, second = (leg for leg in plan.legs if leg.kind == "hold")
    assert kinds(plan).count("leg") == len(plan.mixture.legs) == 5
    assert plan.paths[:, first.first : second.last, 2].max() < 1.5
    assert under_way(plan)[:, 2].min() > 9.99


def test_a_cruise_follows_the_terrain_and_survives_the_plan_file(tmp_path):
    def ridge(points):
        return 300 + 12 * np.clip(1 - np.abs(np.asarray(points)[..., 0] - 50) / 30, 0, 1)

    pads = PADS + np.array([0, 0, 300])
    safety = {"min_height": None, "takeoff_height": 2, "clearance": 0.5, "cruise_height": 10}
    mission = tour(pads, goal=each_to(pads + FAR, pads=True), safety=safety, limits=LIMITS)
    mission["groups"][0]["start"]["pads"] = True
    terrain = surface(ridge, (-10, -60), (110, 60), 10.0)
    plan = mfc.sample(mfc.solve(replace(mfc.parse_scenario(mission), obstacles=(terrain,))))
    points = under_way(plan)
    assert (points[:, 2] - ridge(points)).min() > 9.99
    assert plan.paths[:, plan.legs[0].last, 2].max() < 311
    mfc.save_plan(plan, tmp_path / "plan.npz")
    assert mfc.sample(mfc.load_plan(tmp_path / "plan.npz").mixture).certificate.safe


def test_a_swarm_without_pads_cruises_over_z_0_to_a_shared_point():
    goal = {"point": [100, 0, 2], "tolerance": 1.5}
    mission = ferry(goal=goal, safety={"min_height": None}, horizon=60)
    mission["groups"][0]["start"]["positions"] = (PADS + np.array([0, 0, 2])).tolist()
    assert under_way(planned(mission))[:, 2].min() > 9.99


def test_a_cruise_that_cannot_be_flown_is_refused_and_a_needless_one_gets_a_warning(caplog):
    with pytest.raises(mfc.SearchFailed, match=r"needs room up to z = 10 m"):
        planned(ferry(bounds={"min": [-9, -9, 0], "max": [110, 9, 8]}))
    with pytest.raises(mfc.InputError, match="can hover"):
        wing = {"speed": 9, "min_speed": 5, "turn_rate": 1}
        mfc.parse_scenario(ferry(dynamics="fixed_wing") | {"limits": wing})
    mfc.parse_scenario(ferry(safety={"cruise_height": 60}))
    assert "cruise_height has no effect" in caplog.text
