"""One Frank-Wolfe solve for each leg of a schedule."""

from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.control.problem import Problem
from mfc_planner.flight.layout.places import Motion, motion_of, starts_of
from mfc_planner.flight.legs import leg_scenario, straight_mixture
from mfc_planner.flight.mixture import Mixture, Settings
from mfc_planner.flight.schedule import Schedule
from mfc_planner.flight.segments import Layout, Timing, Transit
from mfc_planner.meanfield.solve import frank_wolfe
from mfc_planner.progress import current_watch
from mfc_planner.scenario.defaults import resolve
from mfc_planner.scenario.pads import without_pads
from mfc_planner.scenario.values import Scenario, group_indices
from mfc_planner.vehicles.custom import Model
from mfc_planner.vehicles.models import FixedWing
from mfc_planner.vehicles.trajectory import Trajectory

# A mixture is no plan yet, and sampling takes at least as long as solving.
_SHARE_OF_TIMEOUT = 0.4


@dataclass(frozen=True)
class LegSolver:
    """The options of `solve`, which hold for every leg."""

    settings: Settings
    seed: int
    model: Model
    warm_start: Mixture | None
    elapsed: float

    def solve_plain(self, mission: Scenario) -> Mixture:
        """The mixture of a mission that is one leg as it stands."""
        return self._solve(mission, 0, 1)

    def solve_flight(self, mission: Scenario, schedule: Schedule) -> Mixture:
        """The first leg's mixture, which holds the later ones and the schedule."""
        layout, watch = schedule.layout, current_watch()
        timing, mixtures = schedule.timing(mission, self.model), list[Mixture]()
        for number, (index, leg) in enumerate(layout.legs.items()):
            watch.label = f"leg {number + 1} of {len(layout.legs)}" * (len(layout.legs) > 1)
            steps, begins = schedule.steps[index], schedule.seconds(sum(schedule.steps[:index]))
            here = _start_of(index, layout, timing, mixtures)
            timed = here, begins, schedule.seconds(steps), steps
            own = leg_scenario(mission, schedule, leg, *timed)
            mixture = self._solve(own, number, len(layout.legs))
            if not leg.flying.all():
                everyone = replace(leg, flying=np.ones_like(leg.flying))
                whole = resolve(leg_scenario(mission, schedule, everyone, *timed))
                states = layout.states_at(index, timing.dynamics)
                mixture = _with_grounded(mixture, whole, leg.flying, states, timing)
            mixtures.append(mixture)
        watch.label = ""
        first, *later = mixtures or [self._without_legs(mission, schedule)]
        first = replace(first, settings=self.settings, later_legs=tuple(later))
        return replace(first, mission=mission, schedule=schedule)

    def _solve(self, leg: Scenario, number: int, count: int) -> Mixture:
        """Solve the leg of this `number`, from 0, of a flight that has `count`."""
        budget, warm = self.settings.time_budget, self.warm_start
        settings = replace(self.settings, time_budget=budget and budget / count)
        deadline = _SHARE_OF_TIMEOUT * current_watch().timeout * (number + 1) / count
        # A replan has the last of the old flight's legs, and begins partway through one of them.
        old = warm.legs[number - count] if warm and len(warm.legs) >= count else None
        elapsed = 0.0 if number else self.elapsed
        if old and old.scenario.dim != leg.dim:
            old = None
        elif old and warm and warm.mission is not None and elapsed:
            elapsed = _passing_time(old, leg)
        return frank_wolfe(leg, settings, self.seed, self.model, old, elapsed, deadline)

    def _without_legs(self, mission: Scenario, schedule: Schedule) -> Mixture:
        """A flight that only stops or lands has nothing to solve, so straight lines stand in."""
        starts, ends = schedule.layout.segments[0].starts, schedule.layout.segments[-1].ends
        way = Transit.between(mission, "landing", "", starts, ends, np.ones(len(ends), bool))
        steps = max(sum(schedule.steps), 4)
        timed = (starts, None, None), 0.0, steps * schedule.dt, steps
        scenario = leg_scenario(without_pads(mission), schedule, way, *timed)
        return straight_mixture(Problem(scenario, self.model))


def _passing_time(mixture: Mixture, leg: Scenario) -> float:
    """When a mixture's centre is nearest to a leg's start, on that mixture's own clock."""
    centres = np.einsum("k,ksi->si", mixture.weights, mixture.atoms)
    return float(mixture.times[np.linalg.norm(centres - starts_of(leg).mean(0), axis=1).argmin()])


def _start_of(index: int, layout: Layout, timing: Timing, solved: list[Mixture]) -> Motion | None:
    """How the swarm is meant to begin a leg. None is the mission's own start."""
    if index == 0 and layout.first is None:
        return None
    if not isinstance(timing.dynamics, FixedWing):
        return motion_of(timing.dynamics, layout.states_at(index, timing.dynamics))
    # It flies through a formation, as the heaviest atom that ends nearest to its place does.
    starts, ends, weights = layout.segments[index].starts, *solved[-1].terminal_measure()
    misses = np.linalg.norm(starts[:, None] - ends[:, : starts.shape[1]], axis=2)
    nearest = (misses / (weights + 1e-12)).argmin(1)
    return starts, timing.dynamics.velocity(ends[nearest]), None


def _with_grounded(
    mixture: Mixture, whole: Scenario, flying: Flags, states: Floats, timing: Timing
) -> Mixture:
    """Give each UAV that sits a leg out an atom, last, which stays in its row of `states`."""
    grounded, groups = np.flatnonzero(~flying), group_indices(whole)
    standing = Trajectory.resting(timing.dynamics, states[grounded], whole.steps or 0, timing.dt)
    sources, goals = np.empty(len(flying), int), states[:, : whole.dim].copy()
    sources[flying], goals[flying] = mixture.uav_sources, mixture.uav_goals
    sources[grounded] = mixture.sources.max() + 1 + np.arange(len(grounded))
    return replace(
        mixture,
        scenario=whole,
        states=np.concatenate([mixture.states, standing.states]),
        controls=np.concatenate([mixture.controls, standing.controls]),
        weights=np.r_[mixture.weights * flying.mean(), np.full(len(grounded), 1 / len(flying))],
        groups=np.r_[np.unique(groups[flying])[mixture.groups], groups[grounded]],
        sources=np.r_[mixture.sources, sources[grounded]],
        uav_sources=sources,
        uav_goals=goals,
    )
