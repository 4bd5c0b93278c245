"""Kernels that cut piecewise Bezier paths at any times.

The knots of all UAVs stand in one array `times`, and UAV n has those from `first[n]` up to
`first[n + 1]`. The piece that begins at knot i has its control points from row `i * stride` of
`points` on.
"""

import math

import numpy as np

from mfc_planner.arrays import Floats, Floats1D, Floats2D, Ints, Ints1D
from mfc_planner.compiled import inlined, kernel


@inlined
def _piece_at(times: Floats, first: Ints, uav: int, time: float) -> int:
    """The UAV's last piece that has begun by then, or else its first."""
    low, high = first[uav], first[uav + 1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if times[middle] <= time else (low, middle)
    return low


@inlined
def _stretch(paths: tuple, piece: int, begin: float, end: float, hull: Floats) -> None:
    """Fill `hull` with the control points of a piece between two times, by de Casteljau."""
    times, _, points, stride, degree = paths
    opens, closes = times[piece], times[piece + 1]
    for axis in range(points.shape[1]):
        for k in range(degree + 1):
            hull[k, axis] = points[piece * stride + k, axis]
        if end < closes:
            share = (end - opens) / (closes - opens)
            for level in range(degree):
                for k in range(degree, level, -1):
                    hull[k, axis] = hull[k - 1, axis] + share * (hull[k, axis] - hull[k - 1, axis])
        if begin > opens:
            share = (begin - opens) / (end - opens)
            for level in range(degree):
                for k in range(degree - level):
                    hull[k, axis] += share * (hull[k + 1, axis] - hull[k, axis])


@kernel
def cut_paths(
    paths: tuple[Floats1D, Ints1D, Floats2D, int, int], uavs: Ints1D, breaks: Floats2D
) -> Floats:
    """Return (degree + 1, d + 1, P, K): the K `uavs` between their `breaks`, (K or 1, P + 1).

    `paths` are the times, the first knots, the points, the stride and the degree. A step within one
    piece is exact. A step with a knot inside is its chord, with a slack that covers the true path.
    """
    times, first, points, _, degree = paths
    dim, steps = points.shape[1], breaks.shape[1] - 1
    cut = np.empty((degree + 1, dim + 1, steps, len(uavs)))
    hull, chord = np.empty((degree + 1, dim)), np.empty((2, dim))

    for column in range(len(uavs)):
        row, last = min(column, len(breaks) - 1), first[uavs[column] + 1] - 2
        piece = _piece_at(times, first, uavs[column], breaks[row, 0])
        for step in range(steps):
            begin, end, slack = breaks[row, step], breaks[row, step + 1], 0.0
            while piece < last and times[piece + 1] <= begin:
                piece += 1
            final = piece
            while final < last and times[final + 1] < end:
                final += 1
            _stretch(paths, piece, begin, min(end, times[piece + 1]), hull)
            if final > piece:
                for axis in range(dim):
                    chord[0, axis] = hull[0, axis]
                _stretch(paths, final, times[final], end, hull)
                for axis in range(dim):
                    chord[1, axis] = hull[degree, axis] - chord[0, axis]
                for inner in range(piece, final + 1):
                    opens, closes = max(begin, times[inner]), min(end, times[inner + 1])
                    _stretch(paths, inner, opens, closes, hull)
                    for k in range(degree + 1):
                        share = (opens - begin + (closes - opens) * k / degree) / (end - begin)
                        square = 0.0
                        for axis in range(dim):
                            square += (hull[k, axis] - chord[0, axis] - share * chord[1, axis]) ** 2
                        slack = max(slack, math.sqrt(square))
                for k in range(degree + 1):
                    for axis in range(dim):
                        hull[k, axis] = chord[0, axis] + k / degree * chord[1, axis]
            for k in range(degree + 1):
                for axis in range(dim):
                    cut[k, axis, step, column] = hull[k, axis]
                cut[k, dim, step, column] = slack
    return cut


@kernel
def joint_breaks(
    times: Floats1D, first: Ints1D, one: Ints1D, two: Ints1D, steps: Floats2D
) -> tuple[Ints, Floats]:
    """Cut each of the (K, 2) `steps` at the knots of its two UAVs.

    Return the step of each of the M parts, and their beginnings and ends, (M, 2).
    """
    rows, parts = np.empty(2 * len(steps), np.int64), np.empty((2 * len(steps), 2))
    count = 0
    for row in range(len(steps)):
        begin, end = steps[row, 0], steps[row, 1]
        own, other = (
            _piece_at(times, first, one[row], begin),
            _piece_at(times, first, two[row], begin),
        )
        while begin < end:
            if count == len(rows):
                rows, parts = np.concatenate((rows, rows)), np.concatenate((parts, parts))
            until = min(times[own + 1], times[other + 1], end)
            rows[count], parts[count, 0], parts[count, 1] = row, begin, until
            own, other = own + (times[own + 1] <= until), other + (times[other + 1] <= until)
            begin, count = until, count + 1
    return rows[:count], parts[:count]
