"""When each UAV leaves its pad, and how it climbs. A landing is the same, played backwards.

All UAVs climb by one profile: a constant speed, averaged over the time that it takes to speed up
and again over the time that it takes to tilt. Of two neighbours the one that goes higher leaves
first, and the other waits until it is a gap above its pad. Their distance then grows until the
first slows down, and shrinks only to the gap that they have in the stack.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.flight.pads.stack import close_pairs, gaps
from mfc_planner.flight.route.stages import Vertical
from mfc_planner.scenario.values import Safety
from mfc_planner.vehicles.limits import LimitTable
from mfc_planner.vehicles.spline import knots_of

# A little more than the separation, so that a swarm that brakes in mid-climb still keeps it.
_SPARE = 1.05
# The shares of the acceleration and the jerk, and of the speed, that waves use. With the rest, a
# flight that takes over in mid-climb can stop short of the pad and the ceiling on its own steps.
_GENTLE, _CRUISE = 0.85, 0.98


@dataclass(frozen=True, eq=False)
class Waves:
    """A vertical stage on a grid."""

    profiles: Floats
    """(N, P), the share of its climb that each UAV has made, from when it leaves."""
    delays: Ints
    """(N,), in steps."""
    order: int
    landing: bool

    @property
    def steps(self) -> int:
        """How long the stage takes."""
        return int((self.delays + (self.profiles < 1).sum(1)).max()) + self.order - 1

    def points(self, starts: Floats, ends: Floats) -> Floats:
        """The (N, steps + order, 3) control points of the B-splines from `starts` to `ends`."""
        since = np.arange(self.steps + self.order) - (self.order - 1) - self.delays[:, None]
        shares = np.take_along_axis(self.profiles, since.clip(0, self.profiles.shape[1] - 1), 1)
        shares = (1 - shares[:, ::-1] if self.landing else shares)[..., None]
        return np.where(
            shares < 1, starts[:, None] + shares * (ends - starts)[:, None], ends[:, None]
        )


def _averaged(profiles: Floats, count: int) -> Floats:
    """The mean of each entry and the `count` - 1 before it, where all is 0 before the first."""
    sums = np.pad(profiles.cumsum(1), ((0, 0), (count, 0)))
    return (sums[:, count:] - sums[:, :-count]) / count


def profiles(rises: Floats, top: Floats, limits: LimitTable, order: int, dt: float) -> Floats:
    """The shares of their climbs, step by step, of UAVs that leave at once."""
    speed = limits.peak(rises.max(keepdims=True), top).item()
    acceleration = min(limits.acceleration.item(), math.sqrt(speed * limits.jerk.item()))
    speeding = math.ceil(speed / acceleration / dt)
    tilting = math.ceil(speed / (speeding * dt) / limits.jerk.item() / dt)
    # A short climb is flown slower, so that it has done speeding up before it begins to brake.
    cruising = np.maximum(rises / (speed * dt), speeding + tilting * (order > 2))[:, None]
    steps = np.arange(math.ceil(cruising.max()) + speeding + tilting)
    shares = _averaged(_averaged(np.minimum(steps / cruising, 1.0), speeding), tilting)
    arrived = (steps >= np.ceil(cruising) + speeding + tilting - 2) | (rises == 0)[:, None]
    return np.where(arrived, 1.0, shares)


def waves_of(stage: Vertical, safety: Safety, limits: LimitTable, order: int, dt: float) -> Waves:
    """Time a stage in which at least one UAV moves, within the limits of all that move."""
    landing = stage.kind == "landing"
    bases, tops = (stage.ends, stage.starts) if landing else (stage.starts, stage.ends)
    rises = tops[:, 2] - bases[:, 2]
    moving = rises > 0
    limits = limits.strictest(moving)
    limits = replace(limits, acceleration=_GENTLE * limits.acceleration, jerk=_GENTLE * limits.jerk)
    shares = profiles(rises, _CRUISE * limits.vertical_speed(not landing), limits, order, dt)
    points = np.pad(shares, ((0, 0), (order - 1, order - 1)), "edge") * rises[:, None]
    heights = knots_of(points[..., None], order)[..., 0]

    lower, upper, apart = close_pairs(tops, safety.separation)
    both = moving[lower] & moving[upper]
    lower, upper, apart = lower[both], upper[both], apart[both]
    needed = bases[lower, 2] - bases[upper, 2] + gaps(safety, apart, _SPARE * safety.separation)
    needed = np.minimum(needed, rises[upper])
    waits = (heights[upper] < needed[:, None]).sum(1)
    delays = np.zeros(len(rises), int)
    while (delays[lower] < delays[upper] + waits).any():
        np.maximum.at(delays, lower, delays[upper] + waits)
    return Waves(shares, delays, order, landing)
