"""The polygons of a KML file. Links to other files are not followed."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from mfc_planner.errors import InputError, warn
from mfc_planner.scenario.caps import MAX_CORNERS
from mfc_planner.scenario.formats.fences.zone import Zone, side_named
from mfc_planner.scenario.parsing.fields import Field, numbers, shown
from mfc_planner.scenario.values import Vectors

_OPEN_SHAPES = ("Point", "LineString", "Track", "NetworkLink")


def kml_zones(element: Element, name: str = "", side: bool | None = None) -> Iterator[Zone | None]:
    """Yield each polygon under an element, and None for each shape that encloses nothing.

    A polygon's side is told by the name of its placemark, or else of a folder around it.
    """
    if element.tag in ("Placemark", "Folder"):
        name = element.findtext("name", "").strip()
        side = side if (own := side_named(name)) is None else own
    label = f"the polygon {shown(name)}" if name else "a polygon with no name"
    if element.tag == "Polygon":
        # A corner has up to two commas, and counting those is far quicker than reading it.
        if "".join(element.itertext()).count(",") > 3 * MAX_CORNERS:
            raise InputError(f"{label} is over the limit of {MAX_CORNERS:,} corners")
        if (outer := element.find("outerBoundaryIs/LinearRing")) is None:
            raise InputError(f"{label} has no outerBoundaryIs with a LinearRing")
        if element.findtext("altitudeMode", "").strip() in ("absolute", "relativeToGround"):
            warn(f"the altitudes of {label} are not read: a fence holds at every height")
        holes = tuple(
            _corners(ring, label) for ring in element.findall("innerBoundaryIs/LinearRing")
        )
        yield Zone(label, _corners(outer, label), side, holes)
    elif element.tag == "LinearRing":
        yield Zone(label, _corners(element, label), side)
    elif element.tag in _OPEN_SHAPES:
        yield None
    else:
        for child in element:
            yield from kml_zones(child, name, side)


def _corners(ring: Element, label: str) -> Vectors:
    # Spaces part the corners, but many tools also put one after each comma.
    text = ",".join(part.strip() for part in ring.findtext("coordinates", "").split(","))
    rows = Field(text.split(), label).items("corners", MAX_CORNERS + 1)
    cells = (Field(row.value.split(","), f"{label}, corner {at}") for at, row in enumerate(rows))
    return tuple(numbers(row, (2, 3), " (a longitude and a latitude)")[1::-1] for row in cells)
