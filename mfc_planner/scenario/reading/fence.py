"""Reading the `fence` of a scenario: polygons that are written out, and those in other files."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError, warn
from mfc_planner.scenario.caps import MAX_CORNERS
from mfc_planner.scenario.formats.fences.read import read_zones
from mfc_planner.scenario.formats.tables import parse_table
from mfc_planner.scenario.parsing.fields import Field, numbers
from mfc_planner.scenario.reading.sources import SourceReader
from mfc_planner.scenario.reading.zones import Sided, placed_zones, simple_polygon
from mfc_planner.scenario.values import Fence, Group, places_of

_SIDES = {"keep_in": True, "keep_out": False, "file": None}
FENCE_KEYS = (*_SIDES, "margin")


def read_fence(field: Field, sources: SourceReader, groups: tuple[Group, ...] = ()) -> Fence | None:
    """Return a fence of simple polygons, or None if it has none."""
    keys, found = field.mapping(FENCE_KEYS), Sided()
    for key, side in _SIDES.items():
        if key not in keys:
            continue
        if side is not None and not isinstance(keys[key].value, str):
            found += [(side, corners) for corners in _written(keys[key], sources)]
        elif side is not None and keys[key].value.strip().lower().endswith(".csv"):
            found.append((side, _tabled(keys[key], sources)))
        else:
            starts = np.array([row[:2] for group in groups for row in places_of(group.start)])
            found += _from_file(keys[key], side, sources, starts.reshape(-1, 2))
    if not found:
        warn("the fence has no polygon, so it keeps the UAVs from nothing")
        return None
    if (count := sum(len(corners) for _, corners in found)) > MAX_CORNERS:
        raise field.error(f"its {count:,} corners are over the limit of {MAX_CORNERS:,}")
    keep_in, keep_out = (
        tuple(tuple(map(tuple, corners.tolist())) for inside, corners in found if inside == side)
        for side in (True, False)
    )
    return Fence(keep_in, keep_out, keys["margin"].size(zero=True) if "margin" in keys else 0.0)


def _written(field: Field, sources: SourceReader) -> list[Floats]:
    """One polygon or a list of them, by how deep the numbers lie."""
    items = field.items("corners or polygons", MAX_CORNERS)
    inner = items[0].entries("numbers or corners", MAX_CORNERS) if items else []
    single = bool(inner) and isinstance(inner[0], str | int | float)
    polygons, count, meaning = [], 0, " (x and y: a fence holds at every height)"
    for polygon in [field] if single else items:
        rows = [numbers(item, (2,), meaning) for item in polygon.items("corners", MAX_CORNERS + 1)]
        if (count := count + len(rows) - 1) > MAX_CORNERS:
            raise field.error(f"the polygons are over the limit of {MAX_CORNERS:,} corners")
        try:
            polygons.append(simple_polygon(np.reshape(rows, (-1, 2)), sources.site))
        except InputError as error:
            raise polygon.error(error.cause) from None
    return polygons


def _tabled(field: Field, sources: SourceReader) -> Floats:
    """The corners in a table, whose heights do not count."""
    name, table = sources.table(field, lambda text: parse_table(text, "", bool(sources.site)), 0.0)
    try:
        return simple_polygon(np.array(table.rows)[:, :2], sources.site)
    except InputError as error:
        raise field.error(f"in {name}: {error}") from None


def _from_file(field: Field, side: bool | None, sources: SourceReader, starts: Floats) -> Sided:
    """The zones of a file. A `side` overrules what their names suggest."""
    if sources.site is None:
        raise field.error(
            "a fence's file is in degrees, so the scenario needs "
            "`site: {origin: [latitude, longitude, altitude]}`"
        )
    name, path = sources.find(field)
    try:
        return placed_zones(read_zones(path), side, sources.site, starts)
    except InputError as error:
        raise field.error(f"in {name}: {error}") from None
