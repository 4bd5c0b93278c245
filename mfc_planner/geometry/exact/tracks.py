"""Where obstacles that move on straight lines between timed points are."""

from collections.abc import Sequence

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.scenario.values import Obstacle

_LONG_AGO = -1e300


class Tracks:
    """The motion of M obstacles. `which` names an obstacle for each of K times."""

    def __init__(self, obstacles: Sequence[Obstacle], dim: int) -> None:
        self.moves = np.array([bool(obstacle.track) for obstacle in obstacles], bool)
        keys = [np.array([-1 + 0j])]
        tables: list[Floats] = [np.zeros((1, 3 * dim + 2))]
        for index in np.flatnonzero(self.moves).tolist():
            tables.append(_table(obstacles[index]))
            # Complex numbers sort by their real parts first, so one search serves all tracks.
            keys.append(index + 1j * tables[-1][:, 0])
        self._keys, table = np.concatenate(keys), np.concatenate(tables).T.copy()
        self._times, self._turned = table[:2]
        self._offsets, self._velocities, self._covered = np.split(table[2:], 3)

    def offset(self, which: Ints, times: Floats) -> Floats:
        """Return how far, (d, K), the obstacles are from their `center`."""
        row = self._row(which, times)
        return self._offsets.take(row, axis=1) + self._since(row, times)

    def swept(self, which: Ints, begin: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Return the middles and half sizes, (d, K), of boxes that hold the offsets for a time.

        To pass both of its ends on an axis, a track must go there and back.
        """
        offsets, covered = [], []
        for times in (begin, end):
            row = self._row(which, times)
            move = self._since(row, times)
            offsets.append(self._offsets.take(row, axis=1) + move)
            covered.append(self._covered.take(row, axis=1) + np.abs(move))
        return (offsets[0] + offsets[1]) / 2, (covered[1] - covered[0]) / 2

    def _since(self, row: Ints, times: Floats) -> Floats:
        return (times - self._times[row]) * self._velocities.take(row, axis=1)

    def stray(self, which: Ints, begin: Floats, end: Floats) -> Floats:
        """Bound how far the obstacles are from an even, straight move between two times.

        A change of velocity by v at one corner moves them by at most v (end - begin) / 4.
        """
        turned = self._turned[self._row(which, end)] - self._turned[self._row(which, begin)]
        return turned * (end - begin) / 4

    def _row(self, which: Ints, times: Floats) -> Ints:
        """The last row that has begun. Row 0 serves all that stand still."""
        return (np.searchsorted(self._keys, which + 1j * times, "right") - 1) * self.moves[which]


def _table(obstacle: Obstacle) -> Floats:
    """Rows of time, change of velocity so far, offset, velocity, and way so far on each axis."""
    track = np.array(obstacle.track, float)
    times = np.append(_LONG_AGO, track[:, 0])
    offsets = np.vstack([track[:1, 1:], track[:, 1:]]) - obstacle.center
    moves = np.diff(offsets, axis=0, append=offsets[-1:])
    velocities = moves / np.append(np.diff(times), 1.0)[:, None]
    covered = np.abs(np.roll(moves, 1, axis=0)).cumsum(axis=0)
    turned = np.append(0.0, np.linalg.norm(np.diff(velocities, axis=0), axis=1).cumsum())
    return np.column_stack([times, turned, offsets, velocities, covered])
