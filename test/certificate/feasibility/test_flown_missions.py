"""A mission that some certified flight meets is never refused, however tight it is."""

from dataclasses import replace

import numpy as np
import pytest
from made_flights import KINDS, random_flight

from mfc_planner.certificate.feasibility.check import check_feasible
from mfc_planner.scenario.values import Bounds, Goal, Limits, Safety


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_a_mission_drawn_tightly_round_a_flight_is_not_refused(kind, dim):
    for seed in range(4):
        flight = random_flight(kind, dim, seed, count=1 + 2 * seed, obstacles=16, spread=2)
        flight = flight.under(safety=Safety(downwash=1 + seed % 2))
        while (verdict := flight.certify()).clearance and verdict.clearance.distance < 0.01:
            kept = list(flight.scenario.obstacles)
            del kept[verdict.clearance.other]
            flight = flight.under(obstacles=tuple(kept))
        least = [
            found.distance if found else 0 for found in (verdict.separation, verdict.clearance)
        ]
        samples, room = flight.samples(20), 0.1 if kind == "custom" else 0.002
        corners = samples.min(axis=(0, 1)) - room, samples.max(axis=(0, 1)) + room
        limits = flight.scenario.limits
        if kind == "single_integrator":
            limits = Limits(np.linalg.norm(flight.controls, axis=-1).max())
        elif kind == "double_integrator":
            rates = flight.states[..., dim:], flight.controls
            limits = Limits(*(np.linalg.norm(rate, axis=-1).max() for rate in rates))
        middle = flight.goals.mean(axis=0)
        reach = np.linalg.norm(flight.goals - middle, axis=1).max()
        flight = flight.under(
            safety=Safety(*least, 1 + seed % 2), bounds=Bounds(*map(tuple, corners)), limits=limits
        )
        assert flight.certify().safe
        for goal in (
            Goal(positions=tuple(map(tuple, flight.goals)), tolerance=1e-6),
            Goal(positions=tuple(map(tuple, flight.goals[::-1])), tolerance=1e-6, assign="any"),
            Goal(point=tuple(middle), tolerance=reach + 1e-6),
        ):
            group = replace(flight.scenario.groups[0], goal=goal)
            check_feasible(replace(flight.scenario, groups=(group,)), flight.dynamics)
