"""When each UAV leaves its pad, and how it climbs. A landing is the same, played backwards.

Into a stack, all UAVs climb by the least-time profile. Of two neighbours the one that goes higher
leaves first, and the other waits until it is a gap above its pad. Their distance then grows until
the first slows down, and shrinks only to the gap that they have in the stack.

A delay need not be a whole number of steps. The UAV then flies a weighted mean of the climbs that
begin a step apart, which keeps every limit that they keep.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.flight.pads.fan import Fan
from mfc_planner.flight.pads.stack import PadNeighbours, gaps
from mfc_planner.flight.segments import Segment
from mfc_planner.scenario.pads import ON_PAD, TOUCHDOWN_HEIGHT
from mfc_planner.scenario.values import Safety
from mfc_planner.vehicles.limits import LimitTable
from mfc_planner.vehicles.profile import least_time
from mfc_planner.vehicles.spline import knots_of

# A little more than the separation, so that a swarm that brakes in mid-climb still keeps it.
_SPARE = 1.05
# The shares of the acceleration and the jerk, and of the speed, that waves use. With the rest, a
# flight that takes over in mid-climb can stop short of the pad and the ceiling on its own steps.
GENTLE, _CRUISE = 0.85, 0.98
_STANDING = 0.8 * ON_PAD
# Rounding up to whole steps costs half a step on average, so with a longer lead it is quicker.
_WHOLE = 0.5


@dataclass(frozen=True, eq=False)
class Waves:
    """A take-off or a landing on a grid of time."""

    profiles: Floats
    """(N, P, 1 or 3), the share of its way that each UAV has made along each axis since it left."""
    delays: Floats
    """(N,), the steps after which it leaves."""
    order: int

    @property
    def steps(self) -> int:
        """How long it takes."""
        return math.ceil((self.delays + (self.profiles < 1).any(2).sum(1)).max()) + self.order - 1

    def points(self, starts: Floats, ends: Floats) -> Floats:
        """The (N, steps + order, 3) control points of the B-splines from `starts` to `ends`."""
        whole, part = np.divmod(self.delays[:, None, None], 1)
        since = np.arange(-self.order, self.steps + 1)[:, None] - whole.astype(int)
        shares = np.take_along_axis(self.profiles, since.clip(0, self.profiles.shape[1] - 1), 1)
        shares = shares[:, 1:] - part * np.diff(shares, axis=1)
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
        shares, delays = profile[None, :, [0, 0, 1]], fan.delays(profile, order, dt).astype(float)
        delays = delays if rising else delays.max() - delays
    else:
        shares, delays = _stacking(bases, tops, safety, limits, (order, dt), rising)
    if not rising:
        steps = (shares < 1).any(2, keepdims=True).sum(1, keepdims=True) - np.arange(
            shares.shape[1]
        )[:, None]
        shares = np.where(steps > 0, 1 - np.take_along_axis(shares, steps.clip(0), 1), 1.0)
    waves = Waves(np.ones((count, *shares.shape[1:])), np.zeros(count), order)
    waves.profiles[moving], waves.delays[moving] = shares, delays
    return waves


def _stacking(
    bases: Floats,
    tops: Floats,
    safety: Safety,
    limits: LimitTable,
    grid: tuple[int, float],
    rising: bool,
) -> tuple[Floats, Floats]:
    """The (N, P, 1) climbs of UAVs that are in the order of their heights, and their delays."""
    (order, dt), rises = grid, (tops - bases)[:, 2]
    gentle = {"acceleration": GENTLE * limits.acceleration, "jerk": GENTLE * limits.jerk}
    limits = replace(limits, **gentle, touchdown=_CRUISE * limits.touchdown)
    speed = limits.peak(rises.max(keepdims=True), _CRUISE * limits.vertical_speed(rising))
    shares = least_time(rises, speed, limits, order, dt, TOUCHDOWN_HEIGHT * (not rising))
    durations, braking = (shares < 1).sum(1), math.ceil(limits.ramp(speed).item() / dt)
    # The step at which a UAV leaves its pad, or reaches it. Each depends only on earlier ones.
    at_pad, near = durations * float(not rising), PadNeighbours(tops, safety.separation)
    steps = np.arange(1 - order, shares.shape[1] + order).clip(0, shares.shape[1] - 1)
    heights = rises[:, None] * knots_of(shares[:, steps, None], order)[..., 0]
    lead = _lead(heights[:, 1].max())
    # Between two steps, a UAV may be so much lower than the straight line from one to the next.
    sag = np.abs(np.diff(heights, 2)).max() / 4 * (lead < _WHOLE)
    for upper in near.crowded[:: -1 if rising else 1]:
        others, apart = near.of(upper)
        lower, apart = others[others < upper], apart[others < upper]
        gap = gaps(safety, apart, _SPARE * safety.separation)
        gap = np.maximum(gap, gaps(safety, apart, safety.separation) + sag)
        waits = _waits(heights[upper], bases[lower, 2] - bases[upper, 2] + gap, lead)
        if rising:
            # One that catches up with a UAV in the air stays its braking time behind.
            waits += braking * (rises[lower] > rises[upper])
            at_pad[lower] = np.maximum(at_pad[lower], at_pad[upper] + waits)
        else:
            at_pad[upper] = (at_pad[lower] + waits).max(initial=at_pad[upper])
    return shares[..., None], at_pad if rising else at_pad - durations


def _lead(first_step: float) -> float:
    """The most steps by which a UAV is off its pad before its delay is over, if that is not whole.

    With the part f of a step, it rises by (1 - f) `first_step` metres in the step in which it
    leaves. So it is at the height c `first_step` after c / (1 - f), which is 1 - 2 sqrt(c) early
    at worst.
    """
    return max(1 - 2 * math.sqrt(_STANDING / max(first_step, _STANDING)), 0.0)


def _waits(heights: Floats, needed: Floats, lead: float) -> Floats:
    """The steps until a UAV with these `heights` at its steps has risen by each of `needed`."""
    steps = np.searchsorted(heights, np.minimum(needed, heights[-1]))
    if lead >= _WHOLE:
        return steps.astype(float)
    over = (heights[steps] - needed) / np.maximum(heights[steps] - heights[steps - 1], 1e-12)
    return np.asarray((steps - over.clip(-1, 1) + lead) * (needed > 0))
