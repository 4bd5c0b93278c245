"""Positions as tables: a zip for Skybrush, and one plain CSV file."""

from itertools import pairwise
from math import ceil
from typing import NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np
from scipy.interpolate import make_interp_spline

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.certificate.certify import certify_lines
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import InputError, SearchFailed, warn
from mfc_planner.files.atomic import StrPath, atomic_file
from mfc_planner.flight.lights import WHITE, lights_of
from mfc_planner.flight.plan import Plan
from mfc_planner.options import check_choice
from mfc_planner.scenario.caps import MAX_PATH_ROWS
from mfc_planner.scenario.formations import is_timed
from mfc_planner.scenario.formats.skybrush import to_skybrush_axes
from mfc_planner.scenario.geodesy import to_geodetic
from mfc_planner.vehicles.models import Integrator

DECIMALS = 7
_NUMBER = f",%.{DECIMALS}f"
DEGREES = "%.12f"
"""The format of a latitude or a longitude. It is as fine as that of the metres."""
_HEADERS = {
    "plain": "Time_msec,x_m,y_m,z_m,Red,Green,Blue\n",
    "skybrush": "Time [msec],x [m],y [m],z [m],Red,Green,Blue\n",
}
_MOST_FPS = 1000


class _Rows(NamedTuple):
    """P times in milliseconds, the plan's own times for them, and the (N, P, d) positions then."""

    stamps: Floats
    times: Floats
    paths: Floats
    certificate: Certificate


def write_skybrush(
    plan: Plan, path: StrPath, altitude: float, fps: float | None = None, header: str = "plain"
) -> Certificate:
    """Write a zip with a `<name as written>.csv` for each UAV, with a row a step or a frame."""
    check_choice("header", header, _HEADERS)
    stamps, times, paths, certificate = (
        _at_frames(plan, fps) if fps is not None else _at_steps(plan)
    )
    if plan.scenario.axes == "enu":
        paths = to_skybrush_axes(paths)
    row, lights = f"%.13g{3 * _NUMBER},%d,%d,%d\n", lights_of(plan)
    with atomic_file(path) as file, ZipFile(file, "w") as archive:
        for uav, label in enumerate(plan.scenario.labels):
            colors = lights.at(times, uav).round() if lights else np.full((len(times), 3), WHITE)
            text = _rows(row, stamps, in_3d(paths[uav], altitude), colors)
            write_member(archive, f"{label}.csv", _HEADERS[header] + text)
    return certificate


def write_member(archive: ZipFile, name: str, text: str) -> None:
    """Add a file that all may read. It bears no date, so the same plan gives the same bytes."""
    member = ZipInfo(name)
    member.external_attr = 0o100644 << 16
    archive.writestr(member, text, ZIP_DEFLATED)


def whole_milliseconds(times: Floats) -> Floats:
    """The nearest to each of the rising times, in ms. The last is rounded up, so nothing is cut."""
    stamps = np.rint(1000 * times)
    stamps[-1] = np.ceil(1000 * times[-1] - 1e-6)
    return stamps


def _at_steps(plan: Plan) -> _Rows:
    """A row at the whole millisecond next to each step.

    Rows on the true curves keep the limits. Where those rows lose a formation or a distance, they
    lie on the certified lines between the steps instead, and formations stay exact.
    """
    stamps = whole_milliseconds(plan.times)
    kept = np.append(np.diff(stamps) > 0, True)
    stamps, times, joints = stamps[kept], np.minimum(stamps / 1000, plan.times[-1]), joints_of(plan)
    paths = _positions(plan, times[kept])
    certificate = certify_lines(plan.scenario, stamps / 1000, paths, plan.goals)
    if not certificate.safe:
        times[joints] = plan.times[joints]
        times[kept.argmax()] = 0
        paths = _on_lines(plan, times[kept])
        certificate = certify_lines(plan.scenario, stamps / 1000, paths, plan.goals)
    return _Rows(stamps, times[kept], paths, require_safe(certificate))


