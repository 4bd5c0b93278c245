"""The feedback law that each simulated UAV flies by, and how wind acts on it."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.model.dynamics import Dynamics
from mfc_planner.model.vehicles import DoubleIntegrator, FixedWing
from mfc_planner.simulation.reference import Reference, turned

_BANDWIDTH = 4.0  # rad/s, of a critically damped loop
_WING_BANDWIDTH = 1.0
_DRAG = 0.3  # m/s^2 on a double integrator, for each m/s of wind


def velocity(dynamics: Dynamics, states: Floats, controls: Floats, wind: Floats) -> Floats:
    """Return the (N, d) velocities over the ground."""
    own = dynamics.derivative(states, controls)[:, : dynamics.dim]
    return own if isinstance(dynamics, DoubleIntegrator) else own + wind


def blown(dynamics: Dynamics, states: Floats, controls: Floats, wind: Floats, dt: float) -> Floats:
    """Return the states after `dt`. Wind drags a double integrator, and carries the others."""
    if isinstance(dynamics, DoubleIntegrator):
        return dynamics.step(states, controls + _DRAG * wind, dt)
    states = dynamics.step(states, controls, dt)
    states[:, : dynamics.dim] += dt * wind
    return states


def command(
    reference: Reference, elapsed: float, states: Floats, wind: Floats, noise: Floats, dt: float
) -> Floats:
    """Return the controls to hold for up to `dt`: the plan's own, plus feedback, within limits."""
    dynamics, limits, dim = reference.dynamics, reference.scenario.limits, reference.scenario.dim
    target, ahead = reference.state_at(elapsed)
    error = target[:, :dim] - states[:, :dim] - noise
    gain = min(_WING_BANDWIDTH if isinstance(dynamics, FixedWing) else _BANDWIDTH, 0.25 / dt)
    if not isinstance(dynamics, DoubleIntegrator | FixedWing):
        return capped(ahead + gain * error, limits.speed)
    lag = dynamics.derivative(target, ahead)[:, :dim] - velocity(dynamics, states, ahead, wind)
    # Far from its path a UAV closes in no faster than it can brake, so that it does not overshoot.
    closing: Floats = gain / 2 * error
    if limits.acceleration:
        most = np.sqrt(limits.acceleration * np.linalg.norm(error, axis=1, keepdims=True))
        closing = capped(closing, most)
    push = 2 * gain * (closing + lag)
    if isinstance(dynamics, FixedWing):
        return _wing_command(dynamics, reference, states, ahead, push, dt)
    own = states[:, dim:]
    wanted = capped(own + dt * capped(ahead + push, limits.acceleration), limits.speed)
    return capped((wanted - own) / dt, limits.acceleration)


def _wing_command(
    wing: FixedWing, reference: Reference, states: Floats, ahead: Floats, push: Floats, dt: float
) -> Floats:
    limits, dim = reference.scenario.limits, wing.dim
    speed, climb = states[:, dim + 1], states[:, dim + 2 :]
    controls = turned(push, -states[:, dim])
    controls[:, 1] *= wing.top_speed / speed
    controls += ahead
    turn = (limits.turn_rate or np.inf) * wing.top_speed
    steepest = min(limits.climb_rate or np.inf, np.sqrt(wing.top_speed**2 - wing.min_speed**2))
    climbing = (climb + dt * controls[:, 2:]).clip(-steepest, steepest)
    fastest = np.sqrt(wing.top_speed**2 - (climbing**2).sum(axis=1))
    forward = ((speed + dt * controls[:, 0]).clip(wing.min_speed, fastest) - speed) / dt
    allowed = np.column_stack([forward, controls[:, 1].clip(-turn, turn), (climbing - climb) / dt])
    return capped(allowed, limits.acceleration)


def capped(vectors: Floats, limit: Floats | float | None) -> Floats:
    """Shorten those of the (N, k) vectors that are longer than `limit`."""
    if limit is None:
        return vectors
    norms = np.sqrt(np.einsum("ni,ni->n", vectors, vectors))[:, None]
    return vectors * np.minimum(1, limit / np.maximum(norms, 1e-150))
