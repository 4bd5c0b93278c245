"""Whether the swarm stands in its formations: in order, on cue, and each for its hold."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.cues import furthest, outside, positions_at, timed_misses
from mfc_planner.certificate.flight import FlightCurves
from mfc_planner.certificate.verdict import Certificate, Violation
from mfc_planner.compiled.deferred import linear_sum_assignment
from mfc_planner.geometry.exact.shapes import ROUNDING, length
from mfc_planner.scenario.formations import cue_of, duration_of, moves, stage_goals
from mfc_planner.scenario.values import Goal, Scenario, group_rows, places_of

_TABLE = 2**22  # the most distances between UAVs and slots that are held at once
_CHOICES = 32  # slots that each UAV of a larger group may pick from


class Formation:
    """One goal for each group, or None for a group that is free. `slack` widens the tolerances.

    A formation that moves is its first frame here. A UAV that has no slot has the place NaN.
    """

    def __init__(self, scenario: Scenario, goals: Sequence[Goal | None], slack: float = 0.0):
        self.tolerances = np.full(scenario.num_uavs, np.inf)
        self.parts = [(g, r) for (_, r), g in zip(group_rows(scenario), goals, strict=True) if g]
        """Each goal, with its group's rows."""
        self._offered = [np.array(places_of(goal), float) for goal, _ in self.parts]
        self._free: dict[int, cKDTree] = {}
        self._shape = scenario.num_uavs, scenario.dim
        for number, (goal, rows) in enumerate(self.parts):
            if goal.tolerance is not None:
                self.tolerances[rows] = goal.tolerance + slack
            if goal.positions and goal.assign == "any":
                self._free[number] = cKDTree(self._offered[number], balanced_tree=False)

    def slots(self, positions: Floats, reach: Floats | None = None) -> Ints:
        """Give UAVs at (N, d) positions a row of their group's slots, or -1, and no slot to two.

        Where they cannot be within `reach` (their tolerances), some are given a slot beyond it.
        """
        slots, reach = np.full(len(positions), -1), self.tolerances if reach is None else reach
        for number, (_, rows) in enumerate(self.parts):
            own, offered, within = positions[rows], self._offered[number], reach[rows.start]
            if number not in self._free or not np.isfinite(within):
                slots[rows] = np.arange(len(own)) % len(offered)
            elif len(offered) >= len(own):
                slots[rows] = _paired(own, self._free[number], within)
            else:  # Each slot needs a UAV. One that two slots would share gets the further.
                uavs = _paired(offered, cKDTree(own), within)
                order = np.argsort(length((own[uavs] - offered).T))
                slots[rows][uavs[order]] = order
        return slots

    def places(self, positions: Floats, reach: Floats | None = None) -> Floats:
        """The (N, d) places of those `slots`."""
        places, slots = np.full(self._shape, np.nan), self.slots(positions, reach)
        for (_, rows), offered in zip(self.parts, self._offered, strict=True):
            places[rows] = np.where(slots[rows, None] < 0, np.nan, offered[slots[rows]])
        return places

    def least_miss(self, uav: int, positions: Floats) -> Floats:
        """Bound how far outside its tolerance one UAV is at each of the (K, d) positions."""
        for number, (_, rows) in enumerate(self.parts):
            offered = self._offered[number]
            if not rows.start <= uav < rows.stop:
                continue
            if number not in self._free:
                place = offered[(uav - rows.start) % len(offered)]
                return length((positions - place).T) - self.tolerances[uav]
            if len(offered) >= rows.stop - rows.start:
                return self._free[number].query(positions)[0] - self.tolerances[uav]
        return np.full(len(positions), -np.inf)


def _paired(positions: Floats, slots: cKDTree, reach: float) -> Ints:
    """Each UAV's nearest slot, or where two are near the same one, the best pairing of all."""
    distances, nearest = slots.query(positions)
    if distances.max() > reach + ROUNDING or np.bincount(nearest).max() == 1:
        return nearest
    if len(positions) * slots.n <= _TABLE:
        return linear_sum_assignment(cdist(positions, slots.data, "sqeuclidean"))[1]
    distances, choices = slots.query(positions, _CHOICES)
    uavs, rank = np.nonzero(distances <= reach + ROUNDING)
    edges = (uavs.astype(np.int32), choices[uavs, rank].astype(np.int32))
    graph = csr_array((np.ones(len(uavs)), edges), (len(positions), slots.n))
    chosen = maximum_bipartite_matching(graph, "column")
    left = np.flatnonzero(chosen < 0)
    chosen[left] = np.setdiff1d(np.arange(slots.n), chosen)[: len(left)]
    return chosen


def check_tour(scenario: Scenario, flight: FlightCurves, slack: float, grace: float) -> Certificate:
    """Find the formations of `via` one after another, each on its cue or as early as it is flown.

    Without a cue, one begins at a knot, and a hold ends at one. A hold may be `grace` seconds
    short, and any place `slack` metres off.
    """
    knot = 0
    for stage, goals in enumerate(stage_goals(scenario)):
        formation, cue = Formation(scenario, goals, slack), cue_of(goals)
        if cue is None and not any(goal and moves(goal) for goal in goals):
            knot, violation = _find_hold(scenario, formation, flight, knot, grace)
        else:
            knot, violation = _find_timed(scenario, formation, flight, knot, grace)
        if violation:
            words = f"the formation via[{stage}] {violation.message}"
            return Certificate(None, None, (replace(violation, message=words),))
    return Certificate(None, None)


