"""What RViz shows, as serialised `visualization_msgs/MarkerArray` messages.

Each namespace has one marker, whatever the size of the swarm. Each message adds or deletes all of
its sender's markers, so it leaves nothing stale and does not touch those of the other nodes.
"""

from dataclasses import replace
from itertools import cycle

import numpy as np
from visualization_msgs.msg import Marker

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.files.plot.maps import thinned
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.plan import Plan
from mfc_planner.ros.markers.shapes import (
    box_edges,
    map_points,
    map_triangles,
    obstacle_triangles,
    rings,
    segments,
    squares,
    track_segments,
)
from mfc_planner.ros.markers.view import span
from mfc_planner.ros.markers.wire import Layer, marker_bytes
from mfc_planner.scenario.reading.plausibility import mission_box
from mfc_planner.scenario.values import Scenario, is_pad, places_of

_GREY, _GREEN, _ORANGE = (0.7, 0.7, 0.75), (0.3, 0.85, 0.4), (1.0, 0.6, 0.15)
_RED, _YELLOW, _VIOLET = (0.95, 0.35, 0.3), (1.0, 0.85, 0.3), (0.7, 0.5, 1.0)
_BLUE, _WHITE = (0.3, 0.65, 1.0), (1.0, 1.0, 1.0)
# RViz blends a line list only if its last point is translucent, so no point may be opaque.
_HEAVIEST = 0.8
_FAINTEST = 0.02
_MOVING_TRIANGLES = 4_000  # They are sent with every update of the UAVs.
_MOST_SLOTS = 40_000


