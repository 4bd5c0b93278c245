"""Meshes and clouds from .ply files, text or binary. A file with no faces is a cloud.

A header lists elements, each with a number of rows and the properties of a row. A property is a
number, or a list that begins with its own length, so the rows of one element may differ in size.

No library serves: plyfile is under the GPL, and trimesh takes every face to be as long as the
first.
"""

import struct
from array import array
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfc_planner.arrays import Ints
from mfc_planner.errors import InputError
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.formats.maps.clouds import from_points, text_rows
from mfc_planner.scenario.formats.maps.common import (
    BATCH,
    check_count,
    check_length,
    check_surplus,
    header_of,
    parsing,
)
from mfc_planner.scenario.formats.maps.meshes import from_polygons
from mfc_planner.scenario.maps import MapGeometry

# As `struct` and NumPy name them.
_BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_NAMES = (
    "char uchar short ushort int uint float double",
    "int8 uint8 int16 uint16 int32 uint32 float32 float64 int64 uint64 float16",
)
_TYPES = {
    name: code for row in _NAMES for name, code in zip(row.split(), "bBhHiIfdqQe", strict=False)
}
_CORNERS = ("vertex_indices", "vertex_index")

Lists = list[NDArray[Any]]
"""One property's values, as a (rows, length) array for each length. A number has the length 1."""


class _Property(NamedTuple):
    name: str
    type: str
    length_type: str = ""
    """Empty unless it is a list."""


class _Element(NamedTuple):
    name: str
    rows: int
    properties: list[_Property]


def read_ply(path: Path, solid: bool = True) -> MapGeometry:
    """Read the mesh or the cloud. With `solid`, a mesh's closed parts have an inside."""
    lines, offset = header_of(path, "end_header")
    found: dict[str, dict[str, Lists]] = {}
    with parsing("PLY file"), path.open("rb") as file:
        order, elements = _parse_header(lines)
        file.seek(offset)
        data, done = file.read() if order else b"", 0
        for element in elements:
            wanted = {"vertex": tuple("xyz"), "face": _CORNERS}.get(element.name, ())
            if order:
                found[element.name], done = _read_rows(data, done, order, element, wanted)
            else:
                found[element.name] = _read_lines(file, element, wanted)
        # Writers end a file with a line break, or pad it with zeros.
        rest = data[done:] if order else file.read(2**16)
        check_surplus(bool(rest.strip(b"\0\t\n\r \x1a")), "rows")
        if "vertex" not in found:
            return from_points(np.empty((0, 3)))
        points = np.hstack([np.concatenate(found["vertex"][axis]) for axis in "xyz"])
        points = points.astype(points.dtype.newbyteorder("="), copy=False)
        if "face" not in found:
            return from_points(points)
        if not found["face"]:
            raise ValueError(f"its faces have no {_CORNERS[0]}")
        polygons = [_indices(corners) for corners in next(iter(found["face"].values()))]
    return from_polygons(points, polygons, solid)


def _parse_header(lines: list[list[str]]) -> tuple[str, list[_Element]]:
    """The byte order, which is empty for text, and the elements that have rows."""
    order, elements = None, []
    for key, *words in lines:
        if key == "format":
            order = _BYTE_ORDERS[words[0]]
        elif key == "element":
            elements.append(_Element(words[0], int(words[1]), []))
        elif key == "property" and words[0] == "list":
            elements[-1].properties.append(_Property(words[3], _TYPES[words[2]], _TYPES[words[1]]))
        elif key == "property":
            elements[-1].properties.append(_Property(words[1], _TYPES[words[0]]))
    rows = {element.name: element.rows for element in elements}
    if order is None or "vertex" not in rows or len(rows) < len(elements) or min(rows.values()) < 0:
        raise ValueError("its header needs a format, vertices, and each element once")
    check_count(rows["vertex"], "points")
    check_count(rows.get("face", 0), "triangles")
    if rows.get("tristrips"):
        raise InputError("triangle strips are not read: save the mesh with plain faces")
    return order, [element for element in elements if element.rows]


