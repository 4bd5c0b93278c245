"""Occupancy grids as maps: solid cells, merged into few boxes."""

import numpy as np
from numpy.typing import ArrayLike

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.errors import InputError
from mfc_planner.scenario.caps import SIZES
from mfc_planner.scenario.formats.maps.common import MAX_PIXELS, check_count
from mfc_planner.scenario.maps import MAX_REACH, MapGeometry

# In percent, as Nav2's map saver has them. What lies between is as good as unknown.
_FREE, _OCCUPIED = 25, 65


def from_occupancy(
    values: Ints, resolution: float, origin: ArrayLike, rotation: Floats, unknown_solid: bool = True
) -> MapGeometry:
    """The map of an OccupancyGrid's (height, width) values, and the 3D pose of its first cell."""
    check_pixels(*values.shape)
    free = (values >= 0) & (values <= _FREE)
    return from_solid(~free if unknown_solid else values >= _OCCUPIED, resolution, origin, rotation)


def check_pixels(height: int, width: int) -> None:
    """Refuse a grid that is larger than the limit."""
    if height * width > MAX_PIXELS:
        raise InputError(f"{width:,} by {height:,} cells are over the limit of {MAX_PIXELS:,}")


def from_solid(solid: Flags, resolution: float, origin: ArrayLike, rotation: Floats) -> MapGeometry:
    """The map of a grid whose rows run along x, and follow each other along y."""
    if not SIZES[0] <= resolution <= SIZES[1]:
        raise InputError(f"the resolution must be a positive length, but is {resolution:g}")
    if not (np.abs(origin) <= MAX_REACH).all():
        raise InputError(f"the origin must be finite, and within {MAX_REACH:g} m")
    edges = np.diff(solid, axis=1, prepend=False, append=False)
    check_count(int(np.count_nonzero(edges)) // 2, "cells")
    rows, columns = np.nonzero(edges)
    runs = np.stack([columns.reshape(-1, 2), rows.reshape(-1, 2) + np.array([0, 1])], axis=-1)
    place = np.append(np.asarray(origin, float)[:2], 0.0)
    return MapGeometry("cells", merged(runs, (1,))).placed(place, level(rotation), resolution)


def level(rotation: Floats) -> Floats:
    """The rotation with its rounding errors out of the plane removed. It must not tilt a grid."""
    if not (np.isfinite(rotation).all() and np.abs(rotation[:2, 2]).max() < 1e-6):
        raise InputError("a 2D map can only be turned about z: its roll and pitch must be 0")
    x, y = rotation[:2, 0] / np.linalg.norm(rotation[:2, 0])
    side = 1.0 if rotation[2, 2] > 0 else -1.0
    return np.array([[x, -side * y, 0.0], [y, side * x, 0.0], [0.0, 0.0, side]])


def merged(boxes: Ints, axes: tuple[int, ...]) -> Ints:
    """Join (M, 2, d) boxes that share a whole face, along each of `axes` in turn."""
    for axis in axes if len(boxes) else ():
        faces = np.delete(boxes, axis, axis=2).reshape(len(boxes), -1)
        order = np.lexsort((boxes[:, 0, axis], *faces.T))
        boxes, faces = boxes[order], faces[order]
        joins = (faces[1:] == faces[:-1]).all(1) & (boxes[1:, 0, axis] == boxes[:-1, 1, axis])
        boxes = np.stack([boxes[np.r_[True, ~joins], 0], boxes[np.r_[~joins, True], 1]], axis=1)
    return boxes
