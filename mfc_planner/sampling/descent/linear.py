"""Descent for the integrators, on the control points of their splines."""

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints, in_3d
from mfc_planner.compiled import in_parallel
from mfc_planner.sampling.descent.advance import advance
from mfc_planner.sampling.descent.contacts import ContactSettings, add_walls
from mfc_planner.sampling.descent.descent import AWAKE, Descent
from mfc_planner.sampling.descent.newton import Terms, band_of, take_steps
from mfc_planner.sampling.moving_ends import last_points
from mfc_planner.sampling.task import Task
from mfc_planner.vehicles import spline
from mfc_planner.vehicles.trajectory import Trajectory

# In bodies. Two UAVs that both step this far at each other cannot change sides.
TRUST = 0.5
# The share of a step that the next one carries on. At 0.7, a large crowd needs a third more sweeps.
_MOMENTUM = 0.8
# A lone constraint is met to about 1 / (1 + this) in one step. Half as much costs 1% of effort.
_INERTIA = 0.3
_NO_TOUCHES: Floats = np.empty((0, 0, 3, 5))


def pin_ends(task: Task, points: Floats, exact: Flags) -> None:
    """Make the points begin in the first states, and stop, or arrive as the `exact` ones must."""
    order = task.problem.order
    steps = points.shape[1] - order
    dt = task.problem.horizon / steps
    points[:, steps:] = np.where(exact[:, None, None], last_points(task, dt), points[:, -1:])
    points[:, :order] = spline.first_points(task.first, order, dt)


class LinearDescent(Descent):
    """Each UAV's step is the solution of the convex problem in `newton`."""

    def __init__(self, task: Task, points: Floats, fixed: Flags, exact: Flags) -> None:
        """Take over the points, and make them begin and stop as they must."""
        problem, count = task.problem, len(points)
        super().__init__(task, points, problem.order, padded=False)
        self.fixed[:], self.exact[:] = fixed, exact
        pin_ends(task, points, exact)
        self.pull = 0.0
        """The weight of the UAVs' own cost against the margins."""
        self.masses, self.lengths = np.ones(count), np.zeros(count)
        """Each UAV's share of the inertia, and the length of its last step."""
        self.forces: tuple[Floats, Floats] = np.empty((0, 0, 0)), np.empty(0)
        self.momentum = _MOMENTUM
        self._changes = np.zeros_like(points)
        self._limits = task.step_limits(self.steps)
        # A multirotor also pays for its jerk, over the time that its limits give it to tilt.
        acceleration, jerk = self._limits[0, 1:3]
        tilt = min(acceleration / jerk if jerk < np.inf else np.inf, self.steps / 8) / 2
        cost = (0.0, 1.0, 0.0, 0.0) if self.order == 1 else (0.0, 0.0, 1.0, max(tilt, 1.0) ** 2)
        self._effort = band_of(points.shape[1], cost[: self.order + 1])
        self._goals = in_3d(task.goals)
        self._bounds = np.array([[-np.inf] * 3, [np.inf] * 3])
        self._bounds[:, : problem.dim] = problem.bounds
        self._times = np.linspace(0.0, problem.horizon, self.steps + 1)
        self._room = np.column_stack([self._gaps(task.starts, 0), self._gaps(task.ends, -1)])
        self._common = np.diff(points.mean(0), 2, axis=0)
        self.pair_bulges = np.empty_like(self.bulges)
        self._advance(np.arange(count))

    def release(self, ends: Flags) -> None:
        """Start afresh, with every UAV free to move, and these ends too."""
        self.fixed[:], self.exact[ends] = False, False
        self.restart(1 / 12)

    def go_back(self, points: Floats) -> None:
        """Return to earlier points, at rest."""
        np.subtract(points, self.points, out=self._changes)
        self.lengths[:] = 1.0
        self.wake()
        self.move(np.arange(len(points)))
        self.drift[:] = 0.0

    def _gaps(self, places: Floats, step: int) -> Floats:
        problem, times = self.task.problem, np.full((len(places), 2), self._times[step])
        least = problem.scenario.safety.clearance
        return problem.obstacles.probe(places, places, least + self.body, times)[:, 0] - least

    def batch(self) -> Trajectory:
        return spline.trajectory_of(
            self.points, self.task.first, self.task.problem.dynamics, self.dt
        )

    @property
    def unit(self) -> float:
        """What half a squared difference of the points adds to the effort in J."""
        return self.task.problem.effort * self.dt ** (1 - 2 * min(self.order, 2))

    @property
    def inertia(self) -> float:
        """The weight on a step's own effort, which makes it a bump of one span."""
        weight = _INERTIA / ((self.margin * self.body) ** 2 * self.span)
        return weight * self.span ** (2 * min(self.order, 2))

    def _terms(self) -> Terms:
        own, inertia = self._effort.copy(), self.inertia * self._effort
        own[self.steps, 0] += self.task.problem.terminal / self.unit
        inertia[:, 0] += self.inertia / self.span ** (2 * min(self.order, 2))
        return Terms(
            dim=self.task.problem.dim,
            order=self.order,
            cost=own,
            inertia=inertia,
            pull=self.pull,
            margin=self.margin * self.body,
            spare=self.margin / 2,
            trust=0.0 if self._surveying else TRUST * self.body,
            awake=AWAKE,
        )

    def _propose(self, uavs: Ints, rules: ContactSettings, rows: Floats, counts: Ints) -> None:
        task, problem = self.task, self.task.problem
        weight, felt, _ = problem.potential
        potential = felt, self.pull * 2 * weight * self.dt / self.unit
        touches = np.zeros((len(uavs), self.steps), np.uint8), _NO_TOUCHES
        if problem.obstacles.count:
            reach = max(rules.clearance + rules.sight, felt * (self.pull > 0))
            chords = np.ascontiguousarray(self.knots[uavs, :, : problem.dim])
            steps, due = np.arange(self.steps), self.due[uavs]
            more = np.where(
                (due[:, :1] <= steps) & (steps < due[:, 1:]), self.bulges[uavs], -np.inf
            )
            touches = problem.obstacles.contacts(chords, self._times, reach, more)
        world = self.exact, self._bounds, touches, self._room, potential
        add_walls(uavs, self.due, rules, self.paths, *world, rows, counts, self.depths)
        own = self.masses, self._limits, self._goals, task.tolerances, self.exact
        given = self._terms(), self.points, self.drift, own, self.forces, rows, counts
        take_steps(uavs, self.due, *given, self.depths, self._changes, self.lengths, self.unsettled)

    def _commit(self, uavs: Ints) -> Ints:
        moved = uavs[self.lengths[uavs] > 0]
        self._advance(moved)
        return moved

    def _advance(self, uavs: Ints) -> None:
        arrays = uavs, self._changes, self.momentum, self.paths, self._common, self.pair_bulges
        in_parallel(advance, len(uavs), 20 * self.steps, *arrays)
