"""Places to stop, for UAVs that share a goal or need free ground.

The problem: find the largest spacing at which a region holds enough free points of the densest
lattice. Their number falls as the spacing grows, so the spacing is found by bisection.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats
from mfc_planner.control.problem import Problem
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.values import downwash_scale_of

# Spacings are in separations. At 2 a UAV can pass between any two that have arrived, and without a
# tolerance to fill, at the root of 2 it can pass through the middle of any four.
_WIDEST, _WITHOUT_TOLERANCE = 2.0, 1.45
# The sampler can still push places apart that are so close, and may find a denser packing.
_TIGHTEST = 0.4
_PRECISION = 0.03
# A small ball holds the most points when it is centred on one of them, in a hole between them, or
# halfway. These are the offsets of those lattices, in half cells.
_OFFSETS = (0.0, 0.5, 0.25)
# The search for places ends at this many times the radius that they would fill in the open.
_FURTHEST = 16
_MOST_POINTS = 2_000_000


@dataclass(frozen=True, eq=False)
class Region:
    """The free points of a ball within a box, in metres."""

    centre: Floats
    """(d,)."""
    radius: float
    """It may be infinite."""
    box: Floats
    """(2, d), the corners."""
    unit: Floats
    """(d,), the separation along each axis."""
    free: Callable[[Floats, float], Flags]
    """Which of (P, d) points can be used, for a given spacing."""

    def margin(self, spacing: float) -> float:
        """The metres that places keep from edges: half of the room between two, up to a point."""
        return float(self.unit[0] * np.clip((spacing - 1) / 2, 0.0, 0.25))

    def lattice(self, spacing: float, offset: float, radius: float) -> Floats:
        """The free points, within `radius`, of a hexagonal or a face-centred cubic lattice."""
        dim = len(self.centre)
        pitch = spacing * self.unit * ([0.5, 0.75**0.5] if dim == 2 else 0.5**0.5)
        if dim == 2 and self.box[1, 0] - self.box[0, 0] < 2 * pitch[0]:
            pitch = pitch[::-1]  # Its rows then run along a narrow strip.
        inset = np.minimum(self.margin(spacing), (self.box[1] - self.box[0]) / 4)
        low, high = self.box[0] + inset, self.box[1] - inset
        # The lattice has a point in the box, even if that is thinner than its layers are apart.
        origin = np.where(high - low < pitch, self.centre.clip(low, high), self.centre)
        edges = np.array([low, high]).clip(self.centre - radius, self.centre + radius)
        first, last = (edges - origin) / pitch - offset
        counts = np.maximum(np.floor(last) - np.ceil(first) + 1, 0)
        if counts.prod() > _MOST_POINTS:
            return np.empty((0, dim))
        cells = np.ceil(first) + np.indices(counts.astype(int)).reshape(dim, -1).T
        points = origin + (cells[cells.sum(1) % 2 == 0] + offset) * pitch
        points = points[np.linalg.norm(points - self.centre, axis=1) <= radius].clip(low, high)
        return points[self.free(points, spacing)]


def _places_at(region: Region, count: int, spacing: float, reach: float) -> Floats | None:
    """At least `count` places at this spacing. Half as many again leave a choice."""
    limit = region.radius - min(region.margin(spacing), region.radius / 4)
    nearest = reach + spacing * region.unit[0] * count ** (1 / len(region.centre))
    limit = min(limit, _FURTHEST * nearest)
    for offset in _OFFSETS:
        checkpoint()
        places = region.lattice(spacing, offset, radius := min(nearest, limit))
        while len(places) < 1.5 * count and radius < limit:
            places = region.lattice(spacing, offset, radius := min(2 * radius, limit))
        if len(places) >= count:
            return places
    return None


def spread_places(region: Region, count: int, tightest: float, reach: float = 0.0) -> Floats | None:
    """Free places near the centre of a region, as far apart as it allows.

    Args:
        region: Where they may be.
        count: How many are needed.
        tightest: The least spacing that is of use, in separations, and at most 1.
        reach: The metres from the centre within which all places are wanted.

    Returns:
        (P, d) places with P >= `count`, or None.
    """
    wide = _WIDEST if region.radius < np.inf else _WITHOUT_TOLERANCE
    places = _places_at(region, count, wide, reach)
    # One separation is tried exactly, since only from there up are the places valid as they are.
    for tight in sorted({1.0, tightest}, reverse=True):
        if places is not None:
            break
        while wide - tight > _PRECISION:
            middle = (wide + tight) / 2
            if (found := _places_at(region, count, middle, reach)) is None:
                wide = middle
            else:
                tight, places = middle, found
        places = _places_at(region, count, wide := tight, reach) if places is None else places
    return places


def slots_around(
    problem: Problem, goal: Floats, tolerance: float, count: int, taken: Floats
) -> Floats | None:
    """Return (count, d) free places within `tolerance` metres of the (d,) `goal`, or None.

    They keep away from the (K, d) places that are `taken`. Where nothing else fits, they are closer
    than the separation.
    """
    separation, scale = problem.scenario.safety.separation, downwash_scale_of(problem.scenario)
    others = cKDTree(taken * scale)

    def free(places: Floats, spacing: float) -> Flags:
        margin, clearance = region.margin(spacing), problem.scenario.safety.clearance
        room = problem.space.distances(places, clearance + margin + separation) - clearance
        apart = min(spacing * separation, separation + margin)
        return (room >= margin) & (others.query(places * scale)[0] >= apart)

    region = Region(goal, tolerance, problem.bounds, separation / scale, free)
    if (places := spread_places(region, count, _TIGHTEST)) is None:
        return None
    # Places that a wall hides from the goal come last.
    sight = problem.obstacles.probe(places, np.broadcast_to(goal, places.shape), separation)
    return places[np.lexsort((np.linalg.norm(places - goal, axis=1), sight[:, 0] < 0))[:count]]
