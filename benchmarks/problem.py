"""The paper's problem in plain NumPy, for the baselines and the grid reference.

Nothing here comes from the planner but the scenario's numbers.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfc_planner.scenario.values import Scenario

Array = NDArray[Any]


class Problem(NamedTuple):
    """Single integrators that fly from one point or Gaussian to one goal, among spheres.

    A named tuple, so that numba can take it as it is. `radii` include the margin.
    """

    horizon: float
    steps: int
    start: Array
    spread: float
    goal: Array
    effort: float
    terminal: float
    obstacle: float
    softness: float
    centers: Array
    radii: Array
    strength: float
    width: float


@dataclass(frozen=True)
class Crowd:
    """Weighted paths: `atoms` is (K, S+1, d) and `weights` is (K,)."""

    atoms: Array
    weights: Array


def problem_of(scenario: Scenario) -> Problem:
    """Take the numbers out of a scenario of the paper's kind, which leaves none to be derived."""
    group, repulsion = scenario.groups[0], scenario.repulsion
    given = vars(scenario.cost) | {"strength": repulsion.strength, "width": repulsion.width}
    if (
        scenario.dynamics != "single_integrator"
        or len(scenario.groups) > 1
        or scenario.steps is None
        or None in (group.start.point, group.goal.point, *given.values())
        or any(obstacle.type != "sphere" for obstacle in scenario.obstacles)
    ):
        raise ValueError(
            "the reference solvers need one group of single integrators between two points, "
            "spheres as obstacles, and every cost and the steps given"
        )
    margin = given.pop("margin")
    return Problem(
        horizon=scenario.horizon,
        steps=scenario.steps,
        start=np.array(group.start.point, float),
        spread=group.start.spread,
        goal=np.array(group.goal.point, float),
        centers=np.array([o.center for o in scenario.obstacles], float).reshape(-1, scenario.dim),
        radii=np.array([o.radius for o in scenario.obstacles], float) + margin,
        **given,
    )


def durations(problem: Problem) -> Array:
    """Return the (S+1,) weights of the trapezoid rule."""
    result = np.full(problem.steps + 1, problem.horizon / problem.steps)
    result[[0, -1]] /= 2
    return result


def straight_line(problem: Problem) -> Array:
    """Return the (S+1, d) path at constant speed from the start to the goal."""
    return np.linspace(problem.start, problem.goal, problem.steps + 1)


def ramp(problem: Problem, depth: Array) -> Array:
    """Return the softened positive part of a depth inside an obstacle's margin."""
    if problem.softness == 0:
        return np.maximum(depth, 0)
    return problem.softness * np.logaddexp(0, depth / problem.softness)


def potential(problem: Problem, points: Array) -> Array:
    """Return the obstacles' cost rate at (..., d) points."""
    total = np.zeros(points.shape[:-1])
    for center, radius in zip(problem.centers, problem.radii, strict=True):
        total += ramp(problem, radius - np.sqrt(squares(points - center))) ** 2
    return problem.obstacle * total


def squares(vectors: Array) -> Array:
    """Return the squared lengths along the last axis."""
    return np.einsum("...i,...i", vectors, vectors)


def own_costs(problem: Problem, paths: Array) -> Array:
    """Return the effort, obstacle and terminal cost of (..., S+1, d) paths."""
    moves = squares(np.diff(paths, axis=-2)).sum(-1)
    return (
        problem.effort * problem.steps / (2 * problem.horizon) * moves
        + potential(problem, paths) @ durations(problem)
        + problem.terminal / 2 * squares(paths[..., -1, :] - problem.goal)
    )


def overlaps(problem: Problem, path: Array, atoms: Array) -> Array:
    """Return the repulsion between one path and each of K atoms, integrated over time."""
    kernel = np.exp(squares(atoms - path) / (-2 * problem.width**2))
    return problem.strength * kernel @ durations(problem)


def linear_costs(problem: Problem, crowd: Crowd, paths: Array) -> Array:
    """Return the first variation of J at `crowd`, along each of (B, S+1, d) paths."""
    felt = [overlaps(problem, path, crowd.atoms) @ crowd.weights for path in paths]
    return own_costs(problem, paths) + felt


def objective(problem: Problem, crowd: Crowd) -> float:
    """Return J. The first variation counts the repulsion twice and the own cost once."""
    both = own_costs(problem, crowd.atoms) + linear_costs(problem, crowd, crowd.atoms)
    return float(crowd.weights @ both / 2)


def expected_cost(problem: Problem, crowd: Crowd, count: int) -> float:
    """Return the mean J of `count` independent draws.

    One pair in `count` is a UAV and itself, which pays the kernel's peak instead of its mean.
    """
    value = objective(problem, crowd)
    repulsion = value - crowd.weights @ own_costs(problem, crowd.atoms)
    return float(value + (problem.strength * problem.horizon / 2 - repulsion) / count)
