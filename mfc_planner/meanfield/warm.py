"""Carry a mixture over to a changed mission."""

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, Ints
from mfc_planner.compiled.deferred import ndimage
from mfc_planner.control.follow import blend, follow
from mfc_planner.control.problem import Problem
from mfc_planner.flight.mixture import Mixture
from mfc_planner.meanfield.sources import Sources
from mfc_planner.vehicles.trajectory import Trajectory

# An atom is free this many goal shifts away from an obstacle.
_FREE_AT = 4.0
# The old gaps serve while the goal shifts by this share of the trip, and not at all at twice that.
_SMALL_SHIFT = 0.1


def _freedom(problem: Problem, paths: Floats, shifts: Floats) -> Floats:
    """The (B, S+1) shares of its goal's shift that each path follows.

    Obstacles stay when the goal moves, so a path keeps its place in the gaps between them. With
    inertia, the late turn that follows costs more than that saves.
    """
    shift, knots = float(np.linalg.norm(shifts, axis=1).max()), paths.shape[1]
    hold = min(2 - shift / (_SMALL_SHIFT * problem.scales.trip), 1.0)
    if not (shift and hold > 0 and problem.obstacles.count and problem.order == 1):
        return np.ones(paths.shape[:2])
    reach, margin, stride = _FREE_AT * shift, problem.potential[1], max(knots // 30, 1)
    room = (problem.space.distances(paths[:, ::stride], reach + margin) - margin).clip(0) / reach
    room = ndimage.uniform_filter1d(np.repeat(room, stride, 1)[:, :knots], knots // 8 * 2 + 1, 1)
    return 1 - hold * (1 - room) * (1 - np.linspace(0, 1, knots) ** 12)


def carried_over(
    problem: Problem, sources: Sources, old: Mixture, elapsed: float
) -> tuple[Trajectory, Ints, Floats]:
    """Bend what remains of the old atoms to the new starts and goals.

    Each source inherits from the old source that is nearest in position and goal at `elapsed`.
    Returns the trajectories, their sources and their weights.
    """
    dim, last = problem.dim, old.states.shape[1] - 1
    begin = min(elapsed / old.scenario.duration, 1.0)
    at = last * (begin + (1 - begin) * problem.times / problem.horizon)
    below = np.minimum(at.astype(int), last - 1)
    part = (at - below)[:, None]
    rest = old.atoms[:, below] * (1 - part) + old.atoms[:, below + 1] * part

    families = [np.flatnonzero(old.sources == source) for source in np.unique(old.sources)]
    ends = np.array([np.average(rest[f][:, [0, -1]], 0, old.weights[f] + 1e-300) for f in families])
    wanted = np.stack([sources.states[:, :dim], sources.goals], axis=1)
    parents = cKDTree(ends.reshape(len(ends), -1)).query(wanted.reshape(len(wanted), -1))[1]
    heirs, rows, weights = np.bincount(parents), [], []
    for parent, mass in zip(parents, sources.masses, strict=True):
        family = families[parent]
        # Sources that share a parent keep only its heaviest atoms, so the total does not grow.
        family = family[np.argsort(-old.weights[family])[: -(-len(family) // heirs[parent])]]
        rows.append(family)
        weights.append(mass * (old.weights[family] + 1e-300) / (old.weights[family] + 1e-300).sum())
    owners = np.repeat(np.arange(len(sources)), [len(family) for family in rows])
    paths = rest[np.concatenate(rows)]

    first = sources.states[owners]
    # Atoms keep their place around the goal, so shift them by how far the goal itself has moved.
    old_goals = old.uav_goals[cKDTree(old.uav_goals).query(ends[:, 1])[1]]
    to_start, to_goal = first[:, :dim] - paths[:, 0], (sources.goals - old_goals[parents])[owners]
    none = np.zeros_like(to_goal)
    turn = blend(problem, none, to_goal) * _freedom(problem, paths, to_goal)[..., None]
    guides = paths + blend(problem, to_start, none) + turn
    lag = problem.horizon / 40 if elapsed or not problem.linear else problem.dt / 4
    return follow(problem, first, guides, lag), owners, np.concatenate(weights)
