"""A reference that is flown from piecewise polynomials, as a flight controller holds them."""

import numpy as np
from scipy.interpolate import PPoly

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.flight.plan import Plan
from mfc_planner.simulation.reference import Reference, check_numbers


class Polynomials(Reference):
    """A plan's mission, on `curves` whose values are the (N, d) positions at the plan's times."""

    def __init__(self, plan: Plan, curves: PPoly) -> None:
        super().__init__(plan.scenario, plan.paths, plan.goals, plan)
        if not self.hovers:
            raise InputError("only a vehicle that can hover flies them", "polynomials")
        check_numbers("polynomials", curves.c, (*curves.c.shape[:2], *self.goals.shape))
        self._curves, self.duration = curves, float(curves.x[-1])

    def setpoint(self, elapsed: float) -> Floats:
        values = np.array([self._curves(np.clip(elapsed, 0, self.duration), k) for k in range(4)])
        if elapsed >= self.duration:
            values[1:] = 0
        return values

    def state_at(self, elapsed: float) -> tuple[Floats, Floats]:
        values, order = self.setpoint(elapsed), self.dynamics.state_size // self.dynamics.dim
        return np.hstack(list(values[:order])), values[order]

    def feedforward(self, elapsed: float, seconds: float) -> tuple[Floats, Floats]:
        """The controls' mean. Their first value would leave a UAV at its limits behind for good."""
        (now, _), (then, _) = self.state_at(elapsed), self.state_at(elapsed + seconds)
        return now, (then - now)[:, -self.dynamics.dim :] / seconds
