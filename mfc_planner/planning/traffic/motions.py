"""The two kinds of motion that a search strings together. Both keep acceleration and jerk.

*Steering* changes the velocity towards a command for a few steps. A *shot* ends at rest, exactly on
a target: it levels out, changes its velocity v to w in n steps, cruises for c, and stops in m. Each
change is symmetric in time, so the way is v (n - 1) / 2 + w (c + (n + m) / 2), which gives w. The
velocity moves on straight lines from v to w to 0, and so keeps every limit that those keep.
"""

import math
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Floats, Floats1D, Floats2D, Floats3D, Ints1D
from mfc_planner.compiled import inlined, kernel

Vector = tuple[float, float, float]
_STILL = 1e-12  # m a step


class Pace(NamedTuple):
    """One UAV's finite limits, in metres and steps."""

    order: int
    speed: float
    acceleration: float
    jerk: float
    climb: float
    descent: float
    gains: Floats1D
    """The most that the velocity can change in 1, 2, ... steps, from level to level."""

    @staticmethod
    def of(limits: Floats, order: int) -> "Pace":
        """From a row of `LimitTable.per_step`, whose speed is finite."""
        speed, climb, descent = np.minimum(limits[[0, 3, 4]], limits[0]).tolist()
        # Past these, a limit binds no change between any two velocities.
        acceleration = min(float(limits[1]) if order > 1 else math.inf, 8 * speed)
        jerk = min(float(limits[2]) if order > 2 else math.inf, 4 * acceleration)
        longest = math.ceil(4 * speed / acceleration + 2 * acceleration / jerk) + 2
        ramp = np.minimum(jerk * np.arange(1, longest // 2 + 2), acceleration)
        return Pace(order, speed, acceleration, jerk, climb, descent, ramp.repeat(2).cumsum())


@inlined
def _norm(v: Vector) -> float:
    return math.sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2])


@inlined
def _plus(u: Vector, factor: float, v: Vector) -> Vector:
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2]


@inlined
def _row(rows: Floats, index: int) -> Vector:
    return rows[index, 0], rows[index, 1], rows[index, 2]


@inlined
def _capped(v: Vector, most: float) -> Vector:
    return _plus((0.0, 0.0, 0.0), min(most / (_norm(v) + 1e-300), 1.0), v)


@inlined
def _state(tail: Floats, order: int) -> tuple[Vector, Vector, Vector]:
    """The last point and its first two differences, as far as the model must carry them on."""
    here, zero = _row(tail, 2), (0.0, 0.0, 0.0)
    velocity = _plus(here, -1.0, _row(tail, 1))
    change = _plus(velocity, -1.0, _plus(_row(tail, 1), -1.0, _row(tail, 0)))
    return here, velocity if order > 1 else zero, change if order > 2 else zero


@kernel
def steer(commands: Floats2D, pace: Pace, points: Floats3D) -> None:
    """Fill in (B, 3 + L, 3) `points` after their first three, towards (B, 3) velocities."""
    for b in range(len(points)):
        here, velocity, change = _state(points[b], pace.order)
        for k in range(3, points.shape[1]):
            lacking = _plus(_row(commands, b), -1.0, velocity)
            # The most after which it can still level out in time, as in `hardest_braking`.
            terms = max(math.ceil((math.sqrt(1 + 8 * _norm(lacking) / pace.jerk) - 1) / 2), 1)
            most = min(_norm(lacking) / terms + pace.jerk * (terms - 1) / 2, pace.acceleration)
            wanted = _plus(_capped(lacking, most), -1.0, change)
            change = _plus(change, 1.0, _capped(wanted, pace.jerk))
            velocity = _plus(velocity, 1.0, change)
            here = _plus(here, 1.0, velocity)
            points[b, k, 0], points[b, k, 1], points[b, k, 2] = here


@inlined
def _fit(way: Vector, velocity: Vector, pace: Pace, steps: int) -> tuple[int, int, Vector]:
    """The n, m and w of a level shot of so many steps. n is 0 if there is none."""
    n = m = 1
    while n + m < steps:  # One step of cruise keeps the jerk between the two changes.
        share = 1 / (steps - (n + m) / 2)
        cruise = _plus((0.0, 0.0, 0.0), share, _plus(way, (1 - n) / 2, velocity))
        first, last = _norm(_plus(cruise, -1.0, velocity)), _norm(cruise)
        if pace.gains[n - 1] >= first and pace.gains[m - 1] >= last:
            slow = last <= pace.speed and -pace.descent <= cruise[2] <= pace.climb
            return n if slow else 0, m, cruise
        if max(first, last) > pace.gains[-1]:
            break
        while pace.gains[n - 1] < first:
            n += 1
        while pace.gains[m - 1] < last:
            m += 1
    return 0, 0, velocity


@inlined
def _levelling(change: Vector, pace: Pace) -> int:
    return math.ceil(_norm(change) / pace.jerk) if _norm(change) > _STILL else 0


@kernel
def shot_steps(tails: Floats3D, targets: Floats2D, pace: Pace, least: Ints1D) -> Ints1D:
    """The steps, at `least` these, of the quickest shots from (B, 3, 3) last points to targets."""
    found = np.empty(len(tails), np.int64)
    for b in range(len(tails)):
        here, velocity, change = _state(tails[b], pace.order)
        level = _levelling(change, pace)
        for k in range(level):
            velocity = _plus(velocity, 1 - (k + 1) / level, change)
            here = _plus(here, 1.0, velocity)
        way, extra = _plus(_row(targets, b), -1.0, here), level + pace.order - 2
        high = max(int(_norm(way) / pace.speed), least[b] - extra, 3)
        low, stride = high - 1, max(len(pace.gains) // 8, 1)
        while not _fit(way, velocity, pace, high)[0] and stride < 2**30:
            low, high, stride = high, high + stride, 2 * stride
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if _fit(way, velocity, pace, middle)[0] else (middle, high)
        found[b] = high + extra
    return found


@kernel
def shoot(targets: Floats2D, pace: Pace, steps: Ints1D, points: Floats3D) -> None:
    """Fill in `points` as `steer` does, with shots of the `shot_steps`, and then a hover."""
    for b in range(len(points)):
        here, velocity, change = _state(points[b], pace.order)
        level, target = _levelling(change, pace), _row(targets, b)
        for k in range(level):
            velocity = _plus(velocity, 1 - (k + 1) / level, change)
            here = _plus(here, 1.0, velocity)
            points[b, 3 + k, 0], points[b, 3 + k, 1], points[b, 3 + k, 2] = here
        total = steps[b] - level - pace.order + 2
        n, m, cruise = _fit(_plus(target, -1.0, here), velocity, pace, total)
        first = _plus(cruise, -1.0, velocity)
        for k in range(points.shape[1] - 3 - level):
            if k < n or total - m <= k < total:
                index, count = (k, n) if k < n else (k - total + m, m)
                gain = min(pace.jerk * min(index + 1, count - index), pace.acceleration)
                gain /= pace.gains[count - 1]
                velocity = _plus(velocity, gain, first) if k < n else _plus(velocity, -gain, cruise)
            here = _plus(here, 1.0, velocity) if k < total - 2 else target
            at = 3 + level + k
            points[b, at, 0], points[b, at, 1], points[b, at, 2] = here
