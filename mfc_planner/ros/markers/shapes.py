"""Paths, goal regions, obstacles and maps as the lines and triangles that a marker lists."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from mfc_planner.arrays import Floats, Ints, in_3d, norms
from mfc_planner.files.plot.maps import map_faces, thinned
from mfc_planner.files.plot.shapes import faces, half_extent
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.values import Obstacle, Vector

# Many shapes are drawn more coarsely, to keep one marker near these counts. None is left out.
# RViz builds each marker anew with every message, and at these counts a scene has a few megabytes.
SEGMENTS = 12_000
TRIANGLES = 30_000
POINTS = 60_000

_BALL = Obstacle("sphere", (0, 0, 0), radius=1)
_DRUM = Obstacle("cylinder", (0, 0, 0), radius=1, height=2)
_CUBE = Obstacle("box", (0, 0, 0), size=(2, 2, 2))


def spaced(first: int, last: int, paths: int, share: float = 1.0) -> Ints:
    """The steps from `first` to `last` at which to draw so many paths, in a share of a marker."""
    count = min(last - first, max(int(SEGMENTS * share) // max(paths, 1), 4))
    return np.linspace(first, last, count + 1).round().astype(int)


def pairs(values: Floats) -> Floats:
    """(..., P, k) values along lines as the (..., P-1, 2, k) at the ends of their segments."""
    return np.stack([values[..., :-1, :], values[..., 1:, :]], axis=-2)


def segments(paths: Floats, share: float = 1.0) -> Floats:
    """The (N, M, 2, 3) lines along (N, P, 3) paths, from their first point to their last."""
    return pairs(paths[:, spaced(0, paths.shape[1] - 1, len(paths), share)])


def dashes(paths: Floats, length: float) -> Floats:
    """The (M, 2, 3) dashes along (N, P, 3) paths: about that long, or longer if they are many."""
    along = np.pad(norms(np.diff(paths, axis=1)).cumsum(axis=1), ((0, 0), (1, 0)))
    totals = along[:, -1]
    period = max(2 * length, totals.sum() / (SEGMENTS / 2))
    # With the paths laid end to end, one interpolation serves them all.
    offsets, counts = np.cumsum(totals + 1) - totals - 1, np.ceil(totals / period).astype(int)
    rows = np.repeat(np.arange(len(paths)), counts)
    begins = (np.arange(len(rows)) - (counts.cumsum() - counts)[rows]) * period
    ends = np.minimum(begins[:, None] + [0, 0.55 * period], totals[rows, None])
    along, ends = (along + offsets[:, None]).ravel(), ends + offsets[rows, None]
    return np.stack([np.interp(ends, along, axis) for axis in paths.reshape(-1, 3).T], axis=-1)


def rings(centres: Floats, radii: Floats, dim: int) -> Floats:
    """Lines that outline balls: a circle in each plane of the `dim` axes, or of many, the level."""
    angles = np.linspace(0, 2 * np.pi, 33)
    level = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    planes = 3 if dim == 3 and len(centres) <= 10 else 1
    circles = np.stack([np.roll(level, turn, axis=1) for turn in range(planes)])
    placed = centres[:, None, None] + radii[:, None, None, None] * circles
    return segments(placed.reshape(-1, *level.shape))


def box_edges(low: Vector, high: Vector) -> Floats:
    """The (E, 2, d) edges of an upright box."""
    corners = np.array(list(product([False, True], repeat=len(low))))
    edges = [(one, other) for one, other in combinations(corners, 2) if (one != other).sum() == 1]
    return np.where(edges, high, low)


def squares(centres: Floats, side: float) -> Floats:
    """Lines that outline a level square about each of the (P, 3) centres."""
    return centres[:, None, None] + in_3d(box_edges((-side / 2,) * 2, (side / 2,) * 2))


def track_segments(obstacles: Sequence[Obstacle], dim: int) -> Floats:
    """The (M, 2, d) lines between the rows of all tracks."""
    lines = [pairs(np.array(obstacle.track)[:, 1:]) for obstacle in obstacles if obstacle.track]
    return np.concatenate([np.empty((0, 2, dim)), *lines])


def curtain(edges: Floats, bottom: float, top: float) -> Floats:
    """The (2 E, 3, 3) triangles of upright walls on (E, 2, 2) edges."""
    return _halved(np.concatenate([in_3d(edges, bottom), in_3d(edges[:, ::-1], top)], axis=1))


def map_triangles(maps: Sequence[MapGeometry], heights: tuple[float, float], lift: float) -> Floats:
    """The (T, 3, 3) surfaces. A 2D grid spans `heights`, and the rest is raised by `lift`."""
    surfaces: list[Floats] = [np.empty((0, 3, 3))]
    for geometry in maps:
        low, high = geometry.extent.copy()
        if geometry.flat:
            low[2], high[2] = heights
        quads = map_faces(geometry, low, high, TRIANGLES // 2 // len(maps))
        surfaces.append(_halved(quads + np.array([0, 0, 0 if geometry.flat else lift])))
    return np.concatenate(surfaces)


def map_points(clouds: Sequence[MapGeometry], lift: float) -> Floats:
    """The (P, 3) points of clouds, raised by `lift`."""
    points = [thinned(cloud.points(), POINTS // len(clouds)) for cloud in clouds]
    return np.concatenate([np.empty((0, 3)), *points]) + np.array([0, 0, lift])


def obstacle_triangles(
    obstacles: Sequence[Obstacle], altitude: float, thickness: float, most: int = TRIANGLES
) -> Floats:
    """The (T, 3, 3) surfaces, facing outwards. A 2D obstacle is a slab around `altitude`."""
    solids = [_solid(obstacle, altitude, thickness) for obstacle in obstacles]
    share = most / max(len(solids), 1)
    surfaces = [np.empty((0, 3, 3))]
    # With s sides a sphere has about s^2 triangles, and a cylinder 4 s.
    for unit, sides in ((_BALL, share**0.5), (_DRUM, share / 4), (_CUBE, 4)):
        if alike := [solid for solid in solids if solid.type == unit.type]:
            corners = _halved(faces(unit, 4 * int(np.clip(sides // 4, 1, 6)))).reshape(-1, 3)
            axes = np.array([(solid.rotation * half_extent(solid)).T for solid in alike])
            centres = np.array([solid.center for solid in alike])
            surfaces.append((corners @ axes + centres[:, None]).reshape(-1, 3, 3))
    return np.concatenate(surfaces)


def _halved(quads: Floats) -> Floats:
    triangles = quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)
    # At a pole, two corners of a face are one point.
    lengths = np.linalg.norm(triangles - np.roll(triangles, 1, axis=1), axis=-1)
    return triangles[lengths.min(axis=1) > 1e-9]


def _solid(obstacle: Obstacle, altitude: float, thickness: float) -> Obstacle:
    if len(obstacle.center) == 3:
        return obstacle
    center = (*obstacle.center, altitude)
    if obstacle.size:
        return replace(obstacle, center=center, size=(*obstacle.size, thickness))
    return Obstacle("cylinder", center, obstacle.radius, height=thickness)
