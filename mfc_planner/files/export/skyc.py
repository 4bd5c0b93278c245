"""A compiled Skybrush show: each drone's Bezier curves and lights, with the site and the fence."""

import base64
import json
from typing import Any
from zipfile import ZipFile

import numpy as np

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.certificate.paths.certify import certify_paths
from mfc_planner.certificate.paths.piecewise import PiecewisePaths
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import InputError, warn
from mfc_planner.files.atomic import StrPath, atomic_file
from mfc_planner.files.export.tables import (
    DECIMALS,
    require_safe,
    rounded,
    whole_milliseconds,
    write_member,
)
from mfc_planner.files.light_program import encode_lights
from mfc_planner.files.paths.skyc import SHOW, stored_origin
from mfc_planner.flight.lights import WHITE, Lights, lights_of
from mfc_planner.flight.plan import Plan
from mfc_planner.flight.stages import stages_flown
from mfc_planner.scenario.formats.skybrush import to_skybrush_axes
from mfc_planner.scenario.values import Scenario, uav_limits
from mfc_planner.vehicles.trajectory import Trajectory

_MOST_DRONES = 5000  # that Skybrush's loader takes
_POINT = f"[%.{DECIMALS}f,%.{DECIMALS}f,%.{DECIMALS}f]"
_LINE, _CURVE = f"[%.3f,{_POINT},[]]", f"[%.3f,{_POINT},[{_POINT},{_POINT}]]"


def write_skyc(plan: Plan, path: StrPath, altitude: float) -> Certificate:
    """Certify the curves as they are written, and put them in a .skyc file."""
    scenario = plan.scenario
    if scenario.dynamics in ("fixed_wing", "custom"):
        raise InputError(f"a show is flown by multirotors, and this plan is {scenario.dynamics}")
    paths, slowness, certificate = _certified_curves(plan)
    white = Lights(np.zeros(1), np.full((len(paths), 1, 3), WHITE, np.uint8))
    lights, drones = lights_of(plan) or white, []
    with atomic_file(path) as file, ZipFile(file, "w") as archive:
        for uav, (name, label) in enumerate(zip(scenario.names, scenario.labels, strict=True)):
            times, points = paths.path(uav)
            points = _in_show_axes(scenario, points, altitude)
            program = encode_lights(slowness * lights.times, lights.colors[uav], times[-1])
            texts = {
                "trajectory": _trajectory_text(times, points, paths.degree),
                "lights": json.dumps({"version": 1, "data": base64.b64encode(program).decode()}),
            }
            own = {"name": label, "home": points[0].tolist(), "landAt": points[-1].tolist()}
            for kind, text in texts.items():
                write_member(archive, f"drones/{name}/{kind}.json", text)
                own[kind] = {"$ref": f"./drones/{name}/{kind}.json#"}
            drones.append({"type": "generic", "settings": own})
        write_member(archive, SHOW, json.dumps(_show(plan, slowness, drones), indent=1))
    if slowness > 1:
        warn(
            f"The flight takes {paths.span[1]:.2f} s, not the plan's {scenario.duration:.2f} s, so "
            "that its steps are whole milliseconds. A plan with such steps stays on time."
        )
    if scenario.site:
        warn(
            "Skybrush takes the altitude of site.origin as above mean sea level: check that it is."
        )
    if len(paths) > _MOST_DRONES:
        warn(f"Skybrush loads at most {_MOST_DRONES:,} drones.")
    return certificate


def _certified_curves(plan: Plan) -> tuple[PiecewisePaths, float, Certificate]:
    """The curves, the factor by which they are slower than the plan, and their certificate.

    Segments end on whole milliseconds. Where the steps do not, each segment follows the plan
    between the nearest two, within a micrometre for a multirotor. If that breaks a limit which the
    plan rides, the steps are made longer instead.
    """
    motion = plan.trajectory
    certificate = certify_paths(plan.scenario, paths := _curves(motion))
    whole = np.ceil(1000 * motion.dt - 1e-6) / 1000
    if not certificate.safe and whole > motion.dt * (1 + 1e-9):
        slowed = certify_paths(plan.scenario, paths := _curves(motion.slowed(whole)))
        if slowed.safe:
            return paths, whole / motion.dt, slowed
    advice = ". Plan with a `horizon` and `steps` that make each step whole milliseconds"
    return paths, 1.0, require_safe(certificate, advice * bool(whole > motion.dt * (1 + 1e-9)))


