"""The least change that brings a fitted spline back within the hard constraints.

This is a cutting-plane method. The least change that meets the cuts so far is a least-distance
problem, which non-negative least squares solves (Lawson and Hanson). Violated cuts are added until
there is none.
"""

import numpy as np
from scipy.optimize import nnls

from mfc_planner.arrays import Floats, Ints
from mfc_planner.files.export.crazyswarm.cuts import CutFinder, Cuts
from mfc_planner.files.export.crazyswarm.spline import FittedSpline

# A repair that works takes a few rounds. The cost of each grows with the cube of its cuts.
_ROUNDS, _CUTS, _MOST_CUTS = 30, 60, 600
_YIELD = 1e-5  # how far cuts give way, so that nearly equal ones leave the problem well posed
_UNMET = 1e-2  # of the deepest cut: if they must give way by more, they contradict each other
_ROUNDING = 1e-8  # of a cut's unit: a constraint that is met with equality needs no margin


def repair(spline: FittedSpline, uav: int, finder: CutFinder, margin: float) -> bool:
    """Aim to leave `margin`, as a share of each limit or of a body, and settle for a quarter.

    Changes the UAV's spline in place. Returns False, and leaves it as it was, if that fails.
    """
    first, moves, neighbours = spline.weights, spline.moves(), finder.neighbours(uav)
    change = np.zeros(first.shape[1] * moves.shape[1])
    planes, levels = np.zeros((0, len(change))), np.zeros(0)
    for _ in range(_ROUNDS):
        fresh = [_planes(spline, moves, c, margin) for c in finder.cuts(uav, neighbours, margin)]
        if not any(len(needed) for _, needed in fresh):
            return True
        planes = np.vstack([planes, *(normals for normals, _ in fresh)])
        levels = np.hstack([levels, *(normals @ change + needed for normals, needed in fresh)])
        if len(levels) > _MOST_CUTS or (found := _least_distance(planes, levels)) is None:
            break
        change, active = found
        planes, levels = planes[active], levels[active]
        spline.weights = first + moves @ change.reshape(first.shape[1], -1).T
    spline.weights = first
    return False


def _planes(
    spline: FittedSpline, moves: Floats, cuts: Cuts, margin: float
) -> tuple[Floats, Floats]:
    """Return some broken cuts as unit normals among the changes, and how far to go along each.

    They are the worst of each of a few runs, since neighbours in time say nearly the same.
    """
    exact = np.abs(cuts.room) < _ROUNDING * cuts.unit
    short = np.flatnonzero((cuts.room < margin / 4 * cuts.unit) & ~exact)
    if not len(short):
        return np.zeros((0, spline.weights.shape[1] * moves.shape[1])), np.zeros(0)
    rows, normals = spline.rows(cuts.times[short], cuts.order), cuts.normals[short]
    # Near weights that are held a curve can hardly move, so less margin is asked of it there.
    freedom = np.abs(rows) @ spline.free / np.abs(rows).sum(axis=1)
    wanted, room = margin * cuts.unit * np.minimum(2 * freedom, 1), cuts.room[short]
    broken = np.flatnonzero((room < wanted / 4) & (freedom > 1e-9))
    runs = np.array_split(broken, min(_CUTS, len(broken))) if len(broken) else []
    worst = np.array([run[room[run].argmin()] for run in runs], int)
    planes = np.hstack(list(rows[worst] @ moves * normals[worst].T[..., None]))
    size = np.linalg.norm(planes, axis=1)
    directed = size > 0  # At an obstacle's very centre, no way out is better than another.
    planes, size, needed = planes[directed], size[directed], (wanted - room)[worst[directed]]
    return planes / size[:, None], needed / size


def _least_distance(planes: Floats, levels: Floats) -> tuple[Floats, Ints] | None:
    """Return the shortest x with planes @ x >= levels and the cuts that hold it there, if any."""
    scale = np.abs(levels).max()
    matrix = np.vstack([planes.T, _YIELD * np.eye(len(planes)), levels / scale])
    target = np.append(np.zeros(len(matrix) - 1), 1.0)
    try:
        forces = nnls(matrix, target, maxiter=10 * len(planes))[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    residual = matrix @ forces - target
    shortest = -scale * residual[: planes.shape[1]] / min(residual[-1], -1e-150)
    met = (levels - planes @ shortest).max() <= _UNMET * scale
    return (shortest, np.flatnonzero(forces)) if met else None
