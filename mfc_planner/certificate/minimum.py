"""Branch and bound on Bezier pieces: proves that a quantity stays above a limit at all times."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.curves import Curves, split, straighten
from mfc_planner.certificate.verdict import Approach, Violation
from mfc_planner.geometry.exact.shapes import ROUNDING

PRECISION = 1e-7
"""How close to the true least value a reported one is, in the quantity's unit."""

_DEPTH = 16
_FEW = 64  # pieces for which a finer cut costs less than one more round does


class Pieces(NamedTuple):
    """K stretches of curves: control points (degree + 1, c, K) whose last row is the slack."""

    points: Floats
    uavs: Ints
    others: Ints
    """The second party of each: a UAV or an obstacle."""
    begin: Floats
    span: Floats

    @staticmethod
    def of(curves: Curves, columns: Ints, others: Ints | None = None) -> "Pieces":
        """Pick some of `curves.columns`."""
        piece, uavs = np.divmod(columns, curves.points.shape[-1])
        points, times = curves.columns.take(columns, axis=-1), curves.breaks
        begin, end = (times[piece], times[piece + 1]) if times.ndim == 1 else times[:, piece, uavs]
        return Pieces(points, uavs, uavs if others is None else others, begin, end - begin)

    def only(self, keep: Ints) -> "Pieces":
        """Return some of the pieces."""
        return Pieces._make(array.take(keep, axis=-1) for array in self)

    def ends(self) -> "Pieces":
        """Return the first and last instants, as pieces of one point."""
        points = np.concatenate([self.points[:1], self.points[-1:]], axis=-1)
        times = np.concatenate([self.begin, self.begin + self.span])
        return Pieces(points, _again(self.uavs, 2), _again(self.others, 2), times, 0 * times)

    def with_chords(self) -> "Pieces":
        """Return the pieces, and the straight lines between their ends."""
        points = np.concatenate([self.points, straighten(self.points)], axis=-1)
        return Pieces._make([points, *(_again(array, 2) for array in self[1:])])

    def cut(self, parts: int) -> "Pieces":
        """Return equal parts of each piece."""
        points, span = np.concatenate(split(self.points, parts), axis=-1), self.span / parts
        begin = (self.begin + span * np.arange(parts)[:, None]).ravel()
        uavs, others = _again(self.uavs, parts), _again(self.others, parts)
        return Pieces(points, uavs, others, begin, _again(span, parts))


def _again(array: np.ndarray, times: int) -> np.ndarray:
    return np.concatenate([array] * times)


LowerBound = Callable[[Pieces], tuple[Floats, Floats | float]]
"""For each piece: a lower bound on the quantity over its whole hull, and the highest limit that
holds anywhere on it. For a piece of one point both are exact. What is exempt is infinite."""


