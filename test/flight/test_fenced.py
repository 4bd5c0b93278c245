"""Whole flights within a fence: plans, replans, stops, landings, the simulator and the files."""

import csv
from zipfile import ZipFile

import numpy as np
import pytest
from made_fences import L_SHAPE, room
from tight_plans import plan_of

import mfc_planner
from mfc_planner import InputError, parse_scenario, remaining, sample, simulate, solve
from mfc_planner.files.plot.scene import make_scene
from mfc_planner.scenario.formats.fences.read import read_zones
from mfc_planner.scenario.geodesy import to_geodetic, to_local
from mfc_planner.scenario.parsing.markup import parse_xml
from mfc_planner.scenario.values import Fence, Limits, Safety
from mfc_planner.stopping.brake import brake
from mfc_planner.stopping.land import land


def block(corner, count=4):
    return [[corner[0] + 2 * (i % 2), corner[1] + 2 * (i // 2), *corner[2:]] for i in range(count)]


def planned(starts, goal, fence, dynamics="multirotor", **safety):
    goal = goal if isinstance(goal, dict) else {"positions": goal, "tolerance": 0.1}
    limits = {"speed": 6} | ({} if dynamics == "single_integrator" else {"acceleration": 3})
    tree = {"version": 1, "dynamics": dynamics, "limits": limits, "fence": fence}
    tree |= {"safety": {"separation": 1} | safety}
    group = {"start": {"positions": starts}, "goal": goal}
    return sample(solve(parse_scenario(tree | {"groups": [group]})))


def least_room(plan):
    """On the true curves and on the lines between the poses, measured apart from the package."""
    times, uavs = np.linspace(0, plan.times[-1], 8 * len(plan.times)), np.arange(len(plan.paths))
    curves = plan.trajectory.evaluate(uavs[:, None], times[None])
    lines = np.linspace(plan.paths[:, :-1], plan.paths[:, 1:], 8)
    return min(room(plan.scenario.fence, points).min() for points in (curves, lines))


@pytest.fixture(scope="module")
def hillside():
    return sample(solve(mfc_planner.load_scenario("hillside")))


@pytest.mark.parametrize(
    ("dynamics", "z"), [("single_integrator", []), ("double_integrator", []), ("multirotor", [5])]
)
def test_the_swarm_goes_round_the_corner_by_its_tracking_error_and_not_its_clearance(dynamics, z):
    ends = block([48, 8, *z]), block([8, 48, *z])
    plan = planned(*ends, {"keep_in": L_SHAPE}, dynamics, tracking=0.3, clearance=4)
    assert 0.3 - 1e-6 < least_room(plan) < 2


def test_pads_may_lie_on_the_edge_where_there_is_no_margin():
    plan = planned(block([58, 0, 0]), block([0, 58, 0]), {"keep_in": L_SHAPE}, min_height=1)
    assert least_room(plan) > -1e-6


def test_a_detour_may_be_far_longer_than_the_way_across():
    strip = [[-150, 0], [150, 0], [150, 1], [-150, 1]]
    plan = planned([[0, -2]], [[0, 3]], {"keep_out": [strip]}, "double_integrator")
    assert least_room(plan) > -1e-6 and np.abs(plan.paths[..., 0]).max() > 149


def test_a_swarm_winds_round_zones_that_have_next_to_no_width():
    spans = ((25, 8, 45), (50, -5, 32), (75, 8, 45))
    zones = [[[x, low], [x + 0.01, low], [x + 0.01, top], [x, top]] for x, low, top in spans]
    fence = {"keep_in": [[0, 0], [100, 0], [100, 40], [0, 40]], "keep_out": zones}
    plan = planned(block([4, 16, 5], 8), block([88, 16, 5], 8), fence, min_height=1)
    assert plan.paths[..., 1].min(1).max() < 8 and plan.paths[..., 1].max(1).min() > 32


def test_a_spare_slot_beyond_the_fence_is_not_chosen():
    slots = {"positions": [[30, 22], [55, 5]], "assign": "any", "tolerance": 0.1}
    plan = planned([[30, 18]], slots, {"keep_in": L_SHAPE}, "double_integrator")
    assert plan.paths[0, -1] == pytest.approx([55, 5], abs=0.1)


def test_a_fence_that_is_not_in_the_way_changes_nothing():
    ends, wide = (block([0, 0, 5]), block([20, 0, 5])[::-1]), [[-99, -99], [99, -99], [0, 150]]
    np.testing.assert_array_equal(
        planned(*ends, {"keep_in": wide}).paths, planned(*ends, None).paths
    )


def test_the_shipped_hillside_keeps_its_fence_in_stops_and_replans(hillside):
    assert least_room(hillside) > 0.5 - 1e-6
    nearest = hillside.times[room(hillside.scenario.fence, hillside.paths).min(0).argmin()]
    for elapsed in (nearest - 1.5, nearest - 0.5):
        stop = brake(hillside, elapsed).plan
        assert stop.certificate.safe and least_room(stop) > 0.5 - 1e-6
    assert least_room(sample(solve(remaining(hillside, nearest - 1.5)))) > 0.5 - 1e-6


def test_a_column_of_uavs_in_a_corner_lands_on_free_ground_inside_the_fence():
    hover = [[1, 1, 4 + 3 * level] for level in range(5)]
    fence = Fence((tuple(map(tuple, L_SHAPE)),), (((2, 0), (9, 0), (9, 2), (2, 2)),))
    keys = {"limits": Limits(3, 2), "safety": Safety(2, tracking=0.2), "fence": fence}
    plan = plan_of("double_integrator", hover, np.zeros((5, 2, 3)), 0.5, **keys)
    landing = land(plan, 0.0).plan
    assert landing.paths[:, -1, 2] == pytest.approx(0, abs=1e-3)
    assert least_room(landing) > 0.2 - 1e-6


@pytest.mark.parametrize(("y", "breaches"), [(0.1, []), (-0.1, ["fence"])])
def test_the_simulator_judges_the_fence_itself_and_leaves_the_margin_to_be_used(y, breaches):
    keys = {"safety": Safety(tracking=0.5), "fence": Fence((tuple(map(tuple, L_SHAPE)),))}
    hover = plan_of("double_integrator", [[5, y, 2]], np.zeros((1, 2, 3)), 0.5, **keys)
    assert not hover.certificate.safe
    assert [breach.constraint for breach in simulate(hover).violations] == breaches


def test_a_plan_file_holds_the_site_and_the_fence(hillside, tmp_path):
    mfc_planner.save_plan(hillside, tmp_path / "plan.npz")
    stored = mfc_planner.load_plan(tmp_path / "plan.npz").scenario
    assert (stored.site, stored.fence) == (hillside.scenario.site, hillside.scenario.fence)


def test_the_table_gains_degrees_and_skybrush_gets_north_and_west(hillside, tmp_path):
    site, path = hillside.scenario.site, hillside.paths[0]
    mfc_planner.export(hillside, "csv", tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))[: len(path)]
    places = [[float(row[key]) for key in ("latitude", "longitude", "altitude")] for row in rows]
    assert to_local(site, places) == pytest.approx(path, abs=1e-6)
    mfc_planner.export(hillside, "skybrush", tmp_path / "a.zip")
    first = ZipFile(tmp_path / "a.zip").read("uav_0.csv").decode().splitlines()[1]
    assert list(map(float, first.split(",")[1:4])) == [8, -52, 0.8]


def test_kml_has_each_path_and_a_fence_that_reads_back(hillside, tmp_path):
    site, fence = hillside.scenario.site, hillside.scenario.fence
    mfc_planner.export(hillside, "kml", tmp_path / "a.kml")
    lines = list(parse_xml((tmp_path / "a.kml").read_text()).iter("LineString"))
    rows = np.array([row.split(",") for row in lines[0].findtext("coordinates").split()], float)
    assert len(lines) == 8 and lines[0].findtext("altitudeMode") == "absolute"
    assert rows[0, [1, 0, 2]] == pytest.approx(to_geodetic(site, [52, 8, 0.8]), abs=1e-7)
    assert rows[:, 2].max() == pytest.approx(488 + hillside.paths[0, :, 2].max(), abs=0.01)
    zones = read_zones(tmp_path / "a.kml")
    assert [zone.keep_in for zone in zones] == [True, False]
    for zone, polygon in zip(zones, fence.keep_in + fence.keep_out, strict=True):
        assert to_local(site, zone.corners)[:-1, :2] == pytest.approx(np.array(polygon), abs=1e-4)


def test_kml_needs_a_site(tmp_path):
    with pytest.raises(InputError, match="site"):
        mfc_planner.export(planned([[0, 0]], [[5, 0]], None), "kml", tmp_path / "a.kml")
    assert not list(tmp_path.iterdir())


def test_a_plot_shows_as_much_of_the_fence_as_is_near_the_flight(hillside):
    assert len(make_scene(hillside).scenery.fence) == 10
    strip = [[-1e4, -2], [1e4, -2], [1e4, 1e4], [-1e4, 1e4]]
    scenery = make_scene(planned([[0, 0]], [[20, 0]], {"keep_in": strip})).scenery
    assert scenery.fence == pytest.approx(np.array([[[scenery.low[0], -2], [scenery.high[0], -2]]]))
    assert scenery.high[0] < 40
