"""Where and when a scenario's distances give way: on pads, and while a start recovers."""

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.feasibility.places import ON_PAD, start_velocities
from mfc_planner.certificate.minimum import MakeMinimum, Minimum, Pieces
from mfc_planner.geometry.exact.shapes import ROUNDING, length
from mfc_planner.geometry.exact.solids import Solids
from mfc_planner.scenario.values import Scenario, is_pad
from mfc_planner.vehicles.models import REST_SPEED


class FlightRules:
    """What all stretches of one flight are judged by.

    `ends`, (2, N, d), are its first and last positions, which say where the pads are and what the
    start breaks. A UAV within `on_pad` metres is on or over its pad. Hulls are (points, d + 1, K),
    as in `Pieces`.
    """

    def __init__(
        self,
        scenario: Scenario,
        ends: Floats,
        on_pad: float = ON_PAD,
        minimum: MakeMinimum = Minimum,
    ) -> None:
        self.minimum = minimum
        safety, count = scenario.safety, scenario.num_uavs
        self.scenario, self.solids = scenario, Solids(scenario.obstacles, scenario.dim)
        self.recovery, self.min_height = safety.recovery, safety.min_height
        self.ends, pads = np.array(ends.swapaxes(1, 2), float, order="C"), is_pad(scenario, ends)
        self.sunk, self.grounded = np.zeros((2, count), bool)
        """Who starts in flight under the least height, and who starts at rest on a pad."""
        if self.recovery:
            velocities = start_velocities(scenario).T
            self.sunk = pads[0] & (length(velocities[:-1]) > REST_SPEED)
            self.grounded = pads[0] & (length(velocities) <= REST_SPEED)
            pads[0] &= ~self.sunk
        self.has_pads = bool(pads.any())
        # What is let pass as rounding must not widen a pad.
        self._radii = np.where(pads, on_pad - 2 * ROUNDING, -np.inf)
        self.highest_pad = (self.ends[:, -1] + self._radii).max()
        """No UAV stands on a pad higher than this."""

    def recovering(self, pieces: Pieces) -> Ints:
        """List the pieces that end before the recovery does."""
        if not self.recovery:
            return np.empty(0, int)
        return np.flatnonzero(pieces.begin + pieces.span < self.recovery)

    def standing(self, hulls: Floats, uavs: Ints) -> Flags:
        """Say which hulls lie wholly on one of their UAV's pads."""
        stands = np.zeros(len(uavs), bool)
        for pads, radii in zip(self.ends, self._radii, strict=True):
            offsets = hulls[:, :-1] - pads.take(uavs, axis=1)
            stands |= (length(offsets.swapaxes(0, 1)) + hulls[:, -1]).max(axis=0) <= radii[uavs]
        return stands

    def over_pads(self, hulls: Floats, uavs: Ints, height: float = np.inf) -> Floats:
        """Bound how deep each hull is in a column of that `height` over one of its pads."""
        deepest = np.full(len(uavs), -np.inf)
        for pads, radii in zip(self.ends, self._radii, strict=True):
            offsets = (hulls[:, :-1] - pads.take(uavs, axis=1)).swapaxes(0, 1)
            inside = radii[uavs] - np.maximum(length(offsets[:-1]), -offsets[-1])
            inside = np.minimum(inside, height - offsets[-1]) - hulls[:, -1]
            deepest = np.maximum(deepest, inside.min(axis=0))
        return deepest
