"""From a fence's file to its zones. The contents tell the format, whatever the name says."""

from collections.abc import Iterator
from pathlib import Path
from zipfile import is_zipfile

from mfc_planner.errors import InputError, warn
from mfc_planner.scenario.caps import MAX_CORNERS
from mfc_planner.scenario.formats.fences.geojson import geojson_zones
from mfc_planner.scenario.formats.fences.kml import kml_zones
from mfc_planner.scenario.formats.fences.qgroundcontrol import plan_zones
from mfc_planner.scenario.formats.fences.zone import Zone
from mfc_planner.scenario.formats.zips import open_zip, read_member
from mfc_planner.scenario.parsing.fields import Field
from mfc_planner.scenario.parsing.markup import parse_json, parse_xml
from mfc_planner.scenario.parsing.text import decode, read_text


def read_zones(path: Path) -> list[Zone]:
    """Return the zones of a `.plan`, KML, KMZ or GeoJSON file: at least one."""
    zones, others, corners = [], 0, 0
    for zone in _shapes(_text(path)):
        if zone is None:
            others += 1
            continue
        zones.append(zone)
        corners += sum(max(len(ring) - 1, 1) for ring in (zone.corners, *zone.holes))
        if corners > MAX_CORNERS:
            raise InputError(f"its polygons are over the limit of {MAX_CORNERS:,} corners")
    if not zones:
        hint = ": points, lines and links enclose nothing, so draw it as a polygon" * bool(others)
        raise InputError(f"it holds no polygon or circle of a fence{hint}")
    if others:
        warn(f"{path.name} holds points, lines or links ({others:,}), which are no part of a fence")
    return zones


def _text(path: Path) -> str:
    if not is_zipfile(path):
        return read_text(path, plain=False)
    with open_zip(path, "KMZ file") as archive:
        for name in archive.namelist():
            if name.lower().endswith(".kml"):  # The first is the main one.
                return decode(read_member(archive, name), plain=False)
    raise InputError("this zip holds no KML file")


def _shapes(text: str) -> Iterator[Zone | None]:
    if text.lstrip().startswith("<"):
        return kml_zones(parse_xml(text))
    if not text.lstrip().startswith("{"):
        raise InputError("this is not a QGroundControl .plan, a KML or a GeoJSON file")
    root = Field(parse_json(text))
    return plan_zones(root) if root.value.keys() & {"geoFence", "fileType"} else geojson_zones(root)
