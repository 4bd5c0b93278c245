"""What the planner needs to know of a vehicle, dx/dt = f(x, u)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.vehicles.differences import jacobian

RUNGE_KUTTA_SUBSTEPS = 2


@dataclass(frozen=True)
class Limit:
    """A hard bound `high` on the norm of the entries `start:stop` of the state or the control.

    A positive `low` also bounds entry `start` from below. With a `sign` of 1 or -1, the bound is on
    that sign times entry `start`, and the other direction is free. Limits are checked at the steps.
    That covers every instant for controls, and for states that change linearly within a step.
    """

    name: str
    on: Literal["state", "control"]
    start: int
    stop: int
    high: float = np.inf
    low: float = 0.0
    sign: int = 0


class Dynamics(ABC):
    """A vehicle model. The first `dim` entries of its state are the position.

    Methods take arrays with any leading axes: states (..., n) and controls (..., m).
    A subclass sets the three sizes, and gives `derivative` and `peak_acceleration`.
    """

    dim: int
    state_size: int
    control_size: int
    limits: tuple[Limit, ...] = ()

    @abstractmethod
    def derivative(self, states: Floats, controls: Floats) -> Floats:
        """Return f(x, u), shape (..., n)."""

    @abstractmethod
    def peak_acceleration(self, states: Floats, controls: Floats, dt: float) -> Floats:
        """Bound the position's acceleration, in m/s^2, over a step that begins at `states`.

        The certificate relies on it: a path strays at most bound * dt^2 / 8 from its chord.
        """

    def initial_state(
        self, positions: Floats, velocities: Floats, goals: Floats, horizon: float
    ) -> Floats:
        """Return the (N, n) states at time 0. Velocities that the scenario leaves out are zero."""
        return np.pad(positions, ((0, 0), (0, self.state_size - self.dim)))

    def step(self, states: Floats, controls: Floats, dt: float) -> Floats:
        """Return the states after holding `controls` for `dt`."""
        h = dt / RUNGE_KUTTA_SUBSTEPS
        for _ in range(RUNGE_KUTTA_SUBSTEPS):
            k1 = self.derivative(states, controls)
            k2 = self.derivative(states + h / 2 * k1, controls)
            k3 = self.derivative(states + h / 2 * k2, controls)
            k4 = self.derivative(states + h * k3, controls)
            states = states + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return states

    def linearise(self, states: Floats, controls: Floats, dt: float) -> tuple[Floats, Floats]:
        """Return the Jacobians of `step`, (..., n, n) and (..., n, m), by finite differences."""
        return (
            jacobian(lambda x: self.step(x, controls, dt), states),
            jacobian(lambda u: self.step(states, u, dt), controls),
        )
