"""Refusal of goals that a map walls off from their starts, by a flood fill that errs open.

The fill needs cells that are small beside the clearance. In a large map, a rough fill first says
which room to look at. It proves nothing, since it misses narrow doors.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple
from weakref import WeakKeyDictionary, proxy

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.feasibility.places import Places
from mfc_planner.certificate.feasibility.walls import parted, start_of, walled_off
from mfc_planner.compiled.deferred import ndimage
from mfc_planner.geometry.exact.maps import SolidMap
from mfc_planner.geometry.exact.shapes import ROUNDING
from mfc_planner.geometry.exact.solids import Solids
from mfc_planner.progress import batches
from mfc_planner.scenario.values import Scenario, bounds_of

# Cells that take about a twentieth of a second, and about a second.
_CELLS, _MOST_CELLS = 100_000, 2_000_000
_CELL_NANOSECONDS = 500
_BALLS = 5_000

Corners = tuple[tuple[float, ...], ...]


class Fill(NamedTuple):
    """Cubic cells from `low` on, numbered by their region, or 0. The rim's reach on for ever."""

    regions: Ints
    low: Floats
    side: float


def check_regions(scenario: Scenario, solids: Solids, stages: list[Places]) -> None:
    """Refuse a mission in which a UAV and its goal are in two regions of one map's free space."""
    level = scenario.safety.clearance - ROUNDING
    if level <= 0 or sum(len(stage.radii) for stage in stages) > _BALLS:
        return
    for number, solid in solids.maps.items():
        geometry = scenario.obstacles[number].geometry
        assert geometry is not None
        axes = 2 if geometry.flat else scenario.dim
        bounds = bounds_of(scenario)[:, :axes]
        fill = partial(_fills_of(solid), _frozen(bounds))
        # So small, that a cell through which a wall passes lies wholly within its clearance.
        side = 0.99 * level / np.sqrt(axes)
        # Over a pad, a UAV may pass what the map calls blocked.
        lift = 0.0 if scenario.safety.min_height is None else max(solid.ground + level + side, 0)
        box = (geometry.extent[:, :axes] + [[-level], [level]]).clip(*bounds)
        if _count(box, rough := side) > _CELLS:
            while _count(box, rough) > _CELLS:
                rough *= 1.1
            # No wall passes between two neighbours that are each over half a side from all walls.
            coarse = fill(_frozen(box), rough, 0.51 * rough)
            if (found := parting(coarse, stages, lift)) is None:
                continue
            box = _smaller_room(coarse, found[2]).clip(*box)
            if _count(box, side) > _MOST_CELLS:
                continue
        exact = fill(_frozen(box), side, level - side * np.sqrt(axes) / 2 - 2 * ROUNDING)
        if found := parting(exact, stages, lift):
            raise walled_off(scenario, stages[0], *found[:2], f"the map obstacles[{number}]")


def _count(box: Floats, side: float) -> float:
    return float(np.prod((box[1] - box[0]) // side + 1))


def _frozen(box: Floats) -> Corners:
    return tuple(map(tuple, box.tolist()))


def _fill(solid: SolidMap, bounds: Corners, box: Corners, side: float, least: float) -> Fill:
    """The regions of cells whose centres keep `least` from the map. Past the box all is open."""
    low, high = np.array(box)
    shape = ((high - low) // side + 1).astype(int)
    centres = low[:, None] + side * (np.indices(shape).reshape(len(shape), -1) + 0.5)
    hulls = np.vstack([centres, np.zeros(centres.shape[1])])[None]
    rim = np.column_stack([low > bounds[0], high < bounds[1]]).astype(int)
    parts = batches(centres.shape[1], _CELL_NANOSECONDS)
    gaps = np.concatenate([solid.gaps(hulls[..., part.start : part.stop], least) for part in parts])
    free = np.pad((gaps >= least).reshape(shape), rim, constant_values=True)
    return Fill(ndimage.label(free)[0], low - side * rim[:, 0], side)


_FILLS: WeakKeyDictionary[SolidMap, Callable[..., Fill]] = WeakKeyDictionary()


def _fills_of(solid: SolidMap) -> Callable[..., Fill]:
    """`_fill` for one map. The last few are kept, since each leg and horizon asks again."""
    return _FILLS.setdefault(solid, lru_cache(4)(partial(_fill, proxy(solid))))


def parting(fill: Fill, stages: list[Places], lift: float) -> tuple[Places, int, Ints] | None:
    """A stage, a ball of it that its UAV cannot reach, and the regions of the two."""
    if fill.regions.max() < 2:
        return None
    starts, *others = (_regions_of(fill, stage, lift) for stage in stages)
    for places, sides in zip(stages[1:], others, strict=True):
        if (ball := parted(stages[0], starts, places, sides)) is not None:
            start = start_of(stages[0], places, ball)
            return places, ball, np.array([sides[ball], starts[start]])
    return None


def _smaller_room(fill: Fill, regions: Ints) -> Floats:
    """The corners of a box around the smaller of two regions, with its walls."""
    spans = ndimage.find_objects(fill.regions)
    rooms = [np.array([[s.start - 2, s.stop + 2] for s in spans[r - 1]]).T for r in regions]
    return fill.low + fill.side * min(rooms, key=lambda room: np.prod(room[1] - room[0]))


def _regions_of(fill: Fill, places: Places, lift: float) -> Ints:
    """The one region that each ball touches, or -1."""
    regions, low, side = fill
    axes, radii = len(low), np.minimum(places.radii, 1e12) + (side if lift else 2 * ROUNDING)
    corner, opposite = places.centres[:axes] - radii, places.centres[:axes] + radii
    opposite[-1] += lift
    limit = np.array(regions.shape) - 1
    first, last = (((x.T - low) // side).clip(0, limit).astype(int) for x in (corner, opposite))
    sides = np.full(len(radii), -1)
    for ball in np.flatnonzero(np.isfinite(places.radii)):
        cells = regions[tuple(map(slice, first[ball], last[ball] + 1))]
        touched = cells[cells > 0]
        if len(touched) and (touched == touched[0]).all():
            sides[ball] = touched[0]
    return sides
