"""Obstacles, maps, fences and a mission's places, as a subscriber gets them."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")

from drawn_scenes import drawn
from geometry_msgs.msg import Point
from made_plans import straight_plan, tour, under

from mfc_planner import msg
from mfc_planner.ros.markers import shapes
from mfc_planner.scenario.maps import MapGeometry

RACKS = MapGeometry("cells", np.array([[[0, 20], [30, 22]], [[0, 22], [2, 30]]]), scale=0.1)


def one_uav(dim=3, **keys):
    return straight_plan([[0, 0, 1][:dim]], [8, 0, 0][:dim], **keys)


def surface(obstacle, dim=3, **options):
    shown = drawn(one_uav(dim, obstacles=[obstacle]), **options)
    return shown.points("obstacles").reshape(-1, 3, 3)


def volume(triangles):
    """Right only if the surface is closed and faces outwards."""
    return np.linalg.det(triangles).sum() / 6


@pytest.mark.parametrize("frame", ["m", "map", "world", "site/map"])
def test_one_message_has_the_whole_scene(frame):
    ball = {"type": "sphere", "center": [4, 5, 1], "radius": 1}
    bounds = {"min": [-1, -2, -3], "max": [11, 12, 13]}
    group = {"start": {"positions": [[0, 0, 1]]}, "goal": {"point": [8, 0, 1], "tolerance": 2}}
    shown = drawn(one_uav(obstacles=[ball], bounds=bounds, frame=frame, groups=[group]))
    released = {"obstacles", "bounds", "goals", "tolerances", "mixture", "paths", "uavs"}
    assert shown.namespaces == released | {"status", "goal_shadow"}
    assert {marker.header.frame_id for marker in shown.markers.values()} == {frame}
    assert shown.points("uavs").tolist() == [[0, 0, 1]]
    assert shown.points("goals").tolist() == [[8, 0, 1]]
    assert shown.points("goal_shadow")[:2].tolist() == [[8, 0, 1], [8, 0, 0]]
    assert np.linalg.norm(shown.points("tolerances") - [8, 0, 1], axis=1) == pytest.approx(2)
    edges = np.diff(shown.points("bounds").reshape(12, 2, 3), axis=1)
    assert sorted(np.linalg.norm(edges, axis=-1).flat) == [12] * 4 + [14] * 4 + [16] * 4


def test_obstacles_have_their_size_and_rotation():
    turned = {"center": [4, 20, 1], "rpy": [np.pi / 2, 0, np.pi / 2]}
    box = surface({"type": "box", "size": [1, 2, 3], **turned})
    assert volume(box) == pytest.approx(6)
    assert box.min(axis=(0, 1)) == pytest.approx([2.5, 19.5, 0])
    cylinder = surface({"type": "cylinder", "radius": 1, "height": 6, **turned})
    assert volume(cylinder) == pytest.approx(6 * np.pi, rel=0.02)
    assert np.ptp(cylinder, axis=(0, 1)) == pytest.approx([6, 2, 2])
    ball = surface({"type": "sphere", "center": [4, 20, 1], "radius": 2})
    assert volume(ball) == pytest.approx(32 / 3 * np.pi, rel=0.04)
    assert np.linalg.norm(np.cross(*np.diff(ball, axis=1).swapaxes(0, 1)), axis=1).min() > 1e-3


def test_a_tour_shows_pads_formations_and_a_moving_obstacle():
    crate = {"type": "box", "size": [1, 1, 1], "track": [[0, 0, -2, 1], [8, 4, -2, 1]]}
    plan = tour(obstacles=[crate])
    shown = drawn(plan, 2.0)
    assert "obstacles" not in shown.namespaces
    for topic in (shown, drawn(plan, 2.0, live=True)):
        assert topic.points("moving").mean(axis=0) == pytest.approx([1, -2, 1], abs=0.1)
    assert shown.points("tracks").tolist() == [[0, -2, 1], [4, -2, 1]]
    assert shown.points("pads").reshape(3, 8, 3).mean(axis=1) == pytest.approx(plan.paths[:, 0])
    assert shown.points("formations")[[0, 3]].tolist() == [[3, 0, 1], [0, 2, 2]]
    first, second = shown.colors("formations")[[0, 3], 3]
    assert first > 3 * second
    first, second = drawn(plan, plan.times[plan.legs[3].first + 1]).colors("formations")[[0, 3], 3]
    assert second > 3 * first


@pytest.mark.parametrize("dim", [2, 3])
def test_a_tracked_person_is_drawn_with_all_that_the_prediction_allows(dim):
    seen, grown = (
        msg.Obstacle(id="Zoë", type="sphere", center=Point(x=x, y=4.0), radius=radius)
        for x, radius in ((2.0, 0.5), (5.0, 2.0))
    )
    shown = drawn(one_uav(dim), live=True, tracked=[seen, grown])
    *markers, name = shown.all("tracked")
    spans = [(min(xs := [at.x for at in marker.points]), max(xs)) for marker in markers]
    assert np.allclose(spans, [(1.5, 2.5), (3, 7), (2, 5)])
    assert markers[0].color.a == 1 > 4 * markers[1].color.a and name.text == "Zo?"


def test_listed_pads_are_drawn_at_their_height_even_if_spare():
    plan = under(straight_plan([[0, 0, 300]], [8, 0, 9]), pads=((0, 0, 300), (4, 4, 302)))
    centres = drawn(plan).points("pads").reshape(-1, 8, 3).mean(axis=1)
    assert np.allclose(centres, plan.scenario.pads)


def test_a_formation_that_moves_is_drawn_where_it_is_and_will_be():
    plan = tour()
    (group,), hold = plan.scenario.groups, plan.legs[2]
    begins, ends = plan.times[[hold.first, hold.last]]
    towed = replace(group.via[0], track=((0, 0, 0, 0), (ends - begins, 6, 0, 0)), hold=0.0)
    plan = under(plan, groups=(replace(group, via=(towed, group.via[1])),))
    slots, sweep = drawn(plan, (begins + ends) / 2).all("formations")
    assert slots.points[0].x == pytest.approx(6)
    assert [point.x for point in sweep.points[:2]] == [3, 9]


@pytest.mark.parametrize("dim", [2, 3])
def test_maps_are_solid_cells_and_thinned_clouds(monkeypatch, dim):
    monkeypatch.setattr(shapes, "POINTS", 50)
    cloud = MapGeometry("points", np.linspace([0, -3, 0], [4, -3, 0], 500))
    shown = drawn(one_uav(dim, maps=[RACKS, cloud]), altitude=5.0)
    walls = shown.points("maps").reshape(-1, 3, 3)
    assert walls[..., 2].min() < (1 if dim == 3 else 5) < walls[..., 2].max()
    assert volume(walls) == pytest.approx(0.76 * np.ptp(walls[..., 2]))
    assert shown.points("clouds")[:, 1:].tolist() == 50 * [[-3, 0 if dim == 3 else 5]]


def test_the_walls_of_a_floor_plan_are_light_and_reach_above_every_path():
    plan = tour(shifts=([3, 0, 2],))
    (group,), racks = plan.scenario.groups, one_uav(maps=[RACKS]).scenario.obstacles
    # From pad to pad, so that only the paths tell how high the swarm flies.
    shown = drawn(under(plan, obstacles=racks, groups=(replace(group, via=()),)))
    heights, colors = shown.points("maps")[:, 2], shown.colors("maps")
    assert heights.min() == 0 and heights.max() > plan.paths[..., 2].max() == pytest.approx(3)
    assert colors[:, :3].min() > 0.45 and colors[:, 3].max() < 0.6


def test_a_fence_is_a_wall_on_each_edge():
    ell = [[-2, -2], [12, -2], [12, 3], [3, 3], [3, 9], [-2, 9]]
    yard = [[0, 5], [2, 5], [1, 7]]
    shown = drawn(one_uav(fence={"keep_in": ell, "keep_out": [yard]}))
    inner_rim, inner_wall, outer_rim, outer_wall = shown.all("fence")
    for corners, markers in ((ell, (inner_rim, inner_wall)), (yard, (outer_rim, outer_wall))):
        for marker in markers:
            assert {(at.x, at.y) for at in marker.points} == set(map(tuple, corners))
            assert min(at.z for at in marker.points) < 1 < max(at.z for at in marker.points)
    assert inner_rim.color != outer_rim.color


def test_a_2d_mission_lies_at_its_altitude():
    shown = drawn(one_uav(2, bounds={"min": [-1, -1], "max": [10, 10]}), altitude=5.0)
    for name in ("bounds", "goals", "mixture", "paths", "uavs"):
        assert set(shown.points(name)[:, 2]) == {5}
    wall = {"type": "box", "center": [4, 9], "size": [1, 4], "rpy": [0, 0, np.pi / 2]}
    disc = {"type": "sphere", "center": [4, 9], "radius": 1}
    for obstacle, extent, area in ((wall, [4, 1], 4), (disc, [2, 2], np.pi)):
        slab = surface(obstacle, 2, altitude=5.0)
        *across, thickness = np.ptp(slab, axis=(0, 1))
        assert across == pytest.approx(extent)
        assert slab[..., 2].min() + thickness / 2 == pytest.approx(5)
        assert volume(slab) == pytest.approx(area * thickness, rel=0.02)
