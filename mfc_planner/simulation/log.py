"""The distances that a simulated swarm really kept."""

from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.curves import pieces
from mfc_planner.certificate.safety import SafetyCheck
from mfc_planner.certificate.verdict import Approach, Certificate, closest
from mfc_planner.scenario.pads import ON_PAD
from mfc_planner.simulation.guidance import Guidance

_BATCH = 2**15  # pieces that are measured together


class FlightLog:
    """Takes each substep as it is flown, and measures separation, clearance and bounds on it."""

    def __init__(self, guidance: Guidance, time: float, positions: Floats) -> None:
        self._earlier = Certificate(None, None)
        self._open(guidance, time, positions)

    def _open(self, guidance: Guidance, time: float, positions: Floats) -> None:
        scenario = guidance.scenario
        # A real UAV stands on its pad as exactly as it follows its path.
        self._check = SafetyCheck(scenario, guidance.ends, ON_PAD + scenario.safety.tracking)
        self._times, self._points = [time], list[Floats]()
        self.stand(time, positions)

    @property
    def time(self) -> float:
        """The end of what is recorded."""
        return self._times[-1]

    def add(self, end: float, points: Floats) -> None:
        """Record the move up to `end`, as a cubic's (4, N, d) Bezier points."""
        self._times.append(end)
        self._points.append(points)
        if len(self._points) >= min(_BATCH // points.shape[1], 256):
            self._measure()

    def stand(self, end: float, positions: Floats) -> None:
        """Record that nobody moved up to `end`."""
        self.add(end, np.array([positions] * 4))

    def switch(
        self, guidance: Guidance, rows: Ints, shift: float, time: float, positions: Floats
    ) -> None:
        """Go on with the UAVs `rows` in another mission, on a clock that reads `shift` more.

        In the figures so far, a UAV that is left out gets the number after the last.
        """
        so_far, numbers = self.verdict(), {int(old): new for new, old in enumerate(rows)}

        def carried(found: Approach | None, pair: bool) -> Approach | None:
            if found is None:
                return None
            uav, other = (numbers.get(one, len(rows)) for one in (found.uav, found.other))
            return Approach(found.distance, uav, other if pair else found.other, found.time + shift)

        separation, clearance = carried(so_far.separation, True), carried(so_far.clearance, False)
        first = tuple(replace(violation, uavs=()) for violation in so_far.violations[:1])
        self._earlier = Certificate(separation, clearance, first)
        self._open(guidance, time, positions)

    def verdict(self) -> Certificate:
        """Return the least distances and the breaches of the whole flight so far."""
        self._measure()
        earlier, latest = self._earlier, self._check.verdict()
        # The least height has no margin, so any error under it would count.
        breaches = tuple(one for one in latest.violations if one.constraint != "min_height")
        return Certificate(
            closest([earlier.separation, latest.separation]),
            closest([earlier.clearance, latest.clearance]),
            earlier.violations + breaches,
        )

    def _measure(self) -> None:
        if self._points:
            self._check.add(pieces(np.array(self._times), list(np.stack(self._points, axis=2))))
        self._times, self._points = self._times[-1:], []
