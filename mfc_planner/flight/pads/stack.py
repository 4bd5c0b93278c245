"""The heights at which UAVs can hover over pads that are closer than the separation.

Two UAVs whose pads are h apart keep a separation s if their heights differ by at least

    gap = downwash * sqrt(s^2 - h^2).

The stack is filled from below: the next UAV is always the one that can hover lowest while it is
this gap above all before it. Like a greedy colouring, that makes the stack as tall as a
neighbourhood is crowded, however many pads there are. On a lattice of pads, it is lower still if
it is filled wave by wave, in the order of the best colouring.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.flight.pads.colouring import waves_for
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.pads import ON_PAD, column_tops, on_ground, pad_heights
from mfc_planner.scenario.values import Safety, Scenario, pad_separation, places_of

# Unless they are listed pads, two starts on a steeper slope are not both on the ground, so neither
# may pass the other.
_STEEPEST_GROUND = 0.25
_ANY_SLOPE = 1e9
_ROUNDING = 1e-9
_HALVINGS = 20
_ABOVE_ALL = 1e5  # m, which no stack reaches


class PadNeighbours:
    """Which of (N, 3) points are within `reach` of each other, seen from above.

    They are looked up for one point at a time, since very close pads have millions of pairs.
    """

    def __init__(self, points: Floats, reach: float) -> None:
        flat, self._reach = points[:, :2], reach - _ROUNDING
        self.nearest = cKDTree(flat).query(flat, 2)[0][:, 1]
        """(N,), the level distance from each point to the next."""
        self.crowded = np.flatnonzero(self.nearest < self._reach)
        """The points that have a neighbour."""
        along = flat[:, np.ptp(flat, axis=0).argmax()]
        self._order = np.argsort(along, kind="stable")
        self._strips = np.searchsorted(along[self._order], along[:, None] + [-reach, reach])
        self._flat = flat[:, 0] + 1j * flat[:, 1]

    def of(self, index: int) -> tuple[Ints, Floats]:
        """A point's neighbours, and their level distances. It heeds a cancel and the timeout."""
        checkpoint()
        others = self._order[slice(*self._strips[index])]
        apart = np.abs(self._flat[others] - self._flat[index])
        near = (apart < self._reach) & (others != index)
        return others[near], apart[near]


def gaps(safety: Safety, apart: Floats, spacing: float) -> Floats:
    """The differences in height that keep `spacing` at the level distances `apart`."""
    return safety.downwash * np.sqrt(np.maximum(spacing**2 - apart**2, 0.0))


@dataclass(frozen=True, eq=False)
class Columns:
    """The free air over each of the (N, 3) `bases`, which are pads or places in the air."""

    bases: Floats
    floors: Floats
    """The lowest height from which a leg can begin."""
    ceilings: Floats
    lifted: Flags
    """Whether a base is known to be off the ground, as that of a flight which was cut short."""
    listed: Flags
    """Whether it is known to be on the ground, as a listed pad is."""

    def __getitem__(self, rows: Ints) -> "Columns":
        return Columns(*(values[rows] for values in vars(self).values()))

    @property
    def slopes(self) -> Floats:
        """The steepest slope down from each base to another, for which both are on the ground."""
        return np.where(self.lifted, 0.0, np.where(self.listed, _ANY_SLOPE, _STEEPEST_GROUND))


def _lifted(world: Scenario, bases: Floats) -> Flags:
    """Which bases are straight above a goal, or have left a start on its vertical."""
    lifted = np.zeros(len(bases), bool)
    for end in ("start", "goal"):
        places = np.concatenate([places_of(getattr(group, end)) for group in world.groups])
        apart, nearest = cKDTree(places[:, :2]).query(bases[:, :2])
        rise = bases[:, 2] - places[nearest, 2]
        lifted |= (apart <= ON_PAD) & ((rise if end == "goal" else np.abs(rise)) > _ROUNDING)
    return lifted


def columns_over(world: Scenario, bases: Floats) -> Columns:
    """Measure the air from where a leg can begin up to the first obstacle or bound."""
    safety, obstacles = world.safety, Obstacles(world.obstacles)
    known, standing = ~np.isnan(pad_heights(world, bases)), on_ground(world, bases)
    # A path shows that it has left a listed pad's column by passing the top, however it is rounded.
    floors = np.maximum(bases[:, 2], column_tops(world, bases) + 2 * ON_PAD * known)
    ceilings = np.full(len(bases), world.bounds.max[2] if world.bounds else np.inf)
    floors = np.where(known, np.minimum(floors, np.maximum(ceilings, floors - 2 * ON_PAD)), floors)
    lifted, listed = np.where(known, ~standing, _lifted(world, bases)), known & standing
    if not obstacles.count:
        return Columns(bases, floors, ceilings, lifted, listed)

    def clear(low: Floats, high: Floats) -> Flags:
        foot, top = (np.column_stack([bases[:, :2], z]) for z in (low, high))
        return obstacles.probe(foot, top, safety.clearance + 1e-3)[:, 0] >= safety.clearance

    # A map's own floor may reach up past the least height.
    grounds = [o.geometry.ground for o in world.obstacles if o.geometry is not None]
    over_ground = bases[:, 2] + max(grounds, default=-np.inf) + safety.clearance
    floors = np.where(clear(floors, floors), floors, np.maximum(floors, over_ground))

    # No stack is taller than one layer for each UAV.
    tallest = 2 * (len(bases) + 1) * (safety.separation + safety.clearance) * safety.downwash
    high = np.minimum(ceilings, floors.max() + tallest + 1.0)
    open_air, low = clear(floors, high), floors
    for _ in range(0 if open_air.all() else _HALVINGS):
        middle = (low + high) / 2
        free = clear(floors, middle)
        low, high = np.where(free, middle, low), np.where(free, high, middle)
    return Columns(bases, floors, np.where(open_air, ceilings, low), lifted, listed)


