"""The speed profile of a move from rest to rest."""

import numpy as np

from mfc_planner.arrays import Floats

# A move leaves this share of each limit unused, where its time allows.
_SPARE = 0.03


def rest_to_rest(limits: Floats, steps: int, order: int) -> Floats:
    """The points of a move from 0 to 1, with nearly the least effort under three `limits`.

    Those are on its first, second and third differences. Where none is possible, it breaks them.
    """
    if order == 1:
        return np.linspace(0.0, 1.0, steps + 1)
    moves = max(steps - order + 1, 1)
    for spare in (_SPARE, 1e-6):
        speed, acceleration, jerk = limits * (1 - spare)
        # Averaging a double integrator's speeds over `tilt` steps bounds the jerk.
        tilt = 1 if order == 2 else max(moves // 16, 1)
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
