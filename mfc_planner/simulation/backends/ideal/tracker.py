"""The feedback law of the built-in models: the plan's control plus a correction, within limits."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.scenario.values import Limits, limits_of
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.vehicles.models import FixedWing, Multirotor, SingleIntegrator
from mfc_planner.vehicles.trajectory import rotated_about_z

_BANDWIDTH = 4.0  # rad/s, of a critically damped loop
_WING_BANDWIDTH = 1.0
# A multirotor's plan rides its limits, as in every take-off, and a real drone can do more than they
# allow. With nothing to spare, the least gust would leave it metres behind.
_MULTIROTOR_RESERVE = 2.0
_UNLIMITED = 1e100  # unlike infinity, it may be multiplied by 0


class Tracker:
    """Each UAV keeps its own group's limits. A multirotor may correct with as much again."""

    def __init__(self, guidance: Guidance) -> None:
        self._guidance, scenario = guidance, guidance.scenario
        own = [limits_of(scenario, group) for group in scenario.groups for _ in range(group.count)]
        given = {k: np.array([[getattr(x, k) or np.inf] for x in own]) for k in vars(Limits())}
        if isinstance(guidance.trajectory.dynamics, FixedWing):
            unset = np.isinf(given["descent_rate"])
            given["descent_rate"][unset] = given["climb_rate"][unset]
        factor = (
            _MULTIROTOR_RESERVE if isinstance(guidance.trajectory.dynamics, Multirotor) else 1.0
        )
        self._most = {name: np.minimum(factor * limit, _UNLIMITED) for name, limit in given.items()}

    def command(
        self, elapsed: float, states: Floats, wind: Floats, noise: Floats, dt: float
    ) -> Floats:
        """Return the controls to hold for up to `dt`."""
        model, most, dim = self._guidance.trajectory.dynamics, self._most, wind.shape[1]
        target, ahead = self._guidance.feedforward(elapsed, dt)
        error = target[:, :dim] - states[:, :dim] - noise
        gain = min(_WING_BANDWIDTH if isinstance(model, FixedWing) else _BANDWIDTH, 0.25 / dt)
        if isinstance(model, SingleIntegrator):
            return self._allowed(ahead + gain * error)
        planned, own = (model.derivative(state, ahead)[:, :dim] for state in (target, states))
        # Far from its path a UAV closes in no faster than it can brake, or it would overshoot.
        distance = _lengths(error)
        closing = capped(gain / 2 * error, np.sqrt(most["acceleration"] * distance))
        if isinstance(model, FixedWing):
            return self._wing(model, states, ahead, 2 * gain * (closing + planned - own - wind), dt)
        if isinstance(model, Multirotor):
            # The same holds one level up: it tilts no further than it can level out in time.
            closing = capped(closing, np.cbrt(most["jerk"] * distance**2) / 2)
            lag = self._allowed(planned + closing) - own
            push = capped(2 * gain * lag, np.sqrt(most["jerk"] * _lengths(lag)))
            wanted = capped(target[:, 2 * dim :] + dt * ahead + push, most["acceleration"])
            return capped((wanted - states[:, 2 * dim :]) / dt, most["jerk"])
        push = 2 * gain * (closing + planned - own)
        wanted = self._allowed(own + dt * capped(ahead + push, most["acceleration"]))
        return capped((wanted - own) / dt, most["acceleration"])

    def _allowed(self, velocities: Floats) -> Floats:
        most = self._most
        vertical = velocities[:, 2:].clip(-most["descent_rate"], most["climb_rate"])
        return capped(np.hstack([velocities[:, :2], vertical]), most["speed"])

    def _wing(
        self, wing: FixedWing, states: Floats, ahead: Floats, push: Floats, dt: float
    ) -> Floats:
        most, dim = self._most, wing.dim
        speed, climb = states[:, dim + 1 : dim + 2], states[:, dim + 2 :]
        controls = rotated_about_z(push, -states[:, dim])
        controls[:, 1:2] *= wing.top_speed / speed
        controls += ahead
        steepest = np.sqrt(most["speed"] ** 2 - most["min_speed"] ** 2)
        down, up = (np.minimum(most[name], steepest) for name in ("descent_rate", "climb_rate"))
        climbing = (climb + dt * controls[:, 2:]).clip(-down, up)
        fastest = np.sqrt(most["speed"] ** 2 - _lengths(climbing) ** 2)
        forward = (speed + dt * controls[:, :1]).clip(most["min_speed"], fastest)
        turn = most["turn_rate"] * wing.top_speed
        parts = [
            (forward - speed) / dt,
            controls[:, 1:2].clip(-turn, turn),
            (climbing - climb) / dt,
        ]
        return capped(np.hstack(parts), most["acceleration"])


def _lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("ni,ni->n", vectors, vectors))[:, None]


def capped(vectors: Floats, limit: Floats | float) -> Floats:
    """Shorten those of the (N, k) vectors that are longer than `limit`."""
    return vectors * np.minimum(1, limit / np.maximum(_lengths(vectors), 1e-150))
