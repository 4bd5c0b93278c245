"""A B-spline on the plan's grid that passes through frames at any times.

The problem: find control points c with |B c - frames| <= tolerance, whose differences keep the
vehicle's limits and which lie within the bounds. All UAVs share the matrices.

The first answer is the smoothing spline of least acceleration. Between two frames that are only
shifted, it is also pulled onto the straight line, so that a track only rounds its corners.
For UAVs that then break a constraint, ADMM moves that spline into the intersection of them all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags, identity
from scipy.sparse.linalg import splu

from mfc_planner.arrays import Floats, Ints
from mfc_planner.progress import checkpoint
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
# The shares of the tolerance and of the limits that ADMM aims for and accepts, and its iterations.
# The first stage leaves room for the straight lines that exports draw between the steps.
_STAGES = ((0.4, 0.5, 0.96, 100), (0.93, 0.999, 0.995, 400))
_ROUNDING = 1e-9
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


@dataclass(frozen=True, eq=False)
class Envelope:
    """The grid of a spline, and what it must keep to."""

    order: int
    steps: int
    dt: float
    limits: Floats
    """(5,), a row of `LimitTable.per_step`."""
    box: Floats
    """(2, d), the corners."""
    head: Floats | None = None
    """(N, order, d), the first control points, where a state fixes them."""
    rests: tuple[bool, bool] = (False, False)
    """Whether it begins at rest, and whether it ends so."""


class Breach(NamedTuple):
    """What a spline through the frames cannot keep. `value` and `limit` are in SI units."""

    constraint: str
    uav: int
    time: float
    value: float
    limit: float


@dataclass(frozen=True, eq=False)
class _Constraint:
    """Each row of `matrix` times the control points, (R, N, d), must lie in a convex set."""

    name: str
    matrix: Any
    times: Floats
    size: float
    """The set's radius, or else the length that stands for one."""
    unit: float
    """Turns that into SI units."""
    nearest: Callable[[Floats, Ints, float], Floats]
    """Projects rows of these UAVs onto the set, shrunk to a share of its size."""

    def excess(self, rows: Floats, uavs: Ints, share: float = 1.0) -> Floats:
        """(R, N), how far the rows are outside the shrunk set, in sizes."""
        return np.asarray(
            np.linalg.norm(rows - self.nearest(rows, uavs, share), axis=2) / self.size
        )


