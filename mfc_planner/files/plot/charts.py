"""Figures over time against their limits, for the picture and the web page alike."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, norms
from mfc_planner.files.plot.scene import ACCENT, Scene
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.pads import ON_PAD, TOUCHDOWN_HEIGHT
from mfc_planner.scenario.values import Scenario, downwash_scale_of, uav_limits

_HUES = (ACCENT, "#059669", "#d97706", "#9333ea")  # for groups whose limits differ


class Curve(NamedTuple):
    """Values at times, and the limit that they keep, if any. NaN leaves a gap."""

    times: Floats
    values: Floats
    limit: float | None = None
    color: str = ACCENT


class Chart(NamedTuple):
    """Curves on one pair of axes. The title names the unit."""

    title: str
    curves: list[Curve]


def charts_of(scene: Scene) -> list[Chart]:
    """The least separation, then the greatest speed, climb and descent, and acceleration."""
    plan, times = scene.plan, scene.plan.times
    middles, peaks = (times[:-1] + times[1:]) / 2, partial(_peaks, plan.scenario)
    charts = [_separation(scene)] if len(plan.paths) > 1 else []
    velocities, clock = plan.velocities, times
    if velocities is None:
        velocities, clock = np.diff(plan.paths, axis=1) / times[1], middles
    charts.append(Chart("Speed (m/s)", peaks("speed", clock, norms(velocities))))
    if scene.dim == 3:
        climb = peaks("climb_rate", clock, velocities[..., 2])
        descent = peaks("descent_rate", clock, -velocities[..., 2])
        descent += _touchdown(scene)
        down = [c._replace(values=-c.values, limit=c.limit and -c.limit) for c in descent]
        charts.append(Chart("Climb and descent (m/s)", climb + down))
    if plan.velocities is not None:
        accelerations, clock = plan.accelerations, times
        if accelerations is None:
            accelerations, clock = np.diff(velocities, axis=1) / times[1], middles
        # A fixed wing's limit is on its change of speed alone.
        key = "" if plan.scenario.dynamics == "fixed_wing" else "acceleration"
        charts.append(Chart("Acceleration (m/s²)", peaks(key, clock, norms(accelerations))))
    return charts


def _touchdown(scene: Scene) -> list[Curve]:
    """The fastest descent in the last metre above a pad, where that has a limit."""
    plan = scene.plan
    if np.isinf(uav_limits(plan.scenario, "touchdown_rate")).all():
        return []
    offsets = np.abs(plan.paths - plan.paths[:, -1:])[:, :-1]
    last = (offsets <= [ON_PAD, ON_PAD, TOUCHDOWN_HEIGHT]).all(-1)
    sinking = last * np.maximum(-np.diff(plan.paths[..., 2]), 0) / plan.times[1]
    curves = _peaks(plan.scenario, "touchdown_rate", plan.times[:-1], sinking)
    return [curve._replace(color=_HUES[-1]) for curve in curves]


def error_chart(scene: Scene) -> Chart | None:
    """How far the worst UAV of a simulated flight was from its path."""
    if scene.flown is None:
        return None
    limit = scene.plan.scenario.safety.tracking or None
    return Chart("Tracking error (m)", [Curve(scene.flown.times, scene.flown.errors, limit)])


def _peaks(scenario: Scenario, key: str, times: Floats, values: Floats) -> list[Curve]:
    """The greatest of the (N, T) values, for the UAVs under each value of the limit `key`."""
    limits = uav_limits(scenario, key) if key else np.full(len(values), np.inf)
    if len(np.unique(limits)) > len(_HUES):
        limits[:] = limits.max()
    return [
        Curve(times, values[limits == limit].max(axis=0), limit if limit < np.inf else None, hue)
        for limit, hue in zip(sorted(set(limits.tolist()), reverse=True), _HUES, strict=False)
    ]


def _separation(scene: Scene) -> Chart:
    """Among the UAVs that do not stand on a pad, as the scenario measures it."""
    scenario, least = scene.plan.scenario, scene.plan.certificate.separation
    times = np.linspace(0, scene.duration, np.clip(500_000 // scenario.num_uavs, 50, 400))
    times = np.union1d(times, np.clip([least.time] if least else [], 0, scene.duration))
    distances, pads = np.full(len(times), np.nan), scene.pads()
    for index, time in enumerate(times):
        points = scene.positions(time)
        # Simulated UAVs stand less exactly, so for them the plan says who does.
        standing = (np.linalg.norm(scene.planned(time) - pads, axis=-1) <= ON_PAD).any(axis=0)
        points = points[~standing] * downwash_scale_of(scenario)
        # UAVs that coincide would make the tree's search quadratic.
        if not scenario.safety.separation and len(np.unique(points, axis=0)) < len(points):
            distances[index] = 0
        elif len(points) > 1:
            distances[index] = cKDTree(points).query(points, 2)[0][:, 1].min()
    safety = (scenario if scene.flown else with_margins(scenario)).safety
    title = "Separation as flown (m" if scene.flown else "Separation (m"
    if scene.dim == 3 and safety.downwash != 1:
        title += f", heights divided by {safety.downwash:g}"
    return Chart(title + ")", [Curve(times, distances, safety.separation or None)])
