"""The layers that move: the UAVs, and what belongs to each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from visualization_msgs.msg import Marker

from mfc_planner.arrays import Flags, Floats, in_3d, norms
from mfc_planner.ros.markers.style import CYAN, GREY, RED, WHITE, Sizes
from mfc_planner.ros.markers.wire import Layer, label
from mfc_planner.scenario.values import Scenario, downwash_scale_of, pad_separation

_MOST_NAMED_ALERTS = 20
_UNLIT = 0.25
"""The brightness of a UAV whose light is off. It must still be seen."""


class Crowding(NamedTuple):
    """How close the UAVs are."""

    standing: Flags
    """Which of them stand on a pad, (N,)."""
    closest: tuple[int, int] | None
    """The two closest of the others, as `separation` measures it."""
    ball: float
    """The diameter to draw them with. It grows as they leave close pads."""


class SwarmLayers:
    """Draws the UAVs of one mission at their (N, 3) `points`."""

    def __init__(self, mission: Scenario, sizes: Sizes, pads: Floats) -> None:
        self._safety, self._sizes = mission.safety, sizes
        self._pads = KDTree(pads) if len(pads) else None
        self._downwash_scale = in_3d(downwash_scale_of(mission), 1.0)

    def crowding(self, points: Floats) -> Crowding:
        """The search takes a millisecond for a thousand, so it need not be made for each frame."""
        standing, located = np.zeros(len(points), bool), np.isfinite(points).all(axis=1)
        if self._pads:
            standing[located] = self._pads.query(points[located])[0] < self._sizes.uav / 2
        rows, pair = np.flatnonzero(located & ~standing), None
        nearest, closest = _closest(points[rows] * self._downwash_scale)
        if closest:
            pair = int(rows[closest[0]]), int(rows[closest[1]])
        if standing.any() or self._safety.downwash < 1:
            nearest, _ = _closest(points[located])
        return Crowding(standing, pair, self._sizes.ball(nearest))

    def balls(self, points: Floats, size: float, silent: Flags, lights: Floats | None) -> Layer:
        """White, or in their (N, 3) `lights`. A silent one is grey, where it was last seen."""
        colors, located = None, np.isfinite(points).all(axis=1)
        if lights is not None or silent.any():
            colors = np.ones((len(points), 4))
            colors[:, :3] = WHITE if lights is None else _UNLIT + (1 - _UNLIT) * lights
            colors[silent, :3] = np.multiply(GREY, 0.7)
            colors = colors[located]
        return Layer("uavs", Marker.SPHERE_LIST, points[located], size, (*WHITE, 1.0), colors)

    def names(self, points: Floats, size: float, names: Sequence[str]) -> list[Layer]:
        """A label over each ball of that `size`."""
        height = float(np.clip(self._sizes.uav, 0.4 * self._sizes.text, 0.6 * self._sizes.text))
        return _labels("names", points, size, names, height, WHITE)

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
        distance = float(norms((ends[1] - ends[0]) * self._downwash_scale))
        color = (*(RED if distance < self._safety.separation else CYAN), 0.99)
        place = ends.mean(axis=0) - sizes.text * np.array([0, 0.6, 0.8])
        return [
            Layer("closest", Marker.LINE_LIST, ends, 2.5 * sizes.line, color),
            label("closest", f"{distance:.2f} m", place, 0.6 * sizes.text, color),
        ]

    def alerts(
        self, points: Floats, size: float, names: Sequence[str], color: tuple[float, ...]
    ) -> list[Layer]:
        """A halo round each of these balls, and their names unless they are many."""
        text = self._sizes.text
        halo = max(2.2 * size, 0.8 * text)
        layers = [Layer("alerts", Marker.SPHERE_LIST, points, halo, (*color, 0.55))]
        if len(names) <= _MOST_NAMED_ALERTS:
            layers += _labels("alerts", points, halo + text, names, 0.75 * text, color)
        return layers


def _labels(
    layer: str,
    points: Floats,
    size: float,
    names: Sequence[str],
    height: float,
    color: tuple[float, ...],
) -> list[Layer]:
    # Up, and also along y, which is up in the view from above.
    places = points + (0.5 * size + 0.6 * height) * np.array([0, 0.8, 0.8])
    return [
        label(layer, name, place, height, (*color, 0.95))
        for name, place in zip(names, places.tolist(), strict=True)
    ]


def _closest(points: Floats) -> tuple[float, list[int]]:
    """The least distance between (N, 3) points, and the rows of that pair, if there is one."""
    if len(points) < 2:
        return np.inf, []
    distances, rows = KDTree(points).query(points, 2)
    best = distances[:, 1].argmin()
    return float(distances[best, 1]), rows[best].tolist()
