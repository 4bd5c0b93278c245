"""Every breach on its own: who, from when until when, and by how much at the worst instant.

A `Minimum` stops looking at UAVs that are known to break its limit, which is all that a planner
needs. Here each piece that may break it is subdivided once more, for its own worst value.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.minimum import LowerBound, Minimum, Pieces
from mfc_planner.certificate.verdict import Approach, Violation
from mfc_planner.geometry.exact.shapes import ROUNDING

_INSTANT = 1e-3  # s: how closely the beginning and the end of a breach are found
_PRECISION = 1e-6  # of its excess
_DEPTH = 16
_BATCH, _ROOM = 2**12, 2**16  # pieces that are taken up together, and what they may grow to
# For one constraint and one share of the flight. A show that fails everywhere needs no longer list.
_MOST_WORK, _MOST_LISTED = 2**20, 10_000
# The columns of a table of breaches.
_UAV, _OTHER, _BEGIN, _END, _TIME, _EXCESS, _LIMIT = range(7)


class Breach(NamedTuple):
    """One stretch of time in which a constraint is broken. It is worst at `time`, by `excess`.

    `other` is the second UAV of a separation, and the obstacle of a clearance.
    """

    constraint: str
    uav: int
    other: int
    begin: float
    end: float
    time: float
    excess: float
    limit: float


class BreachLog:
    """Collects the breaches that the minima made by `minimum` find, on any threads."""

    def __init__(self) -> None:
        self._tables: list[tuple[str, Floats]] = []
        self.cut_short: set[str] = set()
        """The constraints that have more breaches than are listed."""

    def minimum(
        self, limit: float, count: int, mutual: bool = False, measure: bool = True
    ) -> Minimum:
        """Serve in place of `Minimum`."""
        return _ListingMinimum(self, limit, count, mutual, measure)

    def add(self, constraint: str, table: Floats, complete: bool) -> None:
        """Take the breaches of one share of the flight."""
        self._tables.append((constraint, table))
        if not complete:
            self.cut_short.add(constraint)

    def breaches(self) -> list[Breach]:
        """Return them in order of time."""
        found = []
        for name in {name for name, _ in self._tables}:
            rows = _joined([table for key, table in self._tables if key == name]).tolist()
            found += [Breach(name, int(uav), int(other), *rest) for uav, other, *rest in rows]
        return sorted(_without_repeats(found), key=lambda breach: (breach.begin, breach[:3]))


def _without_repeats(breaches: list[Breach]) -> list[Breach]:
    """All pairs are held to the pad separation. In the air, that only repeats the separation."""
    in_air: dict[tuple[int, int], list[Breach]] = {}
    for breach in breaches:
        if breach.constraint == "separation":
            in_air.setdefault((breach.uav, breach.other), []).append(breach)

    def repeats(breach: Breach) -> bool:
        return breach.constraint == "pad_separation" and any(
            other.begin <= breach.begin + _INSTANT and breach.end - _INSTANT <= other.end
            for other in in_air.get((breach.uav, breach.other), ())
        )

    return [breach for breach in breaches if not repeats(breach)]


def _joined(tables: list[Floats]) -> Floats:
    """Make one row of those of the same parties that overlap or follow each other."""
    table = np.concatenate([np.empty((0, 7)), *tables])
    if not len(table):
        return table
    table = table[np.lexsort(table[:, [_END, _BEGIN, _OTHER, _UAV]].T)]
    parties = np.append(0, np.diff(table[:, :_BEGIN], axis=0).any(axis=1).cumsum())
    # Complex numbers compare by their real parts first, so the maximum restarts with each party.
    reached = np.maximum.accumulate(parties + 1j * table[:, _END]).imag
    fresh = np.append(True, (np.diff(parties) > 0) | (table[1:, _BEGIN] > reached[:-1] + _INSTANT))
    starts = np.flatnonzero(fresh)
    worst = table[np.lexsort((-table[:, _EXCESS], fresh.cumsum()))[starts]]
    worst[:, _BEGIN] = table[starts, _BEGIN]
    worst[:, _END] = np.maximum.reduceat(table[:, _END], starts)
    return worst


class _ListingMinimum(Minimum):
    """Gives the verdict of any `Minimum`. Asked for its `breach`, it also fills in the log."""

    def __init__(self, log: BreachLog, limit: float, count: int, mutual: bool, measure: bool):
        super().__init__(limit, count, mutual, measure)
        self.listing, self._log, self._work = True, log, 0
        self._tables: list[Floats] = []

    def skip(self) -> None:
        super().skip()
        self.listing = False

    def settle(self, pieces: Pieces, bound: LowerBound, chords: bool = False) -> None:
        super().settle(pieces, bound, chords)
        if not (self.listing and self.violating.any() and len(pieces.uavs)):
            return
        lower, limit = bound(pieces)
        doubtful = np.flatnonzero(~(lower >= limit - ROUNDING))
        for first in range(0, len(doubtful), _BATCH):
            if self._work > _MOST_WORK:
                self.listing = False
                return
            batch = pieces.only(doubtful[first : first + _BATCH])
            self._tables.append(_joined([self._worst_of_each(batch, bound, chords)]))

    def breach(self, name: str, words: Callable[[Approach, float], str]) -> tuple[Violation, ...]:
        table = _joined(self._tables)
        if self.violating.any():
            worst = table[np.argsort(-table[:, _EXCESS], kind="stable")[:_MOST_LISTED]]
            self._log.add(name, worst, self.listing and len(worst) == len(table))
        return super().breach(name, words)

    def _worst_of_each(self, pieces: Pieces, bound: LowerBound, chords: bool) -> Floats:
        """Return a row for each piece that breaks the limit, by branch and bound."""
        table, rows = np.zeros((7, len(pieces.uavs))), np.arange(len(pieces.uavs))
        parties = np.array([pieces.uavs, pieces.others])
        table[:_BEGIN] = np.sort(parties, axis=0) if self.mutual else parties
        table[_BEGIN], table[_END] = np.inf, -np.inf
        for depth in range(_DEPTH):
            self._work += len(rows)
            ends = pieces.ends()
            _record(table, np.tile(rows, 2), ends.begin, *bound(ends))
            lower, limit = bound(pieces)
            most, (begin, end, _, known) = limit - lower, table[_BEGIN:_LIMIT, rows]
            outside = (pieces.begin < begin - 1e-9) | (pieces.begin + pieces.span > end + 1e-9)
            more = (most > ROUNDING) & ((known == 0) | (outside & (pieces.span > _INSTANT)))
            deeper = more | (most > known + _PRECISION)
            keep = np.flatnonzero(deeper if deeper.sum() <= _ROOM else more)
            self.listing &= len(keep) <= _ROOM
            if not 0 < len(keep) <= _ROOM:
                break
            pieces, rows = pieces.only(keep), rows[keep]
            if chords and not depth:
                pieces, rows = pieces.with_chords(), np.tile(rows, 2)
            pieces, rows = pieces.cut(4), np.tile(rows, 4)
        return table.T[table[_EXCESS] > 0]


def _record(
    table: Floats, rows: Ints, times: Floats, values: Floats, limit: Floats | float
) -> None:
    """Take exact values at some times into the rows that they belong to."""
    limits = np.broadcast_to(limit, values.shape)
    broken = np.flatnonzero(limits - values > ROUNDING)
    rows, times, limits = rows[broken], times[broken], limits[broken]
    excess = limits - values[broken]
    np.minimum.at(table[_BEGIN], rows, times)
    np.maximum.at(table[_END], rows, times)
    worse = excess > table[_EXCESS, rows]
    np.maximum.at(table[_EXCESS], rows, excess)
    worst = np.flatnonzero(worse & (excess == table[_EXCESS, rows]))[::-1]  # The first one stays.
    table[_TIME, rows[worst]], table[_LIMIT, rows[worst]] = times[worst], limits[worst]
