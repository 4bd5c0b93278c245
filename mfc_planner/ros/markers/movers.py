"""Obstacles that move: on a known track, or as a tracker sees them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from visualization_msgs.msg import Marker

from mfc_planner import msg
from mfc_planner.arrays import in_3d
from mfc_planner.files.plot.shapes import reach
from mfc_planner.ros.markers import shapes
from mfc_planner.ros.markers.style import ORANGE, RED, Sizes
from mfc_planner.ros.markers.wire import Layer, label
from mfc_planner.ros.messages.convert import vectors
from mfc_planner.scenario.values import Obstacle

_MOVING_TRIANGLES = 1_200
"""For each marker here, as they are sent with every update of the UAVs."""
_MOST_LABELS = 20


class MovingShapes:
    """The obstacles that follow a track."""

    def __init__(self, obstacles: Sequence[Obstacle], sizes: Sizes) -> None:
        self._movers, self._altitude = [one for one in obstacles if one.track], sizes.altitude
        share = _MOVING_TRIANGLES // max(len(self._movers), 1)
        centred = (replace(one, center=(0.0,) * len(one.center)) for one in self._movers)
        self._surfaces = [shapes.obstacle_triangles([one], 0, sizes.uav, share) for one in centred]

    def layer(self, elapsed: float) -> Layer:
        """Where they are at that time of their tracks."""
        placed = [
            surface + in_3d(mover.center_at(elapsed), self._altitude)
            for mover, surface in zip(self._movers, self._surfaces, strict=True)
        ]
        triangles = np.concatenate([np.empty((0, 3, 3)), *placed])
        return Layer("moving", Marker.TRIANGLE_LIST, triangles, 1.0, (*RED, 0.75))


def tracked_layers(tracked: Sequence[msg.Obstacle], dim: int, sizes: Sizes) -> list[Layer]:
    """Each comes twice in a row: as it was seen, and grown to all that its prediction allows."""
    if not tracked:
        return []
    solids = [_shape(one, dim) for one in tracked]
    seen, grown = (
        shapes.obstacle_triangles(solids[first::2], sizes.altitude, sizes.uav, _MOVING_TRIANGLES)
        for first in (0, 1)
    )
    ways = in_3d(np.array([one.center for one in solids]), sizes.altitude)
    layers = [
        Layer("tracked", Marker.TRIANGLE_LIST, seen, 1.0, (*ORANGE, 1.0)),
        Layer("tracked", Marker.TRIANGLE_LIST, grown, 1.0, (*ORANGE, 0.12)),
        Layer("tracked", Marker.LINE_LIST, ways, 2 * sizes.line, (*ORANGE, 0.8)),
    ]
    height = 0.6 * sizes.text
    for index in range(0, len(solids), 2) if len(solids) <= 2 * _MOST_LABELS else ():
        above = ways[index] + (in_3d(reach(solids[index])) + height) * [0, 1, 1]
        layers.append(label("tracked", tracked[index].id, above, height, (*ORANGE, 1.0)))
    return layers


def _shape(message: msg.Obstacle, dim: int) -> Obstacle:
    center, size = map(tuple, vectors([message.center, message.size], dim).tolist())
    rpy = tuple(vectors([message.rpy], 3)[0].tolist())
    radius, height = message.radius or None, message.height or None
    return Obstacle(message.type, center, radius, size if any(size) else None, height, rpy)
