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
        keys, tables = [np.array([-1 + 0j])], [np.zeros((1, 2 * dim + 4))]
        for index in np.flatnonzero(self.moves):
            tables.append(_table(obstacles[index]))
            # Complex numbers sort by their real parts first, so one search serves all tracks.
            keys.append(index + 1j * tables[-1][:, 0])
        self._keys, table = np.concatenate(keys), np.concatenate(tables).T.copy()
        self._times, self._speeds, self._covered, self._turned = table[:4]
        self._offsets, self._velocities = np.split(table[4:], 2)

    def offset(self, which: Ints, times: Floats) -> Floats:
        """Return how far, (d, K), the obstacles are from their `center`."""
        row = self._row(which, times)
        return self._offsets[:, row] + (times - self._times[row]) * self._velocities[:, row]

    def covered(self, which: Ints, times: Floats) -> Floats:
        """Return the length of the way that the obstacles have come."""
        row = self._row(which, times)
        return self._covered[row] + (times - self._times[row]) * self._speeds[row]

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
    """Rows of time, speed, way so far, change of velocity so far, offset and velocity."""
    track = np.array(obstacle.track, float)
    times = np.append(_LONG_AGO, track[:, 0])
    offsets = np.vstack([track[:1, 1:], track[:, 1:]]) - obstacle.center
    moves = np.diff(offsets, axis=0, append=offsets[-1:])
    velocities = moves / np.append(np.diff(times), 1.0)[:, None]
    covered = np.append(0.0, np.linalg.norm(moves[:-1], axis=1).cumsum())
    turned = np.append(0.0, np.linalg.norm(np.diff(velocities, axis=0), axis=1).cumsum())
    speeds = np.linalg.norm(velocities, axis=1)
    return np.column_stack([times, speeds, covered, turned, offsets, velocities])
