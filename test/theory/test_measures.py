"""Theorems 1 to 3 of Yu, You and Pei, on the planner's own objective and mixtures."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.problem import potential, problem_of
from mfc_planner import solve
from mfc_planner.control.objective import first_variation, objective
from mfc_planner.control.problem import Problem
from mfc_planner.scenario.reading.read import load_scenario
from mfc_planner.vehicles.custom import dynamics_of

STEPS = 30


@cache
def solved(name, dynamics):
    return solve(replace(load_scenario(name), steps=STEPS, dynamics=dynamics), iterations=3)


@pytest.fixture(
    params=[
        ("paper_2d", "single_integrator"),
        ("paper_3d", "single_integrator"),
        ("paper_3d", "double_integrator"),
    ],
    ids="-".join,
)
def mixture(request):
    return solved(*request.param)


def goals_of(mixture, states):
    return np.tile(mixture.uav_goals[0], (len(states), 1))


def cost(mixture, states, controls, weights):
    return objective(mixture.scenario, states, controls, weights, goals_of(mixture, states))


def strays(mixture, count, rng):
    """Admissible trajectories near the mixture's, which no optimiser has touched."""
    picked = rng.choice(len(mixture.weights), count)
    controls = mixture.controls[picked] + rng.normal(0, 0.5, mixture.controls[picked].shape)
    dynamics, states = dynamics_of(mixture.scenario), [mixture.states[picked, 0]]
    for step in range(STEPS):
        states.append(dynamics.step(states[-1], controls[:, step], mixture.times[1]))
    return np.stack(states, axis=1), controls


def test_the_cost_of_n_agents_equals_its_measure_form(mixture):
    rng = np.random.default_rng(0)
    states, controls = strays(mixture, 5, rng)
    counts = np.array([1, 4, 2, 1, 3])
    problem = problem_of(replace(mixture.scenario, dynamics="single_integrator"))
    paths = states[..., : mixture.scenario.dim].repeat(counts, axis=0)
    dt, own_costs = mixture.times[1], []
    for path, inputs in zip(paths, controls.repeat(counts, axis=0), strict=True):
        apart = np.linalg.norm(paths - path, axis=-1)
        felt = np.exp(-(apart**2) / (2 * problem.width**2)).mean(0)
        rates = potential(problem, path) + problem.strength / 2 * felt
        own_costs.append(
            dt * (rates[:-1] + rates[1:]).sum() / 2
            + dt * problem.effort / 2 * (inputs**2).sum()
            + problem.terminal / 2 * ((path[-1] - problem.goal) ** 2).sum()
        )
    measure_form = cost(mixture, states, controls, counts / counts.sum())
    assert measure_form == pytest.approx(np.mean(own_costs), rel=1e-9)


def test_the_mixture_satisfies_the_weak_liouville_identity(mixture):
    """For plane waves v(t, x) = sin(a t + b.x + c), which span the smooth test functions."""
    rng = np.random.default_rng(0)
    dynamics, dt = dynamics_of(mixture.scenario), mixture.times[1]
    a, c = rng.normal(size=(2, 8))
    b = rng.normal(size=(dynamics.state_size, 8))

    integral = np.zeros(8)
    for node, share in zip(*np.polynomial.legendre.leggauss(6), strict=True):
        into = dt * (node + 1) / 2
        states = dynamics.step(mixture.states[:, :-1], mixture.controls, into)
        phase = a * (mixture.times[:-1, None] + into) + states @ b + c
        rates = np.cos(phase) * (a + dynamics.derivative(states, mixture.controls) @ b)
        integral += share * dt / 2 * mixture.weights @ rates.sum(1)

    (first, before), (last, after) = mixture.time_slice(0), mixture.terminal_measure()
    change = after @ np.sin(a * mixture.times[-1] + last @ b + c) - before @ np.sin(first @ b + c)
    assert np.abs(change).max() > 0.1
    assert integral == pytest.approx(change, abs=1e-6)


def test_the_first_variation_matches_finite_differences(mixture):
    new_states, new_controls = strays(mixture, 4, np.random.default_rng(0))
    states = np.concatenate([mixture.states, new_states])
    controls = np.concatenate([mixture.controls, new_controls])
    weights = np.append(mixture.weights, np.zeros(4))
    values = first_variation(
        Problem(mixture.scenario, mixture.model),
        mixture.states,
        mixture.weights,
        states,
        controls,
        goals_of(mixture, states),
    )
    for vertex in np.eye(len(weights))[-4:]:
        # A one-sided stencil keeps the weights non-negative, and is exact for a quadratic.
        way, h = vertex - weights, 1e-3
        here, near, far = (cost(mixture, states, controls, weights + k * h * way) for k in range(3))
        assert values @ way == pytest.approx((4 * near - 3 * here - far) / (2 * h), abs=1e-5)


def test_the_objective_is_strictly_convex_in_the_weights(mixture):
    rng = np.random.default_rng(0)
    states, controls = strays(mixture, 12, rng)
    for _ in range(20):
        ends, share = rng.dirichlet(np.full(12, 0.3), 2), rng.uniform(0.1, 0.9)
        mix = np.array([share, 1 - share])
        chord = mix @ [cost(mixture, states, controls, weights) for weights in ends]
        assert cost(mixture, states, controls, mix @ ends) < chord - 1e-6
