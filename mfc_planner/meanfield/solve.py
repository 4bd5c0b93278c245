"""The Frank-Wolfe loop, with its stopping rules and history."""

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.compiled import stopwatch
from mfc_planner.control.objective import objective_of
from mfc_planner.control.problem import Problem
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.mixture import Convergence, Mixture, Settings, Stop
from mfc_planner.meanfield.active_set import Atoms
from mfc_planner.meanfield.coarse import can_coarsen, coarsened, on_grid_of
from mfc_planner.meanfield.free_flow import CROWDED, FreeFlow, crowding, free_flow
from mfc_planner.meanfield.lift import lifted, lowered
from mfc_planner.meanfield.methods import METHODS, Method
from mfc_planner.meanfield.oracle import MeanField
from mfc_planner.meanfield.sources import Sources, sources_of
from mfc_planner.meanfield.warm import carried_over
from mfc_planner.progress import current_watch
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.custom import Model
from mfc_planner.vehicles.trajectory import Trajectory

# Separating the UAVs changes the cost by more than 1%, so there a closer solve would gain nothing.
_GAP, _GAP_WITH_SEPARATION = 0.001, 0.01
# Atoms that pass to a changed problem move so often, or until J falls by less than this share.
_PASSES, _LEAST_GAIN = 8, 0.005
# After the coarse grid, the first pass mends nearly all that it missed.
_FINE_PASSES = 3
# Of the time to a deadline. One more coarse iteration and the fine passes must fit into the rest.
_COARSE_SHARE = 0.35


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
        # Leave time for one more piece of work, and twice as much for J in float64.
        if self.atoms is not None and now + 3 * self._pace > self.budget:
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
    sources, rng = sources_of(lowered(problem), variant.source_budget), np.random.default_rng(seed)
    flow = free_flow(problem, sources, warm_start)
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

    def method_for(problem: Problem) -> Method:
        return variant(MeanField(lowered(problem), sources, run.tick), rng)

    stop = Stop.GAP
    try:
        if flow is None or not flow.complete:
            steps = method_for(problem if flow is None else flow.problem)
            atoms = run.adopt(_first_mixtures(steps, warm_start, elapsed))
            if flow and crowding(problem, atoms.batch, atoms.sources, atoms.weights) > CROWDED:
                flow, steps = None, method_for(problem)  # The obstacles make a bottleneck.
                atoms = run.adopt(steps.resume(atoms.batch, atoms.sources, atoms.weights, _PASSES))
            usual_work = settings.iterations is None and time_budget is None and warm_start is None
            if usual_work and can_coarsen(steps):
                atoms = _by_coarse_grid(run, steps, atoms, gap)
            stop = _iterate(run, steps, atoms, iterations, gap, enough)
        else:
            run.tick()
    except _OutOfTime:
        stop = Stop.TIME
        run.record()

    problem = problem if flow is None else flow.problem
    batch, owners, weights = _final_atoms(problem, sources, run.atoms, flow)
    goals = sources.goals[owners]
    value = objective_of(problem, batch.states, batch.controls, weights, goals, exact=True)
    history = np.array(run.history[1:] or run.history or [(run.clock(), value, 0.0)])
    history[-1, 1] = value
    return Mixture(
        scenario=problem.scenario,
        states=batch.states,
        controls=batch.controls,
        weights=weights,
        groups=sources.groups[owners],
        sources=owners,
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


def _first_mixtures(method: Method, warm_start: Mixture | None, elapsed: float) -> Iterable[Atoms]:
    if warm_start is None:
        return method.begin()
    carried = carried_over(method.problem, method.mean_field.sources, warm_start, elapsed)
    return method.resume(*carried, _PASSES, _LEAST_GAIN)


def _by_coarse_grid(run: _Run, method: Method, atoms: Atoms, gap: float) -> Atoms:
    """Make all but the last of the usual iterations on fewer steps. Meanwhile `atoms` stand."""

    def goes_on() -> bool:
        return run.iteration < method.iterations - 1 and run.clock() < _COARSE_SHARE * run.budget

    if not goes_on():
        return atoms
    coarse, rough = coarsened(method, atoms)
    while goes_on():
        found = coarse.propose(rough)
        if _close_enough(run, coarse, rough, found, gap if run.iteration else 0.0):
            break
        run.iteration += 1
        *_, rough = coarse.update(rough, found, run.iteration)
    grown = method.moved(on_grid_of(method, rough), rough.sources, rough.weights, _FINE_PASSES)
    best = run.adopt(new if new.penalised < atoms.penalised else atoms for new in grown)
    if best is atoms:  # The coarse grid missed what matters, so its iterations do not count.
        run.iteration = 0
    return best


def _close_enough(run: _Run, method: Method, atoms: Atoms, found: Atoms, share: float) -> bool:
    """Record the gap: what each source's cheapest atom saves. Say if it is within a share of J."""
    known = atoms.joined(found)
    least = (method.masses * known.variation[known.cheapest()]).sum()
    estimate = float((atoms.weights * atoms.variation).sum() - least)
    run.gap = max(estimate, 0.0)
    run.record()
    return estimate <= share * abs(atoms.objective)


def _iterate(
    run: _Run, method: Method, atoms: Atoms, iterations: int | None, gap: float, first_gap: float
) -> Stop:
    """Improve the mixture, and say why that ended. `first_gap` ends it even before an iteration."""
    while True:
        found = method.propose(atoms)
        if _close_enough(run, method, atoms, found, max(gap if run.iteration else 0.0, first_gap)):
            return Stop.GAP
        if run.iteration == iterations:
            return Stop.ITERATIONS
        run.tick()
        run.iteration += 1
        atoms = run.adopt(method.update(atoms, found, run.iteration))


def _final_atoms(
    problem: Problem, sources: Sources, atoms: Atoms | None, flow: FreeFlow | None
) -> tuple[Trajectory, Ints, Floats]:
    """Trajectories of the problem's own model, their sources in order, and their weights."""
    parts = []
    if flow is not None:
        parts.append((flow.batch, flow.sources, flow.weights))
        atoms = atoms and atoms[~np.isin(atoms.sources, flow.sources)]
    if atoms is not None:
        parts.append(
            (lifted(problem, sources, atoms.sources, atoms.batch), atoms.sources, atoms.weights)
        )
    batches, *columns = zip(*parts, strict=True)
    owners, weights = map(np.concatenate, columns)
    order = np.argsort(owners, kind="stable")
    return reduce(Trajectory.joined, batches)[order], owners[order], weights[order]
