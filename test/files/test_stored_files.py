"""Scenarios and plans of each released format open whole in every later one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from mfc_planner import export, load_plan, load_scenario, save_plan
from mfc_planner.scenario import values as v

FIRST, SECOND, THIRD = (Path(__file__).with_name(f"version_{number}") for number in (1, 2, 3))
ROOM = v.Scenario(
    frame="hall",
    horizon=6,
    steps=12,
    dynamics="double_integrator",
    limits=v.Limits(speed=2, acceleration=1.5),
    bounds=v.Bounds((-1, -3, 0.2), (6, 5, 3)),
    safety=v.Safety(separation=0.3, clearance=0.1, downwash=2),
    cost=v.Cost(effort=0.5, terminal=200, obstacle=100, margin=0.3, softness=0.05),
    repulsion=v.Repulsion(strength=2, width=0.4),
    obstacles=(
        v.Obstacle("sphere", (2, 0.6, 1), radius=0.25),
        v.Obstacle("box", (2, -1.2, 1), size=(0.2, 0.4, 2), rpy=(0, 0, 0.5)),
        v.Obstacle("cylinder", (2, 2, 1), radius=0.15, height=2),
    ),
    groups=(
        v.Group(
            2,
            v.Start(positions=((0, 0, 1), (0, 1, 1)), velocities=((0.5, 0, 0), (0, 0, 0))),
            v.Goal(positions=((4, 1, 1), (4, 0, 1)), tolerance=0.1, assign="any"),
            ("red", "green"),
        ),
        v.Group(1, v.Start(positions=((0, 2.5, 1),)), v.Goal((4, 3, 1.5), None, 0.5), ("blue",)),
        v.Group(1, v.Start(positions=((0, -2, 0.5),)), v.Goal(None, ((4, -2, 1),), 0.2), ("cf1",)),
    ),
)


def test_scenarios_keep_their_meaning():
    assert load_scenario(FIRST / "room.yaml") == ROOM
    assert load_plan(FIRST / "room.npz").scenario == ROOM
    (cloud,) = load_scenario(FIRST / "cloud.yaml").groups
    assert cloud == v.Group(3, v.Start(point=(0, 0), spread=0.5), v.Goal(point=(5, 3)))
    limits = v.Limits(speed=25, min_speed=15, turn_rate=0.35, climb_rate=4)
    assert load_scenario(FIRST / "wing.yaml").limits == limits


def test_a_whole_flight_keeps_its_legs_its_keys_and_its_maps(tmp_path):
    plan = load_plan(shutil.copy(SECOND / "tour.npz", tmp_path))
    assert plan.mixture.mission == load_scenario(SECOND / "tour.yaml")
    assert [leg.kind for leg in plan.legs] == ["takeoff", "leg", "hold", "leg", "landing"]
    assert [leg.last for leg in plan.legs] == [28, 62, 72, 112, 139]
    scenario = plan.scenario
    assert scenario.limits == v.Limits(2, 2, climb_rate=1, jerk=6, descent_rate=0.8)
    assert scenario.safety == v.Safety(0.6, 0.1, min_height=0.5, pad_separation=0.3, tracking=0.05)
    touring, slow = scenario.groups
    assert (touring.via[0].hold, len(touring.via[0].positions), slow.limits.speed) == (1, 3, 1)
    *maps, mover = scenario.obstacles
    assert mover.track == ((0, 3, -2, 2), (6, 3, 3, 2))
    assert [obstacle.geometry.kind for obstacle in maps] == ["cells", "points", "triangles"]
    corners = [obstacle.geometry.extent[1] for obstacle in maps]
    np.testing.assert_allclose(corners, [[2.1, 0.3, 0], [2, 1.2, 1.75], [2.5, -1, 0.5]], atol=1e-6)


def test_a_whole_flight_keeps_the_mixture_and_the_draws_of_each_leg():
    plan = load_plan(THIRD / "relay.npz")
    assert plan.mixture.mission == load_scenario(THIRD / "relay.yaml")
    assert [len(leg.weights) for leg in plan.mixture.legs] == [2, 3]
    assert [drawn.tolist() for drawn in plan.assignments] == [[0, 1], [1, 0]]
    assert [(tried.action, tried.outcome) for tried in plan.attempts] == [("draw", "certified")] * 2


def test_a_flight_at_a_site_keeps_its_fence_its_pads_and_its_cues():
    plan, written = load_plan(THIRD / "field.npz"), load_scenario(THIRD / "field.yaml")
    assert plan.mixture.mission == written
    assert written.site.origin == (47.4, 8.5, 488) and len(written.fence.keep_out) == 1
    assert written.pads == ((0, 0, 12), (0, 2, 12.4))
    first, second = plan.scenario.groups[0].via
    assert (first.at, first.spare) == (9, "park") and first.color and second.track


@pytest.mark.parametrize(
    ("path", "objective", "end"),
    [
        (FIRST / "room.npz", 1.099218, [3.997942, -2.001150, 1.002401]),
        (FIRST / "cloud.npz", 1.016019, [4.994256, 2.997875]),
        (FIRST / "wing.npz", 0.011508, [380.021742, 59.936002, 99.986997]),
        (SECOND / "tour.npz", 1.975262, [3, 2.6, 0]),
        (THIRD / "relay.npz", 1.329231, [0, 1, 0]),
        (THIRD / "field.npz", 1.182813, [0, 2, 12.4]),
    ],
)
def test_plans_lose_nothing_and_still_pass_their_certificate(tmp_path, path, objective, end):
    plan = load_plan(path)
    assert plan.mixture.convergence.objective == pytest.approx(objective, abs=1e-6)
    assert plan.paths[-1, -1] == pytest.approx(end, abs=1e-6)
    assert export(plan, "csv", tmp_path / "a.csv").safe
    save_plan(plan, tmp_path / "a.npz")
    assert load_plan(tmp_path / "a.npz").scenario == plan.scenario
    with np.load(path) as old, np.load(tmp_path / "a.npz") as new:
        assert json.loads(str(old["report"])).items() <= json.loads(str(new["report"])).items()
        assert set(old) <= set(new)
        for key in (key for key in old if old[key].ndim and not key.startswith("map_")):
            np.testing.assert_array_equal(new[key], old[key], key)
