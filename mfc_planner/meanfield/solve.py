"""The Frank-Wolfe loop, with its stopping rules and history."""

import math
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np

from mfc_planner.certificate.feasibility.check import check_feasible
from mfc_planner.compiled import stopwatch
from mfc_planner.control.objective import objective_of
from mfc_planner.control.problem import Problem
from mfc_planner.errors import InputError, SearchFailed
from mfc_planner.flight.mixture import Convergence, Mixture, Settings, Stop
from mfc_planner.meanfield.active_set import Atoms
from mfc_planner.meanfield.lift import lifted, lowered
from mfc_planner.meanfield.methods import METHODS
from mfc_planner.meanfield.oracle import Oracle
from mfc_planner.meanfield.sources import sources_of
from mfc_planner.meanfield.warm import carried_over
from mfc_planner.progress import Callback, Progress, report
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.custom import Model

# Separating the UAVs changes the cost by more than 1%, so there a closer solve would gain nothing.
_GAP, _GAP_WITH_SEPARATION = 0.001, 0.01
_WARM_PASSES, _WARM_GAIN = 8, 0.005
# A mixture is no plan yet, and sampling takes at least as long as solving.
_SHARE_OF_TIMEOUT = 0.4


class _OutOfTime(Exception):
    """The next piece of work would overrun the budget."""


class _Run:
    """The state of one solve: its latest mixture, its history and its clock."""

    def __init__(
        self, budget: float | None, timeout: float | None, callback: Callback | None
    ) -> None:
        self.clock, self.callback, self.timeout = stopwatch(), callback, timeout or math.inf
        self.budget = min(budget or math.inf, _SHARE_OF_TIMEOUT * self.timeout)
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
        report(self.callback, Progress("solve", self.iteration, *self.figures(), now))
        self._pace, self._last = max(now - self._last, 0.8 * self._pace), now
        if self.atoms is None and now > self.timeout:
            raise SearchFailed("the timeout passed before a first mixture was made; raise it")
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


def _require(name: str, value: object, kind: type, least: float, strict: bool = False) -> None:
    number = isinstance(value, kind) and isinstance(value, Real) and not isinstance(value, bool)
    if not (number and least <= value < math.inf and not (strict and value == least)):  # type: ignore[operator]
        what = "a whole number" if kind is Integral else "a number"
        raise InputError(
            f"must be {what} {'over' if strict else 'of at least'} {least}, not {value}", name
        )


def check_seconds(name: str, value: float | None) -> None:
    """Require a time that is over 0, or none."""
    _require(name, 1 if value is None else value, Real, 0, strict=True)


def check_options(settings: Settings, seed: int, elapsed: float) -> None:
    """Raise `InputError` for an option that `solve` cannot take."""
    if settings.method not in METHODS:
        raise InputError(f"must be one of {', '.join(METHODS)}, not {settings.method!r}", "method")
    _require("iterations", 1 if settings.iterations is None else settings.iterations, Integral, 1)
    check_seconds("time_budget", settings.time_budget)
    _require("gap", 0 if settings.gap is None else settings.gap, Real, 0)
    _require("seed", seed, Integral, 0)
    _require("elapsed", elapsed, Real, 0)


def solve(
    scenario: Scenario,
    *,
    method: str = "corrective",
    iterations: int | None = None,
    time_budget: float | None = None,
    gap: float | None = None,
    seed: int = 0,
    model: Model | None = None,
    warm_start: Mixture | None = None,
    elapsed: float = 0.0,
    callback: Callback | None = None,
    timeout: float | None = None,
) -> Mixture:
    """Solve the mean-field control problem by Frank-Wolfe.

    It stops when the estimated gap is at most `gap` times J, after `iterations`, or before
    `time_budget` seconds are up. A budget lifts the default number of iterations. `warm_start` is
    an earlier mixture, and the new mission begins `elapsed` seconds into it.
    """
    settings = Settings(method=method, iterations=iterations, time_budget=time_budget, gap=gap)
    check_options(settings, seed, elapsed)
    check_seconds("timeout", timeout)
    if warm_start is not None and warm_start.scenario.dim != scenario.dim:
        warm_start = None

    run, variant = _Run(time_budget, timeout, callback), METHODS[method]
    problem = Problem(scenario, model)
    check_feasible(problem.scenario, problem.dynamics)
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
