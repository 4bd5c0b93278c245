"""The cost of N sampled paths approaches the mean-field cost as 1 / N."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.problem import Crowd, expected_cost, objective, problem_of
from mfc_planner import solve
from mfc_planner.sampling.sample import sample
from mfc_planner.scenario.override import override
from mfc_planner.scenario.reading.read import load_scenario


@pytest.mark.parametrize("count", [20, 200])
def test_independent_draws_cost_what_theory_expects_and_low_variance_draws_less(count):
    scenario = override(replace(load_scenario("paper_3d"), steps=50), num_uavs=count)
    mixture, problem = solve(scenario, iterations=1), problem_of(scenario)
    plans = [sample(mixture, seed=seed, draws="independent") for seed in range(12)]
    costs = [plan.cost for plan in plans]
    assert costs[0] == pytest.approx(
        objective(problem, Crowd(plans[0].paths, np.full(count, 1 / count))), abs=1e-4
    )

    expected = expected_cost(problem, Crowd(mixture.atoms, mixture.weights), count)
    noise = 4 * np.std(costs, ddof=1) / np.sqrt(len(costs))
    assert noise < (expected - mixture.convergence.objective) / 2
    assert np.mean(costs) == pytest.approx(expected, abs=noise)
    assert np.mean([sample(mixture, seed=seed).cost for seed in range(4)]) < expected


def test_the_cost_of_thousands_of_draws_is_exact():
    scenario = override(replace(load_scenario("paper_3d"), steps=50), num_uavs=3000)
    mixture = solve(scenario, iterations=1)
    plan = sample(mixture)
    shares = np.bincount(plan.assignment, minlength=len(mixture.weights)) / 3000
    expected = objective(problem_of(scenario), Crowd(mixture.atoms, shares))
    assert plan.cost == pytest.approx(expected, abs=1e-4)
