"""Touching down from a moving start, on the steps of a new flight.

Each UAV solves a linear programme for the control points z of its height, the lowest UAV first:

    minimise the sum of z,  subject to its limits,  z >= its pad,  and
    z >= z' + gap for each lower neighbour z', until that one stands.

A touchdown rate holds from some step on, and before it z stays over the last metre. The earliest
step for which that has a solution is taken. So each is down no later than on the flight that it was
following.
"""

import math

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.compiled.deferred import optimize
from mfc_planner.flight.pads.stack import PadNeighbours, gaps
from mfc_planner.scenario.pads import ON_PAD, TOUCHDOWN_HEIGHT
from mfc_planner.scenario.values import Safety
from mfc_planner.vehicles.limits import UNLIMITED, LimitTable
from mfc_planner.vehicles.spline import refinement

# The shares of the limits, in the order of their table. They are no less than a landing's own, and
# leave some for a drift to the side and for the next replan, unless the UAV needs all.
_USED = np.array([0.99, 0.92, 0.92, 0.99, 0.99])
# A curve's lowest point lies under the lowest of so many samples by less than this share.
_SAMPLES, _BETWEEN = 64, 0.01


def touchdown_step(first: Floats, pads: Floats, limits: LimitTable) -> float:
    """The longest step, in seconds, on which UAVs in (N, n) states can stop on their (N, 3) `pads`.

    One that touches down within a step goes on braking for the rest of it, and so bounces. Unless
    that is harmless, it gets two steps, on which the reserve in its limits makes up for the grid.
    """
    order, sinking = first.shape[1] // 3, np.maximum(-first[:, 5], 1 / UNLIMITED)
    until_down = order * (first[:, 2] - pads[:, 2]) / sinking
    # A bounce is up to a dt^2 high, or for a multirotor a fifth of j dt^3. Half a pad is allowed.
    rate = limits.acceleration if order == 2 else limits.jerk / 5
    harmless = (ON_PAD / 2 / rate) ** (1 / order)
    return float(np.where(until_down > harmless, until_down / 2, harmless).min(initial=np.inf))


def touchdowns(
    stops: Floats, pads: Floats, safety: Safety, limits: LimitTable, order: int, dt: float
) -> Floats:
    """The heights at which UAVs sink onto their pads.

    Args:
        stops: The (N, P) control points of the heights in their soonest stops.
        pads: (N, 3), straight under them.
        safety: The distances, with their margins.
        limits: Each UAV's limits.
        order: Of the integrator, 2 or 3.
        dt: The seconds of a step.

    Returns:
        (N, Q) control points, with Q >= P. A UAV that is too fast to land keeps its stop.
    """
    depths = np.abs(stops[:, -1] - pads[:, 2])
    # Twice the time from rest leaves room for waiting on a neighbour, and for whole steps.
    seconds = limits.seconds(depths, limits.vertical_speed(False))
    more = math.ceil(2 * (seconds + TOUCHDOWN_HEIGHT / limits.touchdown).max() / dt) + order
    heights, landed = np.pad(stops, ((0, 0), (0, more)), "edge"), np.zeros(len(pads), bool)
    near, per_step = PadNeighbours(pads, safety.separation), limits.per_step(dt)
    for uav in np.argsort(stops[:, order - 1], kind="stable"):
        others, apart = near.of(uav)
        lower, gap = others[landed[others]], gaps(safety, apart[landed[others]], safety.separation)
        flying = heights[lower] > pads[lower, 2:] + ON_PAD / 2
        flying[:, order:] |= flying[:, :-order]  # A point bears on the steps up to `order` on.
        floors = np.where(flying, heights[lower] + gap[:, None], -np.inf).max(0, initial=-np.inf)
        # No UAV can do more than to stop, so that stays a solution.
        floors = np.minimum(floors, heights[uav]) - pads[uav, 2]
        stop, creep = heights[uav] - pads[uav, 2], limits.touchdown[uav] * dt
        lowest = _gently(stop, floors.clip(0), per_step[uav], order, creep)
        heights[uav], landed[uav] = pads[uav, 2] + lowest, True
    moving = np.flatnonzero((heights != heights[:, -1:]).any(0))
    return heights[:, : max(moving.max(initial=0) + 1 + order, stops.shape[1])]


def _gently(stop: Floats, floors: Floats, limits: Floats, order: int, creep: float) -> Floats:
    """The lowest points that sink by at most `creep` a step in the last metre, or else `stop`."""
    falls = np.full(len(stop) - 1, np.inf)
    quickest = _lowest(stop, floors, limits, order, falls)
    if quickest is None or creep >= limits[[0, 4]].min():
        return stop if quickest is None else quickest
    soonest = max(int((quickest < TOUCHDOWN_HEIGHT).argmax()) - 1, 0)
    for first in range(soonest, len(falls) if stop[order - 1] > TOUCHDOWN_HEIGHT else soonest + 1):
        high = np.where(np.arange(len(stop)) <= first, TOUCHDOWN_HEIGHT + ON_PAD, 0.0)
        falls[:first], falls[first:] = np.inf, creep
        found = _lowest(stop, np.maximum(floors, high * (first > 0)), limits, order, falls)
        if found is not None:
            return found
    return stop


def _lowest(
    stop: Floats, floors: Floats, limits: Floats, order: int, falls: Floats
) -> Floats | None:
    """The lowest points over the `floors` that begin as `stop` does and end at 0, if there are any.

    From one to the next they sink by no more than `falls`.
    """
    low, high = floors.copy(), np.full(len(stop), np.inf)
    # The start may fix points under the pad. The next one then has to keep the curve above it: in
    # the first step where that is sampled, and in a cubic's second step by its Bezier points.
    basis = refinement(1, _SAMPLES, order)[order:]
    needed = (-basis[:, :-1] @ stop[:order] / basis[:, -1]).max()
    low[order] = max(low[order], needed + _BETWEEN * abs(needed), -2 * stop[2] * (order == 3))
    low[:order] = high[:order] = stop[:order]
    low[-order:] = high[-order:] = 0.0
    for shares in (_USED, np.ones(5)):
        speed, acceleration, jerk, climb, descent = shares * limits
        ranges = [(min(speed, descent), min(speed, climb)), (acceleration,) * 2, (jerk,) * 2]
        unit, constraints = min(ranges[0][0], acceleration, jerk), []
        for degree, (down, up) in enumerate(ranges[:order], 1):
            rows = np.diff(np.eye(len(stop)), degree, axis=0)[order - degree :]
            # Even the soonest stop may have points past a speed limit that its curve keeps.
            own = rows @ stop * (degree == 1)
            if degree == 1:
                down = np.minimum(down, shares[4] * falls[order - 1 :])
            least, most = np.minimum(-down, own) / unit, np.maximum(up, own) / unit
            constraints.append(optimize.LinearConstraint(rows, least, most))
        bounds = optimize.Bounds(low / unit, high / unit)
        if (
            found := optimize.milp(np.ones(len(stop)), bounds=bounds, constraints=constraints)
        ).success:
            return np.clip(unit * found.x, low, high)
    return None
