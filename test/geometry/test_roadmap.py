"""The roadmap finds narrow ways, whatever the obstacles are made of."""

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

from benchmarks.missions import box, each_to, mission
from mfc_planner import parse_scenario
from mfc_planner.errors import Cancelled
from mfc_planner.geometry.roadmap import find_routes, lengths_along, regions, roadmap_near
from mfc_planner.geometry.roadmap.adaptive import refinements
from mfc_planner.geometry.roadmap.nodes import spaced
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.progress import watching
from mfc_planner.scenario.formats.maps.grids import from_solid
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.values import rotation_matrix


def space_of(obstacles, low, high):
    bounds = {"min": list(low), "max": list(high)}
    source = mission([low], each_to([high]), 500, obstacles=obstacles, bounds=bounds)
    return FreeSpace.of(parse_scenario(source))


def assert_leads_there(space, start, goal):
    for route in find_routes(space, *np.array([[start], [goal]], float), each=2):
        assert route[[0, -1]].tolist() == [start, goal]
        assert space.obstacles.probe(route[:-1], route[1:], 1.0)[:, 0].min() > 0.2 - 1e-6


def winding_lane():
    solid = np.zeros((41, 40), bool)
    solid[1::4, :-1] = solid[3::4, 1:] = True
    obstacles = [{"type": "map", "geometry": from_solid(solid, 0.6, (0, 0, 0), np.eye(3))}]
    return space_of(obstacles, [0.2, 0.2], [23.8, 24.4])


def wall_with_a_hole(kind, rng):
    """A slanted wall across a hall, with a hole that leaves a UAV 10 cm to move in."""
    (y, z), rpy = rng.integers(-200, 200, 2) // [1, 3], [0.0, 0.0, rng.uniform(-0.5, 0.5)]
    spans = [(-900, y, -300, 300), (y + 10, 900, -300, 300)]
    spans += [(y, y + 10, -300, z), (y, y + 10, z + 10, 300)] * (kind != "grid")
    boxes = np.array([[[0, a, c], [1, b, d]] for a, b, c, d in spans])
    if kind == "triangles":
        sides = np.array(spans)[:, [[0, 2], [1, 2], [1, 3], [0, 3]]].reshape(-1, 2)
        corners = np.insert(sides, 0, 0, axis=1)
        faces = (4 * np.arange(4)[:, None, None] + [[0, 1, 2], [0, 2, 3]]).reshape(-1, 3)
        geometry = MapGeometry(kind, corners, faces)
    elif kind == "points":
        a, c = np.mgrid[-360:360:2, -110:110:2].reshape(2, -1)
        points = np.column_stack([0 * a, a + y % 2, c + z % 2])
        geometry = MapGeometry(kind, points[np.abs(points - [0, y + 5, z + 5]).max(1) >= 5])
    else:
        geometry = MapGeometry("cells", boxes[..., :2] if kind == "grid" else boxes)
    geometry = geometry.placed(np.zeros(3), rotation_matrix(rpy), 0.05)
    if kind != "boxes":
        return [{"type": "map", "geometry": geometry}]
    return [
        {"type": "box", "center": center.tolist(), "size": (2 * half).tolist(), "rpy": rpy}
        for center, half in zip(*geometry.boxes(), strict=True)
    ]


@pytest.mark.parametrize("kind", ["boxes", "cells", "grid", "triangles", "points"])
def test_a_small_hole_in_a_large_wall_is_found(kind):
    obstacles = wall_with_a_hole(kind, np.random.default_rng(len(kind)))
    assert_leads_there(space_of(obstacles, [-15, -15, -5], [15, 15, 5]), [-14, 3, 1], [14, -2, 0])


def test_a_long_winding_lane_is_followed():
    assert_leads_there(winding_lane(), [0.3, 0.3], [0.3, 24.3])


def test_the_searches_agree_with_scipy():
    roadmap = [*refinements(winding_lane(), np.array([[0.3, 0.3], [0.3, 24.3]]), np.inf)][-1][0]
    links, path = roadmap.links, roadmap.path(0, 1)
    costs = dijkstra(links, indices=[0, 1])
    assert links[path[:-1], path[1:]].sum() == pytest.approx(costs[0, 1])
    np.testing.assert_allclose(roadmap.costs_to(np.arange(2), links.data), costs, rtol=1e-6)


def test_a_goal_that_is_walled_off_gets_the_nearest_place_that_is_not():
    space = space_of([box([0, 0], [1, 20])], [-5, -5], [5, 5])
    (route,) = find_routes(space, np.array([[-4.0, 0]]), np.array([[4.0, 1]]))
    assert route[-1] == pytest.approx([-0.85, 1], abs=0.2)


def test_a_narrow_shortcut_is_found_for_the_one_pair_that_needs_it():
    """The wall has a slit at y = 0 and ends at y = 90. All other pairs stay on one side of it."""
    walls = [box([0, 45.15], [1, 89.7]), box([0, -50.15], [1, 99.7])]
    starts = np.column_stack([np.full(40, -5.0), np.arange(40) + 3.0])
    goals = starts - [20, 0]
    goals[7, 0] = 5
    route = find_routes(space_of(walls, [-100, -100], [100, 100]), starts, goals)[7]
    assert lengths_along(route)[-1] < 1.1 * 2 * np.hypot(5, 10)


def test_routes_do_not_depend_on_what_was_asked_before():
    lane, ends = winding_lane(), np.array([[[0.3, 0.3]], [[12.0, 12.3]]])
    find_routes(space_of([box([0, 0], [1, 2])], [-5, -5], [25, 25]), *ends)
    (first,) = find_routes(lane, *ends)
    find_routes(lane, np.array([[5.0, 0.3]]), np.array([[0.3, 24.3]]))
    np.testing.assert_array_equal(find_routes(lane, *ends)[0], first)


@pytest.mark.parametrize(("door", "parts"), [(0.5, 1), (0.3, 2)])
def test_regions_tell_an_open_room_from_a_closed_one(door, parts):
    walls = [box([0, y], [4.2, 0.2]) for y in (-2, 2)] + [box([2, 0], [0.2, 4])]
    walls += [box([-2, side * (1 + door / 2)], [0.2, 2]) for side in (-1, 1)]
    points = np.array([[0, 1], [1, -1], [8, 3], [-7, -6.0]])
    labels = regions(space_of(walls, [-9, -9], [9, 9]), points)
    assert labels[0] == labels[1] and labels[2] == labels[3] and len(set(labels)) == parts


@pytest.mark.parametrize("dim", [2, 3])
def test_spaced_points_are_those_of_the_greedy_choice(dim):
    points, kept = np.random.default_rng(dim).uniform(-3, 3, (600, dim)) + 1e4, list(range(20))
    for index in range(20, len(points)):
        kept += [index] * bool(np.linalg.norm(points[kept] - points[index], axis=1).min() >= 0.7)
    assert np.flatnonzero(spaced(points, 0.7, 20)).tolist() == kept


def test_a_cancel_ends_the_building_of_either_roadmap():
    space, ends = winding_lane(), np.array([[0.3, 0.3], [0.3, 24.3]])
    with watching("solve", lambda _: True, None), pytest.raises(Cancelled):
        regions(space, ends)
    with watching("solve", lambda _: True, None), pytest.raises(Cancelled):
        roadmap_near(space, ends, ends, 4.0, 0.6, 1000, np.random.default_rng(0))