def _find_hold(
    scenario: Scenario, formation: Formation, flight: FlightCurves, knot: int, grace: float
) -> tuple[int, Violation | None]:
    """The knot at which a still formation has stood for its hold, or why it never has."""
    hold = max(goal.hold for goal, _ in formation.parts)
    knot, longest, misses = _held(formation, flight, knot, hold - grace)
    if knot >= 0:
        return knot, None
    uavs = tuple(np.flatnonzero(misses > ROUNDING).tolist())
    name, excess = scenario.names[misses.argmax()], float(misses.max())
    words = f"never stands: at best {name} is {excess:.3g} m outside its tolerance"
    if longest >= 0:
        until = f"{name} leaves it" if uavs else "the flight ends"
        words = f"stands for {longest:.4g} s of its {hold:g} s, and then {until}"
        excess = hold - longest
    return knot, Violation("via", excess, uavs or tuple(range(scenario.num_uavs)), words)


def _find_timed(
    scenario: Scenario, formation: Formation, flight: FlightCurves, knot: int, grace: float
) -> tuple[int, Violation | None]:
    """The same for one that has a cue or moves. Without a cue, the nearest miss is the cause."""
    goals, times = [goal for goal, _ in formation.parts], flight.times
    cue, seconds, nearest = cue_of(goals), max(map(duration_of, goals)), None
    everyone = tuple(range(scenario.num_uavs))
    if cue is not None and cue < times[max(knot - 1, 0)]:
        words = f"is due at {cue:g} s, and the one before it stands until {times[knot]:.4g} s"
        return knot, Violation("via", times[knot] - cue, everyone, words)
    for begin in _beginnings(formation, flight, knot) if cue is None else [cue]:
        if (lacking := begin + seconds - times[-1]) > grace + ROUNDING:
            words = f"lasts until {begin + seconds:g} s, and the flight ends at {times[-1]:g} s"
            return knot, nearest or Violation("via", lacking, everyone, words)
        here = next(positions_at(flight, np.array([begin])))[1][0, :-1].T
        slots, tolerances = formation.slots(here), formation.tolerances
        misses, when = timed_misses(flight, formation.parts, slots, tolerances, begin, grace)
        if (excess := float(misses.max())) <= ROUNDING:
            return int(np.searchsorted(times, begin + seconds + ROUNDING, "right")) - 1, None
        if nearest is None or excess < nearest.excess:
            uav, how = misses.argmax(), "is not flown" + " on its cue" * (cue is not None)
            words = f"{scenario.names[uav]} is {excess:.3g} m outside its tolerance"
            uavs = tuple(np.flatnonzero(misses > ROUNDING).tolist())
            nearest = Violation("via", excess, uavs, f"{how}: {words} at t = {when[uav]:.2f} s")
    return knot, nearest


def _beginnings(formation: Formation, flight: FlightCurves, knot: int) -> Iterator[float]:
    """The times of the knots from `knot` on at which the first frame stands, or of the best."""
    first = stands = True
    while knot < len(flight.times) and stands:
        knot, _, misses = _first_stand(formation, flight.knots, knot)
        if (stands := bool(misses.max() <= ROUNDING)) or first:
            yield float(flight.times[knot])
        knot, first = knot + 1, False


def _held(
    formation: Formation, flight: FlightCurves, knot: int, hold: float
) -> tuple[int, float, Floats]:
    """Return the first knot by which the formation has stood for `hold` since `knot`, or -1.

    Also return the longest that it stood, or -1, and by how much each UAV then missed it.
    """
    times, longest = flight.times, -1.0
    worst: Floats = np.zeros(len(flight.knots))
    while knot < len(times):
        knot, places, misses = _first_stand(formation, flight.knots, knot)
        if misses.max() > ROUNDING:
            return -1, longest, misses if longest < 0 else worst
        end = max(int(np.searchsorted(times, times[knot] + hold)), knot)
        left, misses = _stay(formation, flight, places, knot, min(end, len(times) - 1))
        if left == end:
            return end, hold, misses
        if times[left] - times[knot] > longest:
            longest, worst = float(times[left] - times[knot]), misses
        # Where tolerances overlap, a later start may pair the UAVs in a way that lasts.
        later = flight.knots[:, min(left + 1, len(times) - 1)]
        alike = np.array_equal(formation.places(later), places, equal_nan=True)
        knot = left + 1 if alike else knot + 1
    return -1, longest, worst


def _first_stand(formation: Formation, knots: Floats, first: int) -> tuple[int, Floats, Floats]:
    """Return the first knot at which all stand, or else the best: with the places and misses.

    The UAV that is furthest off at one knot rules out many, so few need a look at the whole swarm.
    """
    lower, seen, ahead = np.full(knots.shape[1] - first, -np.inf), set(), 256
    while True:
        possible = np.flatnonzero(lower <= ROUNDING)
        at = int(possible[0] if len(possible) else lower.argmin())
        positions = knots[:, first + at]
        places = formation.places(positions)
        misses = outside(length((positions - places).T), formation.tolerances)
        if misses.max() <= ROUNDING or at in seen:
            return first + at, places, misses
        seen.add(at)
        uav, near = int(misses.argmax()), slice(max(at - ahead, 0), at + ahead)
        lower[near] = np.maximum(lower[near], formation.least_miss(uav, knots[uav, first:][near]))
        lower[at] = misses.max()


def _stay(
    formation: Formation, flight: FlightCurves, places: Floats, first: int, last: int
) -> tuple[int, Floats]:
    """Return the knot, up to `last`, until which all keep their places, and the misses then."""
    for window in flight.windows(first, last):
        if flight.still[window].all():
            continue
        misses = furthest(flight.curves(window).points, places, formation.tolerances)
        if len(broken := np.flatnonzero(misses.max(axis=1) > ROUNDING)):
            return window.start + int(broken[0]), misses.max(axis=0)
    return last, np.zeros(len(places))
