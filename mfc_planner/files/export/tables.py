"""Positions as tables: a zip for Skybrush, and one plain CSV file."""

from itertools import pairwise
from math import ceil
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np
from scipy.interpolate import make_interp_spline

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.certificate.certify import certify_lines
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import InputError, SearchFailed, warn
from mfc_planner.files.atomic import StrPath, atomic_file
from mfc_planner.flight.plan import Plan
from mfc_planner.options import check_choice
from mfc_planner.vehicles.models import Integrator

_DECIMALS = 7
_NUMBER = f",%.{_DECIMALS}f"
_HEADERS = {
    "plain": "Time_msec,x_m,y_m,z_m,Red,Green,Blue\n",
    "skybrush": "Time [msec],x [m],y [m],z [m],Red,Green,Blue\n",
}
_MOST_FPS = 1000
_MOST_ROWS = 100_000_000  # ten minutes of 5,000 drones at 30 frames a second


def write_skybrush(
    plan: Plan, path: StrPath, altitude: float, fps: float | None = None, header: str = "plain"
) -> Certificate:
    """Write a zip with a `<name as written>.csv` for each UAV, with a row a step or a frame."""
    check_choice("header", header, _HEADERS)
    stamps, paths, certificate = _at_milliseconds(plan) if fps is None else _at_frames(plan, fps)
    if plan.scenario.axes == "enu":  # Skybrush's x points north, and its y west.
        paths = np.dstack([paths[..., 1], 0.0 - paths[..., 0], paths[..., 2:]])
    row = f"%.13g{3 * _NUMBER},255,255,255\n"
    with atomic_file(path) as file, ZipFile(file, "w") as archive:
        for label, positions in zip(plan.scenario.labels, paths, strict=True):
            member = ZipInfo(f"{label}.csv")
            member.external_attr = 0o100644 << 16
            text = _HEADERS[header] + _rows(row, stamps, in_3d(positions, altitude))
            archive.writestr(member, text, ZIP_DEFLATED)
    return certificate


def _at_milliseconds(plan: Plan) -> tuple[Floats, Floats, Certificate]:
    """The whole milliseconds next to the steps, and the positions then. Formations stay exact."""
    stamps = np.rint(1000 * plan.times)
    stamps[-1] = np.ceil(1000 * plan.times[-1] - 1e-6)
    times, joints = stamps / 1000, joints_of(plan)
    times[joints] = plan.times[joints]
    kept = np.append(np.diff(stamps) > 0, True)
    times[kept.argmax()] = 0
    lines = make_interp_spline(plan.times, plan.paths, k=1, axis=1)
    stamps, paths = stamps[kept], _rounded(lines(np.minimum(times[kept], plan.times[-1])))
    return stamps, paths, _require(certify_lines(plan.scenario, stamps / 1000, paths, plan.goals))


def _at_frames(plan: Plan, fps: float) -> tuple[Floats, Floats, Certificate]:
    """The frames' times in milliseconds, the positions then, and their certificate."""
    if not 0 < fps <= _MOST_FPS:
        raise InputError(f"must be over 0 and at most {_MOST_FPS}, not {fps}", "fps")
    if len(plan.paths) * plan.times[-1] * fps > _MOST_ROWS:
        raise InputError(f"this makes over {_MOST_ROWS:,} rows: lower it", "fps")
    end = plan.times[-1]
    on_time = np.minimum(np.arange(ceil(end * fps - 1e-6) + 1) / fps, end)
    # Where a formation or a corner is lost between two frames, each leg is slowed to whole frames.
    slowed = [
        np.linspace(first, last, max(ceil((last - first) * fps - 1e-6), 1), endpoint=False)
        for first, last in pairwise(plan.times[joints_of(plan)])
    ]
    for times in (on_time, np.concatenate([*slowed, [end]])):
        stamps, paths = (1000 * np.arange(len(times)) / fps).round(4), _positions(plan, times)
        certificate = certify_lines(plan.scenario, stamps / 1000, paths, plan.goals)
        if certificate.safe:
            break
    _require(certificate, ". More frames a second follow the plan more closely")
    if len(times) > len(on_time):
        warn(
            f"The flight takes {stamps[-1] / 1000:.2f} s, not the plan's {end:.2f} s, so that its "
            "formations fall on frames. More frames a second keep it on time."
        )
    return stamps, paths, certificate


def _positions(plan: Plan, times: Floats) -> Floats:
    """(N, P, d) at (P,) times: on an integrator's true curves, or else between the steps."""
    if plan.scenario.dynamics != "custom" and isinstance(plan.trajectory.dynamics, Integrator):
        motion = plan.trajectory
        return _rounded(np.array([motion.evaluate(uav, times) for uav in range(len(motion))]))
    return _rounded(make_interp_spline(plan.times, plan.paths, k=1, axis=1)(times))


def write_csv(plan: Plan, path: StrPath, altitude: float) -> Certificate:
    """Write a row for each UAV and step, with the derivatives that the model has."""
    paths = _rounded(plan.paths)
    certificate = _require(certify_lines(plan.scenario, plan.times, paths, plan.goals))
    offered = {"v": plan.velocities, "a": plan.accelerations}
    derivatives = {prefix: array for prefix, array in offered.items() if array is not None}
    columns = [prefix + axis for prefix in ("", *derivatives) for axis in "xyz"]
    with atomic_file(path) as file:
        file.write(f"name,time,{','.join(columns)}\n".encode())
        for uav, name in enumerate(plan.scenario.names):
            values = [plan.times, in_3d(paths[uav], altitude)]
            values += [in_3d(_rounded(array[uav])) for array in derivatives.values()]
            file.write(_rows(f"{name},%.12g{len(columns) * _NUMBER}\n", *values).encode())
    return certificate


def joints_of(plan: Plan) -> list[int]:
    """The steps at which the flight's legs meet, with the first and the last."""
    return sorted({0, *(leg.last for leg in plan.legs)})


def _require(certificate: Certificate, advice: str = "") -> Certificate:
    for violation in certificate.violations:
        raise SearchFailed(f"in the rows to be written, {violation.message}{advice}")
    return certificate


def _rounded(values: Floats) -> Floats:
    return values.round(_DECIMALS) + 0.0  # which turns -0.0 into 0.0


def _rows(row: str, *columns: Floats) -> str:
    return (len(columns[0]) * row) % tuple(np.column_stack(columns).ravel().tolist())
