"""The separation between all pairs of UAVs, in flight and on pads."""

from functools import partial

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.curves import Curves
from mfc_planner.certificate.minimum import PRECISION, Pieces
from mfc_planner.certificate.neighbours import close_pairs, in_common_frame, moving_boxes
from mfc_planner.certificate.rules import FlightRules
from mfc_planner.certificate.verdict import Approach, Certificate
from mfc_planner.geometry.exact.shapes import length
from mfc_planner.geometry.exact.tree import make_tree
from mfc_planner.scenario.values import downwash_scale_of, pad_separation

_BATCH = 2**14
_LEAF = 4
# A tree costs about as much to build as this many tests for each UAV, and for the calls.
_TESTS_EACH, _TESTS_ALWAYS = 40, 3000


class Separation:
    """Takes the curves of a swarm, one stretch after another, and bounds every pair's distance."""

    def __init__(self, rules: FlightRules) -> None:
        safety, count = rules.scenario.safety, rules.scenario.num_uavs
        self._rules, self._scale = rules, downwash_scale_of(rules.scenario)
        on_pads = pad_separation(safety) * rules.has_pads
        self._flying = rules.minimum(safety.separation, count, mutual=True)
        self._on_pads = rules.minimum(on_pads, count, mutual=True, measure=False)
        self._run = 4

    def add(self, curves: Curves) -> None:
        """Check one more stretch, in runs of steps whose search costs as much as their tree."""
        steps, count = curves.points.shape[2:]
        hulls, standing = in_common_frame(curves.points, self._scale), self._standing(curves)
        uavs: Ints = np.arange(count)
        found: Ints = np.empty((8 * count + _BATCH, 3), int)
        usual, on_pads = _TESTS_EACH * count + _TESTS_ALWAYS, float(self._on_pads.limit)
        first, best, waiting = 0, np.inf, []
        while first < steps and len(uavs) > 1:
            last, best = min(first + self._run, steps), min(best, self._flying.found.distance)
            items, order, links, boxes = make_tree(moving_boxes(hulls, uavs, first, last), _LEAF)
            limits = (on_pads, max(on_pads, float(self._flying.limit)), best, PRECISION)
            budget = 8 * usual if last - first > 1 else 2**62
            tree = (items, uavs[order], links, boxes)
            close, work, nearer, floor = close_pairs(
                hulls, standing, (first, last), tree, limits, budget, found
            )
            if close < 0 and last - first > 1:
                self._run = (last - first) // 2
            elif close < 0:
                uavs, found = self._thin_out(curves, uavs, found)
            else:
                self._flying.accept(floor)
                waiting.append(found[:close].copy())
                if work > 2 * usual:
                    self._run = max((last - first) // 2, 1)
                elif work < usual / 2:
                    self._run = max(2 * (last - first), self._run)
                first, best = last, nearer
            if sum(map(len, waiting)) > _BATCH:
                self._settle(curves, np.concatenate(waiting))
                waiting = []
        if waiting:
            self._settle(curves, np.concatenate(waiting))

    def verdict(self) -> Certificate:
        """Return the least distance in flight, and the breaches so far."""
        flying, on_pads = self._flying, self._on_pads
        violations = flying.breach("separation", partial(self._words, "separation"))
        near_pads = on_pads.breach("pad_separation", partial(self._words, "pad separation"))
        # All pairs are held to the pad separation, and most that break it in the air break both.
        if (on_pads.violating & ~flying.violating).any():
            violations += near_pads
        return Certificate(flying.least(), None, violations)

    def _words(self, name: str, worst: Approach, limit: float) -> str:
        names = self._rules.scenario.names
        return (
            f"{names[worst.uav]} and {names[worst.other]} come within {worst.distance:.6g} m "
            f"at t = {worst.time:.2f} s, under the {name} of {limit:g} m"
        )

    def _standing(self, curves: Curves) -> Flags:
        """Say who is on a pad all through each piece, at its start, and at its end: (3, P, N)."""
        rules, (steps, count) = self._rules, curves.points.shape[2:]
        standing = np.zeros((3, steps * count), bool)
        if rules.has_pads:
            heights = np.minimum(curves.columns[0, -2], curves.columns[-1, -2])
            low = np.flatnonzero(heights <= rules.highest_pad)
            hulls = curves.columns.take(low, axis=-1)
            ends = hulls[[0, -1]]
            ends[:, -1] *= curves.exact is None  # An enclosure has no slack at its ends.
            for row, points in enumerate((hulls, ends[:1], ends[1:])):
                standing[row, low] = rules.standing(points, low % count)
        return standing.reshape(3, steps, count)

    def _thin_out(self, curves: Curves, uavs: Ints, found: Ints) -> tuple[Ints, Ints]:
        """Return the UAVs and the room to go on with, after one step has filled `found`.

        The UAVs of a pile-up are recorded as breaking the limit, and then left out.
        """
        self._settle(curves, found)
        violating = (self._flying.violating | self._on_pads.violating)[uavs]
        if not violating.any():
            return uavs, np.empty((2 * len(found), 3), int)
        self._flying.skip()
        self._on_pads.skip()
        return uavs[~violating], found

    def _settle(self, curves: Curves, pairs: Ints) -> None:
        """Prove the pairs (step, one, two), as pieces of a position, an offset and a slack."""
        step, one, two = pairs.T
        if curves.exact:
            own, other = curves.exact(step, one, two)
        else:
            first = step * curves.points.shape[-1]
            own = Pieces.of(curves, first + one, two)
            other = curves.columns.take(first + two, axis=-1)
        other[:, -1] += own.points[:, -1]
        # The offset, and not the second position, is what is subdivided: it keeps more digits.
        other[:, :-1] -= own.points[:, :-1]
        pieces = own._replace(points=np.concatenate([own.points[:, :-1], other], axis=1))
        if self._on_pads.limit:
            self._on_pads.settle(pieces, self._bound_on_pads, curves.chords)
        if not self._rules.has_pads:
            pieces = own._replace(points=other)
        self._flying.settle(pieces, self._bound_flying, curves.chords)

    def _gaps(self, pieces: Pieces) -> Floats:
        """A vector is at least as long as its part along any direction."""
        offsets = pieces.points[:, -1 - len(self._scale) : -1] * self._scale[:, None]
        slack = pieces.points[:, -1] * self._scale.max()
        start, along = offsets[0], offsets[-1] - offsets[0]
        share = -(start * along).sum(axis=0) / ((along * along).sum(axis=0) + 1e-300)
        direction = start + np.minimum(np.maximum(share, 0), 1) * along
        direction /= np.maximum(length(direction), 1e-150)
        return np.maximum((np.einsum("cik,ik->ck", offsets, direction) - slack).min(axis=0), 0)

    def _limits(self, pieces: Pieces, limit: float, early: Ints) -> Floats:
        """The pieces `early` are held to no more than their pair's distance at the start."""
        limits, starts = np.full(len(pieces.uavs), float(limit)), self._rules.ends[0]
        if len(early):
            offsets = starts[:, pieces.uavs[early]] - starts[:, pieces.others[early]]
            limits[early] = np.minimum(length(offsets * self._scale[:, None]), limit)
        return limits

    def _bound_on_pads(self, pieces: Pieces) -> tuple[Floats, Floats]:
        early = self._rules.recovering(pieces)
        return self._gaps(pieces), self._limits(pieces, self._on_pads.limit, early)

    def _bound_flying(self, pieces: Pieces) -> tuple[Floats, Floats]:
        rules, gaps, dim = self._rules, self._gaps(pieces), len(self._scale)
        early = rules.recovering(pieces)
        if rules.has_pads:
            hulls = pieces.points[:, [*range(dim), -1]]
            stands = rules.standing(hulls, pieces.uavs)
            hulls[:, :-1] += pieces.points[:, dim:-1]
            gaps[stands | rules.standing(hulls, pieces.others)] = np.inf
            # Close pads are no breach, so they are no excuse for taking off together.
            grounded = rules.grounded[pieces.uavs[early]] | rules.grounded[pieces.others[early]]
            early = early[~grounded]
        return gaps, self._limits(pieces, self._flying.limit, early)
