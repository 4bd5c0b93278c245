"""Places to stop, for UAVs that share a goal."""

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats
from mfc_planner.control.problem import Problem
from mfc_planner.scenario.values import downwash_scale_of

# In separations. A loose lattice leaves lanes between UAVs that have arrived.
_SPACINGS = (2.0, 1.8, 1.6, 1.45, 1.3, 1.2, 1.12, 1.06, 1.02, 1.0, 0.9, 0.7, 0.4)
_WITHOUT_TOLERANCE = 1.45
_MOST_CANDIDATES = 1_000_000


def _lattice(low: Floats, high: Floats, shift: float) -> Floats:
    """The points of the densest lattice of unit spacing, hexagonal or cubic, in a box."""
    pitch = np.array([0.5, 0.75**0.5]) if len(low) == 2 else np.full(3, 0.5**0.5)
    first = np.ceil(low / pitch - shift).astype(int)
    counts = np.maximum(np.floor(high / pitch - shift).astype(int) - first + 1, 0)
    if counts.astype(float).prod() > 2 * _MOST_CANDIDATES:
        return np.empty((0, len(low)))
    cells = first + np.indices(counts).reshape(len(low), -1).T
    return np.asarray((cells[cells.sum(1) % 2 == 0] + shift) * pitch)


def _free_places(
    problem: Problem, goal: Floats, radius: float, spacing: float, shift: float, taken: Floats
) -> Floats:
    separation, downwash_scale = (
        problem.scenario.safety.separation,
        downwash_scale_of(problem.scenario),
    )
    unit = spacing * separation / downwash_scale
    low, high = np.clip(problem.bounds - goal, -radius, radius) / unit
    places = goal + unit * _lattice(low, high, shift)
    spare = separation * np.clip((spacing - 1) / 2, 0.0, 0.25)
    places = places[np.linalg.norm(places - goal, axis=1) <= radius]
    places = places[problem.free(places, spare)]
    if len(taken) and len(places):
        gaps = cKDTree(taken * downwash_scale).query(places * downwash_scale)[0]
        places = places[gaps >= min(spacing, 1.3) * separation]
    return places


def slots_around(
    problem: Problem, goal: Floats, tolerance: float, count: int, taken: Floats
) -> Floats | None:
    """Return `count` free places near `goal`, as far apart as the tolerance allows, or None.

    The last spacings are under one separation: the refinement may find a tighter packing from them.
    """
    separation = problem.scenario.safety.separation
    for spacing in _SPACINGS if tolerance < np.inf else (_WITHOUT_TOLERANCE,):
        limit = tolerance - min(separation * np.clip((spacing - 1) / 2, 0.0, 0.25), tolerance / 4)
        for shift in (0.0, 0.5, 0.25):
            radius = spacing * separation * count ** (1 / problem.dim)
            for _ in range(6):
                places = _free_places(problem, goal, min(radius, limit), spacing, shift, taken)
                if len(places) >= (count if radius >= limit else 1.5 * count) or radius >= limit:
                    break
                radius *= 1.6
            if len(places) >= count:
                # Places that a wall hides from the goal come last.
                sight = problem.obstacles.probe(
                    places, np.broadcast_to(goal, places.shape), separation
                )
                order = np.lexsort((np.linalg.norm(places - goal, axis=1), sight[:, 0] < 0))
                return places[order[:count]]
    return None
