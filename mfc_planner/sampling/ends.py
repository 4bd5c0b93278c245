"""Where each UAV should stop."""

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.control.problem import Problem
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.segments import EXACT
from mfc_planner.flight.slots import slots_around
from mfc_planner.geometry.matching import match
from mfc_planner.scenario.values import downwash_scale_of, group_rows

_ROUNDING = 1e-7
# The paths are separated anyway, so a rough pairing serves. With blocks of 80 points, they begin to
# jam. More passes spare the sweeps no work, even in a packed ball, and save 0.2% of effort.
_BLOCK, _PASSES = 112, 1


def choose_ends(
    problem: Problem, mixture: Mixture, assignment: Ints, starts: Floats
) -> tuple[Floats, Flags]:
    """Return each UAV's stopping place, (N, d), and whether that is its very goal.

    It is where there is room at the goal, and the mixture gets there. UAVs that share a goal get
    places around it. The others stop where their atoms do.
    """
    scenario, downwash_scale = problem.scenario, downwash_scale_of(problem.scenario)
    ends, goals = mixture.atoms[assignment, -1].copy(), mixture.uav_goals
    separation, crowds = scenario.safety.separation, []
    exact, settled = np.zeros(len(ends), bool), np.ones(len(ends), bool)
    for (group, rows), tolerance in zip(group_rows(scenario), problem.tolerances, strict=True):
        if group.goal.positions or group.count == 1:
            # An atom may stand for several goals, and is then no guide to any one of them.
            sources = mixture.uav_sources[rows] + 1
            shared = np.bincount(sources)[sources] > 1
            misses = cKDTree(goals[rows]).query(ends[rows])[0]
            # A derived terminal cost stops a UAV at least five times nearer than this.
            near = tolerance / 2 if tolerance < np.inf else problem.scales.trip / 200
            near = max(near, problem.scales.body / 5)
            exact[rows] = (misses <= near) | (misses > tolerance) | (tolerance <= EXACT)
            ends[rows] = np.where((shared | exact[rows])[:, None], goals[rows], ends[rows])
        elif separation and _gaps(ends * downwash_scale, rows).min() < separation:
            crowds.append((tolerance, rows.start, rows))
            settled[rows] = False
    for tolerance, _, rows in sorted(crowds):
        places = slots_around(problem, goals[rows][0], tolerance, len(ends[rows]), ends[settled])
        if places is not None:
            atoms = mixture.atoms[assignment[rows][:, None], [0, mixture.atoms.shape[1] // 2]]
            halfway = atoms[:, 1] + (starts[rows] - atoms[:, 0]) / 2
            ends[rows] = places[match(halfway, places, _BLOCK, _PASSES)]
        settled[rows] = True
    exact[exact] = problem.space.contains(ends[exact], -_ROUNDING)
    if separation and exact.any():
        exact[exact] = _gaps(ends * downwash_scale, exact) >= separation - _ROUNDING
    return ends, exact


def _gaps(points: Floats, rows: slice | Flags) -> Floats:
    return np.asarray(cKDTree(points).query(points[rows], 2)[0][:, 1])
