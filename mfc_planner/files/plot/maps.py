"""Maps as faces to be drawn. One with too many for that is drawn as coarser cubes.

A cube is solid if any of the map is in it, so thin walls stay, and narrow doors may look shut.
"""

from itertools import product

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.files.plot.shapes import unit_faces
from mfc_planner.scenario.formats.maps.grids import merged
from mfc_planner.scenario.maps import MapGeometry

_MOST_CUBES = 3_000_000
_MOST_SAMPLES = 2_000_000
_SAMPLES = 5  # on a triangle for each cube that it crosses, which leaves few holes
_COARSER = 1.4


def map_faces(geometry: MapGeometry, low: Floats, high: Floats, most: int) -> Floats:
    """At most `most` faces, (F, 4, 3), of the map within a 3D box. They face outwards.

    A triangle repeats its last corner.
    """
    if geometry.kind == "triangles" and len(geometry) <= most and _within(geometry, low, high):
        return geometry.triangles()[:, [0, 1, 2, 2]]
    return _cubes(geometry, low, high, most, layered=not geometry.flat)


def map_outlines(geometry: MapGeometry, low: Floats, high: Floats, most: int) -> Floats:
    """At most `most` rectangles, (F, 4, 2), that the map within a 3D box covers from above."""
    faces = _cubes(geometry, low, high, 6 * most, layered=False)
    normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 1])
    return faces[normals[:, 2] > np.abs(normals[:, :2]).sum(axis=1), :, :2]


def thinned(points: Floats, most: int) -> Floats:
    """At most `most` of a cloud's points. The draw is seeded, as a stride may fall in step."""
    if len(points) <= most:
        return points
    return points[np.random.default_rng(0).choice(len(points), most, replace=False, shuffle=False)]


def _within(geometry: MapGeometry, low: Floats, high: Floats) -> bool:
    return bool((geometry.extent[0] >= low).all() and (geometry.extent[1] <= high).all())


def _cubes(geometry: MapGeometry, low: Floats, high: Floats, most: int, layered: bool) -> Floats:
    """The surface of the finest grid with few enough faces. Unless `layered`, it has one layer."""
    upright = geometry.kind == "cells" and geometry.rotation[2, 2] > 1 - 1e-9
    axes, origin = (geometry.rotation, geometry.origin) if upright else (np.eye(3), np.zeros(3))
    if upright:
        corners = (np.array(list(product(*zip(low, high, strict=True)))) - origin) @ axes
        low, high = corners.min(axis=0), corners.max(axis=0)
        boxes = np.empty((len(geometry), 2, 3))
        boxes[..., 2] = low[2], high[2]
        boxes[..., : geometry.coordinates.shape[-1]] = geometry.scale * geometry.coordinates
    else:
        points = _samples(geometry, low, high, layered)
        boxes = np.broadcast_to(points[:, None], (len(points), 2, 3))
    boxes = boxes[((boxes[:, 1] >= low) & (boxes[:, 0] <= high)).all(axis=1)]
    if not len(boxes):
        return np.empty((0, 4, 3))
    low = np.maximum(low, boxes[:, 0].min(axis=0))
    high = np.minimum(high, boxes[:, 1].max(axis=0))
    size = _finest(high - low, layered, len(boxes) if geometry.kind == "points" else np.inf)
    while True:
        edges, corner = np.full(3, size), low.copy()
        if upright:  # Whole cells, on the map's own grid.
            edges[:] = geometry.scale * np.ceil(size / geometry.scale)
            corner = geometry.scale * np.floor(low / geometry.scale + 1e-6)
        if not layered:
            edges[2], corner[2] = max(high[2] - low[2], size / 1000), low[2]
        shape = np.maximum(np.ceil((high - corner) / edges - 1e-6), 1).astype(int)
        faces = _surface(_filled((boxes - corner) / edges, shape))
        if len(faces) <= max(most, 6):
            return (corner + faces * edges) @ axes.T + origin
        size = edges[0] * max(_COARSER, np.sqrt(len(faces) / most) / _COARSER)


def _finest(spans: Floats, layered: bool, points: float) -> float:
    """The edge of the smallest cubes that memory allows, and that a cloud's points can fill."""
    longest = float(spans.max()) or 1.0
    across = min(240 if layered else 800, max(np.sqrt(points), 60))
    fitting = (np.maximum(spans, longest / across).prod() / _MOST_CUBES) ** (1 / 3)
    return max(longest / across, fitting * layered)


