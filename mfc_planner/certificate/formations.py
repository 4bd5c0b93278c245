"""Whether the swarm stands in its formations: in order, and each for its hold."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.curves import split
from mfc_planner.certificate.flight import FlightCurves
from mfc_planner.certificate.verdict import Certificate, Violation
from mfc_planner.compiled.deferred import linear_sum_assignment
from mfc_planner.geometry.exact.shapes import ROUNDING, length
from mfc_planner.scenario.values import Goal, Scenario, group_rows

_TABLE = 2**22  # the most distances between UAVs and slots that are held at once
_CHOICES = 32  # slots that each UAV of a larger group may pick from


class Formation:
    """One goal for each group, or None for a group that is free. `slack` widens the tolerances."""

    def __init__(self, scenario: Scenario, goals: Sequence[Goal | None], slack: float = 0.0):
        self._places = np.zeros((scenario.num_uavs, scenario.dim))
        self.tolerances = np.full(scenario.num_uavs, np.inf)
        self._free: list[tuple[slice, cKDTree]] = []
        for (_, rows), goal in zip(group_rows(scenario), goals, strict=True):
            if goal is None:
                continue
            if goal.tolerance is not None:
                self.tolerances[rows] = goal.tolerance + slack
            if goal.positions and goal.assign == "any":
                self._free.append((rows, cKDTree(goal.positions, balanced_tree=False)))
            else:
                self._places[rows] = goal.positions or goal.point

    def places(self, positions: Floats, reach: Floats | None = None) -> Floats:
        """Give UAVs at (N, d) positions a place each, and no slot to two.

        Where they cannot be within `reach` (their tolerances), some are given a slot beyond it.
        """
        places, reach = self._places.copy(), self.tolerances if reach is None else reach
        for rows, slots in self._free:
            if np.isfinite(reach[rows.start]):
                places[rows] = slots.data[_paired(positions[rows], slots, reach[rows.start])]
        return places

    def least_miss(self, uav: int, positions: Floats) -> Floats:
        """Bound how far outside its tolerance one UAV is at each of the (K, d) positions."""
        for rows, slots in self._free:
            if rows.start <= uav < rows.stop:
                return slots.query(positions)[0] - self.tolerances[uav]
        return length((positions - self._places[uav]).T) - self.tolerances[uav]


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
    """Find the formations of `via` one after another, each as early as it stands for its hold.

    A hold begins and ends at a knot. It may be `grace` seconds short, and `slack` metres off.
    """
    knot = 0
    for stage in range(max(len(group.via) for group in scenario.groups)):
        goals = [group.via[stage] if group.via else None for group in scenario.groups]
        hold = max(goal.hold for goal in goals if goal)
        formation = Formation(scenario, goals, slack)
        knot, longest, misses = _held(formation, flight, knot, hold - grace)
        if knot < 0:
            uavs = tuple(np.flatnonzero(misses > ROUNDING).tolist())
            name, excess = scenario.names[misses.argmax()], float(misses.max())
            words = f"never stands: at best {name} is {excess:.3g} m outside its tolerance"
            if longest >= 0:
                until = f"{name} leaves it" if uavs else "the flight ends"
                words = f"stands for {longest:.4g} s of its {hold:g} s, and then {until}"
                excess = hold - longest
            uavs = uavs or tuple(range(scenario.num_uavs))
            violation = Violation("via", excess, uavs, f"the formation via[{stage}] {words}")
            return Certificate(None, None, (violation,))
    return Certificate(None, None)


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
        knot = left + 1 if (formation.places(later) == places).all() else knot + 1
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
        misses = length((positions - places).T) - formation.tolerances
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

    def misses_of(hulls: Floats, uavs: Ints) -> Floats:
        offsets = (hulls[:, :-1] - places.T.take(uavs, axis=1)).swapaxes(0, 1)
        return (length(offsets) + hulls[:, -1]).max(axis=0) - formation.tolerances[uavs]

    count = len(places)
    for window in flight.windows(first, last):
        if flight.still[window].all():
            continue
        hulls = flight.curves(window).columns
        misses = misses_of(hulls, np.arange(hulls.shape[-1]) % count)
        if len(doubt := np.flatnonzero(misses > ROUNDING)):  # Smaller hulls lie closer.
            parts = split(hulls.take(doubt, axis=-1), 8)
            misses[doubt] = np.max([misses_of(part, doubt % count) for part in parts], axis=0)
        misses = misses.reshape(-1, count)
        if len(broken := np.flatnonzero(misses.max(axis=1) > ROUNDING)):
            return window.start + int(broken[0]), misses.max(axis=0)
    return last, np.zeros(count)
