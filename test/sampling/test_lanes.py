"""Passages in which UAVs cannot pass each other, so that they must move jointly."""

import numpy as np
import pytest
from judged_plans import planned

import mfc_planner as mfc
from benchmarks import grids
from benchmarks.missions import box, each_to, mission

INERTIA = {"dynamics": "double_integrator", "limits": {"speed": 1.0, "acceleration": 2.0}}
BAY = grids.drawn(".....", "#.###"), np.array([[3, 0], [4, 0]]), np.array([[4, 0], [3, 0]])


def in_3d(flat, angle, **keys):
    """The same lanes under a low ceiling, turned about the vertical."""
    cos, sin = np.cos(angle), np.sin(angle)

    def turned(points):
        return (np.asarray(points) @ [[cos, sin, 0], [-sin, cos, 0]] + [0, 0, 1]).tolist()

    walls = [
        box(turned(wall["center"]), [*wall["size"], 9]) | {"rpy": [0, 0, angle]}
        for wall in flat["obstacles"]
    ]
    starts, goals = (turned(flat["groups"][0][end]["positions"]) for end in ("start", "goal"))
    world = {"obstacles": walls, "bounds": {"min": [-12, -12, 0.7], "max": [12, 12, 1.3]}}
    safety = flat["safety"] | {"downwash": 2}
    return mission(starts, each_to(goals), flat["horizon"], safety=safety, **world | keys)


@pytest.mark.parametrize("keys", [{}, INERTIA], ids=["single", "double"])
@pytest.mark.parametrize("seed", range(8))
def test_a_puzzle_that_an_exhaustive_search_solves(seed, keys):
    *puzzle, ticks = grids.puzzle(seed)
    assert planned(grids.on_grid(*puzzle, 3.0 * ticks, **keys)).certificate.safe


@pytest.mark.parametrize("horizon", [14, 21, 80, 600])
def test_a_swap_at_a_bay_works_at_every_longer_horizon(horizon):
    assert planned(grids.on_grid(*BAY, horizon)).paths[:, :, 1].max() > 0.9


@pytest.mark.parametrize("dynamics", ["double_integrator", "multirotor"])
def test_a_turned_puzzle_in_3d_under_downwash(dynamics):
    free, starts, goals, ticks = grids.puzzle(11)
    flat = grids.on_grid(np.pad(free, 1), starts + 1, goals + 1, 4.0 * ticks)
    assert planned(in_3d(flat, 0.6, dynamics=dynamics)).certificate.safe


def test_rooms_with_one_lane_doors_give_the_same_plan_for_the_same_seed():
    rng = np.random.default_rng(0)
    free = grids.rooms(3, 4, rng)
    ends = grids.agents(free, 24, rng)
    source = grids.on_grid(free, *ends, 2.0 * grids.longest_trip(free, *ends))
    np.testing.assert_array_equal(planned(source).paths, planned(source).paths)


def test_uavs_that_share_an_atom_across_a_wall_get_routes_of_their_own():
    rng = np.random.default_rng(1)
    free = grids.cluttered(30, 0.12, rng)
    ends = grids.agents(free, 210, rng)
    safety = {"separation": 0.3, "clearance": 0.15}
    plan = planned(grids.on_grid(free, *ends, 60, safety=safety, steps=90))
    assert len(set(plan.mixture.uav_sources)) < 210
    flown = np.linalg.norm(np.diff(plan.paths, axis=1), axis=2).sum()
    assert flown < 1.15 * np.abs(ends[0] - ends[1]).sum()


def test_a_hopeless_swap_says_who_is_stuck_where_and_does_not_ask_for_time():
    lane = grids.on_grid(grids.drawn("....."), *BAY[1:], 20)
    with pytest.raises(mfc.SearchFailed, match=r"uav_0 and uav_1 are stuck, worst at \(") as error:
        planned(lane)
    assert "more room" in str(error.value) and "horizon" not in str(error.value)


def test_a_swap_that_only_lacks_time_asks_for_it():
    with pytest.raises(mfc.SearchFailed, match=r"uav_0 and uav_1 are stuck.*more time"):
        planned(grids.on_grid(*BAY, 4))
