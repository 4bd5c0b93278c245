"""The yaw in `<uav>/trajectory`: towards the direction of flight, at a bounded rate.

The rate is linear between the steps and the yaw is its integral, so the two agree at every instant.
Each flight goes on with the yaw and the rate that the one before has at the switch.
"""

from functools import lru_cache

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.ros.flight import MISSION, Flight, flying_at
from mfc_planner.ros.messages.path_bytes import headings
from mfc_planner.ros.uavs.expected import airborne
from mfc_planner.ros.uavs.states import Measured

TURNING_SPEED = 0.05
"""A UAV that is slower than this over the ground, in m/s, has no direction to turn to."""
RAMP_SECONDS = 0.25
"""In which the rate may rise from 0 to its bound: about the response of a small UAV's yaw."""


def turn(paths: Floats, dt: float, start: Floats, max_rate: float) -> Floats:
    """Follow the headings of paths with a rate-limited proportional controller.

    Args:
        paths: (N, S+1, d) positions, `dt` seconds apart.
        start: (2, N), the first yaws in radians and their rates in rad/s.
        max_rate: The bound on the rate. With 0 the yaw is held.

    Returns:
        (2, N, S+1), the yaws and their rates. The last rates are 0.
    """
    x, y = np.diff(paths[..., :2], axis=1).T
    steps, moves, targets = len(x), np.hypot(x, y) > TURNING_SPEED * dt, np.arctan2(y, x)
    lag, change = max(RAMP_SECONDS, dt), max_rate * dt / RAMP_SECONDS
    rates = np.zeros((steps + 1, len(paths)))
    rates[0], ahead = start[1], start[0] + start[1] * dt / 2  # `ahead` is half a step on.
    for step in range(1, steps):
        aim = min(step + round(lag / dt) - 1, steps - 1)  # As far on as the controller lags.
        error = (targets[aim] - ahead + np.pi) % (2 * np.pi) - np.pi
        rate = np.clip(moves[aim] * error / lag, rates[step - 1] - change, rates[step - 1] + change)
        most = min(max_rate, change * (steps - step))
        rates[step] = np.clip(rate, -most, most)
        ahead = ahead + rates[step] * dt
    turned = np.cumsum(rates, axis=0) - (rates[0] + rates) / 2
    return np.array([(start[0] + turned * dt).T, rates.T])


@lru_cache(maxsize=3)
def yaws_of(flight: Flight) -> Floats:
    """What `turn` gives for a flight. A stop must not wait for it twice."""
    plan, verdict = flight.plan, flight.message.assignment
    if not len(verdict.start_yaws) == len(verdict.start_yaw_rates) == len(plan.paths):
        return np.zeros((2, *plan.paths.shape[:2]))  # It was made without trajectories.
    start = np.array([verdict.start_yaws, verdict.start_yaw_rates])
    return turn(plan.paths, plan.times[1], start, verdict.max_yaw_rate)


def yaws_at(flight: Flight, time: int) -> Floats:
    """The (2, N) yaws and rates at a time in nanoseconds. After its end, a flight holds them."""
    (yaws, rates), times = yaws_of(flight), flight.plan.times
    elapsed = np.clip(flight.elapsed(time), 0, times[-1])
    step = min(int(elapsed / times[1]), len(times) - 2)
    since = elapsed - times[step]
    rate = rates[:, step] + (rates[:, step + 1] - rates[:, step]) * since / times[1]
    return np.array([yaws[:, step] + (rates[:, step] + rate) / 2 * since, rate])


def start_yaws(
    new: Flight, flights: tuple[Flight, ...], measured: Measured, max_rate: float
) -> Floats:
    """The (2, N) yaws and rates with which a flight begins, after the `flights` that were sent.

    A UAV that has no trajectory yet, or may have been turned on the ground, begins with the yaw
    that it reports. With no report it faces its first move, or along x if the yaw is held.
    """
    names, known = new.scenario.names, {}
    for name, reports in zip(measured.names, measured.reports, strict=True):
        known[name] = np.nan_to_num(reports[-1].yaw), 0.0
    if flights:
        old = flying_at(flights, new.start)
        stands = ~airborne(old, new.start) & (new.kind == MISSION and new.start >= old.end)
        for name, yaw, free in zip(
            old.scenario.names, yaws_at(old, new.start).T, stands, strict=True
        ):
            known[name] = known[name] if free and name in known else yaw
    first = headings(new.plan.paths)[:, 0] * bool(max_rate)
    return np.array([known.get(name, (yaw, 0.0)) for name, yaw in zip(names, first, strict=True)]).T
