"""From the zones of a fence's file to simple polygons in metres, each with its free side."""

import math
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats, norms
from mfc_planner.errors import InputError, warn
from mfc_planner.scenario.caps import MAX_CORNERS
from mfc_planner.scenario.formats.fences.zone import Zone
from mfc_planner.scenario.geodesy import in_degrees, to_local
from mfc_planner.scenario.polygons import cross, edges_of, encloses, self_crossing, signed_area
from mfc_planner.scenario.reading.site import on_site
from mfc_planner.scenario.values import Site

# In metres: the most by which an edge strays from the curve that it stands for.
_SAG = 0.01
# With so many, a circle of over 260 m in radius strays by more, but always to the safe side.
_CIRCLE_CORNERS = 360
# In metres. Corners that are nearer are one, as the last of a ring is its first.
_SAME = 1e-9

Sided = list[tuple[bool, Floats]]
"""Polygons of (E, 2) corners, each with whether it is one to stay in."""


def simple_polygon(corners: Floats, site: Site | None) -> Floats:
    """Return (E, 2) corners without repeats, or refuse a polygon that crosses itself."""
    kept = _distinct(corners)
    if len(kept) < 3:
        raise InputError("a polygon needs at least 3 different corners")
    if found := self_crossing(corners[kept]):
        one, other = (f"{kept[edge]} to {kept[(edge + 1) % len(kept)]}" for edge in found[:2])
        raise InputError(
            f"the polygon crosses itself at {(found[2].round(2) + 0.0).tolist()}"
            f"{in_degrees(site, found[2])}, where its edge from corner {one} meets that from "
            f"{other}, counted from 0: list the corners in their order round it"
        )
    return corners[kept]


def _distinct(corners: Floats) -> list[int]:
    """The corners that differ from the next one."""
    return np.flatnonzero(norms(np.roll(corners, -1, axis=0) - corners) > _SAME).tolist()


def placed_zones(zones: list[Zone], side: bool | None, site: Site, starts: Floats) -> Sided:
    """Return the polygons of one file.

    Args:
        zones: What the file holds.
        side: Whether all are to stay in, or all to stay out of. With None, the file decides.
        site: The origin of the metres.
        starts: (N, 2), where the UAVs begin. They pick among several zones to stay in.
    """
    if side is None:
        zones = _with_sides(zones, site)
    for zone in zones:
        if side is not None and zone.keep_in not in (None, side):
            key = "keep_in" if zone.keep_in else "keep_out"
            raise InputError(f"{zone.name} is marked as {key}: name this file under fence.file")
    zones = [zone if side is None else replace(zone, keep_in=side) for zone in zones]
    placed, corners = Sided(), 0
    for zone in _around_starts(zones, site, starts):
        placed.append((bool(zone.keep_in), _outline(zone, site)))
        if zone.keep_in:
            holes = (Zone(f"a hole in {zone.name}", hole, False) for hole in zone.holes)
            placed += [(False, _outline(hole, site)) for hole in holes]
        elif zone.holes:
            warn(f"the UAVs keep out of all of {zone.name}, and also out of its holes")
        if (corners := corners + len(placed[-1][1])) > MAX_CORNERS:
            raise InputError(f"its zones are over the limit of {MAX_CORNERS:,} corners")
    return placed


def _with_sides(zones: list[Zone], site: Site) -> list[Zone]:
    """Decide what the file leaves open: the largest zone holds the UAVs, and those in it do not."""
    if not (unsure := [zone for zone in zones if zone.keep_in is None]):
        return zones
    outlines = {zone: _outline(zone, site) for zone in zones if zone.keep_in is not False}
    outer = max(outlines, key=lambda zone: (bool(zone.keep_in), abs(signed_area(outlines[zone]))))
    inner = [zone for zone in unsure if zone is not outer]
    for zone in inner:
        if not encloses(outlines[outer], outlines[zone]).any():
            raise InputError(
                f"it does not say whether to stay in or out of {zone.name}: put `keep in` or "
                "`keep out` in each name, or name the file under fence.keep_in or fence.keep_out"
            )
    if inner:
        more = f" and {len(inner) - 1:,} more" * (len(inner) > 1)
        warn(f"the UAVs stay in {outer.name}, and out of {inner[0].name}{more} within it")
    return [replace(z, keep_in=z is outer) if z.keep_in is None else z for z in zones]


def _around_starts(zones: list[Zone], site: Site, starts: Floats) -> list[Zone]:
    """Leave out the zones to stay in that lie apart from the one in which the UAVs start.

    Zones that overlap all hold, as they do on some autopilots. Others ask for only one.
    """
    inner = {zone: _outline(zone, site) for zone in zones if zone.keep_in}
    home = next((one for one in inner.values() if encloses(one, starts).any()), None)
    if len(inner) < 2 or home is None:
        return zones
    apart = [
        zone
        for zone, one in inner.items()
        if not (encloses(one, np.vstack([starts, home])).any() or encloses(home, one).any())
    ]
    if apart:
        more = f" and {len(apart) - 1:,} more" * (len(apart) > 1)
        warn(f"the UAVs keep to the zone in which they start, and do not use {apart[0].name}{more}")
    return [zone for zone in zones if zone not in apart]


def _outline(zone: Zone, site: Site) -> Floats:
    """A zone's (E, 2) corners. A circle's lie on it to stay in, and around it to stay out."""
    degrees = np.reshape(zone.corners, (-1, 2))
    try:
        corners = on_site(site, degrees)[:, :2]
        if zone.radius is None:
            simple_polygon(corners, site)
            return _with_curved_edges(site, degrees[_distinct(corners)])
    except InputError as error:
        raise InputError(error.cause, zone.name) from None
    count = min(max(math.ceil(math.pi * math.sqrt(zone.radius / 2 / _SAG)), 16), _CIRCLE_CORNERS)
    angles = np.arange(count) * 2 * math.pi / count
    radius = zone.radius / (1.0 if zone.keep_in else math.cos(math.pi / count))
    return corners + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _with_curved_edges(site: Site, degrees: Floats) -> Floats:
    """The corners in metres, with more on long edges: a line in degrees is a curve on the ground.

    Along a parallel in Europe, an edge of 1 km sags by 2 cm, and one of 10 km by 2 m.
    """
    degrees[:, 1] = (degrees[:, 1] - site.origin[1] + 180) % 360 + site.origin[1] - 180
    edges = edges_of(degrees)
    first, middle, last = to_local(site, [edges[:, 0], edges.mean(1), edges[:, 1]])[..., :2]
    sags = np.abs(cross(middle - first, last - first)) / norms(last - first)
    parts = np.maximum(np.ceil(np.sqrt(sags / _SAG)), 1).astype(int)
    lines = (np.linspace(a, b, n, endpoint=False) for (a, b), n in zip(edges, parts, strict=True))
    return to_local(site, np.concatenate(list(lines)))[:, :2]
