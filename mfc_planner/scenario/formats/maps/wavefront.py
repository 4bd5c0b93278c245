"""Meshes from Wavefront .obj files: the faces of all objects, with no material or texture.

trimesh is not used here. It counts relative indices from the file's end, which moves faces, and it
cuts every polygon into a fan, which closes a door that is a notch in a wall.
"""

from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.errors import InputError
from mfc_planner.scenario.formats.maps.common import check_count
from mfc_planner.scenario.formats.maps.solids import from_triangles
from mfc_planner.scenario.maps import MapGeometry

# Cutting off ears takes quadratic time. Past this, a fan covers the polygon and its notches.
_MOST_CORNERS = 500


def read_obj(path: Path, solid: bool = True) -> MapGeometry:
    """Read the mesh."""
    coordinates, count, begun = array("d"), 0, ""
    polygons: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for number, line in enumerate(file, 1):
            if line.endswith("\\\n") and line[0] != "#":
                begun += line[:-2] + " "
                continue
            (key, *words), begun = (begun + line).partition("#")[0].split() or [""], ""
            try:
                if key == "v":
                    coordinates.extend((float(words[0]), float(words[1]), float(words[2])))
                elif key == "f":
                    corners = [int(word.partition("/")[0]) for word in words]
                    if len(corners) < 3 or 0 in corners:
                        raise ValueError
                    known = len(coordinates) // 3
                    polygons[len(corners)].extend([c - 1 if c > 0 else c + known for c in corners])
                    check_count(count := count + len(corners) - 2, "triangles")
            except InputError:
                raise
            except (ValueError, IndexError, OverflowError):
                what = "3 numbers" if key == "v" else "at least 3 vertices, counted from 1"
                cause = f"the file is damaged or cut short: `{key}` takes {what}"
                raise InputError(cause, line=number) from None
    vertices, faces = np.array(coordinates).reshape(-1, 3), [np.empty((0, 3), int)]
    for sides, flat in polygons.items():
        if min(flat) < 0 or max(flat) >= len(vertices):
            raise InputError(
                "the mesh is damaged or cut short: a face names a vertex that it lacks"
            )
        with np.errstate(all="ignore"):  # What is not finite is refused next.
            faces += _triangulated(vertices, np.array(flat).reshape(-1, sides))
    return from_triangles(vertices, np.concatenate(faces), solid)


def _triangulated(vertices: Floats, polygons: Ints) -> list[Ints]:
    """Cut (F, n) polygons into triangles: a convex one into a fan, and any other ear by ear."""
    sides, parts = polygons.shape[1], []
    if 3 < sides <= _MOST_CORNERS:
        corners = vertices[polygons] - vertices[polygons[:, :1]]
        edges = np.roll(corners, -1, axis=1) - corners
        normals = np.cross(corners, edges).sum(1)
        turns = (np.cross(np.roll(edges, 1, axis=1), edges) * normals[:, None]).sum(-1)
        notched = turns.min(1) < -1e-9 * turns.max(1)
        parts = [polygons[i, _ears(corners[i], normals[i])] for i in np.flatnonzero(notched)]
        polygons = polygons[~notched]
    return [*parts, polygons[:, _fan(list(range(sides)))].reshape(-1, 3)]


def _fan(ring: list[int]) -> list[tuple[int, int, int]]:
    return [(ring[0], ring[i], ring[i + 1]) for i in range(1, len(ring) - 1)]


def _ears(corners: Floats, normal: Floats) -> Ints:
    """Cut off corners whose triangles hold no other corner. What has none left becomes a fan."""
    axis = int(np.abs(normal).argmax())
    flat = corners[:, (axis + 1) % 3] + 1j * np.sign(normal[axis]) * corners[:, (axis + 2) % 3]
    ring, found, misses = list(range(len(flat))), [], 0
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
