"""The one question that every kind of obstacle answers: where do these paths come near you?

The answer is a table of *hits*. A row has the place (the index of a knot among the knots of all
paths), the signed distance, the share of the chord from that knot on at which the distance is
least, and the 3D unit normal out of the obstacle. A hit of the knot itself has the share -1.
A 2D mission lies in the plane z = 0.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from mfc_planner.arrays import Floats


class Query(NamedTuple):
    """Which hits are asked for."""

    paths: Floats
    """(B, S+1, n), of which the first `dim` columns are positions."""
    dim: int
    times: Floats
    """(B, S+1), or (1, S+1) for all paths alike. With no rows, what moves is left out."""
    reach: float
    """Chords are hit by what is nearer than this."""
    bulges: Floats
    """(B, S) to add to the reach, or no rows. A chord with minus infinity is left out."""
    knot_reach: float
    """Knots are hit by what is nearer than this."""
    sides: int
    """How many hits a map may give one chord, from different sides."""

    def part(self, rows: slice) -> "Query":
        """The same query about some of the paths."""
        times = self.times[rows] if len(self.times) > 1 else self.times
        return self._replace(paths=self.paths[rows], times=times, bulges=self.bulges[rows])


class ObstacleSet(Protocol):
    """One or more obstacles of one kind."""

    box: Floats
    """The (2, 3) corners of a box around all that they ever cover."""
    nanoseconds: float
    """The rough cost of one chord."""

    def hits(self, query: Query) -> Floats:
        """The (H, 6) hits."""


def collect(gather: Callable[..., int], query: Query, *args: Any) -> Floats:
    """Call `gather(*args, out)`, which counts all hits, and writes those that fit in `out`."""
    room = 8 * query.paths.shape[0] * query.paths.shape[1]
    while (count := gather(*args, out := np.empty((room, 6)))) > room:
        room = count
    return out[:count]
