"""Where a node should stand: in the middle of a narrow passage, and elsewhere off the walls.

A *wall* is a side of an obstacle, grown by the clearance, or a face of the bounds. A *passage* is a
place between two walls that face each other.
"""

import math
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import (
    Bytes2D,
    Flags,
    Flags1D,
    Floats,
    Floats1D,
    Floats2D,
    Floats3D,
    Floats4D,
    in_3d,
)
from mfc_planner.compiled import kernel
from mfc_planner.geometry.space import FreeSpace

# Normals more than 105 degrees apart face each other. A room's corner is no passage.
_FACING = -0.25
# An obstacle faces a bound only from 120 degrees on, as many stand on the floor at a slant.
_FACING_A_BOUND = -0.5
# Walls whose normals are within 18 degrees of a right angle can be left one after the other.
_INDEPENDENT = 0.3
# Each move may bring other walls into sight. More moves than this seldom gain a node.
_MOVES = 3


class Room(NamedTuple):
    """What is around P points, (P,) each, in metres. What is out of sight is infinitely far."""

    to_walls: Floats1D
    """The distance to the nearest wall. It is negative outside the free space."""
    to_obstacles: Floats1D
    """The same, without the bounds."""
    half_width: Floats1D
    """The distance in the middle between the nearest wall and one that faces it."""
    in_passage: Flags1D
    """Whether an obstacle faces another wall."""


def room_at(space: FreeSpace, points: Floats, sight: float) -> Room:
    """Look at the walls within `sight` metres of (P, d) points."""
    return _look(space, points, sight, 0.0, 0.0)[0]


def settle(
    space: FreeSpace, points: Floats, sight: float, comfort: float, narrow: float, depth: float
) -> Room:
    """Move (P, d) points off the walls, in place, and return the room that they end with.

    Args:
        space: The free space.
        points: The points to move.
        sight: Walls further off than this are not seen. All lengths are in metres.
        comfort: The distance to keep from a wall, where there is room.
        narrow: In a passage whose half width is under this, a point goes to the middle.
        depth: A point that is further than this outside the free space stays where it is.
    """
    (room, shifts), moving = _look(space, points, sight, comfort, narrow), np.arange(len(points))
    for _ in range(_MOVES):
        far = (np.abs(shifts).max(1) > comfort / 200) & (room.to_walls[moving] > -depth)
        moving = moving[far]
        points[moving] += shifts[far]
        there, shifts = _look(space, points[moving], sight, comfort, narrow)
        for whole, part in zip(room, there, strict=True):
            whole[moving] = part
    return room


def _look(
    space: FreeSpace, points: Floats, sight: float, comfort: float, narrow: float
) -> tuple[Room, Floats]:
    chords = np.repeat(points[:, None], 2, axis=1)
    counts, contacts = space.obstacles.contacts(chords, None, space.clearance + sight)
    unseen = np.full((3, len(points)), np.inf)
    room = Room(unseen[0], unseen[1], unseen[2], np.zeros(len(points), bool))
    shifts = np.zeros((len(points), 3))
    lengths = float(space.clearance), float(sight), float(comfort), float(narrow)
    _measure(chords, counts, contacts, space.bounds, lengths, room, shifts)
    return room, shifts[:, : space.dim]


@kernel
def _measure(
    chords: Floats3D, counts: Bytes2D, contacts: Floats4D, bounds: Floats2D,
    lengths: tuple[float, float, float, float], room: Room, shifts: Floats2D,
) -> None:  # fmt: skip
    """Fill in each point's room, and its shift away from the walls, the nearest wall first."""
    clearance, sight, comfort, narrow = lengths
    gaps, normals, cosines = np.empty(9), np.empty((9, 3)), np.empty((9, 9))
    left = np.empty(9, np.bool_)
    for p in range(len(chords)):
        walls = obstacles = np.int64(counts[p, 0])
        for w in range(obstacles):
            gaps[w] = contacts[p, 0, w, 0] - clearance
            room.to_obstacles[p] = min(room.to_obstacles[p], gaps[w])
            for i in range(3):
                normals[w, i] = contacts[p, 0, w, 2 + i]
        for face in range(2 * chords.shape[2]):
            axis, sign = face // 2, 1.0 - 2.0 * (face % 2)
            gaps[walls] = sign * (chords[p, 0, axis] - bounds[face % 2, axis])
            for i in range(3):
                normals[walls, i] = sign * (i == axis)
            walls += gaps[walls] < sight
        for w in range(walls):
            left[w] = True
            for v in range(walls):
                cosines[w, v] = 0.0
                for i in range(3):
                    cosines[w, v] += normals[w, i] * normals[v, i]
                facing = _FACING if v < obstacles else _FACING_A_BOUND
                room.in_passage[p] |= w < obstacles and cosines[w, v] < facing
        for turn in range(3):
            w, to_middle = -1, math.inf
            for v in range(walls):
                w = v if left[v] and (w < 0 or gaps[v] < gaps[w]) else w
            if w < 0:
                break
            for v in range(walls):
                left[v] &= abs(cosines[w, v]) < _INDEPENDENT
                if cosines[w, v] < _FACING:
                    to_middle = min(to_middle, (gaps[v] - gaps[w]) / (1.0 - cosines[w, v]))
            if turn == 0:
                room.to_walls[p], room.half_width[p] = gaps[w], gaps[w] + to_middle
            shift = to_middle if gaps[w] + to_middle < narrow else max(comfort - gaps[w], 0.0)
            for i in range(3):
                shifts[p, i] += shift * normals[w, i]


def spaced(points: Floats, spacing: float, forced: int = 0) -> Flags:
    """Keep the first `forced` of (P, d) points, and each later one `spacing` from all kept."""
    kept = np.zeros(len(points), bool)
    _keep(in_3d((points - points[:1]) / spacing), forced, kept)
    return kept


@kernel
def _keep(points: Floats2D, forced: int, kept: Flags1D) -> None:
    """Kept points are chained in a hash table of cells of side 2, so 8 cells hold all rivals."""
    size = 2 * len(points) + 1
    latest, earlier = np.full(size, -1), np.empty(len(points), np.int64)
    for p in range(len(points)):
        free = True
        for corner in range(8 if p >= forced else 0):
            key = 0
            for i in range(3):
                key = key * 1_000_003 + math.floor(points[p, i] / 2 + (corner >> i & 1) - 0.5)
            q = latest[key % size] if free else -1
            while q >= 0 and free:
                square = 0.0
                for i in range(3):
                    square += (points[p, i] - points[q, i]) ** 2
                free, q = square >= 1.0, earlier[q]
        if free:
            key = 0
            for i in range(3):
                key = key * 1_000_003 + math.floor(points[p, i] / 2)
            kept[p], earlier[p], latest[key % size] = True, latest[key % size], p
