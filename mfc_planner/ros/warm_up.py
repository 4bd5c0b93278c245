"""A toy mission that has the kernels compiled, or loaded, before a replan is waiting for them.

A first mission need not use them all: it may have no obstacles, or no UAVs to separate.
"""

from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mfc_planner.certificate.certify import certify
from mfc_planner.errors import NoSafePlan
from mfc_planner.planning.solve import solve
from mfc_planner.sampling.sample import sample
from mfc_planner.scenario.formats.maps.clouds import from_points
from mfc_planner.scenario.formats.maps.grids import from_occupancy
from mfc_planner.scenario.reading.read import parse_scenario
from mfc_planner.scenario.values import Obstacle, Scenario
from mfc_planner.vehicles.custom import dynamics_of


def _toy(dynamics: str, dim: int, maps: bool) -> Scenario:
    """Two UAVs pass a ball, towards a shared goal, too high for a warning about the ground."""
    wing = {"min_speed": 0.5, "turn_rate": 1.0} if dynamics == "fixed_wing" else {}
    starts = [[0, 1, 9][:dim], [0, -1, 9][:dim]]
    goal = {"point": [10, 0, 9][:dim], "tolerance": 2}
    toy = parse_scenario(
        {
            "version": 1,
            "horizon": 10,
            "steps": 12,
            "dynamics": dynamics,
            "limits": {"speed": 3} | wing,
            "safety": {"separation": 0.5},
            "obstacles": [{"type": "sphere", "center": [5, 0.5, 9][:dim], "radius": 0.5}],
            "groups": [{"start": {"positions": starts}, "goal": goal}],
        }
    )
    # What can be sensed: a cell and a point, each near enough to the way to be asked about.
    cell = from_occupancy(np.full((1, 1), 100), 0.5, [3, 1.2, 0], np.eye(3))
    sensed = (cell, from_points(np.array([[7.0, -1.0, 9.0]]), dim)) if maps else ()
    more = tuple(Obstacle("map", (0.0,) * dim, geometry=geometry) for geometry in sensed)
    return replace(toy, obstacles=toy.obstacles + more)


def _warm_up(dynamics: str, dim: int, maps: bool, sampling: bool) -> None:
    with suppress(NoSafePlan):
        toy = _toy(dynamics, dim, maps)
        mixture = solve(toy, iterations=1)
        # A stop cannot wait for the compiler, and a map may be the very reason for it.
        world = replace(mixture.scenario, obstacles=_toy(dynamics, dim, maps or sampling).obstacles)
        atoms = mixture.states[[0, -1]], mixture.controls[[0, -1]]
        certify(world, dynamics_of(world), *atoms, mixture.uav_goals)
        if sampling:
            sample(mixture)
        else:
            solve(toy, iterations=1, warm_start=mixture, elapsed=0.1)


class WarmUps:
    """Warms each kind of mission up once, on the worker that will do the real thing.

    With `maps`, a mission that has none may yet get some.
    """

    def __init__(self, worker: Executor, *, sampling: bool, maps: bool = False) -> None:
        self._worker, self._sampling, self._maps = worker, sampling, maps
        self._kinds: dict[tuple[str, int, bool], Future[None]] = {}

    def of(self, scenario: Scenario) -> "Future[None]":
        """Begin the warm-up for such a scenario, unless that has been done, and return it."""
        maps = self._maps or any(obstacle.geometry for obstacle in scenario.obstacles)
        kind = scenario.dynamics, scenario.dim, maps
        if kind not in self._kinds:
            self._kinds[kind] = self._worker.submit(_warm_up, *kind, self._sampling)
        return self._kinds[kind]
