"""Whether the swarm is in a formation at given times, which may lie between the steps."""

from collections.abc import Iterator, Sequence

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.curves import bernstein, part, split
from mfc_planner.certificate.flight import FlightCurves
from mfc_planner.geometry.exact.shapes import ROUNDING, length
from mfc_planner.scenario.formations import frames_of, moves
from mfc_planner.scenario.values import Goal


def timed_misses(
    flight: FlightCurves,
    parts: Sequence[tuple[Goal, slice]],
    slots: Ints,
    tolerances: Floats,
    begin: float,
    grace: float,
) -> tuple[Floats, Floats]:
    """How far each UAV gets outside its tolerance, (N,) in metres, and when, (N,) in seconds.

    Args:
        flight: The paths.
        parts: Each group's goal in the formation, with the rows of its UAVs.
        slots: (N,), each UAV's row in its goal, or -1 if it has none.
        tolerances: (N,), in metres.
        begin: When the formation begins. Frames count from then, and so does the longest hold.
        grace: The seconds by which that hold may begin late and end early.
    """
    misses, when = np.full(len(slots), -np.inf), np.full(len(slots), begin)
    standing = np.full((len(slots), flight.knots.shape[2]), np.nan)

    def note(uavs: Ints, found: Floats, times: Floats) -> None:
        worse = found.max(axis=0) > misses[uavs]
        misses[uavs[worse]] = found.max(axis=0)[worse]
        when[uavs[worse]] = times[found.argmax(axis=0)[worse]]

    for goal, rows in parts:
        uavs, (times, frames) = rows.start + np.flatnonzero(slots[rows] >= 0), frames_of(goal)
        if not moves(goal):
            standing[uavs] = frames[0, slots[uavs]]
            continue
        for some, flown in positions_at(flight, begin + times):
            offsets = flown[:, :-1, uavs].swapaxes(0, 1) - frames[some][:, slots[uavs]].transpose(
                2, 0, 1
            )
            note(uavs, length(offsets) + flown[:, -1, uavs] - tolerances[uavs], begin + times[some])
    if not np.isnan(standing).all():
        hold = max(goal.hold for goal, _ in parts)
        short = min(grace, hold / 2)
        for times, hulls in hulls_between(flight, begin + short, begin + hold - short):
            note(np.arange(len(slots)), furthest(hulls, standing, tolerances), times)
    return misses, when


def positions_at(flight: FlightCurves, times: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Yield k of the rising `times` by index, and the (k, d + 1, N) positions with their slack."""
    pieces = _pieces_of(flight, times)
    for window in flight.windows(int(pieces[0]), int(pieces[-1]) + 1):
        if len(rows := np.flatnonzero((pieces >= window.start) & (pieces < window.stop))):
            curves, own = flight.at_rest(window), np.zeros(len(rows), int)
            if curves is None:
                curves, own = flight.curves(window), pieces[rows] - window.start
            begins, ends = curves.breaks[own], curves.breaks[own + 1]
            weights = bernstein(len(curves.points) - 1, (times[rows] - begins) / (ends - begins))
            yield rows, np.einsum("kp,pikn->kin", weights, curves.points[:, :, own])


def hulls_between(
    flight: FlightCurves, begin: float, end: float
) -> Iterator[tuple[Floats, Floats]]:
    """Yield the (P,) times at which pieces begin, and their (points, d + 1, P, N) hulls."""
    first, last = _pieces_of(flight, np.array([begin, end]))
    for window in flight.windows(int(first), int(last) + 1):
        curves = flight.at_rest(window) or flight.curves(window)
        breaks, hulls = curves.breaks, curves.points.copy()
        for piece in {0, len(breaks) - 2}:
            low, high = np.interp([begin, end], breaks[piece : piece + 2], [0.0, 1.0])
            hulls[:, :, piece] = part(hulls[:, :, piece], float(low), float(high))
        yield breaks[:-1].clip(begin), hulls


def furthest(hulls: Floats, places: Floats, tolerances: Floats) -> Floats:
    """Bound how far (points, d + 1, P, N) hulls are outside the tolerances of (N, d) places.

    The result is (P, N). A UAV whose place is NaN has none, and is never outside.
    """

    def misses_of(columns: Floats, uavs: Ints) -> Floats:
        offsets = (columns[:, :-1] - places.T.take(uavs, axis=1)).swapaxes(0, 1)
        return outside((length(offsets) + columns[:, -1]).max(axis=0), tolerances[uavs])

    count, columns = len(places), hulls.reshape(*hulls.shape[:2], -1)
    misses = misses_of(columns, np.arange(columns.shape[-1]) % count)
    if len(doubt := np.flatnonzero(misses > ROUNDING)):  # Smaller hulls lie closer.
        parts = split(columns.take(doubt, axis=-1), 8)
        misses[doubt] = np.max([misses_of(one, doubt % count) for one in parts], axis=0)
    return misses.reshape(-1, count)


def outside(distances: Floats, tolerances: Floats) -> Floats:
    """How far distances exceed their tolerances. NaN is the distance of a UAV with no place."""
    return np.where(np.isnan(distances), -np.inf, distances - tolerances)


def _pieces_of(flight: FlightCurves, times: Floats) -> Ints:
    return (np.searchsorted(flight.times, times, "right") - 1).clip(0, len(flight.times) - 2)
