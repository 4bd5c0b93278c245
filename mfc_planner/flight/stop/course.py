"""The motion of a swarm of integrators, and how to cut it, refine it and fly it at another pace."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.model.vehicles import Integrator

_STILL = 1e-9  # m/s and m/s^2: what rounding leaves of a rest
_MOMENT = 0.1  # s


@dataclass(frozen=True, eq=False)
class Course:
    """States (N, S+1, n) and controls (N, S, d), at steps of `dt`.

    Each path is a uniform B-spline whose degree is the model's order. Its k-th differences of
    control points, over dt^k, bound its k-th derivative at every instant.
    """

    model: Integrator
    states: Floats
    controls: Floats
    dt: float

    @property
    def steps(self) -> int:
        """S."""
        return self.controls.shape[1]

    def derivative(self, order: int) -> Floats:
        """Positions for 0, velocities for 1, and so on up to the controls, (N, S+1 or S, d)."""
        dim = self.model.dim
        if order == self.model.order:
            return self.controls
        return self.states[..., order * dim : (order + 1) * dim]

    def still(self) -> Ints:
        """The steps at which the whole swarm could stay."""
        motion = np.abs(self.states[..., self.model.dim :])
        return np.flatnonzero(motion.max(axis=(0, 2), initial=0) <= _STILL)

    def cut(self, first: int, last: int) -> "Course":
        """The stretch between two steps."""
        states, controls = self.states[:, first : last + 1], self.controls[:, first:last]
        return Course(self.model, states, controls, self.dt)

    def hover(self) -> "Course":
        """Stay for a moment where this course begins."""
        states = np.repeat(self.states[:, :1], 2, axis=1)
        states[..., self.model.dim :] = 0
        return Course(self.model, states, np.zeros((len(states), 1, self.model.dim)), _MOMENT)

    def refined(self, parts: int, first: int, last: int) -> "Course":
        """The very same motion with each step cut in `parts`, between two of those small steps."""
        steps, offsets = np.divmod(np.arange(first, min(last, self.steps * parts) + 1), parts)
        dt, controls = self.dt / parts, self.controls[:, np.minimum(steps, self.steps - 1)]
        states = self.states[:, steps]
        for offset in np.unique(offsets[offsets > 0]):
            at = offsets == offset
            states[:, at] = self.model.step(states[:, at], controls[:, at], offset * dt)
        return Course(self.model, states, controls[:, :-1], dt)

    def then(self, controls: Floats) -> "Course":
        """Go on from the last state under more controls, (N, K, d)."""
        states = [self.states[:, -1]]
        for control in controls.swapaxes(0, 1):
            states.append(self.model.step(states[-1], control, self.dt))
        return Course(
            self.model,
            np.concatenate([self.states[:, :-1], np.stack(states, axis=1)], axis=1),
            np.concatenate([self.controls, controls], axis=1),
            self.dt,
        )

    def points(self, knots: Floats, uavs: Ints) -> Floats:
        """Control points for being at the steps `knots`, (C, K), one whole step after another.

        The result is (d, len(uavs), C, K + 1 - order), and counts from each UAV's first position.
        Each point is the blossom of the path's piece at `order - 1` neighbouring knots on, or
        round, its own. So knots one step apart give this very motion, and others a motion whose
        distance from the path is of third order in `dt`.
        """
        cubic = self.model.order == 3
        gaps = np.diff(knots)
        own = knots[:, 1:-1] if cubic else knots[:, :-1]
        piece = np.clip(own.astype(int), 0, self.steps - 1)
        into = own - piece
        terms = [term[:, uavs].take(piece, axis=-1) for term in self._taylor]
        if not cubic:
            after = into + gaps
            return terms[0] + terms[1] * (into + after) / 2 + terms[2] * into * after / 2
        before, after = into - gaps[:, :-1], into + gaps[:, 1:]
        return (
            terms[0]
            + terms[1] * ((before + into + after) / 3)
            + terms[2] * ((before * into + into * after + after * before) / 6)
            + terms[3] * (before * into * after / 6)
        )

    @cached_property
    def _taylor(self) -> list[Floats]:
        """Each step's derivatives, (d, N, S), with a step as the unit of time.

        The positions are summed from the moves, which keep their digits far from the origin.
        """
        order = self.model.order
        terms = [self.derivative(k)[:, : self.steps] * self.dt**k for k in range(1, order + 1)]
        moves = sum(term / factorial for term, factorial in zip(terms, (1, 2, 6), strict=False))
        positions = np.cumsum(moves, axis=1) - moves
        return [np.ascontiguousarray(term.transpose(2, 0, 1)) for term in (positions, *terms)]
