"""Descent for vehicles with nonlinear dynamics: a fixed wing, or the user's own.

A step is one Riccati sweep on the margins' penalties plus the cost of a change: its effort, and its
size over a span. The points are the knots, from whose chords the path strays by a bounded bulge.
"""

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.batch import BatchDynamics, mix, slope
from mfc_planner.control.costs import OwnCost, Penalties
from mfc_planner.control.riccati import newton_step
from mfc_planner.sampling.descent.contacts import (
    DEPTH,
    NORMAL,
    STEP,
    STIFFNESS,
    WEIGHTS,
    ContactSettings,
)
from mfc_planner.sampling.descent.descent import AWAKE, Descent
from mfc_planner.sampling.task import Task
from mfc_planner.vehicles.expansion import Expansion
from mfc_planner.vehicles.trajectory import Trajectory

# The penalties against the cost of a change: a lone constraint is met to nine tenths in one step.
_STIFFNESS = 10.0
# Momentum carries a crowd out of a jam. Much more than this, and it throws UAVs into the next.
_MOMENTUM = 0.7


class CurvedDescent(Descent):
    """Improves `batch` in place."""

    def __init__(self, task: Task, batch: Trajectory) -> None:
        problem, count = task.problem, len(batch)
        super().__init__(task, np.zeros((count, problem.steps + 1, 3)), order=1, padded=True)
        self.knots, self._batch, self._motion = self.points, batch, BatchDynamics(problem)
        self._steps = batch.zeros()
        self._last, self._gains = self._steps.copy(), self._motion.gains_for(batch)
        self._trust, self._pierced = np.ones(count), problem.pierces(batch.states)
        self._adopt(np.arange(count), batch)

    def batch(self) -> Trajectory:
        return self._motion.roll_out(self._batch.states[:, 0], self._batch.controls.copy())

    def _adopt(self, uavs: Ints, batch: Trajectory) -> None:
        problem = self.task.problem
        peaks = problem.dynamics.peak_acceleration(batch.states[:, :-1], batch.controls, self.dt)
        self._batch[uavs], self.bulges[uavs] = batch, peaks * self.dt**2 / 8
        self.points[uavs, :, : problem.dim] = batch.states[..., : problem.dim]

    def _expand(self, uavs: Ints, rules: ContactSettings, rows: Floats, counts: Ints) -> Expansion:
        task, problem, batch, dim = (
            self.task,
            self.task.problem,
            self._batch[uavs],
            self.task.problem.dim,
        )
        span = self.span * self.dt
        inertia = span ** (-2 * problem.order)
        wall = _STIFFNESS * inertia * self.span
        penalties = Penalties(
            stiffness=wall * self.body**2,
            length=self.body,
            goals=task.goals[uavs],
            tolerances=task.tolerances[uavs],
            margin=self.margin,
            bulges=self.bulges[uavs],
            groups=task.groups[uavs],
        )
        ends, out = batch.states[:, -1, :dim].copy(), Expansion.like(batch.states, batch.controls)
        cost = OwnCost(
            problem, ends, 1.0, inertia * span, penalties=penalties, references=batch.controls
        )
        cost(batch.states, batch.controls, np.arange(len(uavs)), out)

        item, index = np.nonzero(np.arange(counts.max()) < counts[:, None])
        pressed = rows[item, index, DEPTH] > 0
        item, row = item[pressed], rows[item[pressed], index[pressed]]
        normal, weight = row[:, NORMAL : NORMAL + dim], 2 * wall * self.dt * rules.margin**2
        for end in range(2):
            where = item, row[:, STEP].astype(int) + end
            force = (weight * row[:, STIFFNESS] * row[:, WEIGHTS + end])[:, None] * normal
            np.add.at(out.gx[..., :dim], where, -force * row[:, DEPTH, None])
            np.add.at(out.hx[..., :dim, :dim], where, force[:, :, None] * normal[:, None])
        out.shift[:] = inertia * self.dt
        # The end is heavy where the goal is tight, or every step would overshoot its tolerance.
        tolerances = task.tolerances[uavs] + 1e-4 * self.body
        out.shift[:, -1] += 2 * wall * self.dt * rules.margin / tolerances
        return out

    def _propose(self, uavs: Ints, rules: ContactSettings, rows: Floats, counts: Ints) -> None:
        assert self._gains is not None
        dim, batch, out = (
            self.task.problem.dim,
            self._batch[uavs],
            self._expand(uavs, rules, rows, counts),
        )
        self.depths[uavs] = np.maximum(self.depths[uavs], out.depth)
        step, last, gains = batch.copy(), self._last[uavs], self._gains[uavs]
        jacobians, everyone = self._motion.jacobians(batch), np.arange(len(uavs))
        newton_step(
            jacobians, out, dim, everyone, step.states, step.controls, damping=1.0, gains=gains
        )
        # A UAV that is pushed straight back takes shorter steps, until that stops.
        uphill = slope(last, out)
        self._trust[uavs] = np.clip(self._trust[uavs] * np.where(uphill > 0, 0.6, 1.3), 0.2, 1.0)
        bodies = np.abs(step.states[..., :dim]).max((1, 2)) / self.body
        mix(step, self._trust[uavs] / np.maximum(bodies, 1), last, _MOMENTUM * (uphill < 0))
        self._steps[uavs], self._gains[uavs] = step, gains

    def _commit(self, uavs: Ints) -> Ints:
        """Take as much of each step as keeps a UAV out of the obstacles.

        A path through a thin wall feels no push to either side, so it could not be mended later.
        """
        assert self._gains is not None
        self._last.states[uavs] = self._last.controls[uavs] = 0.0
        left = moving = uavs[self.depths[uavs] > AWAKE]
        for size in (1.0, 0.3, 0.09):
            if not len(left):
                break
            trial = self._motion.advance(
                self._batch[left], self._steps[left], size, self._gains[left]
            )
            pierced = self.task.problem.pierces(trial.states)
            good = (~pierced | self._pierced[left]) & np.isfinite(trial.states[:, -1]).all(1)
            self._adopt(left[good], trial[good])
            self._pierced[left[good]] = pierced[good]
            if size == 1.0:
                self._last[left[good]] = self._steps[left[good]]
            left = left[~good]
        return moving
