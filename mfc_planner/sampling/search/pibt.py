"""One tick of all UAVs on the roadmap, by priority inheritance (PIBT; Okumura and others, 2022).

In the order of their priority, UAVs take the move that brings them nearest to their goals. One that
stands in the way is asked to move first, and asks others in turn. Two moves clash if the UAVs, on
straight lines, come within the separation, so no shape of the roadmap is assumed. A UAV counts as
standing still until it has chosen, so nothing that was chosen is ever taken back.

Pushing cannot reorder two UAVs in a lane. There the pusher backs out to a junction, and the other
follows it (Okumura, 2023).
"""

from typing import Any, NamedTuple

import numpy as np

from mfc_planner.arrays import Float32s2D, Floats, Int32s1D, Ints, Ints1D
from mfc_planner.compiled import inlined, kernel
from mfc_planner.sampling.search.board import Board

EXHAUSTED = -1
_OPEN, _CHOOSING, _DONE = 0, 1, 2
_CLEAR, _BARRED, _SOON = -1, -2, -3
# In ticks: the noise that breaks ties, and the price of being pushed along the pusher's own way.
_NOISE, _HINDRANCE = 0.3, 0.9
# One width of integer spares the compiler a second version of each function.
_wide: Any = np.int64


class _Tick(NamedTuple):
    """The UAVs during one tick. All but `occupant` have an entry for each UAV."""

    now: Ints
    after: Ints
    state: Ints
    occupant: Ints
    """For each node, the UAV that is at it now, or -1."""
    pusher: Ints
    """The UAV that has asked this one to make way, or -1."""


@inlined
def _noise(seed: int, node: int) -> float:
    """A hash of both numbers, between 0 and 1."""
    mixed = (seed * 2654435761 + node * 40503 + 12345) & 0x7FFFFFFF
    mixed = (mixed ^ mixed >> 15) * 2246822519 & 0x7FFFFFFF
    return ((mixed ^ mixed >> 13) * 3266489917 & 0x7FFFFFFF) / 0x80000000


@inlined
def _clash(board: Board, a: int, b: int, c: int, d: int) -> bool:
    """Whether the moves a-b and c-d come too near. UAVs that begin too near may only part."""
    points, rr, rv, vv = board.points, 0.0, 0.0, 0.0
    for i in range(3):
        r = points[a, i] - points[c, i]
        v = points[b, i] - points[d, i] - r
        rr, rv, vv = rr + r * r, rv + r * v, vv + v * v
    s = min(max(-rv / (vv + 1e-300), 0.0), 1.0)
    return rr + s * (2 * rv + s * vv) < min(board.separation**2, rr) * (1 - 1e-8)


@inlined
def _obstruction(board: Board, uav: int, to: int, crowd: _Tick) -> int:
    """What hinders a move: nothing, a UAV that may yet make way, or one that has chosen.

    `_SOON` says that one has made way for this UAV, but is not clear of it within this tick.
    """
    now, after, state, occupant, pusher = crowd
    here, found = now[uav], _CLEAR
    for node in board.nearby[board.first_nearby[here] : board.first_nearby[here + 1]]:
        other = occupant[node]
        if other < 0 or not _clash(board, here, to, node, after[other]):
            continue
        if state[other] == _OPEN:
            found = other if found < 0 or node == to else found
        elif pusher[other] == uav and not _clash(board, here, to, after[other], after[other]):
            found = _SOON if found == _CLEAR else found
        else:
            return _BARRED
    return found


@inlined
def _onward(board: Board, behind: int, node: int, goals: Ints, occupant: Ints) -> tuple[int, int]:
    """How many ways lead on from a node, and one of them. A bay with its owner in it is none."""
    offsets, ways, way = board.first_link, 0, node
    for head in board.heads[offsets[node] : offsets[node + 1]]:
        owned = occupant[head] >= 0 and goals[occupant[head]] == head
        if head != behind and not (owned and offsets[head + 1] - offsets[head] == 1):
            ways, way = ways + 1, head
    return ways, way


@inlined
def _must_pass(
    board: Board, to_go: Floats, goals: Ints, occupant: Ints, pair: tuple[int, int], link: Ints
) -> bool:
    """Whether the first of a pair, pushing the second along a link, would trap it in a lane."""
    (pusher, pushed), behind, ahead = pair, link[0], link[1]
    while to_go[pusher, ahead] < to_go[pusher, behind]:
        ways, way = _onward(board, behind, ahead, goals, occupant)
        if ways > 1:
            return False
        if ways == 0:
            break
        behind, ahead = ahead, way
    wants_on = behind == goals[pusher] or to_go[pusher, ahead] < to_go[pusher, behind]
    if not wants_on or to_go[pushed, behind] >= to_go[pushed, ahead]:
        return False
    ahead, behind = link[0], link[1]
    for _ in range(len(occupant)):  # Backing out helps only if it leads to a junction.
        ways, way = _onward(board, behind, ahead, goals, occupant)
        if ways != 1:
            return ways > 1
        behind, ahead = ahead, way
    return False


