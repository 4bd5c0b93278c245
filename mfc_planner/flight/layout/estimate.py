"""How long a leg must take, from its lengths and the limits alone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from mfc_planner.arrays import Flags, Floats
from mfc_planner.flight.segments import Estimate, Timing, Transit
from mfc_planner.geometry.roadmap import find_routes, lengths_along
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.scenario.values import Scenario, group_rows
from mfc_planner.vehicles.custom import Model
from mfc_planner.vehicles.limits import UNLIMITED, LimitTable

# A goal without a tolerance is met at any horizon, and reached once the easiest path keeps the
# limits. That path peaks at 1.5 times its mean speed.
_EASY = 1.35
# So many of the longest blocked trips are measured on a roadmap, and as many of the others.
_MEASURED = 24
# So is any other that would be the longest, if its detour were this many times the worst so far.
_WORSE = 1.5
# A roadmap's routes keep further from the corners than they must.
_STRAIGHTENED = 0.96
# Nothing is gained by timing a move that is shorter than this share of the room for one UAV.
_SHORTEST = 0.1
# A run-up that goes the wrong way costs about this many times its own time.
_TURNING = 2.0


@dataclass(frozen=True, eq=False)
class Trips:
    """What each UAV has to cover in a leg, (N,), in metres."""

    straight: Floats
    routed: Floats
    """The same, around the obstacles."""
    rises: Floats
    soft: Flags
    """Whether its goal has no tolerance."""
    velocities: Floats
    """(N, 2), its speed at the start, and the part of that towards its goal."""


def _detours(world: Scenario, leg: Transit, lengths: Floats) -> Floats:
    """How much longer than the straight line each UAV's way is, where that was measured."""
    extra, space = np.zeros(len(lengths)), FreeSpace.of(world)
    sight = space.obstacles.probe(leg.starts, leg.ends, space.clearance + 1e-3)[:, 0]
    blocked = np.flatnonzero((sight < space.clearance / 2) & leg.flying)
    if not len(blocked):
        return extra
    blocked = blocked[np.argsort(-lengths[blocked], kind="stable")]
    rest = blocked[_MEASURED:]
    rows = np.r_[blocked[:_MEASURED], rest[:: len(rest) // _MEASURED + 1]]
    while len(rows):
        routes = find_routes(space, leg.starts[rows], leg.ends[rows])
        routed = _STRAIGHTENED * np.array([lengths_along(route)[-1] for route in routes])
        extra[rows], rest = np.maximum(routed - lengths[rows], 0.0), np.setdiff1d(rest, rows)
        rows = rest[lengths[rest] + _WORSE * extra.max() > (lengths + extra).max()]
    return extra


def _trips(world: Scenario, leg: Transit, limits: LimitTable, opening: bool) -> Trips:
    """Measure a leg. The `opening` one begins as the scenario says, and all others at rest."""
    offsets = leg.ends - leg.starts
    lengths = np.linalg.norm(offsets, axis=1)
    detours = _detours(world, leg, lengths) if world.obstacles or world.fence else 0.0
    slack, soft, velocities = np.zeros(len(lengths)), leg.flying.copy(), np.zeros_like(offsets)
    for goal, (group, rows) in zip(leg.goals or (), group_rows(world), strict=True):
        slack[rows], soft[rows] = goal.tolerance or 0.0, goal.tolerance is None
        if opening:  # The last of a Gaussian group begins behind its centre.
            slack[rows] -= group.start.spread * ndtri(1 - 1 / (group.count + 1))
            velocities[rows] = group.start.velocities or 0.0
    straight = np.maximum(lengths - slack, _SHORTEST * body_of(world))
    rises = offsets[:, 2] if world.dim == 3 else np.zeros(len(lengths))
    rises = np.sign(rises) * np.maximum(np.abs(rises) - np.maximum(slack, 0), 0)
    onward = (velocities * offsets).sum(1) / np.maximum(lengths, 1 / UNLIMITED)
    speeds = np.column_stack([np.linalg.norm(velocities, axis=1), onward])
    return Trips(straight, straight + detours, rises, soft, speeds)


def body_of(world: Scenario) -> float:
    """The room that one UAV takes, in metres."""
    return world.safety.separation or world.safety.clearance or 1.0


def _seconds(trips: Trips, lengths: Floats, limits: LimitTable) -> float:
    """The time of the slowest UAV. One that moves already is partway through a longer trip."""
    speed, onward = trips.velocities.T
    ramp = limits.ramp(np.abs(onward))
    braking = np.abs(onward) * ramp / 2
    in_time = (onward >= 0) & (lengths >= braking)
    whole = np.where(in_time | (onward < 0), lengths + braking, braking - lengths)
    along = limits.seconds(whole, limits.speed) + np.where(in_time, -ramp, ramp)
    climbing = limits.seconds(
        np.abs(trips.rises), limits.vertical_speed(trips.rises > 0)
    ) - limits.ramp(speed)
    least = np.maximum.reduce([along, climbing, limits.ramp(speed)])
    return float((least * np.where(trips.soft, _EASY, 1.0)).max())


def estimate(mission: Scenario, model: Model, leg: Transit, opening: bool, alone: bool) -> Estimate:
    """The seconds that a transit of `mission` takes if no UAV is in another's way.

    The `opening` one begins as the mission does. One that is `alone` is the whole flight.
    """
    timing, custom = Timing.of(mission, model), mission.dynamics == "custom"
    trips = _trips(timing.world, leg, timing.limits, opening)
    found = _estimate(trips, timing.limits, custom)
    if alone:  # A short flight has a higher derived jerk limit.
        limits = Timing.of(replace(mission, horizon=found.likely), model).limits
        return _estimate(trips, limits, custom)
    return found


def _estimate(trips: Trips, limits: LimitTable, custom: bool) -> Estimate:
    own = limits.or_walking()
    likely = _seconds(trips, trips.routed, own)
    if trips.soft.any() or (not custom and (own.speed != limits.speed).any()):
        return Estimate(likely, likely)
    if custom:  # What its limits mean for the time is not known.
        return Estimate(likely / 100, likely)
    if trips.velocities.any():  # It need not level out between speeding up and braking.
        own = replace(own, jerk=np.full_like(limits.jerk, UNLIMITED))
    return Estimate(_seconds(trips, trips.straight, own), likely)


def with_runs(resting: Estimate, leg: Transit, limits: LimitTable, runs: float) -> Estimate:
    """The estimate for a leg that begins or ends in motion, from that of the same leg at rest.

    `runs` are the least seconds in which the UAVs shed and gain those velocities. At best they
    cruise all the way. At worst they turn round, and fly back what the runs have covered.
    """
    limits, offsets = limits.or_walking(), leg.ends - leg.starts
    cruise = np.linalg.norm(offsets, axis=1) / limits.speed
    return Estimate(min(float(cruise.max()), resting.bound), resting.likely + _TURNING * runs)
