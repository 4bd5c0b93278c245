"""What the finite swarm must do."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.certify import certify
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.control.free_flight import common_limits, has_time
from mfc_planner.control.problem import Problem
from mfc_planner.flight.plan import Attempt
from mfc_planner.flight.segments import EXACT
from mfc_planner.scenario.values import downwash_scale_of, group_indices
from mfc_planner.vehicles.limits import LimitTable, limit_table
from mfc_planner.vehicles.trajectory import Trajectory

USABLE = 0.97
"""The share of a limit that a guess may use. The rest is the separation's margin."""


@dataclass(frozen=True)
class Log:
    """Collects the attempts of a flight, under the name of the segment that they are for."""

    attempts: list[Attempt] = field(default_factory=list)
    segment: str = ""

    def about(self, segment: str) -> "Log":
        """The same log, for another segment."""
        return Log(self.attempts, segment)

    def add(self, seconds: float, action: str, outcome: str) -> None:
        """Record an attempt."""
        self.attempts.append(Attempt(self.segment, float(seconds), action, outcome))


@dataclass(frozen=True, eq=False)
class Task:
    """Arrays have a row for each UAV."""

    problem: Problem
    first: Floats
    """(N, n), the states at time 0."""
    goals: Floats
    ends: Floats
    """(N, d), where each UAV should stop, within its goal's tolerance."""
    exact: Flags
    """Whether that place is final, or only a first guess."""
    log: Log = field(default_factory=Log)
    may_stretch: bool = False
    """Whether the horizon is an early try, so that a longer one is the cheaper remedy."""
    arrival: Floats | None = None
    """(N, n - d), the rates with which a leg next to a moving formation ends. They may be 0."""

    def note(self, action: str, outcome: str) -> None:
        """Record an attempt at this task."""
        self.log.add(self.problem.horizon, action, outcome)

    @property
    def starts(self) -> Floats:
        """The (N, d) positions at time 0."""
        return self.first[:, : self.problem.dim]

    @cached_property
    def groups(self) -> Ints:
        """Each UAV's group."""
        return group_indices(self.problem.scenario)

    @cached_property
    def tolerances(self) -> Floats:
        """How near to its goal each UAV must end, (N,)."""
        return self.problem.tolerances[self.groups]

    @cached_property
    def limits(self) -> LimitTable:
        """Each UAV's limits."""
        return limit_table(self.problem.scenario, self.problem.dynamics)

    def step_limits(self, steps: int) -> Floats:
        """Each UAV's limits for a step, on a grid of so many.

        A spline loses a few steps to starting and stopping. Where a coarse grid cannot spare them,
        it gets that time back, and the few UAVs at their limits are mended on the fine one.
        """
        problem, trips = self.problem, self.ends - self.starts
        limits, lost = self.limits.per_step(problem.horizon / steps), problem.order
        if steps == problem.steps or has_time(common_limits(limits, trips), steps, problem.order):
            return limits
        return self.limits.per_step(problem.dt * (problem.steps - lost) / (steps - lost))

    @cached_property
    def parked(self) -> Flags:
        """The UAVs that stand still at their goals from the start."""
        trips = np.linalg.norm(self.ends - self.starts, axis=1)
        still = ~self.first[:, self.problem.dim :].any(1)
        if self.arrival is not None:
            still &= ~self.arrival.any(1)
        return still & self.exact & (trips <= self.problem.scales.body / 10)

    @cached_property
    def lenient(self) -> Flags:
        """The UAVs that may stop beside their goals, and have no close neighbour there."""
        scenario = self.problem.scenario
        ends = self.ends * downwash_scale_of(scenario)
        roomy = cKDTree(ends).query(ends, 2)[0][:, 1] >= 1.1 * scenario.safety.separation
        return np.asarray(roomy & (self.tolerances > EXACT))

    @property
    def polished(self) -> bool:
        """Whether to lower the swarm's cost, and not just keep the paths near the draws.

        Without a separation the draws are the answer. With the user's own costs they are the best
        that is known.
        """
        problem, model = self.problem, self.problem.model
        own_costs = model.running_cost or model.terminal_cost
        return bool(problem.linear and problem.scenario.safety.separation and not own_costs)

    @property
    def repelled(self) -> bool:
        """Whether the user asked for a repulsion. A derived one only stands in for separation."""
        return bool(self.problem.strength and not self.problem.scenario.repulsion.derived)

    @cached_property
    def obstructed(self) -> Flags:
        """The UAVs that must move, and whose straight line is within the obstacles' potential."""
        problem, lines = self.problem, np.stack([self.starts, self.ends], axis=1)
        weight, margin, _ = problem.potential
        near = problem.obstacles.closer_than(lines, problem.dim, margin if weight else 0.0)
        return near & ~self.parked

    def certify(self, batch: Trajectory) -> Certificate:
        """Certify the trajectories as they are."""
        scenario, dynamics = self.problem.scenario, self.problem.dynamics
        flown = batch.states, batch.controls
        return certify(scenario, dynamics, *flown, self.goals, last_rates=self.arrival)
