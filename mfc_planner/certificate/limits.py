"""The limits on speed, acceleration and the like, which may differ from group to group."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.curves import pieces
from mfc_planner.certificate.minimum import MakeMinimum, Minimum, Pieces
from mfc_planner.certificate.verdict import Approach, Certificate
from mfc_planner.geometry.exact.shapes import ROUNDING, length
from mfc_planner.scenario.values import Scenario, group_rows
from mfc_planner.vehicles.dynamics import Dynamics, Limit

Values = Callable[[Limit], list[Floats]]
"""For a limit, the Bezier control points of the entries that it bounds, each (N, P, entries)."""


class LimitCheck:
    """Takes stretches of a flight, and holds each group to the limits of its own model.

    A limit may be passed by the share `stretch` of itself.
    """

    def __init__(
        self,
        scenario: Scenario,
        models: list[Dynamics],
        stretch: float = 0.0,
        minimum: MakeMinimum = Minimum,
    ) -> None:
        self._scenario, count = scenario, scenario.num_uavs
        self._ranges: dict[Limit, Floats] = {}
        for (_, rows), model in zip(group_rows(scenario), models, strict=True):
            for limit in model.limits:
                kind = replace(limit, high=np.inf, low=0.0)
                if kind not in self._ranges:
                    self._ranges[kind] = np.array([[-np.inf], [np.inf]]).repeat(count, axis=1)
                low, high = self._ranges[kind][:, rows]
                np.minimum(high, limit.high * (1 + stretch), out=high)
                np.maximum(low, limit.low if limit.low > 0 else -np.inf, out=low)
        self._minima = {kind: minimum(0.0, count, measure=False) for kind in self._ranges}

    def add(
        self, breaks: Floats, values: Values, rounding: Callable[[Limit], Floats] | None = None
    ) -> None:
        """Check the pieces between the times `breaks`, which are as in `Curves`.

        `rounding` gives, for a limit, by how much each piece may pass it, (P, N).
        """
        for kind, ranges in self._ranges.items():
            hull = values(kind)
            if not hull:
                continue
            doubtful = np.zeros(hull[0].shape[1::-1], bool)
            for points in hull:
                doubtful |= ~(_room(kind, ranges, points.T) >= -ROUNDING)
            if doubtful.any():
                curves = pieces(breaks, hull)
                curves.points[:, -1] = rounding(kind) if rounding else 0.0
                self._minima[kind].confine(curves, partial(_least_room, kind, ranges), doubtful)

    def verdict(self) -> Certificate:
        """Return the breaches so far."""
        breaches = [w.breach(k.name, partial(self._words, k.name)) for k, w in self._minima.items()]
        return Certificate(None, None, sum(breaches, ()))

    def _words(self, name: str, worst: Approach, _: float) -> str:
        return (
            f"{self._scenario.names[worst.uav]} breaks the {name} limit by {-worst.distance:.3g} "
            f"at t = {worst.time:.2f} s"
        )


def _room(kind: Limit, ranges: Floats, values: Floats) -> Floats:
    """How far values, (entries, ..., K), are inside their (2, K) least and greatest."""
    room = ranges[1] - (kind.sign * values[0] if kind.sign else length(values))
    return np.minimum(room, values[0] - ranges[0]) if ranges[0].max() > 0 else room


def _least_room(kind: Limit, ranges: Floats, pieces: Pieces) -> Floats:
    """The room is concave, so it is least at a control point."""
    room = _room(kind, ranges[:, pieces.uavs], pieces.points[:, :-1].swapaxes(0, 1))
    return (room + pieces.points[:, -1]).min(axis=0)
