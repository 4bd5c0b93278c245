"""Turn a sketch of positions into a trajectory that obeys the dynamics."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.control.costs import OwnCost, Penalties
from mfc_planner.control.ilqr import minimise
from mfc_planner.control.motion import Motion
from mfc_planner.control.problem import Problem
from mfc_planner.control.riccati import newton_step
from mfc_planner.vehicles.expansion import Expansion
from mfc_planner.vehicles.trajectory import Trajectory

_NONLINEAR_ITERATIONS = 15


def follow(
    problem: Problem, first: Floats, guides: Floats, lag: float, controls: Floats | None = None
) -> Trajectory:
    """Track the (B, S+1, d) `guides` from the states `first`, and end where they end.

    Details shorter than `lag` seconds are smoothed away, or taken from `controls` if given.
    """
    motion, power = Motion(problem), 2 * problem.order
    tracking, firm = lag**-power, 1e5 * problem.dt ** (1 - power)
    ends = np.ascontiguousarray(guides[:, -1])
    limits = None
    if not problem.linear:  # Without its limits, a fixed wing would rather fly backwards than turn.
        stiffness = tracking * problem.scales.trip**2
        limits = Penalties(stiffness, 1e6 * problem.scales.trip, ends, np.full(len(ends), np.inf))
        firm = 10 * tracking * lag
    cost = OwnCost(
        problem, ends, 1.0, firm, penalties=limits, references=controls,
        guides=np.ascontiguousarray(guides), tracking=tracking, braking=firm * problem.dt**2,
    )  # fmt: skip
    batch = motion.roll_out(first, controls)
    if not problem.linear:
        enough = 1e-3 * tracking * problem.horizon * problem.scales.body**2
        return minimise(motion, cost, batch, _NONLINEAR_ITERATIONS, enough).batch
    rows, out = np.arange(len(batch)), Expansion.like(batch.states, batch.controls)
    cost(batch.states, batch.controls, rows, out)
    step = batch.copy()
    newton_step(motion.jacobians(batch), out, problem.dim, rows, step.states, step.controls)
    return motion.advance(batch, step, 1.0, None)


def progress_profile(problem: Problem, lengths: Floats) -> Floats:
    """The (B, S+1) shares of a route of each length that a UAV has covered at each step.

    A model that ends at rest speeds up and brakes evenly, as gently as its speed limit allows.
    """
    share = problem.times / problem.horizon
    if not problem.stops:
        return np.tile(share, (len(lengths), 1))
    usable = 0.9 * (problem.scenario.limits.speed or np.inf) * problem.horizon
    ramp = np.clip(1 - lengths / usable, 0.02, 1 / 3)[:, None]
    early, late = np.minimum(share, ramp), np.maximum(share - 1 + ramp, 0)
    return (share - early + (early**2 - late**2) / (2 * ramp)) / (1 - ramp)


def blend(problem: Problem, paths: Floats, at_start: Floats, at_end: Floats) -> Floats:
    """Offsets for the (B, S+1, d) `paths` that pass from `at_start` to `at_end`, each (B, d)."""
    lengths = np.linalg.norm(paths[:, -1] - paths[:, 0], axis=1)
    share = progress_profile(problem, lengths)[..., None]
    return at_start[:, None] + share * (at_end - at_start)[:, None]
