"""How the three methods converge on the paper's missions."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.problem import Crowd, objective, problem_of
from mfc_planner import solve
from mfc_planner.scenario.reading.read import load_scenario

METHODS = ["vanilla", "line_search", "corrective"]
MISSIONS = ["paper_2d", "paper_3d"]


@cache
def short_run(name, method):
    scenario = replace(load_scenario(name), steps=30)
    # A step on paper_2d adds an atom for each of its many starts.
    iterations = 8 if method == "corrective" or name == "paper_2d" else 80
    return solve(scenario, method=method, iterations=iterations, gap=0)


def true_objective(mixture):
    return objective(problem_of(mixture.scenario), Crowd(mixture.atoms, mixture.weights))


def test_fifty_vanilla_steps_match_the_paper_in_3d():
    mixture = solve(load_scenario("paper_3d"), method="vanilla", iterations=50)
    assert mixture.convergence.iterations == 50
    assert mixture.convergence.objective == pytest.approx(true_objective(mixture), abs=1e-6)
    assert mixture.convergence.objective <= 2.60
    # As in the paper, k runs from 0 to 50. Steps of 2 / (k + 2) make the weights go as k + 1.
    assert np.sort(mixture.weights) == pytest.approx(np.arange(1, 52) / 1326)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", MISSIONS)
def test_the_reported_objective_matches_an_independent_formula(name, method):
    mixture = short_run(name, method)
    assert mixture.convergence.objective == pytest.approx(true_objective(mixture), abs=1e-6)
    assert mixture.convergence.history[-1, 1] == pytest.approx(true_objective(mixture), abs=1e-4)


@pytest.mark.parametrize("method", ["line_search", "corrective"])
@pytest.mark.parametrize("name", MISSIONS)
def test_methods_that_choose_their_step_never_go_uphill(name, method):
    values = short_run(name, method).convergence.history[:, 1]
    assert np.diff(values).max() <= 1e-6 * values[-1]
    assert values[-1] < values[0]


@pytest.mark.parametrize("method", ["vanilla", "line_search"])
def test_the_error_decays_as_one_over_k(method):
    least = short_run("paper_3d", "corrective").convergence.objective
    errors = short_run("paper_3d", method).convergence.history[:, 1] - least
    k = np.arange(1, len(errors) + 1)
    scenario = load_scenario("paper_3d")
    # The curvature constant of J: two far-apart atoms differ by twice the kernel's peak.
    curvature = 2 * scenario.repulsion.strength * scenario.horizon
    assert (errors > 0).all()
    assert (errors <= 2 * curvature / (k + 2)).all()
    assert np.polyfit(np.log(k[9:]), np.log(errors[9:]), 1)[0] <= -0.95
