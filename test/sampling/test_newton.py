"""A UAV's step is the least of its convex problem, as a dense solve finds it."""

import numpy as np
import pytest

from mfc_planner.sampling.descent.contacts import COLUMNS, DEPTH, NORMAL, STEP, STIFFNESS, WEIGHTS
from mfc_planner.sampling.descent.newton import Terms, band_of, take_steps


def dense(size, weights):
    differences = (np.diff(np.eye(size), q, axis=0) for q in range(len(weights)))
    return sum(weight * d.T @ d for weight, d in zip(weights, differences, strict=True))


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_step_solves_the_quadratic_problem_of_its_rows(dim, order, exact):
    rng, steps = np.random.default_rng(0), 9
    size, axes = steps + order, np.arange(3) < dim
    points, drift = rng.normal(size=(2, 1, size, 3)) * axes
    rows = np.zeros((1, steps, COLUMNS))
    rows[0, :, STEP], rows[0, :, DEPTH], rows[0, :, STIFFNESS] = range(steps), 1e4, 1e-4
    rows[0, :, WEIGHTS : WEIGHTS + order + 1] = rng.random((steps, order + 1))
    rows[0, :, NORMAL : NORMAL + 3] = 30 * rng.normal(size=(steps, 3)) * axes
    cost, inertia = rng.random((2, order + 1))
    terms = Terms(dim, order, band_of(size, cost), band_of(size, inertia), 0.5, 1, 0.1, np.inf, 0)
    unbounded = np.full((1, 5), np.inf), np.zeros((1, 3)), np.full(1, np.inf)
    own, forces = (np.ones(1), *unbounded, np.array([exact])), (np.empty((0, 0, 0)), np.empty(0))
    changes, given = np.zeros_like(points), (rows, np.array([steps]), np.zeros(1))
    whole, found = np.array([[0, steps]]), (changes, np.zeros(1), np.zeros((1, 2), int))
    take_steps(np.zeros(1, int), whole, terms, points, drift, own, forces, *given, *found)

    slopes = np.zeros((steps, size, 3))
    for k, row in enumerate(rows[0]):
        slopes[k, k : k + order + 1] = np.outer(row[WEIGHTS:][: order + 1], row[NORMAL:][:3])
    slopes = slopes.reshape(steps, -1)
    pulled, heavy = (np.kron(dense(size, w), np.eye(3)) for w in (0.5 * cost, inertia))
    hessian = pulled + heavy + 1e-4 * slopes.T @ slopes
    gradient = pulled @ points.ravel() - heavy @ drift.ravel() - slopes.sum(0)
    # The first points stay, and the last ones move as one, or not at all.
    moves = np.minimum(np.arange(size), steps)[:, None] == np.arange(order, steps + (not exact))
    free = np.kron(moves, np.eye(3))
    best = free @ np.linalg.solve(free.T @ hessian @ free, -free.T @ gradient)
    assert changes.ravel() == pytest.approx(best, abs=1e-8)