class FrameFit:
    """The problem for UAVs that share their frames' times and their limits.

    Control points are (P, N, d) here, and count from each UAV's first place.
    """

    def __init__(self, frames: Frames, envelope: Envelope) -> None:
        self._frames, self._envelope = frames, envelope
        self._origins, self._size = frames.places[0], envelope.steps + envelope.order
        self._places, self._inside = frames.places - self._origins, frames.times > -_ROUNDING
        self._basis = _basis(frames.times[self._inside], envelope)
        self._fixed = np.zeros((self._size, *self._origins.shape))
        if envelope.head is not None:
            self._fixed[: envelope.order] = envelope.head.swapaxes(0, 1) - self._origins
        self._free = _free_points(envelope)
        self._smooth = self._smoothing_spline()

    def follows(self, lines: bool) -> bool:
        """Whether the grid is fine enough for the frames, and with `lines` for its chords too."""
        misses = _times(self._basis, self._smooth) - self._places[self._inside]
        bulges = np.diff(self._smooth, 2, axis=0) / 8 * (lines and self._envelope.order > 1)
        worst = max(np.linalg.norm(x, axis=2).max(initial=0) for x in (misses, bulges))
        return bool(worst <= self._frames.tolerance / 2 or not self._frames.hard)

    def solve(self, patience: int = 1) -> tuple[Floats, Breach | None]:
        """Return (N, steps + order, d) control points, and what they still break, if anything.

        ADMM gets `patience` times its usual iterations.
        """
        points, constraints = self._smooth.copy(), self._constraints()
        worst = _worst(constraints, points, np.arange(points.shape[1]), 1.0)
        uavs, breach = np.argsort(-worst, kind="stable")[: (worst > _ROUNDING).sum()], None
        for some in (uavs[:_SCOUTS], uavs[_SCOUTS:]):
            if len(some) and len(left := self._mend(constraints, points, some, patience)):
                breach = self._breach(constraints, int(left[0]))
                break
        return (points + self._origins).swapaxes(0, 1), breach

    def _smoothing_spline(self) -> Floats:
        frames, envelope, size = self._frames, self._envelope, self._size
        acceleration = min(envelope.limits[1], BRISK * envelope.dt**2)
        weight = _CLOSELY * max(acceleration / frames.tolerance, 10.0)
        straight = self._straight(acceleration)
        terms = [
            (weight * np.ones(self._basis.shape[0]), self._basis, self._places[self._inside]),
            *straight,
        ]
        if self._outlasts():  # It comes back to its last frame.
            last = _basis(np.array([envelope.steps * envelope.dt]), envelope)
            terms.append((np.array([weight]), last, self._places[-1:]))
        bends = _differences(2, size)
        normal = bends.T @ bends + _ROUNDING * identity(size)
        # Jerk counts over the steps that the vehicle takes to tilt. With no straight part it counts
        # over a few frames too, which keeps a turn round up to its ends.
        span = acceleration / envelope.limits[2] / 2
        if len(frames.times) > 2 and not straight:
            span = max(span, _ROUND * float(np.median(np.diff(frames.times))) / envelope.dt)
        jerks = _differences(3, size)
        normal = normal + span**2 * (jerks.T @ jerks)
        pull = np.zeros_like(self._fixed)
        for weights, matrix, targets in terms:
            normal = normal + matrix.T @ diags(weights) @ matrix
            pull += _times(matrix.T, weights[:, None, None] * targets)
        return self._solver(normal)(pull, np.arange(len(self._origins)))

    def _outlasts(self) -> bool:
        """Whether the spline goes on for over a step after the last frame."""
        return bool(self._frames.times[-1] < (self._envelope.steps - 1) * self._envelope.dt)

    def _straight(self, acceleration: float) -> list[tuple[Floats, Any, Floats]]:
        """The terms that pull it onto the lines between shifted frames, and still where they stand.

        With a weight w on the distance from such a line, a change of velocity v is made with an
        acceleration of v (4 w)^(1/4).
        """
        times, envelope, size = self._frames.times, self._envelope, self._size
        if len(times) < 2:
            return []
        moves, spans = np.diff(self._places, axis=0), np.diff(times)
        velocities = moves * (envelope.dt / spans)[:, None, None]
        corner = max(self._sharpest(velocities) / (_CORNERING * acceleration), 0.5)
        shifted = np.ptp(moves, axis=1).max(1) <= _ALIKE * self._frames.tolerance
        stands = np.r_[False, np.abs(moves).max((1, 2)) <= _ROUNDING, self._outlasts()]
        if not (shifted.any() or stands.any()):
            return []
        clock = _clock(envelope)
        rows = np.searchsorted(times, clock)
        pull, rows = (
            np.r_[False, shifted, False][rows] / (4 * corner**4),
            (rows - 1).clip(0, len(moves) - 1),
        )
        lines = (
            self._places[rows] + moves[rows] * ((clock - times[rows]) / spans[rows])[:, None, None]
        )
        still = _STANDING * stands[np.searchsorted(times, clock[1:] - envelope.dt / 2)]
        return [
            (pull, identity(size), lines),
            (still, _differences(1, size), np.zeros_like(lines[1:])),
        ]

    def _sharpest(self, velocities: Floats) -> float:
        """The greatest change of the (K - 1, N, d) velocities on one side of a frame."""
        envelope, still = self._envelope, np.zeros_like(velocities[:1])
        before = [still] * (envelope.rests[0] or envelope.head is not None)
        velocities = np.concatenate(
            [*before, velocities, *[still] * (envelope.rests[1] or self._outlasts())]
        )
        changes, moving = np.linalg.norm(np.diff(velocities, axis=0), axis=2), velocities.any(2)
        return float((changes / (1 + (moving[1:] & moving[:-1]))).max(initial=0))

    def _solver(self, normal: Any) -> Callable[[Floats, Ints], Floats]:
        """Solves normal equations for the free points of some UAVs, given their right sides."""
        free = self._free
        factors = splu((free.T @ normal @ free).tocsc())

        def solve(pull: Floats, uavs: Ints) -> Floats:
            fixed = self._fixed[:, uavs]
            right = free.T @ (pull - _times(normal, fixed)).reshape(len(pull), -1)
            return np.asarray(fixed + (free @ factors.solve(right)).reshape(pull.shape))

        return solve

    def _constraints(self) -> list[_Constraint]:
        """The limits leave out differences that the head alone fixes."""
        frames, envelope, found = self._frames, self._envelope, []
        order, dt, held = envelope.order, envelope.dt, envelope.head is not None
        clock = _clock(envelope)
        for (name, q), limit in zip(_RATES, envelope.limits, strict=True):
            if limit < np.inf and q <= order:
                rows = slice(held * (order - q), self._size - q)
                sign = {"climb_rate": 1, "descent_rate": -1}.get(name)
                nearest = _slab(limit, sign) if sign else _ball(limit)
                matrix, times = _differences(q, self._size)[rows], clock[rows] + q * dt / 2
                found.append(_Constraint(name, matrix, times, limit, dt**-q, nearest))
        if frames.hard:
            nearest = _ball(frames.tolerance, self._places[self._inside])
            times = frames.times[self._inside]
            found.append(_Constraint("tolerance", self._basis, times, frames.tolerance, 1, nearest))
            # An animation that is itself outside the bounds is left for the certificate to name.
            low = np.minimum(envelope.box[0] - self._origins, self._places.min(0))
            high = np.maximum(envelope.box[1] - self._origins, self._places.max(0))
            # Where it begins or ends in motion, the outer points only say which way it goes.
            rows = (clock >= frames.times[0] - _ROUNDING) | held | envelope.rests[0]
            rows &= (clock <= frames.times[-1] + _ROUNDING) | envelope.rests[1] | self._outlasts()
            rows[: held * order], reach = False, np.ptp(self._places) + frames.tolerance
            matrix = csr_array(identity(self._size))[rows]
            nearest = _box(low, high, 5 * frames.tolerance)
            found.append(_Constraint("bounds", matrix, clock[rows], reach / 10, 1, nearest))
        return found

    def _mend(
        self, constraints: list[_Constraint], points: Floats, uavs: Ints, patience: int
    ) -> Ints:
        """Make the points of `uavs` keep the constraints, in place. Return for whom it failed."""
        normal: Any = sum(one.matrix.T @ one.matrix / one.size**2 for one in constraints)
        anchor = _ROUNDING * normal.diagonal().min() + 1e-12
        solve = self._solver(normal + anchor * identity(self._size))
        for aim, accepted, usable, iterations in _STAGES:
            own = self._smooth[:, uavs]
            duals = [np.zeros((one.matrix.shape[0], *own.shape[1:])) for one in constraints]
            for iteration in range(1, patience * iterations + 1):
                pull = anchor * own
                for one, dual in zip(constraints, duals, strict=True):
                    dual += _times(one.matrix, own)
                    inside = one.nearest(dual, uavs, aim if one.name == "tolerance" else usable)
                    dual -= inside
                    pull += _times(one.matrix.T, inside - dual) / one.size**2
                own = solve(pull, uavs)
                if iteration % 10 == 0:
                    checkpoint()
                    points[:, uavs] = own
                    left = _worst(constraints, own, uavs, accepted) > _ROUNDING
                    uavs, own, duals = uavs[left], own[:, left], [dual[:, left] for dual in duals]
                    if not len(uavs):
                        return uavs
        return uavs

    def _breach(self, constraints: list[_Constraint], uav: int) -> Breach:
        """The worst breach of one UAV's smoothing spline, which is the motion as asked for."""
        own, uavs = self._smooth[:, [uav]], np.array([uav])
        excesses = [one.excess(_times(one.matrix, own), uavs)[:, 0] for one in constraints]
        first, last = self._frames.times[[0, -1]]
        within = [
            excess * (one.times >= first) * (one.times <= last)
            for one, excess in zip(constraints, excesses, strict=True)
        ]
        if max(excess.max(initial=0) for excess in within) > _ROUNDING:
            excesses = within  # What lies before or after the frames is only their continuation.
        # Too much speed is a cause, and the acceleration that comes with it a consequence.
        broken = [k for k, excess in enumerate(excesses) if excess.max(initial=0) > _ROUNDING]
        index = min(broken, key=lambda k: dict(_RATES).get(constraints[k].name, len(_RATES)))
        one, row = constraints[index], excesses[index].argmax()
        limit = one.size * one.unit * (one.name != "bounds")
        value = limit + excesses[index][row] * one.size * one.unit
        return Breach(one.name, uav, float(one.times[row]), float(value), float(limit))


