"""The layers that stand still: obstacles, maps, the bounds and the fence."""

from functools import lru_cache

import numpy as np
from visualization_msgs.msg import Marker

from mfc_planner.arrays import Floats, in_3d, norms
from mfc_planner.ros.markers import shapes
from mfc_planner.ros.markers.style import AMBER, GREY, RED, STONE, Sizes, tinted
from mfc_planner.ros.markers.wire import Layer
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.polygons import edges_of
from mfc_planner.scenario.values import Obstacle, Scenario, bounds_of

_LIGHT = np.array([0.35, -0.25, 0.9])
"""Where the light comes from. RViz's own leaves a translucent surface dark."""
_SHAPE_OPACITIES, _FLOOR_PLAN_OPACITIES, _SCAN_OPACITIES = (0.5, 0.3), (0.5, 0.13), (0.2, 0.25)
"""Of what faces up, and of the rest. No obstacle may hide a UAV. In a floor plan, the tops of the
walls give its outline. In any other map, what faces up is mostly the ground."""
_MOST_POSTS = 40
"""Of a fence. They fade upwards, since it has no top."""


def wall_heights(scenario: Scenario, sizes: Sizes, highest: float) -> tuple[float, float]:
    """The z between which to draw what is solid at every height: to above the `highest` UAV."""
    if scenario.dim == 2:
        return sizes.altitude - sizes.uav / 2, sizes.altitude + sizes.uav / 2
    bottom, top, ceiling = sizes.ground, sizes.box[1, 2], bounds_of(scenario)[1, 2]
    tall = max(highest, top, 2 * (scenario.safety.min_height or 0.0)) - bottom + 3 * sizes.uav
    # In coarse steps, so that a replan seldom has a map drawn anew.
    return bottom, min(bottom + 2 ** (np.ceil(4 * np.log2(tall)) / 4), ceiling + sizes.uav)


def world_layers(scenario: Scenario, sizes: Sizes, heights: tuple[float, float]) -> list[Layer]:
    """Everything but the obstacles that move. Of those, it has the tracks."""
    altitude, bounds, obstacles = sizes.altitude, scenario.bounds, scenario.obstacles
    maps = tuple(one.geometry for one in obstacles if one.geometry)
    lift = altitude if scenario.dim == 2 else 0.0
    surfaces, points = _maps(maps, heights, lift)
    tracks = in_3d(shapes.track_segments(obstacles, scenario.dim), altitude)
    edges = in_3d(shapes.box_edges(bounds.min, bounds.max), altitude) if bounds else np.empty(0)
    return [
        _shaded("obstacles", still_shapes(obstacles, sizes), _SHAPE_OPACITIES),
        surfaces,
        Layer("clouds", Marker.POINTS, points, 2 * sizes.line, (*STONE, 0.8)),
        Layer("tracks", Marker.LINE_LIST, tracks, sizes.line, (*RED, 0.6)),
        Layer("bounds", Marker.LINE_LIST, edges, sizes.line, (*GREY, 0.25)),
        *_fence(scenario, sizes, heights),
    ]


def still_shapes(obstacles: tuple[Obstacle, ...], sizes: Sizes) -> Floats:
    """The (T, 3, 3) surfaces of the spheres, boxes and cylinders that do not move."""
    still = [one for one in obstacles if not one.geometry and not one.track]
    return shapes.obstacle_triangles(still, sizes.altitude, thickness=sizes.uav)


@lru_cache(1)
def _maps(
    maps: tuple[MapGeometry, ...], heights: tuple[float, float], lift: float
) -> tuple[Layer, Floats]:
    """The surfaces, and the clouds' (P, 3) points."""
    surfaces = shapes.map_triangles([one for one in maps if one.kind != "points"], heights, lift)
    points = shapes.map_points([one for one in maps if one.kind == "points"], lift)
    opacities = _FLOOR_PLAN_OPACITIES if all(one.flat for one in maps) else _SCAN_OPACITIES
    return _shaded("maps", surfaces, opacities), points


def _shaded(name: str, surfaces: Floats, opacities: tuple[float, float]) -> Layer:
    normals = np.cross(surfaces[:, 1] - surfaces[:, 0], surfaces[:, 2] - surfaces[:, 0])
    normals /= np.maximum(norms(normals), 1e-30)[:, None]
    brightness = 0.65 + 0.35 * np.abs(normals @ _LIGHT)
    opacity = np.interp(-normals[:, 2], [-1, 0], opacities)
    shades = np.column_stack([np.outer(brightness, STONE), opacity])[:, None].repeat(3, axis=1)
    return Layer(name, Marker.TRIANGLE_LIST, surfaces, 1.0, (*STONE, 1.0), shades)


def _fence(scenario: Scenario, sizes: Sizes, heights: tuple[float, float]) -> list[Layer]:
    layers = []
    fence = scenario.fence
    for polygons, color in ((fence.keep_in, AMBER), (fence.keep_out, RED)) if fence else ():
        edges = np.concatenate([np.empty((0, 2, 2)), *map(edges_of, polygons)])
        low, high = (in_3d(edges, z) for z in heights)
        posts = np.stack([low[:, 0], high[:, 0]], axis=1)[:: len(edges) // _MOST_POSTS + 1]
        frame = np.concatenate([low, high, posts])
        colors = tinted(color, np.where(frame[..., 2] == heights[0], 0.9, 0.2))
        layers += [
            Layer("fence", Marker.LINE_LIST, frame, 1.5 * sizes.line, (*color, 0.9), colors),
            Layer("fence", Marker.TRIANGLE_LIST, shapes.curtain(edges, *heights), 1, (*color, 0.1)),
        ]
    return layers
