"""The vehicle models that a scenario can name."""

from abc import abstractmethod
from copy import copy
from typing import Literal

import numpy as np

from mfc_planner.arrays import Floats, norms
from mfc_planner.errors import InputError
from mfc_planner.scenario.values import Limits, Scenario, group_rows, limits_of
from mfc_planner.vehicles.dynamics import Dynamics, Limit

REST_SPEED = 0.05
"""A vehicle with inertia has stopped when it is slower than this, in m/s."""


def _given(*limits: Limit) -> tuple[Limit, ...]:
    return tuple(limit for limit in limits if limit.high < np.inf or limit.low > 0)


def _vertical(limits: Limits, dim: int, on: Literal["state", "control"], at: int) -> list[Limit]:
    """The climb and descent limits, for a model whose vertical speed is entry `at`."""
    rates = [("climb_rate", limits.climb_rate, 1), ("descent_rate", limits.descent_rate, -1)]
    return [Limit(name, on, at, at + 1, r, sign=sign) for name, r, sign in rates if r and dim == 3]


class BuiltIn(Dynamics):
    """A model whose limits come from the scenario, so that a group can have its own."""

    def __init__(self, dim: int, limits: Limits, order: int) -> None:
        self.dim, self.state_size, self.control_size = dim, order * dim, dim
        self.limits = self._limits(limits)

    @abstractmethod
    def _limits(self, limits: Limits) -> tuple[Limit, ...]:
        """A scenario's limits, as bounds on this model's states and controls."""

    def limited(self, limits: Limits) -> "BuiltIn":
        """The same model, whose states and controls mean the same, under other limits."""
        other = copy(self)
        other.limits = self._limits(limits)
        return other


class Integrator(BuiltIn):
    """A linear model that can hover. One pair of Jacobians serves every state."""

    order: int
    """How many times the control is integrated to give the position."""

    def __init__(self, dim: int, limits: Limits) -> None:
        super().__init__(dim, limits, self.order)

    def _limits(self, limits: Limits) -> tuple[Limit, ...]:
        """The highest derivative is the control, and those under it are in the state."""
        dim, found = self.dim, []
        for n, name in enumerate(("speed", "acceleration", "jerk")[: self.order], 1):
            start, high = n % self.order * dim, getattr(limits, name) or np.inf
            found.append(Limit(name, "state" if start else "control", start, start + dim, high))
        return _given(*found, *_vertical(limits, dim, found[0].on, found[0].start + 2))

    def derivative(self, states: Floats, controls: Floats) -> Floats:
        return np.concatenate([states[..., self.dim :], controls], axis=-1)

    def initial_state(
        self, positions: Floats, velocities: Floats, goals: Floats, horizon: float
    ) -> Floats:
        return np.hstack([positions, velocities, np.zeros_like(positions)][: self.order])

    def matrices(self, dt: float) -> tuple[Floats, Floats]:
        """Return A and B of x' = A x + B u."""
        n, m = self.state_size, self.control_size
        return (
            self.step(np.eye(n), np.zeros((n, m)), dt).T.copy(),
            self.step(np.zeros((m, n)), np.eye(m), dt).T.copy(),
        )


class SingleIntegrator(Integrator):
    """The state is the position, and the control is the velocity."""

    order = 1

    def peak_acceleration(self, states: Floats, controls: Floats, dt: float) -> Floats:
        return np.zeros(controls.shape[:-1])

    def step(self, states: Floats, controls: Floats, dt: float) -> Floats:
        return states + dt * controls


class DoubleIntegrator(Integrator):
    """The state is position and velocity, and the control is the acceleration. It ends at rest."""

    order = 2

    def peak_acceleration(self, states: Floats, controls: Floats, dt: float) -> Floats:
        return norms(controls)

    def step(self, states: Floats, controls: Floats, dt: float) -> Floats:
        position, velocity = states[..., : self.dim], states[..., self.dim :]
        moved = position + dt * (velocity + dt / 2 * controls)
        return np.concatenate([moved, velocity + dt * controls], axis=-1)


class Multirotor(Integrator):
    """The state is position, velocity and acceleration, and the control is the jerk.

    It ends at rest and level. Its effort is the integral of |acceleration|^2. The velocity is
    quadratic within a step, so a limit on it can break between two steps that keep it.
    """

    order = 3

    def peak_acceleration(self, states: Floats, controls: Floats, dt: float) -> Floats:
        before = states[..., 2 * self.dim :]
        return np.linalg.norm([before, before + dt * controls], axis=-1).max(axis=0)

    def step(self, states: Floats, controls: Floats, dt: float) -> Floats:
        position, velocity, acceleration = np.split(states, 3, axis=-1)
        parts = [
            position + dt * (velocity + dt / 2 * (acceleration + dt / 3 * controls)),
            velocity + dt * (acceleration + dt / 2 * controls),
            acceleration + dt * controls,
        ]
        return np.concatenate(parts, axis=-1)


