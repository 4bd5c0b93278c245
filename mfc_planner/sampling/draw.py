"""Draw an atom for each UAV."""

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.problem import Problem
from mfc_planner.control.starts import draw_starts
from mfc_planner.flight.mixture import Mixture
from mfc_planner.geometry.matching import match
from mfc_planner.scenario.values import group_rows
from mfc_planner.vehicles.models import initial_states


def draw(weights: Floats, count: int, rng: np.random.Generator, low_variance: bool = True) -> Ints:
    """Return `count` indices, each with probability in proportion to its weight.

    With `low_variance`, index k is drawn count * w_k times, rounded up or down.
    """
    marks = (rng.random() + np.arange(count)) / count if low_variance else rng.random(count)
    edges = np.cumsum(weights)
    return rng.permutation(np.searchsorted(edges / edges[-1], marks, side="right"))


def assign(
    problem: Problem, mixture: Mixture, rng: np.random.Generator, low_variance: bool
) -> tuple[Ints, Floats]:
    """Return each UAV's atom, (N,), and its state at time 0, (N, n)."""
    scenario, dim = problem.scenario, problem.dim
    assignment, starts = np.empty(scenario.num_uavs, int), np.full((scenario.num_uavs, dim), np.nan)
    groups, midway = group_rows(scenario), mixture.atoms[:, mixture.atoms.shape[1] // 2]
    for group, rows in groups:
        if not group.start.spread:
            starts[rows] = group.start.positions or group.start.point
    for index, (group, rows) in enumerate(groups):
        for source in np.unique(mixture.uav_sources[rows]):
            members = rows.start + np.flatnonzero(mixture.uav_sources[rows] == source)
            atoms = np.flatnonzero(
                mixture.groups == index if source < 0 else mixture.sources == source
            )
            drawn = atoms[draw(mixture.weights[atoms], len(members), rng, low_variance)]
            if group.start.positions and min(len(members), len(atoms)) > 1:
                # A UAV on the left of its source takes an atom that swings out to the left.
                drawn = drawn[match(starts[members], midway[drawn])]
            assignment[members] = drawn
        if group.start.spread:
            begins = mixture.atoms[assignment[rows], 0]
            if scenario.safety.separation:
                apart = draw_starts(problem, group, starts[~np.isnan(starts[:, 0])], rng)
                begins = apart[match(begins, apart)]
            starts[rows] = begins
    first = initial_states(scenario, problem.dynamics, starts, mixture.uav_goals)
    return assignment, first
