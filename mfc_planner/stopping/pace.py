"""Slowing all UAVs alike along their paths.

The problem: find a pace r(t) that falls from 1 to 0, so that flying every path p at p(s), with
ds/dt = r, keeps all limits and covers the least s. The swarm then passes only through the
arrangements of its plan, so it keeps the plan's separation, bounds and static clearance.

The acceleration becomes p'' r^2 + p' r'. A UAV that is already at its limit lets the pace fall
only slowly at first, or not yet. So a fixed list of paces, with all sorts of delays, lengths and
onsets, is tried in the order of the way that they cover, on the very control points to be flown.
"""

from itertools import product

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.stopping.course import points_at
from mfc_planner.stopping.envelope import Envelope
from mfc_planner.vehicles.trajectory import Trajectory

# Delays and lengths are in braking times. Neighbouring lengths differ by 13%.
_DELAYS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
_LENGTHS = tuple(np.geomspace(0.4, 4.0, 20))
# The shares of its length over which the braking sets in, and over which it lets go.
_RAMPS = {
    2: ((0.0, 0.0), (0.4, 0.0), (1.0, 0.0)),
    3: ((0.2, 0.2), (0.35, 0.35), (0.5, 0.5), (0.7, 0.3)),
}
REACH = max(_DELAYS) + max(_LENGTHS)
"""No pace covers more of the course than so many braking times."""
_AT_ONCE = 96
_ROUNDING = 1e-8  # in each limit's unit, and well under what the certificate lets pass


def braking_time(course: Trajectory, step: int, envelope: Envelope) -> float:
    """About the seconds that the slowest to stop would take on its own, from a step."""
    if course.order == 1:
        return 0.0
    speed = np.linalg.norm(course.derivative(1)[:, step], axis=-1)
    _, acceleration, jerk = envelope.norms
    seconds = speed / acceleration
    if course.order == 3:
        levelling = np.linalg.norm(course.derivative(2)[:, step], axis=-1) / jerk
        seconds = np.maximum(seconds + levelling, 2 * np.sqrt(speed / jerk) + 2 * levelling)
    return float(seconds.max())


def slow_down(course: Trajectory, envelope: Envelope, steps: float) -> tuple[Floats, float] | None:
    """Return controls (N, K, d) that stop the swarm on `course`, and the steps of it they cover.

    `steps` is the braking time. None says that no pace of the list keeps the limits.
    """
    order = course.order
    listed = np.array([(d, n, *r) for d, n, r in product(_DELAYS, _LENGTHS, _RAMPS[order])])
    listed[:, :2] *= steps
    delay, length, onset, release = listed.T
    listed = listed[np.argsort(delay + length * (0.5 + (onset - release) / 6), kind="stable")]
    everyone, binding = np.arange(len(course.states)), list[int]()
    for first in range(0, len(listed), _AT_ONCE):
        knots = _knots(listed[first : first + _AT_ONCE], order)
        knots = knots[knots[:, -1] <= course.steps]
        # A few UAVs rule out most paces, so only the best that is left is tried on all.
        unheard = list(binding)
        while len(knots):
            if unheard:
                uav = np.array([unheard.pop()])
                knots = knots[_excess(course, envelope, knots, uav)[0][0] <= _ROUNDING]
                continue
            best = knots[:1, : np.argmax(knots[0]) + 2 * order - 1]
            excess, controls = _excess(course, envelope, best, everyone)
            if excess.max() <= _ROUNDING:
                return controls[:, :, 0].transpose(1, 2, 0), float(best[0, -1])
            binding.append(int(excess.argmax()))
            knots, unheard = knots[1:], binding[-1:]
    return None


def _knots(paces: Floats, order: int) -> Floats:
    """Where on the course each pace is after each step, (C, K), with a lead-in and a rest."""
    delay, length, onset, release = paces.T[..., None]
    share = (np.arange(np.ceil((delay + length).max())) + 0.5 - delay) / length
    share = share.clip(0, 1)

    def ramp(x: Floats, width: Floats) -> Floats:
        """The integral of min(x / width, 1) from 0."""
        rising = np.minimum(x, width)
        return rising**2 / np.maximum(2 * width, 1e-12) + x - rising

    whole = 1 - (onset + release) / 2
    lost = np.where(share <= 1 - release, ramp(share, onset), whole - ramp(1 - share, release))
    pace = np.where(share < 1, 1 - lost / whole, 0.0)
    # The first control points are those of the present state, which takes the full pace.
    lead = np.ones((len(paces), 2 * (order - 1)))
    gaps = np.hstack([0 * lead[:, :1], lead, pace, 0 * lead])
    return np.cumsum(gaps, axis=1) - (order - 1)


def _excess(
    course: Trajectory, envelope: Envelope, knots: Floats, uavs: Ints
) -> tuple[Floats, Floats]:
    """The most by which each UAV breaks a limit at each pace, (U, C), and its controls."""
    order = course.order
    values = points_at(course, knots, uavs)
    # A path that ends on a bound, as on a pad, must not overshoot it by a hair.
    low, high = (envelope.box[:, None] - course.derivative(0)[uavs, 0]).swapaxes(1, 2)
    later = values[..., order:]
    np.clip(later, low[..., None, None], high[..., None, None], out=later)
    excess = np.zeros(values.shape[1:3])
    for degree in range(order):
        values = np.diff(values) / course.dt
        # The present state's own points may lie outside the limits that its path keeps.
        new = values[..., order - degree - 1 :]
        peak = np.sqrt(np.einsum("duck,duck->uck", new, new).max(axis=-1))
        excess = np.maximum(excess, peak - envelope.norms[degree, uavs, None])
        if degree == 0 and course.dynamics.dim == 3:
            excess = np.maximum(excess, new[2].max(axis=-1) - envelope.climb[uavs, None])
            excess = np.maximum(excess, -new[2].min(axis=-1) - envelope.descent[uavs, None])
    return excess, values
