"""Reading the `fence` of a scenario."""

import numpy as np

from mfc_planner.errors import warn
from mfc_planner.scenario.caps import MAX_CORNERS
from mfc_planner.scenario.parsing.fields import Field, numbers
from mfc_planner.scenario.polygons import self_crossing
from mfc_planner.scenario.values import Fence, Vectors

FENCE_KEYS = ("keep_in", "keep_out", "margin")


def read_fence(field: Field) -> Fence | None:
    """Return a fence of simple polygons, or None if it has none."""
    keys = field.mapping(FENCE_KEYS)
    keep_in, keep_out = (_written(keys[key]) if key in keys else () for key in FENCE_KEYS[:2])
    if not keep_in and not keep_out:
        warn("the fence has no polygon, so it keeps the UAVs from nothing")
        return None
    return Fence(keep_in, keep_out, keys["margin"].size(zero=True) if "margin" in keys else 0.0)


def _written(field: Field) -> tuple[Vectors, ...]:
    """One polygon or a list of them, by how deep the numbers lie."""
    items = field.items("corners or polygons", MAX_CORNERS)
    inner = items[0].entries("numbers or corners", MAX_CORNERS) if items else []
    single = bool(inner) and isinstance(inner[0], str | int | float)
    return tuple(map(_polygon, [field] if single else items))


def _polygon(field: Field) -> Vectors:
    meaning = " (x and y: a fence holds at every height)"
    corners = [numbers(item, (2,), meaning) for item in field.items("corners", MAX_CORNERS)]
    kept = np.flatnonzero([one != corners[index - 1] for index, one in enumerate(corners)])
    polygon = tuple(corners[index] for index in kept)
    if len(polygon) < 3:
        raise field.error("a polygon needs 3 different corners or more")
    if found := self_crossing(polygon):
        raise field.error(f"the polygon crosses itself at {found[2].round(2).tolist()}")
    return polygon
