"""Refusal of missions that ask for more than the vehicle's limits allow."""

from itertools import islice

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from mfc_planner.arrays import Flags, Floats
from mfc_planner.errors import ImpossibleMission
from mfc_planner.model.dynamics import Dynamics
from mfc_planner.model.feasibility.places import Places, corners, free_groups, start_velocities
from mfc_planner.model.proximity import nearest_neighbours, within
from mfc_planner.model.shapes import ROUNDING, Shapes, length
from mfc_planner.model.vehicles import REST_SPEED, DoubleIntegrator, FixedWing, SingleIntegrator
from mfc_planner.scenario.values import Scenario, downwash_scale, group_rows

_INSTANTS = np.linspace(0, 1, 13)[1:]
_BATCHES = 12
_MATCHED = 1000  # the largest formation for which every pairing is considered
_SLOWER = "start it slower or farther away, or raise limits.acceleration"


def check_start_limits(
    scenario: Scenario, dynamics: Dynamics, starts: Places, goals: Places
) -> None:
    """Refuse a start state that already breaks a limit."""
    certain = np.ones(scenario.num_uavs, bool)
    if type(dynamics) not in (DoubleIntegrator, FixedWing):
        # Another model's first state may depend on a start or a goal that is yet to be chosen.
        for group, rows in group_rows(scenario):
            certain[rows] = not group.start.spread and group.goal.assign == "fixed"
    velocities = start_velocities(scenario)
    states = dynamics.initial_state(starts.centres.T, velocities, goals.centres.T, scenario.horizon)
    for limit in dynamics.limits:
        if limit.on != "state":
            continue
        values = states[:, limit.start : limit.stop]
        norms = np.linalg.norm(values, axis=1)
        over = certain & (norms > limit.high + ROUNDING)
        under = certain & (limit.low > 0) & (values[:, 0] < limit.low - ROUNDING)
        for broken, shown, words in (
            (over, norms, f"over the limit of {limit.high:g}"),
            (under, values[:, 0], f"under the least allowed, {limit.low:g}"),
        ):
            if broken.any():
                uav = broken.argmax()
                raise ImpossibleMission(
                    f"{scenario.names[uav]} starts with a {limit.name} of {shown[uav]:.7g}, "
                    f"{words}: change its start velocity, or the limit"
                )


def check_braking(scenario: Scenario, dynamics: Dynamics, shapes: Shapes, starts: Places) -> None:
    """Refuse a moving start that no braking or swerving can save.

    After t seconds a UAV is within acceleration * t^2 / 2 of where it would have coasted.
    """
    if type(dynamics) not in (DoubleIntegrator, FixedWing) or not scenario.limits.acceleration:
        return
    brake, velocities = scenario.limits.acceleration + ROUNDING, start_velocities(scenario).T
    speeds = length(velocities)
    if not speeds.any():
        return
    needed = (speeds.max() - REST_SPEED) / brake
    if type(dynamics) is DoubleIntegrator and needed > scenario.horizon:
        raise ImpossibleMission(
            f"the horizon of {scenario.horizon:g} s is too short: "
            f"{scenario.names[speeds.argmax()]} needs {needed:.3g} s to brake from "
            f"{speeds.max():.3g} m/s: raise the horizon or limits.acceleration"
        )
    low, high = corners(scenario)
    time = np.minimum(np.abs(velocities) / brake, scenario.horizon)
    turning = starts.centres + time * (velocities - np.sign(velocities) * brake * time / 2)
    overshoot = np.maximum(low - turning, turning - high).max(axis=0) - starts.radii
    if overshoot.max() > ROUNDING:
        raise ImpossibleMission(
            f"{scenario.names[overshoot.argmax()]} cannot brake before it leaves the bounds, "
            f"by {overshoot.max():.3g} m: widen them, {_SLOWER}"
        )
    _check_impacts(scenario, shapes, starts, velocities, brake)
    # A fixed wing with no start velocity moves too, in a direction that is not known here.
    known = (starts.radii == 0) & ((speeds > 0) | (type(dynamics) is DoubleIntegrator))
    _check_encounters(scenario, starts.centres, velocities, known, brake)


def _check_impacts(
    scenario: Scenario, shapes: Shapes, starts: Places, velocities: Floats, brake: float
) -> None:
    level, speeds = scenario.safety.clearance - ROUNDING, length(velocities)
    moving = np.flatnonzero((speeds > 0) & (starts.radii == 0))
    reach = level + speeds.max() ** 2 / (2 * brake)
    for found, which in islice(within(shapes, starts.centres[:, moving], reach), _BATCHES):
        uavs = moving[found]
        side, beside = shapes.excess(starts.centres[:, uavs], which)
        flat = ~shapes.round[which] | (np.arange(scenario.dim) == 2)[:, None]
        for share in _INSTANTS:
            time = share * np.minimum(speeds[uavs] / brake, scenario.horizon)
            coasted = starts.centres[:, uavs] + time * velocities[:, uavs]
            swerve = brake * time**2 / 2
            local, excess = shapes.excess(coasted, which)
            # It must pass the plane of a flat face, however thin the wall, within the face's rim.
            passes = flat & (beside >= 0)
            passes &= np.sign(side) * local - shapes.half[:, which] + swerve < level
            held = np.maximum(beside, excess + swerve) < -ROUNDING
            hits = passes.any(axis=0) & (held.sum(axis=0) == scenario.dim - 1)
            hits |= shapes.distance(coasted, which) + swerve < level
            if hits.any():
                at = hits.argmax()
                raise ImpossibleMission(
                    f"{scenario.names[uavs[at]]} starts at {speeds[uavs[at]]:.3g} m/s and cannot "
                    f"brake or swerve in time for obstacles[{which[at]}]: {_SLOWER}"
                )


