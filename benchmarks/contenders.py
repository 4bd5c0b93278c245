"""Timed runs on paper_3d. Each has a new process, so that its peak memory is its own."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

import mfc_planner
from benchmarks.problem import Array, Crowd, objective, problem_of
from mfc_planner.flight.mixture import Mixture
from mfc_planner.progress import Progress
from mfc_planner.scenario.values import Scenario

MISSION = "paper_3d"
PAPER_QUALITY, CONVERGED = 2.55, 1.80

Result = TypeVar("Result")


@dataclass(frozen=True)
class Run:
    """One contender's peak memory, and for each seed a history with rows of seconds and J."""

    histories: list[Array]
    megabytes: float

    def times_to(self, target: float) -> Array:
        """Return each seed's time to a J of `target`, which is infinite if it never got there."""
        return np.array([seconds_to(history, target) for history in self.histories])


def seconds_to(history: Array, target: float) -> float:
    """Return when J first fell to `target`, or infinity."""
    return float(history[history[:, 1] <= target, 0].min(initial=np.inf))


def isolated(function: Callable[..., Result], *arguments: Any, **environment: str) -> Result:
    """Call a function in a new interpreter, which starts with these variables set."""
    saved = dict(os.environ)
    os.environ.update(environment)
    try:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(function, *arguments).result()
    finally:
        os.environ.clear()
        os.environ.update(saved)


def peak_megabytes() -> float:
    """Return this process's largest resident size so far."""
    # getrusage would report the parent's peak where that is higher.
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def confirm(scenario: Scenario, reported: float, crowd: Crowd) -> None:
    """Raise unless the benchmarks' own formula gives the J that a contender reports."""
    actual = objective(problem_of(scenario), crowd)
    if not abs(reported - actual) < 1e-4:
        raise ArithmeticError(f"a contender reports a J of {reported}, but it is {actual}")


def timed_solve(scenario: Scenario, **options: Any) -> tuple[Mixture, Array]:
    """Solve, and note on an outside clock each J that the callback hears of.

    The last row is the whole call and the J that it returns.
    """
    history = []

    def note(progress: Progress) -> None:
        if not math.isnan(progress.objective):
            history.append((perf_counter() - began, progress.objective))

    solve, began = mfc_planner.solve, perf_counter()
    mixture = solve(scenario, callback=note, **options)
    return mixture, np.array([*history, (perf_counter() - began, mixture.convergence.objective)])


def warm_up() -> None:
    """Fill the disk caches, so that no contender is charged the compiler's memory."""
    scenario = mfc_planner.load_scenario(MISSION)
    mfc_planner.solve(scenario, iterations=2)
    import_module("benchmarks.baselines.corrective").prepare(problem_of(scenario))


def run_baseline(name: str, goal: float, seeds: int, cap: float) -> Run:
    """Run a module of `baselines` down to a J of `goal`, for at most `cap` seconds a seed.

    The first seed goes on towards `CONVERGED`, to show how far the method gets.
    """
    scenario = mfc_planner.load_scenario(MISSION)
    steps = import_module(f"benchmarks.baselines.{name}").prepare(problem_of(scenario))
    histories, ends = [], []
    for seed in range(seeds):
        history, began = [], perf_counter()
        for value, crowd in steps(np.random.default_rng(seed)):  # noqa: B007
            history.append((perf_counter() - began, value))
            if value <= (goal if seed else CONVERGED) or history[-1][0] > cap:
                break
        histories.append(np.array(history))
        ends.append((value, crowd))
    run = Run(histories, peak_megabytes())
    for end in ends:
        confirm(scenario, *end)
    return run


def run_planner(seeds: int) -> Run:
    """Run the planner with its default settings, once for each seed."""
    scenario = mfc_planner.load_scenario(MISSION)
    mfc_planner.solve(scenario, iterations=2)
    histories, ends = [], []
    for seed in range(seeds):
        mixture, history = timed_solve(scenario, seed=seed)
        histories.append(history)
        ends.append((history[-1, 1], Crowd(mixture.atoms, mixture.weights)))
    run = Run(histories, peak_megabytes())
    for end in ends:
        confirm(scenario, *end)
    return run
