"""Refusal of starts that move faster than the vehicle's limits can cope with."""

from dataclasses import replace
from itertools import islice

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.certificate.feasibility.places import Places, corners, start_velocities
from mfc_planner.errors import ImpossibleMission
from mfc_planner.geometry.exact.proximity import nearest_neighbours, within
from mfc_planner.geometry.exact.shapes import ROUNDING, length
from mfc_planner.geometry.exact.solids import Solids
from mfc_planner.scenario.pads import pad_heights
from mfc_planner.scenario.values import (
    Scenario,
    downwash_scale_of,
    group_rows,
    uav_limits,
)
from mfc_planner.vehicles.dynamics import Dynamics, Limit
from mfc_planner.vehicles.models import (
    REST_SPEED,
    DoubleIntegrator,
    FixedWing,
    Multirotor,
    group_dynamics,
    initial_states,
)

_INSTANTS = np.linspace(0, 1, 13)[1:]
_BATCHES = 12
_SLOWER = "start it slower or farther away, or raise limits.acceleration"
_INERT = (DoubleIntegrator, Multirotor, FixedWing)


def check_start_limits(scenario: Scenario, dynamics: Dynamics, starts: Places) -> None:
    """Refuse a start state that breaks a limit, or is bound to."""
    goals = starts.centres.T.copy()
    for group, rows in group_rows(scenario):
        goals[rows] = group.goal.point or (group.goal.positions or ())[: group.count]
    timed = replace(scenario, horizon=scenario.horizon or 1.0)
    states = initial_states(timed, dynamics, starts.centres.T, goals)
    models = group_dynamics(scenario, dynamics)
    for (group, rows), model in zip(group_rows(scenario), models, strict=True):
        # Another model's first state may depend on what is yet to be chosen.
        chosen = scenario.horizon and not (group.start.spread or group.via)
        if type(dynamics) not in _INERT and not (chosen and group.goal.assign == "fixed"):
            continue
        for limit in model.limits:
            if limit.on == "state":
                _check_limit(scenario, model, limit, states[rows].T, rows.start)


def _check_limit(
    scenario: Scenario, model: Dynamics, limit: Limit, states: Floats, first: int
) -> None:
    values = states[limit.start : limit.stop]
    sizes = limit.sign * values[0] if limit.sign else length(values)
    peaks, jerks = sizes, [other.high for other in model.limits if other.name == "jerk"]
    if type(model) is Multirotor and jerks and limit.start < 2 * model.dim:
        # It goes on gaining speed until it has levelled out.
        direction = limit.sign or values / np.maximum(sizes, 1e-150)
        onward = (direction * states[model.dim :][limit.start : limit.stop]).sum(axis=0)
        peaks = sizes + np.maximum(onward - ROUNDING, 0) ** 2 / (2 * (jerks[0] + ROUNDING))
    over = f"over the limit of {limit.high:g}"
    too_slow = (limit.low > 0) & (values[0] < limit.low - ROUNDING)
    for broken, shown, words in (
        (sizes > limit.high + ROUNDING, sizes, over),
        (peaks > limit.high + 3 * ROUNDING, sizes, f"and gains speed too fast not to go {over}"),
        (too_slow, values[0], f"under the least allowed, {limit.low:g}"),
    ):
        if broken.any():
            uav = broken.argmax()
            raise ImpossibleMission(
                f"{scenario.names[first + uav]} starts with a {limit.name} of {shown[uav]:.7g}, "
                f"{words}: change how it moves at the start, or the limit"
            )


def check_braking(
    scenario: Scenario, dynamics: Dynamics, solids: Solids, starts: Places, has_pads: bool
) -> None:
    """Refuse a moving start that no braking or swerving can save.

    After t seconds a UAV is within acceleration * t^2 / 2 of where it would have coasted.
    """
    brake = float(uav_limits(scenario, "acceleration").max()) + ROUNDING
    velocities = start_velocities(scenario).T
    speeds = length(velocities)
    if type(dynamics) not in _INERT or np.isinf(brake) or not speeds.any():
        return
    if scenario.horizon is None:  # A flight may end as soon as all are slow enough.
        scenario = replace(scenario, horizon=(speeds.max() - REST_SPEED) / brake)
        if type(dynamics) is FixedWing or scenario.duration <= 0:
            return
    low, high = corners(scenario)
    time = np.minimum(np.abs(velocities) / brake, scenario.duration)
    turning = starts.centres + time * (velocities - np.sign(velocities) * brake * time / 2)
    overshoot = np.maximum(low - turning, turning - high).max(axis=0) - starts.radii
    if overshoot.max() > ROUNDING:
        raise ImpossibleMission(
            f"{scenario.names[overshoot.argmax()]} cannot brake before it leaves the bounds, "
            f"by {overshoot.max():.3g} m: widen them, {_SLOWER}"
        )
    _check_impacts(scenario, solids, starts, velocities, brake)
    # A fixed wing with no start velocity moves too, in a direction that is not known here.
    known = (starts.radii == 0) & ((speeds > 0) | (type(dynamics) is not FixedWing))
    if not has_pads or scenario.safety.pad_separation is None:
        _check_encounters(scenario, starts.centres, velocities, known, brake)


def _check_impacts(
    scenario: Scenario, solids: Solids, starts: Places, velocities: Floats, brake: float
) -> None:
    level, speeds = scenario.safety.clearance - ROUNDING, length(velocities)
    # Over a listed pad, a UAV may come down onto a shape.
    aloft = np.isnan(pad_heights(scenario, starts.centres.T))
    shapes, moving = solids.shapes, np.flatnonzero((speeds > 0) & (starts.radii == 0) & aloft)
    if not len(moving):
        return
    reach = level + speeds.max() ** 2 / (2 * brake)
    for found, which in islice(within(shapes, starts.centres[:, moving], reach), _BATCHES):
        uavs = moving[found]
        side, beside = shapes.excess(starts.centres[:, uavs], which)
        flat = ~shapes.round[which] | (np.arange(scenario.dim) == 2)[:, None]
        for share in _INSTANTS:
            time = share * np.minimum(speeds[uavs] / brake, scenario.duration)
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
                    f"brake or swerve in time for obstacles[{solids.numbers[which[at]]}]: "
                    f"{_SLOWER}"
                )


def _check_encounters(
    scenario: Scenario, positions: Floats, velocities: Floats, known: Flags, brake: float
) -> None:
    separation, scale = scenario.safety.separation, downwash_scale_of(scenario)[:, None]
    uavs = np.flatnonzero(known)
    if not separation or len(uavs) < 2:
        return
    latest = min(np.sqrt(separation / (brake * scale.max())), scenario.duration)
    for time in latest * _INSTANTS[:-1]:
        distance, nearest = nearest_neighbours((positions + time * velocities)[:, uavs] * scale)
        at = distance.argmin()
        if distance[at] + brake * scale.max() * time**2 < separation - ROUNDING:
            raise ImpossibleMission(
                f"{scenario.names[uavs[at]]} and {scenario.names[uavs[nearest[at]]]} start towards "
                "each other and cannot brake in time to keep the separation: start them slower or "
                "farther apart, or raise limits.acceleration"
            )
