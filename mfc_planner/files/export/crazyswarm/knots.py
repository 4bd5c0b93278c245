"""Where each UAV's pieces meet, and where a long flight is split.

Knots are removed one at a time, always the one whose two pieces a single polynomial replaces best.
Those that last longest are the ones to keep, for any number of pieces.
"""

from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from mfc_planner.arrays import Floats, Ints
from mfc_planner.files.export.crazyswarm.spline import DEGREE
from mfc_planner.files.export.motion import Motion

_NODES = chebyshev.chebpts2(2 * (DEGREE + 1))
_BASIS = chebyshev.chebvander(_NODES, DEGREE)
_MISFIT = np.eye(len(_NODES)) - _BASIS @ np.linalg.pinv(_BASIS)
_EXACT = 1e-8  # m: a smaller error is rounding, and then the shorter piece is merged first
_BITS = 12  # of an error count, so that UAVs that move alike get the same knots despite rounding


def importance(motion: Motion) -> Floats:
    """The error in metres, (N, G+1), at which each knot goes. A joint of two legs never does."""
    errors = np.full((motion.coefficients.shape[1], motion.cells + 1), np.inf)
    for first, last in pairwise(motion.joints):
        errors[:, first + 1 : last] = _removal(motion, first, last - first)[:, 1:-1]
    return errors


def _removal(motion: Motion, first: int, cells: int) -> Floats:
    uavs = np.arange(motion.coefficients.shape[1])

    def cost(begin: Ints, end: Ints) -> Floats:
        places = first + begin[:, None] + np.outer(end - begin, (_NODES + 1) / 2)
        points = motion.at(uavs[:, None], motion.cell * places)
        misfit = np.abs(_MISFIT @ (points - points[:, :1])).max(axis=(1, 2))
        mantissa, exponent = np.frexp(np.maximum(misfit, _EXACT * (1 + (end - begin) / cells)))
        return np.ldexp(np.round(np.ldexp(mantissa, _BITS)), exponent - _BITS)

    before, after = (np.tile(np.arange(cells + 1) + side, (len(uavs), 1)) for side in (-1, 1))
    costs, errors = np.full(before.shape, np.inf), np.zeros(before.shape)
    for knot in range(1, cells):
        costs[:, knot] = cost(before[:, knot], after[:, knot])
    worst = np.zeros(len(uavs))
    for _ in range(cells - 1):
        gone = costs.argmin(axis=1)
        errors[uavs, gone] = worst = np.nextafter(np.maximum(worst, costs[uavs, gone]), np.inf)
        left, right = before[uavs, gone], after[uavs, gone]
        after[uavs, left], before[uavs, right], costs[uavs, gone] = right, left, np.inf
        for knots in (left, right):
            merged = cost(before[uavs, knots], after[uavs, knots])
            costs[uavs, knots] = np.where((knots > 0) & (knots < cells), merged, np.inf)
    return errors


def best_knots(errors: Floats, first: int, last: int, pieces: int) -> Ints:
    """Each UAV's knots, (N, P+1), for at most `pieces` pieces between two joints."""
    ranked = np.argsort(-errors[:, first : last + 1], axis=1)
    return first + np.sort(ranked[:, : pieces + 1], axis=1)


def splits(errors: Floats, hovers: list[int], pieces: int, tolerance: float) -> list[int]:
    """The fewest of `hovers`, which include both ends, that let each part keep the `tolerance`.

    A stretch between two hovers that needs more pieces is a part of its own.
    """
    needed = (errors > tolerance).cumsum(axis=1)
    chosen = [hovers[0]]
    for here, then in pairwise(hovers[1:]):
        if (needed[:, then] - needed[:, chosen[-1]]).max() > pieces:
            chosen.append(here)
    return [*chosen, hovers[-1]]
