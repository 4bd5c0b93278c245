"""The ground under the UAVs that take off and land."""

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.scenario.pads import ON_PAD, column_tops, least_height, on_ground, pad_heights
from mfc_planner.simulation.guidance import Guidance

_ON_THE_GROUND = 1e-6  # m within which a path has not left its pad, or has reached it
_SINKING = 0.5  # m/s at which a UAV drops the last bit, once its motors are off


class GroundContact:
    """No UAV sinks through its pad, and one whose path stands there has its motors off."""

    def __init__(self, guidance: Guidance) -> None:
        scenario, self._places = guidance.scenario, guidance.ends
        self._height = least_height(scenario.safety) if guidance.hovers else -np.inf
        self._low = on_ground(scenario, self._places) & guidance.hovers
        self._low[0] &= ~guidance.trajectory.states[:, 0, scenario.dim :].any(axis=1)
        listed = pad_heights(scenario, self._places)
        self._feet = np.where(self._low, self._places[..., -1], listed)
        self._tops = column_tops(scenario, self._places)
        self._floor = scenario.bounds.min[-1] if scenario.bounds else -np.inf
        self.has_pads = bool(np.isfinite(self._feet).any())

    def floors(self, targets: Floats) -> Floats:
        """The (N,) heights that the ground has under UAVs that should be at `targets`."""
        over = np.linalg.norm((targets - self._places)[..., :2], axis=-1) <= ON_PAD
        over &= (targets[:, 2] >= self._feet - _ON_THE_GROUND) & (targets[:, 2] < self._tops)
        elsewhere = np.where(targets[:, 2] < self._height, self._floor, -np.inf)
        return np.asarray(np.where(over, self._feet, elsewhere).max(axis=0))

    def hold(
        self, targets: Floats, old: Floats, new: Floats, seconds: float
    ) -> tuple[Flags, Floats]:
        """Who is held by the ground on the move from `old` to `new`, and where all end up."""
        standing = self._low & (np.linalg.norm(targets - self._places, axis=-1) <= _ON_THE_GROUND)
        parked, floors = standing.any(axis=0), self.floors(targets)
        ends = np.where(parked[:, None], old - [0, 0, _SINKING * seconds], new)
        held = parked | (ends[:, 2] < floors)
        ends[:, 2] = np.maximum(ends[:, 2], floors)
        return held, ends
