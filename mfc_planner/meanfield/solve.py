"""The Frank-Wolfe loop, with its stopping rules and history."""

import math
from collections.abc import Iterable

import numpy as np

from mfc_planner.compiled import stopwatch
from mfc_planner.control.objective import objective_of
from mfc_planner.control.problem import Problem
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.mixture import Convergence, Mixture, Settings, Stop
from mfc_planner.meanfield.active_set import Atoms
from mfc_planner.meanfield.lift import lifted, lowered
from mfc_planner.meanfield.methods import METHODS
from mfc_planner.meanfield.oracle import Oracle
from mfc_planner.meanfield.sources import sources_of
from mfc_planner.meanfield.warm import carried_over
from mfc_planner.progress import current_watch
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.custom import Model

# Separating the UAVs changes the cost by more than 1%, so there a closer solve would gain nothing.
_GAP, _GAP_WITH_SEPARATION = 0.001, 0.01
_WARM_PASSES, _WARM_GAIN = 8, 0.005


class _OutOfTime(Exception):
    """The next piece of work would overrun the budget."""


class _Run:
    """The state of one solve: its latest mixture, its history and its clock."""

    def __init__(self, budget: float | None, deadline: float) -> None:
        self.clock, self.watch = stopwatch(), current_watch()
        self.budget = min(budget or math.inf, deadline - self.watch.clock())
        self.atoms: Atoms | None = None
        self.history: list[tuple[float, float, float]] = []
        self.iteration, self.reached = 0, 0.0
        self.gap = math.nan
        """The last gap that the oracle measured."""
        self._last = self._pace = 0.0

    def figures(self) -> tuple[float, float]:
        """J and the gap. Only the oracle can measure a gap, so between calls the last stands."""
        objective = math.nan if self.atoms is None else self.atoms.objective
        return objective, self.gap

    def tick(self) -> None:
        now = self.clock()
        self.watch.figures = self.iteration, *self.figures()
        self.watch.report("")
        self._pace, self._last = max(now - self._last, 0.8 * self._pace), now
        if self.atoms is None and self.watch.seconds_left() < 0:
            words = "the timeout passed before a first mixture was made; raise it"
            raise SearchFailed(words, cause=Cause.TIMEOUT)
        # Leave time for one more piece of work, and as much again for J in float64.
        if self.atoms is not None and now + 2 * self._pace > self.budget:
            raise _OutOfTime

    def adopt(self, mixtures: Iterable[Atoms]) -> Atoms:
        for atoms in mixtures:
            self.atoms, self.reached = atoms, self.clock()
            if not math.isfinite(atoms.objective):
                raise SearchFailed("the objective is not finite; check the costs and the model")
            self.tick()
        return atoms

    def record(self) -> None:
        del self.history[self.iteration :]
        self.history.append((self.reached, *self.figures()))


def frank_wolfe(
    scenario: Scenario,
    settings: Settings,
    seed: int,
    model: Model,
    warm_start: Mixture | None,
    elapsed: float,
    deadline: float,
) -> Mixture:
    """Solve the mean-field control problem of one leg.

    Args:
        scenario: The leg, as a plain mission with a horizon.
        settings: The variant, and when to stop. A time budget lifts the default iterations.
        seed: For the oracle's first guesses.
        model: The user's own parts of the problem.
        warm_start: An earlier mixture of as many dimensions, or None.
        elapsed: The seconds into `warm_start` at which this leg begins.
        deadline: The time on the current watch at which the best mixture so far is returned.
    """
    iterations, time_budget, gap = settings.iterations, settings.time_budget, settings.gap
    run, variant = _Run(time_budget, deadline), METHODS[settings.method]
    problem = Problem(scenario, model)
    lower = lowered(problem)
    sources = sources_of(lower, variant.source_budget)
    steps = variant(Oracle(lower, sources, np.random.default_rng(seed), run.tick))
    usual, enough = variant.iterations, 0.0
    # Bending an atom keeps it nearly optimal only under linear dynamics.
    if warm_start is not None and problem.linear and time_budget is None:
        usual = max(usual // 5, 1)
        if gap is None:
            enough = 2 * warm_start.convergence.gap / (abs(warm_start.convergence.objective) or 1.0)
    if iterations is None and time_budget is None:
        iterations = usual
    if gap is None:
        gap = _GAP_WITH_SEPARATION if scenario.safety.separation else _GAP
    try:
        if warm_start is None:
            atoms = run.adopt(steps.begin())
        else:
            carried = carried_over(lower, sources, warm_start, elapsed)
            atoms = run.adopt(steps.resume(*carried, _WARM_PASSES, _WARM_GAIN))
        while True:
            found = steps.propose(atoms)
            known = atoms.joined(found)
            least = (sources.masses * known.variation[known.cheapest()]).sum()
            estimate = (atoms.weights * atoms.variation).sum() - least
            run.gap = max(float(estimate), 0.0)
            run.record()
            if estimate <= max(gap if run.iteration else 0.0, enough) * abs(atoms.objective):
                stop = Stop.GAP
                break
            if run.iteration == iterations:
                stop = Stop.ITERATIONS
                break
            run.tick()
            run.iteration += 1
            atoms = run.adopt(steps.update(atoms, found, run.iteration))
    except _OutOfTime:
        stop = Stop.TIME
        run.record()

    assert run.atoms is not None
    atoms = run.atoms[np.argsort(run.atoms.sources, kind="stable")]
    batch = lifted(problem, sources, atoms.sources, atoms.batch)
    goals = sources.goals[atoms.sources]
    value = objective_of(problem, batch.states, batch.controls, atoms.weights, goals, exact=True)
    history = np.array(run.history[1:] or run.history)
    history[-1, 1] = value
    return Mixture(
        scenario=problem.scenario,
        states=batch.states,
        controls=batch.controls,
        weights=atoms.weights,
        groups=sources.groups[atoms.sources],
        sources=atoms.sources,
        uav_sources=sources.of_uavs,
        uav_goals=sources.uav_goals,
        convergence=Convergence(
            objective=value,
            gap=history[-1, 2],
            iterations=run.iteration,
            stop=stop,
            seconds=run.clock(),
            history=history,
        ),
        model=problem.model,
        settings=settings,
    )
