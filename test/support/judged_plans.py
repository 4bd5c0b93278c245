"""Plan a mission of one leg, and judge it by dense sampling and not by the certificate."""

import numpy as np
import pytest
from made_flights import Flight, least_clearance, least_separation
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import mfc_planner as mfc
from mfc_planner.scenario.values import group_rows

SLACK = 1e-6


def planned(source, seed=0, model=None):
    """Plan, and assert every hard constraint."""
    scenario = mfc.load_scenario(source) if isinstance(source, str) else mfc.parse_scenario(source)
    plan = mfc.sample(mfc.solve(scenario, seed=seed, model=model), seed=seed)
    flight = Flight(plan.scenario, plan.mixture.model, plan.states, plan.controls)
    samples, safety, dim = flight.samples(6), scenario.safety, scenario.dim
    stepped = flight.dynamics.step(plan.states[:, :-1], plan.controls, plan.times[1])
    np.testing.assert_allclose(stepped, plan.states[:, 1:], rtol=1e-12, atol=SLACK)
    if len(plan.paths) > 1:
        assert least_separation(samples, safety.downwash) >= safety.separation - SLACK
    assert least_clearance(samples, scenario.obstacles) >= safety.clearance - SLACK
    if bounds := scenario.bounds:
        assert np.abs(samples - samples.clip(bounds.min, bounds.max)).max() <= SLACK
    for limit in flight.dynamics.limits:
        values = (plan.states if limit.on == "state" else plan.controls)[
            ..., limit.start : limit.stop
        ]
        assert np.linalg.norm(values, axis=-1).max() <= limit.high * (1 + SLACK)
        assert not limit.low or values[..., 0].min() >= limit.low * (1 - SLACK)
    if scenario.dynamics == "double_integrator":
        assert np.linalg.norm(plan.states[:, -1, dim:], axis=1).max() < 0.05
    for group, rows in group_rows(scenario):
        if group.start.positions:
            assert plan.paths[rows, 0] == pytest.approx(np.array(group.start.positions))
        if group.start.velocities:
            assert plan.velocities[rows, 0] == pytest.approx(np.array(group.start.velocities))
        misses = cdist(
            plan.paths[rows, -1], group.goal.positions or [group.goal.point] * group.count
        )
        pairs = np.diag_indices(group.count)
        if group.goal.assign == "any":
            pairs = linear_sum_assignment(misses)
        assert misses[pairs].max() <= (group.goal.tolerance or np.inf) + SLACK
    return plan
