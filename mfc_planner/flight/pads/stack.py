"""The heights at which UAVs can hover over pads that are closer than the separation.

Two UAVs whose pads are h apart keep a separation s if their heights differ by at least

    gap = downwash * sqrt(s^2 - h^2).

The stack is filled from below: the next UAV is always the one that can hover lowest while it is
this gap above all before it. Like a greedy colouring, that makes the stack as tall as a
neighbourhood is crowded, however many pads there are.
"""

from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.feasibility.places import ON_PAD
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.scenario.values import Safety, Scenario, places_of

_ROUNDING = 1e-9
# Two starts on a steeper slope than this are not both on the ground, so neither passes the other.
_STEEPEST_GROUND = 0.25
_HALVINGS = 20


def close_pairs(points: Floats, spacing: float) -> tuple[Ints, Ints, Floats]:
    """The lower and upper UAV, and the level distance, of each pair that is within `spacing`."""
    reach = max(spacing - _ROUNDING, 0.0)
    pairs = cKDTree(points[:, :2]).query_pairs(reach, output_type="ndarray")[: None if reach else 0]
    first, second = pairs.T
    swapped = points[first, 2] > points[second, 2]
    apart = np.linalg.norm(points[first, :2] - points[second, :2], axis=1)
    return np.where(swapped, second, first), np.where(swapped, first, second), apart


def gaps(safety: Safety, apart: Floats, spacing: float) -> Floats:
    """The differences in height that keep `spacing` at the level distances `apart`."""
    return safety.downwash * np.sqrt(np.maximum(spacing**2 - apart**2, 0.0))


def pad_separation(safety: Safety) -> float:
    """The distance that a flying UAV keeps from one that stands."""
    return safety.separation if safety.pad_separation is None else safety.pad_separation


@dataclass(frozen=True, eq=False)
class Columns:
    """The free air over each of the (N, 3) `bases`, which are pads or places in the air."""

    bases: Floats
    floors: Floats
    """The lowest height from which a leg can begin."""
    ceilings: Floats
    afloat: Flags
    """Whether a base is known to be off the ground, as that of a flight which was cut short."""


def _afloat(world: Scenario, bases: Floats) -> Flags:
    """Which bases are straight above a goal, or have left a start on its vertical."""
    afloat = np.zeros(len(bases), bool)
    for end in ("start", "goal"):
        places = np.concatenate([places_of(getattr(group, end)) for group in world.groups])
        apart, nearest = cKDTree(places[:, :2]).query(bases[:, :2])
        rise = bases[:, 2] - places[nearest, 2]
        afloat |= (apart <= ON_PAD) & ((rise if end == "goal" else np.abs(rise)) > _ROUNDING)
    return afloat


def columns_over(world: Scenario, bases: Floats) -> Columns:
    """Measure the air between the least height and the first obstacle or bound above it."""
    safety, obstacles = world.safety, Obstacles(world.obstacles)
    floors = np.maximum(bases[:, 2], safety.min_height or 0.0)
    ceilings = np.full(len(bases), world.bounds.max[2] if world.bounds else np.inf)
    afloat = _afloat(world, bases)
    if not obstacles.count:
        return Columns(bases, floors, ceilings, afloat)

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
    return Columns(bases, floors, np.where(open_air, ceilings, low), afloat)


def stack(safety: Safety, columns: Columns, aloft: Flags, looseness: float) -> Floats:
    """Return each UAV's height in the stack, or NaN for one on a pad for which there is no room.

    Crowded UAVs are put `looseness` separations apart. Those that are `aloft` already rise only to
    make room, and stay above the UAVs that are under them.
    """
    bases, separation = columns.bases, safety.separation
    lower, upper, apart = close_pairs(bases, looseness * separation)
    touching, crowded = apart < separation - _ROUNDING, np.zeros(len(bases), bool)
    crowded[lower[touching]] = crowded[upper[touching]] = True
    kept = crowded[lower] & crowded[upper]
    lower, upper, apart = lower[kept], upper[kept], apart[kept]

    rise, gap = bases[upper, 2] - bases[lower, 2], gaps(safety, apart, looseness * separation)
    gap = np.where(aloft[lower], np.clip(rise, gaps(safety, apart, separation), gap), gap)
    shelved = apart < pad_separation(safety) - _ROUNDING
    steep = rise > np.where(columns.afloat[upper], _ROUNDING, _STEEPEST_GROUND * apart)
    ordered = (aloft[upper] | shelved | steep) & (gap > 0)

    cushion = 2 * (looseness - 1) * (separation or safety.clearance)
    cushions = np.clip((columns.ceilings - columns.floors) / 4, 0, cushion) * ~aloft
    floors, ceilings = columns.floors + cushions, columns.ceilings - cushions
    ceilings = np.where(aloft, np.maximum(ceilings, floors), ceilings)
    # A UAV in the air has to fit, so those under it leave it room.
    under, over, room = (part[ordered & aloft[upper]] for part in (lower, upper, gap))
    while (ceilings[under] > ceilings[over] - room).any():
        np.minimum.at(ceilings, under, ceilings[over] - room)

    turns, ceilings = np.lexsort((*bases.T[:2], ceilings)), np.where(aloft, np.inf, ceilings)
    heights = _lowest_first(floors, ceilings, turns, (lower, upper, gap, ordered))
    # Nor may a UAV climb through one that has to wait on a pad above it.
    while (blocked := shelved & np.isnan(heights[upper]) & (rise > 0) & ~aloft[lower]).any():
        if np.isnan(heights[lower[blocked]]).all():
            break
        heights[lower[blocked]] = np.nan
    return heights


def _lowest_first(
    floors: Floats, ceilings: Floats, turns: Ints, pairs: tuple[Ints, Ints, Floats, Flags]
) -> Floats:
    """Fill the stack from below, with ties broken by `turns`. Ordered pairs keep their order."""
    _, upper, _, ordered = pairs
    neighbours: list[list[tuple[int, float, bool]]] = [[] for _ in floors]
    for one, other, gap, after in zip(*(part.tolist() for part in pairs), strict=True):
        neighbours[one].append((other, gap, after))
        neighbours[other].append((one, gap, False))
    awaited = np.bincount(upper[ordered], minlength=len(floors)).tolist()
    lowest, turn_of = floors.tolist(), np.argsort(turns).tolist()
    heights, settled = np.full(len(floors), np.nan), [False] * len(floors)
    queue = sorted(zip(lowest, turn_of, range(len(floors)), strict=True))
    while queue:
        height, _, uav = heappop(queue)
        if settled[uav] or awaited[uav] or height < lowest[uav]:
            continue
        settled[uav], fits = True, height <= ceilings[uav] + _ROUNDING
        heights[uav] = height if fits else np.nan
        for other, gap, after in neighbours[uav]:
            raised = fits and not settled[other] and height + gap > lowest[other] + _ROUNDING
            if raised:
                lowest[other] = round(height + gap, 10)
            awaited[other] -= after
            if raised or after:
                heappush(queue, (lowest[other], turn_of[other], other))
    return heights
