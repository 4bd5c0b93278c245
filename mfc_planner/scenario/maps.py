"""A map as an immutable value: solid cells, a cloud's points or a mesh's triangles."""

import hashlib
import math
import struct
import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mfc_planner.arrays import Floats, Ints
from mfc_planner.errors import InputError
from mfc_planner.scenario.pads import ROUGHNESS

Kind = Literal["cells", "points", "triangles"]

MAX_ELEMENTS: dict[Kind, int] = {"cells": 20_000_000, "points": 30_000_000, "triangles": 5_000_000}
"""Cells are counted as the boxes into which they are merged."""
MAX_REACH = 1e9
"""Of a placed map from the origin, in metres, as for any other length."""

_MAGIC = b"MFCMAP1\n"
# The kind, the coordinates' type, their rows and axes, faces, closed faces, and the pose.
_HEADER = struct.Struct("<8s BB QB QQ 13d")
_TYPES = ("<i4", "<f4", "<f8")


@dataclass(frozen=True, eq=False, repr=False)
class MapGeometry:
    """A map in its own units, and its pose: x lies at `origin + rotation @ (scale * x)`.

    In a 2D mission, cells are `flat`, and points and triangles lie in the plane z = 0.
    """

    kind: Kind
    coordinates: NDArray[Any]
    """For cells, (M, 2, 3) whole numbers: the low and high corners of solid boxes, which may touch
    or overlap. With (M, 2, 2), they are solid at every height. Otherwise (V, 3) vertices."""
    faces: Ints = field(default_factory=lambda: np.empty((0, 3), np.int32))
    """(T, 3), the vertices of each triangle. A triangle may have no area."""
    closed: int = 0
    """The first so many faces form closed, oriented surfaces. A point is inside the map where
    their winding number is not zero."""
    scale: float = 1.0
    rotation: Floats = field(default_factory=lambda: np.eye(3))
    origin: Floats = field(default_factory=lambda: np.zeros(3))

    def __post_init__(self) -> None:
        single = np.asarray(self.coordinates).dtype == np.float32
        numbers = _TYPES[0 if self.kind == "cells" else 1 if single else 2]
        types = {"coordinates": numbers, "faces": "<i4", "rotation": "<f8", "origin": "<f8"}
        for name, dtype in types.items():
            array = np.ascontiguousarray(getattr(self, name), dtype).view()
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __len__(self) -> int:
        """The number of boxes, points or triangles. It may be 0."""
        return len(self.faces if self.kind == "triangles" else self.coordinates)

    def __bool__(self) -> bool:
        return True

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MapGeometry) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"MapGeometry({self.kind}, {len(self)} elements, {self.digest[:12]})"

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the contents and the pose, in hexadecimal."""
        digest = hashlib.sha256(self._header())
        digest.update(self.coordinates.ravel().data)
        digest.update(self.faces.ravel().data)
        return digest.hexdigest()

    @property
    def flat(self) -> bool:
        """Whether this is a 2D grid, which is solid at every height, and only turns about z."""
        return self.coordinates.shape[-1] == 2

    @property
    def ground(self) -> float:
        """How far this map's floor may stand above a pad. A 2D grid has no floor, and gives -inf.

        Straight above its pad, a UAV keeps the clearance from this map only from a height of
        `ground` plus the clearance on. There the clearance reaches down to `ground`, so whatever
        hangs over the pad is still found.
        """
        if self.flat:
            return -math.inf
        return max(ROUGHNESS, self.scale if self.kind == "cells" else 0.0)

    def placed(self, position: ArrayLike, rotation: Floats, scale: float = 1.0) -> "MapGeometry":
        """The map scaled and turned about the frame's origin, and then moved to the 3D position."""
        return replace(
            self,
            scale=scale * self.scale,
            rotation=rotation @ self.rotation,
            origin=np.asarray(position) + rotation @ (scale * self.origin),
        )

    def to_frame(self, local: NDArray[Any]) -> Floats:
        """Turn (..., 2 or 3) coordinates of the map into 3D positions in the scenario's frame."""
        return local @ (self.scale * self.rotation.T[: local.shape[-1]]) + self.origin

    def boxes(self) -> tuple[Floats, Floats]:
        """The cells' (M, 3) centres, and half sizes along `rotation`'s columns (flat: z is inf)."""
        low, high = self.coordinates.swapaxes(0, 1).astype(float)
        halves = np.full((len(self), 3), np.inf)
        halves[:, : low.shape[1]] = self.scale * (high - low) / 2
        return self.to_frame((low + high) / 2), halves

    def points(self) -> Floats:
        """A cloud's points or a mesh's vertices, (V, 3)."""
        return self.to_frame(self.coordinates)

    def triangles(self) -> Floats:
        """A mesh's (T, 3, 3) triangles, each as its three corners."""
        return self.points()[self.faces]

    @cached_property
    def extent(self) -> Floats:
        """The (2, 3) corners of a box around the map. A flat one's has no height."""
        if not len(self):
            return np.array([self.origin, self.origin])
        axes = self.coordinates.reshape(-1, self.coordinates.shape[-1]).T
        spans = [(float(axis.min()), float(axis.max())) for axis in axes]
        corners = self.to_frame(np.stack(np.meshgrid(*spans), -1).reshape(-1, len(spans)))
        return np.array([corners.min(0), corners.max(0)])

    def _header(self) -> bytes:
        kind, numbers = get_args(Kind).index(self.kind), _TYPES.index(self.coordinates.dtype.str)
        sizes = len(self.coordinates), self.coordinates.shape[-1], len(self.faces), self.closed
        pose = np.r_[self.scale, self.rotation.ravel(), self.origin] + 0.0  # -0.0 becomes 0.0.
        return _HEADER.pack(_MAGIC, kind, numbers, *sizes, *pose)

    @cached_property
    def _bytes(self) -> bytes:
        # The same byte of every number is stored together, which packs smaller and faster.
        planes = (
            array.ravel().view(np.uint8).reshape(-1, 3 if array is self.faces else 1, size).T
            for array, size in ((self.coordinates, self.coordinates.itemsize), (self.faces, 4))
        )
        return self._header() + zlib.compress(b"".join(plane.tobytes() for plane in planes), 1)

    def to_bytes(self) -> bytes:
        """The map, compressed without loss."""
        return self._bytes

    @staticmethod
    def from_bytes(data: bytes) -> "MapGeometry":
        """Undo `to_bytes`. Damaged data raises an `InputError`."""
        try:
            return _unpacked(bytes(data))
        except (struct.error, zlib.error, IndexError, ValueError) as error:
            raise InputError(f"a stored map is damaged: {error}") from None


