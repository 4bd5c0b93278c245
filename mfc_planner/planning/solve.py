"""Lay a flight out, schedule it, and solve each of its legs by Frank-Wolfe."""

from contextlib import suppress
from dataclasses import replace

from mfc_planner.certificate.feasibility.check import check_feasible
from mfc_planner.errors import ImpossibleMission, SearchFailed
from mfc_planner.flight.layout.lay_out import is_plain
from mfc_planner.flight.mixture import Mixture, Settings
from mfc_planner.flight.schedule import first_schedule
from mfc_planner.meanfield.methods import METHODS
from mfc_planner.options import check_choice, check_number, check_seconds, check_seed
from mfc_planner.planning.legs import LegSolver
from mfc_planner.progress import Callback, watching
from mfc_planner.sampling.flight import FlightSampler, with_advice
from mfc_planner.scenario.defaults import resolve, with_jerk
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.custom import Model, dynamics_of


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
    """Solve the mean-field control problem of each leg of a mission.

    Args:
        scenario: The mission.
        method: The variant of Frank-Wolfe.
        iterations: The most iterations for a leg. A `time_budget` lifts the default.
        time_budget: The seconds that the legs share. Each then gives its best mixture so far.
        gap: A leg is solved when its estimated gap is at most this share of J.
        seed: For the oracle's first guesses.
        model: The user's own dynamics, costs and kernel.
        warm_start: The mixture of an earlier flight.
        elapsed: The seconds into that flight at which this one begins.
        callback: Gets the progress, and cancels by returning True.
        timeout: The seconds for solving and sampling together, of which this leaves the most.

    Returns:
        The first leg's mixture, whose `legs` has that of every leg.

    Raises:
        ImpossibleMission: If there is a proof that no safe plan exists.
        SearchFailed: If the flight cannot be laid out, or the timeout passes first.
    """
    check_choice("method", method, METHODS)
    check_number("iterations", iterations, least=1, whole=True)
    check_seconds("time_budget", time_budget)
    check_number("gap", gap)
    check_seed(seed)
    check_number("elapsed", elapsed)
    check_seconds("timeout", timeout)
    settings = Settings(method=method, iterations=iterations, time_budget=time_budget, gap=gap)
    solver = LegSolver(settings, seed, model or Model(), warm_start, elapsed)
    with watching("solve", callback, timeout):
        try:
            return _solved(scenario, solver)
        except ImpossibleMission as error:
            if scenario.horizon is None:
                raise
            refusal = error
        # Only the horizon may be at fault. A horizon that is advised has had a certified plan.
        with suppress(ImpossibleMission, SearchFailed):
            mixture = _solved(replace(scenario, horizon=None), replace(solver, warm_start=None))
            refusal = with_advice(refusal, FlightSampler(mixture, seed).plan())
        raise refusal


def _solved(mission: Scenario, solver: LegSolver) -> Mixture:
    model, plain = solver.model, is_plain(mission)
    complete = resolve(mission) if plain else with_jerk(mission)
    check_feasible(complete, dynamics_of(complete, model))
    if plain:
        return solver.solve_plain(complete)
    return solver.solve_flight(mission, first_schedule(mission, model))
