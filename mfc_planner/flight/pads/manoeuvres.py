"""The prescribed motion near the pads."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.pads.braking import stopping_seconds, straight_stop
from mfc_planner.flight.pads.fan import MOST_FANNED
from mfc_planner.flight.pads.touchdown import touchdown_step, touchdowns
from mfc_planner.flight.pads.waves import Waves, waves_of
from mfc_planner.flight.segments import Manoeuvre, Timing
from mfc_planner.scenario.defaults import FEWEST_STEPS, most_steps
from mfc_planner.scenario.values import Scenario, is_pad, places_of
from mfc_planner.vehicles.profile import least_time
from mfc_planner.vehicles.spline import trajectory_of
from mfc_planner.vehicles.trajectory import Trajectory

_THERE = 1e-12  # m, which is rounding
_SHORTEST = 1.0  # s, or a move that is all but over would get steps so short that rounding shows
# A stop of fewer steps overshoots by a good part of its way, unless they are this short, in s.
_STEPS_TO_STOP, _FINE_ENOUGH = 5, 0.15
_TIMED: WeakKeyDictionary[Manoeuvre, tuple[object, Waves]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, kw_only=True)
class Vertical(Manoeuvre):
    """Up from the pads or down to them, in waves: straight, or fanning out."""

    def seconds(self, timing: Timing, first: Floats) -> float:
        rises, limits = np.abs(self.ends - self.starts)[:, 2], timing.paced
        longest = limits.seconds(rises, limits.vertical_speed(self.kind == "takeoff")).max()
        dt = float(longest) / FEWEST_STEPS
        # A large field has as many waves as the patch around its highest UAV has.
        away = np.linalg.norm((self.starts - self.starts[rises.argmax()])[:, :2], axis=1)
        rows = np.sort(np.lexsort((away, rises == 0))[:MOST_FANNED])
        patch = replace(self, starts=self.starts[rows], ends=self.ends[rows])
        waves = waves_of(patch, timing.world.safety, limits[rows], timing.order, dt)
        return max(dt * waves.steps, _SHORTEST)

    def _waves(self, timing: Timing) -> Waves:
        """The schedule and the sampler both need them, on the same grid."""
        limits, safety = timing.paced, timing.world.safety
        key = safety, timing.order, timing.dt, np.array([*vars(limits).values()]).tobytes()
        if (known := _TIMED.get(self)) is None or known[0] != key:
            known = _TIMED[self] = key, waves_of(self, safety, limits, timing.order, timing.dt)
        return known[1]

    def steps(self, timing: Timing, first: Floats) -> int:
        return self._waves(timing).steps

    def fly(self, timing: Timing, first: Floats) -> Trajectory:
        waves = self._waves(timing)
        if waves.steps > most_steps(len(first)):
            raise SearchFailed(
                f"{self.name} has more steps than a plan can hold; spread the pads",
                cause=Cause.NO_ROOM,
            )
        here = first[:, :3]
        ends = np.where((self.ends == self.starts).all(1)[:, None], here, self.ends)
        return trajectory_of(waves.points(here, ends), first, timing.dynamics, timing.dt)


@dataclass(frozen=True, eq=False, kw_only=True)
class Braking(Manoeuvre):
    """From a moving start to rest, for a swarm that is partly in the columns over its pads.

    Where the UAVs stop depends a little on the step, so they then move on to their `ends`.
    """

    def seconds(self, timing: Timing, first: Floats) -> float:
        return max(2 * stopping_seconds(first, timing.limits.or_walking()), _SHORTEST)

    def longest_step(self, timing: Timing, first: Floats) -> float:
        lands, limits = self._landing(timing.world, first), timing.limits.or_walking()
        braking = max(stopping_seconds(first, limits) / _STEPS_TO_STOP, _FINE_ENOUGH)
        return min(braking, touchdown_step(first[lands], self.ends[lands], limits[lands]))

    def fly(self, timing: Timing, first: Floats) -> Trajectory:
        order, dt, limits = timing.order, timing.dt, timing.limits.or_walking()
        # On short steps, only points near the origin have the digits for the start's acceleration.
        lands, origin = self._landing(timing.world, first), np.round(first[:, :3].mean(0))
        first, ends = np.hstack([first[:, :3] - origin, first[:, 3:]]), self.ends - origin
        points = straight_stop(first, limits, order, dt)
        if lands.any():
            stops, safety = points[lands, :, 2], timing.world.safety
            heights = touchdowns(stops, ends[lands], safety, limits[lands], order, dt)
            points = np.pad(
                points, ((0, 0), (0, heights.shape[1] - stops.shape[1]), (0, 0)), "edge"
            )
            points[lands, :, 2] = heights
        offsets = ends - points[:, -1]
        lengths = np.linalg.norm(offsets, axis=1)
        if lengths.max() > _THERE:
            limits = limits.strictest(lengths > _THERE)
            speed = np.minimum.reduce(
                [limits.vertical_speed(True), limits.descent, limits.touchdown]
            )
            shares = np.pad(
                least_time(lengths, speed, limits, order, dt)[:, 1:],
                ((0, 0), (0, order - 1)),
                "edge",
            )
            points = np.hstack([points, points[:, -1:] + shares[..., None] * offsets[:, None]])
        stop = trajectory_of(points, first, timing.dynamics, dt)
        stop.states[..., :3] += origin
        return stop

    def _landing(self, world: Scenario, first: Floats) -> Flags:
        """Which UAVs end on the pads of their goals, and are not at rest there yet."""
        goals = np.concatenate([places_of(group.goal) for group in world.groups])
        lands = np.isin(self.ends[:, 2], goals[is_pad(world, goals), 2]) & is_pad(world, self.ends)
        return lands & (first[:, 3:].any(1) | (first[:, 2] != self.ends[:, 2]))
