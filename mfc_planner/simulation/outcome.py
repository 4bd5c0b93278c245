"""What a simulated flight came to."""

from dataclasses import dataclass, field
from math import ceil

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.certificate.verdict import Approach, Violation
from mfc_planner.scenario.values import group_rows
from mfc_planner.simulation.guidance import Guidance

_NEAR, _NEAR_SHARE = 0.1, 0.01  # arrival with no tolerance: metres, or a share of the way


@dataclass(frozen=True)
class Outcome:
    """A flight so far, measured from the flown states. Times count from the current plan's start.

    `safe` says that the scenario's own separation, clearance, bounds and fence were kept. The
    margins of `safety.tracking` are there to be used up.
    """

    progress: float
    finished: bool
    arrived: int
    num_uavs: int
    tracking_error: float
    separation: Approach | None
    clearance: Approach | None
    safe: bool
    violations: tuple[Violation, ...] = ()
    times: Floats = field(default_factory=lambda: np.empty(0), repr=False, compare=False)
    """(P,), the times of `positions`. Only `simulate` records them."""
    positions: Floats = field(default_factory=lambda: np.empty(0), repr=False, compare=False)
    """(N, P, d), as flown."""

    @property
    def success(self) -> bool:
        """Whether the flight is over and every UAV arrived."""
        return self.finished and self.arrived == self.num_uavs

    @property
    def tracking(self) -> float:
        """The `safety.tracking` that covers this flight: its error, up to the next centimetre."""
        return max(ceil(self.tracking_error * 100 - 1e-4), 0) / 100


class Arrival:
    """A UAV is there when it is within its goal's tolerance or, without one, near its path's end.

    It may be further by `safety.tracking`, since a plan may end on the very edge of the tolerance.
    """

    def __init__(self, guidance: Guidance) -> None:
        scenario = guidance.scenario
        first, last = guidance.ends
        self._targets = last.copy()
        self._reach = np.maximum(_NEAR, _NEAR_SHARE * np.linalg.norm(last - first, axis=1))
        for group, rows in group_rows(scenario):
            if group.goal.tolerance is not None:
                self._targets[rows] = guidance.goals[rows]
                self._reach[rows] = group.goal.tolerance + 1e-6
        self._reach += scenario.safety.tracking

    def __call__(self, positions: Floats) -> Flags:
        """Which of the (N, d) positions are there."""
        return np.linalg.norm(positions - self._targets, axis=1) <= self._reach
