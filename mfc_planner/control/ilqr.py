"""Iterative LQR for many independent optimal control problems at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.batch import BatchDynamics
from mfc_planner.control.riccati import newton_step
from mfc_planner.vehicles.expansion import Expansion
from mfc_planner.vehicles.trajectory import Trajectory

Cost = Callable[[Floats, Floats, Ints, Expansion], None]
"""Overwrites an expansion, for states and controls that have the given rows in the batch."""

_BACKTRACK = 0.3


@dataclass(frozen=True, eq=False)
class Solution:
    """Trajectories, with the (B,) figures of their `Expansion`."""

    batch: Trajectory
    value: Floats
    penalty: Floats
    shared: Floats
    depth: Floats


def minimise(
    motion: BatchDynamics,
    cost: Cost,
    start: Trajectory,
    iterations: int,
    tolerance: float,
    tick: Callable[[], None] = lambda: None,
) -> Solution:
    """Improve each trajectory until the model promises less than `tolerance`.

    Each has its own step size. A rejected step is retried, shorter, in the next iteration, so an
    iteration evaluates the cost once. `tick` runs between iterations, and may raise.
    """
    best, step, trial = start.copy(), start.copy(), start
    buffers, gains = Expansion.like(start.states, start.controls), motion.gains_for(start)
    figures = np.full((4, len(start)), np.inf)
    size, promise = np.ones(len(start)), np.zeros(len(start))
    rows = np.arange(len(start))
    for iteration in range(iterations + 1):
        out = buffers.first(len(rows))
        cost(trial.states, trial.controls, rows, out)
        better = out.value < figures[0, rows]
        improved, local = rows[better], np.flatnonzero(better)
        best[improved] = trial[local]
        figures[:, improved] = np.array([out.value, out.penalty, out.shared, out.depth])[:, better]
        if iteration == iterations:
            break
        size[rows] = np.where(better, np.minimum(2 * size[rows], 1), _BACKTRACK * size[rows])
        if len(local):
            change, law = trial.copy(), None if gains is None else gains[rows]
            promise[improved] = newton_step(
                motion.jacobians(trial), out, motion.dynamics.dim, local,
                change.states, change.controls, gains=law,
            )  # fmt: skip
            step[improved] = change[local]
            if gains is not None and law is not None:
                gains[rows] = law
        rows = rows[promise[rows] * size[rows] > tolerance]
        if not len(rows):
            break
        tick()
        trial = motion.advance(
            best[rows], step[rows], size[rows], None if gains is None else gains[rows]
        )
    return Solution(best, *figures)
