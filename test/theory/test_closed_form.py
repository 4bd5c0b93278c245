"""With no obstacles or repulsion, each UAV solves a linear-quadratic problem of its own."""

import numpy as np
import pytest

from mfc_planner import solve
from mfc_planner.scenario.reading.read import parse_scenario
from mfc_planner.vehicles.models import REST_SPEED

HORIZON, STEPS, EFFORT, TERMINAL = 3.0, 24, 0.4, 5.0
START, GOAL = np.array([1.0, -2.0, 0.5]), np.array([9.0, 4.0, 3.0])


def free_flight(dynamics, dim, spread):
    return parse_scenario(
        {
            "version": 1,
            "horizon": HORIZON,
            "steps": STEPS,
            "dynamics": dynamics,
            "cost": {"effort": EFFORT, "terminal": TERMINAL},
            "repulsion": {"strength": 0.0, "width": 0.2},
            "groups": [
                {
                    "count": 50,
                    "start": {"point": START[:dim].tolist(), "spread": spread},
                    "goal": {"point": GOAL[:dim].tolist()},
                }
            ],
        }
    )


def cheapest_move(dynamics):
    """The least effort to move by one metre, and the share of it flown by each step."""
    s = np.linspace(0, 1, STEPS + 1)
    if dynamics == "single_integrator":
        return EFFORT / (2 * HORIZON), s
    # Controls are constant within a step, which makes these differ from a cubic by 1 / STEPS^2.
    held = 1 - 1 / STEPS**2
    return 6 * EFFORT / HORIZON**3 / held, (3 * s**2 - 2 * s**3 - s / STEPS**2) / held


@pytest.mark.parametrize("spread", [0.0, 1.5], ids=["point", "gaussian"])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator"])
def test_free_flight_has_the_closed_form_optimum(dynamics, dim, spread):
    mixture = solve(free_flight(dynamics, dim, spread))
    price, progress = cheapest_move(dynamics)
    flown = TERMINAL / (TERMINAL + 2 * price)

    starts = mixture.atoms[:, :1]
    expected = starts + flown * progress[:, None] * (GOAL[:dim] - starts)
    assert mixture.atoms == pytest.approx(expected, abs=5e-3)
    assert np.abs(mixture.states[:, -1, dim:]).max(initial=0) < REST_SPEED

    mean_square = ((GOAL - START)[:dim] ** 2).sum() + dim * spread**2
    assert mixture.convergence.objective == pytest.approx(price * flown * mean_square, rel=2e-3)
    assert abs(mixture.convergence.gap) < 1e-3 * mixture.convergence.objective


@pytest.mark.parametrize("method", ["vanilla", "line_search", "corrective"])
def test_one_step_of_any_method_solves_a_linear_problem(method):
    mixture = solve(free_flight("single_integrator", 3, 0.0), method=method, iterations=1)
    optimum = ((GOAL - START) ** 2).sum() / (2 / TERMINAL + 2 * HORIZON / EFFORT)
    assert mixture.convergence.objective == pytest.approx(optimum, rel=1e-6)
