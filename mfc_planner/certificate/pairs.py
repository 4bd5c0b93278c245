"""The separation between all pairs of UAVs, by neighbour search."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.curves import Curves, split, straighten
from mfc_planner.certificate.watch import Watch
from mfc_planner.model.proximity import nearest_neighbours
from mfc_planner.model.shapes import ROUNDING, length

_BATCH = 2**14
_FEW = 200  # so few UAVs that even all their pairs are cheap
_CROWDED = 60  # neighbours for each UAV at which a search is worth dividing
_DIVISIONS = 4096  # for each piece; what is left after them is not proven
_PROBES = np.arange(48) * 0.6180339887 % 1


def watch_separation(watch: Watch, curves: Curves, scale: Floats) -> None:
    """Bound the distance between every two curves, after scaling the axes by `scale`."""
    steps, count = curves.points.shape[2:]
    if count < 2:
        return
    scaled = _in_common_frame(curves.points) * np.append(scale, scale.max())[:, None, None]
    middle, half, bulge = _sweeps(scaled)
    if watch.found.uav < 0:
        _note_nearest(watch, scaled[0, :, 0], np.arange(count), curves.breaks[0])
    points = scaled.reshape(*scaled.shape[:2], -1)
    lines = np.concatenate([middle, half]).reshape(2 * len(scale), -1)
    bulges = bulge.ravel()

    def settle(batch: list[Ints]) -> None:
        one, two = np.ascontiguousarray(np.concatenate(batch).T)
        offset, drift = np.split(lines.take(one, axis=1) - lines.take(two, axis=1), 2)
        share = np.einsum("ik,ik->k", offset, drift) / (length(drift) ** 2 + 1e-300)
        lower = length(offset - share.clip(-1, 1) * drift) - bulges[one] - bulges[two]
        known = watch.known(one % count, two % count) if watch.guilty.any() else False
        keep = watch.unsettled(np.maximum(lower, 0), known)
        one, two = one[keep], two[keep]
        between = points.take(one, axis=-1)
        between[:, :-1] -= points[:, :-1].take(two, axis=-1)
        between[:, -1] += points[:, -1].take(two, axis=-1)
        watch.settle(curves, between, one, two % count, _bound)

    radii = 2 * (length(half) + bulge).max(axis=-1)
    batch: list[Ints] = []
    waiting = 0
    for piece in range(steps):
        if watch.reach <= ROUNDING / 2:
            watch.unsettled(np.zeros(1), True, sharpen=False)
            break
        pairs = _neighbours(middle[:, piece], radii[piece] + watch.reach)
        times = curves.breaks[piece : piece + 2]
        for found in _divided(watch, scaled[:, :, piece], times) if pairs is None else [pairs]:
            batch.append(found + piece * count)
            waiting += len(found)
            if waiting > _BATCH:
                settle(batch)
                batch, waiting = [], 0
    if batch:
        settle(batch)


def _bound(points: Floats, _: Ints) -> tuple[Floats, Floats]:
    """A vector is at least as long as its part along any direction."""
    offsets, slack = points[:, :-1], points[:, -1]
    direction = offsets.sum(axis=0)
    direction /= np.maximum(length(direction), 1e-150)
    lower = (np.einsum("cik,ik->ck", offsets, direction) - slack).min(axis=0)
    ends = np.array([length(offsets[0]) - slack[0], length(offsets[-1]) - slack[-1]])
    return np.maximum(lower, 0), np.maximum(ends, 0)


def _in_common_frame(points: Floats) -> Floats:
    """Take away the mean motion. Distances stay, and UAVs that fly together hardly move."""
    mean = points.mean(axis=-1, keepdims=True)
    mean[:, -1] = 0
    return points - mean


def _sweeps(points: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each chord's middle, half of the chord, and how far the UAV strays from it."""
    first, last = points[0, :-1], points[-1, :-1]
    bulge = np.maximum(points[0, -1], points[-1, -1])
    for point, on_chord in zip(points[1:-1], straighten(points)[1:-1], strict=True):
        bulge = np.maximum(bulge, length(point[:-1] - on_chord[:-1]) + point[-1])
    return (first + last) / 2, (last - first) / 2, bulge


def _neighbours(positions: Floats, radius: float) -> Ints | None:
    """Return the (K, 2) pairs within `radius`, or None if there would be too many."""
    count = positions.shape[1]
    tree = cKDTree(positions.T, balanced_tree=False)
    if count > _FEW:
        probes = tree.data[(_PROBES * count).astype(int)]
        if tree.query_ball_point(probes, radius, return_length=True).mean() > _CROWDED:
            return None
    return tree.query_pairs(radius, output_type="ndarray")


def _note_nearest(watch: Watch, points: Floats, uavs: Ints, time: float) -> Floats:
    """Record and return each UAV's distance to its nearest neighbour at one instant."""
    distance, nearest = nearest_neighbours(points[:-1])
    watch.note(distance, uavs, uavs[nearest], np.full(len(uavs), time))
    return distance


def _divided(watch: Watch, points: Floats, times: Floats) -> Iterator[Ints]:
    """Yield the close pairs of a crowded piece, by dividing its UAVs or its time.

    UAVs in a pile-up are recorded as breaking the limit and then left out.
    """
    stack = [(points, np.arange(points.shape[-1]), times[0], times[1])]
    for _ in range(_DIVISIONS if watch.limit > 0 else _DIVISIONS // 256):
        if not stack:
            return
        points, uavs, begin, end = stack.pop()
        if len(uavs) < 2:
            continue
        points = _in_common_frame(points)
        middle, half, bulge = _sweeps(points)
        pairs = _neighbours(middle, 2 * (length(half) + bulge).max() + watch.reach)
        if pairs is not None:
            yield uavs[pairs]
            continue
        apart = np.ones(len(uavs), bool)
        for instant, time in ((points[0], begin), (points[-1], end)):
            apart &= _note_nearest(watch, instant, uavs, time) >= watch.limit - ROUNDING
        if not apart.all():
            watch.unsettled(np.zeros(1), True, sharpen=False)
            stack.append((points[..., apart], uavs[apart], begin, end))
        elif streams := _streams(middle, half, bulge + watch.reach / 2):
            stack += [(points[..., rows], uavs[rows], begin, end) for rows in streams]
        else:
            early, late = split(points, 2)
            stack += [(late, uavs, (begin + end) / 2, end), (early, uavs, begin, (begin + end) / 2)]
    for _, uavs, begin, _ in stack:
        if len(uavs) > 1:
            watch.unsettled(np.zeros(1), True, sharpen=False)
            if watch.limit > 0:
                watch.note(np.zeros(len(uavs)), uavs, np.roll(uavs, 1), np.full(len(uavs), begin))


def _streams(middle: Floats, half: Floats, margin: Floats) -> list[Ints]:
    """Part the UAVs by velocity into two sets and the border between them, if that is small."""
    along = half[np.ptp(half, axis=1).argmax()]
    ahead = along > (along.min() + along.max()) / 2
    if not ahead.any():
        return []
    low, high = middle - np.abs(half) - margin, middle + np.abs(half) + margin
    border = np.zeros(len(along), bool)
    for side in (ahead, ~ahead):
        corner, opposite = low[:, side].min(axis=1), high[:, side].max(axis=1)
        border |= ~side & ((opposite >= low.T) & (corner <= high.T)).all(axis=1)
    if border.mean() > 0.5:
        return []
    return [np.flatnonzero(rows) for rows in (ahead, ~ahead, border)]
