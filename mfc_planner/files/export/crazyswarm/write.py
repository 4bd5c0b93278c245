"""The files for Crazyswarm2: a CSV file of polynomials for each UAV and part of the flight."""

from pathlib import Path

import numpy as np

from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import warn
from mfc_planner.files.atomic import StrPath, atomic_folder
from mfc_planner.files.export.crazyswarm.fit import (
    GENTLE_JERK,
    ON_BOARD,
    PolynomialFit,
    fit_polynomials,
)
from mfc_planner.files.export.crazyswarm.spline import DEGREE
from mfc_planner.flight.plan import Plan
from mfc_planner.vehicles.models import REST_SPEED

_NOTICED = 1e-3  # of the horizon: a flight that is longer by less is only rounded


def write_crazyswarm(
    plan: Plan, path: StrPath, altitude: float, pieces: int | None = None
) -> Certificate:
    """Fit and certify the polynomials, and put them in the folder `path`.

    A flight that is split has `<name>.part1.csv` and so on, and no `<name>.csv`, so that a script
    that knows nothing of parts cannot fly half of it.
    """
    scenario, fit = plan.scenario, fit_polynomials(plan, pieces)
    with atomic_folder(path, _is_ours) as folder:
        for part, (durations, stored) in enumerate(
            zip(fit.durations, fit.coefficients, strict=True)
        ):
            axes = np.zeros((*durations.shape, 4, DEGREE + 1), np.float32)
            axes[:, :, 2, 0] = altitude
            axes[:, :, : scenario.dim] = stored
            table = np.dstack([durations, axes.reshape(*durations.shape, -1)])
            suffix = f".part{part + 1}" if len(fit.durations) > 1 else ""
            for name, rows in zip(scenario.names, table, strict=True):
                # Every digit is written, so that a reader in float64 gets the certified numbers.
                text = "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist())
                (folder / f"{name}{suffix}.csv").write_bytes(_header(name + suffix) + text.encode())
    for warning in _warnings(plan, fit):
        warn(warning)
    return fit.certificate


def _warnings(plan: Plan, fit: PolynomialFit) -> list[str]:
    """What whoever flies these files must know."""
    warnings, planned, duration = [], plan.scenario.duration, fit.curves.x[-1]
    if (speed := np.linalg.norm(fit.curves(0.0, 1), axis=-1).max()) > REST_SPEED:
        warnings.append(
            f"These trajectories start at up to {speed:.2g} m/s. For drones that hover at the "
            "start, plan with multirotor and no start velocities."
        )
    elif plan.accelerations is None and (jerk := _peak_jerk(fit)) > 2 * GENTLE_JERK:
        warnings.append(
            f"The plan leaves too little room to level out, so the jerk reaches {jerk:.0f} m/s^3. "
            "It needs more time for that: plan with multirotor."
        )
    if duration > (1 + _NOTICED) * planned:
        need = "to keep its limits" if plan.accelerations is not None else "to level out"
        warnings.append(
            f"The flight takes {duration:.2f} s, not the plan's {planned:.2f} s, {need}."
        )
    if len(fit.durations) > 1:
        ends = np.cumsum([durations[0].sum() for durations in fit.durations[:-1]])
        warnings.append(
            f"The flight is split into {len(fit.durations)} parts, <name>.part1.csv and so on. The "
            f"swarm hovers for an upload at {', '.join(f'{end:.1f}' for end in ends)} s."
        )
    if fit.durations[0].shape[1] > ON_BOARD:
        warnings.append(f"A Crazyflie's stock firmware holds only {ON_BOARD} pieces.")
    return warnings


def _peak_jerk(fit: PolynomialFit) -> float:
    """From a few samples of each stretch between breaks. It only words a warning."""
    breaks = fit.curves.x
    times = (breaks[:-1] + share * np.diff(breaks) for share in (0, 0.5, 1 - 1e-9))
    return max(float(np.linalg.norm(fit.curves(t, 3), axis=-1).max()) for t in times)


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
