"""The fence: every UAV's centre keeps to the free side of each polygon, and off its edges."""

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.certificate.curves import Curves
from mfc_planner.certificate.minimum import Pieces
from mfc_planner.certificate.rules import FlightRules
from mfc_planner.certificate.verdict import Approach, Certificate
from mfc_planner.geometry.exact.fence import ExactFence
from mfc_planner.geometry.exact.shapes import length
from mfc_planner.scenario.values import Fence

# Steps of one UAV that are first tried as one disc. Far from the fence, that is all the work.
_BUNDLE = 16


class FenceCheck:
    """Takes the curves of a swarm, one stretch after another, and holds them to a fence."""

    def __init__(self, rules: FlightRules, fence: Fence) -> None:
        self._rules, self._fence, self._margin = rules, ExactFence(fence), fence.margin
        self._minimum = rules.minimum(fence.margin, rules.scenario.num_uavs, measure=False)

    def add(self, curves: Curves) -> None:
        """Check one more stretch."""
        pieces = Pieces.of(curves, np.flatnonzero(self._doubtful(curves)))
        self._minimum.settle(pieces, self._bound, curves.chords)

    def verdict(self) -> Certificate:
        """Return the breach so far."""
        return Certificate(None, None, self._minimum.breach("fence", self._words))

    def _doubtful(self, curves: Curves) -> Flags:
        """Which pieces, (P, N), are in a bundle that comes near the fence."""
        steps, count = curves.points.shape[2:]
        firsts = np.arange(0, steps, _BUNDLE)
        low = np.minimum.reduceat(curves.points[:, :2].min(axis=0), firsts, axis=1)
        high = np.maximum.reduceat(curves.points[:, :2].max(axis=0), firsts, axis=1)
        slack = np.maximum.reduceat(curves.points[:, -1].max(axis=0), firsts)
        room = self._fence.room((low + high).reshape(2, -1) / 2).reshape(-1, count)
        near = room - length(high - low) / 2 - slack < self._margin
        return np.asarray(near.repeat(_BUNDLE, axis=0)[:steps])

    def _bound(self, pieces: Pieces) -> tuple[Floats, Floats]:
        limits = np.full(len(pieces.uavs), float(self._margin))
        if len(early := self._rules.recovering(pieces)):
            starts = self._rules.ends[0][:, pieces.uavs[early]]
            limits[early] = np.minimum(self._fence.room(starts), self._margin)
        return self._fence.bound(pieces.points), limits

    def _words(self, worst: Approach, limit: float) -> str:
        name, when = self._rules.scenario.names[worst.uav], f"at t = {worst.time:.2f} s"
        if worst.distance < 0:
            return f"{name} crosses the fence by {-worst.distance:.3g} m {when}"
        return (
            f"{name} comes within {worst.distance:.6g} m of the fence {when}, "
            f"under the margin of {limit:g} m"
        )
