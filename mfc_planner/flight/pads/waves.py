"""When each UAV leaves its pad, and how it climbs. A landing is the same, played backwards.

Into a stack, all UAVs climb by the least-time profile. Of two neighbours the one that goes higher
leaves first, and the other waits until it is a gap above its pad. Their distance then grows until
the first slows down, and shrinks only to the gap that they have in the stack.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.flight.pads.fan import Fan
from mfc_planner.flight.pads.stack import PadNeighbours, gaps
from mfc_planner.flight.segments import Segment
from mfc_planner.scenario.pads import TOUCHDOWN_HEIGHT
from mfc_planner.scenario.values import Safety
from mfc_planner.vehicles.limits import LimitTable
from mfc_planner.vehicles.profile import least_time
from mfc_planner.vehicles.spline import knots_of

# A little more than the separation, so that a swarm that brakes in mid-climb still keeps it.
_SPARE = 1.05
# The shares of the acceleration and the jerk, and of the speed, that waves use. With the rest, a
# flight that takes over in mid-climb can stop short of the pad and the ceiling on its own steps.
_GENTLE, _CRUISE = 0.85, 0.98


@dataclass(frozen=True, eq=False)
class Waves:
    """A take-off or a landing on a grid of time."""

    profiles: Floats
    """(N, P, 1 or 3), the share of its way that each UAV has made along each axis since it left."""
    delays: Ints
    """(N,), the step at which it leaves."""
    order: int

    @property
    def steps(self) -> int:
        """How long it takes."""
        return int((self.delays + (self.profiles < 1).any(2).sum(1)).max()) + self.order - 1

    def points(self, starts: Floats, ends: Floats) -> Floats:
        """The (N, steps + order, 3) control points of the B-splines from `starts` to `ends`."""
        since = np.arange(self.steps + self.order) - (self.order - 1) - self.delays[:, None]
        since = since.clip(0, self.profiles.shape[1] - 1)[..., None]
        shares = np.take_along_axis(self.profiles, since, 1)
        points = starts[:, None] + shares * (ends - starts)[:, None]
        return np.where(shares < 1, points, ends[:, None])


def waves_of(segment: Segment, safety: Safety, limits: LimitTable, order: int, dt: float) -> Waves:
    """Time a take-off or a landing in which at least one UAV moves.

    Args:
        segment: Its ends in the air keep the separation. They are a stack straight over the pads,
            or else the places that the UAVs fan out to.
        safety: The distances, with their margins.
        limits: Each UAV's limits. All keep the strictest among those that move.
        order: Of the integrator, from 1 to 3.
        dt: The seconds of a step.
    """
    rising = segment.kind != "landing"
    bases, tops = (segment.starts, segment.ends)[:: 1 if rising else -1]
    moving = np.flatnonzero(tops[:, 2] > bases[:, 2])
    moving = moving[np.argsort(tops[moving, 2], kind="stable")]
    count, bases, tops, limits = len(bases), bases[moving], tops[moving], limits.strictest(moving)
    if (tops != bases)[:, :2].any():
        fan = Fan(bases, tops, safety, limits, rising)
        profile = fan.profile(order, dt)
        shares, delays = profile[None, :, [0, 0, 1]], fan.delays(profile, order, dt)
        delays = delays if rising else delays.max() - delays
    else:
        shares, delays = _stacking(bases, tops, safety, limits, (order, dt), rising)
    if not rising:
        steps = (shares < 1).any(2, keepdims=True).sum(1, keepdims=True) - np.arange(
            shares.shape[1]
        )[:, None]
        shares = np.where(steps > 0, 1 - np.take_along_axis(shares, steps.clip(0), 1), 1.0)
    waves = Waves(np.ones((count, *shares.shape[1:])), np.zeros(count, int), order)
    waves.profiles[moving], waves.delays[moving] = shares, delays
    return waves


def _stacking(
    bases: Floats,
    tops: Floats,
    safety: Safety,
    limits: LimitTable,
    grid: tuple[int, float],
    rising: bool,
) -> tuple[Floats, Ints]:
    """The (N, P, 1) climbs of UAVs that are in the order of their heights, and their delays."""
    (order, dt), rises = grid, (tops - bases)[:, 2]
    gentle = {"acceleration": _GENTLE * limits.acceleration, "jerk": _GENTLE * limits.jerk}
    limits = replace(limits, **gentle, touchdown=_CRUISE * limits.touchdown)
    speed = limits.peak(rises.max(keepdims=True), _CRUISE * limits.vertical_speed(rising))
    shares = least_time(rises, speed, limits, order, dt, TOUCHDOWN_HEIGHT * (not rising))
    durations, braking = (shares < 1).sum(1), math.ceil(limits.ramp(speed).item() / dt)
    # The step at which a UAV leaves its pad, or reaches it. Each depends only on earlier ones.
    at_pad = np.zeros_like(durations) if rising else durations.copy()
    near = PadNeighbours(tops, safety.separation)
    for upper in near.crowded[:: -1 if rising else 1]:
        others, apart = near.of(upper)
        lower, apart = others[others < upper], apart[others < upper]
        needed = bases[lower, 2] - bases[upper, 2] + gaps(safety, apart, _SPARE * safety.separation)
        steps = np.arange(1 - order, durations[upper] + order).clip(0, durations[upper])
        climbed = rises[upper] * knots_of(shares[upper, steps][None], order)[0]
        waits = np.searchsorted(climbed, np.minimum(needed, rises[upper]))
        if rising:
            # One that catches up with a UAV in the air stays its braking time behind.
            waits += braking * (rises[lower] > rises[upper])
            at_pad[lower] = np.maximum(at_pad[lower], at_pad[upper] + waits)
        else:
            at_pad[upper] = (at_pad[lower] + waits).max(initial=at_pad[upper])
    return shares[..., None], at_pad if rising else at_pad - durations
