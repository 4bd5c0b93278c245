"""The compiled obstacle queries, against distances that are sampled densely in plain NumPy."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from mfc_planner.geometry.fast import Obstacles
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.values import Obstacle
from mfc_planner.vehicles.expansion import Expansion

SHARES = np.linspace(0, 1, 401)
TURN = Rotation.from_euler("xyz", [0.3, -0.2, 0.9]).as_matrix()
YAW = Rotation.from_euler("z", 0.6).as_matrix()


def mapped(geometry):
    return Obstacle("map", (0.0, 0.0, 0.0), geometry=geometry)


def to_boxes(offsets, halves):
    excess = np.abs(offsets) - halves
    return np.linalg.norm(np.maximum(excess, 0), axis=-1) + np.minimum(excess.max(-1), 0)


def to_triangles(points, triangles):
    offsets, edges = points[:, None, None] - triangles, np.roll(triangles, -1, 1) - triangles
    shares = np.clip((offsets * edges).sum(-1) / ((edges**2).sum(-1) + 1e-300), 0, 1)
    to_edges = np.linalg.norm(offsets - shares[..., None] * edges, axis=-1).min(-1)
    normals = np.cross(edges[:, 0], edges[:, 1])
    over = ((np.cross(edges, offsets) * normals[:, None]).sum(-1) > 1e-12).all(-1)
    heights = (offsets[:, :, 0] * normals).sum(-1) / (np.linalg.norm(normals, axis=-1) + 1e-300)
    return np.where(over, np.abs(heights), to_edges)


def distances(obstacle, points, times):
    geometry = obstacle.geometry
    if geometry is None:
        offsets = points - obstacle.center_at(times)
        if obstacle.type == "sphere":
            return np.linalg.norm(offsets, axis=1) - obstacle.radius
        return to_boxes(offsets @ obstacle.rotation, np.array(obstacle.size) / 2)
    if geometry.kind == "cells":
        centers, halves = geometry.boxes()
        return to_boxes((points[:, None] - centers) @ geometry.rotation, halves).min(1)
    if geometry.kind == "points":
        return np.linalg.norm(points[:, None] - geometry.points(), axis=-1).min(1)
    return to_triangles(points, geometry.triangles()).min(1)


def world(kind, rng):
    if kind == "moving":
        clocks, places = np.sort(rng.uniform(0, 4, (6, 9, 1)), 1), rng.uniform(-3, 3, (6, 9, 3))
        tracks = [tuple(map(tuple, track)) for track in np.concatenate([clocks, places / 2], 2)]
        box = {"type": "box", "size": (2.0, 0.2, 1.5), "rpy": (0.3, 0.2, 0.1)}
        forms = [box, {"type": "sphere", "radius": 0.8}] * 3
        return [
            Obstacle(center=t[0][1:], track=t, **form)
            for t, form in zip(tracks, forms, strict=True)
        ]
    if kind == "points":
        geometry = MapGeometry(kind, rng.uniform(-3, 3, (150, 3)))
    elif kind == "triangles":
        corners = rng.uniform(-3, 3, (30, 1, 3)) + rng.normal(0, 0.5, (30, 3, 3))
        corners[:3, 2], corners[3:6, 2] = corners[:3, 1], corners[3:6, :2].mean(1)  # No area.
        geometry = MapGeometry(kind, corners.reshape(-1, 3), np.arange(90).reshape(-1, 3))
    else:
        lows = rng.integers(-20, 20, (12, 2) if kind == "grid" else (40, 3))
        boxes = np.stack([lows, lows + rng.integers(1, 6, lows.shape)], 1)
        geometry = MapGeometry("cells", boxes, scale=0.15)
    return [mapped(geometry.placed([0.3, -0.2, 0.1], YAW if kind == "grid" else TURN, 0.9))]


KINDS = ["moving", "cells", "grid", "points", "triangles"]


def wander(rng, count, steps, stride):
    return rng.uniform(-2, 2, (count, 1, 3)) + rng.normal(0, stride, (count, steps + 1, 3)).cumsum(
        1
    )


@pytest.mark.parametrize("kind", KINDS)
def test_every_query_finds_the_least_distance_along_each_chord(kind):
    rng, reach = np.random.default_rng(KINDS.index(kind)), 0.5
    shapes, times = world(kind, rng), np.linspace(-0.5, 4.5, 19)
    paths = np.concatenate([wander(rng, 3, 18, 0.1), wander(rng, 2, 18, 0.5)])
    obstacles = Obstacles(tuple(shapes))

    def along(b, k, shares):
        points = paths[b, k] + shares[:, None] * (paths[b, k + 1] - paths[b, k])
        clock = times[k] + shares * (times[k + 1] - times[k])
        return np.min([distances(shape, points, clock) for shape in shapes], axis=0)

    counts, rows = obstacles.contacts(paths, times, reach)
    least = np.where(counts > 0, rows[..., 0, 0], reach)
    sampled = np.array([[along(b, k, SHARES).min() for k in range(18)] for b in range(5)])
    outside = sampled > 0.01
    assert 10 < (counts > 0).sum() < counts.size
    assert least[outside] == pytest.approx(np.minimum(sampled, reach)[outside], abs=3e-3)
    assert (least[outside] <= sampled[outside] + 1e-4).all()
    assert (least[sampled < 0] < 0).all()
    for b, k in np.argwhere((counts > 0) & outside):
        assert along(b, k, rows[b, k, 0, 1:2]) == pytest.approx(least[b, k], abs=1e-3)

    spans = np.tile(np.column_stack([times[:-1], times[1:]]), (5, 1))
    probed = obstacles.probe(
        paths[:, :-1].reshape(-1, 3), paths[:, 1:].reshape(-1, 3), reach, spans
    )
    assert probed[:, 0] == pytest.approx(least.ravel(), abs=1e-9)
    close = obstacles.closer_than(paths[:, 1:], 3, 0.1, times[1:])
    assert (close <= (least[:, 1:] < 0.1).any(1)).all()
    assert (close >= (least[:, 2:] < 0.09).any(1)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_potential_has_the_value_of_the_objective_and_its_gradient(kind):
    rng, dt, margin = np.random.default_rng(7), 0.2, 0.5
    shapes, paths = world(kind, rng), wander(rng, 40, 20, 0.08)
    obstacles, times = Obstacles(tuple(shapes)), np.tile(dt * np.arange(21), 40)
    gaps = np.array([distances(one, paths.reshape(-1, 3), times).reshape(40, 21) for one in shapes])

    def cost(states, stiffness):
        out = Expansion.like(states, states[:, 1:])
        out.value[:] = out.gx[:] = 0.0
        penalty = stiffness, 0.3, 0.1, 0.0
        obstacles.add_cost(states, 3, dt, (2.0, margin, 0.0), penalty, np.zeros((40, 20)), out)
        return out

    free = ~obstacles.closer_than(paths, 3, 0.01, times[:21]) & (gaps > 0).all((0, 2))
    expected = 2 * dt * (np.maximum(margin - gaps, 0) ** 2).sum(0) @ np.r_[0.5, np.ones(19), 0.5]
    assert (expected[free] > 0).sum() >= 5
    assert cost(paths, 0.0).value[free] == pytest.approx(expected[free], rel=1e-3, abs=1e-6)
    nudge = 1e-6 * rng.normal(size=paths.shape)
    change = (cost(paths + nudge, 5.0).value - cost(paths - nudge, 5.0).value) / 2
    slope = (cost(paths, 5.0).gx * nudge).sum((1, 2))
    assert change[free] == pytest.approx(slope[free], rel=0.03, abs=3e-8)


def test_a_moving_obstacle_counts_only_with_times():
    track = ((1.0, 0.0, -2.0), (3.0, 0.0, 2.0))
    obstacles = Obstacles((Obstacle("sphere", (0.0, -2.0), 0.5, track=track),))
    here, times = np.zeros((3, 2)), np.array([[0.0, 0.5], [0.0, 9.0], [2.5, 9.0]])
    assert obstacles.moves
    assert obstacles.probe(here, here, 5.0)[:, 0].tolist() == [5.0] * 3
    assert obstacles.probe(here, here, 5.0, times)[:, 0] == pytest.approx(
        [1.5, -0.5, 0.5], abs=1e-4
    )


def corner_of(kind):
    """The walls x = 0, y = 0 and y = 1, from the side of x > 0."""
    cells = [(x, y) for x in range(-1, 8) for y in range(-1, 5) if x < 0 or y in (-1, 4)]
    if kind == "boxes":
        centers = (np.array(cells) + 0.5) / 4
        return [Obstacle("box", tuple(center), size=(0.25, 0.25)) for center in centers]
    if kind == "grid":
        return [mapped(MapGeometry("cells", np.stack([cells, np.add(cells, 1)], 1), scale=0.25))]
    line, zero = np.linspace(0, 1, 501), np.zeros(501)
    walls = [(zero, line, zero), (2 * line, zero, zero), (2 * line, zero + 1, zero)]
    return [mapped(MapGeometry("points", np.concatenate(walls, 1).T))]


@pytest.mark.parametrize("kind", ["boxes", "grid", "points"])
def test_contacts_name_each_wall_once_nearest_first(kind):
    paths = np.array([[[0.3, 0.4], [0.35, 0.4]], [[1.5, 0.7], [1.4, 0.7]]])
    counts, rows = Obstacles(tuple(corner_of(kind))).contacts(paths, None, 0.8)
    assert counts.tolist() == [[3], [2]]
    walls = [[0.3, 1, 0, 0], [0.4, 0, 1, 0], [0.6, 0, -1, 0]]
    assert rows[0, 0][:, [0, 2, 3, 4]] == pytest.approx(np.array(walls), abs=0.02)
    assert rows[1, 0, :2, 0] == pytest.approx([0.3, 0.7], abs=1e-3)


def test_a_closed_mesh_is_solid_and_a_sheet_or_a_seam_cannot_be_crossed():
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * 4.0 - 2
    hull = ConvexHull(corners)
    edges = np.diff(corners[hull.simplices], axis=1)
    outward = (np.cross(edges[:, 0], edges[:, 1]) * hull.equations[:, :3]).sum(1) > 0
    faces = np.where(outward[:, None], hull.simplices, hull.simplices[:, ::-1])
    solid, hollow = (
        Obstacles((mapped(MapGeometry("triangles", corners, faces, closed)),)) for closed in (12, 0)
    )
    points = np.array([[0.0, 0.0, 1.5], [1.0, 1.0, -3.0]])
    assert solid.probe(points, points, 0.1)[:, [0, 4]] == pytest.approx(
        np.array([[-0.5, 1], [0.1, 0]])
    )
    assert hollow.probe(points, points, 2.0)[:, 0] == pytest.approx([0.5, 1.0])
    assert hollow.closer_than(points[None], 3, 0.0)[0]
    halves = MapGeometry("cells", [[[0, 0], [1, 1]], [[0, 1], [1, 2]]])
    assert Obstacles((mapped(halves),)).closer_than(np.array([[[-1, 1], [2, 1]]]), 2, 0.0)[0]


def test_a_soft_potential_is_cut_off_only_where_next_to_nothing_is_left():
    obstacles = Obstacles((Obstacle("sphere", (0.0, 0.0, 0.0), radius=1.0),))
    gaps, margin, softness = np.linspace(0.2, 1.0, 400), 0.2, 0.05
    paths = (np.eye(3)[0] * (1 + gaps[:, None]))[:, None].repeat(2, axis=1)
    exact = (softness * np.log1p(np.exp((margin - gaps) / softness))) ** 2
    for stiffness, error in (0.0, 1e-9), (1.0, 2e-5):
        out = Expansion.like(paths, paths[:, 1:])
        out.value[:] = 0.0
        terms = (1.0, margin, softness), (stiffness, 0.0, 0.01, 0.0)
        obstacles.add_cost(paths, 3, 1.0, *terms, np.zeros((400, 1)), out)
        assert np.abs(out.value - exact).max() < error * exact[0]
