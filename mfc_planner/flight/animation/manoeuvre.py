"""The manoeuvre that flies a formation whose slots move, or that no leg leads to."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.flight.animation.envelope import Envelope
from mfc_planner.flight.animation.fit import Excess, FrameFit, Frames
from mfc_planner.flight.segments import ON_GRID, Hold, Timing
from mfc_planner.scenario.formations import frames_of, moves
from mfc_planner.scenario.values import Goal, Scenario, bounds_of, group_rows
from mfc_planner.vehicles.spline import first_points, knots_of, trajectory_of
from mfc_planner.vehicles.trajectory import Trajectory

# In separations, or in metres without one: how closely a formation with no tolerance is followed.
_UNSTATED = 0.05
# The flight gets more iterations than its rehearsal, so that what barely passed there passes too.
_PATIENCE = 8


def tolerance_of(world: Scenario, goal: Goal | None) -> float:
    """How closely a formation is followed, in metres."""
    return (goal and goal.tolerance) or _UNSTATED * (world.safety.separation or 1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Animated(Hold):
    """The formation `via[stage]`, on a spline through its frames.

    `starts` and `ends` are the UAVs' places in the first frame and in the last. The spline says in
    which state it begins, and the leg before it ends so. The frames are read from the mission.
    """

    stage: int
    slots: tuple[int, ...]
    """Each UAV's row in its group's positions, or -1 if it has none."""
    step: float = math.inf
    """The most seconds that a step may have, for the spline to follow the frames."""
    rests: tuple[bool, bool] = (False, False)
    """Whether it is entered at rest, and left at rest, for want of room to run up or out."""
    ramps: tuple[float, float] = (0.0, 0.0)
    """The least seconds between rest and its first velocities, and between its last and rest."""
    follows: float | None = None
    """If no leg leads to it: the time at which the swarm is free, from whose state it goes on."""

    def lead(self, dt: float) -> float:
        if self.follows is None or self.cue is None:
            return super().lead(dt)
        return self.cue - math.ceil(self.follows / dt - ON_GRID) * dt

    def longest_step(self, timing: Timing, first: Floats) -> float:
        return self.step

    def fly(self, timing: Timing, first: Floats) -> Trajectory:
        return self.attempt(timing, first, _PATIENCE)[0]

    def attempt(
        self, timing: Timing, first: Floats, patience: int = 1
    ) -> tuple[Trajectory, Excess | None]:
        """The motion, and a constraint that it breaks, at a time since the formation began."""
        order, dt, dim = timing.order, timing.dt, timing.world.dim
        if not (steps := self.steps(timing, first)):
            return Trajectory.resting(timing.dynamics, first, 0, dt), None
        points, worst = self.starts[:, None].repeat(steps + order, axis=1), None
        for uavs, fit in self.fits(timing, first):
            points[uavs], breach = fit.solve(patience)
            if breach and not worst:
                time = min(max(breach.time - self.lead(dt), 0.0), self.duration)
                worst = breach._replace(uav=int(uavs[breach.uav]), time=time)
        if self.follows is None:
            rates = (np.diff(points[:, :order], q, axis=1) / dt**q for q in range(order))
            first = np.hstack([knots_of(x, order - q)[:, 0, :dim] for q, x in enumerate(rates)])
        return trajectory_of(points, first, timing.dynamics, dt), worst

    def fits(self, timing: Timing, first: Floats) -> Iterator[tuple[Ints, FrameFit]]:
        """The UAVs of each group that do not just stand, and their problem."""
        world, order, dt = timing.world, timing.order, timing.dt
        steps, limits, box = self.steps(timing, first), timing.limits.per_step(dt), bounds_of(world)
        if world.safety.min_height is not None:
            box[0, -1] = max(box[0, -1], world.safety.min_height)
        heads, slots = first_points(first, order, dt)[..., : world.dim], np.array(self.slots)
        unsettled = (heads != self.starts[:, None]).any((1, 2)) & (self.follows is not None)
        for group, rows in group_rows(world):
            goal, everyone = group.via[self.stage] if group.via else None, np.r_[rows]
            placed = slots[rows] >= 0
            for own, uavs in ((goal, everyone[placed]), (None, everyone[~placed])):
                uavs = uavs if own and moves(own) else uavs[unsettled[uavs]]
                if len(uavs) and steps:
                    head = None if self.follows is None else heads[uavs]
                    envelope = Envelope(order, steps, dt, limits[rows.start], box, head, self.rests)
                    yield uavs, FrameFit(self._frames(timing, own, uavs), envelope)

    def _frames(self, timing: Timing, goal: Goal | None, uavs: Ints) -> Frames:
        """What `uavs` follow: their slots, or with no `goal` the places where they wait."""
        tolerance, lead = tolerance_of(timing.world, goal), self.lead(timing.dt)
        if goal and moves(goal):
            times, places = frames_of(goal)
            return Frames(times + lead, places[:, np.array(self.slots)[uavs]], tolerance)
        times = np.linspace(0, self.duration, math.ceil(2 * self.duration / timing.dt) + 1)
        places = np.broadcast_to(self.starts[uavs], (len(times), len(uavs), timing.world.dim))
        return Frames(times + lead, places, tolerance, hard=goal is not None)
