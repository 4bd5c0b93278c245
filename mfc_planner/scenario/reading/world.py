"""Reading the `bounds` and `obstacles` of a scenario."""

from collections.abc import Mapping
from typing import Literal

from mfc_planner.scenario.caps import MAX_POSITIONS
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.parsing.fields import Field, numbers
from mfc_planner.scenario.reading.maps import read_map
from mfc_planner.scenario.reading.sources import SourceReader
from mfc_planner.scenario.reading.vectors import VectorReader
from mfc_planner.scenario.values import Bounds, Obstacle, Vectors

OBSTACLE_KEYS = ("type", "center", "track", "radius", "size", "height", "rpy")
SHAPES: dict[Literal["sphere", "box", "cylinder"], tuple[str, ...]] = {
    "sphere": ("radius",),
    "box": ("size",),
    "cylinder": ("radius", "height"),
}


def read_bounds(field: Field, reader: VectorReader) -> Bounds:
    """Return a box that has room along every axis."""
    keys = field.mapping(("min", "max"), required=("min", "max"))
    bounds = Bounds(reader.vector(keys["min"]), reader.vector(keys["max"]))
    for axis, low, high in zip("xyz", bounds.min, bounds.max, strict=False):
        if low >= high:
            flat = "; for level flight, write the mission in 2D" * (axis == "z" and low == high)
            raise field.error(f"min must be below max, but {axis} has {low:g} and {high:g}{flat}")
    return bounds


def read_obstacle(field: Field, sources: SourceReader) -> Obstacle:
    """Return a shape or a map. The type is read first, since it says which keys are valid."""
    pairs = field.value if isinstance(field.value, Mapping) else {}
    keys = {str(key).strip().lower(): key for key in pairs}
    if "type" in keys:
        line = getattr(pairs, "lines", {}).get(keys["type"])
        if field.child("type", pairs[keys["type"]], line).choice((*SHAPES, "map")) == "map":
            if "geometry" in keys:
                geometry = _attached(field, sources)
            else:
                geometry = read_map(field, sources.reader, sources.folder, sources.span)
            return Obstacle("map", (0.0,) * sources.reader.dim, geometry=geometry)
    return read_shape(field, sources.reader)


def _attached(field: Field, sources: SourceReader) -> MapGeometry:
    """The map that Python passed as a value, or that came with the text and is named by digest."""
    entry = field.mapping(("type", "geometry"), required=("geometry",))["geometry"]
    if isinstance(entry.value, MapGeometry):
        return entry.value
    for geometry in sources.maps:
        if geometry.digest == entry.text("a map's digest"):
            return geometry
    raise entry.error("no such map came with this text, which is part of a plan or a message")


def _track(field: Field, reader: VectorReader) -> Vectors:
    """Rows of a time and a position, in the order of time."""
    items, rows = field.items("rows", MAX_POSITIONS), list[tuple[float, ...]]()
    reader.count(field, len(items))
    if not items or isinstance(items[0].value, str | int | float):
        axes = ", ".join("xyz"[: reader.dim])
        raise field.error(f"expected rows of a time and a position, as in [[t, {axes}], ...]")
    for item in items:
        row = numbers(item, (1 + reader.dim,), " (a time and a position)")
        if rows and row[0] <= rows[-1][0]:
            raise item.error(f"times must increase, but {row[0]:g} follows {rows[-1][0]:g}")
        rows.append(row)
    return tuple(rows)


def read_shape(field: Field, reader: VectorReader) -> Obstacle:
    """A shape that has its own sizes and no others."""
    keys = field.mapping(OBSTACLE_KEYS, required=("type",))
    field.one_of(keys, ("center", "track"))
    shape = keys["type"].choice(tuple(SHAPES))
    track = _track(keys["track"], reader) if "track" in keys else None
    center = track[0][1:] if track else reader.vector(keys["center"])
    if shape == "cylinder" and reader.dim == 2:
        raise keys["type"].error("there is no cylinder in 2D: a sphere is a disc there")
    needs = f"a {shape} takes {' and '.join(SHAPES[shape])}"
    for name in ("radius", "size", "height"):
        if name in keys and name not in SHAPES[shape]:
            raise keys[name].error(f"{needs}, and no {name}")
    for name in SHAPES[shape]:
        if name not in keys:
            raise field.child(name, None, None).error(f"this key is missing: {needs}")
    size = None
    if "size" in keys:
        size = reader.vector(keys["size"])
        for axis, extent in enumerate(size):
            keys["size"].item(axis, extent).size()
    rpy = numbers(keys["rpy"], (3,)) if "rpy" in keys else None
    if rpy and reader.dim == 2 and any(rpy[:2]):
        raise keys["rpy"].error("roll and pitch must be 0 in 2D: write [0, 0, yaw]")
    radius, height = (keys[name].size() if name in keys else None for name in ("radius", "height"))
    return Obstacle(shape, center, radius, size, height, rpy, track)
