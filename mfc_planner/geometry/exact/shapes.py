"""Exact signed distances to obstacles, in plain NumPy and float64.

Every obstacle is convex, so its signed distance is a convex function, inside the obstacle too. It
changes by at most a metre for each metre moved. Proofs elsewhere rest on these two facts.
"""

from collections.abc import Sequence
from copy import copy

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.scenario.values import Obstacle

ROUNDING = 2e-7
"""How far a constraint may be missed, in its own unit, so that one met with equality passes."""

# Half the thickness that thinner obstacles are given, so that a crossing is never taken for the
# rounding error of a path that only touches them.
_THINNEST = 1e-6


def length(vectors: Floats) -> Floats:
    """Return the norms of vectors whose entries lie along the first axis."""
    return np.sqrt(np.einsum("i...,i...->...", vectors, vectors))


class Shapes:
    """M obstacles as arrays. Points are (d, K), and `which` names an obstacle for each point.

    Each obstacle is a box with half sizes `half`, grown by `growth`. A sphere is a grown point. A
    cylinder is a box in the two coordinates of distance from its axis and height.
    """

    def __init__(self, obstacles: Sequence[Obstacle], dim: int) -> None:
        self.count = len(obstacles)
        self.center = np.array([o.center for o in obstacles], float).reshape(-1, dim).T.copy()
        halves = np.array([_half_sizes(o, dim) for o in obstacles], float).reshape(-1, dim).T
        self.growth = np.array([o.radius if o.type == "sphere" else 0 for o in obstacles], float)
        self.half = np.maximum(halves, _THINNEST - self.growth, order="C")
        self.round = np.array([o.type == "cylinder" for o in obstacles], bool)
        self.axes = np.repeat(np.eye(dim)[..., None], self.count, axis=-1)
        turned = [i for i, o in enumerate(obstacles) if o.rpy and o.type != "sphere"]
        for index in turned:
            self.axes[..., index] = obstacles[index].rotation
        self._any_turned, self._any_round = bool(turned), bool(self.round.any())

    def grown(self, margins: Floats) -> "Shapes":
        """K copies of the only obstacle, whose faces lie (d, K) further out along its own axes."""
        copies, which = copy(self), np.zeros(margins.shape[1], int)
        vars(copies).update({k: v[..., which] for k, v in vars(self).items() if np.ndim(v)})
        is_sphere = self.growth[0] > 0
        copies.count, copies.growth = len(which), copies.growth + is_sphere * margins.max(axis=0)
        copies.half = copies.half + (not is_sphere) * margins
        return copies

    def extent(self) -> Floats:
        """Return the (d, M) half sizes of axis-aligned boxes that hold the obstacles."""
        return np.einsum("ijk,jk->ik", np.abs(self.axes), self.half) + self.growth

    def distance(self, points: Floats, which: Ints) -> Floats:
        """Return the (K,) signed distances, which are negative inside."""
        _, excess = self.excess(points, which)
        inside = np.minimum(excess.max(axis=0), 0)
        return length(np.maximum(excess, 0)) + inside - self.growth[which]

    def slope(self, points: Floats, which: Ints) -> Floats:
        """Return (d, K) subgradients: the distance never falls below their tangent planes."""
        return self.tangent(points, which)[1]

    def tangent(self, points: Floats, which: Ints) -> tuple[Floats, Floats]:
        """Return `distance` and `slope` together."""
        local, excess = self.excess(points, which)
        outside = np.maximum(excess, 0)
        norm = length(outside)
        distance, share = norm - self.growth[which], outside / np.maximum(norm, 1e-150)
        if len(inside := np.flatnonzero(norm == 0)):
            distance[inside] += np.minimum(excess[:, inside].max(axis=0), 0)
            share[excess[:, inside].argmax(axis=0), inside] = 1
        slope = share * np.sign(local)
        if self._any_round:
            radial = local[:2] / np.maximum(length(local[:2]), 1e-150)
            slope[:2] = np.where(self.round[which], share[0] * radial, slope[:2])
        if self._any_turned:
            slope = np.einsum("ijk,jk->ik", self.axes.take(which, axis=-1), slope)
        return distance, slope

    def excess(self, points: Floats, which: Ints) -> tuple[Floats, Floats]:
        """Return the points in their obstacles' own frames, and how far past each face they are."""
        local = points - self.center.take(which, axis=-1)
        if self._any_turned:
            local = np.einsum("ijk,ik->jk", self.axes.take(which, axis=-1), local)
        half = self.half.take(which, axis=-1)
        excess = np.abs(local) - half
        if self._any_round:
            is_round = self.round[which]
            excess[0] = np.where(is_round, length(local[:2]) - half[0], excess[0])
            excess[1] = np.where(is_round, -np.inf, excess[1])
        return local, excess


def _half_sizes(obstacle: Obstacle, dim: int) -> list[float]:
    if obstacle.type == "box":
        return [side / 2 for side in obstacle.size or ()]
    if obstacle.type == "cylinder":
        return [obstacle.radius or 0.0, obstacle.radius or 0.0, (obstacle.height or 0.0) / 2]
    return [0.0] * dim


def signed_distance(obstacle: Obstacle, points: Floats) -> Floats:
    """Return the distances, (...), from points (..., d) to the surface. Inside is negative."""
    points = np.asarray(points, float)
    dim = points.shape[-1]
    columns = np.ascontiguousarray(points.reshape(-1, dim).T)
    which = np.zeros(columns.shape[1], int)
    return Shapes([obstacle], dim).distance(columns, which).reshape(points.shape[:-1])
