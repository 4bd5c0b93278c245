"""Braking along the paths: the time-optimal parameterisation of one pace for all UAVs.

Fly every path p at p(s), where the pace r = ds/dt falls from 1 to 0, and cover the least s while

    |p'' r^2 + p' r'| <= acceleration   and   |p''' r^3 + 3 p'' r r' + p' r''| <= jerk

for every UAV. The swarm then passes only through the arrangements of its plan, so it keeps the
plan's separation, bounds and static clearance. With r <= 1 it keeps the speed limits too.

It is solved by forward integration with switching points, on the very control points to be flown.
Each step's new points are affine in its pace, so the limits leave an interval of paces, and the
lowest is taken from which the UAVs can still level out. An empty interval means that the swarm
braked too hard before. The pass then goes back, and levels out sooner or eases off, from twice as
far each time. That ends at the latest with the plan's own pace, which is always feasible.
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.flight.pads.braking import hardest_braking
from mfc_planner.vehicles.limits import LimitTable
from mfc_planner.vehicles.spline import first_points
from mfc_planner.vehicles.trajectory import Trajectory

FEWEST_STEPS = 6
"""The pace takes this long to fall, since the points are linearised in its change over a step."""
# Levelling out counts on this share of the jerk, as the paths' own changes take some. Where that
# proves too much, the share shrinks by a factor, which moves the switching point about a step.
_LEVELLING, _SOONER = 0.9, 0.75
# The share of each limit that is used, which leaves the rest to rounding.
_USED = 1 - 1e-7
# A pass gives up after redoing so many steps, which take about 0.01 s: a stop must not be late.
_MOST_REDONE = 200


class _Step(NamedTuple):
    """The pass after one more control point. Lengths are in metres, and times in steps."""

    reached: float
    """The s that the point stands for."""
    pace: float
    fall: float
    """By how much the pace fell in this step."""
    differences: Floats
    """(order + 1, d, N): the point, and its backward differences. The last is the control."""


def slow_down(path: Trajectory, limits: LimitTable, bounds: Floats) -> tuple[Floats, float] | None:
    """Stop a swarm on its `path` as soon as its `limits` allow.

    Args:
        path: What N double integrators or multirotors would fly, on the step of the stop.
        limits: Each UAV's limits. All accelerations must be limited.
        bounds: The (2, d) corners that no UAV may pass, in metres.

    Returns:
        The (N, K, d) controls, and how many steps of `path` they cover. None if the swarm does not
        come to rest before `path` ends.
    """
    forward = _ForwardPass(path, limits, bounds)
    steps, easing, stuck, back = [forward.first], set[int](), 0, 1
    for _ in range(path.steps + _MOST_REDONE):
        last = steps[-1]
        if len(steps) > 1 and not last.differences[1:-1].any():
            controls = np.array([step.differences[-1] for step in steps[1:]])
            return controls.transpose(2, 0, 1) / path.dt**path.order, last.reached
        if last.reached + 1 > path.steps:
            break
        if step := forward.after(last, ease=len(steps) in easing):
            steps.append(step)
        elif last.pace < 2 * last.fall and forward.levelling > _LEVELLING / 2:
            # It would come to a halt before it is level.
            forward.levelling *= _SOONER
            del steps[int(np.argmax([step.fall for step in steps])) // 2 + 1 :]
        else:
            back, stuck = 2 * back if len(steps) <= stuck + back else 1, len(steps)
            del steps[max(stuck - back, 1) :]
            easing.update(range(len(steps), stuck + 1))
    return None


class _ForwardPass:
    """The steps of one pass. Positions count from each UAV's first, which keeps their digits."""

    def __init__(self, path: Trajectory, limits: LimitTable, bounds: Floats) -> None:
        order, dim, dt = path.order, path.dynamics.dim, path.dt
        rates = [path.derivative(k)[:, : path.steps] * dt**k for k in range(1, order + 1)]
        moves = sum(rate / factorial(k) for k, rate in enumerate(rates, 1))
        taylor = np.array([np.cumsum(moves, axis=1) - moves, *rates])
        self._taylor = taylor.transpose(2, 0, 3, 1).reshape(path.steps, order + 1, -1)
        self._most = _USED * limits.per_step(dt).T[1:order]
        self._low, self._high = (bounds[:, None] - path.positions[:, 0]).swapaxes(1, 2)
        self._order, self.levelling = order, _LEVELLING

        state = path.states[:, 0] * (np.arange(order * dim) >= dim)
        points = first_points(state, order, dt)[..., :dim].transpose(1, 2, 0)
        differences = [np.diff(points, k, axis=0)[-1] for k in range(order)]
        self.first = _Step((order - 1) / 2, 1.0, 0.0, np.array([*differences, 0 * points[0]]))

    def after(self, last: _Step, ease: bool) -> _Step | None:
        """The next step, at the lowest pace or the most even one. None if no pace will do."""
        order, expected = self._order, min(max(last.pace - last.fall, 0.0), 1.0)
        point, tangent = self._linearised(last.reached + expected, expected)
        # Where the UAVs would be if they kept their velocity, and if their acceleration too.
        carried = last.differences[:order].cumsum(axis=0)
        squares = np.einsum("dn,dn->n", tangent, tangent) + 1e-60
        offsets = point - carried[1:]
        centres = np.einsum("kdn,dn->kn", offsets, tangent) / squares
        room = (self._most**2 - np.einsum("kdn,kdn->kn", offsets, offsets)) / squares + centres**2
        low, high = np.inf, -np.inf
        if room.min() >= 0:
            radii = np.sqrt(room)
            low = max(expected - (radii + centres).min(), 0.0)
            high = min(expected + (radii - centres).min(), 1.0)

        fall = 0.0 if ease else 1 / FEWEST_STEPS
        if order == 3 and not ease:
            jerk = self.levelling * min((squares / self._most[1] ** 2).max() ** -0.5, 2 * fall**2)
            fall = min(hardest_braking(last.pace, jerk), last.fall + 2 * fall**2)
        if low <= high:
            pace = min(max(last.pace - fall, low), high)
        elif last.pace == 1 and last.reached % 1 == self.first.reached % 1:
            pace = 1.0  # The plan's own points may lie outside the limits that its paths keep.
        else:
            return None
        pace = 0.0 if pace < 1e-9 else pace
        # A path that ends on a bound, as on a pad, must not overshoot it by a hair.
        point = np.minimum(np.maximum(point + (pace - expected) * tangent, self._low), self._high)
        differences = np.concatenate([point[None], point - carried])
        return _Step(last.reached + pace, pace, last.pace - pace, differences)

    def _linearised(self, s: float, pace: float) -> Floats:
        """The (2, d, N) control points for passing `s` at this pace, and their derivatives in s.

        A B-spline runs inside the bends of its points, so those are moved out by as much. At the
        full pace they are then the plan's own.
        """
        piece = min(int(s), len(self._taylor) - 1)
        x, bend = s - piece, pace**2 / (6 if self._order == 3 else 8)
        weights = np.array([[1, x, x * x / 2 - bend, x**3 / 6 - bend * x], [0, 1, x, x * x / 2]])
        return (weights[:, : self._order + 1] @ self._taylor[piece]).reshape(2, *self._low.shape)
