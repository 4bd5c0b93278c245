"""Hand-written derivatives against finite differences, and the fast kernels against float64."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks.missions import each_to, mission
from mfc_planner import Model, parse_scenario
from mfc_planner.control.batch import BatchDynamics, slope
from mfc_planner.control.costs import OwnCost, Penalties
from mfc_planner.control.interaction import FAST_ERROR, interaction_of
from mfc_planner.control.problem import Problem
from mfc_planner.control.riccati import newton_step
from mfc_planner.vehicles.expansion import Expansion

STEPS = 10
OBSTACLES = {
    "sphere": {"radius": 0.7},
    "box": {"size": [1.0, 0.6, 1.4], "rpy": [0.3, -0.5, 0.8]},
    "cylinder": {"radius": 0.6, "height": 0.9, "rpy": [0.4, 0.7, 0.0]},
}


def problem_of(dim=3, model=None, **keys):
    keys = {"steps": STEPS, "repulsion": {"strength": 2.0, "width": 0.7}} | keys
    return Problem(parse_scenario(mission([[4] * dim], each_to([[-4] * dim]), 2.0, **keys)), model)


def blank(states, controls):
    out = Expansion.like(states, controls)
    for array in vars(out).values():
        array[:] = 0.0
    return out


def wandering(rng, problem, count=5):
    sizes = problem.dynamics.state_size, problem.dynamics.control_size
    return rng.normal(size=(count, STEPS + 1, sizes[0])), rng.normal(size=(count, STEPS, sizes[1]))


def assert_derivatives(add, states, controls, rng, h=1e-6, rel=1e-5, curved=False):
    """Compare along a random direction. `add(states, controls, out)` fills an expansion."""
    dx, du = rng.normal(size=states.shape), rng.normal(size=controls.shape)
    below, here, above = outs = [blank(states, controls) for _ in range(3)]
    for size, out in zip((-h, 0.0, h), outs, strict=True):
        add(states + size * dx, controls + size * du, out)
    slope = (here.gx * dx).sum((1, 2)) + (here.gu * du).sum((1, 2))
    assert np.abs(slope).max() > 0
    measured = (above.value - below.value) / (2 * h)
    assert slope == pytest.approx(measured, abs=rel * np.abs(slope).max())
    for name, direction in (("x", dx), ("u", du)) if curved else ():
        bend = np.einsum("bkij,bkj->bki", getattr(here, "h" + name), direction)
        measured = (getattr(above, "g" + name) - getattr(below, "g" + name)) / (2 * h)
        assert bend == pytest.approx(measured, abs=rel * np.abs(measured).max())


def own_cost(problem, count, hard):
    goals = np.ones((count, problem.dim))
    penalties = Penalties(3.0, 0.5, goals, np.full(count, 0.3)) if hard else None
    cost = OwnCost(problem, goals, 0.7, 4.0, scenario_terms=True, penalties=penalties, braking=2.0)
    return lambda states, controls, out: cost(states, controls, np.arange(count), out)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["single_integrator", "double_integrator", "fixed_wing"])
def test_effort_arrival_limits_and_bounds(kind, dim):
    limits = {
        "single_integrator": {"speed": 1.0},
        "double_integrator": {"speed": 1.0, "acceleration": 1.2},
        "fixed_wing": {"speed": 1.5, "min_speed": 0.5, "turn_rate": 0.6},
    }[kind]
    rng, bounds = np.random.default_rng(dim), {"min": [-0.8] * dim, "max": [5] * dim}
    problem = problem_of(dim, dynamics=kind, limits=limits, bounds=bounds)
    assert_derivatives(own_cost(problem, 5, True), *wandering(rng, problem), rng, curved=True)


@pytest.mark.parametrize("softness", [0.0, 0.1])
@pytest.mark.parametrize("kind", OBSTACLES)
def test_the_obstacle_potential(kind, softness):
    problem = problem_of(
        obstacles=[{"type": kind, "center": [0.2, 0, -0.1]} | OBSTACLES[kind]],
        cost={"obstacle": 500, "margin": 0.6, "softness": softness},
    )
    rng = np.random.default_rng(1)
    assert_derivatives(own_cost(problem, 5, False), *wandering(rng, problem), rng)


def test_a_users_costs():
    model = Model(
        running_cost=lambda t, x, u: t * np.cosh(x[..., 1]) + (u**4).sum(-1),
        terminal_cost=lambda x, goals: ((x[..., :3] - goals) ** 4).sum(-1),
    )
    rng, problem = np.random.default_rng(2), problem_of(model=model)
    assert_derivatives(own_cost(problem, 5, False), *wandering(rng, problem), rng, h=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kernel", [None, lambda r: 1 / (1 + (r**2).sum(-1))])
def test_the_repulsion(kernel, dim):
    rng, problem = np.random.default_rng(3), problem_of(dim, Model(kernel=kernel))
    atoms, weights = wandering(rng, problem, 40)[0], rng.dirichlet(np.ones(40))

    def add(states, controls, out):
        interaction_of(problem).add_field(atoms, weights, states, out, True)

    assert_derivatives(add, *wandering(rng, problem), rng, 1e-2, 5e-3, curved=kernel is None)


@pytest.mark.parametrize("origin", [0.0, 5e6])
@pytest.mark.parametrize("spread", [0.05, 0.7, 3.0, 300.0])
def test_the_fast_gaussian_keeps_its_error_bound(spread, origin):
    rng, problem = np.random.default_rng(4), problem_of()
    paths = origin + spread * np.repeat(rng.normal(size=(150, 1, 6)), STEPS + 1, axis=1)
    peak, weights = problem.strength * problem.horizon, rng.dirichlet(np.ones(150))
    true = peak * np.exp(-cdist(paths[:, 0, :3], paths[:, 0, :3], "sqeuclidean") / (2 * 0.7**2))
    interaction, out = interaction_of(problem), blank(paths, paths[:, 1:])
    interaction.add_field(paths, weights, paths, out, False)
    assert np.abs(interaction.gram(paths) - true).max() <= FAST_ERROR * peak
    assert np.abs(out.value - true @ weights).max() <= FAST_ERROR * peak
    assert np.abs(interaction.gram(paths, exact=True) - true).max() <= 1e-8 * peak
    energy = weights @ true @ weights / 2
    assert interaction.energy(paths, weights, True) == pytest.approx(energy, abs=1e-9)
    assert interaction.energy(paths, weights, False) == pytest.approx(energy, abs=FAST_ERROR * peak)


@pytest.mark.parametrize("kind", ["single_integrator", "double_integrator"])
def test_one_riccati_step_solves_a_quadratic_problem(kind):
    rng, problem = np.random.default_rng(5), problem_of(dynamics=kind, limits={})
    motion, add = BatchDynamics(problem), own_cost(problem, 5, False)
    states, controls = wandering(rng, problem)
    batch = motion.roll_out(states[:, 0], controls)
    before, after, step = blank(states, controls), blank(states, controls), batch.copy()
    add(batch.states, batch.controls, before)
    promised = newton_step(
        motion.jacobians(batch), before, 3, np.arange(5), step.states, step.controls
    )
    best = motion.advance(batch, step, 1.0, None)
    add(best.states, best.controls, after)
    assert before.value - after.value == pytest.approx(promised)
    assert best.states == pytest.approx(motion.roll_out(states[:, 0], best.controls).states)
    sideways = motion.roll_out(0 * states[:, 0], rng.normal(size=controls.shape))
    assert slope(sideways, after) == pytest.approx(0, abs=1e-8)
