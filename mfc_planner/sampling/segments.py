"""One pass over a schedule: build each manoeuvre, and sample each transit from where that ends."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Ints
from mfc_planner.certificate.feasibility.horizon import least_horizon
from mfc_planner.control.problem import Problem
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.layout.places import motion_of
from mfc_planner.flight.legs import leg_scenario, straight_mixture
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.schedule import FEWEST_LEG_STEPS, FIRST_TRY, Schedule, rounded
from mfc_planner.flight.segments import Estimate, Hold, Transit
from mfc_planner.flight.windows import Windows
from mfc_planner.progress import current_watch
from mfc_planner.sampling.assemble import Assembly
from mfc_planner.sampling.leg import LegSampler
from mfc_planner.sampling.realise import Paths
from mfc_planner.scenario.defaults import most_steps
from mfc_planner.scenario.values import Scenario, calm_after

# The step up from a horizon that looked long enough and failed.
_GENEROUS = 1.5


def fly_segments(
    sampler: LegSampler, mission: Scenario, schedule: Schedule, failed: float = 0.0
) -> Assembly:
    """Fly a schedule. Unless it has a horizon, each transit finds its own duration.

    Args:
        sampler: It has the flight's mixture, and the options and the log for all of its legs.
        mission: As it was asked for.
        schedule: That mission's.
        failed: A horizon in seconds that did not work, or 0.

    Raises:
        SearchFailed: If a transit has no safe paths. The message names it.
    """
    layout, watch, source = schedule.layout, current_watch(), sampler.mixture
    timing = schedule.timing(mission, source.model)
    flight, windows = Assembly(source, mission, schedule, timing), Windows(timing, layout)
    legs = list(layout.legs)
    solved = dict(zip(legs, source.legs, strict=False))
    for index, segment in enumerate(layout.segments):
        if isinstance(segment, Transit):
            numbered = len(legs) > 1 and index in legs
            watch.label = f"leg {legs.index(index) + 1} of {len(legs)}" if numbered else ""
            try:
                _NextTransit(flight, segment, windows).add(sampler, solved.get(index), failed)
            except SearchFailed as error:
                raise error.reworded(
                    f"in {segment.name}, " * (not layout.one_leg) + str(error)
                ) from None
            finally:
                watch.label = ""
        else:
            assert flight.states is not None
            piece = layout.manoeuvres[index].fly(timing, flight.states)
            if isinstance(segment, Hold) and segment.kind != "hold" and piece.steps:
                name = "the take-off" if segment.kind == "takeoff" else "the arrival"
                sampler.log.about(name).add(piece.duration, "wait", f"for {segment.name}")
            flight.add(segment.kind, piece)
    return flight


@dataclass(frozen=True)
class _NextTransit:
    """The transit that a flight has got to. Durations are in seconds."""

    flight: Assembly
    transit: Transit
    windows: Windows

    @property
    def _own_grid(self) -> bool:
        """Whether it is the whole flight, and so may have any duration and its own steps."""
        return self.flight.schedule.layout.one_leg and self.flight.schedule.horizon is None

    @property
    def _most_steps(self) -> int:
        return self.flight.mission.steps or most_steps(self.flight.mission.num_uavs)

    def scenario(self, seconds: float, everyone: bool = False) -> Scenario:
        """The transit as a plain mission: of the UAVs that fly in it, or of `everyone`."""
        flight, schedule, transit = self.flight, self.flight.schedule, self.transit
        steps = flight.mission.steps if self._own_grid else round(seconds / schedule.dt)
        if flight.step + (steps or 0) > self._most_steps:
            raise SearchFailed("it has more steps than a plan can hold", cause=Cause.NO_ROOM)
        here = None if flight.states is None else motion_of(flight.timing.dynamics, flight.states)
        transit = replace(transit, flying=np.ones_like(transit.flying)) if everyone else transit
        begins = schedule.seconds(flight.step)
        return leg_scenario(flight.mission, schedule, transit, here, begins, seconds, steps)

    def snap(self, seconds: float) -> float:
        """The nearest duration on the grid, or the next after which the manoeuvres are clear."""
        if self._own_grid:
            return rounded(seconds, 3)
        step, schedule = self.flight.step, self.flight.schedule
        end = step + max(round(seconds / schedule.dt), FEWEST_LEG_STEPS)
        clear = self.windows.arrival(len(self.flight.steps) + 1, range(end, self._most_steps))
        return schedule.seconds((clear or end) - step)

    def add(self, sampler: LegSampler, mixture: Mixture | None, failed: float) -> None:
        """Sample the transit from its mixture, and add it to the flight."""
        schedule, transit, model = self.flight.schedule, self.transit, sampler.mixture.model
        planned, flying = schedule.seconds(schedule.steps[len(self.flight.steps)]), transit.flying
        # A short move within a take-off has no mixture, and an earlier release gave only its first.
        if mixture is None or not (schedule.layout.one_leg or _leads_to(mixture, transit)):
            mixture = straight_mixture(Problem(self.scenario(planned, everyone=True), model))
        sources, goals = mixture.uav_sources[flying], mixture.uav_goals[flying]
        sampler = sampler.of(replace(mixture, uav_sources=sources, uav_goals=goals), transit.name)
        paths, drawn = self._sampled(sampler, planned, failed)
        whole = paths.task.problem
        if not flying.all():
            whole = Problem(self.scenario(whole.horizon, everyone=True), model)
        self.flight.add_transit(transit, paths, mixture, drawn, whole)

    def _sampled(self, sampler: LegSampler, planned: float, failed: float) -> tuple[Paths, Ints]:
        flight, estimate = self.flight, self.transit.estimate
        if flight.schedule.horizon is not None:
            leg = self.scenario(planned)
            if planned < estimate.bound and planned < least_horizon(leg, flight.timing.dynamics):
                raise SearchFailed("the limits do not allow the way", cause=Cause.TOO_SHORT)
            return sampler.at(leg)
        calm = max(calm_after(flight.mission) - flight.schedule.seconds(flight.step), 0.0)
        if not (self._own_grid and failed):
            return sampler.quickest(self.scenario, estimate, planned, self.snap, calm)
        growth = _GENEROUS if failed > _GENEROUS * estimate.likely else FIRST_TRY
        estimate = Estimate(max(estimate.bound, failed), max(estimate.likely, failed))
        first = growth * estimate.likely
        paths, drawn = sampler.quickest(self.scenario, estimate, first, self.snap, calm)
        with suppress(SearchFailed):  # Shortening may reach the horizon at which a draw failed.
            paths = sampler.fitted(paths, self.scenario(failed))
        return paths, drawn


def _leads_to(mixture: Mixture, transit: Transit) -> bool:
    goals = mixture.uav_goals
    return goals.shape == transit.ends.shape and np.allclose(goals, transit.ends)
