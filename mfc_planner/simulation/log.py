"""The distances that a simulated swarm really kept."""

from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.curves import pieces
from mfc_planner.certificate.survey import Survey
from mfc_planner.certificate.verdict import Approach, Certificate
from mfc_planner.scenario.values import Scenario

_WAITING = 2**15  # pieces that are measured together


class FlightLog:
    """Takes each substep as it is flown, and measures separation, clearance and bounds on it."""

    def __init__(self, scenario: Scenario, time: float, positions: Floats) -> None:
        self._earlier = Certificate(None, None)
        self._open(scenario, time, positions)

    def _open(self, scenario: Scenario, time: float, positions: Floats) -> None:
        self._survey = Survey(scenario)
        self._times: list[float] = []
        self._points: list[Floats] = []
        self.add(time, time, positions, np.zeros_like(positions), positions)

    def add(self, begin: float, end: float, old: Floats, velocities: Floats, new: Floats) -> None:
        """Record a move between two times, as the parabola that leaves `old` at `velocities`."""
        self._times = [*(self._times or [begin]), end]
        self._points.append(np.array([old, old + (end - begin) / 2 * velocities, new]))
        if len(self._points) >= min(_WAITING // len(old), 256):
            self._measure()

    def switch(self, scenario: Scenario, shift: float, time: float, positions: Floats) -> None:
        """Go on under another scenario, on a clock that reads `shift` more."""
        so_far = self.verdict()
        separation, clearance = (
            found and replace(found, time=found.time + shift)
            for found in (so_far.separation, so_far.clearance)
        )
        self._earlier = Certificate(separation, clearance, so_far.violations[:1])
        self._open(scenario, time, positions)

    def verdict(self) -> Certificate:
        """Return the least distances and the breaches of the whole flight so far."""
        self._measure()
        earlier, latest = self._earlier, self._survey.verdict()
        return Certificate(
            _closer(earlier.separation, latest.separation),
            _closer(earlier.clearance, latest.clearance),
            earlier.violations + latest.violations,
        )

    def _measure(self) -> None:
        if self._points:
            self._survey.add(pieces(np.array(self._times), list(np.stack(self._points, axis=2))))
        self._times, self._points = [], []


def _closer(*approaches: Approach | None) -> Approach | None:
    return min(filter(None, approaches), key=lambda found: found.distance, default=None)
