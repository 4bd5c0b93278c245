"""Meshes from Wavefront .obj files: the faces of all objects, with no material or texture."""

from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np

from mfc_planner.errors import InputError
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.formats.maps.common import BATCH, check_count
from mfc_planner.scenario.formats.maps.meshes import from_polygons
from mfc_planner.scenario.maps import MapGeometry


def read_obj(path: Path, solid: bool = True) -> MapGeometry:
    """Read the mesh. With `solid`, its closed parts have an inside."""
    coordinates, count, begun = array("d"), 0, ""
    polygons: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for number, line in enumerate(file, 1):
            if number % BATCH == 0:
                checkpoint()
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
    faces = [np.reshape(flat, (-1, sides)) for sides, flat in polygons.items()]
    return from_polygons(np.reshape(coordinates, (-1, 3)), faces, solid)