def _samples(geometry: MapGeometry, low: Floats, high: Floats, layered: bool) -> Floats:
    """Points that lie densely on the map's surfaces, at least within the box."""
    if geometry.kind == "points":
        return thinned(geometry.points(), _MOST_SAMPLES)
    if geometry.kind == "triangles":
        triangles = geometry.triangles()
    else:
        centres, halves = (thinned(array, _MOST_SAMPLES // 12) for array in geometry.boxes())
        cube = unit_faces("box", 4)[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
        corners = (halves[:, None] * cube) @ geometry.rotation.T + centres[:, None]
        triangles = corners.reshape(-1, 3, 3)
    spans = np.minimum(high, geometry.extent[1]) - np.maximum(low, geometry.extent[0])
    size, span = _finest(spans.clip(0), layered, np.inf), float((high - low).max())
    while True:  # Halve the triangles that are far larger than the box, so that little is wasted.
        triangles = triangles[((triangles.max(1) >= low) & (triangles.min(1) <= high)).all(1)]
        lengths = np.linalg.norm(triangles - np.roll(triangles, -1, axis=1), axis=-1)
        large = lengths.max(axis=1) > span
        if not large.any() or len(triangles) > _MOST_SAMPLES // 16:
            break
        order = (lengths[large].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[large], order[..., None], axis=1).swapaxes(0, 1)
        halved = [np.stack([end, (a + b) / 2, c], axis=1) for end in (a, b)]
        triangles = np.concatenate([triangles[~large], *halved])
    sides = triangles[:, 1:] - triangles[:, :1]
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=-1) / 2
    wanted, random = _SAMPLES * (areas / size**2 + lengths.max(1) / size), np.random.default_rng(0)
    counts = wanted * min(1, _MOST_SAMPLES / max(wanted.sum(), 1)) + random.random(len(wanted))
    which = np.repeat(np.arange(len(triangles)), counts.astype(int))
    shares = random.random((len(which), 2))
    shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
    return triangles[which, 0] + np.einsum("ks,ksd->kd", shares, sides[which])


def _filled(boxes: Floats, shape: Ints) -> Flags:
    """Which cubes of a unit grid the (M, 2, 3) boxes reach into, by a summed-area table."""
    first = np.floor(boxes[:, 0] + 1e-6).clip(0, shape - 1).astype(int)
    last = np.ceil(boxes[:, 1] - 1e-6).clip(first + 1, shape).astype(int)
    table = np.zeros(shape + 1, np.int32)
    single = (last == first + 1).all(axis=1)
    ends = np.stack([first[~single], last[~single]])
    for sides in product((0, 1), repeat=3):
        corner = tuple(ends[side, :, axis] for axis, side in enumerate(sides))
        np.add.at(table, corner, (-1) ** sum(sides))
    for axis in range(3):
        table.cumsum(axis=axis, out=table)
    table[tuple(first[single].T)] = 1
    return table[:-1, :-1, :-1] > 0


def _surface(solid: Flags) -> Floats:
    """The (F, 4, 3) outer faces of a grid's solid cubes, merged into rectangles."""
    faces = []
    for axis in range(3):
        rolled = solid.transpose(np.roll(np.arange(3), -axis)).astype(np.int8)
        steps = np.diff(rolled, axis=0, prepend=np.int8(0), append=np.int8(0))
        for step in (-1, 1):
            plane, top, bottom, left, right = _rectangles(steps == step)
            ring = [(top, left), (bottom, left), (bottom, right), (top, right)][::-step]
            corners = np.array([(plane, *corner) for corner in ring], float).transpose(2, 0, 1)
            faces.append(np.roll(corners, axis, axis=-1))
    return np.concatenate(faces)


def _rectangles(marked: Flags) -> tuple[Ints, ...]:
    """Cover each plane's marks with runs, and join equal runs in rows that follow each other."""
    edges = np.argwhere(np.diff(marked, axis=2, prepend=False, append=False))
    runs = edges.reshape(-1, 2, 3) + np.array([[0, 0, 0], [0, 1, 0]])
    (plane, top, left), (_, bottom, right) = merged(runs, (1,)).transpose(1, 2, 0)
    return plane, top, bottom, left, right
