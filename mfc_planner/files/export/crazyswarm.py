"""Piecewise polynomials for Crazyswarm2: one CSV file for each UAV."""

import logging
from pathlib import Path

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.polynomials import certify_polynomials
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import InputError, SearchFailed
from mfc_planner.files.atomic import StrPath, atomic_folder
from mfc_planner.files.export.repair import Repair
from mfc_planner.files.export.spline import DEGREE, PIECES, Splines
from mfc_planner.model.vehicles import REST_SPEED
from mfc_planner.swarm.plan import Plan

_MARGINS = (2e-3, 5e-4, 1e-4)
_FAILURES = 3  # repairs that may fail at one margin, as a neighbour's may yet make room
_ROUNDED = {"finite", "start", "continuity"}  # breaches that only float32 can cause


def write_crazyswarm(plan: Plan, path: StrPath, altitude: float) -> Certificate:
    """Fit and certify the polynomials, and put them in the folder `path`."""
    scenario = plan.scenario
    if scenario.dynamics not in ("single_integrator", "double_integrator"):
        raise InputError(
            f"polynomials for a Crazyflie cannot keep the limits of {scenario.dynamics} dynamics: "
            "plan with double_integrator, or export as csv"
        )
    duration, coefficients, certificate = _fitted(plan)
    table = np.zeros((scenario.num_uavs, PIECES, 4, DEGREE + 1), np.float32)
    table[:, :, 2, 0] = altitude
    table[:, :, : scenario.dim] = coefficients
    with atomic_folder(path, _is_ours) as folder:
        for name, rows in zip(scenario.names, table.reshape(len(table), PIECES, -1), strict=True):
            # Every digit is written, so that a reader in float64 gets the certified numbers too.
            lines = [",".join(map(repr, [duration, *row])) + "\n" for row in rows.tolist()]
            (folder / f"{name}.csv").write_bytes(_header(name) + "".join(lines).encode())
    if (speed := np.linalg.norm(coefficients[:, 0, :, 1], axis=-1).max()) > REST_SPEED:
        logging.getLogger("mfc_planner").warning(
            f"These trajectories start at up to {speed:.2g} m/s. For drones that hover at the "
            "start, plan with double_integrator and no start velocities."
        )
    return certificate


def _fitted(plan: Plan) -> tuple[float, Floats, Certificate]:
    """Start and end with no acceleration, as a hover does, unless the plan leaves no time to."""
    scenario, starts, goals = plan.scenario, plan.paths[:, 0], plan.mixture.uav_goals
    for pinned in (3, 2) if scenario.dynamics == "double_integrator" else (1,):
        splines = Splines(plan, pinned)
        weights, repair = splines.fit(), None
        for margin in (*_MARGINS, None):
            stored = splines.coefficients(weights)
            certificate = certify_polynomials(scenario, splines.duration, stored, starts, goals)
            if certificate.safe:
                return splines.duration, stored, certificate
            if rounded := [v for v in certificate.violations if v.constraint in _ROUNDED]:
                raise SearchFailed(
                    f"rounded to a Crazyflie's float32, {rounded[0].message}. "
                    "Plan in a frame whose origin is near the flight, and at a drone's speeds"
                )
            if margin is not None:
                repair = repair or Repair(scenario, splines, weights)
                failures = 0
                for uav in sorted({uav for v in certificate.violations for uav in v.uavs}):
                    failures += not repair.mend(uav, margin)
                    if failures > _FAILURES:
                        break
    raise SearchFailed(
        f"no safe fit by {PIECES} polynomials was found: "
        + "; ".join(violation.message for violation in certificate.violations)
        + ". Leave the plan more room or time, or split a long flight into shorter ones"
    )


def _header(name: str) -> bytes:
    """The usual column names. The last one also says whose file this is, and who wrote it."""
    columns = [f"{axis}^{power}" for axis in ("x", "y", "z", "yaw") for power in range(DEGREE + 1)]
    return f"duration,{','.join(columns)} ({name} by mfc_planner)\n".encode(errors="replace")


def _is_ours(file: Path) -> bool:
    """Whether an earlier export wrote the file under this very name."""
    if file.suffix != ".csv":
        return False
    try:
        with file.open("rb") as text:
            return text.readline(1024) == _header(file.stem)
    except OSError:
        return False