def _unpacked(data: bytes) -> MapGeometry:
    magic, code, numbers, rows, axes, faces, closed, *pose = _HEADER.unpack_from(data)
    kind, dtype = get_args(Kind)[code], np.dtype(_TYPES[numbers])
    cells, mesh = kind == "cells", kind == "triangles"
    if magic != _MAGIC or cells != (dtype.kind == "i") or axes not in (3, 3 - cells):
        raise ValueError("its header is not that of a map")
    if rows > MAX_ELEMENTS[kind] * (3 if mesh else 1) or faces > MAX_ELEMENTS[kind] * mesh:
        raise ValueError(f"it is over the limit of {MAX_ELEMENTS[kind]:,} {kind}")
    shape = (rows, 2, axes) if cells else (rows, axes)
    split = math.prod(shape) * dtype.itemsize
    stream = zlib.decompressobj()
    body = np.frombuffer(stream.decompress(data[_HEADER.size :], split + 12 * faces + 1), np.uint8)
    if len(body) != split + 12 * faces or not stream.eof:
        raise ValueError("its length is not what its header says")
    coordinates = body[:split].reshape(dtype.itemsize, -1).T.copy().view(dtype).reshape(shape)
    corners = body[split:].reshape(4, 3, faces).T.copy().view("<i4").reshape(faces, 3)
    scale, rotation, origin = pose[0], np.reshape(pose[1:10], (3, 3)), np.array(pose[10:])
    if closed > faces or ((corners < 0) | (corners >= rows)).any():
        raise ValueError("a triangle has no vertex")
    if cells and (coordinates[:, 0] >= coordinates[:, 1]).any():
        raise ValueError("a cell has no size")
    geometry = MapGeometry(kind, coordinates, corners, closed, scale, rotation, origin)
    with np.errstate(all="ignore"):
        rigid = np.allclose(rotation @ rotation.T, np.eye(3), rtol=0, atol=1e-9)
        upright = not geometry.flat or abs(rotation[2, 2]) > 1 - 1e-12
        if not (rigid and upright and scale > 0 and (np.abs(geometry.extent) <= MAX_REACH).all()):
            raise ValueError("its pose or a coordinate is out of range")
    vars(geometry)["_bytes"] = data  # It is often sent on, as with a stop that cannot wait.
    return geometry
