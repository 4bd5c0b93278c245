"""The feedback law of the built-in models: the plan's control plus a correction, within limits."""

import numpy as np

from mfc_planner.arrays import Floats, norms
from mfc_planner.scenario.values import Limits, uav_limits
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.vehicles.models import FixedWing, Multirotor, SingleIntegrator
from mfc_planner.vehicles.trajectory import rotated_about_z

_BANDWIDTH = 4.0  # rad/s, of a critically damped loop
_WING_BANDWIDTH = 1.0
# A multirotor's plan rides its limits, as in every take-off, and a real drone can do more than they
# allow. With nothing to spare, the least gust would leave it metres behind.
_MULTIROTOR_RESERVE = 2.0
_UNLIMITED = 1e100  # unlike infinity, it may be multiplied by 0


class FeedbackTracker:
    """Each UAV keeps its own group's limits. A multirotor may correct with as much again."""

    def __init__(self, guidance: Guidance) -> None:
        self._guidance, scenario = guidance, guidance.scenario
        factor = _MULTIROTOR_RESERVE if scenario.dynamics == "multirotor" else 1.0
        self._limits = {
            name: np.minimum(factor * uav_limits(scenario, name), _UNLIMITED)[:, None]
            for name in vars(Limits())
        }

    def command(
        self, elapsed: float, states: Floats, wind: Floats, noise: Floats, dt: float
    ) -> Floats:
        """Return the (N, m) controls to hold for up to `dt` seconds, `elapsed` into the plan.

        `states` is (N, n). `wind`, in m/s, and the position `noise`, in m, are (N, d).
        """
        model, limits, dim = self._guidance.trajectory.dynamics, self._limits, wind.shape[1]
        target, feedforward = self._guidance.feedforward(elapsed, dt)
        error = target[:, :dim] - states[:, :dim] - noise
        gain = min(_WING_BANDWIDTH if isinstance(model, FixedWing) else _BANDWIDTH, 0.25 / dt)
        if isinstance(model, SingleIntegrator):
            return self._allowed(feedforward + gain * error)
        planned, velocity = (model.derivative(x, feedforward)[:, :dim] for x in (target, states))
        distance, acceleration, jerk = _lengths(error), limits["acceleration"], limits["jerk"]
        # Far from its path a UAV closes in no faster than it can brake, or it would overshoot.
        closing = clip_norms(gain / 2 * error, np.sqrt(acceleration * distance))
        if isinstance(model, FixedWing):
            speed_error = closing + planned - velocity - wind
            return self._wing(model, states, feedforward, 2 * gain * speed_error, dt)
        if isinstance(model, Multirotor):
            # The same holds one level up: it tilts no further than it can level out in time.
            closing = clip_norms(closing, np.cbrt(jerk * distance**2) / 2)
            speed_error = self._allowed(planned + closing) - velocity
            correction = clip_norms(2 * gain * speed_error, np.sqrt(jerk * _lengths(speed_error)))
            wanted = clip_norms(target[:, 2 * dim :] + dt * feedforward + correction, acceleration)
            return clip_norms((wanted - states[:, 2 * dim :]) / dt, jerk)
        correction = 2 * gain * (closing + planned - velocity)
        wanted = self._allowed(velocity + dt * clip_norms(feedforward + correction, acceleration))
        return clip_norms((wanted - velocity) / dt, acceleration)

    def _allowed(self, velocities: Floats) -> Floats:
        limits = self._limits
        vertical = velocities[:, 2:].clip(-limits["descent_rate"], limits["climb_rate"])
        return clip_norms(np.hstack([velocities[:, :2], vertical]), limits["speed"])

    def _wing(
        self, wing: FixedWing, states: Floats, feedforward: Floats, correction: Floats, dt: float
    ) -> Floats:
        limits, dim = self._limits, wing.dim
        speed, climb = states[:, dim + 1 : dim + 2], states[:, dim + 2 :]
        controls = rotated_about_z(correction, -states[:, dim])
        controls[:, 1:2] *= wing.top_speed / speed
        controls += feedforward
        steepest = np.sqrt(limits["speed"] ** 2 - limits["min_speed"] ** 2)
        down, up = (np.minimum(limits[name], steepest) for name in ("descent_rate", "climb_rate"))
        climbing = (climb + dt * controls[:, 2:]).clip(-down, up)
        fastest = np.sqrt(limits["speed"] ** 2 - _lengths(climbing) ** 2)
        forward = (speed + dt * controls[:, :1]).clip(limits["min_speed"], fastest)
        turn = limits["turn_rate"] * wing.top_speed
        turning = controls[:, 1:2].clip(-turn, turn)
        parts = [(forward - speed) / dt, turning, (climbing - climb) / dt]
        return clip_norms(np.hstack(parts), limits["acceleration"])


def _lengths(vectors: Floats) -> Floats:
    return norms(vectors)[:, None]


def clip_norms(vectors: Floats, limit: Floats | float) -> Floats:
    """Shorten those of the (N, k) vectors that are longer than `limit`."""
    return vectors * np.minimum(1, limit / np.maximum(_lengths(vectors), 1e-150))
