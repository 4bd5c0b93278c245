"""Steps, costs and repulsion derived from a mission's own size, limits and safety distances.

All but a multirotor's jerk is a ratio of the mission's scales, so a plan does not change when the
mission is moved, or scaled in space or time.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist

from mfc_planner.arrays import Floats
from mfc_planner.scenario.caps import MAX_STEPS, MAX_UAV_STEPS, SIZES
from mfc_planner.scenario.values import (
    Cost,
    Goal,
    Group,
    Limits,
    Obstacle,
    Repulsion,
    Scenario,
    limits_of,
    places_of,
)

FEWEST_STEPS, MOST_STEPS = 48, 400
TILT_SECONDS = 0.5
"""Several times what a small quadrotor's attitude loop needs, so that it follows with ease."""
BRISK = 5.0
"""In m/s^2, a tilt of 27 degrees: the full acceleration of a multirotor that states none."""


@dataclass(frozen=True)
class Scales:
    """A mission's lengths, in metres."""

    trip: float
    """A typical distance from start to goal."""
    body: float
    """The room that one UAV takes."""
    cloud: float
    """The radius of a ball that holds the swarm loosely."""


def _slots(goal: Goal, origins: Floats, count: int) -> Floats:
    """The goal's positions. Of more than `count`, those nearest to where the group comes from."""
    slots = np.array(places_of(goal))
    if goal.spare and len(slots) < count:  # The others park near them.
        return np.resize(slots, (count, slots.shape[1]))
    if len(slots) <= count:
        return slots
    return slots[np.argsort(((slots - origins.mean(0)) ** 2).sum(-1), kind="stable")[:count]]


def _mean_square_trip(group: Group) -> float:
    """The square of a typical UAV's whole way, through all formations."""
    here = np.array(places_of(group.start))
    way, scatter = 0.0, here.shape[1] * group.start.spread**2
    for goal in (*group.via, group.goal):
        there = _slots(goal, here, group.count)
        # Matching each axis in order bounds the best pairing.
        trips = np.sort(there, 0) - np.sort(here, 0) if goal.assign == "any" else there - here
        way += math.sqrt((trips**2).sum(-1).mean() + scatter)
        here, scatter = there, 0.0
    return way**2


def scales_of(scenario: Scenario) -> Scales:
    """Measure the mission."""
    count, safety = scenario.num_uavs, scenario.safety
    trip = math.sqrt(sum(g.count * _mean_square_trip(g) for g in scenario.groups) / count)
    body = safety.separation or safety.clearance or trip / 50 or 1.0
    cloud = safety.separation * count ** (1 / scenario.dim) or max(trip / 12, body)
    return Scales(max(trip, 2 * cloud), body, cloud)


def straight_effort(scenario: Scenario, distance: float) -> float:
    """The least integral of |u|^2 / 2 that carries a UAV over `distance`."""
    if scenario.dynamics == "single_integrator":
        return distance**2 / (2 * scenario.duration)
    return 6 * distance**2 / scenario.duration**3


