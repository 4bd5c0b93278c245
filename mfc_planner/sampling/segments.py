"""One pass over a schedule: build each manoeuvre, and sample each transit from where that ends."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.feasibility.horizon import least_horizon
from mfc_planner.certificate.feasibility.places import start_velocities
from mfc_planner.control.problem import Problem
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.animation.manoeuvre import Animated
from mfc_planner.flight.cues import cue_steps
from mfc_planner.flight.layout.estimate import body_of
from mfc_planner.flight.layout.places import motion_of
from mfc_planner.flight.legs import leg_scenario, straight_mixture
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.schedule import FIRST_TRY, Schedule, rounded
from mfc_planner.flight.segments import Estimate, Hold, Transit
from mfc_planner.flight.shares import FEWEST_LEG_STEPS
from mfc_planner.flight.windows import Windows
from mfc_planner.progress import current_watch
from mfc_planner.sampling.assemble import Assembly
from mfc_planner.sampling.leg import LegSampler
from mfc_planner.sampling.moving_ends import widest_swing
from mfc_planner.sampling.policy import time_remedy
from mfc_planner.sampling.realise import Paths
from mfc_planner.scenario.defaults import most_steps
from mfc_planner.scenario.formations import is_timed
from mfc_planner.scenario.values import Scenario, calm_after
from mfc_planner.vehicles.models import Integrator
from mfc_planner.vehicles.trajectory import STILL, Trajectory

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
    entered: Trajectory | None = None
    for index, segment in enumerate(layout.segments):
        if isinstance(segment, Transit):
            numbered = len(legs) > 1 and index in legs
            watch.label = f"leg {legs.index(index) + 1} of {len(legs)}" if numbered else ""
            after, last = layout.holds.get(index + 1), None
            if isinstance(after, Animated):
                entered = after.fly(timing, layout.states_at(index + 1, timing.dynamics))
                last = entered.states[:, 0]
            try:
                _NextTransit(flight, segment, windows, last).add(sampler, solved.get(index), failed)
            except SearchFailed as error:
                raise error.reworded(
                    f"in {segment.name}, " * (not layout.one_leg) + str(error)
                ) from None
            finally:
                watch.label = ""
        else:
            assert flight.states is not None
            piece, entered = entered or layout.manoeuvres[index].fly(timing, flight.states), None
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
    last: Floats | None
    """The (N, n) states in which a moving formation after it begins."""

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
        if self.last is not None:
            way = transit.starts, self.last[:, : flight.mission.dim], transit.flying
            exact = Transit.between(flight.mission, transit.kind, transit.name, *way)
            transit = replace(transit, ends=exact.ends, goals=exact.goals)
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
        goals = mixture.uav_goals if self.last is None else self.last[:, : transit.ends.shape[1]]
        own = replace(mixture, uav_sources=mixture.uav_sources[flying], uav_goals=goals[flying])
        sampler = replace(sampler.of(own, transit.name), arrival=self._arrival(planned))
        try:
            paths, drawn = self._sampled(sampler, planned, failed)
        except SearchFailed as error:
            if sampler.arrival is None or error.cause is Cause.TIMEOUT:
                raise
            advice = "A formation that moves also needs free air to run up in, and to run out"
            raise error.reworded(f"{error}. {advice}") from None
        whole = paths.task.problem
        if not flying.all():
            whole = Problem(self.scenario(whole.horizon, everyone=True), model)
        self.flight.add_transit(transit, paths, mixture, drawn, whole)

    def _arrival(self, seconds: float) -> Floats | None:
        """`Task.arrival`, if the transit is to have a run-up or a run-out."""
        flight, transit, dim = self.flight, self.transit, self.flight.mission.dim
        if self.last is not None and np.abs(self.last[:, dim:]).max(initial=0) > STILL:
            return self.last[transit.flying, dim:]
        hovers = isinstance(flight.timing.dynamics, Integrator)
        if not (hovers and flight.timing.order > 1 and is_timed(flight.mission)):
            return None
        mission, states = flight.mission, flight.states
        velocities = start_velocities(mission) if states is None else states[:, dim : 2 * dim]
        leaves = isinstance(flight.schedule.layout.holds.get(len(flight.steps) - 1), Animated)
        # A replan may begin in a run-out too.
        swing = widest_swing(velocities, transit.ends - transit.starts, seconds)
        if (leaves and np.abs(velocities).max() > STILL) or swing > body_of(flight.timing.world):
            return np.zeros((transit.flying.sum(), (flight.timing.order - 1) * dim))
        return None

    def _may_do(self, seconds: float) -> bool:
        """Whether a duration is worth a try. Under the estimate's bound, only a proof says no."""
        if seconds >= self.transit.estimate.bound:
            return True
        return seconds >= least_horizon(self.scenario(seconds), self.flight.timing.dynamics)

    def _due(self) -> int | None:
        """The step at which the transit must end, for the next cue or the horizon to be met."""
        schedule, index = self.flight.schedule, len(self.flight.steps)
        dues = cue_steps(schedule.layout, schedule.dt)
        if schedule.horizon is not None and is_timed(self.flight.mission):
            dues[len(schedule.steps)] = sum(schedule.steps)
        later = ((due - sum(schedule.steps[index + 1 : i])) for i, due in dues.items() if i > index)
        return next(later, None)

    def _on_time(
        self, sampler: LegSampler, planned: float, due: int, calm: float
    ) -> tuple[Paths, Ints]:
        """End at the step `due`, or else as soon after it as can be."""
        flight, schedule, (bound, likely) = self.flight, self.flight.schedule, self.transit.estimate
        target = schedule.seconds(max(due - flight.step, 0))
        hopeful = due - flight.step >= flight.timing.order and self._may_do(target)
        if hopeful := hopeful and not self.windows.touched(len(flight.steps) + 1, due):
            try:
                return sampler.at(self.scenario(target))
            except SearchFailed as error:
                if not time_remedy(error, target, calm):
                    raise
                planned = max(planned, FIRST_TRY * target)

        def snap(seconds: float) -> float:
            return self.snap(max(seconds, target))

        estimate = Estimate(max(bound, target), max(likely, target))
        paths, drawn = sampler.quickest(self.scenario, estimate, planned, snap, calm)
        if hopeful and target < paths.task.problem.horizon < _GENEROUS * target:
            with suppress(SearchFailed):  # The search stops a few per cent early.
                paths = sampler.fitted(paths, self.scenario(target))
        return paths, drawn

    def _sampled(self, sampler: LegSampler, planned: float, failed: float) -> tuple[Paths, Ints]:
        flight, estimate = self.flight, self.transit.estimate
        calm = max(calm_after(flight.mission) - flight.schedule.seconds(flight.step), 0.0)
        if (due := self._due()) is not None:
            return self._on_time(sampler, planned, due, calm)
        if flight.schedule.horizon is not None:
            if not self._may_do(planned):
                raise SearchFailed("the limits do not allow the way", cause=Cause.TOO_SHORT)
            return sampler.at(self.scenario(planned))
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
