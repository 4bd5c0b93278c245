"""The objective J and its first variation.

J(mu) = sum_k w_k own(x_k) + 1/2 sum_kl w_k w_l repulsion(x_k, x_l)
dJ/dmu(x) = own(x) + sum_l w_l repulsion(x, x_l)
"""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.control.costs import OwnCost
from mfc_planner.control.interaction import interaction_of
from mfc_planner.control.problem import Problem
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.custom import Model
from mfc_planner.vehicles.expansion import Expansion

_CHUNK = 256


def _squared_acceleration(problem: Problem, states: Floats) -> Floats:
    """The integral of |a|^2 along each multirotor's trajectory, where a is linear in a step."""
    before, after = states[:, :-1, 2 * problem.dim :], states[:, 1:, 2 * problem.dim :]
    return np.asarray((before * (before + after) + after**2).sum((1, 2)) * problem.dt / 3)


def own_costs(problem: Problem, states: Floats, controls: Floats, goals: Floats) -> Floats:
    """Each trajectory's own cost, without penalties."""
    states, controls, goals = (np.ascontiguousarray(a, float) for a in (states, controls, goals))
    on_controls = problem.effort if problem.order < 3 else 0.0
    cost = OwnCost(problem, goals, on_controls, problem.terminal, scenario_terms=True)
    buffers, values = Expansion.like(states[:_CHUNK], controls[:_CHUNK]), np.empty(len(states))
    for first in range(0, len(states), _CHUNK):
        rows = slice(first, last := min(first + _CHUNK, len(states)))
        out = buffers.first(last - first)
        cost(states[rows], controls[rows], np.arange(first, last), out)
        values[rows] = out.value
        if problem.order == 3:
            values[rows] += problem.effort / 2 * _squared_acceleration(problem, states[rows])
    return values


def objective_of(
    problem: Problem, states: Floats, controls: Floats, weights: Floats, goals: Floats, exact: bool
) -> float:
    """J, with the repulsion in float64 if `exact`."""
    own = float((weights * own_costs(problem, states, controls, goals)).sum())
    return own + interaction_of(problem).energy(states, np.ascontiguousarray(weights), exact)


def objective(
    scenario: Scenario,
    states: Floats,
    controls: Floats,
    weights: Floats,
    goals: Floats,
    model: Model | None = None,
) -> float:
    """J of K weighted trajectories with the (K, d) `goals`, in float64."""
    return objective_of(Problem(scenario, model), states, controls, weights, goals, exact=True)


def first_variation(
    problem: Problem,
    atoms: Floats,
    weights: Floats,
    states: Floats,
    controls: Floats,
    goals: Floats,
) -> Floats:
    """The cost of B trajectories in the field of the weighted (K, S+1, n) `atoms`, in float64."""
    gram = interaction_of(problem).gram(np.concatenate([states, atoms]), exact=True)
    field = (gram[: len(states), len(states) :] * weights).sum(1)
    return np.asarray(own_costs(problem, states, controls, goals) + field)
