"""From one leg's mixture to certified paths for its UAVs, at a duration that is given or found."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.problem import Problem
from mfc_planner.errors import SearchFailed
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.segments import Estimate
from mfc_planner.progress import checkpoint, current_watch
from mfc_planner.sampling.draw import assign
from mfc_planner.sampling.duration import DurationSearch
from mfc_planner.sampling.ends import choose_ends
from mfc_planner.sampling.guess import first_guess, queued_guess
from mfc_planner.sampling.policy import tries_a_crowd
from mfc_planner.sampling.queues import Gate, crowded_gates, queueing_time
from mfc_planner.sampling.realise import Paths, polished, realise, shortened
from mfc_planner.sampling.stretch import stretched
from mfc_planner.sampling.task import Log, Task
from mfc_planner.scenario.values import Scenario, group_rows
from mfc_planner.vehicles.limits import limit_table
from mfc_planner.vehicles.trajectory import Trajectory

# A jam that lasts with so many times the estimated time is not for want of time.
_AMPLE = 3.0


@dataclass(frozen=True, eq=False)
class LegSampler:
    """Its methods raise `SearchFailed`. A `leg` is a plain mission of the UAVs that fly in it."""

    mixture: Mixture
    """It may have another duration than the leg, and atoms that nobody draws."""
    seed: int
    low_variance: bool
    log: Log
    arrival: Floats | None = None
    """As in `Task`. The mixture itself is from rest to rest."""

    def of(self, mixture: Mixture, name: str) -> "LegSampler":
        """The same options, for a leg with this mixture and name. Progress now has its figures."""
        solved = mixture.convergence
        current_watch().figures = solved.iterations, solved.objective, solved.gap
        return replace(self, mixture=mixture, log=self.log.about(name))

    def at(
        self,
        leg: Scenario,
        polish: bool = True,
        may_stretch: bool = False,
        gates: list[Gate] | None = None,
    ) -> tuple[Paths, Ints]:
        """Return the paths for the leg's own horizon, and the atom that each UAV drew.

        `gates` are where the UAVs must queue, if that is known already.
        """
        checkpoint("drawing", 1.0)
        problem, rng = Problem(leg, self.mixture.model), np.random.default_rng(self.seed)
        mixture = self.mixture if problem.linear else stretched(self.mixture, problem)
        assignment, first = assign(problem, mixture, rng, self.low_variance)
        ends, exact = choose_ends(problem, mixture, assignment, first[:, : problem.dim])
        goals = np.ascontiguousarray(mixture.uav_goals)
        task = Task(problem, first, goals, ends, exact, self.log, may_stretch, self.arrival)
        if paths := _unchanged(task, mixture, assignment):
            return paths, assignment
        if gates := self._gates(problem) if gates is None else gates:
            try:
                return realise(
                    queued_guess(task, mixture, assignment, gates), rng, polish
                ), assignment
            except SearchFailed as error:
                if not tries_a_crowd(error.cause, may_stretch):
                    raise
        return realise(first_guess(task, mixture, assignment), rng, polish), assignment

    def _gates(self, problem: Problem) -> list[Gate]:
        """Where the UAVs must queue. Only an integrator can wait, and only if it ends at rest."""
        waits, count = problem.linear and self.arrival is None, problem.scenario.num_uavs
        return crowded_gates(problem.space, self.mixture, count) if waits else []

    def quickest(
        self,
        leg_of: Callable[[float], Scenario],
        estimate: Estimate,
        first: float,
        snap: Callable[[float], float],
        calm: float,
    ) -> tuple[Paths, Ints]:
        """The same for a short duration. Only the paths that are kept get a polish.

        Args:
            leg_of: Gives the leg for a duration. All times are in seconds.
            estimate: What the limits allow.
            first: The duration to try first.
            snap: Rounds to a duration that can be flown.
            calm: When obstacles stop moving, from the start of the leg.
        """
        problem = Problem(leg_of(snap(first)), self.mixture.model)
        if gates := self._gates(problem):
            limits = limit_table(problem.scenario, problem.dynamics)
            queueing = queueing_time(problem.space, gates, self.mixture, limits)
            first = max(first, queueing)
            estimate = Estimate(estimate.bound, max(estimate.likely, queueing))

        def attempt(seconds: float, best: tuple[Paths, Ints] | None) -> tuple[Paths, Ints]:
            if best is None or best[0].descent is None:
                last = DurationSearch.ends_search(seconds, estimate)
                return self.at(leg_of(seconds), last, seconds < _AMPLE * estimate.likely, gates)
            return shortened(best[0], Problem(leg_of(seconds), self.mixture.model)), best[1]

        def hurried() -> bool:
            """Past half of the timeout, the rest goes to finishing the flight."""
            watch = current_watch()
            if late := watch.seconds_left() < watch.timeout / 2:
                self.log.add(0.0, "shorten", "given up for the timeout")
            return late

        paths, assignment = DurationSearch(attempt, estimate, snap, calm, hurried).shortest(first)
        return polished(paths), assignment

    def fitted(self, paths: Paths, leg: Scenario) -> Paths:
        """Shorten certified paths to the horizon of `leg`, if local changes can."""
        if paths.descent is None:
            raise SearchFailed("only an integrator's paths can be shortened")
        return polished(shortened(paths, Problem(leg, self.mixture.model)))


def _unchanged(task: Task, mixture: Mixture, assignment: Ints) -> Paths | None:
    """The draws as they are, if they are not to be polished and break no constraint."""
    problem = task.problem
    if task.polished or not np.array_equal(mixture.states[assignment, 0], task.first):
        return None
    sources = mixture.uav_sources + 1
    shared = np.bincount(sources)[sources] > 1
    if any(g.goal.positions and shared[rows].any() for g, rows in group_rows(problem.scenario)):
        return None  # These UAVs share atoms, but not goals.
    atoms = stretched(mixture, problem)
    drawn = Trajectory(problem.dynamics, atoms.states, atoms.controls, problem.dt)[assignment]
    if not (certificate := task.certify(drawn)).safe:
        return None
    task.note("draw", "certified")
    return replace(Paths(task, drawn, certificate), final=True, as_drawn=True)
