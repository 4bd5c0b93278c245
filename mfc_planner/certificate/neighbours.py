"""Kernels that find the pairs of UAVs whose separation needs a closer look.

Over a run of steps, a UAV stays in a box that moves evenly from its first position to its last. A
tree of such boxes rules out most pairs for the whole run at once, so holds and slow moves cost
little. The pairs that are left are bounded step by step.
"""

import math

import numpy as np

from mfc_planner.arrays import (
    Flags,
    Flags3D,
    Floats,
    Floats1D,
    Floats3D,
    Floats4D,
    Int32s2D,
    Ints,
    Ints1D,
    Ints2D,
)
from mfc_planner.compiled import inlined, kernel

_STACK = 512
_SAMPLE = 32  # UAVs whose mean stands for the swarm's


@kernel
def in_common_frame(points: Floats4D, scale: Floats1D) -> Floats:
    """Turn curves' points into (N, P, degree + 1, 4): scaled x, y and z, and the slack.

    The swarm's mean motion is taken away. Distances stay, and UAVs that fly together hardly move.
    """
    size, rows, steps, count = points.shape
    means, stride = np.zeros((steps, size, 3)), count // _SAMPLE + 1
    for step in range(steps):
        for k in range(size):
            for axis in range(rows - 1):
                for uav in range(0, count, stride):
                    means[step, k, axis] += points[k, axis, step, uav] / -(-count // stride)
    hulls, widest = np.empty((count, steps, size, 4)), max(scale[0], scale[-1])
    for block in range(0, count, 8):  # So many UAVs share a line of the cache.
        for step in range(steps):
            for k in range(size):
                for uav in range(np.uint64(block), np.uint64(min(block + 8, count))):
                    x = points[k, 0, step, uav] - means[step, k, 0]
                    y = points[k, 1, step, uav] - means[step, k, 1]
                    z = points[k, 2, step, uav] - means[step, k, 2] if rows == 4 else 0.0
                    hulls[uav, step, k, 0], hulls[uav, step, k, 1] = scale[0] * x, scale[1] * y
                    hulls[uav, step, k, 2] = scale[-1] * z
                    hulls[uav, step, k, 3] = widest * points[k, rows - 1, step, uav]
    return hulls


@kernel
def moving_boxes(hulls: Floats4D, uavs: Ints1D, first: int, last: int) -> Floats:
    """Return (M, 2, 6): the least and greatest corner of each box, at the run's start and end."""
    boxes, degree = np.empty((len(uavs), 2, 6)), hulls.shape[2] - 1
    for row in range(len(uavs)):
        uav = uavs[row]
        for axis in range(3):
            start, end = hulls[uav, first, 0, axis], hulls[uav, last - 1, degree, axis]
            pace, low, high = (end - start) / (degree * (last - first)), 0.0, 0.0
            for step in range(first, last):
                for k in range(degree + 1):
                    off = hulls[uav, step, k, axis] - start - pace * (degree * (step - first) + k)
                    slack = hulls[uav, step, k, 3]
                    low, high = min(low, off - slack), max(high, off + slack)
            boxes[row, 0, axis], boxes[row, 0, axis + 3] = start + low, end + low
            boxes[row, 1, axis], boxes[row, 1, axis + 3] = start + high, end + high
    return boxes


@inlined
def _apart(boxes: Floats, one: int, two: int, reach: float) -> bool:
    """Whether two moving boxes stay `reach` apart, as each keeps to its side on some axes."""
    total = 0.0
    for start in range(3):
        end = start + 3
        ahead = min(
            boxes[one, 0, start] - boxes[two, 1, start], boxes[one, 0, end] - boxes[two, 1, end]
        )
        behind = min(
            boxes[two, 0, start] - boxes[one, 1, start], boxes[two, 0, end] - boxes[one, 1, end]
        )
        total += max(ahead, behind, 0.0) ** 2
    return total >= reach * reach


@inlined
def _offset(hulls: Floats, one: int, two: int, step: int, k: int) -> tuple[float, float, float]:
    return (
        hulls[one, step, k, 0] - hulls[two, step, k, 0],
        hulls[one, step, k, 1] - hulls[two, step, k, 1],
        hulls[one, step, k, 2] - hulls[two, step, k, 2],
    )


@inlined
def _gap(hulls: Floats, one: int, two: int, step: int) -> float:
    """Bound a pair's distance in one step, along the direction in which its chords are nearest."""
    x, y, z = _offset(hulls, one, two, step, 0)
    u, v, w = _offset(hulls, one, two, step, hulls.shape[2] - 1)
    u, v, w = u - x, v - y, w - z
    share = min(max(-(x * u + y * v + z * w) / (u * u + v * v + w * w + 1e-300), 0.0), 1.0)
    x, y, z = x + share * u, y + share * v, z + share * w
    shrink, least = 1 / (math.sqrt(x * x + y * y + z * z) + 1e-300), np.inf
    for k in range(hulls.shape[2]):
        u, v, w = _offset(hulls, one, two, step, k)
        slack = hulls[one, step, k, 3] + hulls[two, step, k, 3]
        least = min(least, (x * u + y * v + z * w) * shrink - slack)
    return max(least, 0.0)


@inlined
def _parked(standing: Flags, run: tuple[int, int], uavs: Ints, links: Ints) -> Flags:
    """Say which nodes hold only UAVs that stand all through the run."""
    parked = np.ones(len(links), np.bool_)
    for node in range(len(links) - 1, -1, -1):
        child = links[node, 2]
        if child:
            parked[node] = parked[child] & parked[child + 1]
            continue
        for item in range(links[node, 0], links[node, 1]):
            for step in range(run[0], run[1]):
                parked[node] &= standing[0, step, uavs[item]]
    return parked


@kernel
def close_pairs(
    hulls: Floats4D,
    standing: Flags3D,
    run: tuple[int, int],
    tree: tuple[Floats3D, Ints1D, Int32s2D, Floats3D],
    limits: tuple[float, float, float, float],
    budget: int,
    found: Ints2D,
) -> tuple[int, int, float, float]:
    """Fill `found`, (room, 3), with the step and the UAVs of each close pair in a run of steps.

    `tree` holds the UAVs' moving boxes, and lists the UAVs in its order. `standing`, (3, P, N),
    says who is on a pad all through a step, at its start, and at its end. `limits` are the
    separation on pads and in flight, the least distance in flight so far, and the precision.

    Return the number of pairs, or -1 if the room or the `budget` ran out; the tests that were
    made; the least distance in flight so far; and a lower bound on it for the pairs left out.
    """
    (first, last), (items, uavs, links, boxes) = run, tree
    on_pads, in_flight, best, precision = limits
    parked = _parked(standing, run, uavs, links)
    stack, top = np.zeros((_STACK, 2), np.int32), 1
    count, work, floor = 0, 0, np.inf
    while top:
        top, work = top - 1, work + 1
        left, right = stack[top, 0], stack[top, 1]
        reach = on_pads if parked[left] or parked[right] else max(in_flight, best)
        if reach <= precision:
            floor = floor if parked[left] or parked[right] else 0.0
            continue
        if _apart(boxes, left, right, reach):
            continue
        if links[right, 1] - links[right, 0] > links[left, 1] - links[left, 0]:
            left, right = stack[top, 1], stack[top, 0]
        child = links[left, 2]
        if child:
            if left == right:
                stack[top, 0], stack[top, 1] = child, child + 1
                top += 1
            for half in range(child, child + 2):
                stack[top, 0], stack[top, 1] = half, half if left == right else right
                top += 1
            continue
        for item in range(links[left, 0], links[left, 1]):
            begin = item + 1 if left == right else links[right, 0]
            for other in range(begin, links[right, 1]):
                work += 1
                if _apart(items, item, other, reach):
                    continue
                one, two = uavs[item], uavs[other]
                work += 2 * (last - first)
                for step in range(first, last):
                    gap = _gap(hulls, one, two, step)
                    if standing[0, step, one] or standing[0, step, two]:
                        if gap >= on_pads - precision:
                            continue
                    elif gap >= max(in_flight, best) - precision:
                        floor = min(floor, gap)
                        continue
                    if count == len(found):
                        return -1, work, best, floor
                    found[count, 0], found[count, 1], found[count, 2] = step, one, two
                    count += 1
                    for side in (1, 2):
                        if not (standing[side, step, one] or standing[side, step, two]):
                            x, y, z = _offset(
                                hulls, one, two, step, (side - 1) * (hulls.shape[2] - 1)
                            )
                            best = min(best, math.sqrt(x * x + y * y + z * z))
        if work > budget:
            return -1, work, best, floor
    return count, work, best, floor
