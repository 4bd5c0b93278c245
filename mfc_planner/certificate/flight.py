"""A whole flight as curves that are made a window at a time, and proven on several threads."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.certificate.curves import Curves, resting
from mfc_planner.certificate.verdict import Certificate, merged
from mfc_planner.compiled import in_parallel

# Pieces in a window: few enough for the processor's cache, and enough to pay for NumPy's calls.
_WINDOW = 2**15
# A search for neighbours serves a run of steps, so even a large swarm's window has this many.
_FEWEST_STEPS = 8
# Windows that one thread takes at a time. A flight is cut the same way for any number of threads.
_MOST_WINDOWS, _SHARES = 16, 4
_NANOSECONDS = 400  # to prove one piece


@dataclass(frozen=True, eq=False)
class FlightCurves:
    """S steps between `times`, (S+1,), at which N UAVs are at `knots`, (N, S+1, d).

    `curves` gives those of a slice of the steps. In the steps `still`, (S,), no UAV moves at all.
    """

    times: Floats
    knots: Floats
    curves: Callable[[slice], Curves]
    still: Flags

    def windows(self, first: int = 0, last: int | None = None) -> Iterator[slice]:
        """Cut the steps from `first` to `last` into windows. A long standstill is a single one."""
        last = len(self.still) if last is None else last
        size = max(_WINDOW // len(self.knots), _FEWEST_STEPS)
        moving = np.append(np.flatnonzero(~self.still), last)
        while first < last:
            end = min(max(first + size, int(moving[np.searchsorted(moving, first)])), last)
            yield slice(first, end)
            first = end

    def at_rest(self, window: slice) -> Curves | None:
        """Return a window in which nothing moves as one piece, and None for any other."""
        if not self.still[window].all():
            return None
        begin, end = self.times[[window.start, window.stop]]
        return resting(begin, end, self.knots[:, window.start])

    def prove(self, proof: Callable[[list[slice]], Certificate]) -> Certificate:
        """Share the windows among calls of `proof`, and merge what they return."""
        windows = list(self.windows())
        size = min(-(-len(windows) // _SHARES), _MOST_WINDOWS)
        shares = [windows[first : first + size] for first in range(0, len(windows), size)]

        def work(first: int, last: int) -> list[Certificate]:
            return [proof(share) for share in shares[first:last]]

        results = in_parallel(work, len(shares), _NANOSECONDS * _WINDOW * size)
        return merged(certificate for result in results for certificate in result)


def standstills(states: Floats, dim: int, controls: Floats | None = None) -> Flags:
    """Say in which steps no position changes, and all else in the states and controls is 0."""

    def still(rows: slice, steps: slice) -> Flags:
        part = states[rows, steps.start : steps.stop + 1]
        rests = ~part[:, :-1, dim:].any(axis=0).any(axis=-1)
        if controls is not None:
            rests &= ~controls[rows, steps].any(axis=0).any(axis=-1)
        return rests & (part[:, 1:] == part[:, :-1]).all(axis=0).all(axis=-1)

    # A few UAVs rule out most steps, and only the runs that are left need a look at all.
    flags = still(slice(None, None, len(states) // 16 + 1), slice(0, states.shape[1] - 1))
    for first, last in np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2):
        for row in range(0, len(states), 256):
            flags[first:last] &= still(slice(row, row + 256), slice(first, last))
    return flags


def knot_slice(window: slice) -> slice:
    """Return the knots that begin and end a window's steps."""
    return slice(window.start, window.stop + 1)
