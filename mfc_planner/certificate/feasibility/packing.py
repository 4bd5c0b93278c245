"""Refusal of starts and goals that have no room for their UAVs at the separation."""

from dataclasses import replace
from itertools import islice

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.feasibility.places import Places, corners
from mfc_planner.errors import ImpossibleMission
from mfc_planner.geometry.exact.proximity import nearest_neighbours, within
from mfc_planner.geometry.exact.shapes import ROUNDING, Shapes, length
from mfc_planner.scenario.pads import has_pads
from mfc_planner.scenario.values import Scenario, downwash_scale_of, is_pad, pad_separation

_BALL = {2: np.pi, 3: 4 * np.pi / 3}
# Rogers' bound: packed balls fill at most this share of their union once they are grown so much.
_ROGERS = {2: (0.907, np.sqrt(4 / 3)), 3: (0.78, np.sqrt(3 / 2))}
_CELLS_ACROSS = {2: 96, 3: 28}
_REGIONS = 8
_FOOT = 0.3  # metres over the floor within which a position may be meant as a pad
_ROOMY = 0.04  # a region whose UAVs would fill less of it than this is not examined


def _on_pads(scenario: Scenario) -> float:
    """The separation that holds whether or not a UAV stands."""
    return min(scenario.safety.separation, pad_separation(scenario.safety))


def check_spacing(scenario: Scenario, places: Places, standing: Flags) -> None:
    """Refuse two balls whose UAVs cannot be one separation apart. Some may be `standing`."""
    if standing.any() and _on_pads(scenario) < scenario.safety.separation:
        _check_pairs(scenario, places, "pad_separation", _on_pads(scenario))
        places = places.only(~standing)
    _check_pairs(scenario, places, "separation", scenario.safety.separation)


def _check_pairs(scenario: Scenario, places: Places, key: str, separation: float) -> None:
    scale = downwash_scale_of(scenario)
    small = np.flatnonzero(places.radii * scale.max() < separation)
    if len(small) < 2:
        return
    distance, nearest = nearest_neighbours(places.centres[:, small] * scale[:, None])
    most = distance + (places.radii[small] + places.radii[small[nearest]]) * scale.max()
    shared = (distance == 0) & (places.radii[small] == places.radii[small[nearest]])
    most[shared] = np.inf  # `check_packing` has better words for these
    at = most.argmin()
    if most[at] < separation - ROUNDING:
        one, two = sorted([small[at], small[nearest[at]]])
        downwash = ", with heights divided by the downwash" if scale[-1] != 1 else ""
        pads = ""
        if key == "separation" and places.stage in ("start", "goal") and scenario.dim == 3:
            higher = max(places.centres[:, [one, two]].T, key=lambda place: place[2])
            pads = _pad_advice(scenario, higher, distance[at])
        raise ImpossibleMission(
            f"{places.name(one)} and {places.name(two)} are too close: {distance[at]:.6g} m apart"
            f"{downwash}, under the {key.replace('_', ' ')} of {separation:g} m: "
            f"move them apart, {places.widen(one)}or lower safety.{key}{pads}"
        )


def _pad_advice(scenario: Scenario, place: Floats, distance: float) -> str:
    """Point to the keys for pads, where two places that are too close look like pads."""
    if has_pads(scenario):
        low = is_pad(scenario, place) and scenario.safety.pad_separation is None
        return ". Pads may be closer than that: set safety.pad_separation" if low else ""
    floor = scenario.bounds.min[2] if scenario.bounds else 0.0
    if distance and abs(place[-1] - floor) < _FOOT:
        return ". If they are pads, set safety.min_height and safety.pad_separation"
    return ""


def check_slots(scenario: Scenario, slots: Places, usable: Flags, standing: Flags) -> None:
    """Refuse a group whose spare slots leave fewer that can be used together than it has UAVs."""
    scale = downwash_scale_of(scenario)[:, None]
    for number in np.unique(slots.groups):
        rows, count = slots.of(number), scenario.groups[number].count
        key, left = f"groups[{number}].{slots.stage}", slots.centres[:, rows][:, usable[rows]]
        if left.shape[1] < count:
            raise ImpossibleMission(
                f"only {left.shape[1]} of the positions of {key} are free for its {count} UAVs. "
                f"The others, such as {slots.name(rows.start + usable[rows].argmin())}, are out "
                "of bounds, too low or too close to an obstacle: move them, or add more"
            )
        separation = _on_pads(scenario) if standing[rows].any() else scenario.safety.separation
        # No two slots in a cube with this diagonal can be used at once.
        diagonal = separation - 2 * (slots.radii[rows.start] + 2 * ROUNDING) * scale.max()
        if diagonal > 0:
            cubes = np.floor(left * scale * np.sqrt(scenario.dim) / diagonal)
            room = 1 + np.diff(cubes[:, np.lexsort(cubes)], axis=1).any(axis=0).sum()
            if room < count:
                raise ImpossibleMission(
                    f"the positions of {key} are too close: at most {room} of its {count} UAVs fit "
                    f"on them at the separation of {separation:g} m: move them apart, add more, or "
                    "lower safety.separation"
                )


def check_packing(scenario: Scenario, shapes: Shapes, places: Places, standing: Flags) -> None:
    """Refuse a ball that must hold more UAVs than fit in it."""
    if standing.any():
        scenario = replace(scenario, safety=replace(scenario.safety, separation=_on_pads(scenario)))
    separation = scenario.safety.separation - ROUNDING
    if separation <= 0:
        return
    centres, radii, firsts, counts = _regions(places)
    crowding = counts / (radii + separation) ** scenario.dim
    for region in np.argsort(-crowding, kind="stable")[:_REGIONS]:
        centre, radius = centres[:, [region]], radii[region]
        held = int((length(places.centres - centre) + places.radii <= radius + 1e-9).sum())
        room = _capacity(scenario, shapes, centre, radius + ROUNDING, held)
        if held > room:
            raise _too_small(scenario, places, firsts[region], radius, held, int(room))


