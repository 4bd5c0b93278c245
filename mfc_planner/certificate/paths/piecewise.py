"""Paths as Bezier pieces between each UAV's own times, and the curves that the proofs take of them.

Nothing is resampled. What concerns one UAV is proven on its own pieces. To find the pairs that come
close, all are enclosed on common steps, and each such pair is then cut at the knots of both.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.curves import Curves
from mfc_planner.certificate.minimum import Pieces
from mfc_planner.certificate.paths.cutting import cut_paths, joint_breaks

_FEW_PIECES = 2**20  # of all UAVs together: so many are proven in under a second
_SAMPLE = 64  # UAVs whose knots stand for the swarm's


class BezierPath(NamedTuple):
    """One UAV's K pieces, between the rising `times`, (K+1,), in seconds.

    `points`, (K * stride + 1, d), are their control points in metres. The stride is the degree
    where each piece begins with the last point of the one before, and one more where it need not.
    """

    times: Floats
    points: Floats


@dataclass(frozen=True, eq=False)
class PiecewisePaths:
    """The paths of N UAVs in flat arrays, as `cutting` describes. All begin and end together."""

    times: Floats
    first: Ints
    points: Floats
    stride: int
    degree: int

    @staticmethod
    def gathered(paths: list[BezierPath], degree: int, stride: int) -> "PiecewisePaths":
        """Empty a list of paths into one value. A UAV stands still before and after its own times.

        Each path is freed as soon as it is copied, so a large show is never in memory twice.
        """
        begin, end = min(path.times[0] for path in paths), max(path.times[-1] for path in paths)
        end = end if end > begin else begin + 1.0
        sizes = [len(t) + int(t[0] > begin) + int(t[-1] < end) for t, _ in paths]
        first = np.cumsum([0, *sizes])
        times, points = np.empty(first[-1]), np.empty((first[-1] * stride, len(paths[0].points.T)))
        while paths:
            (own, hulls), (low, high) = paths.pop(), first[len(paths) : len(paths) + 2]
            at = low + int(own[0] > begin)
            times[low], times[high - 1], times[at : at + len(own)] = begin, end, own
            points[low * stride : at * stride] = hulls[0]
            points[at * stride : at * stride + len(hulls)] = hulls
            points[at * stride + len(hulls) : high * stride] = hulls[-1]
        return PiecewisePaths(times, first, points, stride, degree)

    def __len__(self) -> int:
        return len(self.first) - 1

    @property
    def span(self) -> tuple[float, float]:
        """The first time and the last."""
        return float(self.times[0]), float(self.times[-1])

    @property
    def ends(self) -> Floats:
        """The first and last positions, (2, N, d)."""
        return self.points[self.stride * np.array([self.first[:-1], self.first[1:] - 1])]

    def knots(self, uav: int) -> Floats:
        """The times between one UAV's pieces, with the first and the last."""
        return self.times[self.first[uav] : self.first[uav + 1]]

    def path(self, uav: int) -> BezierPath:
        """One UAV's path."""
        first, last = self.first[uav] * self.stride, (self.first[uav + 1] - 1) * self.stride
        return BezierPath(self.knots(uav), self.points[first : last + 1])

    def at(self, times: Floats, axes: slice = slice(None)) -> Floats:
        """The (N, T, d) positions at T rising times within the span, or some `axes` of them."""
        positions = np.empty((len(self), len(times), len(self.points[0, axes])))
        breaks = np.append(times, times[-1])[None]
        for uav in range(len(self)):
            positions[uav] = self._cut(np.array([uav]), breaks)[0, :-1][axes, :, 0].T
        return positions

    def thinned(self, seconds: float) -> "PiecewisePaths":
        """The lines through each UAV's first knot in every so many `seconds`, and its last."""
        paths = []
        for times, points in map(self.path, range(len(self))):
            kept = np.append(np.unique(times[:-1] // seconds, return_index=True)[1], len(times) - 1)
            paths.append(BezierPath(times[kept], points[kept * self.stride]))
        return PiecewisePaths.gathered(paths, 1, 1)

    def common_times(self) -> Floats:
        """Times that cut all paths into steps: every knot, unless those are far more than one has.

        Then there are about as many as one UAV has knots, and more where the knots are dense.
        """
        counts, few = np.diff(self.first), _FEW_PIECES // len(self)
        union = self.knots(0)
        for uav in range(1, len(self)):
            if not np.array_equal(self.knots(uav), union):
                union = np.union1d(union, self.knots(uav))
            if len(union) > max(2 * counts.max(), few):
                break
        else:
            return union
        sample = range(0, len(self), len(self) // _SAMPLE + 1)
        pooled = np.unique(np.concatenate([self.knots(uav) for uav in sample]))
        ranks = np.linspace(0, len(pooled) - 1, max(int(counts.mean()), few))
        return np.unique(np.interp(ranks, np.arange(len(pooled)), pooled))

    def enclosed(self, breaks: Floats) -> Curves:
        """Curves that hold all paths between the common times `breaks`, (P+1,)."""
        points = self._cut(np.arange(len(self)), breaks[None])
        return Curves(breaks, points, exact=partial(self._pairs, breaks))

    def pieces_from(self, times: Floats) -> Ints:
        """The number of each UAV's first piece that begins at each time or later, (T, N)."""
        found = [np.searchsorted(self.knots(uav), times) for uav in range(len(self))]
        return np.asarray(np.transpose(found) + self.first[:-1])

    def own(self, pieces: Ints) -> Curves:
        """The pieces of these numbers, (P, N), each with its own times."""
        points = np.zeros((self.degree + 1, self.points.shape[1] + 1, *pieces.shape))
        for k, hull in enumerate(points):
            hull[:-1] = np.moveaxis(self.points.take(pieces * self.stride + k, axis=0), -1, 0)
        return Curves(self.times[np.array([pieces, pieces + 1])], points)

    def _cut(self, uavs: Ints, breaks: Floats) -> Floats:
        paths = (self.times, self.first, self.points, self.stride, self.degree)
        return cut_paths(paths, uavs, breaks)

    def _pairs(self, breaks: Floats, step: Ints, one: Ints, two: Ints) -> tuple[Pieces, Floats]:
        """Two UAVs in a step, on the same exact pieces: the first one's, and the other's points."""
        steps = np.column_stack([breaks[step], breaks[step + 1]])
        rows, parts = joint_breaks(self.times, self.first, one, two, steps)
        one, two, (begin, end) = one[rows], two[rows], parts.T
        own, other = (self._cut(uavs, parts)[:, :, 0] for uavs in (one, two))
        return Pieces(own, one, two, begin, end - begin), other
