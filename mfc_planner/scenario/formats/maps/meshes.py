"""Meshes from .stl and .ply files, by trimesh. A .ply with no faces is a cloud.

trimesh believes a header's counts, and passes over some damage, so a file is sized up first.
"""

import io
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfc_planner.arrays import Ints
from mfc_planner.errors import InputError
from mfc_planner.scenario.formats.maps.clouds import from_points, text_rows
from mfc_planner.scenario.formats.maps.common import (
    check_count,
    check_length,
    check_surplus,
    header_of,
    library,
    parsing,
)
from mfc_planner.scenario.formats.maps.solids import from_triangles
from mfc_planner.scenario.maps import MapGeometry

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read_stl(path: Path, solid: bool = True) -> MapGeometry:
    """Read a binary or a text STL. The binary one is a plain array, and needs no library."""
    with path.open("rb") as file:
        start, length = file.read(512), path.stat().st_size - 84
    count = struct.unpack_from("<I", start, 80)[0] if length >= 0 else 0
    # Many binary files begin with `solid` too.
    if length != 50 * count and b"\0" not in start:
        return _text_stl(path.read_bytes().translate(None, bytes(range(128, 256))).lower(), solid)
    check_count(count, "triangles")
    check_length(length, 50 * count, f"{count:,} triangles")
    if length % 50 == 0:
        check_surplus(length > 50 * count, f"{count:,} triangles")
    corners = np.fromfile(path, _FACET, count, offset=84)["corners"].reshape(-1, 3)
    return from_triangles(corners, np.arange(len(corners)).reshape(-1, 3), solid)


def _text_stl(data: bytes, solid: bool) -> MapGeometry:
    if b"solid" not in data[:80]:
        raise InputError("this is no STL file: it is not binary, and does not begin with `solid`")
    check_count(count := data.count(b"endfacet"), "triangles")
    if data.rfind(b"endsolid") < data.rfind(b"facet") or b"endsolid" not in data:
        raise InputError("the file is cut short: it has no `endsolid` after its last triangle")
    return _mesh(*_load(data, "stl"), count, solid)


def read_ply(path: Path, solid: bool = True) -> MapGeometry:
    """Read a mesh, or a cloud where there are no faces."""
    lines, offset = header_of(path, "end_header")
    counts: dict[str, int] = {}
    properties: dict[str, list[str]] = {}
    with parsing("PLY file"):
        for words in lines:
            if words[0] == "element":
                counts[words[1]], properties[words[1]] = int(words[2]), (names := [])
            elif words[0] == "property":
                names.append(words[-1])
        points, faces = counts["vertex"], counts.get("face", 0)
        check_count(points, "points")
        check_count(faces, "triangles")
        if counts.get("tristrips"):
            raise InputError("triangle strips are not read: save the mesh with plain faces")
        values = sum(counts[name] * len(properties[name]) for name in counts)
        check_length(path.stat().st_size - offset, values, f"{points:,} points")
        if not points:
            return from_points(np.empty((0, 3)))
        text = any(words[:2] == ["format", "ascii"] for words in lines)
        if text and not faces and next(iter(counts)) == "vertex":
            columns = [properties["vertex"].index(axis) for axis in "xyz"]  # trimesh is far slower.
            width, last = len(properties["vertex"]), points == sum(counts.values())
            return from_points(text_rows(path, offset, points, columns, width, last))
    data = path.read_bytes()
    if text:
        check_length(data.count(b"\n", offset, -1) + 1, sum(counts.values()), f"{faces:,} faces")
    vertices, triangles = _load(data, "ply")
    check_length(len(vertices), points, f"{points:,} points")
    return _mesh(vertices, triangles, faces, solid) if faces else from_points(vertices)


def _load(data: bytes, suffix: str) -> tuple[NDArray[Any], Ints]:
    """All the vertices and triangles that trimesh finds."""
    trimesh = library("trimesh", f"a .{suffix} file")
    vertices, faces, total = [np.empty((0, 3))], [np.empty((0, 3), int)], 0
    with parsing(f".{suffix} file"):
        found = trimesh.load(
            io.BytesIO(data), suffix, process=False, skip_materials=True, fix_texture=False
        )
        for part in found.geometry.values() if isinstance(found, trimesh.Scene) else [found]:
            vertices.append(np.asarray(part.vertices))
            faces.append(np.reshape(getattr(part, "faces", faces[0]), (-1, 3)) + total)
            total += len(part.vertices)
        points = np.concatenate(vertices)
    with np.errstate(over="ignore"):
        single = points.astype(np.float32)
    same = np.array_equal(single, points, equal_nan=True)
    return single if same else points, np.concatenate(faces)


def _mesh(vertices: NDArray[Any], faces: Ints, announced: int, solid: bool) -> MapGeometry:
    if len(faces) < announced:
        raise InputError(
            f"the file is damaged or cut short: {len(faces):,} of {announced:,} faces can be read"
        )
    return from_triangles(vertices, faces, solid)
