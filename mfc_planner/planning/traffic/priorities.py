"""Who is planned when, and who makes way: prioritised planning with inheritance.

The UAVs that need new paths are planned one after another, each among the paths that are settled.
Those still to come count only until they could have moved aside. A UAV that finds no way may cross
the path of any that is not settled, and that one is planned next. If a UAV is left with no way at
all, the round begins again with that one first, or with more time for it to get clear.
"""

from collections import Counter, deque
from collections.abc import Callable, Sequence

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.planning.traffic.costs import BLOCKED
from mfc_planner.planning.traffic.motions import Pace
from mfc_planner.planning.traffic.search import Found, PathSearch, Target
from mfc_planner.planning.traffic.surroundings import Surroundings
from mfc_planner.planning.traffic.swarm import NEVER, Traffic, extended
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.values import group_indices
from mfc_planner.vehicles.limits import LimitTable

# States that a search keeps at first: enough to wait, and to pass on each side. Its time grows with
# them, so only a UAV that has failed gets more.
_WIDTH = 16
# For a step through a UAV that was to keep its path, so that few are moved.
_TOLL = 3.0
# The same against a threatened UAV: a few such steps cost more than to wait a prediction out.
_THREATENED_TOLL = 15.0
# An exposure under this is within the cushion around a prediction, and worth moving nobody for.
_SLIGHT = 100.0
# Rounds, beyond one for each UAV that needs a path. Each gives one pair more time or another order.
_ROUNDS = 5
# The share of its speed that a UAV keeps after a round in which another could not get clear of it.
_SLOWER = 0.6

TIED = "cannot both give way and keep its formation"

Targets = Callable[[int, Floats], Target | None]
"""Gives a UAV's target, from the (S,) costs that its present path has. None if it cannot change."""


class Priorities:
    """`paced` are the finite limits that new paths are flown at."""

    def __init__(self, around: Surroundings, paced: LimitTable, targets: Targets) -> None:
        self._around, self._targets, self._paces = around, targets, paced.per_step(around.dt)
        bodies = np.full(len(self._paces), around.space.body)
        self._reactions = np.ceil(paced.seconds(bodies, paced.speed) / around.dt).astype(np.int64)
        self._failures = Counter[int]()

    def reroute(self, given: Traffic, uavs: Sequence[int]) -> Traffic:
        """The traffic with new paths for `uavs`, the most urgent first. Raises `SearchFailed`."""
        order = list(uavs)
        for _ in range(_ROUNDS + len(order)):
            traffic = given.copy()
            stuck, culprits = self._round(traffic, order)
            if stuck is None:
                return traffic
            self._failures[stuck] += 1
            if self._failures[stuck] > (_ROUNDS if culprits else 1):
                break
            self._reactions[stuck] *= 2
            if stuck in order[1:]:
                order.insert(0, order.pop(order.index(stuck)))
            if stuck not in order or self._failures[stuck] > 1:
                self._paces[np.ix_(culprits, [0, 3, 4])] *= _SLOWER
        assert stuck is not None
        name = given.world.names[stuck]
        if given.world.groups[group_indices(given.world)[stuck]].via:
            raise SearchFailed(f"{name} {TIED}", cause=Cause.NO_SLACK)
        what = "no way was found for" if stuck in order else "no way to make room was found for"
        raise SearchFailed(f"{what} {name} among the other paths", cause=Cause.DEADLOCK)

    def _round(self, traffic: Traffic, order: list[int]) -> tuple[int | None, list[int]]:
        """Plan in place. Return who found no way, if any, and the UAVs that were in its way."""
        queue, count = deque(order), len(traffic.points)
        settled = np.zeros(count, bool)
        while queue:
            checkpoint("routing", len(queue) / (len(queue) + settled.sum()))
            uav = queue.popleft()
            settled[uav] = True
            costs, met = self._meetings(traffic, uav, kept=True)
            target = self._targets(uav, costs)
            found = target and self._search(traffic, uav, target, list(queue), settled)
            if not found:
                return uav, np.flatnonzero(met).tolist()
            if found.change < NEVER:
                traffic.replace(uav, found.points, found.change)
                met = self._meetings(traffic, uav, kept=False, since=found.change)[1]
                crossed = np.flatnonzero((met > 0) & ~settled).tolist()
                queue.extendleft(other for other in crossed if other not in queue)
        return None, []

    def _meetings(
        self, traffic: Traffic, uav: int, kept: bool, since: int = 0
    ) -> tuple[Floats, Ints]:
        """What each step of a UAV's present path costs, and in how many it meets each other one."""
        steps = max(traffic.steps, self._around.calm) + 1
        points = extended(traffic.points[uav], steps + 3)[None, since:]
        motion = points, np.array([steps - since]), np.array([since])
        flight = traffic.flight_of(uav, traffic.points[uav])
        costs, count = self._around.exposure(*motion, flight), len(traffic.points)
        others = traffic.seen_by(uav, np.full(count, NEVER), np.full(count, BLOCKED), kept)
        return costs[0], traffic.add_costs(*motion, others, flight, costs)

    def _search(
        self, traffic: Traffic, uav: int, target: Target, queue: list[int], settled: Flags
    ) -> Found | None:
        """First among all who were to keep their paths, and only if need be through them."""
        pace, width = (
            Pace.of(self._paces[uav], traffic.order),
            _WIDTH * 2 ** min(self._failures[uav], 2),
        )
        yields, tolls = np.full(len(settled), NEVER), np.full(len(settled), _TOLL)
        yields[queue], tolls[queue] = self._reactions[queue], 0.0
        movable = np.flatnonzero(~settled & ~traffic.parked).tolist()
        alone = not (traffic.world.safety.separation and set(movable) - set(queue))
        if alone or self._exposure(traffic, uav) < _SLIGHT:
            found = PathSearch(
                self._around, traffic, uav, target, pace, (yields, tolls), width
            ).run()
            if alone or (found and self._exposure(traffic, uav, found) < _SLIGHT):
                return found
        else:  # A threatened UAV has no time for two searches, so the tolls decide.
            tolls[tolls > 0] = _THREATENED_TOLL
        yields[movable] = self._reactions[movable]
        return PathSearch(self._around, traffic, uav, target, pace, (yields, tolls), width).run()

    def _exposure(self, traffic: Traffic, uav: int, found: Found | None = None) -> float:
        """What the predictions cost on a path that was found, or else on the present one."""
        path, steps = found.points if found else traffic.points[uav], self._around.calm
        points = extended(path, steps + 3)[None]
        flight = traffic.flight_of(uav, path)
        return float(
            self._around.exposure(points, np.array([steps]), np.zeros(1, np.int64), flight).sum()
        )
