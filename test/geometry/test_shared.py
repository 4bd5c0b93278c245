"""What the optimiser and the certificate share, against references that use none of it."""

import numpy as np
import pytest
import trimesh
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from mfc_planner.errors import Cancelled
from mfc_planner.geometry.exact import tree
from mfc_planner.geometry.exact import tree as trees
from mfc_planner.geometry.exact.maps import SolidMap
from mfc_planner.geometry.matching import match
from mfc_planner.progress import watching
from mfc_planner.scenario.maps import MapGeometry

TURN, SHIFT = Rotation.from_euler("xyz", [0.4, -0.9, 2.0]), np.array([4e5, -5e6, 30.0])


def awkward_items(kind, rng):
    if kind == "equal":
        return np.ones((300, 1, 3))
    if kind == "ever closer":  # Halving by width alone would make the tree 300 deep.
        return 0.5 ** np.arange(300.0)[:, None, None] * np.ones(3)
    return rng.uniform(-9, 9, (500, 1, 3)) + rng.normal(size=(500, 3, 3))


@pytest.mark.parametrize("kind", ["triangles", "equal", "ever closer"])
def test_every_item_is_in_one_leaf_and_in_all_boxes_above_it(kind):
    given = awkward_items(kind, np.random.default_rng(0))
    items, order, links, boxes = trees.make_tree(given.copy(), 2)
    assert sorted(order) == list(range(len(given))) and (items == given[order]).all()
    held, waiting = [], [(0, 0)]
    for node, depth in waiting:
        first, last, child = links[node]
        corners = items[first:last].reshape(-1, 3)
        assert (boxes[node] == [corners.min(0), corners.max(0)]).all() and depth < 64
        waiting += [(child, depth + 1), (child + 1, depth + 1)] if child else []
        held += [] if child else range(first, last)
    assert sorted(held) == list(range(len(given)))


def test_distances_through_the_frame_and_the_tree_are_scipys():
    rng = np.random.default_rng(1)
    cloud, local = rng.uniform(-20, 20, (20_000, 3)), rng.uniform(-12, 12, (2000, 3))
    solid = SolidMap(MapGeometry("points", cloud).placed(SHIFT, TURN.as_matrix(), 0.5))
    points = TURN.apply(local) + SHIFT
    np.testing.assert_allclose(solid.local(points), local, atol=1e-8)
    np.testing.assert_allclose(
        solid.distance(points.T), cKDTree(cloud / 2).query(local)[0], atol=1e-8
    )


def winding_numbers(triangles, points):
    """By the solid angles of all triangles (Van Oosterom and Strackee, 1983)."""
    a, b, c = np.moveaxis(triangles - points[:, None, None], 2, 0)
    a, b, c = (corner / np.linalg.norm(corner, axis=-1, keepdims=True) for corner in (a, b, c))
    halves = np.arctan2((a * np.cross(b, c)).sum(-1), 1 + (a * b + b * c + c * a).sum(-1))
    return np.round(halves.sum(1) / (2 * np.pi))


def test_the_inside_of_a_mesh_is_where_its_winding_number_is_not_zero():
    """A ring that runs through a box with a cavity, asked on a lattice in line with its faces."""
    ring = trimesh.creation.torus(2.0, 0.6, major_sections=12, minor_sections=6)
    block, cavity = (
        trimesh.creation.box(bounds=[[x, -y, -y], [5 - x, y, y]]) for x, y in [(1, 2), (2, 1)]
    )
    cavity.invert()
    mesh = trimesh.util.concatenate([ring, block, cavity])
    geometry = MapGeometry("triangles", mesh.vertices, mesh.faces, closed=len(mesh.faces))
    solid = SolidMap(geometry.placed(SHIFT, TURN.as_matrix()))
    local = np.mgrid[-3:4.6:0.5, -3:3.1:0.5, -2.5:2.6:0.25].reshape(3, -1).T
    points = TURN.apply(local) + SHIFT
    off = np.abs(solid.distance(points.T)) > 1e-6
    inside = winding_numbers(mesh.triangles, local[off]) != 0
    assert 100 < inside.sum() < len(inside) / 2
    np.testing.assert_array_equal(solid.holds(points[off].T), inside)


def test_a_cancel_ends_a_large_tree_and_a_large_pairing():
    points = np.random.default_rng(2).random((400_000, 3))
    with watching("solve", lambda _: True, None), pytest.raises(Cancelled):
        trees.make_tree(points[:, None], 2)
    with watching("solve", lambda _: True, None), pytest.raises(Cancelled):
        match(points[:3000], points[3000:6000])


def test_a_tree_that_grows_in_parts_holds_each_item_once():
    points = np.random.default_rng(0).normal(size=(400_000, 1, 3))
    items, order, links, boxes = tree.make_tree(points.copy(), 16)
    assert (items == points[order]).all() and len(np.unique(order)) == len(points)
    inner, leaves = np.flatnonzero(links[:, 2]), links[links[:, 2] == 0]
    left, right = links[links[inner, 2]], links[links[inner, 2] + 1]
    assert (links[inner, 2] > inner).all() and len(links) == 2 * len(inner) + 1
    assert (left[:, 0] == links[inner, 0]).all() and (right[:, 1] == links[inner, 1]).all()
    assert (left[:, 1] == right[:, 0]).all() and np.diff(leaves[:, :2]).max() <= 16
    assert (boxes[0] == [points.min((0, 1)), points.max((0, 1))]).all()