def _curves(motion: Trajectory) -> PiecewisePaths:
    """The cubics through the positions and velocities, or a single integrator's lines."""
    times = np.unique(whole_milliseconds(motion.dt * np.arange(motion.steps + 1))) / 1000
    clock, thirds = np.minimum(times, motion.duration), np.diff(times)[:, None] / 3
    degree = 3 if motion.order > 1 else 1
    points = np.empty((len(motion), len(times), degree, motion.dynamics.dim))
    for uav, own in enumerate(points):
        own[:] = motion.evaluate(uav, clock)[:, None]
        if degree == 3:
            velocities = motion.evaluate(uav, clock, 1)
            own[:-1, 1] += thirds * velocities[:-1]
            own[:-1, 2] = own[1:, 0] - thirds * velocities[1:]
        own[:] = rounded(own)
    first, flat = len(times) * np.arange(len(motion) + 1), points.reshape(-1, points.shape[-1])
    return PiecewisePaths(np.tile(times, len(motion)), first, flat, degree, degree)


def _in_show_axes(scenario: Scenario, points: Floats, altitude: float) -> Floats:
    return in_3d(to_skybrush_axes(points) if scenario.axes == "enu" else points, altitude)


def _trajectory_text(times: Floats, points: Floats, degree: int) -> str:
    """Each keypoint has its time, its position, and the control points on the way to it."""
    hulls = points[1:].reshape(-1, degree, 3)
    curved = (hulls != points[:-1:degree, None]).any(axis=(1, 2)) & (degree > 1)
    table = np.column_stack([times[1:], np.roll(hulls, 1, axis=1).reshape(len(hulls), -1)])
    written = curved[:, None] | (np.arange(table.shape[1]) < 4)
    form = ",\n".join([_LINE, *np.where(curved, _CURVE, _LINE).tolist()])
    keypoints = form % (times[0], *points[0], *table[written].tolist())
    return f'{{"version":1,"takeoffTime":0,"landingTime":{times[-1]:.3f},"points":[{keypoints}]}}'


def _show(plan: Plan, slowness: float, drones: list[dict[str, Any]]) -> dict[str, Any]:
    scenario = plan.scenario
    environment: dict[str, Any] = {"type": "outdoor"}
    if scenario.site:
        environment["location"] = {"origin": stored_origin(scenario.site.origin), "orientation": 0}
    cues = [
        {"name": f"Formation {number}", "time": round(slowness * stage.begins, 3)}
        for number, stage in enumerate(stages_flown(plan), 1)
    ]
    settings = {"cues": {"version": 1, "items": cues}, "validation": _validation(scenario)}
    if fence := scenario.fence:
        polygons = [
            {"isInclusion": inside, "points": _in_show_axes(scenario, np.array(ring), 0).tolist()}
            for inside, rings in ((True, fence.keep_in), (False, fence.keep_out))
            for ring in rings
        ]
        settings["geofence"] = {"version": 1, "polygons": polygons}
    parts = {"environment": environment, "settings": settings, "swarm": {"drones": drones}}
    return {"version": 1, "meta": {"title": "Planned by mfc_planner"}, **parts}


def _validation(scenario: Scenario) -> dict[str, float]:
    """The limits that Skybrush's viewer charts a show against, as far as they hold for all."""
    speed, climb, descent = (
        uav_limits(scenario, name) for name in ("speed", "climb_rate", "descent_rate")
    )
    safety, bounds = scenario.safety, scenario.bounds
    limits = {
        "maxVelocityXY": speed.max(),
        "maxVelocityZ": np.minimum(descent, speed).max(),
        "maxVelocityZUp": np.minimum(climb, speed).max(),
        "minDistance": safety.separation * min(safety.downwash, 1),
        "maxAltitude": bounds.max[2] if bounds and scenario.dim == 3 else 0,
    }
    return {name: float(limit) for name, limit in limits.items() if 0 < limit < np.inf}
