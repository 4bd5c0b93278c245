"""The feedback law for a user's own dynamics: a linear-quadratic regulator along the plan."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.scenario.defaults import scales_of
from mfc_planner.simulation.backends.ideal.tracker import clip_norms
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.vehicles.differences import jacobian
from mfc_planner.vehicles.dynamics import Limit

_ERROR = 0.5  # in bodies: a position error that is worth a control of the usual size
_PROJECTIONS = 3


class LqrTracker:
    """Time-varying gains for each UAV, from a Riccati sweep over the linearised plan."""

    def __init__(self, guidance: Guidance) -> None:
        self._planned = planned = guidance.trajectory
        dynamics = planned.dynamics
        usual = np.full(dynamics.control_size, np.abs(planned.controls).max() or 1.0)
        for limit in dynamics.limits:
            if limit.on == "control" and np.isfinite(limit.high):
                usual[limit.start : limit.stop] = limit.high
        control_cost = np.diag((_ERROR * scales_of(guidance.scenario).body / usual) ** 2)
        state_cost = np.diag(np.arange(dynamics.state_size) < dynamics.dim).astype(float)
        self._gains = np.empty((*planned.controls.shape, dynamics.state_size))
        value = state_cost
        for step in reversed(range(planned.steps)):
            a, b = dynamics.linearise(
                planned.states[:, step], planned.controls[:, step], planned.dt
            )
            coupling = b.swapaxes(-1, -2) @ value
            gain = self._gains[:, step] = np.linalg.solve(control_cost + coupling @ b, coupling @ a)
            closed = a - b @ gain
            value = closed.swapaxes(-1, -2) @ value @ closed
            value += state_cost + gain.swapaxes(-1, -2) @ control_cost @ gain

    def command(
        self, elapsed: float, states: Floats, wind: Floats, noise: Floats, dt: float
    ) -> Floats:
        """Return the controls to hold for up to `dt`. They do not know of the wind."""
        planned = self._planned
        target, feedforward = planned.state_at(elapsed)
        error = target - states
        error[:, : planned.dynamics.dim] -= noise
        step = min(int(elapsed / planned.dt + 1e-6), planned.steps - 1)
        controls = feedforward + np.einsum("nij,nj->ni", self._gains[:, step], error)
        for _ in range(_PROJECTIONS):
            controls = self._within_state_limits(states, self._within_control_limits(controls), dt)
        return self._within_control_limits(controls)

    def _within_control_limits(self, controls: Floats) -> Floats:
        for limit in self._planned.dynamics.limits:
            if limit.on == "control":
                entries = controls[:, limit.start : limit.stop]
                if limit.low > 0:
                    entries[:, 0] = np.maximum(entries[:, 0], limit.low)
                if limit.sign:
                    entries[:, 0] = limit.sign * np.minimum(limit.sign * entries[:, 0], limit.high)
                elif np.isfinite(limit.high):
                    entries[:] = clip_norms(entries, limit.high)
        return controls

    def _within_state_limits(self, states: Floats, controls: Floats, dt: float) -> Floats:
        """Take one Newton step back to each limit that the next state would break."""
        dynamics = self._planned.dynamics
        for limit in dynamics.limits:
            if limit.on != "state":
                continue

            def excess(u: Floats, limit: Limit = limit) -> Floats:
                entries = dynamics.step(states, u, dt)[:, limit.start : limit.stop]
                size = limit.sign * entries[:, 0] if limit.sign else np.linalg.norm(entries, axis=1)
                over = size - limit.high
                return np.maximum(over, limit.low - entries[:, 0]) if limit.low > 0 else over

            over = np.maximum(excess(controls), 0)
            if over.any():
                slope = jacobian(excess, controls)
                controls = controls - (over / ((slope**2).sum(axis=1) + 1e-12))[:, None] * slope
        return controls
