"""Flies paths under a feedback tracker, with wind and noise, and measures what happened."""

from dataclasses import dataclass
from functools import partial
from math import ceil, exp, floor, isfinite, sqrt
from numbers import Integral

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.certificate.verdict import Approach
from mfc_planner.errors import InputError
from mfc_planner.model.feasibility.places import starts_and_goals
from mfc_planner.scenario.values import Scenario
from mfc_planner.simulation import tracker
from mfc_planner.simulation.log import FlightLog
from mfc_planner.simulation.reference import Reference
from mfc_planner.simulation.regulator import Regulator
from mfc_planner.swarm.plan import Plan

_SUBSTEP = 0.05  # s, at most, unless that takes more than the next number for each step of the plan
_SUBSTEPS = 100
_GUST = 2.0  # s for which the wind remembers itself
_SETTLE = 3.0  # s after the horizon in which a hovering UAV may still arrive
_NEAR, _NEAR_SHARE = 0.1, 0.01  # arrival with no tolerance: metres, or a share of the way
_CLOCK = 1e-6  # s; stamps counted from 1970 are no finer as floats


@dataclass(frozen=True)
class Disturbance:
    """Gusts of RMS speed `wind` on each axis, in m/s, and position errors of RMS `noise`, in m.

    Each UAV has its own of both. The same `seed` gives the same flight.
    """

    wind: float = 0.0
    noise: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value < np.inf:
                raise InputError(f"must be finite and not negative, not {value}", name)
        if not isinstance(self.seed, Integral):
            raise InputError(f"must be a whole number, not {self.seed}", "seed")


_CALM = Disturbance()


@dataclass(frozen=True)
class Outcome:
    """A flight so far, measured from the flown states. Times count from the current plan's start.

    A UAV has arrived when it is within its goal's tolerance or, without one, near its path's end.
    `safe` says that the separation, the clearance and the bounds were kept.
    """

    progress: float
    finished: bool
    arrived: int
    num_uavs: int
    tracking_error: float
    separation: Approach | None
    clearance: Approach | None
    safe: bool

    @property
    def success(self) -> bool:
        """Whether the flight is over and every UAV arrived."""
        return self.finished and self.arrived == self.num_uavs


