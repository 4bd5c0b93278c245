"""Roll out and linearise a batch of trajectories. Linear models take the compiled way."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.control.problem import Problem
from mfc_planner.control.riccati import propagate
from mfc_planner.vehicles.expansion import Expansion
from mfc_planner.vehicles.models import Integrator
from mfc_planner.vehicles.trajectory import Trajectory


def slope(changes: Trajectory, cost: Expansion) -> Floats:
    """The derivative of each trajectory's cost along its `changes`, (B,)."""
    along = np.einsum("bki,bki->b", cost.gx, changes.states)
    return np.asarray(along + np.einsum("bki,bki->b", cost.gu, changes.controls))


def mix(changes: Trajectory, kept: Floats, other: Trajectory, added: Floats) -> None:
    """Replace each of `changes` by `kept` times itself plus `added` times `other`'s, both (B,)."""
    for mine, theirs in ((changes.states, other.states), (changes.controls, other.controls)):
        mine *= kept[:, None, None]
        mine += added[:, None, None] * theirs


class BatchDynamics:
    """One problem's dynamics, for whole batches."""

    def __init__(self, problem: Problem) -> None:
        self.dynamics, self.dt, self.steps = problem.dynamics, problem.dt, problem.steps
        self._constant = None
        if isinstance(self.dynamics, Integrator):
            self._constant = np.hstack(self.dynamics.matrices(self.dt))[None, None]

    def roll_out(self, first: Floats, controls: Floats | None = None) -> Trajectory:
        """Apply `controls`, zero by default, from the (B, n) states `first`."""
        if controls is None:
            controls = np.zeros((len(first), self.steps, self.dynamics.control_size))
        if self._constant is not None:
            return Trajectory(
                self.dynamics, propagate(self._constant, first, controls), controls, self.dt
            )
        states = [first]
        for k in range(self.steps):
            states.append(self.dynamics.step(states[-1], controls[:, k], self.dt))
        return Trajectory(self.dynamics, np.stack(states, axis=1), controls, self.dt)

    def jacobians(self, batch: Trajectory) -> Floats:
        """[A B] at every step, in the form that the Riccati kernels take."""
        if self._constant is not None:
            return self._constant
        pair = self.dynamics.linearise(batch.states[:, :-1], batch.controls, self.dt)
        return np.ascontiguousarray(np.concatenate(pair, axis=-1))

    def gains_for(self, batch: Trajectory) -> Floats | None:
        """Room for the feedback law that `advance` needs, which a linear model does not."""
        if self._constant is not None:
            return None
        return np.zeros(
            (*batch.controls.shape, batch.states.shape[2] + batch.controls.shape[2] + 1)
        )

    def advance(
        self, batch: Trajectory, step: Trajectory, size: Floats | float, gains: Floats | None
    ) -> Trajectory:
        """Move each trajectory by `size` times `step`, with feedback against nonlinear drift."""
        size = np.reshape(size, (-1, 1, 1))
        states, controls = step.states * size, step.controls * size
        states += batch.states
        controls += batch.controls
        if gains is not None:
            n, m = states.shape[2], controls.shape[2]
            feedback = np.linalg.solve(np.tril(gains[..., n:-1], -1) + np.eye(m), gains[..., :n])
            drift = np.zeros((len(batch), n))
            with np.errstate(all="ignore"):  # A trial that diverges is simply rejected.
                for k in range(self.steps):
                    controls[:, k] -= np.einsum("bij,bj->bi", feedback[:, k], drift)
                    reached = self.dynamics.step(states[:, k], controls[:, k], self.dt)
                    drift, states[:, k + 1] = reached - states[:, k + 1], reached
        return batch.with_arrays(states, controls)
