"""A scenario in the form that the solvers work on."""

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.scenario.defaults import resolve, scales_of, straight_effort
from mfc_planner.scenario.values import Scenario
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

        self.obstacles = Obstacles(scenario.obstacles)
        bounds, everywhere = scenario.bounds, np.full(self.dim, np.inf)
        self.bounds = np.array([bounds.min, bounds.max] if bounds else [-everywhere, everywhere])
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

    def clearances(self, points: Floats, reach: float) -> Floats:
        """The distance from (..., d) points to the nearest obstacle, cut off at `reach`."""
        flat = points.reshape(-1, self.dim)
        return self.obstacles.probe(flat, flat, reach)[:, 0].reshape(points.shape[:-1])

    def pierces(self, states: Floats) -> Flags:
        """Whether each of B trajectories enters an obstacle, at a step or on a chord."""
        skin = self.obstacles.skin * self.scenario.safety.clearance
        return self.obstacles.closer_than(states, self.dim, skin, self.times)

    def free(self, points: Floats, spare: float = 0.0) -> Flags:
        """Whether (P, d) points keep the bounds and the clearance, with `spare` to spare."""
        inset = np.minimum(spare, (self.bounds[1] - self.bounds[0]) / 4)
        inside = ((points >= self.bounds[0] + inset) & (points <= self.bounds[1] - inset)).all(-1)
        wanted = self.scenario.safety.clearance + spare
        return inside & (self.clearances(points, wanted + self.scales.body) >= wanted)
