"""Where each UAV's pieces meet, and where a long flight is split.

Knots are removed one at a time, always the one whose two pieces a single polynomial replaces best.
Those that last longest are the ones to keep, for any number of pieces.
"""

from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from mfc_planner.arrays import Floats, Ints
from mfc_planner.files.export.crazyswarm.spline import DEGREE
from mfc_planner.vehicles.trajectory import Trajectory

_NODES = chebyshev.chebpts2(2 * (DEGREE + 1))
_BASIS = chebyshev.chebvander(_NODES, DEGREE)
_MISFIT = np.eye(len(_NODES)) - _BASIS @ np.linalg.pinv(_BASIS)
_EXACT = 1e-8  # m: a smaller error is rounding, and then the shorter piece is merged first
_BATCH = 1000  # knots whose samples fit in the cache
_BITS = 12  # of an error count, so that UAVs that move alike get the same knots despite rounding


def removal_errors(motion: Trajectory, joints: list[int]) -> Floats:
    """The error in metres, (N, S+1), at which each knot is removed. The `joints` never are."""
    errors = np.full((len(motion), motion.steps + 1), np.inf)
    for first, last in pairwise(joints):
        errors[:, first + 1 : last] = _removal(motion, first, last - first)[:, 1:-1]
    return errors


def _removal(motion: Trajectory, first: int, steps: int) -> Floats:
    """The errors of one leg's knots. Each UAV's knots that are left form a linked list."""
    uavs = np.arange(len(motion))

    def misfit(knots: Ints) -> Floats:
        """The error of one polynomial across each of the (K, N) knots. The ends must stay."""
        begin, end = before[uavs, knots], after[uavs, knots]
        places = first + begin[..., None] + (end - begin)[..., None] * (_NODES + 1) / 2
        points = motion.evaluate(uavs[:, None], motion.dt * places)
        error = np.abs(_MISFIT @ (points - points[..., :1, :])).max(axis=(-2, -1))
        mantissa, exponent = np.frexp(np.maximum(error, _EXACT * (1 + (end - begin) / steps)))
        rounded = np.ldexp(np.round(np.ldexp(mantissa, _BITS)), exponent - _BITS)
        return np.where((knots > 0) & (knots < steps), rounded, np.inf)

    before, after = (np.tile(np.arange(steps + 1) + side, (len(uavs), 1)) for side in (-1, 1))
    batches = np.array_split(before.T + 1, 1 + before.size // _BATCH)
    costs = np.concatenate([misfit(knots) for knots in batches]).T.copy()
    errors, worst = np.zeros(costs.shape), np.zeros(len(uavs))
    for _ in range(steps - 1):
        gone = costs.argmin(axis=1)
        errors[uavs, gone] = worst = np.nextafter(np.maximum(worst, costs[uavs, gone]), np.inf)
        left, right = sides = np.array([before[uavs, gone], after[uavs, gone]])
        after[uavs, left], before[uavs, right], costs[uavs, gone] = right, left, np.inf
        costs[uavs, sides] = misfit(sides)
    return errors


def best_knots(errors: Floats, first: int, last: int, pieces: int) -> Ints:
    """Each UAV's knots, (N, P+1), for at most `pieces` pieces between two joints."""
    worth = np.nan_to_num(errors[:, first : last + 1])
    worth[:, [0, -1]] = np.inf  # The ends stay, also where there are more joints than knots.
    ranked = np.argsort(-worth, axis=1)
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
