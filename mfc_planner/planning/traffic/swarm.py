"""The paths of a whole swarm, as the traffic that each new path must fit into."""

from copy import copy

import numpy as np

from mfc_planner.arrays import Floats, Ints, in_3d, norms
from mfc_planner.planning.traffic.costs import BEZIER, ON_AXIS, Others, add_traffic
from mfc_planner.scenario.pads import has_pads, is_grounded, on_ground
from mfc_planner.scenario.values import Scenario, downwash_scale_of, pad_separation
from mfc_planner.vehicles import spline
from mfc_planner.vehicles.trajectory import Trajectory

NEVER = 2**40
"""A step that no plan reaches."""
_MOVED = 1e-9  # m, over what rounding leaves of a rest


def extended(points: Floats, count: int) -> Floats:
    """(..., P, 3) points, with the last repeated until there are at least `count`."""
    return points.take(np.arange(max(count, points.shape[-2])), axis=-2, mode="clip")


def arrival_of(points: Floats, order: int) -> int:
    """The step from which a path of (P, 3) points is at rest for good."""
    away = np.flatnonzero(np.abs(points - points[-1]).max(1) > _MOVED)
    return max(int(away[-1]) + order - 2, 0) if len(away) else 0


class Traffic:
    """The present path of every UAV. `world` has the margins for tracking folded in."""

    def __init__(self, world: Scenario, flown: Trajectory) -> None:
        """Take over a trajectory that ends at rest."""
        self.world, self.order, self.dt = world, flown.order, flown.dt
        points = spline.points_of(flown.states, self.order, self.dt)
        self.points = np.pad(points, ((0, 0), (3 - self.order, 0), (0, 0)), "edge")
        """(N, S + 3, 3)."""
        self.starts = in_3d(flown.positions[:, 0])
        self.changes = np.full(len(flown), NEVER)
        """The step from which each UAV has left the path that was certified."""
        self._scale = np.append(downwash_scale_of(world), 1.0)[:3]
        self._scaled = self.points * self._scale
        self._strides = norms(np.diff(self._scaled, axis=1)).max(1)
        self.flights = self._flights(self.points, self.starts)
        self.parked = (self._strides <= _MOVED) & is_grounded(world, flown.positions[:, 0])
        """Who stood on the ground, and was to stay there."""
        apart = float(pad_separation(world.safety)) * has_pads(world)
        self._separations = max(float(world.safety.separation), apart), apart

    @property
    def steps(self) -> int:
        """After so many, nobody moves."""
        return self.points.shape[1] - 3

    def copy(self) -> "Traffic":
        """The same paths, to be changed on their own."""
        other = copy(self)
        vars(other).update({k: v.copy() for k, v in vars(self).items() if hasattr(v, "shape")})
        return other

    def replace(self, uav: int, points: Floats, change: int) -> None:
        """Give a UAV a path that leaves its present one at the step `change`."""
        if len(points) > self.points.shape[1]:
            self.points = extended(self.points, len(points))
            self._scaled = self.points * self._scale
        self.points[uav] = extended(points, self.points.shape[1])
        self._scaled[uav] = self.points[uav] * self._scale
        self._strides[uav] = norms(np.diff(self._scaled[uav], axis=0)).max()
        self.flights[uav] = self.flight_of(uav, points)
        self.changes[uav] = min(self.changes[uav], change)

    def flight_of(self, uav: int, points: Floats) -> tuple[int, int]:
        """The steps at which a UAV leaves the ground and stands again, on this path."""
        first, last = self._flights(points[None], self.starts[[uav]])[0].tolist()
        return first, last

    def _flights(self, points: Floats, starts: Floats) -> Ints:
        """As `Others.flights`, for (M, P, 3) paths."""
        flights, last = np.tile([0, NEVER], (len(points), 1)), points.shape[1] - 1
        for side, pads in enumerate((starts, points[:, -1]) if has_pads(self.world) else ()):
            away = norms(points - pads[:, None]) > ON_AXIS
            steps = last - away[:, ::-1].argmax(1) + 1 if side else away.argmax(1) - 3
            steps = np.where(away.any(1), steps, 0 if side else NEVER)
            flights[:, side] = np.where(on_ground(self.world, pads), steps, flights[:, side])
        return flights

    def seen_by(self, uav: int, yields: Ints, tolls: Floats, kept: bool = False) -> Others:
        """The others. Against a path that is `kept`, only what has changed counts."""
        first = self.changes * (kept and self.changes[uav] == NEVER)
        first[uav] = NEVER
        return Others(self._scaled, self._strides, self.flights, first, yields, tolls)

    def add_costs(
        self,
        points: Floats,
        lengths: Ints,
        begins: Ints,
        others: Others,
        flight: tuple[int, int],
        costs: Floats,
    ) -> Ints:
        """Call `add_traffic` for motions in metres."""
        motions = points * self._scale, lengths, begins, BEZIER[self.order]
        return add_traffic(*motions, others, flight, self._separations, costs)
