"""The mixture of a flight's first leg."""

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from mfc_planner.certificate.feasibility.check import check_feasible
from mfc_planner.errors import ImpossibleMission, SearchFailed
from mfc_planner.flight.layout import LAID_OUT, Layout, is_plain
from mfc_planner.flight.mixture import Mixture, Settings
from mfc_planner.flight.route.places import starts_of
from mfc_planner.meanfield import solve as meanfield
from mfc_planner.planning.horizon import in_spite_of, plan_flight
from mfc_planner.planning.pilot import Pilot, possible_in_time
from mfc_planner.progress import Callback
from mfc_planner.scenario.defaults import with_jerk
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.custom import Model, dynamics_of


class _Solved(Exception):
    """Ends the planning of a flight as soon as it has its first mixture."""

    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture


@dataclass(kw_only=True)
class _FirstLeg(Pilot):
    """Takes the same steps as `sample` will, so that `sample` can use the mixture that it makes."""

    warm_start: Mixture | None
    elapsed: float

    def fly(self, leg: Scenario) -> NoReturn:
        warm, elapsed = self.warm_start, self.elapsed
        if warm is not None and warm.mission is not None and elapsed:
            elapsed = _passing(warm, leg)
        raise _Solved(self.solve(leg, warm, elapsed))


def _passing(mixture: Mixture, leg: Scenario) -> float:
    """When a mixture's centre is nearest to a leg's start. Its clock may begin after a take-off."""
    centres = np.einsum("k,ksi->si", mixture.weights, mixture.atoms)
    return float(mixture.times[np.linalg.norm(centres - starts_of(leg).mean(0), axis=1).argmin()])


def _usable(warm_start: Mixture | None, scenario: Scenario) -> Mixture | None:
    """An earlier flight's first leg is of use only until the swarm has passed a formation."""

    def formations(mission: Scenario) -> tuple[int, int]:
        return mission.dim, max(len(group.via) for group in mission.groups)

    if warm_start and formations(warm_start.mission or warm_start.scenario) == formations(scenario):
        return warm_start
    return None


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
    """Solve the mean-field control problem of a mission's first leg by Frank-Wolfe.

    It stops when the estimated gap is at most `gap` times J, after `iterations`, or before its
    share of `time_budget` seconds is up. A budget lifts the default number of iterations.
    `warm_start` is an earlier mixture, and the new mission begins `elapsed` seconds into it.
    `timeout` is the time for solving and sampling together, of which this leaves the larger part.
    """
    settings = Settings(method=method, iterations=iterations, time_budget=time_budget, gap=gap)
    meanfield.check_options(settings, seed, elapsed)
    meanfield.check_seconds("timeout", timeout)
    model, warm_start = model or Model(), _usable(warm_start, scenario)
    pilot = Pilot(
        stage="solve", model=model, settings=settings, seed=seed, callback=callback, timeout=timeout
    )
    try:
        if is_plain(scenario):
            return meanfield.solve(
                scenario,
                **vars(settings),
                seed=seed,
                model=model,
                warm_start=warm_start,
                elapsed=elapsed,
                callback=callback,
                timeout=timeout,
            )
        mission = with_jerk(scenario)
        check_feasible(mission, dynamics_of(mission, model))
    except ImpossibleMission as error:
        if scenario.horizon is not None and possible_in_time(scenario, model):
            _advise(error, scenario, pilot)
        raise

    first_leg = _FirstLeg(**vars(pilot), warm_start=warm_start, elapsed=elapsed)
    layout = Layout(scenario, model)
    try:  # A flight that only lands has no leg, and its paths stand in for a mixture.
        mixture = plan_flight(layout, first_leg).mixture
    except _Solved as solved:
        mixture = solved.mixture
    mixture = replace(mixture, mission=scenario, settings=settings)
    LAID_OUT[mixture] = layout
    return mixture


def _advise(error: ImpossibleMission, scenario: Scenario, pilot: Pilot) -> None:
    """Raise the error again with a horizon that works, if one is found."""
    try:
        layout = Layout(scenario, pilot.model)
    except SearchFailed:
        return
    in_spite_of(error, layout, pilot)
