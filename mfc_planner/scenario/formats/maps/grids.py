"""Occupancy grids as maps: solid cells, merged into few boxes."""

import numpy as np
from numpy.typing import ArrayLike

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.errors import InputError
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.caps import SIZES
from mfc_planner.scenario.formats.maps.common import MAX_PIXELS
from mfc_planner.scenario.maps import MAX_REACH, MapGeometry

# In percent, as Nav2's map saver has it. Any more is occupied, or as good as unknown.
_FREE = 25
MAX_RECTANGLES = 4_000_000
"""The tree of so many takes about a gigabyte. A mapped building has a few ten thousand."""
_BAND = 2**20  # cells that are merged at once, so that a noisy image is refused in little memory


def solid_cells(values: Ints) -> Flags:
    """Which of an OccupancyGrid's (height, width) values are not free. Unknown ones are -1."""
    check_pixels(*values.shape)
    return (values < 0) | (values > _FREE)


def check_pixels(height: int, width: int) -> None:
    """Refuse a grid that is larger than the limit."""
    if height * width > MAX_PIXELS:
        raise InputError(f"{width:,} by {height:,} cells are over the limit of {MAX_PIXELS:,}")


def from_solid(solid: Flags, resolution: float, origin: ArrayLike, rotation: Floats) -> MapGeometry:
    """The map of a (height, width) grid whose rows run along x, and follow each other along y.

    `resolution` is a cell's side and `origin`, (3,), the first cell's outer corner, in metres.
    `rotation`, (3, 3), has the grid's axes as columns, and may only turn about z.
    """
    if not SIZES[0] <= resolution <= SIZES[1]:
        raise InputError(f"the resolution must be a positive length, but is {resolution:g}")
    if not (np.abs(origin) <= MAX_REACH).all():
        raise InputError(f"the origin must be finite, and within {MAX_REACH:g} m")
    bands: list[Ints] = [np.empty((0, 2, 2), np.int32)]
    height = 1 + _BAND // (1 + solid.shape[1])
    for first in range(0, len(solid), height):
        edges = np.diff(solid[first : first + height], axis=1, prepend=False, append=False)
        rows, columns = np.array(np.nonzero(edges), np.int32).reshape(2, -1, 2)
        rows += np.array([first, first + 1], np.int32)
        bands.append(merged(np.stack([columns, rows], -1), (1,)))
        if sum(map(len, bands)) > MAX_RECTANGLES:
            raise InputError(
                f"the solid cells form more than the limit of {MAX_RECTANGLES:,} rectangles: "
                "crop the map, or save it without dithering or noise"
            )
    boxes = bands[1] if len(bands) == 2 else merged(np.concatenate(bands), (1,))
    place = np.append(np.asarray(origin, float)[:2], 0.0)
    return MapGeometry("cells", boxes).placed(place, about_z_only(rotation), resolution)


def about_z_only(rotation: Floats) -> Floats:
    """The rotation with its rounding errors out of the plane removed. It must not tilt a grid."""
    if not (np.isfinite(rotation).all() and np.abs(rotation[:2, 2]).max() < 1e-6):
        raise InputError("a 2D map can only be turned about z: its roll and pitch must be 0")
    x, y = rotation[:2, 0] / np.linalg.norm(rotation[:2, 0])
    side = 1.0 if rotation[2, 2] > 0 else -1.0
    return np.array([[x, -side * y, 0.0], [y, side * x, 0.0], [0.0, 0.0, side]])


def merged(boxes: Ints, axes: tuple[int, ...]) -> Ints:
    """Join (M, 2, d) boxes that share a whole face, along each of `axes` in turn."""
    for axis in axes if len(boxes) else ():
        checkpoint()
        faces = np.delete(boxes, axis, axis=2).reshape(len(boxes), -1)
        order = np.lexsort((boxes[:, 0, axis], *faces.T))
        boxes, faces = boxes[order], faces[order]
        joins = (faces[1:] == faces[:-1]).all(1) & (boxes[1:, 0, axis] == boxes[:-1, 1, axis])
        boxes = np.stack([boxes[np.r_[True, ~joins], 0], boxes[np.r_[~joins, True], 1]], axis=1)
    return boxes
