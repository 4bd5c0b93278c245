"""Branch and bound on Bezier pieces: proves that a quantity stays above a limit at all times."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.curves import Curves, split, straighten
from mfc_planner.certificate.verdict import Approach
from mfc_planner.model.shapes import ROUNDING

_PRECISION = 1e-7
_PARTS = 4
_DEPTH = 16

Bound = Callable[[Floats, Ints], tuple[Floats, Floats]]
"""From control points (degree + 1, d + 1, K) and `others`: a lower bound on the quantity over
each piece, (K,), and its values at the two ends, (2, K)."""


class Watch:
    """The least value so far of one quantity, and the UAVs that took it under `limit`.

    With `mutual`, the other party is a UAV too. Without `measure`, values over the limit are of
    no interest, which saves work.
    """

    def __init__(self, limit: float, count: int, mutual: bool = False, measure: bool = True):
        self.limit, self.mutual = limit, mutual
        self.guilty = np.zeros(count, bool)
        self.found = Approach(np.inf if measure else limit, -1, -1, 0.0)
        self._floor = np.inf

    @property
    def reach(self) -> float:
        """Values from here up change nothing."""
        return max(self.limit, self.found.distance)

    def least(self) -> Approach | None:
        """Return the proven lower bound, at the place of the least value that was met."""
        if self.found.uav < 0:
            return None
        return replace(self.found, distance=float(min(self.found.distance, self._floor)))

    def note(self, values: Floats, uavs: Ints, others: Ints, times: Floats) -> None:
        """Record values that the quantity takes."""
        if not len(values):
            return
        at = values.argmin()
        if values[at] < self.found.distance:
            who = [int(uavs[at]), int(others[at])]
            uav, other = sorted(who) if self.mutual else who
            self.found = Approach(float(values[at]), uav, other, float(times[at]))
        under = values < self.limit - ROUNDING
        self.guilty[uavs[under]] = True
        if self.mutual:
            self.guilty[others[under]] = True

    def unsettled(self, lower: Floats, guilty: Flags | bool, sharpen: bool = True) -> Flags:
        """Say which lower bounds need more work, and accept the others into the proven bound."""
        more = (lower < self.limit - ROUNDING) & np.logical_not(guilty)
        if sharpen:
            more |= lower < self.found.distance - _PRECISION
        self._floor = min(self._floor, np.where(more, np.inf, lower).min(initial=np.inf))
        return more

    def known(self, uavs: Ints, others: Ints) -> Flags:
        """Say where a breach would name no new UAV."""
        return self.guilty[uavs] & self.guilty[others] if self.mutual else self.guilty[uavs]

    def settle(
        self, curves: Curves, points: Floats, index: Ints, others: Ints, bound: Bound
    ) -> None:
        """Subdivide `points`, which belong to the pieces `index` = piece * N + UAV, until known.

        The work is bounded. What is still in doubt at the end counts as a breach.
        """
        if not len(index):
            return
        if curves.chords:
            points = np.concatenate([points, straighten(points)], axis=-1)
            index, others = np.tile(index, 2), np.tile(others, 2)
        piece, uavs = np.divmod(index, len(self.guilty))
        begin, span = curves.breaks[piece], np.diff(curves.breaks)[piece]
        room = 4 * len(index) + 4096
        for depth in range(_DEPTH + 1):
            lower, ends = bound(points, others)
            self.note(ends.min(axis=0), uavs, others, begin + span * (ends[1] < ends[0]))
            more = self.unsettled(lower, self.known(uavs, others))
            if more.sum() > room:
                more = self.unsettled(lower, self.known(uavs, others), sharpen=False)
            keep = np.flatnonzero(more)
            if not len(keep):
                return
            if depth == _DEPTH or len(keep) > room:
                self.note(lower[keep], uavs[keep], others[keep], begin[keep])
                return
            points = np.concatenate(split(points.take(keep, axis=-1), _PARTS), axis=-1)
            begin = (begin[keep] + span[keep] * np.arange(_PARTS)[:, None] / _PARTS).ravel()
            keep = np.tile(keep, _PARTS)
            uavs, others, span = uavs[keep], others[keep], span[keep] / _PARTS

    def confine(self, curves: Curves, room: Callable[[Floats], Floats]) -> None:
        """Watch a concave function from positions (d, ...) to (...), which peaks in a region.

        It changes no faster than the position, and is least at one of the control points.
        """

        def bound(points: Floats, _: Ints) -> tuple[Floats, Floats]:
            values = room(points[:, :-1].swapaxes(0, 1)) - points[:, -1]
            return values.min(axis=0), values[[0, -1]]

        points = curves.points.reshape(*curves.points.shape[:2], -1)
        index = np.arange(points.shape[-1])
        index = index[self.unsettled(bound(points, index)[0], False)]
        self.settle(curves, points.take(index, axis=-1), index, index, bound)
