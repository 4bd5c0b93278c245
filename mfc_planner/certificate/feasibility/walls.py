"""Refusal of goals that obstacles and bounds wall off from their starts."""

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.feasibility.places import Places, corners
from mfc_planner.certificate.feasibility.shell import (
    Facets,
    common_points,
    facets_of,
    find_overlaps,
    shell_marks,
    spans,
)
from mfc_planner.errors import ImpossibleMission
from mfc_planner.geometry.exact.proximity import within
from mfc_planner.geometry.exact.shapes import ROUNDING, Shapes, length
from mfc_planner.geometry.exact.solids import Solids
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.values import Obstacle, Scenario, bounds_of, rotation_matrix

_SEAM = 1e-6  # with no clearance, obstacles that touch leave no way between them
_TESTS = 3_000_000
_BATCH = 2**16
_RAYS = ((0.3719, 1.1377, 0.8243), (2.0719, 0.4591, 1.9313))


def check_walls(scenario: Scenario, still: Solids, stages: list[Places]) -> None:
    """Refuse a mission in which a closed shell parts a UAV from every place that it could have."""
    shapes, hard = still.shapes, [np.isfinite(stage.radii) for stage in stages]
    if not shapes.count or not np.concatenate(hard[1:]).any() or scenario.safety.clearance < 0:
        return
    obstacles = [scenario.obstacles[number] for number in still.numbers]
    solids = Shapes([*obstacles, *_outside(scenario)], scenario.dim)
    levels = np.full(solids.count, -ROUNDING)
    levels[: shapes.count] = max(scenario.safety.clearance - ROUNDING, _SEAM)
    overlaps = _overlaps(solids, levels, shapes.count)
    if not (overlaps < shapes.count).any():
        return
    points, found = common_points(solids, levels, overlaps)
    overlaps = overlaps[found]
    if not (overlaps < shapes.count).any():
        return
    facets = facets_of(solids, overlaps, points[:, found])
    balls = np.hstack([np.vstack([stage.centres, stage.radii]) for stage in stages])
    known = np.concatenate(hard)
    balls, ball_of = np.unique(balls[:, known], axis=1, return_inverse=True)
    whole = _untouched(shapes, levels[0], facets, balls)
    marks = np.zeros(len(overlaps), np.int64)
    marks[whole] = shell_marks(overlaps[whole])
    marks = marks[facets.overlaps]
    if not marks[facets.owners < shapes.count].any():
        return
    # A ray through a facet's very edge could be miscounted, so a second ray has to agree.
    one, two = (_sides(facets, marks, balls[:-1].clip(*corners(scenario)), ray) for ray in _RAYS)
    sides = np.full(len(known), -1)
    sides[known] = np.where(one == two, one, -1)[ball_of.ravel()]
    starts, *others = np.split(sides, np.cumsum([len(flags) for flags in hard])[:-1])
    for places, its_sides in zip(stages[1:], others, strict=True):
        if (ball := parted(stages[0], starts, places, its_sides)) is not None:
            walls = np.unique(facets.owners[(marks != 0) & (facets.owners < shapes.count)])
            start = stages[0].centres[:, start_of(stages[0], places, ball)]
            wall = still.numbers[_in_the_way(shapes, walls, start, places.centres[:, ball])]
            cause = f"obstacles[{wall}] and what it meets"
            raise walled_off(scenario, stages[0], places, ball, cause)


def parted(starts: Places, start_sides: Ints, places: Places, sides: Ints) -> int | None:
    """Find a ball on another side than its UAV, or on a side with too few of its group's UAVs.

    Sides are numbers that are equal where a way may exist, and -1 where they are not known.
    """
    for group in range(len(places.goals)):
        rows = places.of(group)
        have, want = start_sides[starts.of(group)], sides[rows]
        if not places.free(group):
            wrong = (have != want) & (have >= 0) & (want >= 0)
        elif min(have.min(), want.min()) < 0:
            continue
        else:
            names, side = np.unique(np.append(have, want), return_inverse=True)
            have, want = side[: len(have)], side[len(have) :]
            slots, uavs = (np.bincount(some, minlength=len(names)) for some in (want, have))
            surplus = slots - uavs
            wrong = (surplus[want] > 0) & (surplus.min() < 0)
        if wrong.any():
            return int(rows.start + wrong.argmax())
    return None


def walled_off(
    scenario: Scenario, starts: Places, places: Places, ball: int, cause: str
) -> ImpossibleMission:
    """The refusal of a ball that `parted` found."""
    who = starts.name(start_of(starts, places, ball))
    if places.free(int(places.groups[ball])):
        who = "too many of its group's UAVs"
    clearance = scenario.safety.clearance
    return ImpossibleMission(
        f"{places.name(ball)} is walled off from {who}, by {cause}: "
        + (f"open a gap wider than {2 * clearance:g} m, " if clearance else "open a gap, ")
        + ("lower safety.clearance, " if clearance else "")
        + ("widen the bounds, " if scenario.bounds else "")
        + "or move it"
    )


def start_of(starts: Places, places: Places, ball: int) -> int:
    """The start of a ball's UAV, or of one of its group."""
    rows = starts.of(int(places.groups[ball]))
    return int(min(rows.start + places.slots[ball], rows.stop - 1))