class FixedWing(BuiltIn):
    """An aircraft that cannot stop or turn on the spot.

    The state is position, heading, horizontal speed and, in 3D, climb rate. The controls are the
    forward acceleration, the turn rate times the top speed and, in 3D, the vertical acceleration.
    That scaling puts all controls in m/s^2, and makes their norm a bound on the acceleration.
    """

    # Five Gauss-Legendre nodes integrate a step that turns by one radian to 1e-12 of its length.
    _NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)

    def __init__(self, dim: int, limits: Limits) -> None:
        if not (limits.speed and limits.min_speed and limits.turn_rate):
            raise InputError("a fixed wing needs speed, min_speed and turn_rate", "limits")
        self.top_speed, self.min_speed = limits.speed, limits.min_speed
        super().__init__(dim, limits, order=2)

    def _limits(self, limits: Limits) -> tuple[Limit, ...]:
        """Without a descent rate, the climb rate holds both ways."""
        dim, slowest = self.dim, limits.min_speed or 0.0
        both_ways = Limit("climb_rate", "state", dim + 2, 2 * dim, limits.climb_rate or np.inf)
        return _given(
            Limit("speed", "state", dim + 1, 2 * dim, limits.speed or np.inf, slowest),
            Limit("turn_rate", "control", 1, 2, (limits.turn_rate or np.inf) * self.top_speed),
            Limit("acceleration", "control", 0, dim, limits.acceleration or np.inf),
            *(_vertical(limits, dim, "state", 5) if limits.descent_rate else [both_ways]),
        )

    def velocity(self, states: Floats) -> Floats:
        """Return the position's rate of change, (..., d)."""
        heading, speed = states[..., self.dim, None], states[..., self.dim + 1, None]
        parts = [speed * np.cos(heading), speed * np.sin(heading), states[..., self.dim + 2 :]]
        return np.concatenate(parts, axis=-1)

    def _rates(self, controls: Floats) -> Floats:
        """The rates of heading, speed and climb, which are constant within a step."""
        parts = [controls[..., 1:2] / self.top_speed, controls[..., :1], controls[..., 2:]]
        return np.concatenate(parts, axis=-1)

    def derivative(self, states: Floats, controls: Floats) -> Floats:
        return np.concatenate([self.velocity(states), self._rates(controls)], axis=-1)

    def peak_acceleration(self, states: Floats, controls: Floats, dt: float) -> Floats:
        speed = states[..., self.dim + 1]
        fastest = np.maximum(np.abs(speed), np.abs(speed + dt * controls[..., 0]))
        sideways = controls[..., 1] * fastest / self.top_speed
        return np.sqrt(controls[..., 0] ** 2 + sideways**2 + (controls[..., 2:] ** 2).sum(-1))

    def initial_state(
        self, positions: Floats, velocities: Floats, goals: Floats, horizon: float
    ) -> Floats:
        """Without a velocity, head for the goal in level flight, well inside the speed range."""
        given = np.asarray(velocities.any(axis=-1))
        along = np.where(given[:, None], velocities, (goals - positions) / horizon)
        speed = np.hypot(along[:, 0], along[:, 1])
        slowest, fastest = self.limits[0].low, self.limits[0].high
        spare = 0.1 * (fastest - slowest)
        cruise = np.clip(speed, slowest + spare, fastest - spare)
        heading = np.arctan2(along[:, 1], along[:, 0])
        speed = np.where(given, speed, cruise)
        return np.column_stack([positions, heading, speed, velocities[:, 2:]])

    def step(self, states: Floats, controls: Floats, dt: float) -> Floats:
        change = dt * self._rates(controls)
        inner = states[..., self.dim :]
        shares = (self._NODES + 1) / 2
        heading = inner[..., :1] + shares * change[..., :1]
        length = (inner[..., 1:2] + shares * change[..., 1:2]) * (self._WEIGHTS * dt / 2)
        moved = [
            (length * np.cos(heading)).sum(-1, keepdims=True),
            (length * np.sin(heading)).sum(-1, keepdims=True),
            dt * (inner[..., 2:] + change[..., 2:] / 2),
        ]
        return states + np.concatenate([*moved, change], axis=-1)


def named_dynamics(scenario: Scenario) -> Dynamics:
    """Return the model that the scenario names."""
    if scenario.dynamics == "single_integrator":
        return SingleIntegrator(scenario.dim, scenario.limits)
    if scenario.dynamics == "double_integrator":
        return DoubleIntegrator(scenario.dim, scenario.limits)
    if scenario.dynamics == "multirotor":
        return Multirotor(scenario.dim, scenario.limits)
    if scenario.dynamics == "fixed_wing":
        return FixedWing(scenario.dim, scenario.limits)
    raise InputError("custom dynamics must be passed from Python, in a Model", "dynamics")


def group_dynamics(scenario: Scenario, dynamics: Dynamics) -> list[Dynamics]:
    """Each group's model, under the limits that hold for that group."""
    if not isinstance(dynamics, BuiltIn):
        return [dynamics] * len(scenario.groups)
    groups = scenario.groups
    return [dynamics.limited(limits_of(scenario, g)) if g.limits else dynamics for g in groups]


def initial_states(
    scenario: Scenario, dynamics: Dynamics, positions: Floats, goals: Floats
) -> Floats:
    """The (N, n) states at time 0 of UAVs at `positions`, moving as the scenario says."""
    states, dim = np.empty((len(positions), dynamics.state_size)), scenario.dim
    models = group_dynamics(scenario, dynamics)
    for (group, rows), model in zip(group_rows(scenario), models, strict=True):
        velocities = np.array(group.start.velocities or np.zeros((group.count, dim)), float)
        states[rows] = model.initial_state(
            positions[rows], velocities, goals[rows], scenario.duration
        )
        if group.start.accelerations and isinstance(model, Multirotor):
            states[rows, 2 * dim :] = group.start.accelerations
    return states


def velocities_of(dynamics: Dynamics, states: Floats, controls: Floats) -> Floats | None:
    """Return the velocities at the steps, (N, S+1, d), for a model whose state is not position."""
    if dynamics.state_size == dynamics.dim:
        return None
    if isinstance(dynamics, Integrator):
        return states[..., dynamics.dim : 2 * dynamics.dim]
    held = np.concatenate([controls, controls[:, -1:]], axis=1)
    return np.ascontiguousarray(dynamics.derivative(states, held)[..., : dynamics.dim])
