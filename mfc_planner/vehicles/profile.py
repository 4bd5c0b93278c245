"""The speed profile of a move from rest to rest.

Its speed is a parabola, which takes the least effort, cut off by the top speed and the acceleration
limit. A moving average of that bounds the jerk. In the least time the cuts leave nothing of the
parabola, and the speed is a trapezoid, for which the steps follow in closed form.
"""

import math

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.vehicles.limits import LimitTable

# A move leaves this share of each limit unused, where its time allows.
_SPARE = 0.03


def rest_to_rest(limits: Floats, steps: int, order: int) -> Floats:
    """A move from 0 to 1 in a given time, with nearly the least effort.

    Args:
        limits: (3,) bounds on the first, second and third differences of the points. Where no move
            keeps them, it breaks them.
        steps: How long the move takes.
        order: Of the integrator, from 1 to 3.

    Returns:
        The (steps + order,) control points of its B-spline.
    """
    if order == 1:
        return np.linspace(0.0, 1.0, steps + 1)
    moves = max(steps - order + 1, 1)
    # Where the time is short, a gentle tilt is given up first, and then the spare.
    for spare, tilt in ((_SPARE, max(moves // 16, 1)), (_SPARE, 1), (_SPARE / 3, 1), (1e-6, 1)):
        speed, acceleration, jerk = limits * (1 - spare)
        # Averaging a double integrator's speeds over `tilt` steps bounds the jerk.
        tilt = 1 if order == 2 else tilt
        while tilt <= (moves + 1) // 2:
            speeds = _speeds(moves - tilt + 1, speed, acceleration)
            speeds = np.convolve(speeds, np.full(tilt, 1 / tilt))
            excess = np.abs(np.diff(np.pad(speeds, 2), 2)).max() / jerk if order == 3 else 0.0
            if excess <= 1:
                break
            tilt += max(int(tilt * (excess - 1) / 2), 1)
        if speeds.sum() > 1 - 1e-9:
            break
    shares = np.r_[np.zeros(order), speeds.cumsum() / speeds.sum(), np.ones(order - 1)]
    return shares[: steps + order]


def least_time(
    lengths: Floats, top: Floats, limits: LimitTable, order: int, dt: float, creep: float = 0.0
) -> Floats:
    """Moves that begin together, of which the longest takes the least time.

    All take equally long to speed up, so a longer move is at no time slower than a shorter one.

    Args:
        lengths: (N,), in metres.
        top: (1,), the top speed in m/s.
        limits: Those of one UAV, which hold for all.
        order: Of the integrator, from 1 to 3.
        dt: The seconds of a step.
        creep: The metres at the start in which they keep the touchdown rate. That is a landing,
            played backwards.

    Returns:
        (N, P) control points from 0 to 1, without the repeats that make a rest at either end.
    """
    speed = limits.peak(lengths.max(keepdims=True), top).item()
    acceleration = min(limits.acceleration.item(), math.sqrt(speed * limits.jerk.item()))
    # The widths of two moving averages, in steps, bound the acceleration and the jerk.
    ramping = max(speed / acceleration / dt, 1.0)
    tilting = max(speed / (ramping * dt) / limits.jerk.item() / dt, 1.0)
    ramp, tilt = math.ceil(ramping), math.ceil(tilting)
    # A short move is flown slower, so that it has done speeding up before it begins to brake.
    shortest, stride = ramp + tilt * (order > 2), speed * dt
    if creep and (slow := limits.touchdown.item() * dt) < stride:
        # A slow move from end to end, and on top of it a quick one that begins past the creep.
        # The averages and the spline lag behind, and a step is left for a delay that is not whole.
        begin = math.ceil(creep / slow + (ramp + tilt + order - 1) / 2)
        quick = lengths > slow * (begin + shortest)
        cruise = np.maximum((lengths + (stride - slow) * begin) / stride, begin + shortest)
        cruise = np.where(quick, cruise, np.maximum(lengths / slow, shortest))[:, None]
        steps = np.arange(math.ceil(cruise.max()) + ramp + tilt)
        later = np.clip((steps - begin) / np.maximum(cruise - begin, 1), 0, 1)
        slowly = np.minimum(slow * cruise / np.maximum(lengths, slow)[:, None], 1.0)
        shares = slowly * np.minimum(steps / cruise, 1.0) + (1 - slowly) * later
    else:
        cruise = np.maximum(lengths / stride, shortest)[:, None]
        steps = np.arange(math.ceil(cruise.max()) + ramp + tilt)
        shares = np.minimum(steps / cruise, 1.0)
    shares = _averaged(_averaged(shares, ramping), tilting)
    arrived = (steps >= np.ceil(cruise) + ramp + tilt - 2) | (lengths == 0)[:, None]
    return np.where(arrived, 1.0, shares)


def _averaged(rows: Floats, width: float) -> Floats:
    """The mean of the last `width` entries in each row, where the earliest may count in part."""
    count = math.ceil(width)
    padded = np.pad(rows, ((0, 0), (count, 0)))
    sums = np.cumsum(padded, axis=1)
    earliest = padded[:, 1 : 1 + rows.shape[1]]
    return np.asarray(sums[:, count:] - sums[:, :-count] - (count - width) * earliest) / width


def _speeds(count: int, top: float, gain: float) -> Floats:
    """A parabola that sums to 1, once it is cut off by the top speed and the greatest gain."""
    ticks = np.arange(1.0, count + 1)
    parabola, caps = ticks * ticks[::-1], np.minimum(top, gain * np.minimum(ticks, ticks[::-1]))
    speeds = parabola / parabola.sum()
    while (speeds > caps).any():
        capped = speeds >= caps
        if capped.all():
            return np.asarray(caps)
        speeds = np.where(
            capped, caps, parabola * (1 - caps[capped].sum()) / parabola[~capped].sum()
        )
    return speeds
