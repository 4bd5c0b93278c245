"""The roadmap finds narrow ways, whatever the obstacles are made of."""

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

from benchmarks.missions import each_to, mission
from mfc_planner import parse_scenario
from mfc_planner.control.problem import Problem
from mfc_planner.control.roadmap import Roadmap
from mfc_planner.control.roadmap.search import cheapest_way
from mfc_planner.scenario.formats.maps.grids import from_solid
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.values import rotation_matrix


def roadmap_of(obstacles, starts, goals, low, high):
    bounds = {"min": list(low), "max": list(high)}
    source = mission(starts, each_to(goals), 500, obstacles=obstacles, bounds=bounds)
    return Roadmap(Problem(parse_scenario(source)), np.array(starts, float), np.array(goals, float))


def assert_leads_there(roadmap, pair):
    for route in roadmap.routes(pair, 2, np.random.default_rng(0)):
        assert route[[0, -1]].tolist() == roadmap.points[[pair, roadmap.pairs + pair]].tolist()
        assert roadmap.problem.obstacles.probe(route[:-1], route[1:], 1.0)[:, 0].min() > 0.2 - 1e-6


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
    roadmap = roadmap_of(obstacles, [[-14, 3, 1]], [[14, -2, 0]], [-15, -15, -5], [15, 15, 5])
    assert_leads_there(roadmap, 0)


def test_a_long_winding_lane_is_followed_and_the_search_is_the_cheapest():
    solid = np.zeros((41, 40), bool)
    solid[1::4, :-1] = solid[3::4, 1:] = True
    obstacles = [{"type": "map", "geometry": from_solid(solid, 0.6, (0, 0, 0), np.eye(3))}]
    roadmap = roadmap_of(obstacles, [[0.3, 0.3]], [[0.3, 24.3]], [0.2, 0.2], [23.8, 24.4])
    assert_leads_there(roadmap, 0)
    graph, free = roadmap.graph, np.ones(len(roadmap.points))
    way = cheapest_way(graph.indptr, graph.indices, graph.data, roadmap.points, free, 0, 1)
    assert graph[way[:-1], way[1:]].sum() == pytest.approx(dijkstra(graph, indices=0)[1])


def test_a_goal_that_is_walled_off_gets_the_nearest_place_that_is_not():
    wall = [{"type": "box", "center": [0, 0], "size": [1, 20]}]
    roadmap = roadmap_of(wall, [[-4, 0]], [[4, 1]], [-5, -5], [5, 5])
    end = roadmap.routes(0, 1, np.random.default_rng(0))[0][-1]
    assert end == pytest.approx([-0.85, 1], abs=0.2)