@kernel
def successor(
    board: Board,
    to_go: Float32s2D,
    goals: Int32s1D,
    now: Int32s1D,
    order: Ints1D,
    attempt: int,
    seed: int,
    occupant: Int32s1D,
    after: Int32s1D,
) -> int:
    """Fill `after` with the nodes that follow `now`, and return the next attempt's number.

    Attempt 0 is free. Later ones force the first UAVs of `order` through every choice of moves, one
    UAV more each time that those run out. So in the end every possible tick is offered, and then
    `EXHAUSTED` returned. An impossible attempt leaves `after` at `now`. `occupant` is scratch, -1.
    """
    offsets, heads, count = board.first_link, board.heads, len(now)
    forced, choices, number = 0, 1, attempt
    while number >= choices:
        if forced == count:
            return EXHAUSTED
        node = now[order[forced]]
        number, forced = number - choices, forced + 1
        choices *= offsets[node + 1] - offsets[node] + 1

    state, pusher = np.full(count, _OPEN, np.int32), np.full(count, -1, np.int32)
    crowd, possible, widest = _Tick(now, after, state, occupant, pusher), True, 0
    for uav in range(count):
        occupant[now[uav]], after[uav] = uav, now[uav]
        widest = max(widest, offsets[now[uav] + 1] - offsets[now[uav]])
    for uav in order[:forced]:
        first, degree = offsets[now[uav]], offsets[now[uav] + 1] - offsets[now[uav]]
        choice, number = (number + uav + now[uav]) % (degree + 1), number // (degree + 1)
        after[uav], state[uav] = heads[first + choice] if choice < degree else now[uav], _DONE
    for uav in order[:forced]:
        possible &= _obstruction(board, uav, after[uav], crowd) >= _CLEAR

    options, keys = np.empty((count, widest + 1), np.int32), np.empty(widest + 1)
    cursor, follower = np.zeros(count, np.int32), np.full(count, -1, np.int32)
    link = np.empty(2, np.int32)
    for root in order[forced if possible else count :]:
        uav = root if state[root] == _OPEN else -1
        while uav >= 0:
            here, asker = now[uav], pusher[uav]
            degree = offsets[here + 1] - offsets[here]
            if state[uav] == _OPEN:
                state[uav], wanted = _CHOOSING, here if asker < 0 else options[asker, cursor[asker]]
                for choice in range(degree + 1):
                    to = heads[offsets[here] + choice] if choice < degree else here
                    key = to_go[uav, to] + _NOISE * _noise(seed + uav, to)
                    if asker >= 0:
                        key += _HINDRANCE * (to_go[asker, to] < to_go[asker, here])
                        key += 1e6 * (_clash(board, now[asker], wanted, to, to) + (to == here))
                    at = choice
                    while at and keys[at - 1] > key:
                        keys[at], options[uav, at], at = keys[at - 1], options[uav, at - 1], at - 1
                    keys[at], options[uav, at] = key, to

                link[0], link[1] = here, options[uav, 0]
                for node in heads[offsets[here] : offsets[here + (link[1] != here)]]:
                    other = occupant[node]
                    if other < 0 or state[other] == _DONE or follower[uav] >= 0:
                        continue
                    # The one ahead must get past this UAV, or one behind must get in before it.
                    pair = (_wide(uav), _wide(other))
                    pair = pair if node == link[1] else (pair[1], pair[0])
                    if _must_pass(board, to_go, goals, occupant, pair, link):
                        follower[uav] = other
                for at in range((degree + 1) // 2 if follower[uav] >= 0 else 0):
                    back = degree - at
                    options[uav, at], options[uav, back] = options[uav, back], options[uav, at]

            to = options[uav, cursor[uav]] if cursor[uav] <= degree else here
            found = _obstruction(board, uav, to, crowd)
            if found >= 0:
                pusher[found], uav = uav, found
            elif cursor[uav] <= degree and (found == _BARRED or (to == here and asker >= 0)):
                cursor[uav] += 1
            else:
                possible &= found != _BARRED
                after[uav], state[uav] = to if found == _CLEAR else here, _DONE
                other = follower[uav]
                leads = other >= 0 and state[other] == _OPEN and after[uav] != here
                if leads and _obstruction(board, other, here, crowd) == _CLEAR:
                    after[other], state[other] = here, _DONE
                uav = asker

    for uav in range(count if forced and possible else 0):
        possible &= _obstruction(board, uav, after[uav], crowd) == _CLEAR
    for uav in range(count):
        occupant[now[uav]], after[uav] = -1, after[uav] if possible else now[uav]
    return attempt + 1
