"""Make a joint way cheaper, a few UAVs at a time (large neighbourhood search; Li and others, 2021).

A UAV's cost is the length of its route, plus a price for each tick until it has arrived, plus the
tolls of the nodes that it is at. Each round takes a UAV that pays more than it would alone, and
some that are in its way. They are routed again one by one, by A* in space and time around all the
others. The new routes stay if they cost less together. So the way is always valid, and no longer.
"""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np

from mfc_planner.arrays import Float32s1D, Float32s2D, Floats, Floats1D, Int32s2D, Ints, Ints1D
from mfc_planner.compiled import inlined, kernel
from mfc_planner.geometry.roadmap import Roadmap
from mfc_planner.sampling.search.board import Board

TICK = 0.5
"""The price of a tick, in links. Waiting is cheaper than flying, but it leaves less time to fly."""
_LARGEST_GROUP = 8
# One width of integer spares the compiler a second version of each function.
_wide: Any = np.int64


class _Tables(NamedTuple):
    """(T+1, V) each: an entry for each tick and node."""

    occupants: Int32s2D
    """The UAV that is there, or -1."""
    tolls: Float32s2D
    came_from: Int32s2D
    costs: Float32s2D
    """These two are A*'s own. Between searches, all costs are infinite."""


@inlined
def _free(board: Board, node: int, to: int, moves: Ints, count: int) -> bool:
    """Whether a move keeps the separation from the first `count` of the others' `moves`."""
    points = board.points
    for index in range(count):
        square = along = pace = 0.0
        for i in range(3):
            offset = points[node, i] - points[moves[index, 0], i]
            change = points[to, i] - points[moves[index, 1], i] - offset
            square, along, pace = square + offset**2, along + offset * change, pace + change**2
        s = min(max(-along / (pace + 1e-300), 0.0), 1.0)
        if square + s * (2 * along + s * pace) < min(board.separation**2, square) * (1 - 1e-8):
            return False
    return True


@inlined
def _moves_near(board: Board, way: Ints, table: Ints, t: int, node: int, moves: Ints) -> int:
    """List the moves that begin at tick `t` near a node, and return how many there are."""
    count = 0
    for at in range(board.first_nearby[node], board.first_nearby[node + 1]):
        other = table[t, board.nearby[at]]
        if other >= 0:
            moves[count, 0], moves[count, 1] = board.nearby[at], way[t + 1, other]
            count += 1
    return count


@kernel
def _cost(board: Board, lengths: Floats1D, tolls: Float32s2D, way: Int32s2D, uav: int) -> float:
    total, arrival = 0.0, 0
    for t in range(1, len(way)):
        total += tolls[t, way[t, uav]]
        for link in range(board.first_link[way[t - 1, uav]], board.first_link[way[t - 1, uav] + 1]):
            if board.heads[link] == way[t, uav]:
                total, arrival = total + lengths[link], t
    return total + TICK * arrival