def _regions(places: Places) -> tuple[Floats, Floats, list[int], Ints]:
    """Balls that several UAVs share, and a ball round each group: centre, radius, first, count."""
    balls = np.vstack([places.centres, places.radii])
    order = np.lexsort(balls[::-1])
    fresh = np.flatnonzero(np.append(True, np.diff(balls[:, order], axis=1).any(axis=0)))
    firsts, counts = order[fresh], np.diff(fresh, append=len(order))
    balls = balls[:, firsts]
    _, begins, sizes = np.unique(places.groups, return_index=True, return_counts=True)
    low = np.minimum.reduceat(places.centres, begins, axis=1)
    high = np.maximum.reduceat(places.centres, begins, axis=1)
    middle = (low + high) / 2
    reach = length(places.centres - middle.repeat(sizes, axis=1)) + places.radii
    wrapped = np.vstack([middle, np.maximum.reduceat(reach, begins)])
    # Exact positions are judged pair by pair, which gives the clearer message.
    keep = np.append(counts > 1, (high > low).any(axis=0) & (places.radii[begins] > 0))
    balls = np.hstack([balls, wrapped])[:, keep]
    counts = np.append(counts, sizes)[keep]
    return balls[:-1], balls[-1], np.append(firsts, begins)[keep].tolist(), counts


def _capacity(
    scenario: Scenario, shapes: Shapes, centre: Floats, radius: float, held: int
) -> float:
    """Bound how many UAVs fit in a ball. It may be infinite where `held` clearly do."""
    dim, scale = scenario.dim, downwash_scale_of(scenario)[:, None]
    separation = scenario.safety.separation - ROUNDING
    # Among n points in a ball, the mean squared distance is at most 2 n r^2 / (n - 1).
    ratio = 2 * (radius * scale.max() / separation) ** 2
    if ratio < 1:
        return min(np.floor(1 / (1 - ratio)), dim + 1)
    low, high = corners(scenario)
    low, high = np.maximum(low - centre, -radius), np.minimum(high - centre, radius)
    own = separation / 2 / scale
    if held * _BALL[dim] * own.prod() < _ROOMY * (high - low + 2 * own).prod():
        return np.inf
    room = _by_volume(scenario, shapes, centre, radius, low, high, own)
    density, growth = _ROGERS[dim]
    room = min(room, density * (radius / own.min() + growth) ** dim)
    # In a low room the UAVs stand in one layer, where areas give the better bound.
    layer = separation**2 - float((high - low)[-1, 0] * scale[-1, 0]) ** 2
    if dim == 3 and layer > 0:
        own = np.full((2, 1), np.sqrt(layer) / 2)
        room = min(room, _by_volume(scenario, None, centre, radius, low[:2], high[:2], own))
    return np.floor(room)


def _by_volume(
    scenario: Scenario,
    shapes: Shapes | None,
    centre: Floats,
    radius: float,
    low: Floats,
    high: Floats,
    own: Floats,
) -> float:
    """Each UAV owns an ellipsoid of half axes `own`. Count the cells that those could touch.

    `low` and `high` are the corners of a box round `centre` that holds the UAVs.
    """
    dim, room = len(own), np.inf
    across = _CELLS_ACROSS[dim]
    for density, growth in ((1.0, 1.0), _ROGERS[dim]):
        axes = growth * own
        half = (high - low + 2 * axes) / (2 * across)
        cells = low - axes + half * (2 * np.indices((across,) * dim).reshape(dim, -1) + 1)
        outward = cells / np.maximum(length(cells), 1e-150)
        reach = radius + length(outward * axes) + (np.abs(outward) * half).sum(axis=0)
        cells = cells[:, length(cells) <= reach]
        usable = np.ones(cells.shape[1], bool)
        if shapes is not None and shapes.count:
            level = scenario.safety.clearance - ROUNDING - axes.max() - length(half)[0]
            if shapes.distance(centre, np.arange(shapes.count)).min() < reach.max() + level:
                for found, _ in islice(within(shapes, centre + cells, level), 20):
                    usable[found] = False
        room = min(room, density * usable.sum() * (2 * half).prod() / (_BALL[dim] * own.prod()))
    return room


def _too_small(
    scenario: Scenario, places: Places, first: int, radius: float, held: int, room: int
) -> ImpossibleMission:
    separation = f"the separation of {scenario.safety.separation:g} m"
    if not radius:
        remedy = "a spread" if places.stage == "start" else "raise the tolerance"
        return ImpossibleMission(
            f"{held} UAVs share {places.name(first)}, so they are too close for {separation}: "
            f"give each its own position, or {remedy}, or lower safety.separation"
        )
    # A loose random packing needs about one separation cubed, and a half, for each UAV.
    volume = 1.5 * held / downwash_scale_of(scenario).prod() / _BALL[scenario.dim]
    advice = max(scenario.safety.separation * volume ** (1 / scenario.dim), 1.25 * radius)
    remedy = f"raise the {'spread' if places.stage == 'start' else 'tolerance'}"
    return ImpossibleMission(
        f"{places.name(first)} is too small for the swarm: {held} UAVs must be within {radius:.3g} "
        f"m, and at most {room} fit at {separation}: {remedy} to about {advice:.2g} m, "
        "clear the space around it, fly fewer UAVs, or lower safety.separation"
    )
