"""From a file's polygons to a mesh, and which of its parts are closed, and so have an inside."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from mfc_planner.arrays import Flags, Ints
from mfc_planner.errors import InputError
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.formats.maps.common import check_count
from mfc_planner.scenario.formats.maps.polygons import triangulated
from mfc_planner.scenario.maps import MapGeometry

# Exporters round the same corner differently for each face. This is about 8 steps of a float32.
_WELD = 1e-6


def from_polygons(vertices: NDArray[Any], polygons: list[Ints], solid: bool = True) -> MapGeometry:
    """The map of a mesh. With `solid`, its closed parts come first, each oriented consistently.

    Args:
        vertices: (V, 3), in the file's unit.
        polygons: Arrays (F, n) of indices into `vertices`, each for faces with n corners.
    """
    check_count(count := sum(faces.size - 2 * len(faces) for faces in polygons), "triangles")
    if any(faces.shape[1] < 3 for faces in polygons):
        raise InputError("the mesh is damaged: a face has fewer than 3 corners")
    if not count:
        raise InputError("the file has no triangles")
    if any(faces.min() < 0 or faces.max() >= len(vertices) for faces in polygons):
        raise InputError("the mesh is damaged or cut short: a face names a vertex that it lacks")
    with np.errstate(all="ignore"):  # What is not finite is refused next.
        faces = np.concatenate([triangulated(vertices, faces) for faces in polygons])
    used = np.zeros(len(vertices), bool)
    used[faces] = True
    if not used.all():
        vertices, faces = vertices[used], (np.cumsum(used) - 1)[faces]
    if not np.isfinite(vertices).all():
        raise InputError("the mesh is damaged: a corner of a triangle is not a finite number")
    vertices, faces = _welded(vertices, faces)
    closed = np.zeros(len(faces), bool)
    # Surfaces by themselves come first, so that a box is closed though an open floor touches it.
    for sharing in (2, len(faces)) if solid else ():
        rest = np.flatnonzero(~closed & (faces != np.roll(faces, 1, axis=1)).all(1))
        if len(rest):
            oriented, is_closed = _closed_parts(faces[rest], sharing)
            faces[rest[is_closed]], closed[rest[is_closed]] = oriented[is_closed], True
    faces = np.concatenate([faces[closed], faces[~closed]])
    return MapGeometry("triangles", vertices, faces, int(closed.sum()))


def _welded(vertices: NDArray[Any], faces: Ints) -> tuple[NDArray[Any], Ints]:
    """Join the vertices that differ only by rounding."""
    low, high = np.array([(axis.min(), axis.max()) for axis in vertices.T], float).T
    step, keys = _WELD * (high - low).max() or 1.0, np.zeros(len(vertices), np.int64)
    for axis, least in zip(vertices.T, low, strict=True):
        keys <<= 21
        # Off the middle, so that round coordinates do not lie where two cells meet.
        keys |= ((axis.astype(float) - least) / step + 0.371).astype(np.int64)
    checkpoint()
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    # Numbered as they come, neighbours stay near each other in memory, and large meshes are quick.
    kept = np.zeros(len(vertices), bool)
    kept[first] = True
    return vertices[kept], (np.cumsum(kept) - 1)[first][same[faces]]


def _closed_parts(faces: Ints, sharing: int) -> tuple[Ints, Flags]:
    """Return the faces flipped to agree with their neighbours, and which are in a closed part.

    Parts hang together by edges of at most `sharing` faces. A part is closed if its faces run
    along each edge as often one way as the other.
    """
    count, heads = len(faces), np.roll(faces, -1, axis=1)
    edges = (np.minimum(faces, heads) << 32 | np.maximum(faces, heads)).ravel()
    checkpoint()
    order = np.argsort(edges, kind="stable")
    checkpoint()
    owner, forward = order // 3, (faces < heads).ravel()[order]
    edge = np.cumsum(np.diff(edges[order], prepend=-1) > 0) - 1
    users, pairs = np.bincount(edge)[edge], np.flatnonzero(edge[1:] == edge[:-1])
    near = pairs[users[pairs] <= sharing]
    part = _components(owner[near], owner[near + 1], count)

    two, flip = pairs[users[pairs] == 2], np.zeros(count, bool)
    if sharing == 2 and (clash := forward[two] == forward[two + 1]).any():
        # Each face stands twice, as it is and flipped. Agreeing ones join, and the majority wins.
        a, b = 2 * owner[two], 2 * owner[two + 1] + clash
        side = _components(np.r_[a, a ^ 1], np.r_[b, b ^ 1], 2 * count)
        votes = np.bincount(side[::2], minlength=side.max() + 1) + np.arange(side.max() + 1) * 1e-9
        flip = votes[side[1::2]] > votes[side[::2]]

    checkpoint()
    keys, which = np.unique(edge * count + part[owner], return_inverse=True)
    surplus = np.bincount(which, np.where(forward ^ flip[owner], 1, -1))
    closed = ~np.isin(part, keys[surplus != 0] % count)
    return np.where(flip[:, None], faces[:, ::-1], faces), closed


def _components(a: Ints, b: Ints, count: int) -> Ints:
    checkpoint()
    links = coo_matrix((np.ones(len(a), bool), (a, b)), (count, count))
    return connected_components(links, directed=False)[1]
