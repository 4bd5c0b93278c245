"""A map is drawn where it is: exactly while that fits, and otherwise coarser but never smaller."""

import numpy as np
import pytest
from made_plans import straight_plan
from matplotlib.path import Path
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from mfc_planner.files.plot.maps import map_faces, map_outlines
from mfc_planner.files.plot.scene import make_scene
from mfc_planner.scenario.maps import MapGeometry

LOW, HIGH = np.full(3, -20.0), np.full(3, 20.0)


def volume(quads):
    """Right only if the surface is closed and faces outwards."""
    return np.linalg.det(quads[:, [[0, 1, 2], [0, 2, 3]]]).sum() / 6


def scattered(rpy):
    cells = np.argwhere(np.random.default_rng(0).random((12, 12, 12)) < 0.3)
    rotation = Rotation.from_euler("xyz", rpy).as_matrix()
    boxes = np.stack([cells, cells + 1], axis=1)
    return MapGeometry("cells", boxes, scale=0.25, rotation=rotation, origin=np.array([1.0, 2, 3]))


def covers(outlines, point):
    return any(Path(ring).contains_point(point) for ring in outlines)


def test_cells_are_exact_or_else_coarser_and_no_smaller():
    geometry = scattered([0, 0, 0.4])
    exact, coarse = (map_faces(geometry, LOW, HIGH, most) for most in (10_000, 200))
    assert volume(exact) == pytest.approx(len(geometry) / 64)
    assert len(coarse) <= 200
    assert volume(exact) < volume(coarse) < 2 * 27
    outlines = map_outlines(geometry, LOW, HIGH, 1000)
    assert all(covers(outlines, centre) for centre in geometry.boxes()[0][::20, :2])


def test_tilted_cells_are_drawn_where_they_are():
    geometry = scattered([0.7, 0.2, 0.4])
    corners = map_faces(geometry, LOW, HIGH, 20_000).reshape(-1, 3)
    assert cKDTree(geometry.boxes()[0]).query(corners)[0].max() < 0.4


def test_a_huge_thin_wall_stays_and_a_small_mesh_is_exact():
    corners = np.array([[1, -1e4, -1e4], [1, 1e4, -1e4], [1, 0, 1e4]])
    wall = MapGeometry("triangles", corners, np.array([[0, 1, 2]]))
    outlines = map_outlines(wall, LOW * [1, 1, 0.01], HIGH * [1, 1, 0.01], 100)
    assert all(covers(outlines, (1.001, y)) for y in np.linspace(-19, 19, 50))
    assert np.abs(outlines[..., 0] - 1).max() < 0.1
    np.testing.assert_array_equal(map_faces(wall, 1e3 * LOW, 1e3 * HIGH, 100)[0, :3], corners)


def test_a_room_is_drawn_without_its_ceiling_and_an_empty_map_as_nothing():
    floor, ceiling = ([[-9, -9, z], [50, 19, z + 1]] for z in (-1, 25))
    room = MapGeometry("cells", np.array([floor, ceiling, [[10, 5, 0], [12, 7, 25]]]), scale=0.1)
    empty = MapGeometry("points", np.empty((0, 3)))
    scenery = make_scene(straight_plan([[0, 0, 1]], [4, 0, 0.5], maps=[room, empty])).scenery
    assert scenery.map_faces()[..., 2].max() < 1.7
    (pillar,) = scenery.map_outlines
    np.testing.assert_allclose([pillar.min(axis=0), pillar.max(axis=0)], [[1, 0.5], [1.2, 0.7]])
