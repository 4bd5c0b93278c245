"""Turn a sketch of positions into a trajectory that obeys the dynamics."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.control.batch import BatchDynamics
from mfc_planner.control.costs import OwnCost, Penalties
from mfc_planner.control.ilqr import minimise
from mfc_planner.control.problem import Problem
from mfc_planner.control.riccati import newton_step
from mfc_planner.vehicles.expansion import Expansion
from mfc_planner.vehicles.limits import limit_table
from mfc_planner.vehicles.profile import rest_to_rest
from mfc_planner.vehicles.spline import knots_of
from mfc_planner.vehicles.trajectory import Trajectory

_NONLINEAR_ITERATIONS = 15


def follow(
    problem: Problem, first: Floats, guides: Floats, lag: float, controls: Floats | None = None
) -> Trajectory:
    """Track the (B, S+1, d) `guides` from the states `first`, and end where they end.

    Details shorter than `lag` seconds are smoothed away, or taken from `controls` if given.
    """
    motion, power = BatchDynamics(problem), 2 * problem.order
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


def progress(problem: Problem, lengths: Floats) -> Floats:
    """The (B, S+1) shares of routes of these lengths, in metres, that are covered at each step."""
    order = problem.order if problem.linear else 1
    table = limit_table(problem.scenario, problem.dynamics)
    limits = table.per_step(problem.dt)[:, :3].min(0) / (lengths[:, None] + 1e-100)
    return knots_of(np.array([rest_to_rest(own, problem.steps, order) for own in limits]), order)


def blend(problem: Problem, at_start: Floats, at_end: Floats) -> Floats:
    """Offsets, (B, S+1, d), that pass smoothly from `at_start` to `at_end`, each (B, d)."""
    shares = progress(problem, np.zeros(1))[..., None]
    return at_start[:, None] + shares * (at_end - at_start)[:, None]
