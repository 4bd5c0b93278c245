"""The YAML file and image that Nav2's map server reads, by the rules of its map_io.cpp."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mfc_planner.arrays import Flags, Ints
from mfc_planner.errors import InputError, warn
from mfc_planner.scenario.formats.maps.common import MAX_PIXELS, parsing
from mfc_planner.scenario.formats.maps.grids import check_pixels, from_solid
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.parsing.document import parse_document
from mfc_planner.scenario.parsing.fields import Field, numbers
from mfc_planner.scenario.parsing.text import read_text
from mfc_planner.scenario.values import rotation_matrix

_REQUIRED = ("image", "resolution", "origin", "occupied_thresh", "free_thresh")
_KEYS = (*_REQUIRED, "mode", "negate")
# The grey in which map savers write what they never saw.
_UNSEEN = 205
# Pillow obeys a TIFF's orientation tag, and Nav2's GraphicsMagick does not. For each value of the
# tag, this undoes it.
_ORIENTATION = 274
_UNDO = {2: "FLIP_LEFT_RIGHT", 3: "ROTATE_180", 4: "FLIP_TOP_BOTTOM", 5: "TRANSPOSE"}
_UNDO |= {6: "ROTATE_90", 7: "TRANSVERSE", 8: "ROTATE_270"}
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")


def read_nav2(path: Path, unknown_solid: bool = True) -> MapGeometry:
    """Read a 2D map. A cell that is neither free nor occupied counts as unknown, in any mode."""
    tree = parse_document(read_text(path))
    if not isinstance(tree, Mapping) or "image" not in tree:
        raise InputError("this is not a map of Nav2, which names an `image` and its `resolution`")
    others = [key for key in tree if key not in _KEYS]  # Tools add keys of their own.
    keys = Field(tree).mapping((*_KEYS, *others), required=_REQUIRED)
    resolution, (x, y, yaw) = keys["resolution"].size(), numbers(keys["origin"], (3,))
    free, occupied = (keys[f"{one}_thresh"].size((0, 1), zero=True) for one in ("free", "occupied"))
    if free > occupied:
        raise keys["free_thresh"].error(f"{free:g} must not be over occupied_thresh, {occupied:g}")
    mode = keys["mode"].choice(("trinary", "scale", "raw")) if "mode" in keys else "trinary"
    negate = "negate" in keys and _negated(keys["negate"])

    levels = np.arange(256)
    if mode == "raw":
        occupancy = np.where(levels <= 100, levels / 100, np.nan)
    else:
        occupancy = (levels if negate else 255 - levels) / 255
    greys, opaque = _pixels(path.parent / os.path.expanduser(keys["image"].text("an image's name")))
    solid = (~(occupancy <= free) if unknown_solid else occupancy >= occupied)[greys]
    if unknown_solid and mode == "trinary" and occupancy[_UNSEEN] <= free and _UNSEEN in greys:
        warn(
            f"in {path.name}, free_thresh {free:g} makes the grey of unknown cells free, as it "
            "does in Nav2: to keep UAVs out of them, lower it to 0.196"
        )
    if opaque is not None and mode != "raw":
        solid[~opaque] = unknown_solid
    return from_solid(solid[::-1], resolution, (x, y, 0.0), rotation_matrix((0.0, 0.0, yaw)))


def _negated(field: Field) -> bool:
    return field.number() != 0 if str(field.value).strip().isdigit() else field.flag()


def _pixels(path: Path) -> tuple[Ints, Flags | None]:
    """An image's greys from 0 to 255, and where it is opaque if it can be otherwise."""
    from PIL import Image  # Slow to import, and most missions have no image.

    if not os.path.isfile(path):
        raise InputError(f"the map's image is missing: there is no file {str(path)[:300]}")
    # From an open file, since Pillow garbles some rotated TIFFs that it maps into memory.
    with parsing(f"image, {path.name},"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            image: Image.Image = Image.open(file, formats=_FORMATS)
        except Image.DecompressionBombError:
            raise InputError(f"{path.name} is over the limit of {MAX_PIXELS:,} cells") from None
        check_pixels(image.height, image.width)
        if image.format == "TIFF" and (tag := image.getexif().get(_ORIENTATION)) in _UNDO:
            image = image.transpose(Image.Transpose[_UNDO[tag]])
        if image.mode.startswith("I"):  # 16 bits, which `convert` would clip.
            return np.clip((np.asarray(image, np.int32) + 128) // 257, 0, 255), None
        if not image.has_transparency_data:
            return np.asarray(image.convert("L")), None
        greys, alpha = np.moveaxis(np.asarray(image.convert("RGBA").convert("LA")), -1, 0)
        return greys, alpha == 255
