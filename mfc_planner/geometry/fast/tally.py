"""Kernels that turn a table of hits into distances, contacts and costs."""

import math

import numpy as np

from mfc_planner.arrays import Bytes2D, Floats, Floats1D, Floats2D, Floats3D, Floats4D
from mfc_planner.compiled import inlined, kernel

# Normals within 18 degrees of each other ask for nearly the same move.
_ALIKE = 0.95


@kernel
def two_nearest(hits: Floats2D, out: Floats2D) -> None:
    """Lower each segment's two least distances, and note the normal of the least."""
    for h in range(len(hits)):
        b, distance = int(hits[h, 0]) // 2, hits[h, 1]
        out[b, 1] = min(out[b, 1], max(out[b, 0], distance))
        if distance < out[b, 0]:
            out[b, 0] = distance
            for i in range(3):
                out[b, 2 + i] = hits[h, 3 + i]


@kernel
def distinct(hits: Floats2D, paths: Floats3D, counts: Bytes2D, out: Floats4D) -> None:
    """For each chord, take the nearest hit, strike out those that it stands for, and repeat."""
    knots = paths.shape[1]
    latest, earlier = np.empty(len(paths) * knots, np.int64), np.empty(len(hits), np.int64)
    for h in range(len(hits)):
        latest[int(hits[h, 0])] = -1
    for h in range(len(hits)):
        place = int(hits[h, 0])
        earlier[h], latest[place] = latest[place], h
    for last in range(len(hits)):
        place = int(hits[last, 0])
        if latest[place] != last:
            continue
        b, k = place // knots, place % knots
        for slot in range(out.shape[2]):
            best, h = last, last
            while h >= 0:
                best, h = h if hits[h, 1] < hits[best, 1] else best, earlier[h]
            if hits[best, 1] == math.inf:
                break
            counts[b, k], slope = slot + 1, 0.0
            for i in range(5):
                out[b, k, slot, i] = hits[best, 1 + i]
            for i in range(paths.shape[2]):
                slope += (paths[b, k + 1, i] - paths[b, k, i]) * hits[best, 3 + i]
            distance, share, h = hits[best, 1], hits[best, 2], last
            hits[best, 1] = math.inf
            while h >= 0:
                cosine = 0.0
                for i in range(3):
                    cosine += hits[h, 3 + i] * hits[best, 3 + i]
                # How far the hit's own surface point stands out of the taken one's tangent plane.
                height = distance + (hits[h, 2] - share) * slope - hits[h, 1] * cosine
                if cosine > _ALIKE or (cosine > 0.0 and height <= 1e-3 * distance):
                    hits[h, 1] = math.inf
                h = earlier[h]


@kernel
def charge(
    hits: Floats2D, first: int, dim: int, dt: float, potential: tuple[float, float, float],
    clearance: tuple[float, float, float, float, float], bulges: Floats2D, value: Floats1D,
    penalty: Floats1D, depth: Floats1D, gx: Floats3D, hx: Floats4D,
) -> None:  # fmt: skip
    """Add the costs of `Obstacles.add_cost`, for hits that count their paths from `first`."""
    weight, margin, softness = potential
    stiffness, least, spare, fee, skin = clearance
    steps, paid = bulges.shape[1], np.zeros(len(value), np.bool_)
    b, begins = first, 0
    for h in range(len(hits)):
        place, distance, s = int(hits[h, 0]), hits[h, 1], hits[h, 2]
        if not begins <= place <= begins + steps:
            b, begins = first + place // (steps + 1), place - place % (steps + 1)
        k, normal = place - begins, (hits[h, 3], hits[h, 4], hits[h, 5])
        if s < 0.0:
            ramp, slope, bend = _ramp(margin - distance, softness)
            scale = weight * dt * (1.0 if 0 < k < steps else 0.5)
            value[b] += scale * ramp * ramp
            curvature = 2 * scale * (slope * slope + ramp * bend)
            _push(gx, hx, b, k, dim, normal, 2 * scale * ramp * slope, curvature)
            continue
        short, scale = least + spare + bulges[b, k] - distance, stiffness * dt
        price = scale / 2 * short * short
        if distance < skin and not paid[b]:
            price, paid[b] = price + fee, True
        value[b] += price
        penalty[b] += price
        if k > 0 or s > 0.0:  # Nothing can be done about the start itself.
            depth[b] = max(depth[b], short / spare)
        _push(gx, hx, b, k, dim, normal, (1 - s) * scale * short, (1 - s) * scale)
        _push(gx, hx, b, k + 1, dim, normal, s * scale * short, s * scale)


@inlined
def _push(
    gx: Floats, hx: Floats, b: int, k: int, dim: int, normal: tuple, force: float, curvature: float
) -> None:
    for i in range(dim):
        gx[b, k, i] -= force * normal[i]
        for j in range(dim):
            hx[b, k, i, j] += curvature * normal[i] * normal[j]


@inlined
def _ramp(excess: float, softness: float) -> tuple[float, float, float]:
    """softness * log(1 + exp(excess / softness)), with its first two derivatives."""
    if softness == 0.0:
        return excess, 1.0, 0.0
    small = math.exp(-abs(excess) / softness)
    log = small - small * small * (0.5 - small / 3) if small < 0.01 else math.log(1.0 + small)
    slope = (1.0 if excess > 0.0 else small) / (1.0 + small)
    return max(excess, 0.0) + softness * log, slope, slope * (1.0 - slope) / softness
