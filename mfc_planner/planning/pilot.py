"""Solve and sample single legs, under one caller's options, callback and timeout."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

from mfc_planner.certificate.feasibility.check import check_feasible
from mfc_planner.compiled import stopwatch
from mfc_planner.errors import ImpossibleMission, SearchFailed
from mfc_planner.flight.mixture import Mixture, Settings
from mfc_planner.flight.plan import Plan
from mfc_planner.meanfield.solve import solve
from mfc_planner.progress import Callback, Progress, report
from mfc_planner.sampling.sample import sample
from mfc_planner.sampling.task import OutOfTime
from mfc_planner.scenario.defaults import resolve
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.custom import Model, dynamics_of


@dataclass(kw_only=True)
class Pilot:
    """Its clock starts when it is made."""

    stage: Literal["solve", "sample"]
    """The stage that the callback is told, whatever a leg is doing."""
    model: Model
    settings: Settings
    seed: int
    callback: Callback | None
    timeout: float | None
    draws: str = "low_variance"
    solved: Mixture | None = None
    """A mixture that is ready, and serves the leg for which it was made."""
    legs: int = 1
    """How many legs share the time budget."""
    label: str = ""
    clock: Callable[[], float] = field(default_factory=stopwatch)

    def left(self) -> float | None:
        """The seconds until the timeout. Raise `OutOfTime` when there are none."""
        left = (self.timeout or math.inf) - self.clock()
        if left <= 0:
            raise OutOfTime("the timeout passed before a safe plan was found; raise it")
        return left if self.timeout else None

    def hurried(self) -> bool:
        """Whether so much time is gone that the rest should go to finishing the flight."""
        return self.clock() > (self.timeout or math.inf) / 2

    def _relay(self, progress: Progress) -> bool | None:
        solving = "solving" if progress.stage != self.stage == "sample" else ""
        step = ": ".join(part for part in (self.label, progress.step or solving) if part)
        own = replace(progress, stage=self.stage, seconds=self.clock(), step=step)
        return self.callback(own) if self.callback else None

    def tick(self, step: str) -> None:
        """Report work that belongs to no leg."""
        report(self.callback, Progress(self.stage, 0, math.nan, math.nan, self.clock(), step))

    def solve(
        self, leg: Scenario, warm_start: Mixture | None = None, elapsed: float = 0.0
    ) -> Mixture:
        """The leg's mixture."""
        ready = self.solved
        if ready and ready.scenario.horizon == leg.horizon and ready.scenario == resolve(leg):
            return ready
        settings, budget = self.settings, self.settings.time_budget
        try:
            return solve(
                leg,
                method=settings.method,
                iterations=settings.iterations,
                time_budget=budget and budget / self.legs,
                gap=settings.gap,
                seed=self.seed,
                model=self.model,
                warm_start=warm_start,
                elapsed=elapsed,
                callback=self._relay,
                timeout=self.left(),
            )
        except ImpossibleMission as error:
            # That proves nothing of the mission, whose legs could begin elsewhere or take longer.
            stretch = None if possible_in_time(leg, self.model) else math.inf
            raise SearchFailed(str(error), stretch=stretch) from None
        except SearchFailed:
            self.left()
            raise

    def sample(self, mixture: Mixture) -> Plan:
        """Certified paths for a leg's mixture."""
        return sample(
            mixture, seed=self.seed, draws=self.draws, callback=self._relay, timeout=self.left()
        )

    def fly(self, leg: Scenario) -> Plan:
        """Solve a leg and sample it."""
        return self.sample(self.solve(leg))


def possible_in_time(scenario: Scenario, model: Model) -> bool:
    """Whether nothing proves the mission impossible once its horizon is left open."""
    try:
        check_feasible(replace(scenario, horizon=None), dynamics_of(scenario, model))
    except ImpossibleMission:
        return False
    return True
