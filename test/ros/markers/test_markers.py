"""The markers, as a subscriber gets them. `shown` holds each to what RViz demands of one."""

from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")

from made_plans import straight_plan, tour
from rclpy.serialization import deserialize_message
from visualization_msgs.msg import Marker, MarkerArray

from mfc_planner.flight.mixture import Mixture
from mfc_planner.ros.markers import arrays as markers
from mfc_planner.ros.markers import shapes as markers_shapes
from mfc_planner.ros.messages.convert import nanoseconds, vectors
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.reading.read import parse_scenario

CORNERS = {Marker.POINTS: 1, Marker.SPHERE_LIST: 1, Marker.LINE_LIST: 2, Marker.TRIANGLE_LIST: 3}
RVIZ_OPAQUE = 0.9998


def mixture(weights=(0.5, 0.3, 0.2), dim=3, steps=10, tolerance=None, **keys):
    """Straight atoms, side by side."""
    goal = {"point": [8, 0, 1][:dim]} | ({"tolerance": tolerance} if tolerance else {})
    group = {"count": 3, "start": {"point": [0, 0, 1][:dim]}, "goal": goal}
    base = {"version": 1, "horizon": 4, "dynamics": "single_integrator", "groups": [group]}
    states = np.ones((len(weights), steps + 1, dim))
    states[..., 0], states[..., 1] = np.linspace(0, 8, steps + 1), np.c_[: len(weights)]
    unused = ("controls", "groups", "sources", "uav_sources", "uav_goals", "convergence")
    return Mixture(
        scenario=parse_scenario(base | keys),
        states=states,
        weights=np.array(weights),
        **dict.fromkeys(unused),
    )


def paths(mixture, **options):
    plan = SimpleNamespace(paths=mixture.atoms, scenario=mixture.scenario, legs=())
    return markers.path_markers(plan, **options)


def shown(*messages):
    """The markers that remain after these messages, by namespace."""
    scene = {}
    for data in messages:
        array = deserialize_message(data, MarkerArray).markers
        assert len({marker.ns for marker in array}) == len(array)
        for marker in array:
            assert marker.id == 0
            if marker.action == Marker.DELETE:
                scene.pop(marker.ns, None)
                continue
            assert marker.action == Marker.ADD
            assert marker.points and len(marker.points) % CORNERS[marker.type] == 0
            assert len(marker.colors) in (0, len(marker.points))
            assert np.isfinite(points(marker)).all()
            assert min(marker.scale.x, marker.scale.y, marker.scale.z, marker.color.a) > 0
            assert marker.pose.orientation.w == 1
            assert nanoseconds(marker.header.stamp) == nanoseconds(marker.lifetime) == 0
            scene[marker.ns] = marker
    return scene


def points(marker):
    return vectors(marker.points, 3)


def surface(obstacle, dim=3, **options):
    scene = shown(markers.mixture_markers(mixture(dim=dim, obstacles=[obstacle]), **options))
    return points(scene["obstacles"]).reshape(-1, 3, 3)


def volume(triangles):
    """Right only if the surface is closed and faces outwards."""
    return np.linalg.det(triangles).sum() / 6


@pytest.mark.parametrize("frame", ["m", "map", "world", "site/map"])
def test_the_three_nodes_draw_one_scene(frame):
    ball = {"type": "sphere", "center": [4, 5, 1], "radius": 1}
    bounds = {"min": [-1, -2, -3], "max": [11, 12, 13]}
    full = mixture(tolerance=2, obstacles=[ball], bounds=bounds, frame=frame)
    uavs = markers.uav_markers(full.scenario, full.atoms[:, 4])
    scene = shown(uavs, paths(full), markers.mixture_markers(full))
    assert set(scene) == {"obstacles", "bounds", "goals", "tolerances", "mixture", "paths", "uavs"}
    assert {marker.header.frame_id for marker in scene.values()} == {frame}
    assert np.array_equal(points(scene["uavs"]), full.atoms[:, 4])
    assert points(scene["goals"]).tolist() == [[8, 0, 1]]
    assert np.linalg.norm(points(scene["tolerances"]) - [8, 0, 1], axis=1) == pytest.approx(2)
    edges = np.diff(points(scene["bounds"]).reshape(12, 2, 3), axis=1)
    assert sorted(np.linalg.norm(edges, axis=-1).flat) == [12] * 4 + [14] * 4 + [16] * 4
    lines = points(scene["paths"]).reshape(3, 10, 2, 3)
    assert np.array_equal(lines[:, :, 0], full.atoms[:, :-1])
    assert np.array_equal(lines[:, :, 1], full.atoms[:, 1:])

    bare = shown(uavs, paths(full), *map(markers.mixture_markers, (full, mixture())))
    assert set(bare) == {"goals", "mixture", "paths", "uavs"}


