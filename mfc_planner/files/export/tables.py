"""Positions as tables: a zip for Skybrush, and one plain CSV file."""

from itertools import pairwise
from math import ceil
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np
from scipy.interpolate import make_interp_spline

from mfc_planner.arrays import Floats
from mfc_planner.certificate.certify import certify_lines
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import InputError, SearchFailed
from mfc_planner.files.atomic import StrPath, atomic_file
from mfc_planner.files.export.motion import ORDERS, joints_of, motion_of
from mfc_planner.flight.plan import Plan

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
    if header not in _HEADERS:
        raise InputError(f"must be one of {', '.join(_HEADERS)}, not {header!r}", "header")
    stamps, paths = _at_milliseconds(plan) if fps is None else _at_frames(plan, fps)
    advice = "" if fps is None else ". More frames a second follow the plan more closely"
    certificate = _certified(plan, stamps / 1000, paths, advice)
    row = f"%.13g{3 * _NUMBER},255,255,255\n"
    with atomic_file(path) as file, ZipFile(file, "w") as archive:
        for label, positions in zip(plan.scenario.labels, paths, strict=True):
            member = ZipInfo(f"{label}.csv")
            member.external_attr = 0o100644 << 16
            text = _HEADERS[header] + _rows(row, stamps, _in_space(positions, altitude))
            archive.writestr(member, text, ZIP_DEFLATED)
    return certificate


def _at_milliseconds(plan: Plan) -> tuple[Floats, Floats]:
    """The whole milliseconds next to the steps, and the positions then. Formations stay exact."""
    stamps = np.rint(1000 * plan.times)
    stamps[-1] = np.ceil(1000 * plan.times[-1] - 1e-6)
    times, joints = stamps / 1000, joints_of(plan)
    times[joints] = plan.times[joints]
    kept = np.append(np.diff(stamps) > 0, True)
    times[kept.argmax()] = 0
    lines = make_interp_spline(plan.times, plan.paths, k=1, axis=1)
    return stamps[kept], _rounded(lines(np.minimum(times[kept], plan.times[-1])))


def _at_frames(plan: Plan, fps: float) -> tuple[Floats, Floats]:
    """The frames' times in milliseconds, and the positions then.

    Each leg is slowed to a whole number of frames, so formations fall on frames and no speed rises.
    """
    if not 0 < fps <= _MOST_FPS:
        raise InputError(f"must be over 0 and at most {_MOST_FPS}, not {fps}", "fps")
    if len(plan.paths) * plan.times[-1] * fps > _MOST_ROWS:
        raise InputError(f"this makes over {_MOST_ROWS:,} rows: lower it", "fps")
    legs = [
        np.linspace(begin, end, max(ceil((end - begin) * fps - 1e-6), 1), endpoint=False)
        for begin, end in pairwise(plan.times[joints_of(plan)])
    ]
    times = np.concatenate([*legs, plan.times[-1:]])
    if plan.scenario.dynamics in ORDERS:
        motion = motion_of(plan)
        paths = np.array([motion.at(uav, times) for uav in range(len(plan.paths))])
    else:
        paths = make_interp_spline(plan.times, plan.paths, k=1, axis=1)(times)
    return (1000 * np.arange(len(times)) / fps).round(4), _rounded(paths)


def write_csv(plan: Plan, path: StrPath, altitude: float) -> Certificate:
    """Write a row for each UAV and step, with the derivatives that the model has."""
    paths = _rounded(plan.paths)
    certificate = _certified(plan, plan.times, paths)
    offered = {"v": plan.velocities, "a": plan.accelerations}
    derivatives = {prefix: array for prefix, array in offered.items() if array is not None}
    columns = [prefix + axis for prefix in ("", *derivatives) for axis in "xyz"]
    with atomic_file(path) as file:
        file.write(f"name,time,{','.join(columns)}\n".encode())
        for uav, name in enumerate(plan.scenario.names):
            values = [plan.times, _in_space(paths[uav], altitude)]
            values += [_in_space(_rounded(array[uav]), 0.0) for array in derivatives.values()]
            file.write(_rows(f"{name},%.12g{len(columns) * _NUMBER}\n", *values).encode())
    return certificate


def _certified(plan: Plan, times: Floats, paths: Floats, advice: str = "") -> Certificate:
    certificate = certify_lines(plan.scenario, times, paths, plan.goals)
    if not certificate.safe:
        breach = certificate.violations[0].message
        raise SearchFailed(f"in the rows to be written, {breach}{advice}")
    return certificate


def _rounded(values: Floats) -> Floats:
    return values.round(_DECIMALS) + 0.0  # which turns -0.0 into 0.0


def _in_space(vectors: Floats, z: float) -> Floats:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])), constant_values=z)


def _rows(row: str, *columns: Floats) -> str:
    return (len(columns[0]) * row) % tuple(np.column_stack(columns).ravel().tolist())
