"""The planner's default settings against the grid solver, on paper_2d with fewer steps."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.problem import Crowd, problem_of
from benchmarks.reference.optimum import extrapolate, refine
from benchmarks.reference.oracle import true_gaps
from mfc_planner import solve
from mfc_planner.scenario.reading.read import load_scenario

SCENARIO = replace(load_scenario("paper_2d"), steps=50)
SPACINGS = (0.057, 0.04)


@cache
def solved(seed):
    return solve(SCENARIO, seed=seed)


@pytest.fixture(scope="module")
def grids():
    return list(refine(problem_of(SCENARIO), SPACINGS, (1.7, 2.1)))


@pytest.fixture
def least(grids):
    return extrapolate(SPACINGS, tuple(grid.objective for grid in grids))


@pytest.mark.parametrize("seed", range(3))
def test_the_objective_is_within_two_percent_of_the_grid(seed, least):
    assert solved(seed).convergence.objective == pytest.approx(least, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_swarm_splits_round_the_disc_as_on_the_grid(seed, grids):
    mixture, optimum, step = solved(seed), grids[-1], SCENARIO.steps // 2
    ours = mixture.weights @ (optimum.grid.local(mixture.atoms)[:, step, 1] > 0)
    theirs = optimum.masses[step][:, optimum.grid.axes[1] > 0].sum()
    assert ours == pytest.approx(theirs, abs=0.03)


def test_the_true_gap_bounds_the_error_and_the_estimate(grids, least):
    mixture = solve(SCENARIO, iterations=1)
    crowd = Crowd(mixture.atoms, mixture.weights)
    true = true_gaps(grids[-1].grid, crowd, np.random.default_rng(0)).polished
    assert mixture.convergence.objective - least <= true
    assert 0 < mixture.convergence.gap <= true
