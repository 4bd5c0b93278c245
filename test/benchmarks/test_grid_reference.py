"""The grid solver against cases whose answers are known."""

import numpy as np
import pytest

from benchmarks.problem import Crowd, durations, linear_costs, problem_of, squares
from benchmarks.reference.grid import Grid
from benchmarks.reference.optimum import extrapolate, refine
from benchmarks.reference.oracle import true_gaps
from mfc_planner.scenario.reading.read import load_scenario

PAPER = problem_of(load_scenario("paper_2d"))._replace(steps=30)
# A soft terminal cost, so that coarse grids resolve the end of the flight too.
FREE = PAPER._replace(centers=np.zeros((0, 2)), radii=np.zeros(0), strength=0.0, terminal=1.0)
SHARE = 1 / (1 + FREE.effort / (FREE.terminal * FREE.horizon))
"""How much of the way to the goal a lone UAV flies."""
REACH = (1.0, 1.0)


def free_optimum(problem):
    distance = squares(problem.goal - problem.start) + 2 * problem.spread**2
    return problem.effort * SHARE / (2 * problem.horizon) * distance


def solved(problem, spacing, reach=REACH, gap=1e-4):
    return next(refine(problem, [spacing], reach, gap))


@pytest.mark.parametrize("spread", [0.0, 0.07])
def test_free_flight_converges_to_the_closed_form_at_second_order(spread):
    problem, spacings = FREE._replace(spread=spread), (0.04, 0.02)
    found = tuple(optimum.objective for optimum in refine(problem, spacings, REACH))
    errors = np.array(found) - free_optimum(problem)
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)
    assert extrapolate(spacings, found) == pytest.approx(free_optimum(problem), rel=1e-4)


def test_a_narrow_swarm_is_carried_without_smearing():
    optimum = solved(FREE, 0.02)
    for step in (0, 10, 20):
        masses, places = optimum.masses[step].ravel(), optimum.grid.positions(step).reshape(-1, 2)
        flown = SHARE * step / FREE.steps
        mean = masses @ places
        assert masses.sum() == pytest.approx(1, abs=1e-9)
        assert mean == pytest.approx(FREE.start + flown * (FREE.goal - FREE.start), abs=1e-3)
        deviation = np.sqrt(masses @ squares(places - mean) / 2)
        assert deviation == pytest.approx((1 - flown) * FREE.spread, abs=0.02)
    assert optimum.edge_mass < 1e-9


def test_weak_repulsion_costs_what_perturbation_theory_says():
    strength = 1e-4
    extra = solved(FREE._replace(strength=strength), 0.01, (0.5, 0.5), 1e-9).objective
    extra -= solved(FREE, 0.01, (0.5, 0.5)).objective
    variances = (FREE.spread * (1 - SHARE * np.linspace(0, 1, FREE.steps + 1))) ** 2
    overlap = FREE.width**2 / (FREE.width**2 + 2 * variances)
    assert extra == pytest.approx(strength / 2 * overlap @ durations(FREE), rel=0.02)


def test_the_duality_gap_brackets_the_optimum():
    rough, fine = (solved(PAPER, 0.1, (1.7, 2.1), gap) for gap in (2e-2, 1e-5))
    assert rough.gap > 10 * fine.gap
    assert rough.objective - rough.gap <= fine.objective <= rough.objective + fine.gap


def test_the_global_oracle_finds_the_short_way_round_a_wall():
    wall = np.column_stack([np.full(4, 2.0), [-0.1, 0.3, 0.7, 1.1]])
    problem = FREE._replace(
        start=np.zeros(2), goal=np.array([4.0, 0]), spread=0.0, centers=wall, radii=np.full(4, 0.4)
    )
    steps = np.linspace(0, 1, problem.steps + 1)
    ways = np.array(
        [np.column_stack([4 * SHARE * steps, y * np.sin(np.pi * steps)]) for y in (1.6, -0.52)]
    )
    long_way = Crowd(ways[:1], np.ones(1))
    saving = -np.diff(linear_costs(problem, long_way, ways))[0]
    gaps = true_gaps(Grid(problem, 0.04, (1.0, 2.0)), long_way, np.random.default_rng(0))
    assert 0.1 < saving <= gaps.polished <= saving + 0.01
    assert gaps.polished - 0.01 < gaps.value < gaps.polished


def test_the_grid_refuses_what_it_cannot_solve():
    with pytest.raises(ValueError, match="2D"):
        Grid(problem_of(load_scenario("paper_3d")), 0.1, REACH)
    with pytest.raises(ValueError, match="single integrators"):
        problem_of(load_scenario("swarm_100"))
