"""The rest of a flying plan, on a grid that suits a search, as the start of an amendment."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats, norms
from mfc_planner.flight.pads.braking import straight_stop
from mfc_planner.flight.plan import Leg, Plan
from mfc_planner.scenario.defaults import most_steps
from mfc_planner.scenario.values import Scenario, is_pad
from mfc_planner.vehicles.limits import UNLIMITED, LimitTable, limit_table
from mfc_planner.vehicles.trajectory import STILL, Trajectory

# In m/s and m/s^2, where neither a limit nor the flying plan says that a UAV can do more.
_WALK, _GENTLE = 1.0, 2.0
_UPRIGHT = 1e-3  # m from the vertical over a pad
_BODY = 0.3  # m, a small quadrotor
# New paths leave this share of each limit to the vehicle's own controller, as whole plans do.
_SPARE = 0.03
# Seconds. A spline loses two steps to starting and stopping, and a switch waits for a step.
_LONGEST_STEP = 0.1
# A long flight gets longer steps than that, to keep near so many.
_MANY_STEPS = 1000
# A stop's steps are far shorter than a search needs. If it is over so soon, its end is awaited.
_SHORT_STEP, _SOON = _LONGEST_STEP / 3, 2.0


def switch_time(plan: Plan, earliest: float, names: Collection[str] = ()) -> float:
    """The first time from `earliest` on, in seconds into the plan, at which it can be amended.

    That is one of its steps, or any time after its end. A UAV of `names` that is
    coming down on a pad touches down first, since only a plan's two ends can be on the ground.
    """
    times, scenario = plan.times, plan.scenario
    step = int(np.searchsorted(times, earliest - 1e-9))
    if step >= len(times) - 1 or (times[1] < _SHORT_STEP and times[-1] - earliest < _SOON):
        return max(earliest, scenario.duration)
    paths = plan.paths[[name in names for name in scenario.names]]
    paths = paths[is_pad(scenario, paths[:, -1])]
    aside = norms(paths[..., :2] - paths[:, -1:, :2]) > _UPRIGHT
    over_pad = ~np.logical_or.accumulate(aside[:, ::-1], axis=1)[:, ::-1]
    sinking = over_pad[:, step:-1] & (np.diff(paths[:, step:, -1], axis=1) < -STILL)
    return float(times[step + np.append(sinking.any(axis=0), False).argmin()])


def body_of(scenario: Scenario) -> float:
    """The metres that a search tells apart. Unlike a mission's scale, it stays as trips end."""
    return scenario.safety.separation or max(scenario.safety.clearance, _BODY)


def paced_limits(scenario: Scenario, flown: Trajectory) -> LimitTable:
    """The limits of new paths. One that is not set is the most that the `flown` paths have."""
    limits = limit_table(scenario, flown.dynamics)
    for order, table, least in ((1, limits.speed, _WALK), (2, limits.acceleration, _GENTLE)):
        if order <= flown.order and (free := table >= UNLIMITED).any():
            table[free] = max(norms(flown.derivative(order)).max(initial=0), least)
    return LimitTable(
        *(np.where(x < UNLIMITED, (1 - _SPARE) * x, x) for x in vars(limits).values())
    )


def rest_of(
    plan: Plan, time: float, scenario: Scenario, goals: Floats, newcomers: Floats
) -> tuple[Trajectory, tuple[Leg, ...]]:
    """The very same paths from a `switch_time` on, and the parts that are left of the flight.

    Args:
        plan: What is being flown.
        time: In seconds into it.
        scenario: What is left of its mission, with the new goals and UAVs.
        goals: (N, d), each UAV's goal in that.
        newcomers: (K, d), where its last UAVs rest, which the plan does not have.
    """
    whole = plan.trajectory
    step = min(round(time / whole.dt), whole.steps)
    rest = whole.cut(step, whole.steps)
    if not rest.steps:
        rest = rest.with_arrays(whole.state_at(math.inf)[0][:, None], rest.controls)
    if len(newcomers):
        states = np.pad(newcomers, ((0, 0), (0, whole.states.shape[2] - scenario.dim)))
        rest = rest.joined(Trajectory.resting(rest.dynamics, states, rest.steps, rest.dt))
    limits = paced_limits(scenario, rest)
    trips = norms(goals - rest.positions[:, 0]) / limits.speed
    body, longest = body_of(scenario), max(rest.duration, trips.max())
    dt = min(_LONGEST_STEP, math.sqrt(0.4 * body / limits.acceleration.max()) + _SHORT_STEP)
    dt = dt if rest.order > 1 else min(_LONGEST_STEP, body / limits.speed.max())
    dt = round(max(dt, longest / min(_MANY_STEPS, most_steps(len(rest)) / 4), 1e-3), 3)
    if not rest.steps:
        return replace(rest, dt=dt), ()
    parts = int(rest.dt / dt) if rest.dt > 3 * dt else 1
    rest = rest.refined(parts, 0, parts * rest.steps) if parts > 1 else rest
    if np.abs(rest.states[:, -1, scenario.dim :]).max(initial=0) > STILL:  # It ends nearly at rest.
        stop = straight_stop(rest.states[:, -1], limits, rest.order, rest.dt)[..., : scenario.dim]
        rest = rest.then(np.diff(stop, rest.order, axis=1) / rest.dt**rest.order)
    legs = (one for one in plan.legs if one.last > step)
    return rest, tuple(
        Leg(one.kind, max(one.first - step, 0) * parts, (one.last - step) * parts) for one in legs
    )
