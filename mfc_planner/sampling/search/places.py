"""Free places that a roadmap may use, and the order in which it should take them."""

from itertools import product
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.control.problem import Problem
from mfc_planner.scenario.values import downwash_scale_of

# Candidates for each spacing of the nodes, along an axis. More give a more even roadmap.
_FINENESS = {2: 4.0, 3: 2.2}
# In spacings: the room that a node likes to have, and the room under which two lanes do not fit.
_COMFORT, _ONE_LANE = 0.15, 0.55
# Two walls face each other if the cosine between their normals is under this.
_FACING = -0.3


class Places(NamedTuple):
    """Candidates for the nodes of a roadmap."""

    points: Floats
    tight: Flags
    """Which are within half a spacing of an obstacle's clearance."""
    spacing: float


def candidates(
    problem: Problem,
    paths: Floats,
    reach: float,
    spacing: float,
    most: int,
    rng: np.random.Generator,
) -> Places:
    """Return free places within about `reach` of the (..., d) `paths`, the best first.

    They are for at most `most` nodes, so their spacing may be wider than asked. The middles of
    narrow passages come first, junctions ahead of lanes, since a passage is lost without them. The
    rest follow from the walls inwards, which lays a lane along each wall.
    """
    dim, downwash_scale = problem.dim, downwash_scale_of(problem.scenario)
    paths = paths.reshape(-1, dim)
    first, last = (corner[:dim] for corner in problem.obstacles.box())
    beyond = 4 * spacing + problem.scenario.safety.clearance
    low = np.maximum(
        np.minimum(paths.min(0), first) - beyond - problem.scales.cloud, problem.bounds[0]
    )
    high = np.minimum(
        np.maximum(paths.max(0), last) + beyond + problem.scales.cloud, problem.bounds[1]
    )
    low, high = np.maximum(low, paths.min(0) - reach), np.minimum(high, paths.max(0) + reach)

    counts = np.maximum(np.ceil((high - low) / reach), 1)
    side = (high - low) / counts
    blocks = np.unique(np.floor((paths - low) / side).astype(int), axis=0)
    blocks = (blocks[:, None] + list(product((-1, 0, 1), repeat=dim))).reshape(-1, dim)
    blocks = np.unique(blocks.clip(0, counts - 1), axis=0)
    while len(blocks) * np.maximum(side * downwash_scale / spacing, 1).prod() > most + len(blocks):
        spacing *= 1.1
    cells = np.ceil(side * downwash_scale / spacing * _FINENESS[dim]).astype(int)
    within = (np.indices(cells).reshape(dim, -1).T + rng.uniform(0.2, 0.8, dim)) / cells
    places = low + (blocks[:, None] + within).reshape(-1, dim) * side

    narrow, moving = np.zeros(len(places), bool), np.arange(len(places))
    gaps, normals = _walls(problem, places, spacing)
    for _ in range(3):
        shifts, narrow[moving] = _outwards(gaps[moving], normals[moving], spacing)
        far = np.linalg.norm(shifts, axis=1) > 1e-3 * spacing
        moving = moving[far]
        places[moving] += shifts[far]
        gaps[moving], normals[moving] = _walls(problem, places[moving], spacing)
    room = gaps.min(1)
    levels = np.round(np.minimum(room / spacing, 1.0) * 20)
    order = np.lexsort((*places.T.round(9), np.where(narrow, -levels, levels), ~narrow))
    order = order[room[order] >= -1e-9]
    return Places(places[order], gaps[order, 0] < spacing / 2, spacing)


def _walls(problem: Problem, places: Floats, spacing: float) -> tuple[Floats, Floats]:
    """The room to the nearest obstacles and to the bounds, (P, W), and their normals, (P, W, d)."""
    dim, least = problem.dim, problem.scenario.safety.clearance
    gaps = np.hstack(
        [np.full((len(places), 3), np.inf), places - problem.bounds[0], problem.bounds[1] - places]
    )
    normals = np.zeros((*gaps.shape, dim))
    normals[:, 3:] = np.vstack([np.eye(dim), -np.eye(dim)])
    if problem.obstacles.count:
        chords = np.stack([places, places], axis=1)
        counts, rows = problem.obstacles.contacts(chords, None, least + 1.3 * spacing)
        known = np.arange(3) < counts
        gaps[:, :3][known] = rows[:, 0, :, 0][known] - least
        normals[:, :3][known] = rows[:, 0, :, 2 : 2 + dim][known]
    return gaps, normals


def _outwards(gaps: Floats, normals: Floats, spacing: float) -> tuple[Floats, Flags]:
    """Shifts away from the nearest wall: to the middle of a narrow passage, or into comfort."""
    gaps, nearest = np.minimum(gaps, 2 * spacing), (np.arange(len(gaps)), gaps.argmin(1))
    room, away = gaps[nearest], normals[nearest]
    cosines = np.einsum("pwi,pi->pw", normals, away)
    halfway = (gaps - room[:, None]) / (1 - np.minimum(cosines, _FACING))
    middle = np.where(cosines < _FACING, halfway, np.inf).min(1)
    narrow = room + middle < _ONE_LANE * spacing
    shifts = np.where(narrow, middle, np.maximum(_COMFORT * spacing - room, 0))
    return np.where(room > -spacing / 2, shifts, 0.0)[:, None] * away, narrow
