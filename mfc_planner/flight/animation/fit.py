"""A B-spline on the plan's grid that passes through frames at any times.

The problem: find control points c with |B c - frames| <= tolerance, whose differences keep the
vehicle's limits and which lie within the bounds.

The first answer is the smoothing spline of least acceleration. Between two frames that are only
shifted, it is also pulled onto the straight line, so that a track only rounds its corners.
For UAVs that then break a constraint, `feasible.py` moves that spline until it keeps them all.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags, identity
from scipy.sparse.linalg import splu

from mfc_planner.arrays import Floats, Ints
from mfc_planner.flight.animation.envelope import Envelope, applied
from mfc_planner.flight.animation.feasible import (
    ROUNDING,
    ConvexConstraint,
    Solver,
    ball,
    box,
    half_space,
    make_feasible,
    worst_excess,
)
from mfc_planner.scenario.defaults import BRISK

# The smoothing spline misses a frame by about the tolerance over this.
_CLOSELY = 20.0
# The sharpest corner of a track is rounded with this share of the acceleration.
_CORNERING = 0.8
# The weight on speed where the slots stand, against 1 for the acceleration. They settle in a step.
_STANDING = 10.0
# In frames. A turn in eight frames then keeps its radius within 0.4%, and not 3%.
_ROUND = 2.0
# In tolerances: slots whose moves differ by less are only shifted.
_ALIKE = 0.1
# So many of the worst UAVs go first, since an animation that fails nearly always fails for them.
_SCOUTS = 8
_RATES = (("speed", 1), ("acceleration", 2), ("jerk", 3), ("climb_rate", 1), ("descent_rate", 1))


@dataclass(frozen=True, eq=False)
class Frames:
    """The (K, N, d) `places` of N UAVs, at (K,) `times` that count from the first step."""

    times: Floats
    places: Floats
    tolerance: float
    hard: bool = True
    """If not, the tolerance only says how closely to aim."""


class Excess(NamedTuple):
    """What a spline through the frames cannot keep. `value` and `limit` are in SI units."""

    constraint: str
    uav: int
    time: float
    value: float
    limit: float


class FrameFit:
    """The problem for UAVs that share their frames' times and their limits.

    Its control points count from each UAV's first place.
    """

    def __init__(self, frames: Frames, envelope: Envelope) -> None:
        self._frames, self._envelope = frames, envelope
        self._origins = frames.places[0]
        self._places, self._inside = frames.places - self._origins, frames.times > -ROUNDING
        self._basis = envelope.basis(frames.times[self._inside])
        self._fixed = np.zeros((envelope.size, *self._origins.shape))
        if envelope.head is not None:
            self._fixed[: envelope.order] = envelope.head.swapaxes(0, 1) - self._origins
        self._free = envelope.free_points()
        self._smooth = self._smoothing_spline()

    def follows(self, lines: bool) -> bool:
        """Whether the grid is fine enough for the frames, and with `lines` for its chords too."""
        misses = applied(self._basis, self._smooth) - self._places[self._inside]
        bulges = np.diff(self._smooth, 2, axis=0) / 8 * (lines and self._envelope.order > 1)
        worst = max(np.linalg.norm(x, axis=2).max(initial=0) for x in (misses, bulges))
        return bool(worst <= self._frames.tolerance / 2 or not self._frames.hard)

    def solve(self, patience: int = 1) -> tuple[Floats, Excess | None]:
        """Return (N, steps + order, d) control points, and what they still break, if anything.

        ADMM gets `patience` times its usual iterations.
        """
        points, constraints = self._smooth.copy(), self._constraints()
        if not constraints:
            return (points + self._origins).swapaxes(0, 1), None
        worst = worst_excess(constraints, points, np.arange(points.shape[1]))
        uavs, breach = np.argsort(-worst, kind="stable")[: (worst > ROUNDING).sum()], None
        for some in filter(len, (uavs[:_SCOUTS], uavs[_SCOUTS:])):
            if len(left := make_feasible(constraints, self._solver, points, some, patience)):
                breach = self._breach(constraints, int(left[0]))
                break
        return (points + self._origins).swapaxes(0, 1), breach

    def _smoothing_spline(self) -> Floats:
        frames, envelope = self._frames, self._envelope
        acceleration = min(envelope.limits[1], BRISK * envelope.dt**2)
        weight = _CLOSELY * max(acceleration / frames.tolerance, 10.0)
        straight = self._straight(acceleration)
        terms = [
            (weight * np.ones(self._basis.shape[0]), self._basis, self._places[self._inside]),
            *straight,
        ]
        if self._outlasts():  # It comes back to its last frame.
            last = envelope.basis(np.array([envelope.steps * envelope.dt]))
            terms.append((np.array([weight]), last, self._places[-1:]))
        bends = envelope.differences(2)
        normal = bends.T @ bends + ROUNDING * identity(envelope.size)
        # Jerk counts over the steps that the vehicle takes to tilt. With no straight part it counts
        # over a few frames too, which keeps a turn round up to its ends.
        span = acceleration / envelope.limits[2] / 2
        if len(frames.times) > 2 and not straight:
            span = max(span, _ROUND * float(np.median(np.diff(frames.times))) / envelope.dt)
        jerks = envelope.differences(3)
        normal = normal + span**2 * (jerks.T @ jerks)
        pull = np.zeros_like(self._fixed)
        for weights, matrix, targets in terms:
            normal = normal + matrix.T @ diags(weights) @ matrix
            pull += applied(matrix.T, weights[:, None, None] * targets)
        return self._solver(normal)(pull, np.arange(len(self._origins)))

    def _outlasts(self) -> bool:
        """Whether the spline goes on for over a step after the last frame."""
        return bool(self._frames.times[-1] < (self._envelope.steps - 1) * self._envelope.dt)

    def _straight(self, acceleration: float) -> list[tuple[Floats, Any, Floats]]:
        """The terms that pull it onto the lines between shifted frames, and still where they stand.

        With a weight w on the distance from such a line, a change of velocity v is made with an
        acceleration of v (4 w)^(1/4).
        """
        times, envelope = self._frames.times, self._envelope
        if len(times) < 2:
            return []
        moves, spans = np.diff(self._places, axis=0), np.diff(times)
        velocities = moves * (envelope.dt / spans)[:, None, None]
        corner = max(self._sharpest(velocities) / (_CORNERING * acceleration), 0.5)
        shifted = np.ptp(moves, axis=1).max(1) <= _ALIKE * self._frames.tolerance
        stands = np.r_[False, np.abs(moves).max((1, 2)) <= ROUNDING, self._outlasts()]
        if not (shifted.any() or stands.any()):
            return []
        clock = envelope.clock
        rows = np.searchsorted(times, clock)
        pull = np.r_[False, shifted, False][rows] / (4 * corner**4)
        rows = (rows - 1).clip(0, len(moves) - 1)
        shares = (clock - times[rows]) / spans[rows]
        lines = self._places[rows] + moves[rows] * shares[:, None, None]
        still = _STANDING * stands[np.searchsorted(times, clock[1:] - envelope.dt / 2)]
        return [
            (pull, identity(envelope.size), lines),
            (still, envelope.differences(1), np.zeros_like(lines[1:])),
        ]

    def _sharpest(self, velocities: Floats) -> float:
        """The greatest change of the (K - 1, N, d) velocities on one side of a frame."""
        envelope, still = self._envelope, np.zeros_like(velocities[:1])
        before = [still] * (envelope.rests[0] or envelope.head is not None)
        after = [still] * (envelope.rests[1] or self._outlasts())
        velocities = np.concatenate([*before, velocities, *after])
        changes = np.linalg.norm(np.diff(velocities, axis=0), axis=2)
        moving = np.linalg.norm(velocities, axis=2) > 0
        return float((changes / (1 + (moving[1:] & moving[:-1]))).max(initial=0))

    def _solver(self, normal: Any) -> Solver:
        """Solves normal equations for the free points of some UAVs, given their right sides."""
        free = self._free
        factors = splu((free.T @ normal @ free).tocsc())

        def solve(pull: Floats, uavs: Ints) -> Floats:
            fixed = self._fixed[:, uavs]
            right = free.T @ (pull - applied(normal, fixed)).reshape(len(pull), -1)
            return np.asarray(fixed + (free @ factors.solve(right)).reshape(pull.shape))

        return solve

    def _constraints(self) -> list[ConvexConstraint]:
        """The limits leave out differences that the head alone fixes."""
        frames, envelope, found = self._frames, self._envelope, []
        order, dt, held = envelope.order, envelope.dt, envelope.head is not None
        clock = envelope.clock
        for (name, q), limit in zip(_RATES, envelope.limits, strict=True):
            if limit < np.inf and q <= order:
                rows = slice(held * (order - q), envelope.size - q)
                sign = {"climb_rate": 1, "descent_rate": -1}.get(name)
                nearest = half_space(limit, sign) if sign else ball(limit)
                matrix, times = envelope.differences(q)[rows], clock[rows] + q * dt / 2
                found.append(ConvexConstraint(name, matrix, times, limit, dt**-q, nearest))
        if frames.hard:
            nearest = ball(frames.tolerance, self._places[self._inside])
            times = frames.times[self._inside]
            found.append(
                ConvexConstraint("tolerance", self._basis, times, frames.tolerance, 1, nearest)
            )
            # An animation that is itself outside the bounds is left for the certificate to name.
            low = np.minimum(envelope.box[0] - self._origins, self._places.min(0))
            high = np.maximum(envelope.box[1] - self._origins, self._places.max(0))
            # Where it begins or ends in motion, the outer points only say which way it goes.
            rows = (clock >= frames.times[0] - ROUNDING) | held | envelope.rests[0]
            rows &= (clock <= frames.times[-1] + ROUNDING) | envelope.rests[1] | self._outlasts()
            rows[: held * order], reach = False, np.ptp(self._places) + frames.tolerance
            matrix = csr_array(identity(envelope.size))[rows]
            nearest = box(low, high, 5 * frames.tolerance)
            found.append(ConvexConstraint("bounds", matrix, clock[rows], reach / 10, 1, nearest))
        return found

    def _breach(self, constraints: list[ConvexConstraint], uav: int) -> Excess:
        """The worst breach of one UAV's smoothing spline, which is the motion as asked for."""
        own, uavs = self._smooth[:, [uav]], np.array([uav])
        excesses = [one.excess(own, uavs)[:, 0] for one in constraints]
        first, last = self._frames.times[[0, -1]]
        within = [
            excess * (one.times >= first) * (one.times <= last)
            for one, excess in zip(constraints, excesses, strict=True)
        ]
        if max(excess.max(initial=0) for excess in within) > ROUNDING:
            excesses = within  # What lies before or after the frames is only their continuation.
        # Too much speed is a cause, and the acceleration that comes with it a consequence.
        broken = [k for k, excess in enumerate(excesses) if excess.max(initial=0) > ROUNDING]
        index = min(broken, key=lambda k: dict(_RATES).get(constraints[k].name, len(_RATES)))
        one, row = constraints[index], excesses[index].argmax()
        limit = one.size * one.unit * (one.name != "bounds")
        value = limit + excesses[index][row] * one.size * one.unit
        return Excess(one.name, uav, float(one.times[row]), float(value), float(limit))
