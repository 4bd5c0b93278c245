"""A baseline with a wrong derivative or a wrong J would flatter the planner."""

from itertools import islice

import numpy as np
import pytest

from benchmarks.baselines import corrective, gradient, newton
from benchmarks.baselines.loop import bent_line
from benchmarks.problem import Crowd, linear_costs, objective, problem_of
from mfc_planner.scenario.reading.read import load_scenario

NUDGE = 1e-6


@pytest.fixture(params=["paper_2d", "paper_3d"])
def problem(request):
    return problem_of(load_scenario(request.param))._replace(steps=20, spread=0.0)


@pytest.fixture
def crowd(problem):
    rng = np.random.default_rng(0)
    return Crowd(np.array([bent_line(problem, rng) for _ in range(8)]), rng.dirichlet(np.ones(8)))


@pytest.fixture
def path(problem):
    return bent_line(problem, np.random.default_rng(1))


def by_step(crowd):
    return np.ascontiguousarray(crowd.atoms.swapaxes(0, 1))


def test_the_adjoint_gradient_matches_differences(problem, crowd, path):
    controls = np.diff(path, axis=0) * problem.steps / problem.horizon
    way = np.random.default_rng(2).normal(size=controls.shape)
    (cost, slope), (up, _), (down, _) = (
        gradient.cost_and_gradient(problem, crowd, controls + h * way) for h in (0, NUDGE, -NUDGE)
    )
    assert cost == pytest.approx(linear_costs(problem, crowd, path[None])[0])
    assert np.vdot(slope, way) == pytest.approx((up - down) / (2 * NUDGE), rel=1e-5)


def test_the_newton_expansion_matches_differences(problem, crowd, path):
    way = np.random.default_rng(2).normal(size=path.shape)
    (cost, slope, band), up, down = (
        newton.expand(problem, by_step(crowd), crowd.weights, path + h * way)
        for h in (0, NUDGE, -NUDGE)
    )
    lower = sum(np.diag(band[b:, b], -b) for b in range(band.shape[1]))
    hessian = lower + np.tril(lower, -1).T
    assert cost == pytest.approx(linear_costs(problem, crowd, path[None])[0])
    assert slope @ way.ravel() == pytest.approx((up[0] - down[0]) / (2 * NUDGE), rel=1e-5)
    assert hessian @ way.ravel() == pytest.approx((up[1] - down[1]) / (2 * NUDGE), abs=1e-4)


def left_to_gain(problem, crowd, path):
    """The share of a path's cost that Newton steps can still remove."""
    least, _ = newton.descend(problem, by_step(crowd), crowd.weights, path, 1e-10)
    return linear_costs(problem, crowd, path[None])[0] / least - 1


def test_gradient_descent_reaches_a_local_minimum(problem, crowd, path):
    assert left_to_gain(problem, crowd, path) > 0.1
    assert left_to_gain(problem, crowd, gradient.descend(problem, crowd, path)) < 0.01


def test_ipopt_reaches_a_local_minimum(problem, crowd):
    pytest.importorskip("casadi", reason="only benchmarks/requirements.txt installs CasADi")
    from benchmarks.baselines.ipopt import build_oracle

    found = build_oracle(problem, [4, 12])(crowd, np.random.default_rng(1))
    assert left_to_gain(problem, crowd, found) < 1e-5


@pytest.mark.parametrize("baseline", [gradient, corrective])
def test_a_baseline_reports_its_true_objective(problem, baseline):
    steps = list(islice(baseline.prepare(problem)(np.random.default_rng(0)), 8))
    reported, crowd = steps[-1]
    assert crowd.weights.sum() == pytest.approx(1)
    assert reported == pytest.approx(objective(problem, crowd))
    assert reported < steps[0][0]


def test_corrective_weights_leave_every_atom_equally_dear(problem):
    *_, (_, crowd) = islice(corrective.prepare(problem)(np.random.default_rng(0)), 12)
    assert np.ptp(linear_costs(problem, crowd, crowd.atoms)) < 2 * corrective.TOLERANCE
