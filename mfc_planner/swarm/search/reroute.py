"""Make a joint way cheaper, a few UAVs at a time (large neighbourhood search; Li and others, 2021).

A UAV's cost is the length of its route, plus a price for each tick until it has arrived, plus the
tolls of the nodes that it is at. Each round takes a UAV that pays more than it would alone, and some
that are in its way. They are routed again one by one, by A* in space and time around all the others.
The new routes stay if they cost less together. So the way is valid throughout, and never longer.
"""

import heapq
import math

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.compiled import inlined, kernel
from mfc_planner.swarm.search.graph import Board

TICK = 0.5
"""The price of a tick, in links. Waiting is cheaper than flying, but it leaves less time to fly."""
_LARGEST_GROUP = 8

Tables = tuple[Ints, Floats, Ints, Floats]
"""For each tick and node: who is there, its toll, and A*'s visits and costs."""


@inlined
def _free(board: Board, node: int, to: int, moves: Ints, count: int) -> bool:
    """Whether a move keeps the separation from the first `count` of the others' `moves`."""
    points = board[0]
    for index in range(count):
        square = along = pace = 0.0
        for i in range(3):
            offset = points[node, i] - points[moves[index, 0], i]
            change = points[to, i] - points[moves[index, 1], i] - offset
            square, along, pace = square + offset**2, along + offset * change, pace + change**2
        s = min(max(-along / (pace + 1e-300), 0.0), 1.0)
        if square + s * (2 * along + s * pace) < min(board[5] ** 2, square) * (1 - 1e-8):
            return False
    return True


@inlined
def _moves_near(board: Board, way: Ints, table: Ints, t: int, node: int, moves: Ints) -> int:
    """List the moves that begin at tick `t` near a node, and return how many there are."""
    count = 0
    for at in range(board[3][node], board[3][node + 1]):
        other = table[t, board[4][at]]
        if other >= 0:
            moves[count, 0], moves[count, 1] = board[4][at], way[t + 1, other]
            count += 1
    return count


@inlined
def _cost(board: Board, lengths: Floats, tolls: Floats, route: Ints) -> float:
    total, arrival = 0.0, 0
    for t in range(1, len(route)):
        total += tolls[t, route[t]]
        for link in range(board[1][route[t - 1]], board[1][route[t - 1] + 1]):
            if board[2][link] == route[t]:
                total, arrival = total + lengths[link], t
    return total + TICK * arrival


@inlined
def _route(
    board: Board, lengths: Floats, alone: Floats, way: Ints, tables: Tables, uav: int, most: float
) -> tuple[float, int]:
    """Give a UAV its cheapest route, if that costs under `most`. Return its cost and the work."""
    (table, tolls, came, costs), (last, size) = tables, (len(way) - 1, len(alone))
    moves, start, goal = np.empty((way.shape[1], 2), np.int32), way[0, uav], way[last, uav]
    staying = np.zeros(last + 1)
    for t in range(last - 1, -1, -1):
        count = _moves_near(board, way, table, t, np.int64(goal), moves)
        free = table[t, goal] < 0 and _free(board, np.int64(goal), np.int64(goal), moves, count)
        staying[t] = staying[t + 1] + tolls[t + 1, goal] if free else math.inf
    earliest = np.isinf(staying).sum()

    costs[0, start], seen, arrival, best = 0.0, [np.int64(start)], -1, most
    waiting = [(0.0, 0.0, np.int64(start))]
    while waiting and waiting[0][0] < best:
        _, spent, key = heapq.heappop(waiting)
        (t, node), spent = divmod(key, size), -spent
        if spent > costs[t, node] + 1e-4:
            continue
        if node == goal and spent + staying[t] < best:
            arrival, best = t, spent + staying[t]
        count = _moves_near(board, way, table, t, node, moves) if t < last else 0
        for link in range(board[1][node], board[1][node + 1] + 1 if t < last else 0):
            stays = link == board[1][node + 1]
            to = node if stays else np.int64(board[2][link])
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


@inlined
def _book(table: Ints, way: Ints, uav: int, entry: int) -> None:
    for t in range(len(way)):
        table[t, way[t, uav]] = entry


@kernel
def reroute(
    board: Board, lengths: Floats, alone: Floats, way: Ints, tables: Tables, dice: Floats
) -> tuple[float, int]:
    """Run a round for each row of `dice`, on the (T+1, N) nodes `way`. Return the gain and the work.

    `alone`, (N, V), is each UAV's cost from each node if nothing is in its way.
    """
    table, tolls, count = tables[0], tables[1], way.shape[1]
    paid, least, gain, work = np.empty(count), np.empty(count), 0.0, 0
    for uav in range(count):
        paid[uav], least[uav] = _cost(board, lengths, tolls, way[:, uav]), alone[uav, way[0, uav]]
    for throw in dice:
        excess = np.cumsum(np.maximum(paid - least, 0.0) ** 2)
        if excess[-1] < 1e-3:
            break
        group = [min(np.searchsorted(excess, throw[0] * excess[-1]), count - 1)]
        size, t = 1 + int(throw[1] * _LARGEST_GROUP), int(throw[2] ** 2 * (len(way) - 1))
        node, lead = way[t, group[0]], group[0]
        while len(group) < size and t + 1 < len(way):  # Whom would it meet on its own best route?
            t, here = t + 1, node
            for to in board[2][board[1][here] : board[1][here + 1]]:
                node = to if alone[lead, to] < alone[lead, node] else node
            for to in board[2][board[1][node] : board[1][node + 1]]:
                for other in (table[t, node], table[t, to]):
                    if other >= 0 and other not in group and len(group) < size:
                        group.append(np.int64(other))
        for index in range(1, len(group)):
            other = int(throw[3 + index] * (index + 1))
            group[index], group[other] = group[other], group[index]

        before, fresh = np.empty((len(group), len(way)), np.int32), np.empty(len(group))
        slack, done = -1e-2, 0
        for index, uav in enumerate(group):
            before[index], slack = way[:, uav], slack + paid[uav] - least[uav]
            _book(table, way, uav, np.int64(-1))
        for uav in group:
            fresh[done], tried = _route(board, lengths, alone[uav], way, tables, uav, least[uav] + slack)
            work += tried + len(way)
            if fresh[done] == math.inf:
                break
            _book(table, way, uav, uav)
            slack, done = slack - (fresh[done] - least[uav]), done + 1
        if done == len(group):
            for index, uav in enumerate(group):
                gain, paid[uav] = gain + paid[uav] - fresh[index], fresh[index]
            continue
        for uav in group[:done]:
            _book(table, way, uav, np.int64(-1))
        for index, uav in enumerate(group):
            way[:, uav] = before[index]
            _book(table, way, uav, uav)
    return gain, work
