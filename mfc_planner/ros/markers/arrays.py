"""What RViz shows, as serialised `visualization_msgs/MarkerArray` messages.

Each namespace has one marker, whatever the size of the swarm. Each message adds or deletes all of
its sender's markers, so it leaves nothing stale and does not touch those of the other nodes.
"""

import numpy as np
from visualization_msgs.msg import Marker

from mfc_planner.arrays import Floats
from mfc_planner.meanfield.mixture import Mixture
from mfc_planner.ros.markers.shapes import box_edges, obstacle_triangles, rings, segments
from mfc_planner.ros.markers.view import span
from mfc_planner.ros.markers.wire import Layer, marker_bytes
from mfc_planner.ros.messages.convert import in_3d
from mfc_planner.scenario.values import Scenario
from mfc_planner.swarm.plan import Plan

_GREY, _GREEN, _ORANGE = (0.7, 0.7, 0.75), (0.3, 0.85, 0.4), (1.0, 0.6, 0.15)
_BLUE, _WHITE = (0.3, 0.65, 1.0), (1.0, 1.0, 1.0)
# RViz blends a line list only if its last point is translucent, so no point may be opaque.
_HEAVIEST = 0.8
_FAINTEST = 0.02


def mixture_markers(mixture: Mixture, *, altitude: float = 0.0) -> bytes:
    """The obstacles, bounds and goals, and the atoms with their weight as opacity."""
    scenario, size = mixture.scenario, _uav_size(mixture.scenario)
    used = mixture.weights > 0
    atoms = segments(in_3d(mixture.atoms[used], altitude))
    colors = np.empty((*atoms.shape[:-1], 4))
    opacity = np.maximum(_HEAVIEST * mixture.weights[used] / mixture.weights.max(), _FAINTEST)
    colors[..., :3], colors[..., 3] = _ORANGE, opacity[:, None, None]

    bounds = scenario.bounds
    edges = box_edges(bounds.min, bounds.max) if bounds else np.empty((0, 3))
    goals, tolerances = _goals(scenario)
    goals, hard = in_3d(goals, altitude), tolerances > 0
    regions = rings(goals[hard], tolerances[hard], scenario.dim)
    triangles = obstacle_triangles(scenario.obstacles, altitude, thickness=size)
    layers = [
        Layer("obstacles", Marker.TRIANGLE_LIST, triangles, 1.0, (*_GREY, 1.0)),
        Layer("bounds", Marker.LINE_LIST, in_3d(edges, altitude), size / 8, (*_GREY, 0.4)),
        Layer("goals", Marker.SPHERE_LIST, goals, size * 0.6, (*_GREEN, 1.0)),
        Layer("tolerances", Marker.LINE_LIST, regions, size / 8, (*_GREEN, 0.6)),
        Layer("mixture", Marker.LINE_LIST, atoms, size / 8, (*_ORANGE, _HEAVIEST), colors),
    ]
    return marker_bytes(scenario.frame, layers)


def path_markers(plan: Plan, *, altitude: float = 0.0) -> bytes:
    """Every UAV's path."""
    lines, width = segments(in_3d(plan.paths, altitude)), _uav_size(plan.scenario) / 8
    layer = Layer("paths", Marker.LINE_LIST, lines, width, (*_BLUE, 0.6))
    return marker_bytes(plan.scenario.frame, [layer])


def uav_markers(scenario: Scenario, positions: Floats, *, altitude: float = 0.0) -> bytes:
    """The UAVs at their (N, d) positions."""
    points, size = in_3d(positions, altitude), _uav_size(scenario)
    layer = Layer("uavs", Marker.SPHERE_LIST, points, size, (*_WHITE, 1.0))
    return marker_bytes(scenario.frame, [layer])


def _goals(scenario: Scenario) -> tuple[Floats, Floats]:
    """The (G, d) distinct goals and their (G,) tolerances, which are 0 where there is none."""
    places = [np.array(group.goal.positions or [group.goal.point]) for group in scenario.groups]
    tolerances = [group.goal.tolerance or 0.0 for group in scenario.groups]
    return np.vstack(places), np.repeat(tolerances, list(map(len, places)))


def _uav_size(scenario: Scenario) -> float:
    """A diameter that can be seen at the mission's scale. Separated UAVs do not touch."""
    return 0.7 * scenario.safety.separation or span(scenario)[1] / 100
