"""Reading an obstacle of the type `map`: its file, its options and its place."""

import math
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mfc_planner.errors import InputError, warn
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.formats.maps.clouds import read_pcd
from mfc_planner.scenario.formats.maps.common import MAX_FILE_BYTES
from mfc_planner.scenario.formats.maps.flatten import flattened
from mfc_planner.scenario.formats.maps.grids import about_z_only
from mfc_planner.scenario.formats.maps.nav2 import read_nav2
from mfc_planner.scenario.formats.maps.octomap import read_octomap
from mfc_planner.scenario.formats.maps.ply import read_ply
from mfc_planner.scenario.formats.maps.stl import read_stl
from mfc_planner.scenario.formats.maps.wavefront import read_obj
from mfc_planner.scenario.maps import MAX_REACH, MapGeometry
from mfc_planner.scenario.parsing.fields import Field, numbers
from mfc_planner.scenario.reading.vectors import VectorReader
from mfc_planner.scenario.values import rotation_matrix

MAP_KEYS = ("type", "file", "position", "rpy", "scale", "unknown", "solid", "heights")
# Each suffix's reader, and the key of the one option that it takes.
_READERS: dict[str, tuple[Callable[..., MapGeometry], str]] = {
    ".yaml": (read_nav2, "unknown"),
    ".yml": (read_nav2, "unknown"),
    ".bt": (read_octomap, "unknown"),
    ".pcd": (read_pcd, ""),
    ".ply": (read_ply, "solid"),
    ".stl": (read_stl, "solid"),
    ".obj": (read_obj, "solid"),
}
_HINTS = dict.fromkeys((".pgm", ".png", ".bmp"), "; name the YAML file that belongs to this image")
_HINTS[".ot"] = "; octomap's convert_octree turns it into a .bt"
_HINTS |= dict.fromkeys((".las", ".laz", ".e57", ".xyz"), "; save this cloud as a .ply or a .pcd")
_HINTS |= dict.fromkeys((".dae", ".glb", ".fbx", ".step", ".stp"), "; save this model as an .stl")
# Longer than both so many metres and so many times the mission, a map is in a smaller unit.
# Scans of whole streets are usual, and models of them are not.
_TOO_LONG = {"triangles": (200.0, 20.0), "points": (2000.0, 100.0)}
_TOO_SHORT = 0.05, 0.02


def read_map(
    field: Field, reader: VectorReader, folder: Path | None, span: float = 0.0
) -> MapGeometry:
    """Return the map in the scenario's frame. `span` is the size of the mission, in metres."""
    keys = field.mapping(MAP_KEYS, required=("file",))
    position = reader.vector(keys["position"]) if "position" in keys else ()
    rotation = rotation_matrix(numbers(keys["rpy"], (3,))) if "rpy" in keys else np.eye(3)
    scale = keys["scale"].size() if "scale" in keys else 1.0
    low, high = numbers(keys["heights"], (2,)) if "heights" in keys else (-math.inf, math.inf)
    if low >= high:
        raise keys["heights"].error(f"expected [low, high], but {low:g} is not below {high:g}")

    checkpoint("reading the map")
    geometry = _read_file(keys, folder)
    checkpoint()
    if "heights" in keys and (reader.dim == 3 or geometry.flat):
        raise keys["heights"].error("this is only for a 3D map in a 2D mission")
    if geometry.kind == "cells" and (reader.dim == 2 or geometry.flat):
        try:
            rotation = about_z_only(rotation)
        except InputError as error:
            raise keys["rpy"].error(error.cause) from None
    _check_unit(geometry, keys, scale, span)
    geometry = geometry.placed((*position, 0.0, 0.0, 0.0)[:3], rotation, scale)
    if not np.abs(geometry.extent).max() <= MAX_REACH:
        raise keys["file"].error(f"the map reaches further than the limit of {MAX_REACH:g} m")
    seen = geometry if reader.dim == 3 or geometry.flat else flattened(geometry, low, high)
    if not len(seen):
        (_, _, bottom), (_, _, top) = geometry.extent
        cause = (
            f"it reaches from z = {bottom:g} to {top:g} m, and nothing of it lies between "
            f"`heights` {low:g} and {high:g}. They are in metres, once the map is scaled and placed"
            if len(geometry)
            else "it has no solid cell. In a Nav2 map, check `negate` and the thresholds"
        )
        warn(f"{field.key} is no obstacle: {cause}")
    return seen


def _read_file(keys: dict[str, Field], folder: Path | None) -> MapGeometry:
    field = keys["file"]
    name = field.text("a file's name")
    if folder is None:
        raise field.error("a scenario sent as text cannot refer to files, and a map is one")
    path = folder / os.path.expanduser(name.replace("\\", "/"))
    if (suffix := path.suffix.lower()) not in _READERS:
        raise field.error(f"a map's name ends in {', '.join(_READERS)}{_HINTS.get(suffix, '')}")
    reader, option = _READERS[suffix]
    choices = []
    for key in ("unknown", "solid"):
        if key in keys and key != option:
            raise keys[key].error(f"a {suffix} map has no such option")
    if option in keys:
        given = keys[option]
        solid = given.flag() if option == "solid" else given.choice(("solid", "free")) == "solid"
        choices.append(solid)
    if not os.path.isfile(path):
        raise field.error(f"there is no file {str(path)[:300]}")
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"the file is over the limit of {MAX_FILE_BYTES // 2**30} GiB")
        geometry = reader(path, *choices)
        if geometry.kind == "points" and not len(geometry):
            raise InputError("the cloud has no finite point")
    except InputError as error:
        raise field.error(f"in {name}: {error}") from None
    except OSError as error:
        raise field.error(f"cannot read {path}: {error.strerror}") from None
    return geometry


def _check_unit(geometry: MapGeometry, keys: dict[str, Field], scale: float, span: float) -> None:
    """Refuse a mesh or a cloud whose size only a wrong unit explains. Neither format has units."""
    if geometry.kind == "cells":
        return
    length = scale * float(np.ptp(geometry.extent, axis=0).max())
    metres, times = _TOO_LONG[geometry.kind]
    if "scale" not in keys and length > max(metres, times * span):
        raise keys["file"].error(
            f"the map is {length:,.0f} m long, so its unit is probably not the metre: add "
            "`scale: 0.001` for millimetres, `scale: 0.01` for centimetres, or `scale: 1` if it is"
        )
    shrunk = scale < 1.0 or ("scale" not in keys and geometry.kind == "triangles")
    if shrunk and 0.0 < length < min(_TOO_SHORT[0], _TOO_SHORT[1] * (span or math.inf)):
        raise keys.get("scale", keys["file"]).error(
            f"the whole map is only {length:.2g} m long, so its unit or its `scale` is wrong"
        )
