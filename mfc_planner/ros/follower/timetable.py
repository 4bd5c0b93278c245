"""Which curve each UAV follows when. Times are nanoseconds."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.messages.curves import CubicCurves, hermite

BRAKING = 2.0
"""In m/s^2, for a UAV that must stop by itself: any multirotor manages it."""
LEAST_BRAKING_SECONDS = 0.5
_BRAKING_PIECES = 16
_MOMENT = 1e-3  # s: a stop that takes the place of a take-off begins a nanosecond after it


class _Entry(NamedTuple):
    curves: CubicCurves
    row: int
    grounded: bool
    """Whether the UAV stands on the ground when these curves begin."""


class Timetable:
    """A UAV holds its first curve's start until that begins, and its last one's end for good."""

    def __init__(self) -> None:
        self._entries: dict[str, list[_Entry]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def names(self) -> list[str]:
        """The UAVs that have a setpoint."""
        return list(self._entries)

    def expire(self, now: int) -> None:
        """Forget the UAVs whose last curve has ended, and which cannot hover there."""
        for name, (*_, last) in list(self._entries.items()):
            if not last.curves.hovers and now >= last.curves.end:
                self.forget(name)

    def take(self, curves: CubicCurves, names: Iterable[str], now: int) -> None:
        """Let these UAVs follow the curves from their start on, whatever was scheduled after it."""
        for name in names:
            row, old = curves.rows[name], self._entries.get(name, [])
            grounded = self.on_ground(name, curves.start) if old else curves.starts_on_ground[row]
            old = [entry for entry in old if entry.curves.start < curves.start]
            begun = sum(entry.curves.start <= now for entry in old)
            self._entries[name] = [*old[max(begun - 1, 0) :], _Entry(curves, row, bool(grounded))]

    def forget(self, name: str) -> None:
        """Give a UAV no more setpoints."""
        self._entries.pop(name, None)

    def _entry(self, name: str, time: int) -> _Entry:
        entries = self._entries[name]
        for entry in entries[:0:-1]:
            if entry.curves.start <= time:
                return entry
        return entries[0]

    def curves(self, name: str, time: int) -> CubicCurves:
        """Those that a UAV follows then."""
        return self._entry(name, time).curves

    def at(self, names: Sequence[str], time: int) -> Floats:
        """The (4, N, 4) setpoints of these UAVs, as `CubicCurves.at` gives them."""
        groups: dict[CubicCurves, list[tuple[int, int]]] = defaultdict(list)
        for index, name in enumerate(names):
            entry = self._entry(name, time)
            groups[entry.curves].append((index, entry.row))
        values = np.empty((4, len(names), 4))
        for curves, pairs in groups.items():
            indices, rows = map(list, zip(*pairs, strict=True))
            values[:, indices] = curves.at(time, rows)
        return values

    def on_ground(self, name: str, time: int) -> bool:
        """Whether a UAV has yet to leave the ground, or its curve has set it down again."""
        curves, row, grounded = self._entry(name, time)
        elapsed, (first, last) = (time - curves.start) / SECOND, curves.motion[row]
        if grounded and (elapsed <= first + _MOMENT or not last):
            return True
        return bool(curves.ends_on_ground[row] and elapsed >= last)

    def has_landed(self, name: str, now: int) -> bool:
        """Whether a UAV is on the ground, with nothing more to fly."""
        return now >= self._entries[name][-1].curves.end and self.on_ground(name, now)

    def brake(self, name: str, now: int) -> None:
        """Slow a UAV down along its curve, and hold it there. One on the ground stays there.

        The curve's clock slows evenly to a halt, so the UAV keeps clear of all that stands still.
        """
        velocity, old = self.at([name], now)[1, 0, :3], self.curves(name, now)
        if not old.hovers:
            return
        seconds = max(float(np.linalg.norm(velocity)) / BRAKING, LEAST_BRAKING_SECONDS)
        times = np.linspace(0, seconds, _BRAKING_PIECES + 1)
        paces = (1 - times / seconds) * (not self.on_ground(name, now))
        stamps = now + np.rint(times * (paces[0] + paces) / 2 * SECOND).astype(np.int64)
        along = np.stack([self.at([name], stamp) for stamp in stamps.tolist()], axis=2)
        cubics = hermite(along[0], along[1] * paces[:, None], times[1])
        stop = replace(old.of([name]), start=now, step=float(times[1]), coefficients=cubics)
        self.take(replace(stop, ends_on_ground=np.array([False])), [name], now)
