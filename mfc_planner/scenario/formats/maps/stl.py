"""Meshes from .stl files, binary or text."""

import re
import struct
from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np

from mfc_planner.errors import InputError
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.formats.maps.common import (
    BATCH,
    check_count,
    check_length,
    check_surplus,
    parsing,
)
from mfc_planner.scenario.formats.maps.meshes import from_polygons
from mfc_planner.scenario.maps import MapGeometry

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
# The text of a facet's corners, up to the `d` of `endloop`. No number has that letter.
_LOOP = re.compile(rb"outer\s+loop\s+(vertex[^d]*)dloop")


def read_stl(path: Path, solid: bool = True) -> MapGeometry:
    """Read the mesh. With `solid`, its closed parts have an inside."""
    with path.open("rb") as file:
        start, length = file.read(512), path.stat().st_size - 84
    count = struct.unpack_from("<I", start, 80)[0] if length >= 0 else 0
    # Many binary files begin with `solid` too.
    if length != 50 * count and b"\0" not in start:
        return _read_text(path.read_bytes().lower(), solid)
    check_count(count, "triangles")
    check_length(length, 50 * count, f"{count:,} triangles")
    if length % 50 == 0:
        check_surplus(length > 50 * count, f"{count:,} triangles")
    corners = np.fromfile(path, _FACET, count, offset=84)["corners"].reshape(-1, 3)
    return from_polygons(corners, [np.arange(len(corners)).reshape(-1, 3)], solid)


def _read_text(data: bytes, solid: bool) -> MapGeometry:
    """A solid's name may hold any word, so only the loops are read."""
    if b"solid" not in data[:80]:
        raise InputError("this is no STL file: it is not binary, and does not begin with `solid`")
    check_count(count := data.count(b"endfacet"), "triangles")
    corners, firsts, end = array("d"), defaultdict[int, list[int]](list), 0
    with parsing(".stl file"):
        for index, loop in enumerate(_LOOP.finditer(data)):
            if index % BATCH == 0:
                checkpoint()
            words, end = loop[1].split()[:-1], loop.end()
            sides, surplus = divmod(len(words), 4)
            if surplus or words[::4] != [b"vertex"] * sides:
                raise ValueError(f"facet {index + 1:,} has a vertex that is not 3 numbers")
            del words[::4]
            firsts[sides].append(len(corners) // 3)
            corners.extend(map(float, words))
    if data.rfind(b"endsolid") < max(end, data.rfind(b"outer loop")):
        raise InputError("the file is cut short: it has no `endsolid` after its last triangle")
    if (found := sum(map(len, firsts.values()))) < count:
        raise InputError(f"the file is damaged: {found:,} of {count:,} facets can be read")
    polygons = [np.add.outer(rows, np.arange(sides)) for sides, rows in firsts.items()]
    return from_polygons(np.reshape(corners, (-1, 3)), polygons, solid)
