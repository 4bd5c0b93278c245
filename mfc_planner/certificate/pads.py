"""How UAVs leave and reach their pads: vertically near a listed one, and slowly at the last."""

from copy import copy
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.curves import Curves
from mfc_planner.certificate.minimum import Pieces
from mfc_planner.certificate.rules import FlightRules
from mfc_planner.certificate.verdict import Approach, Certificate
from mfc_planner.geometry.exact.shapes import ROUNDING, length
from mfc_planner.scenario.pads import ON_PAD, TOUCHDOWN_HEIGHT, on_ground, pad_heights, with_pads
from mfc_planner.scenario.values import Scenario, uav_limits


class Altitudes(NamedTuple):
    """Some `heights`, (N, K), that the UAVs have at the rising `times`, (K,) or (N, K).

    The first at `takeoff_height` proves that a take-off is over, and the last that a landing has
    not begun. Without `true_speed`, the curves only join points of the paths.
    """

    times: Floats
    heights: Floats
    true_speed: bool = True


def as_landed(scenario: Scenario, ends: Floats, goals: Floats) -> Scenario:
    """List the (N, d) `ends` that miss a listed pad, their goal, as pads. A tolerance allows it."""
    if not scenario.pads:
        return scenario
    listed = on_ground(scenario, goals) & ~np.isnan(pad_heights(scenario, goals))
    return with_pads(scenario, ends[listed & np.isnan(pad_heights(scenario, ends))])


class PadCheck:
    """Takes the curves of a swarm, one stretch after another, and checks both of those rules."""

    def __init__(self, rules: FlightRules, altitudes: Altitudes) -> None:
        self._rules, scenario, (times, heights, rates) = rules, rules.scenario, altitudes
        rise = scenario.safety.takeoff_height or 0.0
        self._tops = np.where(rules.listed & rules.on_ground, rules.feet[:, -1] + rise, -np.inf)
        self._rates = np.where(
            rules.pads[1] & rates, uav_limits(scenario, "touchdown_rate"), np.inf
        )
        self._up = self._down = np.zeros(len(heights))
        if np.isfinite(self._tops).any():
            over = heights >= self._tops[..., None] - ROUNDING
            self._up = np.where(over[0], times, np.inf).min(axis=1)
            self._down = np.where(over[1], times, -np.inf).max(axis=1)
        self._begin()

    def _begin(self) -> "PadCheck":
        count = len(self._rates)
        self._column, self._touchdown = (
            self._rules.minimum(0.0, count, measure=False) for _ in range(2)
        )
        return self

    def fresh(self) -> "PadCheck":
        """Return a check of the same flight that has seen nothing yet."""
        return copy(self)._begin()

    def add(self, curves: Curves) -> None:
        """Check one more stretch."""
        if not (np.isfinite(self._tops).any() or np.isfinite(self._rates).any()):
            return
        heights, (begin, end) = curves.points[:, -2], curves.intervals
        lowest = (heights - curves.points[:, -1]).min(axis=0)
        leaving = (lowest < self._tops[0]) & (begin < self._up)
        arriving = (lowest < self._tops[1]) & (end > self._down)
        self._column.confine(curves, self._upright, leaving | arriving)
        if np.isfinite(self._rates).any() and len(heights) > 1:
            sinking = _sinking(heights, end - begin)
            low = lowest <= self._rules.feet[1, -1] + TOUCHDOWN_HEIGHT
            both = Curves(curves.breaks, np.insert(curves.points, -1, sinking, axis=1))
            self._touchdown.confine(both, self._slow, low & (sinking.max(axis=0) > self._rates))

    def verdict(self) -> Certificate:
        """Return the breaches so far."""
        violations = (
            *self._column.breach("takeoff_height", self._sideways),
            *self._touchdown.breach("touchdown_rate", self._too_fast),
        )
        return Certificate(None, None, violations)

    def _upright(self, pieces: Pieces) -> Floats:
        """Before it is up and once it comes down, a UAV is over the column's top or inside it."""
        uavs, hulls = pieces.uavs, pieces.points
        lowest = (hulls[:, -2] - hulls[:, -1]).min(axis=0)
        binds = pieces.begin < self._up[uavs], pieces.begin + pieces.span > self._down[uavs]
        room = np.full(len(uavs), np.inf)
        for end in range(2):
            own = np.maximum(lowest - self._tops[end, uavs], self._rules.depth(end, hulls, uavs))
            room = np.minimum(room, np.where(binds[end], own, np.inf))
        return room

    def _slow(self, pieces: Pieces) -> Floats:
        """The room in m/s. The pieces have the speed of descent between position and slack."""
        offsets = pieces.points[:, :3] - self._rules.feet[1][:, pieces.uavs]
        aside = length(np.maximum(offsets[:, :2].min(axis=0), -offsets[:, :2].max(axis=0)).clip(0))
        elsewhere = (aside > ON_PAD) | (offsets[:, 2].min(axis=0) > TOUCHDOWN_HEIGHT)
        room = self._rates[pieces.uavs] - pieces.points[:, 3].max(axis=0)
        return np.where(elsewhere, np.inf, room)

    def _sideways(self, worst: Approach, _: float) -> str:
        scenario = self._rules.scenario
        return (
            f"{scenario.names[worst.uav]} leaves or nears its pad sideways at t = {worst.time:.2f} "
            f"s, under the take-off height of {scenario.safety.takeoff_height:g} m"
        )

    def _too_fast(self, worst: Approach, _: float) -> str:
        rate = self._rates[worst.uav]
        return (
            f"{self._rules.scenario.names[worst.uav]} sinks at {rate - worst.distance:.3g} m/s "
            f"within {TOUCHDOWN_HEIGHT:g} m of its pad at t = {worst.time:.2f} s, over the "
            f"touchdown rate of {rate:g} m/s"
        )


def _sinking(heights: Floats, spans: Floats) -> Floats:
    """The control points of the speed of descent, at the degree of the (points, P, N) `heights`."""
    falls = np.pad(-np.diff(heights, axis=0), ((1, 1), (0, 0), (0, 0)))
    rank = np.arange(len(heights))[:, None, None]
    return np.asarray((rank * falls[:-1] + rank[::-1] * falls[1:]) / np.maximum(spans, 1e-300))
