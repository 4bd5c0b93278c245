"""Whole missions with default settings, judged by dense sampling and not by the certificate."""

import numpy as np
import pytest
import yaml
from judged_plans import planned
from made_flights import random_obstacle

import mfc_planner as mfc
from benchmarks.missions import (
    box,
    doors,
    each_to,
    forest,
    grid,
    mission,
    ring,
    scaled,
    scattered,
    shuffle,
)
from examples import custom_model


def random_mission(seed):
    """Two groups cross a field of turned obstacles, with every kind of start and goal."""
    rng, dim = np.random.default_rng(seed), 2 + seed % 2
    along, groups = np.eye(dim)[0], []
    for side in (-1, 1):
        count, home = int(rng.integers(1, 9)), 8 * side * along
        starts, slots = (scattered(rng, count, [1.5, 3, 2][:dim], 1.1) for _ in range(2))
        start = {"positions": (starts + home).tolist()}
        if rng.random() < 0.25:
            start = {"point": home.tolist(), "spread": 0.7}
        elif seed % 3 and rng.random() < 0.5:
            start["velocities"] = rng.uniform(-0.3, 0.3, (count, dim)).tolist()
        goal = each_to(slots - home, assign=str(rng.choice(["fixed", "any"])))
        if rng.random() < 0.33:
            goal = {"point": (-home).tolist(), "tolerance": 1.6}
        groups.append({"count": count, "start": start, "goal": goal})
    keys = {
        "groups": groups,
        "obstacles": [random_obstacle(rng, dim, 0.0, 2.4) for _ in range(rng.integers(14))],
        "bounds": {"min": [-13, -6, -4][:dim], "max": [13, 6, 4][:dim]},
        "safety": {"separation": 0.5, "clearance": 0.2, "downwash": rng.choice([1, 2][: dim - 1])},
    }
    if not seed % 3:
        keys |= {"dynamics": "single_integrator", "limits": {"speed": 2.0}}
    return mission([], {}, rng.uniform(16, 30), **keys)


def dead_end(dim):
    """The goal lies behind the bottom of a cup that opens towards the start."""
    walls = [([2, 0, 0], [0.02, 6, 9]), ([0, 3, 0], [4, 0.02, 9]), ([0, -3, 0], [4, 0.02, 9])]
    starts = grid((2, 3, 1)[:dim], 0.8, 0)
    return mission(
        starts,
        each_to(starts + 5 * np.eye(dim)[0]),
        20,
        obstacles=[box(center[:dim], size[:dim]) for center, size in walls],
        bounds={"min": [-6, -6, -2][:dim], "max": [8, 6, 2][:dim]},
    )


KINDS = {
    "one UAV": mission([[0, 0, 1]], each_to([[4, 1, 2]]), 5),
    "all stay where they are": mission(grid((3, 3), 0.6, 0), each_to(grid((3, 3), 0.6, 0)), 5),
    "head-on along one line": mission([[0, 0], [6, 0]], each_to([[6, 0], [0, 0]]), 7),
    "one above the other": mission([[0, 0, 0], [0, 0, 4]], each_to([[0, 0, 4], [0, 0, 0]]), 7),
    "starts at the separation": mission(grid((3, 4), 0.5, 0), each_to(grid((3, 4), 0.5, 5)), 9),
    "nearly at full speed": mission([[0, 0], [0, 1]], each_to([[20, 0], [20, 1]]), 11.3),
    "a flat ring": ring(60),
    "a ring with room above": ring(60, 3),
    "a crowded floor": shuffle(50, 2),
    "a crowded room": shuffle(80, 3),
    "one door": doors(5, 4, 1),
    "one door, both ways": doors(3, 2, 1, both_ways=True),
    "a forest": forest(8, 5),
    "a flat dead end": dead_end(2),
    "a dead end": dead_end(3),
}


@pytest.mark.parametrize("name", ["swarm_100", "crazyflie_room", "fixed_wing"])
def test_a_shipped_scenario(name):
    flight = mfc.simulate(planned(name))
    assert flight.success and flight.safe


@pytest.mark.parametrize("kind", KINDS)
def test_a_hard_kind_of_mission(kind):
    assert planned(KINDS[kind]).certificate.safe


@pytest.mark.parametrize("seed", range(18))
def test_a_random_mission(seed):
    assert planned(random_mission(seed), seed).certificate.safe


@pytest.mark.parametrize(
    ("length", "time", "shift"), [(0.15, 0.5, 0), (150, 20, 0), (1, 1, [5e5, 5.4e6])]
)
def test_defaults_suit_a_room_a_field_and_map_coordinates(length, time, shift):
    source = forest(4, 3)
    plain, other = planned(source), planned(scaled(source, length, time, shift))
    assert other.paths.shape == plain.paths.shape
    costs = [plan.mixture.convergence.objective for plan in (plain, other)]
    assert costs[1] == pytest.approx(costs[0], rel=0.02)


def test_a_search_that_fails_says_so_with_the_worst_violation():
    # No proof covers two UAVs that must swap ends of a corridor that holds one.
    corridor = {"min": [-1, -0.1], "max": [5, 0.1]}
    swap = mission([[0, 0], [4, 0]], each_to([[4, 0], [0, 0]]), 10, bounds=corridor)
    with pytest.raises(mfc.SearchFailed, match=r"may exist.*uav_0 and uav_1"):
        planned(swap)


def test_the_example_of_a_custom_model_heeds_its_own_terms():
    scenario, model = mfc.parse_scenario(custom_model.MISSION), custom_model.MODEL
    plan = planned(yaml.safe_load(custom_model.MISSION), model=model)
    assert mfc.simulate(plan, wind=0.1).success
    plain = mfc.solve(scenario, model=mfc.Model(dynamics=model.dynamics))
    braked, coasting = (np.abs(result.states[:, -1, 2:]).max() for result in (plan, plain))
    assert braked < coasting / 10