class Minimum:
    """The least value so far of one quantity, and the UAVs that took it under its limit.

    `limit` is the highest that a `LowerBound` may set. With `mutual`, the other party is a UAV too.
    Without `measure`, values over the limit are of no interest, which saves work.
    """

    listing = False
    """Whether every breach is wanted, also those of UAVs that are known to break the limit."""

    def __init__(self, limit: float, count: int, mutual: bool = False, measure: bool = True):
        self.limit, self.mutual = limit, mutual
        self.violating = np.zeros(count, bool)
        self.found = self._worst = Approach(np.inf if measure else limit, -1, -1, 0.0)
        self._floor, self._excess = np.inf, 0.0

    @property
    def reach(self) -> float:
        """Values from here up change nothing."""
        return max(self.limit, self.found.distance)

    def least(self) -> Approach | None:
        """Return the proven lower bound, at the place of the least value that was met."""
        if self.found.uav < 0:
            return None
        return replace(self.found, distance=float(min(self.found.distance, self._floor)))

    def breach(self, name: str, words: Callable[[Approach, float], str]) -> tuple[Violation, ...]:
        """Return the violation, if any. `words` gets the worst breach, and the limit there."""
        if not self._excess:
            return ()
        message = words(self._worst, self._worst.distance + self._excess)
        uavs = tuple(np.flatnonzero(self.violating).tolist())
        return (Violation(name, self._excess, uavs, message),)

    def accept(self, lower: float) -> None:
        """Take a lower bound on what gets no closer look into the proven bound."""
        self._floor = min(self._floor, lower)

    def skip(self) -> None:
        """Record that some UAVs, which break the limit, get no further look."""
        self.accept(0.0)

    def unsettled(
        self, lower: Floats, limit: Floats | float, known: Flags | bool, sharpen: bool = True
    ) -> Flags:
        """Say which lower bounds need more work, and accept the others.

        `known` marks those whose breach would name no new UAV.
        """
        more = ~((lower >= limit - ROUNDING) | known)
        if sharpen:
            more |= lower < self.found.distance - PRECISION
        self.accept(np.where(more, np.inf, lower).min(initial=np.inf))
        return more

    def note(self, pieces: Pieces, values: Floats, limit: Floats | float) -> None:
        """Record values that the quantity takes at the pieces' beginnings."""
        if not len(values):
            return
        if values[at := values.argmin()] < self.found.distance:
            self.found = self._approach(pieces, values, at)
        excess = np.nan_to_num(limit - values, nan=np.inf)
        if excess[at := excess.argmax()] > ROUNDING:
            self.violating[pieces.uavs[excess > ROUNDING]] = True
            if self.mutual:
                self.violating[pieces.others[excess > ROUNDING]] = True
            if excess[at] > self._excess:
                self._worst, self._excess = self._approach(pieces, values, at), float(excess[at])

    def settle(self, pieces: Pieces, bound: LowerBound, chords: bool = False) -> None:
        """Subdivide the pieces, and with `chords` their straight lines too, until all is known.

        The work is bounded. What is still in doubt at the end counts as a breach.
        """
        room = 8 * len(pieces.uavs) + 4096
        for depth in range(_DEPTH + 1):
            if not len(pieces.uavs):
                return
            lower, limit = bound(pieces)
            limit = np.broadcast_to(limit, lower.shape)
            keep = np.flatnonzero(self.unsettled(lower, limit, self._known(pieces)))
            if not len(keep):
                return
            pieces, lower, limit = pieces.only(keep), lower[keep], limit[keep]
            ends = pieces.ends()
            self.note(ends, *bound(ends))
            more = self.unsettled(lower, limit, self._known(pieces))
            if more.sum() > room or depth == _DEPTH:
                more = self.unsettled(lower, limit, self._known(pieces), sharpen=False)
            keep = np.flatnonzero(more)
            pieces = pieces.only(keep)
            if not len(keep) or len(keep) > room or depth == _DEPTH:
                self.note(pieces, lower[keep], limit[keep])
                return
            if chords and not depth:  # A bound on a hull has covered its chord so far.
                pieces = pieces.with_chords()
            pieces = pieces.cut(16 if len(pieces.uavs) <= _FEW else 4)

    def confine(self, curves: Curves, room: Callable[[Pieces], Floats], doubtful: Flags) -> None:
        """Prove that the lower bound `room` is not negative on the flagged pieces."""
        if doubtful.any():
            pieces = Pieces.of(curves, np.flatnonzero(doubtful))
            self.settle(pieces, lambda pieces: (room(pieces), 0.0), curves.chords)

    def _known(self, pieces: Pieces) -> Flags | bool:
        if not self._excess:
            return False
        known = self.violating[pieces.uavs]
        return known & self.violating[pieces.others] if self.mutual else known

    def _approach(self, pieces: Pieces, values: Floats, at: np.integer) -> Approach:
        who = [int(pieces.uavs[at]), int(pieces.others[at])]
        uav, other = sorted(who) if self.mutual else who
        return Approach(float(values[at]), uav, other, float(pieces.begin[at]))


MakeMinimum = Callable[..., Minimum]
"""`Minimum` itself, or `BreachLog.minimum` where every breach is to be listed."""
