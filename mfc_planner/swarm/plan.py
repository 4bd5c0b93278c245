"""Certified paths for a finite swarm."""

from dataclasses import dataclass

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.meanfield.mixture import Mixture
from mfc_planner.scenario.values import Scenario


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """One trajectory for each of N UAVs, in the scenario's order, with its certificate."""

    mixture: Mixture
    assignment: Ints
    """(N,), the atom that each UAV drew."""
    states: Floats
    """(N, S+1, n)."""
    controls: Floats
    """(N, S, m)."""
    velocities: Floats | None
    """(N, S+1, d), for models that have them."""
    certificate: Certificate
    cost: float
    """The objective of the finite swarm, as N atoms of equal weight."""
    seconds: float
    """Time spent drawing, separating and certifying."""

    @property
    def scenario(self) -> Scenario:
        """The scenario, with its defaults filled in."""
        return self.mixture.scenario

    @property
    def times(self) -> Floats:
        """The (S+1,) even grid from 0 to the horizon."""
        return self.mixture.times

    @property
    def paths(self) -> Floats:
        """The (N, S+1, d) positions."""
        return self.states[..., : self.scenario.dim]
