"""Move a swarm's paths out of each other's way, in sweeps.

The problem is: least sum over the UAVs of max(depth, 0)^2, where a depth is how far a step reaches
into the margin before a hard constraint. In a sweep, every UAV that feels a margin takes its own
step, all at once. Each step is a smooth bump about one *span* of time wide. The span shrinks, so
sharp manoeuvres come only where gentle ones have failed. No step waits for a line search over the
whole swarm, since one jammed UAV would stall all the rest.

A sweep looks only at the stretch of each flight in which something is unsettled, so a jam costs no
more in a long flight than in a short one.
"""

import logging
import threading
from abc import ABC, abstractmethod

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.compiled import in_parallel
from mfc_planner.progress import checkpoint
from mfc_planner.sampling.descent.contacts import (
    COLUMNS,
    ROWS_FOR_EACH_STEP,
    STEPS_TO_WAKE,
    ContactSettings,
    add_pairs,
)
from mfc_planner.sampling.descent.neighbours import NeighbourGrid
from mfc_planner.sampling.task import Task
from mfc_planner.scenario.values import downwash_scale_of
from mfc_planner.vehicles.trajectory import Trajectory

MARGIN = 0.06
"""In bodies. Wider margins converge sooner, and narrower ones waste less room."""
# A UAV moves when it is this deep. All is well at the second depth, which leaves it a cushion.
AWAKE, KEPT = 0.25, 0.75
BROKEN = 1 + 1e-6
"""The depth of a broken constraint. One that holds with equality has 1, but for rounding."""
# A sweep counts as progress if it leaves this share of the least excess so far. After so many
# without any, the margin narrows if what is broken is near enough for that to help, in bodies.
_PROGRESS, _PATIENCE, _NEAR = 0.9, 12, 0.15
# A margin a third as wide leaves a third of the excess that it alone causes. If more than this
# share stays, the paths have no room even without a margin.
_NARROWING, _STUBBORN = 3, 0.4
_LEAST_MARGIN, _MOST_SWEEPS = 0.002, 500
# The first span as a share of the horizon, which falls to a step in about forty sweeps.
_FIRST_SPAN, _SHRINK = 1 / 6, 0.93
# In steps. A longer taper would leave the first steps a margin too thin to converge on.
_LONGEST_TAPER = 16.0
# In bodies. Few steps are longer than this, and a wider look would add rows that never press.
_LOOKAHEAD = 0.2
# A stretch reaches so many spans, and so many steps, past what is unsettled. A bump ends there.
_SPANS_AROUND, _STEPS_AROUND = 3, 6
# The rows of so many UAV-steps stay in the processor's cache.
_STEPS_AT_ONCE = 4096
# Neighbours are searched for so many of those batches at once, while a window's grid is cached.
_SEARCHES = 32

_log = logging.getLogger(__name__)


