"""Fences to test with, and a measure of them that shares no code with the package."""

import numpy as np
from matplotlib.path import Path

L_SHAPE = [[0, 0], [60, 0], [60, 20], [20, 20], [20, 60], [0, 60]]


def star(rng, corners, radius, centre=(0, 0), depth=0.7):
    """A simple polygon with deep notches, which runs either way round."""
    angles = 2 * np.pi * (np.arange(corners) + rng.uniform(0.1, 0.9, corners)) / corners
    radii = radius * rng.uniform(1 - depth, 1, corners)
    points = centre + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return tuple(map(tuple, points[:: rng.choice([1, -1])].tolist()))


def room(fence, points):
    """The signed distance from (..., d) points to the fence."""
    flat, least = points[..., :2].reshape(-1, 2), np.inf
    for polygon in (*fence.keep_in, *fence.keep_out):
        corners = np.array(polygon, float)
        lines, offsets = np.roll(corners, -1, 0) - corners, flat[:, None] - corners
        shares = ((offsets * lines).sum(-1) / (lines**2).sum(-1)).clip(0, 1)
        distance = np.linalg.norm(offsets - shares[..., None] * lines, axis=-1).min(1)
        free = Path(corners).contains_points(flat) == (polygon in fence.keep_in)
        least = np.minimum(least, np.where(free, distance, -distance))
    return least.reshape(points.shape[:-1])