def most_steps(num_uavs: int) -> int:
    """The most steps that a plan for so many UAVs may have."""
    return min(MAX_STEPS, MAX_UAV_STEPS // num_uavs)


def _passing_time(obstacle: Obstacle, margin: float) -> float:
    """How long an obstacle takes, at its fastest, to move by its own reach."""
    moves = np.diff(np.array(obstacle.track or [(0.0,)]), axis=0)
    speed = (np.linalg.norm(moves[:, 1:], axis=1) / moves[:, 0]).max(initial=0)
    reach = margin + (obstacle.radius or min(obstacle.size or (0,)) / 2)
    return reach / speed if speed else math.inf


def step_seconds(scenario: Scenario) -> float:
    """A step in which a path bends by a twentieth of a body, or advances one body.

    The costs are sampled at the steps, so no obstacle may jump past a UAV within one either.
    """
    scales, horizon = scales_of(scenario), scenario.duration
    margin = scenario.safety.clearance + scales.body
    steps = [_passing_time(obstacle, margin) for obstacle in scenario.obstacles if obstacle.track]
    for limits in {limits_of(scenario, group) for group in scenario.groups}:
        if scenario.dynamics == "single_integrator":
            steps.append(scales.body / (limits.speed or 2 * scales.trip / horizon))
        else:
            turning = (limits.turn_rate or 0) * (limits.speed or 0)
            sharpest = limits.acceleration or turning or 50 * scales.trip / horizon**2
            steps.append(math.sqrt(0.4 * scales.body / sharpest))
    return min(steps)


def _steps(scenario: Scenario) -> int:
    steps = round(scenario.duration / step_seconds(scenario))
    return min(max(steps, FEWEST_STEPS), MOST_STEPS, most_steps(scenario.num_uavs))


def with_jerk(scenario: Scenario) -> Scenario:
    """Return the scenario with a jerk limit for every multirotor. It needs no horizon.

    The limit lets a UAV tilt to its full acceleration in `TILT_SECONDS`. A flight that is over
    within sixteen of those gets a quicker tilt, so that this limit is not what makes it too short.
    """
    if scenario.dynamics != "multirotor" or scenario.limits.jerk is not None:
        return scenario
    horizon = scenario.horizon or math.inf
    ramp = min(TILT_SECONDS, horizon / 16)

    def filled(limits: Limits) -> Limits:
        full = limits.acceleration or max(BRISK, 6 * scales_of(scenario).trip / horizon**2)
        return replace(limits, jerk=limits.jerk or min(full / ramp, SIZES[1]))

    groups = tuple(
        replace(group, limits=filled(group.limits))
        if group.limits and group.limits.acceleration
        else group
        for group in scenario.groups
    )
    return replace(scenario, limits=filled(scenario.limits), groups=groups)


def _compression(scenario: Scenario, width: float, loose: float) -> float:
    """How many times denser than at either end, or than `loose`, straight lines make the swarm."""
    lines = []
    for group in scenario.groups:
        if group.start.positions:
            starts = np.array(group.start.positions)
            goals = _slots(group.goal, starts, group.count)
            if not group.goal.positions or group.goal.assign == "any":  # They need not cross.
                goals = starts - starts.mean(0) + goals.mean(0)
            lines += list(np.stack([starts, goals - starts], axis=1))
    if len(lines) < 2:
        return 1.0
    starts, trips = np.random.default_rng(0).permutation(np.array(lines))[:128].swapaxes(0, 1)
    overlaps = [
        np.exp(-pdist(starts + share * trips, "sqeuclidean") / (2 * width**2)).mean()
        for share in np.linspace(0, 1, 33)
    ]
    return float(max(overlaps) / max(overlaps[0], overlaps[-1], loose))


def _strength(scenario: Scenario, scales: Scales, unit: float, width: float) -> float:
    """Balance the repulsion against the effort of spreading out to the cloud's radius and back."""
    dim, count, reach = scenario.dim, scenario.num_uavs, scales.trip / scales.cloud
    overlap = (1 + (scales.cloud / width) ** 2) ** (-dim / 2)
    spreading = (2 if scenario.dynamics == "single_integrator" else 8) * unit / reach**2
    strength = spreading / (scenario.duration * overlap) if count > 1 else 0.0
    crowd = np.clip((count - 10) / 40, 0, 1) if scenario.safety.separation else 0.0
    if not crowd:
        return strength
    # A bottleneck lasts only part of the flight, so it takes more to open it. The factors are
    # those with which rings, head-on blocks and doors took the least effort in the end.
    jam = np.clip((_compression(scenario, width, overlap) ** (1 / dim) - 1.25) / 0.12, 0, 1)
    crossing = min(2 + 0.7 * reach**2, 150) if dim == 2 else 3
    return float(strength * (1 + crowd * max(jam * crossing, 2.5 * bool(scenario.obstacles))))


def _filled(given: Cost, **derived: float) -> Cost:
    return replace(given, **{k: v for k, v in derived.items() if getattr(given, k) is None})


def resolve(scenario: Scenario) -> Scenario:
    """Return the scenario with `steps`, `cost`, `repulsion` and a multirotor's jerk complete."""
    scenario = with_jerk(scenario)
    scales, horizon = scales_of(scenario), scenario.duration
    # The straight trip costs one unit, unless the scenario sets the effort itself.
    effort = scenario.cost.effort or 1 / straight_effort(scenario, scales.trip)
    unit = effort * straight_effort(scenario, scales.trip)

    # Effort makes a UAV stop short by 2 unit / (terminal trip): let that be a small part of the
    # tightest goal, or a thousandth of the trip where goals are soft.
    tolerances = [g.goal.tolerance for g in scenario.groups]
    shortfall = min(scales.trip / 1000 if t is None else t / 10 for t in tolerances)
    shortfall = min(max(shortfall, scales.trip * 1e-6), scales.trip / 100)
    cushion = max(scales.body / 3, scales.trip / 200)
    cost = _filled(
        scenario.cost,
        effort=effort,
        terminal=2 * unit / (scales.trip * shortfall),
        obstacle=10 * unit / (horizon * cushion**2),
        margin=scenario.safety.clearance + cushion,
        softness=0.0,
    )

    # A width of a third of the cloud lets about a hundred atoms stand for any number of UAVs.
    width = scenario.repulsion.width or max(scales.body, scales.cloud / 3)
    repulsion = replace(scenario.repulsion, width=width)
    if repulsion.strength is None:
        repulsion = Repulsion(_strength(scenario, scales, unit, width), width, derived=True)
    steps = scenario.steps or _steps(scenario)
    return replace(scenario, steps=steps, cost=cost, repulsion=repulsion)
