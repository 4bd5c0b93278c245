"""Missions from a map's file to a plan, judged against the building that the file was made of."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from made_maps import octomap_bytes

import mfc_planner
from benchmarks.missions import box, each_to, grid, mission
from mfc_planner.certificate.feasibility.check import check_feasible
from mfc_planner.geometry.exact.shapes import signed_distance
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.scenario.values import rotation_matrix
from mfc_planner.vehicles.models import named_dynamics

buildings = pytest.importorskip("benchmarks.buildings", reason="it needs trimesh and pypcd4")

CLEARANCE = 0.2
# From a room, over the corridor, to the room diagonally opposite.
STARTS, GOALS = grid((2, 2, 1), 0.7, [2.5, -4, 1]), grid((2, 2, 1), 0.7, [7.5, 4, 1])
WALLS, SHEETS = buildings.offices(2), buildings.offices(2, wall=0)


def loaded(folder, source):
    (folder / "mission.yaml").write_text(yaml.safe_dump(source))
    return mfc_planner.load_scenario(folder / "mission.yaml")


def planned(scenario):
    return mfc_planner.sample(mfc_planner.solve(scenario))


def crossing(file, starts=STARTS, goals=GOALS, **keys):
    obstacle = {"type": "map", "file": file.name, **keys}
    return mission(starts, each_to(goals), 25, obstacles=[obstacle])


def samples(plan):
    """Times, and (T, N, d) positions on the lines between the steps."""
    times = np.linspace(0, plan.times[-1], 10 * len(plan.times))
    axes = [[np.interp(times, plan.times, axis) for axis in path.T] for path in plan.paths]
    return times, np.transpose(axes, (2, 0, 1))


def gap(points, boxes):
    outside = np.maximum(boxes[:, 0] - points[..., None, :], points[..., None, :] - boxes[:, 1])
    return np.linalg.norm(np.maximum(outside, 0), axis=-1).min()


def gap_to_tracks(plan):
    times, points = samples(plan)
    return min(
        signed_distance(one, points - (one.center_at(times) - one.center)[:, None]).min()
        for one in plan.scenario.obstacles
        if one.track
    )


@pytest.fixture(scope="module")
def cloud(tmp_path_factory):
    return buildings.write_cloud(
        tmp_path_factory.mktemp("cloud") / "scan.pcd", buildings.scan(SHEETS, 150_000)
    )


def test_a_turned_nav2_map_is_flown_in_2d_and_its_plan_needs_no_other_file(tmp_path):
    turn, place = rotation_matrix((0, 0, 2.0))[:2, :2], np.array([100.0, -40.0])
    starts, goals = (ends[:, :2] @ turn.T + place for ends in (STARTS, GOALS))
    file = buildings.write_grid(tmp_path / "floor.yaml", WALLS)
    source = crossing(file, starts, goals, position=place.tolist(), rpy=[0, 0, 2.0])
    plan = planned(loaded(tmp_path, source))
    local = np.insert((samples(plan)[1] - place) @ turn, 2, 1.0, axis=-1)
    assert gap(local, WALLS) >= CLEARANCE
    assert np.abs(local[-1] - GOALS).max() <= 0.05

    mfc_planner.save_plan(plan, tmp_path / "plan.npz")
    for path in tmp_path.glob("floor.*"):
        path.unlink()
    assert mfc_planner.load_plan(tmp_path / "plan.npz").scenario == plan.scenario


@pytest.mark.parametrize("boxes", [WALLS, SHEETS], ids=["closed", "without thickness"])
def test_a_model_in_millimetres_with_y_up_is_flown(tmp_path, boxes):
    mesh = buildings.surface(boxes)
    mesh.vertices = 1000 * mesh.vertices[:, [0, 2, 1]] * [1, 1, -1]
    mesh.export(file := tmp_path / "model.stl")
    plan = planned(loaded(tmp_path, crossing(file, scale=0.001, rpy=[np.pi / 2, 0, 0])))
    assert gap(samples(plan)[1], boxes) >= CLEARANCE


def test_an_octomap_is_flown_in_2d_between_two_heights(tmp_path):
    cells = np.unique(buildings.scan(SHEETS, 100_000) // 0.2, axis=0).astype(int)
    file = tmp_path / "scan.bt"
    file.write_bytes(octomap_bytes(dict.fromkeys(map(tuple, cells.tolist()), True), 0.2))
    ends = STARTS[:, :2], GOALS[:, :2]
    with pytest.raises(mfc_planner.ImpossibleMission, match="`heights`"):
        planned(loaded(tmp_path, crossing(file, *ends)))
    plan = planned(loaded(tmp_path, crossing(file, *ends, heights=[0.5, 1.5])))
    assert gap(np.insert(samples(plan)[1], 2, 1.0, axis=-1), SHEETS) >= CLEARANCE


def test_uavs_take_off_from_a_scanned_floor_and_land_on_it(cloud):
    source = crossing(cloud, STARTS * [1, 1, 0], GOALS * [1, 1, 0]) | {"dynamics": "multirotor"}
    with pytest.raises(mfc_planner.ImpossibleMission, match=r"set safety\.min_height"):
        planned(loaded(cloud.parent, source))
    source["safety"]["min_height"] = 0.5
    plan = planned(loaded(cloud.parent, source))
    points = samples(plan)[1]
    assert np.abs(points[-1] - GOALS * [1, 1, 0]).max() < 0.01
    # The scan has noise, and gaps between its points.
    assert gap(points[points[..., 2] >= 0.5], SHEETS) >= CLEARANCE - 0.03


def test_a_mixture_goes_round_a_clouds_walls_though_they_have_no_inside(cloud):
    source = crossing(cloud, goals=STARTS + np.array([5, 0, 0]))
    del source["groups"][0]["goal"]["tolerance"]
    mixture = mfc_planner.solve(scenario := loaded(cloud.parent, source))
    assert not Obstacles(scenario.obstacles).closer_than(mixture.atoms, 3, CLEARANCE / 2).any()
    assert (mixture.atoms[:, -1, 0] > 6.5).all()


def test_a_goal_behind_a_shut_door_is_refused_by_proof(tmp_path):
    door = [[[7, 1.15, 0], [8, 1.25, 2.1]]]
    buildings.surface(np.vstack([WALLS, door])).export(file := tmp_path / "model.stl")
    with pytest.raises(mfc_planner.ImpossibleMission, match=r"walled off .* map obstacles\[0\]"):
        planned(loaded(tmp_path, crossing(file)))


@pytest.mark.parametrize("yaw", [0, 0.4, 2.2])
def test_a_door_that_is_just_wide_enough_is_not_called_shut(tmp_path, yaw):
    ajar = [[[7 + 2.01 * CLEARANCE, 1.15, 0], [8, 1.25, 2.1]]]
    buildings.surface(np.vstack([buildings.offices(20), ajar])).export(file := tmp_path / "a.stl")
    turn = rotation_matrix((0, 0, yaw))
    scenario = loaded(tmp_path, crossing(file, STARTS @ turn.T, GOALS @ turn.T, rpy=[0, 0, yaw]))
    check_feasible(scenario, named_dynamics(scenario))


def test_a_room_that_is_one_closed_mesh_must_be_called_hollow(tmp_path):
    buildings.surface(np.array([[[0, -6, 0], [10, 6, 3]]])).export(file := tmp_path / "room.stl")
    with pytest.raises(mfc_planner.ImpossibleMission, match="`solid: false`"):
        planned(loaded(tmp_path, crossing(file)))
    assert planned(loaded(tmp_path, crossing(file, solid=False))).certificate.safe


def test_uavs_wait_for_a_gate_to_open():
    gate = {"type": "box", "size": [0.6, 1.6], "track": [[18, 0, 0], [19, 0, 3]]}
    walls = [box([0, side * 2.6], [0.2, 4]) for side in (-1, 1)]
    starts, bounds = grid((2, 2), 0.8, [-5, 0]), {"min": [-8, -4], "max": [8, 4]}
    goal = each_to(starts + np.array([10, 0]))
    source = mission(starts, goal, 30, obstacles=[*walls, gate], bounds=bounds)
    plan = planned(mfc_planner.parse_scenario(source))
    assert plan.paths[:, plan.times <= 18, 0].max() < 0 < plan.paths[:, -1, 0].min()
    assert gap_to_tracks(plan) >= CLEARANCE


def test_the_shipped_warehouse_is_flown_clear_of_its_forklift():
    plan = planned(mfc_planner.load_scenario("warehouse"))
    safety = plan.scenario.safety
    assert gap_to_tracks(plan) >= safety.clearance + safety.tracking
    assert plan.paths[:, -1, 0].min() > 14


def test_the_manuals_whole_scenarios_are_planned():
    page = (Path(__file__).parents[1] / "docs" / "scenarios.md").read_text("utf-8")
    first, tour = re.findall(r"```yaml\n(version:.*?)```", page, re.DOTALL)
    for text in (first, tour):
        plan = planned(mfc_planner.parse_scenario(text))
        assert plan.certificate.safe and np.abs(plan.paths[:, [0, -1], 2]).max() < 0.01
