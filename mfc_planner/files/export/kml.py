"""The flight and its fence as KML, for a permit or a look in a globe viewer."""

from collections.abc import Iterator
from html import escape

import numpy as np

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.certificate.certify import certify_lines
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import InputError
from mfc_planner.files.atomic import StrPath, atomic_file
from mfc_planner.files.export.tables import DEGREES, require_safe, rounded
from mfc_planner.flight.plan import Plan
from mfc_planner.scenario.geodesy import to_geodetic
from mfc_planner.scenario.polygons import signed_area
from mfc_planner.scenario.values import Fence, Site

# The colours of a line and of its filling, as opacity, blue, green and red.
_STYLES = {
    "path": ("ffeb6325", "00000000"),
    "keep_in": ("ff4aa316", "204aa316"),
    "keep_out": ("ff2626dc", "502626dc"),
}


def write_kml(plan: Plan, path: StrPath, altitude: float) -> Certificate:
    """Write a line for each UAV, and a polygon for each part of the fence."""
    if (site := plan.scenario.site) is None:
        raise InputError(
            "KML is in degrees, and this plan's scenario does not say where on Earth it is: "
            "plan it with `site: {origin: [latitude, longitude, altitude]}`"
        )
    paths = rounded(plan.paths)
    certificate = require_safe(certify_lines(plan.scenario, plan.times, paths, plan.goals))
    with atomic_file(path) as file:
        for line in _document(plan, site, in_3d(paths, altitude)):
            file.write(f"{line}\n".encode())
    return certificate


def _document(plan: Plan, site: Site, paths: Floats) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>'
    yield "<name>Flight plan</name>"
    yield (
        f"<description>UAVs: {len(paths)}. Duration: {plan.times[-1]:.1f} s. Greatest height: "
        f"{paths[..., 2].max():.1f} m over the origin, which is at latitude {site.origin[0]}, "
        f"longitude {site.origin[1]} and altitude {site.origin[2]} m. All altitudes are in that "
        "one's datum.</description>"
    )
    for name, (line, filling) in _STYLES.items():
        yield (
            f'<Style id="{name}"><LineStyle><color>{line}</color><width>2</width></LineStyle>'
            f"<PolyStyle><color>{filling}</color></PolyStyle></Style>"
        )
    if plan.scenario.fence:
        yield "<Folder><name>Fence</name>"
        yield from _polygons(plan.scenario.fence, site)
        yield "</Folder>"
    yield "<Folder><name>Paths</name>"
    for label, points in zip(plan.scenario.labels, paths, strict=True):
        moved = np.r_[True, np.diff(points[:-1], axis=0).any(axis=1), True]
        line = f"<altitudeMode>absolute</altitudeMode>{_coordinates(site, points[moved])}"
        yield _placemark(label, "path", f"<LineString>{line}</LineString>")
    yield "</Folder>"
    yield "</Document></kml>"


def _polygons(fence: Fence, site: Site) -> Iterator[str]:
    """Closed rings that run anticlockwise, as KML asks. Each is named for its side."""
    for key, polygons in (("keep_in", fence.keep_in), ("keep_out", fence.keep_out)):
        for number, polygon in enumerate(polygons, 1):
            ring = np.array([*polygon, polygon[0]])[:: 1 if signed_area(polygon) > 0 else -1]
            boundary = f"<LinearRing>{_coordinates(site, ring)}</LinearRing>"
            shape = f"<Polygon><outerBoundaryIs>{boundary}</outerBoundaryIs></Polygon>"
            yield _placemark(f"{key.replace('_', ' ').capitalize()} {number}", key, shape)


def _placemark(name: str, style: str, shape: str) -> str:
    return f"<Placemark><name>{escape(name)}</name><styleUrl>#{style}</styleUrl>{shape}</Placemark>"


def _coordinates(site: Site, points: Floats) -> str:
    rows = to_geodetic(site, points)[:, [1, 0, 2]]
    text = (len(rows) * f"{DEGREES},{DEGREES},%.7f\n") % tuple(rows.ravel().tolist())
    return f"<coordinates>\n{text}</coordinates>"
