"""The prescribed motion near the pads."""

from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.flight.pads.braking import stopping_seconds, straight_stop
from mfc_planner.flight.pads.touchdown import touchdown_step, touchdowns
from mfc_planner.flight.pads.waves import waves_of
from mfc_planner.flight.segments import Manoeuvre, Timing
from mfc_planner.scenario.defaults import FEWEST_STEPS
from mfc_planner.scenario.values import Scenario, places_of
from mfc_planner.vehicles.profile import least_time
from mfc_planner.vehicles.spline import trajectory_of
from mfc_planner.vehicles.trajectory import Trajectory

_THERE = 1e-12  # m, which is rounding
_SHORTEST = 1.0  # s, or a stop that is all but over would get steps so short that rounding shows


@dataclass(frozen=True, eq=False, kw_only=True)
class Vertical(Manoeuvre):
    """Up from the pads or down to them, in waves: straight, or fanning out."""

    def seconds(self, timing: Timing, first: Floats) -> float:
        rises, limits = np.abs(self.ends - self.starts)[:, 2], timing.paced
        longest = limits.seconds(rises, limits.vertical_speed(self.kind == "takeoff")).max()
        dt = float(longest) / FEWEST_STEPS
        return dt * waves_of(self, timing.world.safety, limits, timing.order, dt).steps

    def fly(self, timing: Timing, first: Floats) -> Trajectory:
        waves = waves_of(self, timing.world.safety, timing.paced, timing.order, timing.dt)
        here = first[:, :3]
        ends = np.where((self.ends == self.starts).all(1)[:, None], here, self.ends)
        return trajectory_of(waves.points(here, ends), first, timing.dynamics, timing.dt)


@dataclass(frozen=True, eq=False, kw_only=True)
class Braking(Manoeuvre):
    """From a moving start to rest, for a swarm that is partly under the least height.

    Where the UAVs stop depends a little on the step, so they then move on to their `ends`.
    """

    def seconds(self, timing: Timing, first: Floats) -> float:
        return max(2 * stopping_seconds(first, timing.limits.or_walking()), _SHORTEST)

    def longest_step(self, timing: Timing, first: Floats) -> float:
        lands, limits = self._landing(timing.world, first), timing.limits.or_walking()
        floors = np.where(lands, self.ends[:, 2], first[:, 2])
        if self.kind == "takeoff":  # Under the least height, a UAV's start counts as its pad.
            lands |= (first[:, 5] < 0) & (first[:, 2] < (timing.world.safety.min_height or 0.0))
        return touchdown_step(first[lands], floors[lands], limits[lands])

    def fly(self, timing: Timing, first: Floats) -> Trajectory:
        order, dt, limits = timing.order, timing.dt, timing.limits.or_walking()
        points = straight_stop(first, limits, order, dt)
        if (lands := self._landing(timing.world, first)).any():
            stops, safety = points[lands, :, 2], timing.world.safety
            heights = touchdowns(stops, self.ends[lands], safety, limits[lands], order, dt)
            points = np.pad(
                points, ((0, 0), (0, heights.shape[1] - stops.shape[1]), (0, 0)), "edge"
            )
            points[lands, :, 2] = heights
        offsets = self.ends - points[:, -1]
        lengths = np.linalg.norm(offsets, axis=1)
        if lengths.max() > _THERE:
            limits = limits.strictest(lengths > _THERE)
            speed = np.minimum(limits.vertical_speed(True), limits.descent)
            shares = np.pad(
                least_time(lengths, speed, limits, order, dt)[:, 1:],
                ((0, 0), (0, order - 1)),
                "edge",
            )
            points = np.hstack([points, points[:, -1:] + shares[..., None] * offsets[:, None]])
        return trajectory_of(points, first, timing.dynamics, dt)

    def _landing(self, world: Scenario, first: Floats) -> Flags:
        """Which UAVs end on the pads of their goals, and are not at rest there yet."""
        goals = np.concatenate([places_of(group.goal) for group in world.groups])[:, 2]
        lands = np.isin(self.ends[:, 2], goals[goals < (world.safety.min_height or 0.0)])
        return lands & (first[:, 3:].any(1) | (first[:, 2] != self.ends[:, 2]))
