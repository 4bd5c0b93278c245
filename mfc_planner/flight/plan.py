"""Certified paths for a finite swarm."""

from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.segments import Kind
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.custom import dynamics_of
from mfc_planner.vehicles.trajectory import Trajectory


@dataclass(frozen=True)
class Leg:
    """One part of a flight, from step `first` to step `last`, where the next part begins.

    The k-th `hold` is the k-th formation of `via`. It has no steps if that has no hold.
    """

    kind: Kind
    first: int
    last: int


@dataclass(frozen=True)
class Attempt:
    """One thing that the sampler tried, and what came of it."""

    segment: str
    """What it was for, as in `the leg to via[0]`."""
    seconds: float
    """The duration that the segment was given."""
    action: str
    """`draw`, `reroute` and a number of UAVs, `shorten`, `polish` or `wait`."""
    outcome: str
    """`certified`, the cause of a failure, why it was `given up`, or what a wait is `for`."""

    def __str__(self) -> str:
        if self.action == "wait":
            return f"{self.segment}: wait {self.seconds:.4g} s {self.outcome}"
        return f"{self.segment}, in {self.seconds:.4g} s: {self.action}, {self.outcome}"


@dataclass(frozen=True, eq=False)
class Itinerary:
    """What a plan covers, where that is not just its mixture's one leg."""

    scenario: Scenario
    """The whole flight, with its horizon, steps and other defaults filled in."""
    goals: Floats
    """(N, d), each UAV's last goal."""
    legs: tuple[Leg, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """One trajectory for each of N UAVs, in the scenario's order, with its certificate."""

    mixture: Mixture
    assignment: Ints
    """(N,), the atom that each UAV drew in the first leg."""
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
    itinerary: Itinerary | None = None
    later_assignments: tuple[Ints, ...] = ()
    attempts: tuple[Attempt, ...] = ()
    """What was tried on the way to these paths, in order, and what was given up."""

    @property
    def assignments(self) -> tuple[Ints, ...]:
        """For each of `mixture.legs`, the atom that each UAV drew."""
        return (self.assignment, *self.later_assignments)

    @property
    def scenario(self) -> Scenario:
        """The whole flight's scenario, with its defaults filled in."""
        return (self.itinerary or self.mixture).scenario

    @property
    def goals(self) -> Floats:
        """Each UAV's last goal, (N, d), after the slots of formations were assigned."""
        return self.itinerary.goals if self.itinerary else self.mixture.uav_goals

    @property
    def legs(self) -> tuple[Leg, ...]:
        """The take-off, legs, holds and landing, in order."""
        return self.itinerary.legs if self.itinerary else (Leg("leg", 0, self.controls.shape[1]),)

    @property
    def times(self) -> Floats:
        """The (S+1,) even grid from 0 to the horizon."""
        return np.linspace(0.0, self.scenario.duration, self.states.shape[1])

    @property
    def trajectory(self) -> Trajectory:
        """The states and controls with their model, which gives the motion at any time."""
        dynamics = dynamics_of(self.scenario, self.mixture.model)
        dt = self.scenario.duration / self.controls.shape[1]
        return Trajectory(dynamics, self.states, self.controls, dt)

    @property
    def paths(self) -> Floats:
        """The (N, S+1, d) positions."""
        return self.states[..., : self.scenario.dim]

    @property
    def accelerations(self) -> Floats | None:
        """A multirotor's (N, S+1, d) accelerations, which are linear between the steps."""
        scenario = self.scenario
        return self.states[..., 2 * scenario.dim :] if scenario.dynamics == "multirotor" else None
