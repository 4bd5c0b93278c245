"""Hovering, and flying a trajectory at another pace."""

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.vehicles.trajectory import Trajectory

_MOMENT = 0.1  # s


def hover_at(course: Trajectory) -> Trajectory:
    """Stay for a moment where this trajectory begins."""
    states = course.states[:, 0].copy()
    states[:, course.dynamics.dim :] = 0
    return Trajectory.resting(course.dynamics, states, 1, _MOMENT).copy()


def points_at(course: Trajectory, knots: Floats, uavs: Ints) -> Floats:
    """Control points for being at the steps `knots`, (C, K), one whole step after another.

    The result is (d, len(uavs), C, K + 1 - order), and counts from each UAV's first position.
    Each point is the blossom of the path's piece at `order - 1` neighbouring knots on, or
    round, its own. So knots one step apart give this very motion, and others a motion whose
    distance from the path is of third order in `dt`.
    """
    cubic = course.order == 3
    gaps = np.diff(knots)
    own = knots[:, 1:-1] if cubic else knots[:, :-1]
    piece = np.clip(own.astype(int), 0, course.steps - 1)
    into = own - piece
    terms = [term[:, uavs].take(piece, axis=-1) for term in _taylor(course)]
    if not cubic:
        after = into + gaps
        return terms[0] + terms[1] * (into + after) / 2 + terms[2] * into * after / 2
    before, after = into - gaps[:, :-1], into + gaps[:, 1:]
    return (
        terms[0]
        + terms[1] * ((before + into + after) / 3)
        + terms[2] * ((before * into + into * after + after * before) / 6)
        + terms[3] * (before * into * after / 6)
    )


def _taylor(course: Trajectory) -> list[Floats]:
    """Each step's derivatives, (d, N, S), with a step as the unit of time.

    The positions are summed from the moves, which keep their digits far from the origin.
    """
    order = course.order
    terms = [course.derivative(k)[:, : course.steps] * course.dt**k for k in range(1, order + 1)]
    moves = sum(term / factorial for term, factorial in zip(terms, (1, 2, 6), strict=False))
    positions = np.cumsum(moves, axis=1) - moves
    return [np.ascontiguousarray(term.transpose(2, 0, 1)) for term in (positions, *terms)]
