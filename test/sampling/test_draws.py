"""Draws follow the weights, and go out unchanged where they are safe."""

import numpy as np
import pytest
from scipy.stats import chisquare

import mfc_planner as mfc
from mfc_planner.sampling.draw import draw


@pytest.mark.parametrize("count", [1, 7, 1000])
def test_low_variance_draws_round_each_weight_and_have_no_bias(count):
    rng = np.random.default_rng(count)
    weights = np.r_[0.0, rng.dirichlet(np.ones(8)), 0.0]
    tallies = np.array([np.bincount(draw(weights, count, rng), minlength=10) for _ in range(2000)])
    assert np.abs(tallies - count * weights).max() < 1
    assert not tallies[:, [0, -1]].any()
    assert tallies.mean(0) == pytest.approx(count * weights, abs=0.05)


def test_independent_draws_are_multinomial():
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.full(12, 3.0))
    tally = np.bincount(draw(weights, 20_000, rng, low_variance=False))
    assert 0.001 < chisquare(tally, 20_000 * weights).pvalue < 0.999


@pytest.mark.parametrize("draws", ["low_variance", "independent"])
@pytest.mark.parametrize("name", ["paper_2d", "paper_3d"])
def test_safe_draws_go_out_unchanged(name, draws):
    mixture = mfc.solve(mfc.load_scenario(name))
    plan = mfc.sample(mixture, seed=1, draws=draws)
    assert np.array_equal(plan.paths, mixture.atoms[plan.assignment])
    assert np.array_equal(plan.assignment, mfc.sample(mixture, seed=1, draws=draws).assignment)
    assert not np.array_equal(plan.assignment, mfc.sample(mixture, seed=2, draws=draws).assignment)


def test_each_group_holds_its_share_and_draws_its_own_atoms():
    mixture = mfc.solve(
        mfc.parse_scenario("""
        version: 1
        horizon: 5
        dynamics: single_integrator
        groups:
          - {count: 30, start: {point: [0, 0], spread: 0.3}, goal: {point: [5, 0]}}
          - {count: 10, start: {point: [5, 1]}, goal: {point: [0, 1]}}
        """)
    )
    assert np.bincount(mixture.groups, mixture.weights) == pytest.approx([0.75, 0.25])
    assert mixture.groups[mfc.sample(mixture).assignment].tolist() == [0] * 30 + [1] * 10
