"""A scenario in the form that the solvers work on."""

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.scenario.defaults import resolve, scales_of, straight_effort
from mfc_planner.scenario.values import Scenario, limits_of
from mfc_planner.vehicles.custom import Model, dynamics_of
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.models import Integrator, group_dynamics


class Problem:
    """The numbers of one scenario, with its defaults filled in."""

    def __init__(self, scenario: Scenario, model: Model | None = None) -> None:
        self.scenario = scenario = resolve(scenario)
        self.model = model or Model()
        self.dim, self.horizon, self.steps = scenario.dim, scenario.duration, scenario.steps or 0
        self.fly(dynamics_of(scenario, model))
        self.dt = self.horizon / self.steps
        self.times = np.linspace(0.0, self.horizon, self.steps + 1)
        self.trapezoid = np.full(self.steps + 1, self.dt)
        self.trapezoid[[0, -1]] /= 2

        cost, repulsion = scenario.cost, scenario.repulsion
        self.effort, self.terminal = float(cost.effort or 0), float(cost.terminal or 0)
        self.potential = (
            float(cost.obstacle or 0),
            float(cost.margin or 0),
            float(cost.softness or 0),
        )
        self.strength, self.width = float(repulsion.strength or 0), float(repulsion.width or 0)
        self.scales = scales_of(scenario)
        self.unit = self.effort * straight_effort(scenario, self.scales.trip)
        """The cost of a typical straight trip."""

        self.space = FreeSpace.of(scenario)
        self.obstacles, self.bounds = self.space.obstacles, self.space.bounds
        self.tolerances = np.array(
            [np.inf if g.goal.tolerance is None else g.goal.tolerance for g in scenario.groups]
        )
        """Each group's goal tolerance."""

    def fly(self, dynamics: Dynamics) -> None:
        """Set the vehicle model, and all that follows from it."""
        self.dynamics, self.linear = dynamics, isinstance(dynamics, Integrator)
        self.order = 1 if dynamics.state_size == self.dim else 2
        if isinstance(dynamics, Integrator):
            self.order = dynamics.order
        self.stops = self.linear and self.order > 1
        """Whether the vehicle has inertia, and must end at rest."""
        self.models = group_dynamics(self.scenario, dynamics)
        """Each group's model, under its own limits."""
        self.limits = np.zeros((len(self.models), max(len(m.limits) for m in self.models), 6))
        """The fields of each group's `Limit`s, for kernels. Unused rows are 0."""
        for rows, model in zip(self.limits, self.models, strict=True):
            for row, x in zip(rows, model.limits, strict=False):
                row[:] = x.on == "state", x.start, x.stop, x.high, x.low, x.sign

    @property
    def reach(self) -> float:
        """How far the fastest UAV can fly within the horizon, in metres."""
        speeds = (limits_of(self.scenario, group).speed or np.inf for group in self.scenario.groups)
        return max(speeds) * self.horizon

    def pierces(self, states: Floats) -> Flags:
        """Whether each of B trajectories enters an obstacle, at a step or on a chord."""
        skin = self.obstacles.skin * self.scenario.safety.clearance
        times = np.linspace(0.0, self.horizon, states.shape[1])  # They may have other steps.
        return self.obstacles.closer_than(states, self.dim, skin, times)
