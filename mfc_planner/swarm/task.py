"""What the finite swarm must do."""

from collections.abc import Callable
from dataclasses import dataclass

from mfc_planner.arrays import Floats
from mfc_planner.certificate.certify import certify
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.control.motion import Batch
from mfc_planner.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Task:
    """Arrays have a row for each UAV. `tick` runs often, and may raise."""

    problem: Problem
    goals: Floats
    tolerances: Floats
    ends: Floats
    """Where each UAV should stop, within its tolerance."""
    tick: Callable[[], None]

    def certify(self, batch: Batch) -> Certificate:
        """Certify the trajectories as they are."""
        scenario, dynamics = self.problem.scenario, self.problem.dynamics
        return certify(scenario, dynamics, batch.states, batch.controls, self.goals)
