"""The occupation measure, held as a weighted mixture of trajectories."""

from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.flight.schedule import Schedule
from mfc_planner.scenario.values import Scenario, group_indices
from mfc_planner.vehicles.custom import Model

if TYPE_CHECKING:
    from mfc_planner.flight.plan import Leg


class Stop(str, Enum):
    """Why Frank-Wolfe ended."""

    GAP = "gap"
    ITERATIONS = "iterations"
    TIME = "time"


@dataclass(frozen=True, eq=False, kw_only=True)
class Convergence:
    """How the solve went. Gaps come from a local oracle, so they are estimates and not bounds.

    `history` has a row for each iteration: seconds, objective and gap. No time counts compilation.
    """

    objective: float
    gap: float
    iterations: int
    stop: Stop
    seconds: float
    history: Floats


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of a solve, which hold for every leg of its flight."""

    method: str = "corrective"
    iterations: int | None = None
    time_budget: float | None = None
    gap: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixture:
    """K weighted trajectories of S steps, for a scenario of N UAVs whose defaults are filled in.

    The mixture is conditioned on the start. A *source* is one start state and goal that stands for
    a share of the swarm, and the weights of its atoms sum to that share.

    In a flight that is more than one plain leg, the mixture and its `scenario` are the first leg,
    and `legs` has them all.
    """

    scenario: Scenario
    states: Floats
    """(K, S+1, n)."""
    controls: Floats
    """(K, S, m)."""
    weights: Floats
    """(K,), non-negative and summing to 1."""
    groups: Ints
    """(K,), each atom's group."""
    sources: Ints
    """(K,), each atom's source."""
    uav_sources: Ints
    """(N,), each UAV's source, or -1 where it draws from its whole group."""
    uav_goals: Floats
    """(N, d), each UAV's goal, after the slots of formations were assigned."""
    convergence: Convergence
    model: Model = field(default_factory=Model)
    mission: Scenario | None = None
    """The whole flight as it was asked for, where that is more than `scenario`."""
    schedule: Schedule | None = None
    """The segments of `mission`, and their times."""
    later_legs: tuple["Mixture", ...] = ()
    settings: Settings = Settings()
    parts: tuple["Leg", ...] = ()
    """Given for an amendment of a flying plan. `scenario` is then the whole flight, these are its
    parts, and each UAV's atom is its path."""

    @property
    def legs(self) -> tuple["Mixture", ...]:
        """One mixture for each leg of the flight, in order. The first is this one."""
        return (self, *self.later_legs)

    @property
    def times(self) -> Floats:
        """The (S+1,) even grid from 0 to the horizon."""
        return np.linspace(0.0, self.scenario.duration, self.states.shape[1])

    @property
    def atoms(self) -> Floats:
        """The (K, S+1, d) positions."""
        return self.states[..., : self.scenario.dim]

    def time_slice(self, step: int) -> tuple[Floats, Floats]:
        """Return the swarm's distribution at a step, as (K, n) states and (K,) weights."""
        return self.states[:, step], self.weights

    def terminal_measure(self) -> tuple[Floats, Floats]:
        """Return the swarm's distribution at the horizon."""
        return self.time_slice(-1)


def one_atom_each(scenario: Scenario, states: Floats, controls: Floats, goals: Floats) -> Mixture:
    """The UAVs' own trajectories as a mixture. Nothing was minimised, so its objective is 0."""
    count = len(states)
    unsolved = Convergence(
        objective=0.0, gap=0.0, iterations=0, stop=Stop.GAP, seconds=0.0, history=np.zeros((1, 3))
    )
    return Mixture(
        scenario=scenario,
        states=states,
        controls=controls,
        weights=np.full(count, 1 / count),
        groups=group_indices(scenario),
        sources=np.arange(count),
        uav_sources=np.arange(count),
        uav_goals=goals,
        convergence=unsolved,
    )
