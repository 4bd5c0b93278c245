"""All obstacles of a scenario, whatever their kind."""

from collections.abc import Sequence

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.geometry.exact.maps import solid_map
from mfc_planner.geometry.exact.proximity import BoxTree
from mfc_planner.geometry.exact.shapes import Shapes, length
from mfc_planner.geometry.exact.tracks import Tracks
from mfc_planner.scenario.values import Obstacle


class Solids:
    """Shapes, their tracks, and maps. A *number* is an obstacle's place in the scenario's list.

    Without `moving`, obstacles that have a track are left out.
    """

    def __init__(self, obstacles: Sequence[Obstacle], dim: int, moving: bool = True) -> None:
        numbers = [
            number
            for number, obstacle in enumerate(obstacles)
            if obstacle.type != "map" and (moving or not obstacle.track)
        ]
        shapes = [obstacles[number] for number in numbers]
        self.numbers = np.array(numbers, int)
        """The number of each of `shapes`."""
        self.shapes, self.tracks = Shapes(shapes, dim), Tracks(shapes, dim)
        self.moves, self._extent = bool(self.tracks.moves.any()), self.shapes.extent()
        self.maps = {
            number: solid_map(obstacle.geometry)
            for number, obstacle in enumerate(obstacles)
            if obstacle.geometry is not None and len(obstacle.geometry)
        }

    def to_shapes(self, points: Floats, which: Ints, times: Floats) -> Floats:
        """Return the signed distances from points, (d, K), to a shape each, at a time each."""
        if self.moves:
            points = points - self.tracks.offset(which, times)
        return self.shapes.distance(points, which)

    def around(self, low: Floats, high: Floats, which: Ints) -> tuple[Floats, Floats]:
        """Bound the signed distance from boxes to a shape each, from below and from above.

        Corners are (d + 1, K): a box lasts from one time to another, which is its last coordinate.
        """
        middle, half = (low[:-1] + high[:-1]) / 2, (high[:-1] - low[:-1]) / 2
        if self.moves:
            offset, swept = self.tracks.swept(which, low[-1], high[-1])
            middle, half = middle - offset, half + swept
        distance, slope = self.shapes.tangent(middle, which)
        lower = distance - (np.abs(slope) * half).sum(axis=0)
        # A tangent plane suits a small box, and the gap along the axes a wide one.
        centres, extent = self.shapes.center.take(which, axis=1), self._extent.take(which, axis=1)
        gap = length(np.maximum(np.abs(middle - centres) - half - extent, 0))
        return np.maximum(lower, np.where(gap > 0, gap, -np.inf)), distance + length(half)

    def nearest(
        self, points: Floats, times: Floats | float = 0.0, reach: float = np.inf
    ) -> tuple[Floats, Ints]:
        """Return the distance from each of the (K, d) points to its nearest obstacle, and which.

        It is negative inside, but 0 in a map's cell. With none under `reach`, it is `reach`,
        and the number is -1.
        """
        events = np.vstack([points.T, np.broadcast_to(times, len(points))])
        least, nearest = np.full(len(points), float(reach)), np.full(len(points), -1)

        def wanted(low: Floats, high: Floats, which: Ints, *_: object) -> Flags:
            return self.around(low, high, which)[0] < reach

        if self.shapes.count and len(points):
            for rows, which in BoxTree(events, events).near(self.shapes.count, wanted):
                distance = self.to_shapes(events[:-1, rows], which, events[-1, rows])
                np.minimum.at(least, rows, distance)
                nearer = distance == least[rows]
                nearest[rows[nearer]] = self.numbers[which[nearer]]
        for number, solid in self.maps.items():
            distance = solid.distance(events[:-1], max(reach, 0.0))
            nearest[distance < least] = number
            least = np.minimum(least, distance)
        return least, nearest