def _read_rows(
    data: bytes, offset: int, order: str, element: _Element, wanted: tuple[str, ...]
) -> tuple[dict[str, Lists], int]:
    """Return a binary element's `wanted` properties, and the offset of its end."""
    types = [np.dtype(order + one.type) for one in element.properties]
    heads = [struct.Struct(order + one.length_type) for one in element.properties]
    what = f"{element.rows:,} rows of `{element.name}`"

    def walk(rows: int) -> tuple[Ints, int]:
        """Where each property's values begin and how many they are, (rows, properties, 2)."""
        places, at = array("q"), offset
        for row in range(rows):
            if row % BATCH == 0:
                checkpoint()
            for head, kind in zip(heads, types, strict=True):
                length = head.unpack_from(data, at)[0] if head.size else 1
                if not 0 <= length == int(length):
                    raise ValueError(f"a list in row {row + 1:,} has the length {length}")
                places.extend((at + head.size, int(length)))
                at += head.size + int(length) * kind.itemsize
        check_length(len(data), at, what)
        return np.reshape(places, (rows, len(types), 2)), at

    def strided(kind: Any, first: int, length: int, rows: int, stride: int) -> NDArray[Any]:
        return np.ndarray((rows, length), kind, data, first, (stride, np.dtype(kind).itemsize))

    check_length(len(data) - offset, element.rows * len(types), what)
    (places,), end = walk(1)
    stride, found = end - offset, {}
    end = offset + element.rows * stride
    # As a rule every row is laid out like the first, and they can all be read at once.
    uniform = end <= len(data) and all(
        (strided(head.format, first - head.size, 1, element.rows, stride) == length).all()
        for head, (first, length) in zip(heads, places, strict=True)
        if head.size
    )
    if not uniform:
        if not any(head.size for head in heads):
            check_length(len(data), end, what)
        places, end = walk(element.rows)
    for column, (one, kind) in enumerate(zip(element.properties, types, strict=True)):
        if one.name in wanted and uniform:
            first, length = places[column]
            found[one.name] = [strided(kind, first, length, element.rows, stride)]
        elif one.name in wanted:
            firsts, lengths = places[:, column].T
            found[one.name] = [
                strided(kind, 0, n, len(data) - n * kind.itemsize + 1, 1)[firsts[lengths == n]]
                for n in np.unique(lengths)
            ]
    return found, end


def _read_lines(file: BinaryIO, element: _Element, wanted: tuple[str, ...]) -> dict[str, Lists]:
    """Return a text element's `wanted` properties. It has a line for each row."""
    names, found = [one.name for one in element.properties], dict[str, Lists]()
    if wanted == tuple("xyz") and not any(one.length_type for one in element.properties):
        columns = text_rows(file, element.rows, [names.index(axis) for axis in wanted], len(names))
        return {axis: [columns[:, [index]]] for index, axis in enumerate(wanted)}
    # Once parsed, the numbers are rows of a binary file in which every type is a double.
    doubles = [_Property(one.name, "d", one.length_type and "d") for one in element.properties]
    for first in range(0, element.rows, BATCH):
        checkpoint()
        rows = min(BATCH, element.rows - first)
        lines = list(islice(filter(bytes.strip, file), rows))
        check_length(len(lines), rows, f"{element.rows:,} rows of `{element.name}`")
        if wanted:
            data = np.array(b" ".join(lines).split(), "<f8").tobytes()
            batch, end = _read_rows(data, 0, "<", _Element(element.name, rows, doubles), wanted)
            check_surplus(end < len(data), f"properties of `{element.name}`")
            for name, lists in batch.items():
                found.setdefault(name, []).extend(lists)
    return found


def _indices(corners: NDArray[Any]) -> Ints:
    if corners.dtype.kind == "f" and not (corners.clip(-1, 2**31).round() == corners).all():
        raise ValueError("a vertex's index is not a whole number")
    return corners.astype(np.int64)
