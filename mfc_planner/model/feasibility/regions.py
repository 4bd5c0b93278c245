"""Refusal of goals that a map walls off from their starts, by a flood fill that errs open."""

import numpy as np
from scipy import ndimage

from mfc_planner.arrays import Floats, Ints
from mfc_planner.model.feasibility.places import Places, corners
from mfc_planner.model.feasibility.walls import parted, walled_off
from mfc_planner.model.shapes import ROUNDING
from mfc_planner.model.solids.solids import Solids
from mfc_planner.scenario.values import Scenario

_CELLS = 100_000  # about a twentieth of a second
_BALLS = 5_000


def check_regions(scenario: Scenario, solids: Solids, stages: list[Places]) -> None:
    """Refuse a mission in which a UAV and its goal are in two regions of one map's free space."""
    level = scenario.safety.clearance - ROUNDING
    if level <= 0 or sum(len(stage.radii) for stage in stages) > _BALLS:
        return
    for number, solid in solids.maps.items():
        geometry = scenario.obstacles[number].geometry
        assert geometry is not None
        axes = 2 if geometry.flat else scenario.dim
        # So small, that a cell through which a wall passes lies wholly within its clearance.
        side = 0.99 * level / np.sqrt(axes)
        extent = geometry.extent[:, :axes] + (level + 2 * side) * np.array([[-1], [1]])
        low, high = extent.clip(*(corner[:axes, 0] for corner in corners(scenario)))
        shape = np.floor((high - low) / side) + 1
        if shape.prod() > _CELLS:
            continue
        centres = low[:, None] + side * (np.indices(shape.astype(int)).reshape(axes, -1) + 0.5)
        room = solid.distance(centres, level) + side * np.sqrt(axes) / 2 + 2 * ROUNDING
        regions, count = ndimage.label((room >= level).reshape(shape.astype(int)))
        if count < 2:
            continue
        # Over a pad, a UAV may pass what the map calls blocked.
        lift = 0.0 if scenario.safety.min_height is None else max(solid.ground + level + side, 0)
        starts, *others = (_regions_of(regions, low, side, stage, lift) for stage in stages)
        for places, sides in zip(stages[1:], others, strict=True):
            if (ball := parted(stages[0], starts, places, sides)) is not None:
                raise walled_off(scenario, stages[0], places, ball, f"the map obstacles[{number}]")


def _regions_of(regions: Ints, low: Floats, side: float, places: Places, lift: float) -> Ints:
    """The one region that each ball touches, or -1. The rim's cells reach on for ever."""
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
