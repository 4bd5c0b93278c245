"""The back end in which each UAV is exactly the planner's model, but for the wind."""

from math import ceil

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.simulation.backends.backend import Backend
from mfc_planner.simulation.backends.ideal.regulator import LqrTracker
from mfc_planner.simulation.backends.ideal.tracker import FeedbackTracker
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.vehicles.models import Integrator

_SUBSTEP = 0.05  # s, at most, unless that takes more than the next number for each step of the plan
_SUBSTEPS = 100
_DRAG = 0.3  # m/s^2 for each m/s of wind


class IdealVehicles(Backend):
    """Wind drags a double integrator and a multirotor, and carries the other models along."""

    def __init__(self, guidance: Guidance, elapsed: float) -> None:
        self._states, self._controls = guidance.state_at(elapsed)
        self._wind = np.zeros_like(guidance.goals)
        self.follow(guidance, np.arange(len(self._states)))

    def follow(self, guidance: Guidance, rows: Ints) -> None:
        self._model = model = guidance.trajectory.dynamics
        self._has_drag = isinstance(model, Integrator) and model.order > 1
        self._states, self._controls = self._states[rows], self._controls[rows]
        self._wind, new = self._wind[rows], rows < 0
        self._states[new], self._controls[new] = (part[new] for part in guidance.state_at(0.0))
        dt = guidance.trajectory.dt
        self.substep = dt / min(ceil(dt / _SUBSTEP - 1e-9), _SUBSTEPS)
        tracker = LqrTracker if guidance.scenario.dynamics == "custom" else FeedbackTracker
        self._tracker = tracker(guidance)

    def steer(self, elapsed: float, wind: Floats, noise: Floats) -> None:
        self._wind = wind
        self._controls = self._tracker.command(elapsed, self._states, wind, noise, self.substep)

    def move(self, seconds: float) -> None:
        self._states = self._after(seconds)

    def state(self, ahead: float = 0.0) -> tuple[Floats, Floats]:
        states, dim = self._after(ahead) if ahead else self._states, self._model.dim
        own = self._model.derivative(states, self._controls)[:, :dim]
        return states[:, :dim].copy(), own.copy() if self._has_drag else own + self._wind

    def put(self, rows: Flags, positions: Floats) -> None:
        # The ground takes no thrust away, or a multirotor could not build it up against a gust.
        dim = self._model.dim
        self._states[rows, :dim], self._states[rows, dim : 2 * dim] = positions[rows], 0
        self._controls[rows] = 0

    def _after(self, seconds: float) -> Floats:
        states, dim = self._model.step(self._states, self._controls, seconds), self._model.dim
        if self._has_drag:
            states[:, :dim] += _DRAG * self._wind * seconds**2 / 2
            states[:, dim : 2 * dim] += _DRAG * self._wind * seconds
        else:
            states[:, :dim] += self._wind * seconds
        return states
