"""Where UAVs may be at all: inside the bounds, and under the least height only over a pad."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.curves import Curves
from mfc_planner.certificate.feasibility.places import corners
from mfc_planner.certificate.minimum import Pieces
from mfc_planner.certificate.rules import FlightRules
from mfc_planner.certificate.verdict import Approach, Certificate


class Airspace:
    """Takes the curves of a swarm, one stretch after another, and checks where they go."""

    def __init__(self, rules: FlightRules) -> None:
        self._rules, count = rules, rules.scenario.num_uavs
        self._low, self._high = corners(rules.scenario)
        self._bounds, self._height = (rules.minimum(0.0, count, measure=False) for _ in range(2))

    def add(self, curves: Curves) -> None:
        """Check one more stretch."""
        rules = self._rules
        if rules.scenario.bounds is None and rules.min_height is None:
            return
        low, high = curves.boxes.reshape(2, len(self._low), -1)
        outside = np.asarray(((low < self._low) | (high > self._high)).any(axis=0))
        self._bounds.confine(curves, self._in_bounds, outside)
        if rules.min_height is not None:
            self._height.confine(curves, self._high_enough, low[-1] < rules.min_height)

    def verdict(self) -> Certificate:
        """Return the breaches so far."""
        violations = (
            *self._bounds.breach("bounds", self._outside),
            *self._height.breach("min_height", self._too_low),
        )
        return Certificate(None, None, violations)

    def _outside(self, worst: Approach, _: float) -> str:
        name = self._rules.scenario.names[worst.uav]
        return f"{name} leaves the bounds by {-worst.distance:.3g} m at t = {worst.time:.2f} s"

    def _too_low(self, worst: Approach, _: float) -> str:
        return (
            f"{self._rules.scenario.names[worst.uav]} is under the least height of "
            f"{self._rules.min_height:g} m and not over its pad, by {-worst.distance:.3g} m "
            f"at t = {worst.time:.2f} s"
        )

    def _in_bounds(self, pieces: Pieces) -> Floats:
        low, high = (corner.repeat(len(pieces.uavs), 1) for corner in (self._low, self._high))
        early = self._rules.recovering(pieces)
        starts = self._rules.ends[0][:, pieces.uavs[early]]
        low[:, early] = np.minimum(self._low, starts)
        high[:, early] = np.maximum(self._high, starts)
        positions, slack = pieces.points[:, :-1], pieces.points[:, -1]
        return (np.minimum(positions - low, high - positions).min(axis=1) - slack).min(axis=0)

    def _high_enough(self, pieces: Pieces) -> Floats:
        rules = self._rules
        least = np.full(len(pieces.uavs), rules.min_height, float)
        early = rules.recovering(pieces)
        early = early[rules.sunk[pieces.uavs[early]]]
        least[early] = rules.ends[0, -1, pieces.uavs[early]]
        above = (pieces.points[:, -2] - pieces.points[:, -1]).min(axis=0) - least
        return np.maximum(above, rules.over_pads(pieces.points, pieces.uavs))
