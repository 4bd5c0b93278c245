"""A plan as its followers get it: for each UAV, cubics in x, y, z and the yaw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfc_planner import msg
from mfc_planner.arrays import Flags, Floats
from mfc_planner.errors import InputError
from mfc_planner.ros.messages import convert
from mfc_planner.scenario.reading.names import NAME

STILL = 1e-6
"""Metres. A UAV that moves less in a piece stands."""


@dataclass(frozen=True, eq=False)
class CubicCurves:
    """The fields of `msg/Curves`, for N UAVs and S pieces. Stamps are nanoseconds."""

    plan_id: int
    frame: str
    site: tuple[float, ...]
    start: int
    step: float
    names: tuple[str, ...]
    coefficients: Floats
    """(N, S, 4, 4): the powers of time, and then x, y, z and the yaw."""
    hovers: bool
    starts_on_ground: Flags
    ends_on_ground: Flags

    @cached_property
    def rows(self) -> dict[str, int]:
        """Each UAV's row."""
        return {name: row for row, name in enumerate(self.names)}

    @property
    def end(self) -> int:
        """When the last piece ends."""
        return self.start + round(self.coefficients.shape[1] * self.step * convert.SECOND)

    @cached_property
    def motion(self) -> Floats:
        """(N, 2): the seconds at which each UAV first and last moves. Both 0 if it never does."""
        reach = np.abs(self.coefficients[:, :, 1:, :3]).max(axis=3) @ self.step ** np.arange(1, 4)
        moves = reach > STILL
        pieces = np.column_stack([moves.argmax(1), moves.shape[1] - moves[:, ::-1].argmax(1)])
        return np.where(moves.any(axis=1)[:, None], pieces * self.step, 0.0)

    def of(self, names: Sequence[str]) -> "CubicCurves":
        """The curves of only these UAVs."""
        rows = [self.rows[name] for name in names]
        arrays = ("coefficients", "starts_on_ground", "ends_on_ground")
        return replace(self, names=tuple(names), **{a: getattr(self, a)[rows] for a in arrays})

    def at(self, time: int, rows: Sequence[int] | slice = slice(None)) -> Floats:
        """(4, N, 4): value, rate, acceleration and jerk. Before and after, the UAVs are at rest."""
        count, elapsed = self.coefficients.shape[1], (time - self.start) / convert.SECOND
        piece = min(max(int(elapsed / self.step), 0), count - 1)
        t = min(max(elapsed - piece * self.step, 0.0), self.step)
        powers = [[1, t, t * t, t**3], [0, 1, 2 * t, 3 * t * t], [0, 0, 2, 6 * t], [0, 0, 0, 6]]
        values: Floats = (np.array(powers) @ self.coefficients[rows, piece]).swapaxes(0, 1)
        values[1:] *= self.start <= time < self.end
        return values


def hermite(values: Floats, rates: Floats, step: float) -> Floats:
    """The (N, S, 4, k) cubics through (N, S+1, k) values and their rates, `step` seconds apart."""
    slopes, first, last = np.diff(values, axis=1) / step, rates[:, :-1], rates[:, 1:]
    squares, cubes = (3 * slopes - 2 * first - last) / step, (first + last - 2 * slopes) / step**2
    return np.stack([values[:, :-1], first, squares, cubes], axis=2)


def curves_message(curves: CubicCurves) -> msg.Curves:
    """Pack the curves."""
    return msg.Curves(
        plan_id=curves.plan_id,
        frame=curves.frame,
        site=list(curves.site),
        start=convert.stamp(curves.start),
        step=float(curves.step),
        names=list(curves.names),
        coefficients=convert.floats(curves.coefficients),
        hovers=curves.hovers,
        starts_on_ground=curves.starts_on_ground.tolist(),
        ends_on_ground=curves.ends_on_ground.tolist(),
    )


def check_names(names: Sequence[str], key: str = "names") -> None:
    """Raise `InputError` unless each of these could name a UAV's topics."""
    if wrong := [name for name in names if not NAME.fullmatch(name)]:
        raise InputError(f"{wrong[0]!r} is no name for a UAV", key)


def read_curves(message: msg.Curves) -> CubicCurves:
    """Unpack the curves, or raise `InputError`."""
    check_names(message.names)
    count, flags = len(message.names), (message.starts_on_ground, message.ends_on_ground)
    if not 0 < message.step < np.inf or {*map(len, flags), len(set(message.names))} != {count}:
        raise InputError("need a positive step, distinct names, and flags for each", "curves")
    pieces = max(len(message.coefficients) // (16 * max(count, 1)), 1)
    return CubicCurves(
        message.plan_id,
        message.frame,
        tuple(message.site),
        convert.nanoseconds(message.start),
        message.step,
        tuple(message.names),
        convert.shaped("coefficients", message.coefficients, count, pieces, 4, 4),
        message.hovers,
        np.array(flags[0], bool),
        np.array(flags[1], bool),
    )