@kernel
def _route(
    board: Board, lengths: Floats1D, alone: Float32s1D, way: Int32s2D, tables: _Tables, uav: int,
    most: float,
) -> tuple[float, int]:  # fmt: skip
    """Give a UAV its cheapest route, if that costs under `most`. Return its cost and the work."""
    (table, tolls, came, costs), (last, size) = tables, (len(way) - 1, len(alone))
    moves, start, goal = np.empty((way.shape[1], 2), np.int32), way[0, uav], way[last, uav]
    staying, earliest = np.empty(last + 1), 0
    staying[last] = 0.0
    for t in range(last - 1, -1, -1):
        count = _moves_near(board, way, table, t, _wide(goal), moves)
        free = table[t, goal] < 0 and _free(board, _wide(goal), _wide(goal), moves, count)
        staying[t] = staying[t + 1] + tolls[t + 1, goal] if free else math.inf
        earliest += staying[t] == math.inf

    costs[0, start], seen, arrival, best = 0.0, [_wide(start)], -1, most
    waiting = [(0.0, 0.0, _wide(start))]
    while waiting and waiting[0][0] < best:
        _, spent, key = heapq.heappop(waiting)
        (t, node), spent = divmod(key, size), -spent
        if spent > costs[t, node] + 1e-4:
            continue
        if node == goal and spent + staying[t] < best:
            arrival, best = t, spent + staying[t]
        count = _moves_near(board, way, table, t, node, moves) if t < last else 0
        for link in range(
            board.first_link[node], board.first_link[node + 1] + 1 if t < last else 0
        ):
            stays = link == board.first_link[node + 1]
            to = node if stays else _wide(board.heads[link])
            cost = spent + TICK + tolls[t + 1, to] + (0.0 if stays else lengths[link])
            hope = cost + max(alone[to], TICK * (earliest - t - 1))
            cheaper = hope < best and cost < costs[t + 1, to] - 1e-4 and table[t + 1, to] < 0
            if cheaper and _free(board, node, to, moves, count):
                costs[t + 1, to], came[t + 1, to] = cost, node
                seen.append((t + 1) * size + to)
                heapq.heappush(waiting, (hope, -cost, (t + 1) * size + to))
    for key in seen:
        costs[key // size, key % size] = math.inf
    for t in range(last - 1 if arrival >= 0 else 0, 0, -1):
        way[t, uav] = goal if t >= arrival else came[t + 1, way[t + 1, uav]]
    return best if arrival >= 0 else math.inf, len(seen)


@kernel
def _choose_group(
    board: Board, alone: Float32s2D, way: Int32s2D, table: Int32s2D, t: int, group: Ints1D
) -> int:
    """After the first of `group`, list whom it would meet on its own best route from tick `t`."""
    lead, size = group[0], 1
    node = way[t, lead]
    while size < len(group) and t + 1 < len(way):
        t, here = t + 1, node
        for link in range(board.first_link[here], board.first_link[here + 1]):
            node = board.heads[link] if alone[lead, board.heads[link]] < alone[lead, node] else node
        for link in range(board.first_link[node] - 1, board.first_link[node + 1]):
            other = table[t, node if link < board.first_link[node] else board.heads[link]]
            for index in range(size):
                other = -1 if group[index] == other else other
            if other >= 0 and size < len(group):
                group[size], size = other, size + 1
    return size


class Rerouting:
    """Improves the (T+1, N) nodes `way` in place. `tolls` is (T+1, V); links cost `lengths`."""

    def __init__(
        self, roadmap: Roadmap, board: Board, lengths: Floats, way: Ints, tolls: Floats
    ) -> None:
        uavs = np.arange(way.shape[1])
        self._board, self._lengths, self._way = board, lengths, way
        self._table = np.full(tolls.shape, -1, np.int32)
        self._table[np.arange(len(way))[:, None], way] = uavs
        came_from, costs = np.empty(tolls.shape, np.int32), np.full(tolls.shape, np.inf, np.float32)
        self._tables = _Tables(self._table, tolls, came_from, costs)
        self._alone = roadmap.costs_to(way[-1], TICK + lengths)
        """Each UAV's cost from each node, if nothing is in its way."""
        self._least = self._alone[uavs, way[0]].astype(float)
        self._paid = np.array([_cost(board, lengths, tolls, way, uav) for uav in uavs.tolist()])

    def round(self, rng: np.random.Generator) -> tuple[bool, int]:
        """Return whether one more round gained anything, and the nodes that it visited."""
        way, excess = self._way, self._paid - self._least
        odds = np.cumsum(np.maximum(excess, 0.0) ** 2)
        if odds[-1] < 1e-3:
            return False, 0
        group = np.full(
            rng.integers(_LARGEST_GROUP) + 1, odds.searchsorted(rng.random() * odds[-1])
        )
        tick = int(rng.random() ** 2 * (len(way) - 1))
        size = _choose_group(self._board, self._alone, way, self._table, tick, group)
        group, ticks = rng.permutation(group[:size]), np.arange(len(way))
        before, slack, work = way[:, group], excess[group].sum() - 1e-2, 0
        fresh: list[float] = []
        self._table[ticks[:, None], before] = -1
        for uav in group:
            given = self._board, self._lengths, self._alone[uav], way, self._tables
            cost, tried = _route(*given, uav, self._least[uav] + slack)
            work += tried + len(way)
            if cost == math.inf:
                self._table[ticks[:, None], way[:, group[: len(fresh)]]] = -1
                way[:, group] = before
                self._table[ticks[:, None], before] = group
                return False, work
            self._table[ticks, way[:, uav]], slack = uav, slack - (cost - self._least[uav])
            fresh.append(cost)
        self._paid[group] = fresh
        return True, work
