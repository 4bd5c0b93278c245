"""The prescribed motion near the pads."""

from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.flight.pads.braking import braking_points, stopping_seconds
from mfc_planner.flight.pads.waves import waves_of
from mfc_planner.flight.segments import Manoeuvre, Timing
from mfc_planner.scenario.defaults import FEWEST_STEPS
from mfc_planner.vehicles.spline import trajectory_of
from mfc_planner.vehicles.trajectory import Trajectory


@dataclass(frozen=True, eq=False, kw_only=True)
class Vertical(Manoeuvre):
    """Straight up for a take-off, or straight down for a landing, in waves."""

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
    """From a moving start to rest, for a swarm that is partly under the least height."""

    def seconds(self, timing: Timing, first: Floats) -> float:
        return 2 * stopping_seconds(first, timing.limits.or_walking())

    def fly(self, timing: Timing, first: Floats) -> Trajectory:
        limits = timing.limits.or_walking()
        points = braking_points(first, self.ends, limits, timing.order, timing.dt)
        return trajectory_of(points, first, timing.dynamics, timing.dt)