def _check_encounters(
    scenario: Scenario, positions: Floats, velocities: Floats, known: Flags, brake: float
) -> None:
    separation, scale = scenario.safety.separation, downwash_scale(scenario)[:, None]
    uavs = np.flatnonzero(known)
    if not separation or len(uavs) < 2:
        return
    latest = min(np.sqrt(separation / (brake * scale.max())), scenario.horizon)
    for time in latest * _INSTANTS[:-1]:
        distance, nearest = nearest_neighbours((positions + time * velocities)[:, uavs] * scale)
        at = distance.argmin()
        if distance[at] + brake * scale.max() * time**2 < separation - ROUNDING:
            raise ImpossibleMission(
                f"{scenario.names[uavs[at]]} and {scenario.names[uavs[nearest[at]]]} start towards "
                "each other and cannot brake in time to keep the separation: start them slower or "
                "farther apart, or raise limits.acceleration"
            )


def _range(scenario: Scenario, dynamics: Dynamics, initial: Floats, horizon: float) -> Floats:
    """How far a UAV gets along a direction in which it starts at the speed `initial`."""
    top = (scenario.limits.speed or np.inf) + ROUNDING
    if type(dynamics) is not DoubleIntegrator or not scenario.limits.acceleration:
        return np.full(np.shape(initial), top * horizon)
    push = scenario.limits.acceleration + ROUNDING
    final = np.minimum(min(REST_SPEED, top), initial + push * horizon)
    peak = np.minimum(top, (initial + final + push * horizon) / 2)
    return peak * horizon - ((peak - initial) ** 2 + (peak - final) ** 2) / (2 * push)


def check_horizon(scenario: Scenario, dynamics: Dynamics, starts: Places, goals: Places) -> None:
    """Refuse a goal that is out of reach within the horizon, even with nothing in the way."""
    if type(dynamics) not in (SingleIntegrator, DoubleIntegrator, FixedWing):
        return
    if np.isinf(_range(scenario, dynamics, np.zeros(1), scenario.horizon)).all():
        return
    velocities, offsets = start_velocities(scenario).T, goals.centres - starts.centres
    spare = starts.radii + goals.radii + ROUNDING
    paired = np.isfinite(spare)
    for rows in free_groups(scenario):
        paired[rows] = False
        reach = _range(scenario, dynamics, length(velocities[:, rows]), scenario.horizon)
        if not _can_pair(starts.centres[:, rows], goals.centres[:, rows], reach + spare[rows]):
            raise ImpossibleMission(
                f"the horizon of {scenario.horizon:g} s is too short for the limits: however the "
                f"goals are assigned in the group of {scenario.names[rows.start]}, a UAV cannot "
                "reach its own: raise the horizon or the limits, or move the goals closer"
            )
    for towards in (offsets, -offsets, -velocities):
        direction = towards / np.maximum(length(towards), 1e-150)
        way, initial = (direction * offsets).sum(axis=0) - spare, (direction * velocities).sum(0)
        short = way - _range(scenario, dynamics, initial, scenario.horizon)
        short[~paired | ~direction.any(axis=0)] = 0
        if short.max() > 0:
            uav = short.argmax()
            longer = scenario.horizon * np.geomspace(1, 1e9, 4000)
            enough = (t for t in longer if _range(scenario, dynamics, initial[uav], t) >= way[uav])
            raise ImpossibleMission(
                f"the horizon of {scenario.horizon:g} s is too short for the limits: "
                f"{scenario.names[uav]} needs about {next(enough, longer[-1]):.3g} s or more for "
                f"the {length(offsets)[uav]:.3g} m to its goal: raise the horizon or the limits, "
                "or move the goal closer"
            )
    if type(dynamics) is FixedWing and scenario.dim == 3 and scenario.limits.climb_rate:
        needed = np.where(paired, np.abs(offsets[2]) - spare, 0) / scenario.limits.climb_rate
        if needed.max() > scenario.horizon * (1 + ROUNDING):
            raise ImpossibleMission(
                f"the horizon of {scenario.horizon:g} s is too short for the limits: "
                f"{scenario.names[needed.argmax()]} needs {needed.max():.3g} s to reach its goal's "
                "height: raise the horizon or limits.climb_rate"
            )


def _can_pair(starts: Floats, slots: Floats, reach: Floats) -> bool:
    """Whether each start, (d, K), may get a slot of its own within its `reach`. True if unsure."""
    if (length(slots - starts) <= reach).all():
        return True
    if len(reach) <= _MATCHED:
        far = cdist(starts.T, slots.T) > reach[:, None]
        return not far[linear_sum_assignment(far)].any()
    # Along any one line, pairing in sorted order is best.
    shift = (slots - starts).mean(axis=1)
    for line in (*np.eye(len(shift)), shift / max(float(length(shift)), 1e-150)):
        if np.abs(np.sort(line @ slots) - np.sort(line @ starts)).max() > reach.max():
            return False
    # With `eps`, a tree answers quickly from afar too, and overstates by at most that share.
    for one, two in ((starts, slots), (slots, starts)):
        tree = cKDTree(np.unique(one.T, axis=0))
        if tree.query(two.T, eps=0.05)[0].max() > 1.05 * reach.max():
            return False
    return True