def stack(
    safety: Safety, columns: Columns, aloft: Flags, looseness: float, in_waves: bool
) -> Floats:
    """Return the (N,) heights in the stack, with NaN for a UAV on a pad that has no room in it.

    UAVs over close pads are put `looseness` separations apart. Those `aloft`, which is over the
    least height, rise only to make room, and stay above the UAVs that are under them.
    `in_waves` follows the colouring of a lattice, if the pads form one.
    """
    margin = 2 * (looseness - 1) * (safety.separation or safety.clearance)
    margins = np.clip((columns.ceilings - columns.floors) / 4, 0, margin) * ~aloft
    floors, ceilings = columns.floors + margins, columns.ceilings - margins
    ceilings = np.where(aloft, np.maximum(ceilings, floors), ceilings)
    heights = np.where(floors <= ceilings + _ROUNDING, floors, np.nan)
    if len(rows := PadNeighbours(columns.bases, safety.separation).crowded):
        # On a slope, a UAV that has left its pad goes first, though it be under one that stands.
        rows = rows[np.lexsort((columns.bases[rows, 2], ~columns.listed[rows]))]
        crowd = _Stacker(safety, columns[rows], aloft[rows], looseness)
        waves = waves_for(columns.bases[rows], safety.separation) if in_waves else None
        heights[rows] = crowd.heights(floors[rows], ceilings[rows], 0.0 if waves is None else waves)
    return heights


class _Stacker:
    """UAVs that have to be stacked, in the order of their bases' heights, listed pads first."""

    def __init__(self, safety: Safety, columns: Columns, aloft: Flags, looseness: float) -> None:
        bases, lifted, self._slopes = columns.bases, columns.lifted, columns.slopes
        self._safety, self._bases, self._lifted, self._aloft = safety, bases, lifted, aloft
        self._airborne, self._listed = aloft | lifted, columns.listed
        self._spacing = looseness * safety.separation
        self._near = PadNeighbours(bases, safety.separation)
        self._overlap = pad_separation(safety) - _ROUNDING
        # On level pads, any UAV may pass any other.
        self._level = not (aloft.any() or np.ptp(bases[:, 2]))
        self._level &= self._near.nearest.min() >= self._overlap

    def _pairs(self, uav: int) -> tuple[Ints, Floats, Flags]:
        """A UAV's neighbours, the gap to each, and whether the two must keep their order."""
        others, apart = self._near.of(uav)
        gap = gaps(self._safety, apart, self._spacing)
        if self._level:
            return others, gap, np.zeros(len(others), bool)
        lower, upper = np.minimum(others, uav), np.maximum(others, uav)
        rise = self._bases[upper, 2] - self._bases[lower, 2]
        least = gaps(self._safety, apart, self._safety.separation)
        gap = np.where(self._aloft[lower], np.clip(rise, least, gap), gap)
        steep = rise > np.maximum(self._slopes[upper] * apart, _ROUNDING)
        steep |= self._listed[lower] & ~self._listed[upper]
        return others, gap, (self._aloft[upper] | (apart < self._overlap) | steep) & (gap > 0)

    def heights(self, floors: Floats, ceilings: Floats, waves: Ints | float) -> Floats:
        """Fill the stack from below, wave by wave. Among equals, the one with less room is next."""
        count, aloft = len(floors), self._aloft
        unplaced_below, downwards = np.zeros(count), range(0 if self._level else count)[::-1]
        for uav in downwards:
            others, gap, ordered = self._pairs(uav)
            under = ordered & (others < uav)
            unplaced_below[uav] = under.sum()
            if self._airborne[uav]:  # It has to fit, so those under it leave it room.
                np.minimum.at(ceilings, others[under], ceilings[uav] - gap[under])

        ranking = np.lexsort((*self._bases.T[:2], ceilings))
        rank_of, heights, lowest = np.argsort(ranking), np.full(count, np.nan), floors.copy()
        later = np.broadcast_to(_ABOVE_ALL * waves, count)
        queue = np.where(unplaced_below, np.inf, lowest + later)[ranking]
        for _ in range(count):
            uav = ranking[queue.argmin()]
            others, gap, ordered = self._pairs(uav)
            if aloft[uav] or lowest[uav] <= ceilings[uav] + _ROUNDING:
                heights[uav] = lowest[uav]
                raised = heights[uav] + gap > lowest[others] + _ROUNDING
                lowest[others[raised]] = np.round(heights[uav] + gap[raised], 10)
            unplaced_below[uav] = queue[rank_of[uav]] = np.inf
            unplaced_below[others] -= ordered & (others > uav)
            queue[rank_of[others]] = np.where(
                unplaced_below[others], np.inf, lowest[others] + later[others]
            )

        # Nor may a UAV climb through one that has to wait above it.
        for uav in downwards:
            if np.isnan(heights[uav]):
                others, apart = self._near.of(uav)
                reach = self._safety.separation if self._lifted[uav] else self._overlap
                under = (apart < reach) & (self._bases[others, 2] < self._bases[uav, 2])
                heights[others[under & ~aloft[others]]] = np.nan
        return heights
