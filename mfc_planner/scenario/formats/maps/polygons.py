"""Cutting a mesh's polygons into triangles, so that a notch in a wall stays a door."""

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.errors import warn
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.formats.maps.common import BATCH

# Ear clipping takes quadratic time or more. Past this, a fan covers the polygon and its notches.
_MOST_CORNERS = 500


def triangulated(vertices: Floats, polygons: Ints) -> Ints:
    """Cut (F, n) polygons into (T, 3) triangles: convex ones as fans, others by ear clipping."""
    sides, parts = polygons.shape[1], []
    if sides == 3:
        return polygons
    concave = np.zeros(len(polygons), bool)
    for first in range(0, len(polygons), BATCH):
        checkpoint()
        corners = vertices[polygons[first : first + BATCH]].astype(float)
        corners -= corners[:, :1]
        edges = np.roll(corners, -1, axis=1) - corners
        normals = np.cross(corners, edges).sum(1)
        turns = (np.cross(np.roll(edges, 1, axis=1), edges) * normals[:, None]).sum(-1)
        found = np.flatnonzero(turns.min(1) < -1e-9 * turns.max(1))
        if sides <= _MOST_CORNERS:
            concave[first + found] = True
            parts += [polygons[first + i, _ears(corners[i], normals[i])] for i in found]
        elif len(found):
            warn(
                f"a concave face has {sides:,} corners, so its notches count as closed: "
                "save the mesh as triangles"
            )
    return np.concatenate([*parts, polygons[~concave][:, _fan(list(range(sides)))].reshape(-1, 3)])


def _fan(ring: list[int]) -> list[tuple[int, int, int]]:
    return [(ring[0], ring[i], ring[i + 1]) for i in range(1, len(ring) - 1)]


def _ears(corners: Floats, normal: Floats) -> Ints:
    """Cut off corners whose triangles hold no other corner. What has none left becomes a fan."""
    axis = int(np.abs(normal).argmax())
    flat = corners[:, (axis + 1) % 3] + 1j * np.sign(normal[axis]) * corners[:, (axis + 2) % 3]
    ring, found, misses = list(range(len(flat))), [], 0
    checkpoint()
    while len(ring) > max(3, misses):
        ear, others = flat[ring[:3], None], flat[ring[3:]]
        edges = (np.roll(ear, -1) - ear).conj()
        covered = ((edges * (others - ear)).imag >= 0).all(0) & (others != ear).all(0)
        if (edges[0, 0] * edges[1, 0].conj()).imag > 0 and not covered.any():
            found.append((ring[0], ring.pop(1), ring[1]))
            misses = 0
        else:
            ring, misses = [*ring[1:], ring[0]], misses + 1
    return np.array(found + _fan(ring))