def _at_frames(plan: Plan, fps: float) -> _Rows:
    """A row for each frame."""
    if not 0 < fps <= _MOST_FPS:
        raise InputError(f"must be over 0 and at most {_MOST_FPS}, not {fps}", "fps")
    if len(plan.paths) * plan.times[-1] * fps > MAX_PATH_ROWS:
        raise InputError(f"this makes over {MAX_PATH_ROWS:,} rows: lower it", "fps")
    end = plan.times[-1]
    on_time = np.minimum(_frame_stamps(ceil(end * fps - 1e-6) + 1, fps) / 1000, end)
    # Where a formation or a corner is lost between two frames, each leg is slowed to whole frames.
    # Cues and animations keep their clock.
    slowed = [
        np.linspace(first, last, max(ceil((last - first) * fps - 1e-6), 1), endpoint=False)
        for first, last in pairwise(plan.times[joints_of(plan)])
    ]
    timings = [on_time] if is_timed(plan.scenario) else [on_time, np.concatenate([*slowed, [end]])]
    for times in timings:
        stamps = _frame_stamps(len(times), fps)
        paths = _positions(plan, times)
        certificate = certify_lines(plan.scenario, stamps / 1000, paths, plan.goals)
        if certificate.safe:
            break
    require_safe(certificate, ". More frames a second follow the plan more closely")
    if len(times) > len(on_time):
        warn(
            f"The flight takes {stamps[-1] / 1000:.2f} s, not the plan's {end:.2f} s, so that its "
            "formations fall on frames. More frames a second keep it on time."
        )
    return _Rows(stamps, times, paths, certificate)


def _frame_stamps(count: int, fps: float) -> Floats:
    return (1000 * np.arange(count) / fps).round(4)


def _positions(plan: Plan, times: Floats) -> Floats:
    """(N, P, d) at (P,) times: on an integrator's true curves, or else between the steps."""
    if plan.scenario.dynamics != "custom" and isinstance(plan.trajectory.dynamics, Integrator):
        motion = plan.trajectory
        return rounded(np.array([motion.evaluate(uav, times) for uav in range(len(motion))]))
    return _on_lines(plan, times)


def _on_lines(plan: Plan, times: Floats) -> Floats:
    return rounded(make_interp_spline(plan.times, plan.paths, k=1, axis=1)(times))


def write_csv(plan: Plan, path: StrPath, altitude: float) -> Certificate:
    """Write a row for each UAV and step, with the derivatives that the model has.

    With a site, its latitude, longitude and altitude follow, and with lights its colour.
    """
    paths = rounded(plan.paths)
    certificate = require_safe(certify_lines(plan.scenario, plan.times, paths, plan.goals))
    offered = {"v": plan.velocities, "a": plan.accelerations}
    derivatives = {prefix: array for prefix, array in offered.items() if array is not None}
    columns = [prefix + axis for prefix in ("", *derivatives) for axis in "xyz"]
    site, numbers = plan.scenario.site, len(columns) * _NUMBER
    if site:
        columns += ["latitude", "longitude", "altitude"]
        numbers += f",{DEGREES},{DEGREES}{_NUMBER}"
    if lights := lights_of(plan):
        columns += ["red", "green", "blue"]
        numbers += ",%d,%d,%d"
    with atomic_file(path) as file:
        file.write(f"name,time,{','.join(columns)}\n".encode())
        for uav, name in enumerate(plan.scenario.names):
            values = [plan.times, in_3d(paths[uav], altitude)]
            values += [in_3d(rounded(array[uav])) for array in derivatives.values()]
            values += [to_geodetic(site, values[1])] if site else []
            values += [lights.at(plan.times, uav).round()] if lights else []
            file.write(_rows(f"{name},%.12g{numbers}\n", *values).encode())
    return certificate


def joints_of(plan: Plan) -> list[int]:
    """The steps at which the flight's legs meet, with the first and the last."""
    return sorted({0, *(leg.last for leg in plan.legs)})


def require_safe(certificate: Certificate, advice: str = "") -> Certificate:
    """Raise `SearchFailed` unless what is about to be written has passed."""
    for violation in certificate.violations:
        raise SearchFailed(f"in the paths to be written, {violation.message}{advice}")
    return certificate


def rounded(values: Floats) -> Floats:
    """The values as they are written."""
    return values.round(DECIMALS) + 0.0  # which turns -0.0 into 0.0


def _rows(row: str, *columns: Floats) -> str:
    return (len(columns[0]) * row) % tuple(np.column_stack(columns).ravel().tolist())