class Descent(ABC):
    """The sweeps, for any vehicle. A subclass says how one UAV takes its step."""

    def __init__(self, task: Task, points: Floats, order: int, padded: bool) -> None:
        """Take over (N, S + order, 3) points. The subclass fills in their knots and bulges."""
        self.task, self.order, self._padded = task, order, padded
        count, self.steps = len(points), points.shape[1] - order
        self.dt, self.body = task.problem.horizon / self.steps, task.problem.scales.body
        self.points, self.drift = points, np.zeros_like(points)
        self.knots = np.empty((count, self.steps + 1, 3))
        self.bulges = self.pair_bulges = np.empty((count, self.steps))
        """The most by which each step strays from its chord, and by which it does so in any one
        frame that all share. A swarm that speeds up as one bulges little in its own frame."""
        self.margin, self.span = MARGIN, max(self.steps * _FIRST_SPAN, 1.0)
        """In bodies, and in steps."""
        self.pair_margin = 1.0
        """The margin between UAVs, in margins."""
        self.finished = False
        """Whether the paths are straight and apart as they were drawn, so no sweep can gain."""
        self._surveying = False
        self.fixed, self.exact = np.zeros(count, bool), np.zeros(count, bool)
        """Who may not move at all, and whose end may not."""
        self.depths, self.due = np.zeros(count), np.tile([0, self.steps], (count, 1))
        """The first step and the end of the stretch that the next sweep looks at, if any."""
        self.unsettled = self.due.copy()
        """The same for where the last step found or changed anything. `_propose` may narrow it."""
        self.overlaps = np.zeros(count)
        """By how many bodies each UAV came too near to another, when last measured."""
        self._woken, self._woken_at = np.empty(0, int), np.empty((0, 2), int)
        """Whom a neighbour came too near in the last sweep, and in which stretches."""
        self._neighbours: NeighbourGrid | None = None
        self._buffers = threading.local()
        self._turns = cKDTree(points[:, self.steps // 2]).indices
        """Neighbours take their turns together, while what they share is in the cache."""

    @abstractmethod
    def batch(self) -> Trajectory:
        """The present trajectories."""

    @abstractmethod
    def _propose(self, uavs: Ints, rules: ContactSettings, rows: Floats, counts: Ints) -> None:
        """Complete the depths of `uavs`, and work out their steps, given rows of separation."""

    @abstractmethod
    def _commit(self, uavs: Ints) -> Ints:
        """Take the proposed steps, and return who has moved."""

    @property
    def paths(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The arrays that the kernels share."""
        return self.points, self.knots, self.bulges, self.drift

    @property
    def stuck(self) -> Flags:
        """Who broke a constraint when last measured."""
        return self.depths > BROKEN

    def settle(self, kept: float = KEPT) -> bool:
        """Sweep until no depth is over `kept`, or progress stalls. Return whether all is safe."""
        first, least, stalled, widest, before = 0.0, np.inf, 0, self.span, np.inf
        for _ in range(_MOST_SWEEPS):
            uavs = self.measure()
            excess, worst = self.margin * np.maximum(self.depths - kept, 0).sum(), self.depths.max()
            least, stalled = (excess, 0) if excess < _PROGRESS * least else (least, stalled + 1)
            if worst <= kept or (worst <= BROKEN and stalled > 1):
                return True
            if stalled >= _PATIENCE:
                near = self.margin * (worst - 1) <= _NEAR
                if not near or self.margin <= _LEAST_MARGIN or least > _STUBBORN * before:
                    return False
                self.margin, self.span = self.margin / _NARROWING, widest
                before, least, stalled = least, np.inf, 0
            first = max(first, excess)
            checkpoint("separating", excess / first)
            self.move(uavs)
            self.span = max(self.span * _SHRINK ** (1 + stalled // 3), 1.0)
        return False

    def survey(self) -> None:
        """Find the depths, and propose no steps."""
        self._surveying = True
        self.measure()
        self._surveying = False

    def restart(self, span: float) -> None:
        """Begin again from the present paths, with bumps of this share of the horizon.

        The nearer the paths are to safe, the shorter the span, since less needs to change.
        """
        self.margin, self.span, self.drift[:] = MARGIN, max(span * self.steps, 1.0), 0.0
        self.wake()

    def wake(self) -> None:
        """Have the next sweep look at every UAV."""
        self.due[:] = self.unsettled[:] = 0, self.steps

    def measure(self) -> Ints:
        """Find the depths and propose the steps of the UAVs that are due, and return those."""
        scenario, body = self.task.problem.scenario, self.body
        rules = ContactSettings(
            order=self.order,
            separation=float(scenario.safety.separation),
            clearance=float(scenario.safety.clearance),
            margin=self.margin * body,
            pair_margin=self.margin * body * self.pair_margin,
            lookahead=_LOOKAHEAD * body,
            sight=(self.margin + 2 * _LOOKAHEAD) * body,
            taper=min(max(self.steps / 8, 1.0 * self.order), _LONGEST_TAPER),
            recovery=scenario.safety.recovery / self.dt,
            awake=AWAKE,
            padded=self._padded,
        )
        if self._neighbours is None and rules.separation:
            downwash_scale = np.append(downwash_scale_of(scenario), 1.0)[:3]
            reach = rules.separation + MARGIN * body + rules.lookahead
            self._neighbours = NeighbourGrid(self.knots, self.pair_bulges, downwash_scale, reach)
        uavs = self._turns[((self.due[:, 0] < self.due[:, 1]) & ~self.fixed)[self._turns]]
        woken = np.zeros((len(self.due), -(-self.steps // STEPS_TO_WAKE)), bool)
        self.depths[uavs] = 0.0
        in_parallel(self._measure, len(uavs), 400 * self.steps, uavs, rules, woken)
        self._woken = np.flatnonzero(woken.any(1))
        blocks = woken[self._woken]
        ends = blocks.argmax(1), blocks.shape[1] - blocks[:, ::-1].argmax(1)
        self._woken_at = STEPS_TO_WAKE * np.column_stack(ends)
        _log.debug(
            "%d steps, span %.3g, margin %.3g: %d due, %d too deep, deepest %.2f",
            *(self.steps, self.span, self.margin, len(uavs)),
            *((self.depths > KEPT).sum(), self.depths.max()),
        )
        return uavs

    def _measure(
        self, first: int, last: int, due: Ints, rules: ContactSettings, woken: Flags
    ) -> None:
        size, grid = min(max(_STEPS_AT_ONCE // self.steps, 1), len(self.points)), self._neighbours
        if not hasattr(self._buffers, "rows"):
            self._buffers.rows = np.empty((size, 2 * ROWS_FOR_EACH_STEP * self.steps, COLUMNS))
        reach = rules.separation + rules.pair_margin + rules.lookahead
        for begin in range(first, last, size):
            uavs, done = due[begin : min(begin + size, last)], (begin - first) % (_SEARCHES * size)
            rows, counts = self._buffers.rows, np.zeros(len(uavs), np.int64)
            if grid is not None:
                if not done:
                    others, firsts = grid.near(due[begin:last][: _SEARCHES * size], reach, self.due)
                near = others, firsts[done : done + len(uavs) + 1]
                paths = self.points, self.knots, self.pair_bulges, self.drift
                swarm = paths, (self.fixed, self.exact), grid.downwash_scale, grid.window
                add_pairs(uavs, rules, *swarm, near, rows, counts, self.depths, woken)
                self.overlaps[uavs] = (self.depths[uavs] - 1) * rules.pair_margin / self.body
            self._propose(uavs, rules, rows, counts)

    def move(self, uavs: Ints) -> None:
        """Take the steps that `measure` proposed for `uavs`, and find what is due next."""
        moved = self._commit(uavs)
        around = (int(_SPANS_AROUND * self.span) + _STEPS_AROUND) * np.array([-1, 1])
        if self._neighbours is not None:
            self._neighbours.update(moved, self.due)
        self.due[uavs] = self.steps, 0
        self.due[moved] = self.unsettled[moved] + around
        known, calls = self.due[self._woken], self._woken_at + around
        self.due[self._woken, 0] = np.minimum(known[:, 0], calls[:, 0])
        self.due[self._woken, 1] = np.maximum(known[:, 1], calls[:, 1])
        window = self._neighbours.window if self._neighbours else 1  # Those are searched whole.
        self.due[:, 1] += window - 1
        np.clip(self.due // window * window, 0, self.steps, out=self.due)
        self.drift[np.setdiff1d(uavs, moved, assume_unique=True)] = 0.0
