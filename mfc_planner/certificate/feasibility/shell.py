"""Closed surfaces that lie wholly inside overlapping convex obstacles.

Take a common point of every d obstacles that overlap, in d dimensions. Joined to the obstacles'
centres, such points span facets (segments in 2D, triangles in 3D), each inside one obstacle because
it is convex. Where these close up, they make a shell that no path can cross. Nothing is put on a
grid, so walls may be as thin, as large and as slanted as they like.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.geometry.exact.shapes import Shapes, length

_CANDIDATES = 3_000_000
_JOINTS = 30_000
_CUTS = 400_000
_STEPS = 400_000


@dataclass(frozen=True, eq=False)
class Facets:
    """F facets: `corners` (d corners, d, F), the obstacle that holds each, and its joint."""

    corners: Floats
    owners: Ints
    joints: Ints


def spans(begins: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """List each range's index beside every number of the range."""
    sizes = np.maximum(ends - begins, 0)
    rows = np.arange(len(sizes)).repeat(sizes)
    return rows, np.arange(len(rows)) + (begins + sizes - sizes.cumsum())[rows]


def find_joints(shapes: Shapes, levels: Floats, chosen: Ints) -> Ints | None:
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
        overlap = (begins[one] < ends[two]) & (begins[two] < ends[one])
        one, two = one[overlap], two[overlap]
    joints = np.column_stack([one, two])
    if len(low) == 3:
        begins, ends = np.searchsorted(one, two), np.searchsorted(one, two, side="right")
        if (ends - begins).sum() > _CANDIDATES:
            return None
        first, second = spans(begins, ends)
        closed = np.isin(one[first] * len(order) + two[second], one * len(order) + two)
        joints = np.column_stack([joints[first[closed]], two[second[closed]]])
    if len(joints) > 4 * _JOINTS:
        return None
    joints = np.sort(chosen[order[joints]], axis=1)
    joints = joints[_not_loose(joints)]
    return joints if len(joints) <= _JOINTS else None


def _rims(joints: Ints) -> Ints:
    """Number the obstacles (2D) or pairs of obstacles (3D) at which each joint meets others."""
    keys = joints
    if joints.shape[1] == 3:
        keys = joints[:, [0, 0, 1]] * (joints.max(initial=0) + 1) + joints[:, [1, 2, 2]]
    return np.unique(keys.ravel(), return_inverse=True)[1].reshape(joints.shape)


def _not_loose(joints: Ints) -> Ints:
    """Peel off joints with a rim that meets nothing: they are in no closed shell."""
    rims, kept = _rims(joints), np.arange(len(joints))
    for _ in range(12):
        met = (np.bincount(rims[kept].ravel())[rims[kept]] > 1).all(axis=1)
        if met.all():
            break
        kept = kept[met]
    return kept


def common_points(shapes: Shapes, levels: Floats, joints: Ints) -> tuple[Floats, Flags]:
    """Look for a point in all obstacles of each joint, by the ellipsoid method with deep cuts."""
    count, dim = joints.shape
    extent = (shapes.extent() + levels)[:, joints]
    low, high = (
        (shapes.center[:, joints] - extent).max(2),
        (shapes.center[:, joints] + extent).min(2),
    )
    points = (low + high) / 2
    axes = np.eye(dim)[..., None] * (high - low) * np.sqrt(dim) / 2
    found, live, work = np.zeros(count, bool), np.arange(count), 0
    while len(live) and (work := work + max(len(live), _CUTS // 300)) <= _CUTS:
        here, members = points[:, live], joints[live].T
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


def facets_of(shapes: Shapes, joints: Ints, points: Floats) -> Facets:
    """Join each joint's common point, (d, J), to the centres of its obstacles."""
    count, dim = joints.shape
    centres = shapes.center[:, joints]
    if dim == 2:
        columns = [0, 1]
        parts = [[points, centres[..., column]] for column in columns]
    else:
        # The mean of the common points on a rim lies in both of the rim's obstacles.
        rims, columns, parts = _rims(joints), [], []
        sums = np.array([np.bincount(rims.ravel(), axis.repeat(3)) for axis in points])
        middles = sums / np.bincount(rims.ravel())
        for rim, pair in enumerate(combinations(range(3), 2)):
            columns += pair
            parts += [[points, middles[:, rims[:, rim]], centres[..., column]] for column in pair]
    owners = joints[:, columns].T.ravel()
    return Facets(np.concatenate(parts, axis=-1), owners, np.tile(np.arange(count), len(columns)))


def shell_marks(joints: Ints) -> Ints:
    """Return 62 bits for each joint. The joints that have any one bit set form closed shells.

    Gaussian elimination modulo 2 finds all closed shells. Each bit sums a random choice of them.
    """
    rims, marks = _rims(joints), [0] * len(joints)
    random = np.random.default_rng(0).integers(1, 2**62, len(joints)).tolist()
    pivots: dict[int, tuple[int, set[int]]] = {}
    history, work = [], 0
    for joint in _not_loose(joints).tolist():
        edge, used = set(rims[joint].tolist()), []
        while edge and (top := max(edge)) in pivots:
            other, its_edge = pivots[top]
            edge ^= its_edge
            used.append(other)
            work += 1 + len(edge) // 8
        if edge:
            pivots[top] = joint, edge
        else:
            marks[joint] = random[joint]
        history.append((joint, used))
        if work > _STEPS:
            break
    for joint, used in reversed(history):
        for other in used:
            marks[other] ^= marks[joint]
    return np.array(marks, np.int64)
