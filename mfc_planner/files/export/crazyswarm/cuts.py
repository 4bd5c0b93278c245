"""Where one UAV's spline violates a hard constraint or nearly does, as cutting planes.

It looks at closely spaced instants, so it only guides the repair. The certificate is the judge.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.files.export.crazyswarm.spline import FittedSpline
from mfc_planner.geometry.fast.queries import Obstacles
from mfc_planner.scenario.defaults import scales_of
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.pads import (
    ON_PAD,
    TOUCHDOWN_HEIGHT,
    column_tops,
    has_pads,
    least_height,
    pad_heights,
)
from mfc_planner.scenario.values import (
    Limits,
    Scenario,
    downwash_scale_of,
    is_pad,
    limits_of,
    pad_separation,
)
from mfc_planner.vehicles.trajectory import Trajectory

_SHARES = np.linspace(1e-9, 1 - 1e-9, 64)  # of a piece, at which its limits are looked at
_SAG = 2e-4  # of a body: how far a curve may be from the chords that stand in for it
_MOST_CHORDS = 16  # in a step
_ENDS = np.array([[0], [1]])  # of a chord, from its index

_Gaps = tuple[Floats, Floats, Floats]
"""The times, normals and room of `Cuts` on the position."""


class Cuts(NamedTuple):
    """At K `times`, the derivative of `order` may go only `room` against its (K, d) `normals`."""

    order: int
    times: Floats
    normals: Floats
    room: Floats
    unit: float
    """What a margin is a share of: the limit, or for a distance the size of a UAV."""


class NearChords(NamedTuple):
    """The K chords, by UAV and index, that may come near one UAV's, and their (2, K, d) ends."""

    uavs: Ints
    chords: Ints
    ends: Floats


