"""Point clouds as maps: from arrays, from a PointCloud2's bytes, and from PCL's .pcd files."""

import struct
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.formats.maps.common import (
    BATCH,
    MAX_FILE_BYTES,
    check_count,
    check_length,
    check_surplus,
    header_of,
    parsing,
)
from mfc_planner.scenario.maps import MAX_REACH, MapGeometry

# PointField's data types, which count from 1.
_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))
_NEAR = 256.0  # m: up to here, float32 moves a coordinate by under 10 micrometres


def from_points(points: NDArray[Any], dim: int = 3) -> MapGeometry:
    """The map of (P, 3) points in metres, less those not finite. In 2D, z is ignored."""
    check_count(len(points), "points")
    finite = np.isfinite(points)
    points = points if finite.all() else points[finite.all(1)]
    geometry = MapGeometry("points", points if dim == 3 else points * np.array([1, 1, 0], np.int8))
    if np.abs(geometry.extent).max() > MAX_REACH:
        raise InputError(f"a point lies further than {MAX_REACH:g} m away: the cloud is damaged")
    return geometry


def unpack_points(
    data: Any,
    fields: Mapping[str, tuple[int, int]],
    shape: tuple[int, int],
    steps: tuple[int, int],
    big_endian: bool = False,
) -> NDArray[Any]:
    """The (P, 3) points in a PointCloud2's bytes.

    `fields` gives each name's offset and data type, `shape` is (height, width), and `steps` is
    (row_step, point_step).
    """
    (height, width), (row_step, point_step) = shape, steps
    check_count(height * width, "points")
    if not height * width:
        return np.empty((0, 3))
    _check_axes(list(fields))
    strides, columns = (max(row_step, width * point_step), point_step), []
    for offset, code in (fields[axis] for axis in "xyz"):
        with parsing("cloud"):
            dtype = np.dtype("<>"[big_endian] + _FIELD_TYPES[code])
            if offset + dtype.itemsize > point_step:
                raise ValueError("a field does not fit in point_step")
            column = np.ndarray(shape, dtype, data, offset, strides)
            columns.append(column.astype(dtype.newbyteorder("=")).ravel())
    return np.column_stack(columns)


def _check_axes(names: list[str]) -> None:
    if not {"x", "y", "z"} <= set(names):
        raise InputError(f"a cloud needs the fields x, y and z, but has {', '.join(names)[:200]}")


def read_pcd(path: Path) -> MapGeometry:
    """Read any of the three encodings. As in PCL, VIEWPOINT does not move the points."""
    lines, offset = header_of(path, "DATA")
    header, length = {words[0]: words[1:] for words in lines}, path.stat().st_size - offset
    with parsing("cloud"):
        names, encoding = header.get("FIELDS") or header["COLUMNS"], header["DATA"][0].lower()
        _check_axes(names)
        sizes = [int(size) for size in header.get("SIZE", "4" * len(names))]
        repeats = [int(count) for count in header.get("COUNT", "1" * len(names))]
        widths = [size * count for size, count in zip(sizes, repeats, strict=True)]
        grid = int(header.get("WIDTH", "0")[0]) * int(header.get("HEIGHT", "1")[0])
        count = int(header.get("POINTS", [grid])[0])
        check_count(max(count, grid), "points")
        if count < 0 or grid not in (0, count) or len(sizes) != len(names) or min(widths) < 0:
            raise ValueError("its header contradicts itself")
        axes, types = [names.index(axis) for axis in "xyz"], header.get("TYPE", "F" * len(names))
        formats = [f"<{types[axis].lower()}{sizes[axis]}" for axis in axes]
        offsets = [sum(widths[:axis]) for axis in axes]
        if not count:
            points: NDArray[Any] = np.empty((0, 3))
        elif encoding == "ascii":
            check_length(length + 1, 6 * count, f"{count:,} points")
            columns = [sum(repeats[:axis]) for axis in axes]
            padding = repeats[-1] if names[-1] == "_" else 0  # Some writers leave it out.
            with path.open("rb") as file:
                file.seek(offset)
                points = text_rows(file, count, columns, sum(repeats) - padding)
                surplus = any(line.lstrip()[:1] not in b"#\0" for line in file)
            check_surplus(surplus, f"{count:,} points")
            points = _compact(points) if set(formats) == {"<f4"} else points
        elif encoding == "binary":
            check_length(length, count * sum(widths), f"{count:,} points")
            rest = np.fromfile(path, np.uint8, sum(widths), offset=offset + count * sum(widths))
            # PCL pads a file with zeros.
            check_surplus(len(rest) == sum(widths) and bool(rest.any()), f"{count:,} points")
            layout = {"names": list("xyz"), "formats": formats, "offsets": offsets}
            records = np.memmap(path, layout | {"itemsize": sum(widths)}, "r", offset, count)  # type: ignore[call-overload]
            points = np.column_stack([records[axis] for axis in "xyz"])
        elif encoding == "binary_compressed":
            # The values of each field stand together, one field after another.
            data = _decompressed(path, offset, count * sum(widths))
            fields = zip(formats, offsets, axes, strict=True)
            points = np.column_stack(
                [np.ndarray(count, f, data, count * at, widths[axis]) for f, at, axis in fields]
            )
        else:
            raise InputError(
                f"DATA must be ascii, binary or binary_compressed, not {encoding[:40]}"
            )
    return from_points(points)


def text_rows(file: BinaryIO, count: int, columns: list[int], width: int) -> Floats:
    """Read some columns of the next `count` lines, each of which must have `width` numbers."""
    batches = []
    for first in range(0, count, BATCH):
        checkpoint()
        rows = min(BATCH, count - first)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # About blank lines.
            batches.append(np.loadtxt(file, usecols=[*columns, width - 1], max_rows=rows, ndmin=2))
        check_length(len(batches[-1]), rows, f"{count:,} points")
    return np.concatenate(batches)[:, :-1]


def _compact(points: Floats) -> NDArray[Any]:
    """The points as float32, which halves a map, unless that would move them.

    A header's type says nothing of this. Surveys have millimetres beside millions of metres.
    """
    return points if (np.abs(points) > _NEAR).any() else points.astype(np.float32)


def _decompressed(path: Path, offset: int, expected: int) -> bytes:
    try:
        import lzf
    except ImportError:
        raise InputError(
            "a compressed .pcd needs the library lzf: run `pip install python-neo-lzf`, "
            "or install mfc_planner with the extra `maps`"
        ) from None
    with path.open("rb") as file:
        file.seek(offset)
        packed, unpacked = struct.unpack("<II", file.read(8))
        check_length(path.stat().st_size - offset - 8, packed, f"{packed:,} bytes")
        if unpacked > MAX_FILE_BYTES:
            limit = MAX_FILE_BYTES // 2**30
            raise InputError(f"unpacked, the cloud is over the limit of {limit} GiB")
        data = lzf.decompress(file.read(packed), unpacked) if unpacked == expected else None
    if len(data or b"") != expected:
        raise ValueError(f"it does not unpack to the {expected:,} bytes that its header needs")
    return bytes(data or b"")
