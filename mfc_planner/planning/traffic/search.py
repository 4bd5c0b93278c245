"""One UAV's quickest path through traffic: a beam search in time, with shots at the target.

The problem is: least step of arrival + the costs of all steps + a little for the way flown, over
paths that follow the UAV's present one for a while, then steer, and end with a shot. As in hybrid
A* (Dolgov and others, 2010), the best states also try the shot, so in free air the first
one ends the search. The states of one instant are expanded together, and those that are kept lie
apart, so that some wait while others go round.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints, norms
from mfc_planner.planning.traffic.costs import BLOCKED, ON_AXIS, Others, outlooks
from mfc_planner.planning.traffic.guide import Guide
from mfc_planner.planning.traffic.motions import Pace, shoot, shot_steps, steer
from mfc_planner.planning.traffic.surroundings import Surroundings, way_of
from mfc_planner.planning.traffic.swarm import NEVER, Traffic, arrival_of, extended
from mfc_planner.progress import checkpoint
from mfc_planner.vehicles.spline import knots_of

# The share of a step that flying at top speed costs on top. It keeps a UAV that waits in its place.
_WAY = 0.2
# The share of its steps to go that a state is ranked by on top. It parts states that arrive alike.
_GREED = 0.3
# A path is taken once no other can cost this share less. The rest of a search seldom gains more.
_NEAR_ENOUGH = 0.04
# So many of the best states try a shot at the target. Shots are long, and dear to price.
_SHOTS = 8
# So many of the best states also try a shot at the next corner, which leads through narrow doors.
_CORNER_SHOTS = 3
# Seconds. No command is held for less, which bounds the work for a vehicle without inertia.
_GLANCE = 0.2
_ROWS = 2**20  # A motion's id is its batch times this, plus its row.


@dataclass(frozen=True, eq=False)
class Target:
    """Where a search ends, at rest, and the prescribed motion after that."""

    rest: Floats
    """The (3 + L, 3) points of that motion. The first three are the place itself."""
    due: int = 0
    """The step before which arriving gains nothing."""
    fixed: bool = False
    """Whether the `rest` begins exactly at that step, so that the UAV must be there by then."""
    earliest: int = 0
    """The step up to which the UAV must keep its path."""


class Found(NamedTuple):
    """A whole path, from the step 0."""

    points: Floats
    change: int
    """The step at which it leaves the UAV's present path."""


class _States(NamedTuple):
    """B states of one instant."""

    tails: Floats
    """(B, 3, 3), the last points."""
    spent: Floats
    """The cost so far, without the time."""
    aims: Ints
    """The next corner of the route."""
    ids: Ints
    """The motion that leads here, or -1 - k for step k of the UAV's present path."""

    def only(self, rows: Ints | Flags | slice) -> "_States":
        return _States(self.tails[rows], self.spent[rows], self.aims[rows], self.ids[rows])


