"""What the simulated UAVs are told to follow."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PPoly

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.certify import LARGEST, check_shape
from mfc_planner.errors import InputError
from mfc_planner.flight.plan import Plan
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.models import Integrator
from mfc_planner.vehicles.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Guidance:
    """A trajectory, with the scenario and goals that its flight is judged by.

    Times are seconds since the trajectory's start.
    """

    scenario: Scenario
    goals: Floats
    """(N, d), each UAV's last goal."""
    trajectory: Trajectory
    polynomials: PPoly | None = None
    """(N, d) positions over time, as a flight controller holds them. They replace the paths."""

    def __post_init__(self) -> None:
        numbers = {"paths": self.trajectory.states}
        if self.polynomials is not None:
            if not self.hovers:
                raise InputError("only a vehicle that can hover flies them", "polynomials")
            terms = numbers["polynomials"] = self.polynomials.c
            check_shape("polynomials", terms, (*terms.shape[:2], *self.goals.shape))
        for name, array in numbers.items():
            if not (np.abs(array) < LARGEST).all():
                raise InputError(f"a number is not finite, or is over {LARGEST:g}", name)

    @classmethod
    def of(cls, plan: Plan, polynomials: PPoly | None = None) -> "Guidance":
        """Follow a plan, or the polynomials that were fitted to it."""
        return cls(plan.scenario, plan.goals, plan.trajectory, polynomials)

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.scenario.duration if self.polynomials is None else float(self.polynomials.x[-1])

    @property
    def hovers(self) -> bool:
        """Whether the vehicles can stand still."""
        return isinstance(self.trajectory.dynamics, Integrator)

    @property
    def ends(self) -> Floats:
        """(2, N, d), the first and the last positions."""
        return self.trajectory.positions[:, [0, -1]].swapaxes(0, 1)

    def rows_in(self, earlier: "Guidance") -> Ints:
        """For each UAV, its row in the guidance that this one follows, or -1 if it is new."""
        before, after = earlier.scenario, self.scenario
        if (after.dim, after.dynamics) != (before.dim, before.dynamics):
            raise InputError("a flying swarm cannot change its dimension or dynamics")
        rows = {name: row for row, name in enumerate(before.names)}
        return np.array([rows.get(name, -1) for name in after.names])

    def setpoint(self, time: float) -> Floats:
        """(4, N, d): position, velocity, acceleration and jerk, for vehicles that hover."""
        values = np.zeros((4, *self.goals.shape))
        if self.polynomials is None:
            states, controls = self.trajectory.state_at(time)
            known = [*np.split(states, self.trajectory.order, axis=1), controls]
        else:
            orders = range(4 if time < self.duration else 1)
            known = [self.polynomials(np.clip(time, 0, self.duration), n) for n in orders]
        values[: len(known)] = known
        return values

    def state_at(self, time: float) -> tuple[Floats, Floats]:
        """The (N, n) states, and the (N, m) controls that act from then on."""
        if self.polynomials is None:
            return self.trajectory.state_at(time)
        values, order = self.setpoint(time), self.trajectory.order
        return np.hstack(list(values[:order])), values[order]

    def feedforward(self, time: float, seconds: float) -> tuple[Floats, Floats]:
        """The states, and the controls to hold for so many seconds within one step."""
        states, controls = self.state_at(time)
        if self.polynomials is not None:
            # Their mean. The first value would leave a UAV at its limits behind for good.
            change = self.state_at(time + seconds)[0] - states
            controls = change[:, -controls.shape[1] :] / seconds
        return states, controls
