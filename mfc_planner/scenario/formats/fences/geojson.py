"""The polygons of a GeoJSON file (RFC 7946), and the circles that editors add to it."""

import re
from collections.abc import Iterator

from mfc_planner.scenario.caps import MAX_CORNERS
from mfc_planner.scenario.formats.fences.zone import Zone, member, side_named
from mfc_planner.scenario.parsing.fields import Field, numbers, shown
from mfc_planner.scenario.values import Vector, Vectors

_NAMING = ("name", "title", "type", "kind", "role", "zone", "fence", "restriction")
_WGS84 = re.compile(r".*(CRS:?84|:4326|:4979)")


def geojson_zones(field: Field, properties: Field | None = None) -> Iterator[Zone | None]:
    """Yield each zone of a GeoJSON object, and None for each shape that encloses nothing."""
    kind = member(field, "type").text("a GeoJSON type")
    if field.value.get("crs"):
        crs = member(member(member(field, "crs"), "properties"), "name")
        if not _WGS84.fullmatch(crs.text("a name")[:200]):
            raise crs.error(f"{shown(crs.value)} is not WGS84: export the file as EPSG:4326")
    if kind in ("FeatureCollection", "GeometryCollection"):
        key = "features" if kind == "FeatureCollection" else "geometries"
        for item in member(field, key).items(key, MAX_CORNERS):
            yield from geojson_zones(item, properties)
    elif kind == "Feature":
        if field.value.get("geometry"):
            yield from geojson_zones(member(field, "geometry"), member(field, "properties", {}))
    else:
        yield from _shapes(kind, member(field, "coordinates"), properties or Field({}))


def _shapes(kind: str, coordinates: Field, properties: Field) -> Iterator[Zone | None]:
    inside, name = _side(properties), member(properties, "name", "").value
    label = f" ({shown(name)})" if name else ""
    if kind == "Point" and properties.value.get("radius") is not None:
        radius = member(properties, "radius").size()
        yield Zone(coordinates.key + label, (_place(coordinates),), inside, radius=radius)
    elif kind in ("Polygon", "MultiPolygon"):
        many = kind == "MultiPolygon"
        for polygon in coordinates.items("polygons", MAX_CORNERS) if many else [coordinates]:
            rings, left = list[Vectors](), 2 * MAX_CORNERS  # Each ring repeats a corner.
            for ring in polygon.items("rings", MAX_CORNERS):
                rings.append(tuple(map(_place, ring.items("corners", MAX_CORNERS + 1))))
                if (left := left - len(rings[-1])) < 0:
                    raise polygon.error(f"its rings are over the limit of {MAX_CORNERS:,} corners")
            yield Zone(polygon.key + label, rings[0] if rings else (), inside, tuple(rings[1:]))
    else:
        yield None


def _side(properties: Field) -> bool | None:
    if (inclusion := member(properties, "inclusion", "")).value != "":
        return inclusion.flag()
    named = (value for key, value in properties.value.items() if key.lower() in _NAMING)
    return side_named(", ".join(value for value in named if isinstance(value, str)))


def _place(field: Field) -> Vector:
    longitude, latitude, *_ = numbers(field, (2, 3, 4), " (a longitude and a latitude)")
    return latitude, longitude
