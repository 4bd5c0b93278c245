"""The motion of several vehicles of one model, on one even grid of time."""

from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.models import FixedWing, Integrator

STILL = 1e-9
"""In m/s and m/s^2: a rate under this is what rounding leaves of a rest."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """N vehicles over S steps. Each control is held for one step.

    The solvers also keep changes to a trajectory in this form. Indexing picks vehicles.
    """

    dynamics: Dynamics
    states: Floats
    """(N, S+1, n). A state begins with the position, in metres."""
    controls: Floats
    """(N, S, m)."""
    dt: float
    """The seconds of one step."""

    @classmethod
    def resting(cls, dynamics: Dynamics, states: Floats, steps: int, dt: float) -> "Trajectory":
        """Stay in the (N, n) `states`. The arrays are read-only views, which take no memory."""
        count, size = states.shape
        return cls(
            dynamics,
            np.broadcast_to(states[:, None], (count, steps + 1, size)),
            np.broadcast_to(0.0, (count, steps, dynamics.control_size)),
            dt,
        )

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, rows: Ints | Flags) -> "Trajectory":
        return self.with_arrays(self.states[rows], self.controls[rows])

    def __setitem__(self, rows: Ints | Flags, other: "Trajectory") -> None:
        self.states[rows], self.controls[rows] = other.states, other.controls

    @property
    def steps(self) -> int:
        """S."""
        return self.controls.shape[1]

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.steps * self.dt

    @property
    def positions(self) -> Floats:
        """(N, S+1, d)."""
        return self.states[..., : self.dynamics.dim]

    @property
    def order(self) -> int:
        """How many times an integrator's control is integrated to give the position."""
        return self.dynamics.state_size // self.dynamics.dim

    def with_arrays(self, states: Floats, controls: Floats) -> "Trajectory":
        """Other states and controls, for the same model and step."""
        return Trajectory(self.dynamics, states, controls, self.dt)

    def copy(self) -> "Trajectory":
        """The same motion, in memory of its own."""
        return self.with_arrays(self.states.copy(), self.controls.copy())

    def zeros(self) -> "Trajectory":
        """A change of nothing, in the shape of this trajectory."""
        return self.with_arrays(np.zeros_like(self.states), np.zeros_like(self.controls))

    def joined(self, other: "Trajectory") -> "Trajectory":
        """These vehicles, and after them those of `other`."""
        states = np.concatenate([self.states, other.states])
        return self.with_arrays(states, np.concatenate([self.controls, other.controls]))

    def cut(self, first: int, last: int) -> "Trajectory":
        """The part between two steps."""
        return self.with_arrays(self.states[:, first : last + 1], self.controls[:, first:last])

    def derivative(self, order: int) -> Floats:
        """An integrator's positions for 0, velocities for 1, and so on up to its controls."""
        dim = self.dynamics.dim
        if order == self.order:
            return self.controls
        return self.states[..., order * dim : (order + 1) * dim]

    def state_at(self, time: float) -> tuple[Floats, Floats]:
        """The (N, n) states `time` seconds in, and the (N, m) controls that act from then on.

        Before the start they are those of the start. After the end an integrator hovers, and any
        other model keeps its last state.
        """
        time = max(time, 0)
        step = int(min(time / self.dt + 1e-6, self.steps))  # A step's own time belongs to it.
        if step < self.steps:
            states, controls = self.states[:, step], self.controls[:, step]
            return self.dynamics.step(states, controls, time - step * self.dt), controls
        states = self.states[:, -1].copy()
        if isinstance(self.dynamics, Integrator):
            states[:, self.dynamics.dim :] = 0
        return states, np.zeros((len(self), self.dynamics.control_size))

    def at(self, time: float) -> Floats:
        """(3, N, d): the positions, velocities and accelerations of `state_at`."""
        model, dim, (states, controls) = self.dynamics, self.dynamics.dim, self.state_at(time)
        rates = model.derivative(states, controls)
        if isinstance(model, Integrator):
            accelerations = rates[:, dim : 2 * dim] if model.order > 1 else np.zeros_like(rates)
        elif isinstance(model, FixedWing):
            forward, sideways = controls[:, 0], states[:, dim + 1] * rates[:, dim]
            in_body = np.column_stack([forward, sideways, controls[:, 2:]])
            accelerations = rotated_about_z(in_body, states[:, dim])
        else:
            ahead, behind = (model.derivative(states + h * rates, controls) for h in (1e-5, -1e-5))
            accelerations = (ahead - behind)[:, :dim] / 2e-5
        return np.array([states[:, :dim], rates[:, :dim], accelerations])

    def evaluate(self, rows: Ints | int, times: Floats, order: int = 0) -> Floats:
        """An integrator's positions or a derivative, (..., d), each vehicle at its own times.

        `rows` and `times` broadcast to (...). The times lie between 0 and the duration.
        """
        steps = np.clip(times // self.dt, 0, self.steps - 1).astype(int)
        since = (times - steps * self.dt)[..., None]
        values = self.controls[rows, steps] * (order <= self.order)
        for n in range(self.order - 1, order - 1, -1):
            values = self.derivative(n)[rows, steps] + values * since / (n + 1 - order)
        return values

    def rest_steps(self) -> Ints:
        """The steps at which all of an integrator's vehicles could stay."""
        rates = np.abs(self.states[..., self.dynamics.dim :])
        return np.flatnonzero(rates.max(axis=(0, 2), initial=0) <= STILL)

    def refined(self, parts: int, first: int, last: int) -> "Trajectory":
        """The very same motion with each step cut in `parts`, between two of those small steps."""
        steps, offsets = np.divmod(np.arange(first, min(last, self.steps * parts) + 1), parts)
        dt, controls = self.dt / parts, self.controls[:, np.minimum(steps, self.steps - 1)]
        states = self.states[:, steps]
        for offset in np.unique(offsets[offsets > 0]):
            at = offsets == offset
            states[:, at] = self.dynamics.step(states[:, at], controls[:, at], offset * dt)
        return Trajectory(self.dynamics, states, controls[:, :-1], dt)

    def then(self, controls: Floats) -> "Trajectory":
        """Go on from the last state under more controls, (N, K, m)."""
        states = [self.states[:, -1]]
        for control in controls.swapaxes(0, 1):
            states.append(self.dynamics.step(states[-1], control, self.dt))
        return self.with_arrays(
            np.concatenate([self.states[:, :-1], np.stack(states, axis=1)], axis=1),
            np.concatenate([self.controls, controls], axis=1),
        )

    def slowed(self, dt: float) -> "Trajectory":
        """An integrator's same paths, flown with `dt` seconds for each step."""
        rate = self.dt / dt
        states = self.states * np.repeat(rate ** np.arange(self.order), self.dynamics.dim)
        return Trajectory(self.dynamics, states, self.controls * rate**self.order, dt)


def rotated_about_z(vectors: Floats, angles: Floats) -> Floats:
    """Rotate each of the (N, d) vectors by its own angle, (N,) in radians."""
    cos, sin, x, y = np.cos(angles), np.sin(angles), vectors[:, 0], vectors[:, 1]
    return np.column_stack([cos * x - sin * y, sin * x + cos * y, vectors[:, 2:]])


def concatenate(pieces: list[Trajectory]) -> Trajectory:
    """Empty a list of pieces, each of which begins where the last one ends, into one trajectory.

    Each piece is freed as soon as it is copied, so a large flight is never in memory twice.
    """
    if len(pieces) == 1 and pieces[0].states.flags.writeable:
        return pieces.pop()
    (count, _, size), last = pieces[0].states.shape, sum(piece.steps for piece in pieces)
    controls = np.empty((count, last, pieces[0].controls.shape[2]))
    whole = pieces[0].with_arrays(np.empty((count, last + 1, size)), controls)
    while pieces:
        piece = pieces.pop()
        first = last - piece.steps
        whole.states[:, first : last + 1], controls[:, first:last] = piece.states, piece.controls
        last = first
    return whole
