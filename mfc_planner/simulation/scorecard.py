"""What is measured of a flight, be it simulated or real."""

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.simulation.log import FlightLog
from mfc_planner.simulation.outcome import Arrival, Outcome

SETTLE = 3.0
"""Seconds after the horizon in which a hovering UAV may still arrive."""


class Scorecard:
    """The distances, errors and arrivals of a swarm that flies one plan after another.

    Times are seconds since the present plan's start, and positions are (N, d).
    """

    def __init__(self, guidance: Guidance, time: float, positions: Floats) -> None:
        self.log, self._largest_error = FlightLog(guidance, time, positions), 0.0
        self._follow(guidance)

    def _follow(self, guidance: Guidance) -> None:
        self.guidance, self._at_goal, self.finished = guidance, Arrival(guidance), False
        self._arrived = np.zeros(len(guidance.goals), bool)
        self.errors: Floats = np.zeros(len(guidance.goals))
        """(N,), the metres between each UAV and its path. NaN where that is not known."""

    def switch(
        self, guidance: Guidance, rows: Ints, shift: float, time: float, positions: Floats
    ) -> None:
        """Go on with another plan. The arguments are those of `FlightLog.switch`."""
        self.log.switch(guidance, rows, shift, time, positions)
        self._follow(guidance)

    def add(self, end: float, points: Floats, errors: Floats) -> None:
        """Record a move up to `end`, as a cubic's (4, N, d) Bezier points, and the errors."""
        self.log.add(end, points)
        self.errors = errors
        self._largest_error = float(np.nanmax(errors, initial=self._largest_error))

    def close(self, late: float, positions: Floats) -> None:
        """Note who has arrived, `late` seconds after the horizon, and if the flight is over."""
        self._arrived = self.arrived(positions)
        self.finished = bool(self._arrived.all() or late >= SETTLE or not self.guidance.hovers)

    def arrived(self, positions: Floats) -> Flags:
        """Which UAVs are at their goals, or have been since the horizon, (N,)."""
        return self._arrived | (self._at_goal(positions) & ~np.isnan(self.errors))

    def outcome(self, time: float, positions: Floats) -> Outcome:
        """Measure the flight so far."""
        verdict, arrived = self.log.verdict(), self.arrived(positions)
        return Outcome(
            progress=1.0 if self.finished else min(time / self.guidance.duration, 1.0),
            finished=self.finished,
            arrived=int(arrived.sum()),
            num_uavs=len(arrived),
            tracking_error=self._largest_error,
            separation=verdict.separation,
            clearance=verdict.clearance,
            safe=verdict.safe,
            violations=verdict.violations,
        )