class PathSearch:
    """`giving_way` has the `yields` and `tolls` of `Others`. `width` states are kept at a time."""

    def __init__(
        self,
        around: Surroundings,
        traffic: Traffic,
        uav: int,
        target: Target,
        pace: Pace,
        giving_way: tuple[Ints, Floats],
        width: int,
    ) -> None:
        self._around, self._traffic, self._target, self._pace = around, traffic, target, pace
        self._width, self._present = width, traffic.points[uav]
        self._room = around.room(uav, traffic.starts[uav], target.rest[-1])
        self._others = traffic.seen_by(uav, *giving_way)
        reacting = int(giving_way[0].max(initial=0, where=giving_way[0] < NEVER))
        self._calm = max(traffic.steps, around.calm, target.due, reacting)
        body = around.space.body
        # Long enough for a command to show: about a fifth of a body off the course.
        swerve = (math.sqrt(0.4 * body / pace.acceleration), np.cbrt(1.2 * body / pace.jerk))
        self._stride = max(round(max(*swerve, body / 2 / pace.speed, _GLANCE / around.dt)), 1)
        self._batches: list[tuple[Floats, Ints, Ints]] = []
        """Each has the points of motions, their lengths, and the ids of those before them."""
        self._kept = self._present_costs(uav, traffic.seen_by(uav, *giving_way, kept=True))
        self._endings = self._ending_costs()
        self._best, self._best_id = BLOCKED, None
        if np.abs(self._present[-1] - target.rest[-1]).max() < 1e-9 and self._kept[-1] < BLOCKED:
            arrival = arrival_of(self._present, pace.order) - (len(target.rest) - 3)
            self._best, self._best_id = self._kept[-1] + max(arrival, target.due), -1 - NEVER

    def run(self) -> Found | None:
        """The best path that is found, if any."""
        if self._endings.min() >= BLOCKED:
            return None
        points = extended(self._present, self._target.earliest + 3)[None, self._target.earliest :]
        knots = knots_of(points[:, 3 - self._pace.order :], self._pace.order)[0]
        self._guide = Guide(self._around, knots, self._target.rest[0])
        # The least cost of arriving at or after each step, and the latest step that has it.
        ticks = np.arange(len(self._endings))
        self._bounds = np.minimum.accumulate(self._endings[::-1])[::-1]
        best = (self._endings <= self._bounds) & (np.r_[self._bounds[1:], np.inf] > self._bounds)
        self._on_time = np.minimum.accumulate(np.where(best, ticks, NEVER)[::-1])[::-1]

        waiting, first = defaultdict[int, list[_States]](list), self._target.earliest
        alone = int(self._steps_to_go(self._on_present_path(first))[0])
        last = max(self._calm, first) + 3 * alone + 10 * self._stride
        for step in range(first, self._target.due if self._target.fixed else last, self._stride):
            checkpoint()
            states = _joined([self._on_present_path(step), *waiting.pop(step, ())])
            states = self._chosen(states.only(states.spent < self._best), step)
            if len(states.ids):
                states = self._finish(states, step)
            if len(states.ids):
                for arrival, reached in self._expanded(states, step):
                    waiting[arrival].append(reached)
            elif not waiting and self._is_settled(step):
                break
        return None if self._best_id is None else self._path(self._best_id)

    def _is_settled(self, step: int) -> bool:
        """Whether following the present path for longer is of no use."""
        return self._best < BLOCKED or self._kept[min(step, len(self._kept) - 1)] >= BLOCKED

    def _price(self, points: Floats, lengths: Ints, begins: Ints, landed: int = NEVER) -> Floats:
        motions, flight = (points, lengths, begins), (0, landed)
        return self._around.costs(motions, self._room, self._traffic, self._others, flight)

    def _price_one(self, points: Floats, begin: int, landed: int = NEVER) -> Floats:
        return self._price(points[None], np.array([len(points) - 3]), np.array([begin]), landed)[0]

    def _ending_costs(self) -> Floats:
        """What it costs to arrive at each step, up to one after which nothing changes."""
        target, ticks = self._target, np.arange(self._calm + 2)
        rest, steps = target.rest, len(target.rest) - 3
        if target.fixed:
            stays = self._price_one(extended(rest[:3], target.due + 4), 0)[: target.due]
            early = np.r_[stays[::-1].cumsum()[::-1], 0.0]
            early += self._kept[-1] - self._kept[target.due]
            return np.r_[target.due + early, np.full(len(ticks) - len(early), BLOCKED)]
        landed = 0 if steps else NEVER
        stays = self._price_one(extended(rest[-3:], len(ticks) + steps + 3), 0, landed)
        costs = np.maximum(ticks, target.due) + stays[::-1].cumsum()[::-1][steps:]
        if steps:
            descents = np.repeat(rest[None], len(ticks), axis=0)
            costs += self._price(descents, np.full(len(ticks), steps), ticks).sum(1)
        return np.asarray(costs)

    def _present_costs(self, uav: int, others: Others) -> Floats:
        """The cost of following the present path up to each step, and last for good."""
        points = extended(self._present, self._calm + 4)[None]
        motion = points, np.array([self._calm + 1]), np.zeros(1, np.int64)
        flight = self._traffic.flight_of(uav, self._present)
        costs = self._around.exposure(*motion, flight)
        self._traffic.add_costs(*motion, others, flight, costs)
        costs[0] += _WAY / self._pace.speed * norms(np.diff(points[0, 2:], axis=0))
        return np.r_[0.0, costs[0].cumsum()]

    def _on_present_path(self, step: int) -> _States:
        tail = self._present.take(step + np.arange(3), axis=0, mode="clip")
        spent = self._kept[[min(step, len(self._kept) - 1)]]
        return _States(tail[None], spent, np.zeros(1, int), np.array([-1 - step]))

    def _steps_to_go(self, states: _States) -> Ints:
        """Those of a shot, if the rest of the route were a straight line."""
        targets = self._guide.unrolled(states.tails[:, 2], states.aims)
        return shot_steps(states.tails, targets, self._pace, np.zeros(len(targets), np.int64))

    def _at(self, table: Floats, steps: Ints) -> Floats:
        """Look up costs by the step of arrival. Past the table, each step costs one more."""
        last = len(table) - 1
        return np.asarray(table[np.minimum(steps, last)] + np.maximum(steps - last, 0))

    def _hopes(self, states: _States, step: int, to_go: Ints) -> Floats:
        """The least cost of a whole path through each state."""
        way = self._guide.ways(states.tails[:, 2], states.aims)
        return states.spent + self._at(self._bounds, step + to_go) + _WAY / self._pace.speed * way

    def _hopeful(self, hopes: Floats) -> Flags:
        return np.asarray(hopes * (1 + _NEAR_ENOUGH) + self._stride / 2 < self._best)

    def _chosen(self, states: _States, step: int) -> _States:
        """The best states that lie apart, the best first."""
        states = states._replace(aims=self._guide.aims(states.tails[:, 2], states.aims))
        to_go = self._steps_to_go(states)
        ranks = self._hopes(states, step, to_go)
        rows = np.flatnonzero(self._hopeful(ranks))
        states, ranks = states.only(rows), ranks[rows] + _GREED * to_go[rows]
        if predicted := self._around.predicted:
            ranks += outlooks(states.tails, step, self._stride, predicted)
        order = np.argsort(ranks, kind="stable")
        ahead = states.tails[:, 2] + self._stride * (states.tails[:, 2] - states.tails[:, 1])
        cells = np.floor(ahead[order] / (self._around.space.body / 2)) @ [1.0, 2.0**17, 2.0**34]
        kept = order[np.sort(np.unique(cells, return_index=True)[1])]
        # Those in a column are few, and go nowhere but up. The first is on the present path.
        spared = self._in_column(states.only(kept)) | (states.ids[kept] < 0)
        return states.only(kept[spared | (np.arange(len(kept)) < self._width)])

    def _in_column(self, states: _States) -> Flags:
        """Who may only move straight up or down."""
        if not len(self._room.columns):
            return np.zeros(len(states.ids), bool)
        offsets = states.tails[:, :, None] - self._room.columns[:, :3]
        over = norms(offsets[..., :2]).max(1) <= ON_AXIS
        under = states.tails[..., 2].min(1)[:, None] < self._room.columns[:, 3] - 1e-7
        return np.asarray((over & under & (offsets[..., 2].min(1) >= -ON_AXIS)).any(1))

    def _fly(
        self, states: _States, step: int, points: Floats, lengths: Ints
    ) -> tuple[Floats, Ints]:
        """Record motions that begin in the states. Return the costs after them, and their ids."""
        costs = self._price(points, lengths, np.full(len(points), step)).sum(1)
        self._batches.append((points, lengths, states.ids))
        ids = (len(self._batches) - 1) * _ROWS + np.arange(len(points))
        return states.spent + costs + _WAY / self._pace.speed * way_of(points), ids

    def _shots(self, states: _States, targets: Floats, steps: Ints, room: int = 0) -> Floats:
        points = np.empty((len(steps), 3 + int(steps.max()) + room, 3))
        points[:, :3] = states.tails
        shoot(targets, self._pace, steps, points)
        return points

    def _finish(self, states: _States, step: int) -> _States:
        """Try the shots at the target: the quickest, and one that is just in time if that is later.

        Returns the states that may still lead to a better path.
        """
        place, to_go = self._target.rest[0], self._steps_to_go(states)
        over = norms(states.tails[:, 2, :2] - place[:2]) <= ON_AXIS
        free = (states.aims == self._guide.last) & (over | ~self._in_column(states))
        free &= (free.cumsum() <= _SHOTS) | (states.ids < 0)
        on_time = self._on_time[np.minimum(step + to_go, len(self._on_time) - 1)] - step
        slower = np.flatnonzero(free & (on_time > to_go))
        quick = np.flatnonzero(free & (self._at(self._endings, step + to_go) < self._best))
        if len(rows := np.r_[slower, quick]):
            tried, targets = states.only(rows), np.tile(place, (len(rows), 1))
            least = np.r_[on_time[slower], to_go[quick]]
            steps = shot_steps(tried.tails, targets, self._pace, least)
            costs, ids = self._fly(tried, step, self._shots(tried, targets, steps), steps)
            costs += self._at(self._endings, step + steps)
            if costs.min() < self._best:
                best = int((costs <= costs.min() + 1e-6).argmax())
                self._best, self._best_id = float(costs[best]), int(ids[best])
        return states.only(self._hopeful(self._hopes(states, step, to_go)))

    def _expanded(self, states: _States, step: int) -> list[tuple[int, _States]]:
        """The states that steering and shots at corners lead to, by the step that they are at."""
        stride, low = self._stride, self._in_column(states)
        commands = self._guide.commands(states.tails[:, 2], states.aims, self._pace)
        commands[low] = 0.0
        commands[low, 1, 2] = self._pace.climb
        rows, columns = np.nonzero(~low[:, None] | (np.arange(commands.shape[1]) < 2))
        before, points = states.only(rows), np.empty((len(rows), 3 + stride, 3))
        points[:, :3] = before.tails
        steer(commands[rows, columns], self._pace, points)
        spent, ids = self._fly(before, step, points, np.full(len(rows), stride))
        steered = _States(np.ascontiguousarray(points[:, -3:]), spent, before.aims, ids)
        return [(step + stride, steered.only(spent < self._best)), *self._stops(states, low, step)]

    def _stops(self, states: _States, low: Flags, step: int) -> list[tuple[int, _States]]:
        """The same for shots: at a corner, or for a state that is `low` at its column's top."""
        cornering = np.flatnonzero(~low & (states.aims < self._guide.last))[:_CORNER_SHOTS]
        if not len(rows := np.r_[np.flatnonzero(low), cornering]):
            return []
        before, targets, stride = (
            states.only(rows),
            self._guide.corners[states.aims[rows]],
            self._stride,
        )
        for index, tail in enumerate(states.tails[low]):
            targets[index] = self._around.top_over(tail[tail[:, 2].argmin()])
        steps = shot_steps(before.tails, targets, self._pace, np.zeros(len(rows), np.int64))
        points, lengths = self._shots(before, targets, steps, stride), -(-steps // stride) * stride
        spent, ids = self._fly(before, step, points, lengths)
        stopped = _States(np.ascontiguousarray(points[:, -3:]), spent, before.aims, ids)
        useful = np.flatnonzero(spent < self._best)
        return [(step + int(lengths[row]), stopped.only(slice(row, row + 1))) for row in useful]

    def _path(self, last: int) -> Found:
        """Join the motions that lead up to the one of this id, and the target's rest."""
        if last == -1 - NEVER:
            return Found(self._present, NEVER)
        pieces = []
        while last >= 0:
            points, lengths, before = self._batches[last // _ROWS]
            pieces.append(points[last % _ROWS, 3 : 3 + lengths[last % _ROWS]])
            last = int(before[last % _ROWS])
        change = -1 - last
        path = np.concatenate([extended(self._present, change + 3)[: change + 3], *pieces[::-1]])
        path = extended(path, (self._target.due + 3) * self._target.fixed)
        return Found(np.concatenate([path, self._target.rest[3:]]), change)


def _joined(parts: list[_States]) -> _States:
    return _States(*map(np.concatenate, zip(*parts, strict=True)))