class CutFinder:
    """Finds the cuts for any of the `splines`, which all follow one part of the `motion`."""

    def __init__(
        self, scenario: Scenario, motion: Trajectory, splines: Sequence[FittedSpline]
    ) -> None:
        self._scenario, self._motion, self._splines = with_margins(scenario), motion, splines
        self._obstacles = Obstacles(scenario.obstacles, self._scenario)
        self._body = scales_of(self._scenario).body
        self._limits = [limits_of(scenario, g) for g in scenario.groups for _ in range(g.count)]
        begin, end = splines[0].breaks[[0, -1]]
        steps, uavs = round((end - begin) / motion.dt), np.arange(len(splines))[:, None]
        chords = motion.dt * np.sqrt(peak(motion, 2) / (8 * _SAG * self._body))
        self._chords = int(np.clip(chords + 1, 2, _MOST_CHORDS))
        self._times = np.linspace(begin, end, steps * self._chords + 1)
        self._coarse = motion.evaluate(uavs, np.linspace(begin, end, steps + 1)[None])
        self._stride = np.linalg.norm(np.diff(self._coarse, axis=1), axis=-1).max()
        # A start or a goal that is no pad lies infinitely far from every UAV.
        self._pads = motion.evaluate(uavs, np.array([[0, motion.duration]]))
        self._pads[~is_pad(scenario, self._pads)] = np.inf
        listed = ~np.isnan(pad_heights(scenario, self._pads))
        rise = np.where(listed, scenario.safety.takeoff_height or 0.0, -np.inf)
        grounds = [o.geometry.ground for o in scenario.obstacles if o.geometry]
        self._floors = np.maximum(
            max(grounds, default=-np.inf) + self._scenario.safety.clearance, rise
        )
        self._tops = np.where(listed, column_tops(scenario, self._pads), -np.inf)
        """(N, 2): how far over its pads the ground is no obstacle, and where listed columns end."""

    def neighbours(self, uav: int) -> NearChords:
        """Where the others are while they may be near."""
        scale, separation = downwash_scale_of(self._scenario), self._scenario.safety.separation
        offsets = (self._coarse - self._coarse[uav]) * scale
        reach = 1.2 * separation + self._stride * scale.max() if separation else 0.0
        near = np.einsum("ngd,ngd->ng", offsets, offsets) < reach**2
        near[uav] = False
        others, steps = np.nonzero(near[:, :-1] | near[:, 1:])
        chords = (self._chords * steps[:, None] + np.arange(self._chords)).ravel()
        others = others.repeat(self._chords)
        return NearChords(others, chords, self._at(others, self._times[chords + _ENDS]))

    def _at(self, uavs: Ints, times: Floats) -> Floats:
        """The (..., K, d) positions of K UAVs, which are sorted, at (..., K) times."""
        points = np.empty((*times.shape, self._coarse.shape[-1]))
        for first, last in pairwise(np.flatnonzero(np.diff(uavs, prepend=-1, append=-1))):
            points[..., first:last, :] = self._splines[uavs[first]].at(times[..., first:last])
        return points

    def cuts(self, uav: int, neighbours: NearChords, margin: float) -> Iterator[Cuts]:
        """Yield at least all cuts that leave less than `margin`."""
        spline, reach = self._splines[uav], margin * self._body
        yield from _over_limits(spline, self._limits[uav], self._pads[uav, 1])
        points = spline.at(self._times)
        distances = [
            *self._bounds(points),
            *self._ground(uav, points),
            *self._clearance(uav, points, reach),
            self._separation(uav, points, neighbours, reach),
        ]
        for times, normals, room in distances:
            due = times >= self._scenario.safety.recovery
            yield Cuts(0, times[due], normals[due], room[due], self._body)

    def _bounds(self, points: Floats) -> Iterator[_Gaps]:
        if bounds := self._scenario.bounds:
            for sign, corner in ((1, bounds.min), (-1, bounds.max)):
                for axis, normal in enumerate(sign * np.eye(len(corner))):
                    room = sign * (points[:, axis] - corner[axis])
                    yield self._times, np.broadcast_to(normal, points.shape), room

    def _ground(self, uav: int, points: Floats) -> Iterator[_Gaps]:
        """Stay over the pad where the plan is low, and high wherever it leaves the pad."""
        if not has_pads(self._scenario):
            return
        lowest = self._lowest(uav)
        pads = self._pads[uav, :, None] - points
        pads[..., -1] = 0
        gaps = np.linalg.norm(pads, axis=-1)
        towards, gap = pads[gaps.argmin(axis=0), np.arange(len(points))], gaps.min(axis=0)
        planned_low = self._motion.evaluate(uav, self._times)[:, -1] < lowest - 1e-6
        low, away = planned_low & (gap > ON_PAD / 2) & (gap < np.inf), gap > 0.9 * ON_PAD
        yield self._times[low], towards[low] / gap[low, None], ON_PAD - gap[low]
        high = away & ~low & (lowest > -np.inf)
        up = np.broadcast_to(np.eye(points.shape[1])[-1], points.shape)
        yield self._times[high], up[high], (points[:, -1] - lowest)[high]

    def _lowest(self, uav: int) -> Floats:
        """The z under which a UAV must be over its pad, at each of the times."""
        lowest = np.full(len(self._times), least_height(self._scenario.safety))
        heights, clock = self._motion.positions[uav, :, -1], self._times / self._motion.dt
        leaving, arriving = (np.flatnonzero(heights >= top) for top in self._tops[uav])
        during = clock < leaving.min(initial=len(heights)), clock > arriving.max(initial=-1)
        for top, binds in zip(self._tops[uav], during, strict=True):
            lowest[binds] = np.maximum(lowest[binds], top)
        return lowest

    def _clearance(self, uav: int, points: Floats, reach: float) -> Iterator[_Gaps]:
        if not self._obstacles.count:
            return
        clearance = self._scenario.safety.clearance
        counts, contacts = self._obstacles.contacts(points[None], self._times, clearance + reach)
        chord, slot = np.nonzero(np.arange(contacts.shape[2]) < counts[0][:, None])
        rows = contacts[0, chord, slot]
        distance, share, normals = rows[:, 0], rows[:, 1], rows[:, 2 : 2 + points.shape[1]]
        times = self._times[chord] + share * (self._times[1] - self._times[0])
        there = self._splines[uav].at(times)
        bulge = there - points[chord] - share[:, None] * (points[chord + 1] - points[chord])
        room = distance - clearance + (normals * bulge).sum(axis=1)
        above = there - self._pads[uav, :, None]
        over_pad = np.linalg.norm(above[..., :2], axis=-1) <= ON_PAD
        counted = ~(over_pad & (above[..., -1] < self._floors[uav, :, None])).any(axis=0)
        yield times[counted], normals[counted], room[counted]

    def _separation(self, uav: int, points: Floats, neighbours: NearChords, reach: float) -> _Gaps:
        safety, scale = self._scenario.safety, downwash_scale_of(self._scenario)
        first, last = (points[neighbours.chords + _ENDS] - neighbours.ends) * scale
        change = last - first
        share = -(first * change).sum(-1) / np.maximum((change**2).sum(-1), 1e-150)
        share = share.clip(0, 1)
        gaps = np.linalg.norm(first + share[:, None] * change, axis=-1)
        close = gaps < safety.separation + reach + 2 * _SAG * self._body
        others, step = neighbours.uavs[close], self._times[1] - self._times[0]
        times = self._times[neighbours.chords[close]] + share[close] * step
        own, near = self._splines[uav].at(times), self._at(others, times)
        standing = self._stands(np.array([uav]), own) | self._stands(others, near)
        offsets = (own - near) * scale
        gaps = np.maximum(np.linalg.norm(offsets, axis=-1), 1e-150)
        room = gaps - np.where(standing, pad_separation(safety), safety.separation)
        return times, offsets / gaps[:, None] * scale, room

    def _stands(self, uavs: Ints, points: Floats) -> Flags:
        return (np.linalg.norm(points[:, None] - self._pads[uavs], axis=-1) <= ON_PAD).any(axis=1)


def peak(motion: Trajectory, order: int) -> float:
    """The greatest norm of an integrator's derivative at its steps."""
    if order > motion.order:
        return 0.0
    return float(np.linalg.norm(motion.derivative(order), axis=-1).max())


def _over_limits(spline: FittedSpline, limits: Limits, pad: Floats) -> Iterator[Cuts]:
    """`pad` is where the UAV lands. It is infinitely far for one that does not."""
    times = (spline.breaks[:-1, None] + np.outer(np.diff(spline.breaks), _SHARES)).ravel()
    for order, limit in enumerate((limits.speed, limits.acceleration, limits.jerk), start=1):
        if limit is not None:
            values = spline.at(times, order)
            norms = np.maximum(np.linalg.norm(values, axis=-1), 1e-150)
            yield Cuts(order, times, -values / norms[:, None], limit - norms, limit)
    for sign, limit in ((1, limits.climb_rate), (-1, limits.descent_rate)):
        if limit is not None and len(spline.origin) == 3:
            normals = np.broadcast_to([0, 0, -sign], (len(times), 3))
            yield Cuts(1, times, normals, limit - sign * spline.at(times, 1)[:, 2], limit)
    if (limit := limits.touchdown_rate) is not None:
        offsets = np.abs(spline.at(times) - pad)
        times = times[(offsets <= [2 * ON_PAD, 2 * ON_PAD, TOUCHDOWN_HEIGHT + ON_PAD]).all(axis=1)]
        normals = np.broadcast_to([0, 0, 1], (len(times), 3))
        yield Cuts(1, times, normals, limit + spline.at(times, 1)[:, 2], limit)
