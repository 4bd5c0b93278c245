"""Closed surfaces that lie wholly inside overlapping convex obstacles.

An *overlap* is a set of d obstacles with a common point, in d dimensions. Joined to the obstacles'
centres, these points span facets (segments in 2D, triangles in 3D), each inside one obstacle
because it is convex. Where facets close up, they make a shell that no path can cross. Nothing is
put on a grid, so walls may be as thin, as large and as slanted as they like.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.geometry.exact.shapes import Shapes, length
from mfc_planner.progress import checkpoint

_CANDIDATES = 3_000_000
_OVERLAPS = 30_000
_CUTS = 400_000
_STEPS = 400_000


@dataclass(frozen=True, eq=False)
class Facets:
    """F facets: `corners` (d corners, d, F), the obstacle that holds each, and its overlap."""

    corners: Floats
    owners: Ints
    overlaps: Ints


def spans(begins: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """List each range's index beside every number of the range."""
    sizes = np.maximum(ends - begins, 0)
    rows = np.arange(len(sizes)).repeat(sizes)
    return rows, np.arange(len(rows)) + (begins + sizes - sizes.cumsum())[rows]


def find_overlaps(shapes: Shapes, levels: Floats, chosen: Ints) -> Ints | None:
    """Return the (J, d) sets of `chosen` obstacles whose boxes overlap, or None if too many.

    An obstacle counts as the points whose signed distance is under its level.
    """
    extent = (shapes.extent() + levels)[:, chosen]
    low, high = shapes.center[:, chosen] - extent, shapes.center[:, chosen] + extent
    after = np.arange(1, len(chosen) + 1)
    sweeps = []
    for begins, ends in zip(low, high, strict=True):
        order = np.argsort(begins, kind="stable")
        sweeps.append((order, np.searchsorted(begins[order], ends[order])))
    order, stops = min(sweeps, key=lambda sweep: sweep[1].sum())
    if (stops - after).sum() > _CANDIDATES:
        return None
    one, two = spans(after, stops)
    for begins, ends in zip(low[:, order], high[:, order], strict=True):
        meet = (begins[one] < ends[two]) & (begins[two] < ends[one])
        one, two = one[meet], two[meet]
    overlaps = np.column_stack([one, two])
    if len(low) == 3:
        begins, ends = np.searchsorted(one, two), np.searchsorted(one, two, side="right")
        if (ends - begins).sum() > _CANDIDATES:
            return None
        first, second = spans(begins, ends)
        closed = np.isin(one[first] * len(order) + two[second], one * len(order) + two)
        overlaps = np.column_stack([overlaps[first[closed]], two[second[closed]]])
    if len(overlaps) > 4 * _OVERLAPS:
        return None
    overlaps = np.sort(chosen[order[overlaps]], axis=1)
    overlaps = overlaps[_not_loose(overlaps)]
    return overlaps if len(overlaps) <= _OVERLAPS else None


def _rims(overlaps: Ints) -> Ints:
    """Number the obstacles (2D) or pairs of obstacles (3D) at which each overlap meets others."""
    keys = overlaps
    if overlaps.shape[1] == 3:
        keys = overlaps[:, [0, 0, 1]] * (overlaps.max(initial=0) + 1) + overlaps[:, [1, 2, 2]]
    return np.unique(keys.ravel(), return_inverse=True)[1].reshape(overlaps.shape)


def _not_loose(overlaps: Ints) -> Ints:
    """Peel off overlaps with a rim that meets nothing: they are in no closed shell."""
    rims, kept = _rims(overlaps), np.arange(len(overlaps))
    for _ in range(12):
        met = (np.bincount(rims[kept].ravel())[rims[kept]] > 1).all(axis=1)
        if met.all():
            break
        kept = kept[met]
    return kept


def common_points(shapes: Shapes, levels: Floats, overlaps: Ints) -> tuple[Floats, Flags]:
    """Look for a point in all obstacles of each overlap, by the ellipsoid method with deep cuts."""
    count, dim = overlaps.shape
    extent = (shapes.extent() + levels)[:, overlaps]
    centres = shapes.center[:, overlaps]
    low, high = (centres - extent).max(2), (centres + extent).min(2)
    points = (low + high) / 2
    axes = np.eye(dim)[..., None] * (high - low) * np.sqrt(dim) / 2
    found, live, work = np.zeros(count, bool), np.arange(count), 0
    while len(live) and (work := work + max(len(live), _CUTS // 300)) <= _CUTS:
        checkpoint()
        here, members = points[:, live], overlaps[live].T
        gaps = np.array([shapes.distance(here, which) - levels[which] for which in members])
        gap, worst = gaps.max(axis=0), members[gaps.argmax(axis=0), np.arange(len(live))]
        found[live] = gap < 0
        normal = np.einsum("ijk,ik->jk", axes, shapes.slope(here, worst))
        go = (gap >= 0) & (gap < length(normal))
        live, axes, normal = live[go], axes[..., go], normal[:, go]
        depth, normal = gap[go] / length(normal), normal / length(normal)
        move = np.einsum("ijk,jk->ik", axes, normal)
        points[:, live] -= (1 + dim * depth) / (dim + 1) * move
        along = dim * (1 - depth) / (dim + 1)
        across = dim * np.sqrt((1 - depth**2) / (dim**2 - 1))
        axes = across * axes + (along - across) * move[:, None] * normal
    return points, found


def facets_of(shapes: Shapes, overlaps: Ints, points: Floats) -> Facets:
    """Join each overlap's common point, (d, J), to the centres of its obstacles."""
    count, dim = overlaps.shape
    centres = shapes.center[:, overlaps]
    if dim == 2:
        columns = [0, 1]
        parts = [[points, centres[..., column]] for column in columns]
    else:
        # The mean of the common points on a rim lies in both of the rim's obstacles.
        rims, columns, parts = _rims(overlaps), [], []
        sums = np.array([np.bincount(rims.ravel(), axis.repeat(3)) for axis in points])
        middles = sums / np.bincount(rims.ravel())
        for rim, pair in enumerate(combinations(range(3), 2)):
            columns += pair
            parts += [[points, middles[:, rims[:, rim]], centres[..., column]] for column in pair]
    owners = overlaps[:, columns].T.ravel()
    return Facets(np.concatenate(parts, axis=-1), owners, np.tile(np.arange(count), len(columns)))


def shell_marks(overlaps: Ints) -> Ints:
    """Return 62 bits for each overlap. The overlaps that have any one bit set form closed shells.

    Gaussian elimination modulo 2 finds all closed shells. Each bit sums a random choice of them.
    """
    rims, marks = _rims(overlaps), [0] * len(overlaps)
    random = np.random.default_rng(0).integers(1, 2**62, len(overlaps)).tolist()
    pivots: dict[int, tuple[int, set[int]]] = {}
    history, work = [], 0
    for overlap in _not_loose(overlaps).tolist():
        edge, used = set(rims[overlap].tolist()), []
        while edge and (top := max(edge)) in pivots:
            other, its_edge = pivots[top]
            edge ^= its_edge
            used.append(other)
            work += 1 + len(edge) // 8
        if edge:
            pivots[top] = overlap, edge
        else:
            marks[overlap] = random[overlap]
        history.append((overlap, used))
        if work > _STEPS:
            break
    for overlap, used in reversed(history):
        for other in used:
            marks[other] ^= marks[overlap]
    return np.array(marks, np.int64)
