"""The clearance of all UAVs from shapes, moving shapes and maps."""

from functools import partial

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.curves import Curves
from mfc_planner.certificate.minimum import Pieces
from mfc_planner.certificate.rules import FlightRules
from mfc_planner.certificate.verdict import Approach, Certificate
from mfc_planner.geometry.exact.maps import TOUCH, SolidMap
from mfc_planner.geometry.exact.proximity import BoxTree, neighbourly_order
from mfc_planner.geometry.exact.shapes import ROUNDING

_SAMPLE = 128  # points that give a first least distance, beyond which a map is not searched


class Clearance:
    """Takes the curves of a swarm, one stretch after another, and bounds their clearance."""

    def __init__(self, rules: FlightRules, measure: bool = True) -> None:
        self._rules, self._solids = rules, rules.solids
        self._limit = rules.scenario.safety.clearance
        highest = max(self._limit, TOUCH * bool(self._solids.maps))
        self._minimum = rules.minimum(highest, rules.scenario.num_uavs, measure=measure)
        self._neighbourly: Ints = np.empty(0, int)
        """An order of the UAVs, from the first stretch. It only makes the search quick."""

    def add(self, curves: Curves) -> None:
        """Check one more stretch."""
        if self._solids.shapes.count:
            self._add_shapes(curves)
        for number, solid in self._solids.maps.items():
            self._add_map(curves, number, solid)

    def verdict(self) -> Certificate:
        """Return the least distance and the breach so far."""
        breach = self._minimum.breach("clearance", self._words)
        return Certificate(None, self._minimum.least(), breach)

    def _words(self, worst: Approach, limit: float) -> str:
        name = self._rules.scenario.names[worst.uav]
        place = f"obstacles[{worst.other}] at t = {worst.time:.2f} s"
        if worst.distance < 0:
            return f"{name} is {-worst.distance:.3g} m inside {place}"
        if worst.distance < TOUCH and worst.other in self._solids.maps:
            return f"{name} touches or is inside {place}"
        return (
            f"{name} comes within {worst.distance:.6g} m of {place}, "
            f"under the clearance of {limit:g} m"
        )

    def _add_shapes(self, curves: Curves) -> None:
        minimum, solids, (steps, count) = self._minimum, self._solids, curves.points.shape[2:]
        low, high = np.concatenate([curves.boxes, curves.intervals[:, None]], axis=1)
        if len(self._neighbourly) != count:
            self._neighbourly = neighbourly_order(low[:-1, steps // 2])
        uavs = self._neighbourly
        order = (uavs[:, None] + count * np.arange(steps)).ravel()
        tree = BoxTree(low.reshape(len(low), -1), high.reshape(len(low), -1), order)
        ceiling = np.inf

        def wanted(low: Floats, high: Floats, which: Ints, bundles: Ints, size: int) -> Flags:
            nonlocal ceiling
            lower, upper = solids.around(low, high, which)
            if not self._rules.listed.any():  # The ground under a pad does not count.
                ceiling = min(ceiling, upper.min())
            known: Flags | bool = False
            # Such a bundle holds one UAV or two.
            if size <= steps and minimum.violating.any() and not minimum.listing:
                first, last = bundles * size, np.minimum((bundles + 1) * size, len(order)) - 1
                known = minimum.violating[uavs[np.array([first, last]) // steps]].all(axis=0)
            could_be_least = lower <= max(ceiling, self._limit)
            return minimum.unsettled(lower, self._limit, known) & could_be_least

        for columns, which in tree.near(solids.shapes.count, wanted):
            pieces = Pieces.of(curves, columns, solids.numbers[which])
            minimum.settle(pieces, self._bound_shapes, curves.chords)

    def _bound_shapes(self, pieces: Pieces) -> tuple[Floats, Floats]:
        """A shape is convex, so its distance lies above a tangent plane, as seen from the shape."""
        solids, positions, slack = self._solids, pieces.points[:, :-1], pieces.points[:, -1]
        which = np.searchsorted(solids.numbers, pieces.others)
        if solids.moves:
            times = pieces.begin, pieces.begin + pieces.span
            before, after = (solids.tracks.offset(which, time) for time in times)
            shares = np.linspace(0, 1, len(positions))[:, None, None]
            positions = positions - (before + shares * (after - before))
            slack = slack + solids.tracks.stray(which, *times)
        centre = positions.sum(axis=0) / len(positions)
        distance, slope = solids.shapes.tangent(centre, which)
        rise = np.einsum("cik,ik->ck", positions - centre, slope) - slack
        limits = np.full(len(which), float(self._limit))
        if len(early := self._rules.recovering(pieces)):
            starts = self._rules.ends[0][:, pieces.uavs[early]]
            at_start = solids.to_shapes(starts, which[early], np.zeros(len(early)))
            at_rest = np.vstack([starts, np.zeros(len(early))])[None]
            at_start[self._rules.only_ground(at_rest, pieces.uavs[early], at_start)] = np.inf
            limits[early] = np.minimum(at_start, self._limit)
        gaps = distance + rise.min(axis=0)
        ground = self._rules.only_ground(pieces.points, pieces.uavs, gaps)
        return np.where(ground & ~solids.tracks.moves[which], np.inf, gaps), limits

    def _add_map(self, curves: Curves, number: int, solid: SolidMap) -> None:
        minimum, bound = self._minimum, partial(self._bound_map, solid)
        columns = np.arange(curves.columns.shape[-1])
        pieces = Pieces.of(curves, columns, np.full(len(columns), number))
        sample = pieces.only(columns[:: len(columns) // _SAMPLE + 1]).ends()
        minimum.note(sample, *bound(sample))
        minimum.settle(pieces, bound, curves.chords)
        # A path that keeps off the surface stays on one side of it, once it has left its pad.
        count = curves.points.shape[-1]
        fresh = (columns < count) | self._over_floor(solid, pieces.points[:1], pieces.uavs)
        fresh &= ~self._over_floor(solid, pieces.points, pieces.uavs)
        ends = pieces.only(np.flatnonzero(fresh)).ends()
        inside = solid.holds(ends.points[0, :-1])
        inside &= ~self._over_floor(solid, ends.points, ends.uavs)
        limit = max(self._limit, TOUCH)
        minimum.note(ends.only(np.flatnonzero(inside)), np.zeros(inside.sum()), limit)

    def _bound_map(self, solid: SolidMap, pieces: Pieces) -> tuple[Floats, Floats]:
        gaps = solid.gaps(pieces.points, self._minimum.reach)
        gaps[self._over_floor(solid, pieces.points, pieces.uavs)] = np.inf
        if solid.ground > -np.inf:
            gaps[self._rules.only_ground(pieces.points, pieces.uavs, gaps - TOUCH)] = np.inf
        limits = np.full(len(gaps), float(self._limit))
        if len(early := self._rules.recovering(pieces)):
            uavs, rows = np.unique(pieces.uavs[early], return_inverse=True)
            starts = np.vstack([self._rules.ends[0][:, uavs], np.zeros(len(uavs))])[None]
            at_start = solid.gaps(starts, self._limit)
            at_start[self._over_floor(solid, starts, uavs)] = self._limit
            limits[early] = at_start[rows]
        return gaps, np.maximum(limits, TOUCH)

    def _over_floor(self, solid: SolidMap, hulls: Floats, uavs: Ints) -> Flags:
        """Say which hulls are so low over their pad that the map's floor is in the clearance."""
        rules, exempt = self._rules, np.zeros(len(uavs), bool)
        if rules.has_pads:
            height = solid.ground + self._limit + ROUNDING
            low = np.flatnonzero(hulls[0, -2] <= rules.highest_pad + height)
            exempt[low] = rules.over_pads(hulls.take(low, axis=-1), uavs[low], height) >= 0
        return exempt
