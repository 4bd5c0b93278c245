"""The space in which a UAV's centre may be, with no time and no vehicle."""

from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.scenario.defaults import scales_of
from mfc_planner.scenario.values import Scenario, bounds_of, downwash_scale_of


@dataclass(frozen=True, eq=False)
class FreeSpace:
    """Inside the bounds and the fence, and a clearance from what stands still, in metres."""

    obstacles: Obstacles
    bounds: Floats
    """(2, d), the least and the greatest corner. They are infinite where there is no bound."""
    clearance: float
    separation: float
    downwash_scale: Floats
    """(d,), the factors on an offset between UAVs before it is compared with the separation."""
    body: float
    """The room that one UAV takes. It is never 0."""
    swarm_radius: float
    """Of a ball that holds the swarm loosely."""

    @staticmethod
    def of(scenario: Scenario) -> "FreeSpace":
        """The free space of a scenario, which needs no horizon."""
        safety, scales = scenario.safety, scales_of(scenario)
        return FreeSpace(
            Obstacles(scenario.obstacles, scenario),
            bounds_of(scenario),
            float(safety.clearance),
            float(safety.separation),
            downwash_scale_of(scenario),
            scales.body,
            scales.cloud,
        )

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self.bounds.shape[1]

    def distances(self, points: Floats, reach: float) -> Floats:
        """The distance from (..., d) points to the nearest obstacle, cut off at `reach`."""
        flat = points.reshape(-1, self.dim)
        return self.obstacles.probe(flat, flat, reach)[:, 0].reshape(points.shape[:-1])

    def contains(self, points: Floats, margin: float = 0.0) -> Flags:
        """Whether (P, d) points keep the bounds and the clearance, with a `margin` on both."""
        inset = np.minimum(margin, (self.bounds[1] - self.bounds[0]) / 4)
        inside = ((points >= self.bounds[0] + inset) & (points <= self.bounds[1] - inset)).all(-1)
        wanted = self.clearance + margin
        return inside & (self.distances(points, wanted + self.body) >= wanted)
