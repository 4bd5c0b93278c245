"""Descent on trajectories that feel each other.

In each pass every trajectory takes its own Newton step, with the others held still, and momentum
makes up for the coupling that this leaves out. A trajectory that runs into something steps back on
its own, since a common line search would make all of them wait for it.
"""

from collections.abc import Iterator

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.control.batch import BatchDynamics, mix, slope
from mfc_planner.control.ilqr import Cost, Solution
from mfc_planner.control.riccati import newton_step
from mfc_planner.vehicles.expansion import Expansion
from mfc_planner.vehicles.trajectory import Trajectory

_MOMENTUM, _BACKTRACK = 0.5, 0.3
# Scales the curvature of the shared terms. At 0.74 it would bound a Gaussian's at every wavelength.
_DAMPING = 0.4


def total(solution: Solution | Expansion, weights: Floats) -> float:
    """The weighted cost, with each shared term counted once."""
    return float((weights * (solution.value - solution.shared / 2)).sum())


def descend(
    motion: BatchDynamics, cost: Cost, batch: Trajectory, weights: Floats, passes: int, slack: float
) -> Iterator[Solution]:
    """Yield the best solution so far after each evaluation of the cost, `passes` steps in all.

    A step is taken back if it raises a trajectory's cost by `slack` more than it promised to gain.
    """
    count, dim = len(batch), motion.dynamics.dim
    rows, out = np.arange(count), Expansion.like(batch.states, batch.controls)
    step = batch.zeros()
    newton, gains, base, best = step.copy(), motion.gains_for(batch), batch.copy(), None
    held, promise, trust = np.full((2, count), np.inf), np.zeros(count), np.ones(count)
    for done in range(passes + 2):
        cost(batch.states, batch.controls, rows, out)
        if best is None or total(out, weights) < total(best, weights):
            figures = (out.value, out.penalty, out.shared, out.depth)
            best = Solution(batch, *(figure.copy() for figure in figures))
        yield best

        now = np.array([out.value, out.value - out.shared])
        taken = (now - held).min(0) <= promise + slack
        fresh, downhill = np.flatnonzero(taken), (now[0] < held[0]) & (slope(step, out) < 0)
        base[fresh], held[:, fresh] = batch[fresh], now[:, fresh]
        if done >= passes:
            if done > passes or (weights * (now - held)[1]).sum() <= slack / 2:
                return
            batch = base  # One more look, without the steps that went wrong.
            continue
        promise[fresh] = newton_step(
            motion.jacobians(batch), out, dim, fresh, newton.states, newton.controls,
            damping=_DAMPING, gains=gains,
        )  # fmt: skip
        trust = np.where(taken, np.minimum(1.5 * trust, 1.0), np.maximum(0.5 * trust, 0.1))
        mix(step, np.where(taken, _MOMENTUM * downhill, _BACKTRACK), newton, trust * taken)
        batch = motion.advance(base, step, 1.0, gains)
