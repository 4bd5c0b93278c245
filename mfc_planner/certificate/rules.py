"""Where and when a scenario's distances give way: on pads, and while a start recovers."""

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.feasibility.places import start_velocities
from mfc_planner.certificate.minimum import MakeMinimum, Minimum, Pieces
from mfc_planner.geometry.exact.shapes import ROUNDING, length
from mfc_planner.geometry.exact.solids import Solids
from mfc_planner.scenario.pads import ON_PAD, eased_clearance, least_height, on_ground, pad_heights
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
        self.ends = np.array(ends.swapaxes(1, 2), float, order="C")
        self.pads, self.on_ground = is_pad(scenario, ends), on_ground(scenario, ends)
        """(2, N), which ends are in the column over a pad, and which are on the pad itself."""
        heights = pad_heights(scenario, ends)
        self.listed, self.feet = ~np.isnan(heights), self.ends.copy()
        """Which of those pads the scenario lists, and the (2, d, N) feet of the columns."""
        self.feet[:, -1][self.listed] = heights[self.listed]
        self.sunk, self.grounded = np.zeros((2, count), bool)
        """Who starts in flight under the least height, and who starts at rest on a pad."""
        if self.recovery:
            velocities, low = start_velocities(scenario).T, ends[0, :, -1] < least_height(safety)
            self.sunk = low & (length(velocities[:-1]) > REST_SPEED)
            self.grounded = self.on_ground[0] & (length(velocities) <= REST_SPEED)
            self.pads[0] &= ~self.sunk
            self.on_ground[0] &= ~self.sunk
        self.has_pads = bool(self.pads.any())
        # What is let pass as rounding must not widen a pad.
        self._radii = np.where(self.pads, on_pad - 2 * ROUNDING, -np.inf)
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
        for pads, radii in zip(self.ends, np.where(self.on_ground, self._radii, -1), strict=True):
            offsets = hulls[:, :-1] - pads.take(uavs, axis=1)
            stands |= (length(offsets.swapaxes(0, 1)) + hulls[:, -1]).max(axis=0) <= radii[uavs]
        return stands

    def over_pads(self, hulls: Floats, uavs: Ints, height: float = np.inf) -> Floats:
        """Bound how deep each hull is in a column of that `height` over one of its pads."""
        return np.maximum(self.depth(0, hulls, uavs, height), self.depth(1, hulls, uavs, height))

    def depth(self, end: int, hulls: Floats, uavs: Ints, height: float = np.inf) -> Floats:
        """The same for the pad of one `end`: 0 for the start, and 1 for the goal."""
        offsets = (hulls[:, :-1] - self.feet[end].take(uavs, axis=1)).swapaxes(0, 1)
        inside = self._radii[end, uavs] - np.maximum(length(offsets[:-1]), -offsets[-1])
        return np.asarray((np.minimum(inside, height - offsets[-1]) - hulls[:, -1]).min(axis=0))

    def only_ground(self, hulls: Floats, uavs: Ints, distances: Floats) -> Flags:
        """Say for which hulls an obstacle at these `distances` is the ground of a listed pad."""
        safety, found = self.scenario.safety, np.zeros(len(uavs), bool)
        for end in (
            np.flatnonzero(self.listed.any(axis=1)).tolist() if safety.takeoff_height else ()
        ):
            rises = (hulls[:, -2] + hulls[:, -1]).max(axis=0) - self.feet[end, -1, uavs]
            inside = self.depth(end, hulls, uavs, safety.takeoff_height or 0.0) >= 0
            clear = distances > eased_clearance(rises, safety.clearance)
            found |= self.listed[end, uavs] & inside & clear
        return found