def _worst(constraints: list[_Constraint], points: Floats, uavs: Ints, accepted: float) -> Floats:
    """Each UAV's greatest excess, where the share `accepted` of the tolerance may be used."""
    worst = np.zeros(len(uavs))
    for one in constraints:
        share = accepted if one.name == "tolerance" else 1.0
        worst = np.maximum(
            worst, one.excess(_times(one.matrix, points), uavs, share).max(0, initial=0)
        )
    return worst


def _ball(radius: float, centres: Floats | None = None) -> Callable[[Floats, Ints, float], Floats]:
    def nearest(rows: Floats, uavs: Ints, share: float) -> Floats:
        offsets = rows if centres is None else rows - centres[:, uavs]
        lengths = np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), share * radius)
        return np.asarray(rows - offsets * (1 - share * radius / lengths))

    return nearest


def _slab(rate: float, sign: int) -> Callable[[Floats, Ints, float], Floats]:
    def nearest(rows: Floats, uavs: Ints, share: float) -> Floats:
        inside = rows.copy()
        inside[..., -1] = sign * np.minimum(sign * rows[..., -1], share * rate)
        return inside

    return nearest


def _box(low: Floats, high: Floats, tolerance: float) -> Callable[[Floats, Ints, float], Floats]:
    def nearest(rows: Floats, uavs: Ints, share: float) -> Floats:
        inset = np.minimum((1 - share) * tolerance, (high[uavs] - low[uavs]) / 2)
        return rows.clip(low[uavs] + inset, high[uavs] - inset)

    return nearest


