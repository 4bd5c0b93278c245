"""Obstacles as polygons and faces, to be drawn."""

from functools import cache

import numpy as np
from scipy.spatial import ConvexHull

from mfc_planner.arrays import Floats
from mfc_planner.scenario.values import Obstacle


def half_extent(obstacle: Obstacle) -> Floats:
    """Half the size along the obstacle's own axes."""
    if obstacle.size:
        return np.array(obstacle.size) / 2
    radius = obstacle.radius or 0.0
    height = obstacle.height / 2 if obstacle.height else radius
    return np.array([radius, radius, height])[: len(obstacle.center)]


def reach(obstacle: Obstacle) -> Floats:
    """Half the size of an upright box around the obstacle."""
    half = half_extent(obstacle)
    return half if obstacle.type == "sphere" else np.abs(obstacle.rotation) @ half


@cache
def _ring(shape: str, sides: int) -> Floats:
    """The closed outline of a shape with a half extent of 1."""
    if shape == "box":
        return np.array([[1.0, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]])
    angles = np.linspace(0, 2 * np.pi, sides + 1)
    return np.column_stack([np.cos(angles), np.sin(angles)])


@cache
def unit_faces(shape: str, sides: int) -> Floats:
    """The faces of a shape with a half extent of 1: its ring, swept along radii and heights."""
    radii, heights = np.array([0.0, 1, 1, 0]), np.array([-1.0, -1, 1, 1])
    if shape == "sphere":
        latitudes = np.linspace(-np.pi / 2, np.pi / 2, sides // 2 + 1)
        radii, heights = np.cos(latitudes), np.sin(latitudes)
    ring = _ring(shape, sides)
    grid = np.dstack([radii[:, None, None] * ring, np.outer(heights, np.ones(len(ring)))])
    corners = [grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]]
    return np.stack(corners, axis=2).reshape(-1, 4, 3)


def faces(obstacle: Obstacle, sides: int) -> Floats:
    """The (F, 4, 3) surface of a 3D obstacle. Corners run anticlockwise, seen from outside."""
    scaled = unit_faces(obstacle.type, sides) * half_extent(obstacle)
    return scaled @ obstacle.rotation.T + obstacle.center


def outline(obstacle: Obstacle, sides: int) -> Floats:
    """The (P, 2) polygon that the obstacle covers, seen from above."""
    half = half_extent(obstacle)[:2]
    if obstacle.type == "sphere":
        return _ring("sphere", sides) * half + obstacle.center[:2]
    if not any((obstacle.rpy or ())[:2]):
        turn = obstacle.rotation[:2, :2]
        return (_ring(obstacle.type, sides) * half) @ turn.T + obstacle.center[:2]
    points = faces(obstacle, sides)[..., :2].reshape(-1, 2)
    # Joggling admits a thin plate seen edge-on.
    return points[ConvexHull(points - obstacle.center[:2], qhull_options="QJ").vertices]
