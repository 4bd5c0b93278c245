"""When each UAV leaves its pad, and how it climbs. A landing is the same, played backwards.

All UAVs climb by the least-time profile. Of two neighbours the one that goes higher leaves
first, and the other waits until it is a gap above its pad. Their distance then grows until the
first slows down, and shrinks only to the gap that they have in the stack.
"""

from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.flight.pads.stack import PadNeighbours, gaps
from mfc_planner.flight.segments import Segment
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
    """(N, P), the share of its way that each UAV has made, from when it leaves."""
    delays: Ints
    """(N,), the step at which it leaves."""
    order: int

    @property
    def steps(self) -> int:
        """How long it takes."""
        return int((self.delays + (self.profiles < 1).sum(1)).max()) + self.order - 1

    def points(self, starts: Floats, ends: Floats) -> Floats:
        """The (N, steps + order, 3) control points of the B-splines from `starts` to `ends`."""
        since = np.arange(self.steps + self.order) - (self.order - 1) - self.delays[:, None]
        shares = np.take_along_axis(self.profiles, since.clip(0, self.profiles.shape[1] - 1), 1)
        points = starts[:, None] + shares[..., None] * (ends - starts)[:, None]
        return np.where(shares[..., None] < 1, points, ends[:, None])


def waves_of(stage: Segment, safety: Safety, limits: LimitTable, order: int, dt: float) -> Waves:
    """Time a take-off or a landing in which at least one UAV moves.

    Args:
        stage: Where each UAV begins and ends. In the air, all keep the separation.
        safety: The distances, with their margins.
        limits: Each UAV's limits. All keep the strictest among those that move.
        order: Of the integrator, from 1 to 3.
        dt: The seconds of a step.
    """
    landing = stage.kind == "landing"
    bases, tops = (stage.ends, stage.starts) if landing else (stage.starts, stage.ends)
    rises = tops[:, 2] - bases[:, 2]
    limits = limits.strictest(rises > 0)
    limits = replace(limits, acceleration=_GENTLE * limits.acceleration, jerk=_GENTLE * limits.jerk)
    shares = least_time(rises, _CRUISE * limits.vertical_speed(not landing), limits, order, dt)
    durations = (shares < 1).sum(1)

    # The step at which a UAV leaves its pad, or reaches it. Each depends only on earlier ones.
    at_pad = durations.copy() if landing else np.zeros(len(rises), int)
    moving = np.flatnonzero(rises > 0)
    moving = moving[np.argsort(tops[moving, 2], kind="stable")]
    near = PadNeighbours(tops[moving], safety.separation)
    for rank in near.crowded if landing else near.crowded[::-1]:
        others, apart = near.of(rank)
        upper, lower, apart = moving[rank], moving[others[others < rank]], apart[others < rank]
        needed = bases[lower, 2] - bases[upper, 2] + gaps(safety, apart, _SPARE * safety.separation)
        steps = np.arange(1 - order, durations[upper] + order).clip(0, durations[upper])
        climbed = rises[upper] * knots_of(shares[upper, steps][None], order)[0]
        waits = np.searchsorted(climbed, np.minimum(needed, rises[upper]))
        if landing:
            at_pad[upper] = (at_pad[lower] + waits).max(initial=at_pad[upper])
        else:
            at_pad[lower] = np.maximum(at_pad[lower], at_pad[upper] + waits)
    if not landing:
        return Waves(shares, at_pad, order)
    backwards = (durations[:, None] - np.arange(shares.shape[1])).clip(0)
    shares = np.where(backwards > 0, 1 - np.take_along_axis(shares, backwards, 1), 1.0)
    return Waves(shares, at_pad - durations, order)