def test_opacity_is_weight():
    atoms = shown(markers.mixture_markers(mixture([0.2, 0, 0.1, 0.7])))["mixture"]
    opacity = dict(zip(points(atoms)[:, 1], (color.a for color in atoms.colors), strict=True))
    assert set(opacity) == {0, 2, 3}
    assert [opacity[0] / opacity[3], opacity[2] / opacity[3]] == pytest.approx([2 / 7, 1 / 7])
    assert atoms.colors[-1].a < RVIZ_OPAQUE


def test_a_large_swarm_is_one_marker_with_every_path(monkeypatch):
    monkeypatch.setattr(markers_shapes, "SEGMENTS", 2000)
    large = mixture(np.full(200, 1 / 200), steps=97)
    (marker,) = shown(paths(large)).values()
    lines = points(marker).reshape(200, 10, 2, 3)
    assert np.array_equal(lines[:, 0, 0], large.atoms[:, 0])
    assert np.array_equal(lines[:, -1, 1], large.atoms[:, -1])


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


def test_a_tour_shows_pads_formations_legs_and_a_moving_obstacle():
    crate = {"type": "box", "size": [1, 1, 1], "track": [[0, 0, -2, 1], [8, 4, -2, 1]]}
    plan = tour(obstacles=[crate])
    uavs = markers.uav_markers(plan.scenario, plan.paths[:, 0], elapsed=2.0)
    scene = shown(markers.mixture_markers(plan.mixture), markers.path_markers(plan), uavs)
    assert "obstacles" not in scene
    assert points(scene["moving"]).mean(axis=0) == pytest.approx([1, -2, 1], abs=0.1)
    assert points(scene["tracks"]).tolist() == [[0, -2, 1], [4, -2, 1]]
    assert points(scene["pads"]).reshape(3, 8, 3).mean(axis=1) == pytest.approx(plan.paths[:, 0])
    assert points(scene["formations"])[[0, 3]].tolist() == [[3, 0, 1], [0, 2, 2]]
    hues = [(color.r, color.g) for color in scene["paths"].colors[::2]]
    takeoff, first, second, landing = (hues[plan.legs[index].first] for index in (0, 1, 3, 6))
    assert takeoff == landing != first != second


@pytest.mark.parametrize("dim", [2, 3])
def test_maps_are_solid_cells_and_thinned_clouds(monkeypatch, dim):
    monkeypatch.setattr(markers_shapes, "POINTS", 50)
    grid = MapGeometry("cells", np.array([[[0, 20], [30, 22]], [[0, 22], [2, 30]]]), scale=0.1)
    cloud = MapGeometry("points", np.linspace([0, -3, 0], [4, -3, 0], 500))
    plan = straight_plan([[0, 0, 1][:dim]], [4, 0, 0][:dim], maps=[grid, cloud])
    scene = shown(markers.mixture_markers(plan.mixture, altitude=5.0))
    walls = points(scene["maps"]).reshape(-1, 3, 3)
    assert walls[..., 2].min() < (1 if dim == 3 else 5) < walls[..., 2].max()
    assert volume(walls) == pytest.approx(0.76 * np.ptp(walls[..., 2]))
    assert points(scene["clouds"])[:, 1:].tolist() == 50 * [[-3, 0 if dim == 3 else 5]]


def test_a_2d_mission_lies_at_its_altitude():
    flat = mixture(dim=2, tolerance=1, bounds={"min": [-1, -1], "max": [10, 10]})
    uavs = markers.uav_markers(flat.scenario, flat.atoms[:, 0], altitude=5.0)
    scene = shown(markers.mixture_markers(flat, altitude=5.0), paths(flat, altitude=5.0), uavs)
    assert len(scene) == 6
    assert all((points(marker)[:, 2] == 5).all() for marker in scene.values())
    wall = {"type": "box", "center": [4, 9], "size": [1, 4], "rpy": [0, 0, np.pi / 2]}
    disc = {"type": "sphere", "center": [4, 9], "radius": 1}
    for obstacle, extent, area in ((wall, [4, 1], 4), (disc, [2, 2], np.pi)):
        slab = surface(obstacle, 2, altitude=5.0)
        *across, thickness = np.ptp(slab, axis=(0, 1))
        assert across == pytest.approx(extent)
        assert slab[..., 2].min() + thickness / 2 == pytest.approx(5)
        assert volume(slab) == pytest.approx(area * thickness, rel=0.02)
