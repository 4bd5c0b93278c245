"""Positions at the steps as tables: a zip for Skybrush, and one plain CSV file."""

from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np
from scipy.interpolate import make_interp_spline

from mfc_planner.arrays import Floats
from mfc_planner.certificate.certify import certify_lines
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import SearchFailed
from mfc_planner.files.atomic import StrPath, atomic_file
from mfc_planner.swarm.plan import Plan

_DECIMALS = 7
_NUMBER = f",%.{_DECIMALS}f"


def write_skybrush(plan: Plan, path: StrPath, altitude: float) -> Certificate:
    """Write a zip with a `<name>.csv` for each UAV, at the whole milliseconds next to the steps."""
    stamps = np.rint(1000 * plan.times)
    stamps[-1] = np.ceil(1000 * plan.times[-1] - 1e-6)
    stamps = np.unique(stamps)
    lines = make_interp_spline(plan.times, plan.paths, k=1, axis=1)
    paths = _rounded(lines(np.minimum(stamps / 1000, plan.times[-1])))
    certificate = _certified(plan, stamps / 1000, paths)
    header, row = "Time_msec,x_m,y_m,z_m,Red,Green,Blue\n", f"%d{3 * _NUMBER},255,255,255\n"
    with atomic_file(path) as file, ZipFile(file, "w") as archive:
        for name, positions in zip(plan.scenario.names, paths, strict=True):
            member = ZipInfo(f"{name}.csv")
            member.external_attr = 0o100644 << 16
            text = header + _rows(row, stamps, _in_space(positions, altitude))
            archive.writestr(member, text, ZIP_DEFLATED)
    return certificate


def write_csv(plan: Plan, path: StrPath, altitude: float) -> Certificate:
    """Write a row for each UAV and step, with velocities where the model has them."""
    paths = _rounded(plan.paths)
    certificate = _certified(plan, plan.times, paths)
    columns = ["x", "y", "z"] + ["vx", "vy", "vz"] * (plan.velocities is not None)
    with atomic_file(path) as file:
        file.write(f"name,time,{','.join(columns)}\n".encode())
        for uav, name in enumerate(plan.scenario.names):
            values = [plan.times, _in_space(paths[uav], altitude)]
            if plan.velocities is not None:
                values.append(_in_space(_rounded(plan.velocities[uav]), 0.0))
            file.write(_rows(f"{name},%.12g{len(columns) * _NUMBER}\n", *values).encode())
    return certificate


def _certified(plan: Plan, times: Floats, paths: Floats) -> Certificate:
    certificate = certify_lines(plan.scenario, times, paths, plan.mixture.uav_goals)
    if not certificate.safe:
        raise SearchFailed(f"in the rows to be written, {certificate.violations[0].message}")
    return certificate


def _rounded(values: Floats) -> Floats:
    return values.round(_DECIMALS) + 0.0  # which turns -0.0 into 0.0


def _in_space(vectors: Floats, z: float) -> Floats:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])), constant_values=z)


def _rows(row: str, *columns: Floats) -> str:
    return (len(columns[0]) * row) % tuple(np.column_stack(columns).ravel().tolist())
