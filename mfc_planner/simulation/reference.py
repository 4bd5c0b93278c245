"""The planned motion, recovered from the positions that a Path carries."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from mfc_planner.arrays import Floats
from mfc_planner.certificate import danger
from mfc_planner.certificate.certify import LARGEST, check_shape
from mfc_planner.certificate.verdict import Violation
from mfc_planner.errors import InputError
from mfc_planner.flight.plan import Plan
from mfc_planner.scenario.values import Obstacle, Scenario, group_rows
from mfc_planner.vehicles.custom import dynamics_of
from mfc_planner.vehicles.differences import jacobian
from mfc_planner.vehicles.models import (
    FixedWing,
    Integrator,
    Multirotor,
    SingleIntegrator,
    initial_states,
)

_NEWTON_STEPS = 12


class Reference:
    """The states and controls that pass through `paths`, (N, S+1, d), on the scenario's even grid.

    The start state is known and controls are constant within a step, so the positions fix them.
    That need not hold for a user's own dynamics, so those take them from the paths' `plan`.
    Without `goals`, (N, d), the slots of a formation are paired with the paths' ends.
    """

    def __init__(
        self,
        scenario: Scenario,
        paths: Floats,
        goals: Floats | None = None,
        plan: Plan | None = None,
    ) -> None:
        self.scenario = scenario
        self.dynamics = dynamics_of(scenario, plan.mixture.model if plan else None)
        paths = np.asarray(paths, float)
        steps = scenario.steps or max(paths.shape[1] - 1 if paths.ndim == 3 else 1, 1)
        check_numbers("paths", paths, (scenario.num_uavs, steps + 1, scenario.dim))
        self.goals = _paired(scenario, paths[:, -1]) if goals is None else np.asarray(goals, float)
        check_numbers("goals", self.goals, (scenario.num_uavs, scenario.dim))
        self.steps, self.duration, self.dt = steps, scenario.duration, scenario.duration / steps
        self.ends = np.array([paths[:, 0], paths[:, -1]])
        """(2, N, d), the first and the last positions."""
        self.hovers = isinstance(self.dynamics, Integrator)
        if plan is not None:
            self.states, self.controls = plan.states, plan.controls
            return
        first = initial_states(scenario, self.dynamics, paths[:, 0], self.goals)
        if isinstance(self.dynamics, Multirotor):
            self._interpolate(paths, first)
        else:
            self._recover(paths, first)

    @classmethod
    def of(cls, plan: Plan) -> "Reference":
        """The motion of a whole plan, which need not be recovered."""
        return cls(plan.scenario, plan.paths, plan.goals, plan)

    def _interpolate(self, paths: Floats, first: Floats) -> None:
        """A multirotor flies the cubic spline that sets out as it does, and ends level.

        Solving one step after another would nearly quadruple each rounding error at each step.
        """
        dim, times = self.scenario.dim, np.arange(self.steps + 1) * self.dt
        ends = (1, first[:, dim : 2 * dim]), (2, np.zeros_like(paths[:, 0]))
        spline = CubicSpline(times, paths - paths[:, :1], axis=1, bc_type=ends)
        self.states = np.concatenate([paths, spline(times, 1), spline(times, 2)], axis=-1)
        self.controls = np.diff(self.states[..., 2 * dim :], axis=1) / self.dt

    def _recover(self, paths: Floats, state: Floats) -> None:
        scenario, steps = self.scenario, self.steps
        self.states = np.empty((scenario.num_uavs, steps + 1, self.dynamics.state_size))
        self.controls = np.empty((scenario.num_uavs, steps, self.dynamics.control_size))
        for step in range(steps):
            self.states[:, step] = state
            state[:, : scenario.dim] = 0  # moves are more exact than positions far from the origin
            self.controls[:, step] = self._control(state, paths[:, step + 1] - paths[:, step])
            state = self.dynamics.step(state, self.controls[:, step], self.dt)
        self.states[:, -1] = state
        self.states[..., : scenario.dim] = paths

    def at(self, elapsed: float) -> tuple[Floats, Floats, Floats]:
        """Return positions, velocities and accelerations, each (N, d), `elapsed` s into the plan.

        Before the plan they are those of its start. After it the UAVs hover at its end, but for a
        fixed wing, which keeps its last velocity.
        """
        dim, (state, control) = self.scenario.dim, self.state_at(elapsed)
        velocity, acceleration = self.dynamics.derivative(state, control)[:, :dim], control
        if isinstance(self.dynamics, SingleIntegrator):
            acceleration = np.zeros_like(control)
        elif isinstance(self.dynamics, Multirotor):
            acceleration = state[:, 2 * dim :]
        elif isinstance(self.dynamics, FixedWing):
            acceleration = control.copy()
            acceleration[:, 1] *= state[:, dim + 1] / self.dynamics.top_speed
            acceleration = turned(acceleration, state[:, dim])
        return state[:, :dim].copy(), velocity.copy(), acceleration.copy()

    def setpoint(self, elapsed: float) -> Floats:
        """Return what `at` does and the jerk, (4, N, d), for a vehicle that hovers."""
        state, control = self.state_at(elapsed)
        known = np.hstack([state, control]).reshape(len(state), -1, control.shape[1]).swapaxes(0, 1)
        return np.concatenate([known, np.zeros((4 - len(known), *control.shape))])

    def state_at(self, elapsed: float) -> tuple[Floats, Floats]:
        """Return the (N, n) states and the (N, m) controls that act from then on."""
        step = int(min(max(elapsed, 0) / self.dt + 1e-6, self.steps))
        if step < self.steps:
            state, control = self.states[:, step], self.controls[:, step]
            return self.dynamics.step(state, control, max(elapsed, 0) - step * self.dt), control
        state = self.states[:, -1].copy()
        if self.hovers:
            state[:, self.scenario.dim :] = 0
        return state, np.zeros_like(self.controls[:, -1])

    def feedforward(self, elapsed: float, seconds: float) -> tuple[Floats, Floats]:
        """Return the states, and the controls to hold for so many seconds within one step."""
        return self.state_at(elapsed)

    def _control(self, state: Floats, move: Floats) -> Floats:
        dynamics, dim, dt = self.dynamics, self.scenario.dim, self.dt
        if isinstance(dynamics, SingleIntegrator):
            return move / dt
        if not isinstance(dynamics, FixedWing):
            return 2 * (move / dt - state[:, dim:]) / dt
        control = np.zeros_like(move)
        for _ in range(_NEWTON_STEPS):
            miss = dynamics.step(state, control, dt)[:, :dim] - move
            if np.abs(miss).max() <= 1e-13 * dynamics.top_speed * dt:
                return control
            slopes = jacobian(lambda u: dynamics.step(state, u, dt)[:, :dim], control)
            if not np.abs(np.linalg.det(slopes)).min() > 0:
                break
            control = control - np.linalg.solve(slopes, miss[..., None])[..., 0]
        raise InputError("no fixed wing can fly through these positions", "paths")


def turned(vectors: Floats, angles: Floats) -> Floats:
    """Turn each of the (N, d) vectors about the vertical."""
    cos, sin, x, y = np.cos(angles), np.sin(angles), vectors[:, 0], vectors[:, 1]
    return np.column_stack([cos * x - sin * y, sin * x + cos * y, vectors[:, 2:]])


def endangered(
    scenario: Scenario,
    paths: Floats,
    elapsed: float,
    obstacles: Sequence[Obstacle],
    goals: Floats | None = None,
) -> Violation | None:
    """Say how the rest of a plan, from `elapsed` s on, breaks the clearance of `obstacles`.

    None is a proof that it does not, for the true curves, the straight lines and the last pose.
    """
    flown = Reference(scenario, paths, goals)
    world = replace(scenario, obstacles=tuple(obstacles))
    return danger.endangered(world, flown.dynamics, flown.states, flown.controls, elapsed)


def check_numbers(name: str, array: Floats, shape: tuple[int, ...]) -> None:
    """Raise `InputError` unless an array has this shape, and numbers that can be flown."""
    check_shape(name, array, shape)
    if not (np.abs(array) < LARGEST).all():
        raise InputError(f"a number is not finite, or is over {LARGEST:g}", name)


def _paired(scenario: Scenario, ends: Floats) -> Floats:
    goals = np.empty_like(ends)
    for group, rows in group_rows(scenario):
        slots = np.array(group.goal.positions or [group.goal.point], float)
        if group.goal.positions and group.goal.assign == "any":
            taken = cKDTree(slots).query(ends[rows])[1]
            if len(np.unique(taken)) < group.count:
                taken = linear_sum_assignment(cdist(ends[rows], slots, "sqeuclidean"))[1]
            slots = slots[taken]
        goals[rows] = slots
    return goals
