"""The layers that move: the UAVs, what belongs to each, and the obstacles that move."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from visualization_msgs.msg import Marker

from mfc_planner.arrays import Flags, Floats, in_3d, norms
from mfc_planner.ros.markers import shapes
from mfc_planner.ros.markers.style import CYAN, GREY, RED, WHITE, Sizes
from mfc_planner.ros.markers.wire import Layer, label
from mfc_planner.scenario.values import Obstacle, Scenario, pad_separation

_MOVING_TRIANGLES = 1_200
"""They are sent with every update of the UAVs."""
_MOST_NAMED_ALERTS = 20
_UNLIT = 0.25
"""The brightness of a UAV whose light is off. It must still be seen."""


class Crowding(NamedTuple):
    """Which of the (N,) UAVs stand on a pad, and the two closest of the others, if there are."""

    standing: Flags
    closest: tuple[int, int] | None


class SwarmLayers:
    """Draws the UAVs of one mission at their (N, 3) `points`."""

    def __init__(self, mission: Scenario, sizes: Sizes, pads: Floats) -> None:
        self._safety, self._sizes = mission.safety, sizes
        self._pads = KDTree(pads) if len(pads) else None
        self._squeeze = np.array([1.0, 1.0, 1.0 / mission.safety.downwash])

    def crowding(self, points: Floats) -> Crowding:
        """The search takes a millisecond for a thousand, so it need not be made for each frame."""
        standing, located = np.zeros(len(points), bool), np.isfinite(points).all(axis=1)
        if self._pads:
            standing[located] = self._pads.query(points[located])[0] < self._sizes.uav / 2
        rows = np.flatnonzero(located & ~standing)
        if len(rows) < 2:
            return Crowding(standing, None)
        scaled = points[rows] * self._squeeze
        distances, others = KDTree(scaled).query(scaled, 2)
        one, other = rows[others[distances[:, 1].argmin()]].tolist()
        return Crowding(standing, (one, other))

    def balls(self, points: Floats, silent: Flags, lights: Floats | None = None) -> Layer:
        """White, or in their (N, 3) `lights`. A silent one is grey, where it was last seen."""
        colors, located = None, np.isfinite(points).all(axis=1)
        if lights is not None or silent.any():
            colors = np.ones((len(points), 4))
            colors[:, :3] = WHITE if lights is None else _UNLIT + (1 - _UNLIT) * lights
            colors[silent, :3] = np.multiply(GREY, 0.7)
            colors = colors[located]
        size = self._sizes.uav
        return Layer("uavs", Marker.SPHERE_LIST, points[located], size, (*WHITE, 1.0), colors)

    def names(self, points: Floats, names: Sequence[str]) -> list[Layer]:
        """A label over each."""
        height = float(np.clip(self._sizes.uav, 0.25 * self._sizes.text, 0.6 * self._sizes.text))
        return self._labels("names", points, names, height, WHITE)

    def _labels(
        self,
        layer: str,
        points: Floats,
        names: Sequence[str],
        height: float,
        color: tuple[float, ...],
    ) -> list[Layer]:
        # Up, and also along y, which is up in the view from above.
        places = points + (0.5 * self._sizes.uav + 0.7 * height) * np.array([0, 0.8, 1])
        return [
            label(layer, name, place, height, (*color, 0.95))
            for name, place in zip(names, places.tolist(), strict=True)
        ]

    def bubbles(self, points: Floats, standing: Flags) -> list[Layer]:
        """Two of them touch when their UAVs are exactly as close as they may be."""
        safety = self._safety
        scales = [(m, m, m * safety.downwash) for m in (safety.separation, pad_separation(safety))]
        return [
            Layer("bubbles", Marker.SPHERE, None, scales[stands], (*CYAN, 0.18), position=place)
            for place, stands in zip(points.tolist(), standing.tolist(), strict=True)
            if safety.separation and scales[stands][0]
        ]

    def closest(self, points: Floats, pair: tuple[int, int] | None) -> list[Layer]:
        """A line between the pair, with their distance as `separation` measures it."""
        if not (pair and self._safety.separation and np.isfinite(points[list(pair)]).all()):
            return []
        ends, sizes = points[list(pair)], self._sizes
        distance = float(norms((ends[1] - ends[0]) * self._squeeze))
        color = (*(RED if distance < self._safety.separation else CYAN), 0.99)
        place = ends.mean(axis=0) - sizes.text * np.array([0, 0.6, 0.8])
        return [
            Layer("closest", Marker.LINE_LIST, ends, 2.5 * sizes.line, color),
            label("closest", f"{distance:.2f} m", place, 0.6 * sizes.text, color),
        ]

    def alerts(self, points: Floats, names: Sequence[str], color: tuple[float, ...]) -> list[Layer]:
        """A halo round each of these UAVs, and their names unless they are many."""
        sizes = self._sizes
        size = max(2.2 * sizes.uav, 0.8 * sizes.text)
        layers = [Layer("alerts", Marker.SPHERE_LIST, points, size, (*color, 0.55))]
        if len(names) <= _MOST_NAMED_ALERTS:
            above = points + np.array([0, 0.4, 0.5]) * (size - sizes.uav)
            layers += self._labels("alerts", above, names, 0.75 * sizes.text, color)
        return layers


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