def _times(matrix: Any, values: Floats) -> Floats:
    """A sparse (R, P) matrix times (P, N, d) values."""
    flat = values.reshape(len(values), np.prod(values.shape[1:]))
    return np.asarray(matrix @ flat).reshape(matrix.shape[0], *values.shape[1:])


def _clock(envelope: Envelope) -> Floats:
    """The time that each control point stands for."""
    order = envelope.order
    return (np.arange(envelope.steps + order) - (order - 1) / 2) * envelope.dt


def _differences(order: int, size: int) -> Any:
    weights = [(-1.0) ** (order - k) * comb(order, k) for k in range(order + 1)]
    if size <= order:
        return csr_array((0, size))
    return csr_array(diags(weights, range(order + 1), (size - order, size)))


def _basis(times: Floats, envelope: Envelope) -> Any:
    """The matrix that takes control points to the positions at these times."""
    from scipy.interpolate import BSpline  # Its import takes as long as a small plan does.

    order, steps = envelope.order, envelope.steps
    if not len(times):
        return csr_array((0, steps + order))
    knots = np.arange(-order, steps + order + 1.0)
    return csr_array(BSpline.design_matrix((times / envelope.dt).clip(0, steps), knots, order))


def _free_points(envelope: Envelope) -> Any:
    """The matrix from the unknowns to the control points. At a rest, `order` points are one."""
    order, points = envelope.order, np.arange(envelope.steps + envelope.order)
    first, last = envelope.rests
    if envelope.head is not None:
        points = points[order:]
    unknowns = points.clip(first * (order - 1), envelope.steps if last else None)
    entries = np.ones(len(points)), (points, unknowns - unknowns[0])
    return csr_array(entries, (envelope.steps + order, unknowns[-1] - unknowns[0] + 1))
