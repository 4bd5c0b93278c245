import numpy as np
import pytest
from scipy.spatial.distance import cdist

from mfc_planner.geometry.exact.proximity import nearest_neighbours, within
from mfc_planner.geometry.exact.shapes import Shapes, signed_distance
from mfc_planner.scenario.values import Obstacle

SPHERE = Obstacle("sphere", (1, 2, 3), radius=2)
BOX = Obstacle("box", (0, 0, 0), size=(2, 4, 6))
CYLINDER = Obstacle("cylinder", (0, 0, 1), radius=1, height=4)
TURNED = Obstacle("box", (0, 0, 0), size=(2, 4, 6), rpy=(np.pi / 2, 0, np.pi / 2))
LYING = Obstacle("cylinder", (0, 0, 0), radius=1, height=4, rpy=(0, np.pi / 2, 0))
FLAT = Obstacle("box", (1, 1), size=(4, 2), rpy=(0, 0, np.pi / 4))


@pytest.mark.parametrize(
    ("obstacle", "point", "expected"),
    [
        (SPHERE, (1, 2, 3), -2),
        (SPHERE, (4, 6, 3), 3),
        (BOX, (0.5, 0, 0), -0.5),
        (BOX, (4, 6, 0), 5),
        (CYLINDER, (0.3, 0.4, 1), -0.5),
        (CYLINDER, (0, 0, 2.75), -0.25),
        (CYLINDER, (2.4, 3.2, 7), 5),
        (TURNED, (4, 0, 0), 1),
        (TURNED, (0, 4, 0), 3),
        (TURNED, (0, 0, 4), 2),
        (LYING, (3, 0, 0), 1),
        (LYING, (0, 0, 3), 2),
        (FLAT, (4, 4), 3 * np.sqrt(2) - 2),
        (FLAT, (-2, 4), 3 * np.sqrt(2) - 1),
    ],
)
def test_known_distances(obstacle, point, expected):
    assert signed_distance(obstacle, np.array(point)) == pytest.approx(expected, abs=1e-12)


def test_leading_axes_are_kept():
    assert signed_distance(BOX, np.zeros((4, 5, 3))).shape == (4, 5)
    assert signed_distance(BOX, np.zeros((0, 3))).shape == (0,)


def test_tangent_planes_never_rise_above_the_distance():
    rng = np.random.default_rng(0)
    shapes = Shapes([SPHERE, BOX, CYLINDER, TURNED, LYING], 3)
    which = rng.integers(5, size=20_000)
    # Whole numbers land on axes, edges and centres, where the distance has kinks.
    at = np.hstack([rng.normal(0, 2, (3, 10_000)), rng.integers(-3, 4, (3, 10_000))])
    slope, here = shapes.slope(at, which), shapes.distance(at, which)
    for size in (1e-5, 0.1, 3):
        move = rng.normal(0, size, at.shape)
        gap = shapes.distance(at + move, which) - here - (slope * move).sum(axis=0)
        assert gap.min() > -1e-12
        assert np.median(gap) < 2 * size**2


def test_extent_holds_the_obstacle():
    np.testing.assert_allclose(Shapes([SPHERE, TURNED], 3).extent().T, [[2, 2, 2], [3, 1, 2]])


def test_within_finds_exactly_the_near_pairs():
    rng = np.random.default_rng(1)
    obstacles = [
        Obstacle("box", tuple(rng.uniform(0, 20, 3)), size=(9, 0.1, 1), rpy=tuple(rng.random(3)))
        for _ in range(60)
    ]
    points = rng.uniform(0, 20, (3001, 3))
    near = np.array([signed_distance(o, points) < 0.7 for o in obstacles])
    found = np.zeros_like(near)
    for index, which in within(Shapes(obstacles, 3), points.T, 0.7):
        found[which, index] = True
    assert near.any()
    assert (found == near).all()


def test_nearest_neighbours_with_equal_points():
    points = np.random.default_rng(2).integers(0, 12, (100, 2)).astype(float)
    table = cdist(points, points) + np.diag(np.full(100, np.inf))
    distance, nearest = nearest_neighbours(points.T)
    np.testing.assert_allclose(distance, table.min(axis=1))
    np.testing.assert_allclose(distance, table[np.arange(100), nearest])
