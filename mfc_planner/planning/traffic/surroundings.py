"""All that prices one UAV's motions: its own limits, the obstacles, predictions and the traffic."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints, in_3d, norms
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.geometry.fast.table import ENDLESS
from mfc_planner.geometry.roadmap import find_routes
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.planning.traffic.baseline import body_of
from mfc_planner.planning.traffic.costs import (
    BEZIER,
    BLOCKED,
    FlightEnvelope,
    Others,
    Predicted,
    add_exposure,
    add_room,
)
from mfc_planner.planning.traffic.swarm import Traffic
from mfc_planner.scenario.pads import TOUCHDOWN_HEIGHT, column_tops, least_height
from mfc_planner.scenario.prediction import Prediction
from mfc_planner.scenario.values import calm_after, is_pad
from mfc_planner.vehicles.limits import LimitTable

OUTLAST_SECONDS = 1.0
"""A path avoids a prediction for so much longer than it must, and so outlasts a few reports."""
# In bodies. Beyond the clearance from a prediction, so that a tracker's noise asks for no replan.
_CUSHION = 0.2


def _predicted(predictions: Sequence[Prediction], space: FreeSpace, dt: float) -> Predicted:
    count, dim = len(predictions), space.dim
    axes, sizes, growths = np.tile(np.eye(3), (count, 1, 1)), *np.zeros((2, count, 4))
    for index, one in enumerate(predictions):
        shape = one.shape
        axes[index, :dim, :dim] = shape.rotation
        if shape.type == "sphere":
            sizes[index, 3], growths[index, 3] = shape.radius, one.spread
        else:
            full = shape.size or (2 * (shape.radius or 0.0), 0.0, shape.height)
            sizes[index, :3], growths[index, :dim] = np.array((*full, ENDLESS)[:3]) / 2, one.growth
    sizes[:, 3] += space.clearance + _CUSHION * space.body
    return Predicted(
        centers=in_3d(np.array([one.centers(np.zeros(())) for one in predictions])),
        velocities=in_3d(np.array([one.velocity for one in predictions])) * dt,
        axes=axes,
        sizes=sizes,
        growths=growths * dt,
        times=np.array([(p.seen, p.until, p.until + OUTLAST_SECONDS) for p in predictions]) / dt,
        cylinders=np.array([one.shape.type == "cylinder" for one in predictions], np.int64),
        body=float(space.body),
    )


class Surroundings:
    """What is the same for every search of one amendment."""

    def __init__(
        self, traffic: Traffic, limits: LimitTable, predictions: Sequence[Prediction]
    ) -> None:
        self.world, self.dt = world, dt = traffic.world, traffic.dt
        space, self._bezier = FreeSpace.of(world), BEZIER[traffic.order]
        self.space = replace(space, body=body_of(world))
        self.predicted = _predicted(predictions, self.space, dt) if predictions else None
        ends = [calm_after(world), *(one.until + OUTLAST_SECONDS for one in predictions)]
        self.calm = math.ceil(max(ends) / dt)
        """The step from which nothing but UAVs moves."""
        self._limits, self._touchdowns = limits.per_step(dt), limits.touchdown * dt
        self._floor = float(least_height(world.safety))
        self._routes: dict[tuple[float, ...], Floats] = {}
        self._moving = Obstacles(tuple(one for one in world.obstacles if one.track))

    def top_over(self, point: Floats) -> Floats:
        """Where a UAV that starts or ends at a (3,) point may first fly sideways."""
        place = point[: self.world.dim]
        if not is_pad(self.world, place):
            return point
        return np.array([*point[:2], column_tops(self.world, place) + 1e-6])

    def room(self, uav: int, start: Floats, end: Floats) -> FlightEnvelope:
        """Where a UAV may be whose path begins and ends at these (3,) points."""
        bounds = np.array([[-np.inf] * 3, [np.inf] * 3])
        bounds[:, : self.world.dim] = self.space.bounds
        columns = [(*at, top[2]) for at in (start, end) if (top := self.top_over(at)) is not at]
        rate = self._touchdowns[uav] if self.top_over(end) is not end else np.inf
        touchdown = np.array([*end[:2], end[2] + TOUCHDOWN_HEIGHT, rate])
        over_pads = np.reshape(columns, (-1, 4)).astype(float)
        return FlightEnvelope(self._limits[uav], bounds, self._floor, over_pads, touchdown)

    def route(self, start: Floats, end: Floats) -> Floats:
        """The (P, 3) points of the shortest way in the air between two. A retry finds it again."""
        if (key := (*start, *end)) not in self._routes:
            bounds, dim = self.space.bounds.copy(), self.world.dim
            bounds[0, -1] = max(bounds[0, -1], self._floor)
            space = replace(self.space, bounds=bounds)
            route = find_routes(space, start[None, :dim], end[None, :dim])[0]
            self._routes[key] = np.vstack([start, in_3d(route[1:-1]), end])
        return self._routes[key]

    def exposure(
        self, points: Floats, lengths: Ints, begins: Ints, flight: tuple[int, int]
    ) -> Floats:
        """The (B, L) costs of the predictions, for motions as `costs.py` has them."""
        costs = np.zeros((len(points), points.shape[1] - 3))
        if self.predicted:
            add_exposure(points, lengths, begins, self._bezier, self.predicted, flight, costs)
        return costs

    def costs(
        self,
        motions: tuple[Floats, Ints, Ints],
        room: FlightEnvelope,
        traffic: Traffic,
        others: Others,
        flight: tuple[int, int],
    ) -> Floats:
        """All (B, L) costs of new motions: their points, lengths and first steps."""
        points, lengths, begins = motions
        costs = self.exposure(*motions, flight)
        steps = add_room(points, lengths, self._bezier, room, costs)
        traffic.add_costs(*motions, others, flight, costs)
        if self.space.obstacles.count:
            ticks = np.arange(costs.shape[1])
            flown = (ticks < lengths[:, None]) & (np.cumsum(costs, axis=1) < BLOCKED)
            flown |= len(points) == 1
            # The ground under a pad is no obstacle. The certificate judges what else is there.
            for obstacles, in_column in ((self.space.obstacles, 0.0), (self._moving, 1.0)):
                these = flown & (steps[..., 7] == in_column)
                if obstacles.count and these.any():
                    times = (begins[:, None] + ticks)[these][:, None] + np.arange(2)
                    costs[these] += BLOCKED * self._too_near(obstacles, steps[these], times)
        return costs

    def _too_near(self, obstacles: Obstacles, steps: Floats, times: Ints) -> Flags:
        dim, needed = self.world.dim, self.space.clearance + steps[:, 6] - 1e-9
        # A path through a map's thin wall has the distance 0, and not less.
        needed = np.maximum(needed, 1e-4 * self.space.body * obstacles.has_maps)
        reach = needed.max() + self.space.body / 10
        gaps = obstacles.probe(steps[:, :dim], steps[:, 3 : 3 + dim], reach, times * self.dt)
        return np.asarray(gaps[:, 0] < needed)

    def sees(self, places: Floats, targets: Floats) -> Flags:
        """Whether the lines from (B, 3) places to targets keep clear of what stands still."""
        space, dim = self.space, self.world.dim
        gaps = space.obstacles.probe(
            places[:, :dim], targets[:, :dim], space.clearance + space.body
        )
        return np.asarray(gaps[:, 0] > max(space.clearance - 1e-6, 0.0))


def way_of(points: Floats) -> Floats:
    """The metres along (..., P, 3) points, from their third on."""
    return np.asarray(norms(np.diff(points[..., 2:, :], axis=-2)).sum(-1))
