"""Trajectories for the oracle to start from: bent lines, perturbed atoms and roadmap routes.

Each function takes `owners`, the (B,) sources that it makes trajectories for.
"""

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.follow import blend, follow, progress
from mfc_planner.control.problem import Problem
from mfc_planner.geometry.roadmap import find_routes, lengths_along, resample
from mfc_planner.meanfield.oracle import MeanField
from mfc_planner.vehicles.trajectory import Trajectory

_WAVES = 4


def bent_lines(
    mean_field: MeanField, owners: Ints, sway: float, rng: np.random.Generator
) -> Trajectory:
    """Lines from the sources to their goals, bent at random by about `sway` metres."""
    problem, first = mean_field.problem, mean_field.sources.states[owners]
    starts = first[:, None, : problem.dim]
    trips = mean_field.sources.goals[owners, None] - starts
    shares = progress(problem, np.linalg.norm(trips[:, 0], axis=1))[..., None]
    guides = starts + shares * trips + _waves(problem, np.full(len(owners), sway), rng)
    if problem.strength:
        guides[..., :2] += np.sin(np.pi * shares) * _keeping_right(mean_field)[owners, None]
    return follow(problem, first, np.clip(guides, *problem.bounds), problem.horizon / 40)


def _keeping_right(mean_field: MeanField) -> Floats:
    """Each source's level swerve, (C, 2). Crossing traffic that all keeps right cannot jam."""
    sources, scales = mean_field.sources, mean_field.problem.scales
    trips = sources.goals[:, :2] - sources.states[:, :2]
    across = trips - (sources.masses[:, None] * trips).sum(0)
    return np.asarray(across[:, ::-1] * [1, -1] * scales.cloud / scales.trip)


def perturbed(
    mean_field: MeanField,
    batch: Trajectory,
    lenders: Ints,
    owners: Ints,
    sway: Floats,
    rng: np.random.Generator,
) -> Trajectory:
    """Trajectories of the sources `lenders`, shifted to `owners` and bent by about `sway`."""
    problem, paths = mean_field.problem, batch.positions
    first, goals = mean_field.sources.states[owners], mean_field.sources.goals
    at_start, at_end = first[:, : problem.dim] - paths[:, 0], goals[owners] - goals[lenders]
    guides = paths + blend(problem, at_start, at_end) + _waves(problem, sway, rng)
    return follow(problem, first, guides, problem.horizon / 40, batch.controls)


def _waves(problem: Problem, sway: Floats, rng: np.random.Generator) -> Floats:
    """Smooth random offsets, (B, S+1, d), that vanish at both ends."""
    orders, share = np.arange(1, _WAVES + 1), problem.times / problem.horizon
    shapes = np.sin(np.pi * orders[:, None] * share) / orders[:, None] ** 2
    if problem.order > 1:
        shapes *= np.sin(np.pi * share)
    sizes = rng.normal(size=(len(sway), _WAVES, problem.dim))
    sizes[1::2] = -sizes[:-1:2]  # In mirrored pairs, so that no side is favoured by chance.
    sizes *= sway[:, None, None]
    sizes *= np.minimum((problem.bounds[1] - problem.bounds[0]) / (6 * sway.max()), 1.0)
    return np.einsum("bwi,wk->bki", sizes, shapes)


def blocked_sources(mean_field: MeanField, batch: Trajectory, owners: Ints) -> Ints:
    """The sources for which most trajectories graze an obstacle or end in a dead end."""
    problem, ends = mean_field.problem, batch.positions[:, -1]
    least = 0.75 * problem.scenario.safety.clearance
    sight = problem.obstacles.probe(ends, mean_field.sources.goals[owners], problem.scales.body)
    hidden = sight[:, 0] < problem.obstacles.skin * problem.scenario.safety.clearance
    bad = problem.obstacles.closer_than(batch.states, problem.dim, least) | hidden
    return np.flatnonzero(np.bincount(owners, bad) > 0.75 * np.bincount(owners))


def along_roadmap(
    mean_field: MeanField, owners: Ints, each: int, rng: np.random.Generator
) -> Trajectory:
    """Trajectories along `each` routes for every source, those of one source together."""
    problem, first = mean_field.problem, mean_field.sources.states[owners]
    ends, guides = (first[:, : problem.dim], mean_field.sources.goals[owners]), []
    for route in find_routes(problem.space, *ends, problem.reach, each, rng):
        marks = lengths_along(route)
        guides.append(resample(route, marks, progress(problem, marks[-1:])[0] * marks[-1]))
    lag = problem.dt if problem.linear else problem.horizon / 40
    return follow(problem, first.repeat(each, axis=0), np.array(guides), lag)
