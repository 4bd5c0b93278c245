"""An amendment leaves nothing to draw: each UAV's atom is its path, and only the proof is due."""

import numpy as np

from mfc_planner.certificate.certify import certify
from mfc_planner.errors import SearchFailed
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.plan import Itinerary, Plan
from mfc_planner.vehicles.custom import dynamics_of
from mfc_planner.vehicles.models import velocities_of


def amended_plan(mixture: Mixture) -> Plan:
    """Certify the kept and the new paths together. A breach raises `SearchFailed`."""
    scenario, states, controls = mixture.scenario, mixture.states, mixture.controls
    dynamics = dynamics_of(scenario, mixture.model)
    certificate = certify(scenario, dynamics, states, controls, mixture.uav_goals)
    if not certificate.safe:
        raise SearchFailed(f"no safe flight was found: {certificate.violations[0].message}")
    return Plan(
        mixture=mixture,
        assignment=np.arange(len(states)),
        states=states,
        controls=controls,
        velocities=velocities_of(dynamics, states, controls),
        certificate=certificate,
        cost=0.0,
        seconds=0.0,
        itinerary=Itinerary(scenario, mixture.uav_goals, mixture.parts),
    )
