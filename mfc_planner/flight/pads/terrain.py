"""The ground, where a scenario has it as obstacles: its 3D maps, and the shapes that pads lie on.

The height under a point is where a ball comes to rest that is let down from it. A ball as large as
the clearance cannot fall through a cloud. Ever smaller ones then find the surface itself, for as
long as they still meet it.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.geometry.exact.solids import Solids
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.pads import ROUGHNESS, STEEPEST
from mfc_planner.scenario.values import Obstacle, Scenario

_PRECISION = 1e-4  # m
_SMALLER = 3.0  # Each ball is so many times smaller than the one before.
_SMALLEST = 10 * _PRECISION
# A multirotor tips over on much more than this slope, which is 30 degrees.
_LANDING_SLOPE = 0.58
_AROUND = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])


def cruise_lift(world: Scenario) -> float:
    """How far to raise the terrain, so that its clearance keeps a UAV at the cruise height."""
    return max((world.safety.cruise_height or 0.0) - world.safety.clearance, 0.0)


class Terrain:
    """The ground of a 3D `world`, whose margins are folded in. Points are (K, 3), in metres."""

    def __init__(self, world: Scenario) -> None:
        self._radius = max(world.safety.clearance, ROUGHNESS)
        still = Solids(world.obstacles, 3, moving=False)
        bearing = still.nearest(np.reshape(world.pads, (-1, 3)), 0.0, 0.99 * self._radius)[1]
        self.bears = bearing >= 0
        """Which of the listed pads lie on it."""
        maps = {number for number, solid in still.maps.items() if solid.ground > -math.inf}
        self.parts = tuple(world.obstacles[n] for n in sorted({*bearing[self.bears], *maps}))
        self._obstacles = Obstacles(self.parts)
        self.lowest = float(self._obstacles.box()[0][2])
        """No part of it is under this z."""

    def _hits(self, points: Floats, down_to: Floats | float, radius: float) -> Flags:
        ends = np.column_stack([points[:, :2], np.minimum(down_to, points[:, 2])])
        return self._obstacles.probe(points, ends, 2 * radius)[:, 0] < radius

    def _fall(self, points: Floats, down_to: Floats | float, radius: float) -> Floats:
        """The z at which balls of this radius come to rest, or NaN if they pass `down_to`."""
        rests, rows = np.full(len(points), np.nan), self._hits(points, down_to, radius)
        points, low = points[rows], np.broadcast_to(down_to, len(rows))[rows]
        high = points[:, 2]
        while (high - low).max(initial=0) > _PRECISION:
            middle = (low + high) / 2
            hits = self._hits(np.column_stack([points[:, :2], high]), middle, radius)
            low, high = np.where(hits, middle, low), np.where(hits, high, middle)
        rests[rows] = high
        return rests

    def rests(self, points: Floats) -> Floats:
        """The lowest z straight under each point that keeps the clearance. NaN is no ground."""
        if not self.parts:
            return np.full(len(points), np.nan)
        return self._fall(points, self.lowest - self._radius, self._radius)

    def heights(self, points: Floats) -> Floats:
        """The z of the ground under each point, or NaN where there is none."""
        heights, rests, radius = np.full(len(points), np.nan), self.rests(points), self._radius
        rows = np.arange(len(points))
        while len(rows := rows[~np.isnan(rests[rows])]):
            balls = np.column_stack([points[rows, :2], rests[rows]])
            distances, _, _, _, upwards = self._obstacles.probe(balls, balls, 2 * radius).T
            heights[rows] = rests[rows] - distances * upwards
            if radius < _SMALLEST:
                break
            rests[rows] = self._fall(balls, rests[rows] - radius / STEEPEST, radius / _SMALLER)
            radius /= _SMALLER
        return heights

    def level_enough(self, points: Floats, rests: Floats) -> Flags:
        """Whether a UAV can stand under each point, with no edge or steep slope beside it."""
        level, step = ~np.isnan(rests), _LANDING_SLOPE * self._radius
        for offset in self._radius * _AROUND:
            rows = np.flatnonzero(level)
            beside = np.column_stack([points[rows, :2], rests[rows] + step]) + offset
            free = ~self._hits(beside, np.inf, self._radius)
            level[rows] = free & self._hits(beside, rests[rows] - step, self._radius)
        return level

    def raised(self, lift: float) -> tuple[Obstacle, ...]:
        """Its parts, so many metres higher up."""
        return tuple(
            replace(part, geometry=_raised(part.geometry, lift))
            if part.geometry
            else replace(part, center=(*part.center[:2], part.center[2] + lift))
            for part in self.parts
        )


@lru_cache(maxsize=4)
def _raised(geometry: MapGeometry, lift: float) -> MapGeometry:
    """It is kept, since its tree lives only as long as it does, and each try of a leg asks."""
    return geometry.placed((0.0, 0.0, lift), np.eye(3))