def _outside(scenario: Scenario) -> list[Obstacle]:
    """One thick slab beyond each face of the bounds."""
    if scenario.bounds is None:
        return []
    low, high = bounds_of(scenario)
    thickness, slabs = float((high - low).max()) + 1, []
    for axis in np.eye(scenario.dim, dtype=bool):
        size = tuple(np.where(axis, thickness, high - low + 2 * thickness))
        for middle in (low - thickness / 2, high + thickness / 2):
            center = tuple(np.where(axis, middle, (low + high) / 2))
            slabs.append(Obstacle("box", center, size=size))
    return slabs


def _overlaps(solids: Shapes, levels: Floats, obstacles: int) -> Ints:
    """The overlaps of all solids or, where those are too many, of the largest and of the bounds."""
    largest = np.argsort(-length(solids.extent()[:, :obstacles]), kind="stable")
    slabs = np.arange(obstacles, solids.count)
    while (overlaps := find_overlaps(solids, levels, np.append(largest, slabs))) is None:
        checkpoint()
        largest = largest[: len(largest) // 3]
    return overlaps


def _untouched(shapes: Shapes, level: float, facets: Facets, balls: Floats) -> Flags:
    """Say which overlaps keep clear of all balls, so that no shell cuts a ball in two."""
    whole = np.ones(facets.overlaps.max() + 1, bool)
    order = np.argsort(facets.owners, kind="stable")
    firsts = np.searchsorted(facets.owners[order], np.arange(shapes.count + 1))
    reach, work = balls[-1] + 2 * _SEAM, 0
    for ball, which in within(shapes, balls[:-1], reach.max() + level):
        checkpoint()
        close = shapes.distance(balls[:-1, ball], which) < reach[ball] + level
        begins, ends = firsts[which[close]], firsts[which[close] + 1]
        if (work := work + len(ball) + 4 * (ends - begins).sum()) > _TESTS:
            return ~np.ones_like(whole)
        rows, members = spans(begins, ends)
        ball, members = ball[close][rows], order[members]
        touched = _distance(facets.corners[..., members] - balls[:-1, ball]) <= reach[ball]
        whole[facets.overlaps[members[touched]]] = False
    return whole


def _distance(facets: Floats) -> Floats:
    """Bound the distance from the origin to facets (corners, d, K) from below, by two planes."""
    directions = []
    for one, two in zip(facets, np.roll(facets, 1, axis=0), strict=True):
        share = (one * (one - two)).sum(axis=0) / np.maximum(length(one - two) ** 2, 1e-300)
        directions.append(one + share.clip(0, 1) * (two - one))
    if len(facets) == 3:
        normal = np.cross(facets[1] - facets[0], facets[2] - facets[0], axis=0)
        directions += [normal, -normal]
    units = [direction / np.maximum(length(direction), 1e-150) for direction in directions]
    return np.max([(facets * unit).sum(axis=1).min(axis=0) for unit in units], axis=0)


def _sides(facets: Facets, marks: Ints, points: Floats, ray: tuple[float, ...]) -> Ints:
    """Say, bit by bit, which shells hold each point: a ray from it crosses those oddly often."""
    dim = len(points)
    turn = rotation_matrix(ray if dim == 3 else (0, 0, ray[0]))[:dim, :dim]
    origin, used = points[:, :1], np.flatnonzero(marks)
    turned = np.einsum("ij,cjk->cik", turn, facets.corners[..., used] - origin)
    points = np.einsum("ij,jk->ik", turn, points - origin)
    order = np.argsort(points[0])
    begins = np.searchsorted(points[0, order], turned[:, 0].min(axis=0))
    ends = np.searchsorted(points[0, order], turned[:, 0].max(axis=0), side="right")
    sides = np.zeros(len(order), np.int64)
    total = (ends - begins).cumsum()
    if total[-1] > _TESTS:
        return sides
    cuts = np.searchsorted(total, np.arange(_BATCH, total[-1], _BATCH))
    for batch in np.split(np.arange(len(used)), cuts):
        checkpoint()
        rows, at = spans(begins[batch], ends[batch])
        rows, at = batch[rows], order[at]
        offsets = turned.take(rows, axis=-1) - points.take(at, axis=-1)
        x, y = offsets[:, 0], offsets[:, 1]
        weights = np.array([x[1], -x[0]])
        if dim == 3:
            weights = x[[1, 2, 0]] * y[[2, 0, 1]] - x[[2, 0, 1]] * y[[1, 2, 0]]
        weights *= np.sign(weights[0])
        crossed = (weights > 0).all(axis=0) & ((weights * offsets[:, -1]).sum(axis=0) > 0)
        np.bitwise_xor.at(sides, at[crossed], marks[used[rows[crossed]]])
    return sides


def _in_the_way(shapes: Shapes, walls: Ints, start: Floats, goal: Floats) -> int:
    """Pick the one of `walls` that comes closest to the straight line, for the message."""
    line = np.linspace(start, goal, 64).T
    distance = shapes.distance(np.tile(line, len(walls)), walls.repeat(64))
    return int(walls[distance.argmin() // 64])