def mixture_markers(mixture: Mixture, *, altitude: float = 0.0) -> bytes:
    """The whole mission's world and places, and every leg's atoms with their weight as opacity."""
    scenario = mixture.mission or mixture.scenario
    size = _uav_size(scenario)
    lines, opacities = [], []
    for leg in mixture.legs:
        used = leg.weights > 0
        lines.append(segments(in_3d(leg.atoms[used], altitude), len(mixture.legs)))
        opacity = np.maximum(_HEAVIEST * leg.weights[used] / leg.weights.max(), _FAINTEST)
        opacities.append(np.repeat(opacity, lines[-1][0].size // 3))
    atoms = np.concatenate([part.reshape(-1, 3) for part in lines])
    colors = np.empty((len(atoms), 4))
    colors[:, :3], colors[:, 3] = _ORANGE, np.concatenate(opacities)
    bounds = scenario.bounds
    edges = box_edges(bounds.min, bounds.max) if bounds else np.empty((0, 3))
    goals, tolerances = _goals(scenario)
    goals, hard = in_3d(goals, altitude), tolerances > 0
    regions = rings(goals[hard], tolerances[hard], scenario.dim)
    formations, pads = (in_3d(places, altitude) for places in _stops(scenario))
    outlines = squares(pads, 0.7 * (scenario.safety.pad_separation or 0.0) or size)
    layers = [
        *_world(scenario, altitude, size),
        Layer("formations", Marker.SPHERE_LIST, formations, size * 0.4, (*_YELLOW, 0.6)),
        Layer("pads", Marker.LINE_LIST, outlines, size / 8, (*_GREY, 0.8)),
        Layer("bounds", Marker.LINE_LIST, in_3d(edges, altitude), size / 8, (*_GREY, 0.4)),
        Layer("goals", Marker.SPHERE_LIST, goals, size * 0.6, (*_GREEN, 1.0)),
        Layer("tolerances", Marker.LINE_LIST, regions, size / 8, (*_GREEN, 0.6)),
        Layer("mixture", Marker.LINE_LIST, atoms, size / 8, (*_ORANGE, _HEAVIEST), colors),
    ]
    return marker_bytes(scenario.frame, layers)


def path_markers(plan: Plan, *, altitude: float = 0.0) -> bytes:
    """Every UAV's path, in another shade from one leg to the next."""
    lines, width = segments(in_3d(plan.paths, altitude)), _uav_size(plan.scenario) / 8
    colors = None
    if len(plan.legs) > 1:
        middles = (np.arange(lines.shape[1]) + 0.5) * plan.legs[-1].last / lines.shape[1]
        parts = np.searchsorted([leg.last for leg in plan.legs], middles)
        shades = cycle((_BLUE, _VIOLET))
        hues = [(*(next(shades) if leg.kind == "leg" else _GREY), 0.6) for leg in plan.legs]
        colors = np.broadcast_to(np.array(hues)[parts, None], (*lines.shape[:-1], 4))
    layer = Layer("paths", Marker.LINE_LIST, lines, width, (*_BLUE, 0.6), colors)
    return marker_bytes(plan.scenario.frame, [layer])


def uav_markers(
    scenario: Scenario, positions: Floats, *, altitude: float = 0.0, elapsed: float = 0.0
) -> bytes:
    """The UAVs at their (N, d) positions, and the moving obstacles `elapsed` s into the plan."""
    points, size = in_3d(positions, altitude), _uav_size(scenario)
    movers = [replace(o, center=tuple(o.center_at(elapsed))) for o in scenario.obstacles if o.track]
    triangles = obstacle_triangles(movers, altitude, size, _MOVING_TRIANGLES)
    layers = [
        Layer("uavs", Marker.SPHERE_LIST, points, size, (*_WHITE, 1.0)),
        Layer("moving", Marker.TRIANGLE_LIST, triangles, 1.0, (*_RED, 1.0)),
    ]
    return marker_bytes(scenario.frame, layers)


def _world(scenario: Scenario, altitude: float, size: float) -> list[Layer]:
    """The obstacles. Maps are translucent, as a building would hide the flight inside it."""
    shapes = [o for o in scenario.obstacles if not o.geometry and not o.track]
    maps = [o.geometry for o in scenario.obstacles if o.geometry]
    heights, lift = (altitude - size / 2, altitude + size / 2), altitude
    if scenario.dim == 3:
        bottom, top = mission_box(scenario.groups, None)[:, 2]
        heights, lift = (min(bottom, 0.0), top + size), 0.0
    surfaces = map_triangles([m for m in maps if m.kind != "points"], heights, lift)
    points = map_points([m for m in maps if m.kind == "points"], lift)
    tracks = in_3d(track_segments(scenario.obstacles, scenario.dim), altitude)
    triangles = obstacle_triangles(shapes, altitude, thickness=size)
    return [
        Layer("obstacles", Marker.TRIANGLE_LIST, triangles, 1.0, (*_GREY, 1.0)),
        Layer("maps", Marker.TRIANGLE_LIST, surfaces, 1.0, (*_GREY, 0.35)),
        Layer("clouds", Marker.POINTS, points, size / 6, (*_GREY, 0.8)),
        Layer("tracks", Marker.LINE_LIST, tracks, size / 8, (*_RED, 0.6)),
    ]


def _stops(scenario: Scenario) -> tuple[Floats, Floats]:
    """The (F, d) places of all formations on the way, and the (P, d) pads."""
    goals = (goal for group in scenario.groups for goal in group.via)
    slots = [place for goal in goals for place in places_of(goal)]
    ends = (end for group in scenario.groups for end in (group.start, group.goal))
    places = np.array([place for end in ends for place in places_of(end)], float)
    pads = np.unique(places[is_pad(scenario, places)], axis=0)
    return thinned(np.array(slots, float).reshape(-1, scenario.dim), _MOST_SLOTS), pads


def _goals(scenario: Scenario) -> tuple[Floats, Floats]:
    """The (G, d) distinct goals and their (G,) tolerances, which are 0 where there is none."""
    places = [np.array(places_of(group.goal)) for group in scenario.groups]
    tolerances = [group.goal.tolerance or 0.0 for group in scenario.groups]
    return np.vstack(places), np.repeat(tolerances, list(map(len, places)))


def _uav_size(scenario: Scenario) -> float:
    """A diameter that can be seen at the mission's scale. Separated UAVs do not touch."""
    return 0.7 * scenario.safety.separation or span(scenario)[1] / 100