class Simulator:
    """A swarm that follows `paths`, (N, S+1, d), whose first poses are stamped `start`.

    Times are seconds on any one clock. With `now` after `start`, the UAVs join their paths in
    mid-mission. They stand still before the start, and once the flight is over.
    A user's own dynamics need the `plan` that the paths belong to.
    """

    def __init__(
        self,
        scenario: Scenario,
        paths: Floats,
        start: float,
        *,
        now: float | None = None,
        goals: Floats | None = None,
        disturbance: Disturbance = _CALM,
        plan: Plan | None = None,
    ) -> None:
        reference = Reference(scenario, paths, goals, plan)
        self.start = _finite(start, "start")
        self.time = start if now is None else _finite(now, "now")
        self._disturbance, self._random = disturbance, np.random.default_rng(disturbance.seed)
        self._elapsed = min(max(self.time - start, 0.0), scenario.horizon)
        self._states = reference.state_at(self._elapsed)[0]
        self._wind = self._draw(disturbance.wind, reference)
        self._pending: tuple[Reference, float] | None = None
        self._error = 0.0
        self._log = FlightLog(scenario, self._elapsed, self._states[:, : scenario.dim])
        self._follow(reference)

    @property
    def positions(self) -> Floats:
        """Where the UAVs are at `time`, (N, d)."""
        return self._present()[:, : self._reference.scenario.dim].copy()

    @property
    def velocities(self) -> Floats:
        """Their velocities over the ground, (N, d)."""
        moving = tracker.velocity(
            self._reference.dynamics, self._present(), self._controls, self._wind
        )
        return np.zeros_like(moving) if self._finished or self.time < self.start else moving.copy()

    def switch(
        self, scenario: Scenario, paths: Floats, start: float, *, goals: Floats | None = None
    ) -> None:
        """Change the whole swarm over to new paths at `start`, or at once if that has passed.

        The states are kept. This replaces a switch that is still to come.
        """
        old = self._reference.scenario
        if (scenario.num_uavs, scenario.dim, scenario.dynamics) != (
            old.num_uavs,
            old.dim,
            old.dynamics,
        ):
            raise InputError("a flying swarm cannot change its size, dimension or dynamics")
        self._pending = Reference(scenario, paths, goals), _finite(start, "start")
        self.advance(self.time)

    def advance(self, until: float) -> None:
        """Fly on to the time `until`. The flight does not depend on how the calls are spaced."""
        self.time = max(self.time, _finite(until, "until"))
        if self._pending is not None and self._pending[1] <= self.time:
            (reference, start), self._pending = self._pending, None
            due = start - self.start
            self._fly(due)
            if not self._finished and due > self._elapsed:
                self._step(due)
            waiting = self.time < self.start
            self._elapsed = 0.0 if waiting else max(self._elapsed - due, 0.0)
            self.start = start
            positions = self._states[:, : reference.scenario.dim]
            self._log.switch(reference.scenario, -due, self._elapsed, positions)
            self._follow(reference)
        self._fly(self.time - self.start)

    def outcome(self) -> Outcome:
        """Measure the flight so far."""
        scenario, verdict = self._reference.scenario, self._log.verdict()
        return Outcome(
            progress=1.0 if self._finished else min(self._elapsed / scenario.horizon, 1.0),
            finished=self._finished,
            arrived=int((self._arrived | self._at_goal()).sum()),
            num_uavs=scenario.num_uavs,
            tracking_error=self._error,
            separation=verdict.separation,
            clearance=verdict.clearance,
            safe=verdict.safe,
        )

    def _follow(self, reference: Reference) -> None:
        self._reference, scenario = reference, reference.scenario
        self._substep = reference.dt / min(ceil(reference.dt / _SUBSTEP - 1e-9), _SUBSTEPS)
        first, last = reference.states[:, [0, -1], : scenario.dim].swapaxes(0, 1)
        near = np.maximum(_NEAR, _NEAR_SHARE * np.linalg.norm(last - first, axis=1))
        tolerance = starts_and_goals(scenario)[1].radii
        self._targets = np.where(np.isfinite(tolerance)[:, None], reference.goals, last)
        self._tolerance = np.where(np.isfinite(tolerance), tolerance + 1e-6, near)
        self._arrived = np.zeros(scenario.num_uavs, bool)
        custom = scenario.dynamics == "custom"
        self._law = Regulator(reference).command if custom else partial(tracker.command, reference)
        self._decide()

    def _fly(self, elapsed: float) -> None:
        """Take the whole substeps up to `elapsed`. They keep to the plan's grid."""
        while not self._finished:
            end = (floor(self._elapsed / self._substep + 1e-6) + 1) * self._substep
            if end > elapsed + min(_CLOCK, self._substep / 2):
                return
            self._step(end)

    def _step(self, end: float) -> None:
        reference, old, dt = self._reference, self._states, end - self._elapsed
        dynamics, dim = reference.dynamics, reference.scenario.dim
        self._states = tracker.blown(dynamics, old, self._controls, self._wind, dt)
        leaving = tracker.velocity(dynamics, old, self._controls, self._wind)
        self._log.add(self._elapsed, end, old[:, :dim], leaving, self._states[:, :dim])
        self._elapsed = end
        error = reference.state_at(end)[0][:, :dim] - self._states[:, :dim]
        self._error = max(self._error, float(np.linalg.norm(error, axis=1).max()))
        memory = exp(-dt / _GUST)
        gust = self._draw(self._disturbance.wind * sqrt(1 - memory**2), reference)
        self._wind = memory * self._wind + gust
        self._decide()

    def _decide(self) -> None:
        """Choose the controls for the next substep, and see whether the flight is over."""
        reference = self._reference
        noise = self._draw(self._disturbance.noise, reference)
        self._controls = self._law(self._elapsed, self._states, self._wind, noise, self._substep)
        late, self._finished = self._elapsed - reference.scenario.horizon, False
        if late > -1e-6 * self._substep:
            self._arrived |= self._at_goal()
            self._finished = bool(self._arrived.all() or late >= _SETTLE or not reference.hovers)
            if self._finished and reference.hovers:
                self._states[:, reference.scenario.dim :] = 0

    def _at_goal(self) -> Flags:
        offsets = self._states[:, : self._reference.scenario.dim] - self._targets
        return np.linalg.norm(offsets, axis=1) <= self._tolerance

    def _present(self) -> Floats:
        """The states at `time`, which lies within the substep that is yet to be taken."""
        ahead = 0.0 if self._finished else max(self.time - self.start - self._elapsed, 0.0)
        dynamics = self._reference.dynamics
        return tracker.blown(dynamics, self._states, self._controls, self._wind, ahead)

    def _draw(self, size: float, reference: Reference) -> Floats:
        shape = reference.goals.shape
        return self._random.normal(0, size, shape) if size else np.zeros(shape)


def simulate(plan: Plan, *, wind: float = 0.0, noise: float = 0.0, seed: int = 0) -> Outcome:
    """Fly a plan to its end, and return what was measured.

    `wind` is the gusts' RMS speed on each axis in m/s, and `noise` the RMS position error in m.
    """
    simulator = Simulator(
        plan.scenario,
        plan.paths,
        0.0,
        goals=plan.mixture.uav_goals,
        disturbance=Disturbance(wind, noise, seed),
        plan=plan,
    )
    simulator.advance(2 * (plan.scenario.horizon + _SETTLE))
    return simulator.outcome()


def _finite(time: float, name: str) -> float:
    if not isfinite(time):
        raise InputError(f"must be a finite time, not {time}", name)
    return time
