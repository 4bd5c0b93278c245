"""The geofence of a QGroundControl `.plan` file. Its mission and rally points are no part of it."""

from collections.abc import Iterator

from mfc_planner.scenario.caps import MAX_CORNERS
from mfc_planner.scenario.formats.fences.zone import Zone, member
from mfc_planner.scenario.parsing.fields import Field, numbers
from mfc_planner.scenario.values import Vector, Vectors


def plan_zones(root: Field) -> Iterator[Zone]:
    """Yield the polygons and circles of a parsed plan."""
    fence = member(root, "geoFence")
    if (version := member(fence, "version", 2).number()) not in (1, 2):
        raise fence.error(f"versions 1 and 2 are read, and this is {version:g}")
    # Version 1 has a single polygon, to stay in.
    if corners := _corners(member(fence, "polygon", [])):
        yield Zone("geoFence.polygon", corners, True)
    for item in member(fence, "polygons", []).items("polygons", MAX_CORNERS):
        yield Zone(item.key, _corners(member(item, "polygon")), member(item, "inclusion").flag())
    for item in member(fence, "circles", []).items("circles", MAX_CORNERS):
        if member(item, "homeCentered", False).flag():
            raise item.error("this circle moves with each vehicle's home: give it a fixed centre")
        circle, inside = member(item, "circle"), member(item, "inclusion").flag()
        centre, radius = _place(member(circle, "center")), member(circle, "radius").size()
        yield Zone(item.key, (centre,), inside, radius=radius)


def _place(field: Field) -> Vector:
    return numbers(field, (2, 3), " (a latitude and a longitude)")[:2]


def _corners(field: Field) -> Vectors:
    return tuple(map(_place, field.items("corners", MAX_CORNERS)))
