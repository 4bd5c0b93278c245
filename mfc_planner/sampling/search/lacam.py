"""A depth-first search over where all UAVs are (LaCAM; Okumura, 2023).

A configuration's successors are made one at a time, the most promising first. None is left out, so
given the work, the search finds a way whenever the roadmap has one.
"""

from dataclasses import dataclass, field

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.progress import checkpoint
from mfc_planner.sampling.search.board import Board
from mfc_planner.sampling.search.pibt import EXHAUSTED, successor

_CHECK_EVERY = 200


@dataclass(eq=False, slots=True)
class _Configuration:
    nodes: Ints
    urgency: Floats
    """The ticks for which each UAV has been away from its goal, plus its rank as a fraction."""
    parent: "_Configuration | None"
    depth: int
    attempt: int = 0
    adjacent: "list[_Configuration]" = field(default_factory=list)


class JointSearch:
    """The configurations met so far. `to_go`, (N, V), is each UAV's cost from each node."""

    def __init__(
        self, board: Board, starts: Ints, goals: Ints, to_go: Floats, rng: np.random.Generator
    ) -> None:
        self.board, self.goals, self.to_go, self.rng = board, goals, to_go, rng
        self._uavs = np.arange(len(to_go))
        trips = to_go[self._uavs, starts]
        self._root = _Configuration(starts, trips / (trips.max() + 1), None, 0)
        self._known = {starts.tobytes(): self._root}
        self._occupant = np.full(len(board.points), -1, np.int32)

    def run(self, work: int) -> Ints | None:
        """Return the (T+1, N) nodes of a way to the goals, if so many successors lead to one."""
        goals, stack = self.goals.tobytes(), [self._root]
        for done in range(work):
            if goals in self._known or not stack:
                break
            if not done % _CHECK_EVERY:
                checkpoint("routing", 1 - done / work)
            if (reached := self._step(stack[-1])) is None:
                stack.pop()
            elif reached is not stack[-1]:
                stack.append(reached)
        return self._way() if goals in self._known else None

    def shorten(self, work: int) -> Ints:
        """Set out anew from places on the best way, and return the best way afterwards."""
        goal, here = self._known[self.goals.tobytes()], None
        for done in range(work):
            if not done % _CHECK_EVERY:
                checkpoint("routing", 1 - done / work)
            if here is None or here is goal or here.depth + self._least(here) >= goal.depth:
                here = goal
                for _ in range(int(goal.depth * self.rng.random() ** 0.5) + 1):
                    here = here.parent or here
            here = self._step(here)
        return self._way()

    def _least(self, here: _Configuration) -> float:
        return 0.7 * float(self.to_go[self._uavs, here.nodes].max())

    def _way(self) -> Ints:
        way = [self._known[self.goals.tobytes()]]
        while way[-1].parent is not None:
            way.append(way[-1].parent)
        return np.array([configuration.nodes for configuration in reversed(way)])

    def _step(self, here: _Configuration) -> _Configuration | None:
        """The next successor, which is `here` itself if that attempt is impossible."""
        if here.attempt == EXHAUSTED:
            return None
        after = np.empty_like(here.nodes)
        order, seed = np.argsort(-here.urgency, kind="stable"), int(self.rng.integers(2**31))
        given = self.board, self.to_go, self.goals, here.nodes, order
        here.attempt = successor(*given, here.attempt, seed, self._occupant, after)
        if here.attempt == EXHAUSTED:
            return None
        if (reached := self._known.get(key := after.tobytes())) is None:
            urgency = np.where(after == self.goals, here.urgency % 1, here.urgency + 1)
            reached = self._known[key] = _Configuration(after, urgency, here, here.depth + 1)
        if reached is not here and reached not in here.adjacent:
            here.adjacent.append(reached)
            reached.adjacent.append(here)
            _rewire(here, reached)
        return reached


def _rewire(*changed: _Configuration) -> None:
    """Pass a shortcut on to all that it brings nearer to the start. Every tick can be reversed."""
    waiting = list(changed)
    for here in waiting:
        for other in here.adjacent:
            if other.depth > here.depth + 1:
                other.parent, other.depth = here, here.depth + 1
                waiting.append(other)
