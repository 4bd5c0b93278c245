"""Fly a schedule's segments in order, and find other times where the schedule's do not work."""

from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mfc_planner.certificate.feasibility.horizon import least_horizon
from mfc_planner.control.problem import Problem
from mfc_planner.errors import Cause, NoSafePlan, SearchFailed
from mfc_planner.flight.layout.lay_out import lay_out
from mfc_planner.flight.layout.places import motion_of
from mfc_planner.flight.legs import leg_scenario, straight_mixture
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.plan import Plan
from mfc_planner.flight.remaining import as_asked
from mfc_planner.flight.schedule import (
    FEWEST_LEG_STEPS,
    FIRST_TRY,
    Schedule,
    first_schedule,
    rounded,
    schedule_of,
)
from mfc_planner.flight.segments import Estimate, Hold, Transit
from mfc_planner.flight.windows import Windows
from mfc_planner.progress import current_watch
from mfc_planner.sampling.assemble import Assembly, plain_plan, slowed
from mfc_planner.sampling.duration import DurationSearch
from mfc_planner.sampling.leg import LegSampler
from mfc_planner.sampling.policy import time_remedy
from mfc_planner.sampling.task import Log
from mfc_planner.scenario.defaults import most_steps
from mfc_planner.scenario.values import Scenario, calm_after
from mfc_planner.vehicles.custom import dynamics_of
from mfc_planner.vehicles.models import Integrator

Refusal = TypeVar("Refusal", bound=NoSafePlan)

# The step up from a horizon that looked long enough and failed.
_GENEROUS = 1.5
# A horizon that was found is at the edge of what works, and a new solve draws other paths. So the
# horizon that a message advises is this many times as long.
_ADVICE = 1.04


class FlightSampler:
    """Samples one flight, under the current watch. `plan` is the only entry."""

    def __init__(self, mixture: Mixture, seed: int, low_variance: bool = True) -> None:
        if mixture.mission and not mixture.schedule:  # It comes from an earlier release.
            mixture = replace(mixture, schedule=first_schedule(mixture.mission, mixture.model))
        self._mixture, self._seed, self._low_variance = mixture, seed, low_variance
        self._model, self._log = mixture.model, Log()
        self._mission = mixture.mission or mixture.scenario

    def plan(self) -> Plan:
        """The certified plan. Raises `SearchFailed`."""
        return replace(self._plan(), attempts=tuple(self._log.attempts))

    def _plan(self) -> Plan:
        mixture, schedule, horizon = self._mixture, self._mixture.schedule, self._mission.horizon
        if schedule and horizon is None:
            return self._quickest(schedule)
        failure = SearchFailed(cause=Cause.TOO_SHORT)
        try:
            if schedule is None:
                leg = self._leg_sampler(mixture, "the flight")
                return plain_plan(mixture, *leg.at(mixture.scenario))
            if schedule.horizon is not None:
                return self._fly(schedule).plan()
        except SearchFailed as error:
            if not time_remedy(error, self._mission.duration, calm_after(self._mission)):
                raise
            failure = error.with_traceback(None)
        return self._in_spite_of(failure, self._mission.duration, schedule)

    def _schedule(self, horizon: float | None, other: Schedule | None) -> Schedule:
        """A schedule for `horizon`, of the segments that `other` has."""
        layout = other.layout if other else lay_out(self._mission, self._model)
        return schedule_of(self._mission, layout, self._model, horizon)

    def _in_spite_of(self, failure: SearchFailed, horizon: float, failed: Schedule | None) -> Plan:
        """Answer a failure at the given horizon with a plan, or else name a horizon that works.

        Legs that each take the time they need may fit a horizon whose even shares did not.
        """
        if failed is None:
            self._mission = as_asked(self._mission)
        schedule = self._schedule(None, failed)
        if not schedule.layout.one_leg:  # A leg's share of the horizon is no user's figure.
            words = f"no safe flight was found within the horizon of {horizon:g} s"
        else:
            words = str(failure)
        try:
            plan = self._quickest(schedule, horizon)
        except SearchFailed:
            raise failure.reworded(str(failure) or words) from None
        if plan.scenario.duration == horizon:
            return plan
        if plan.scenario.duration < horizon and _hovers(plan):
            with suppress(SearchFailed):  # A moving start or obstacle does not slow down with it.
                return slowed(plan, self._mission)
        raise with_advice(failure.reworded(words), plan) from None

    def _quickest(self, schedule: Schedule, failed: float = 0.0) -> Plan:
        """A plan with a short horizon. `failed` is a horizon whose even shares did not work."""
        if self._mission.steps is None or schedule.layout.one_leg:
            return self._with_waits_on_pads(self._fly(schedule, failed)).plan()
        # Given steps tie the grid to the whole horizon, so the search is over all legs at once.
        first = max(schedule.seconds(sum(schedule.steps)), FIRST_TRY * failed)
        bound = sum(leg.estimate.bound for leg in schedule.layout.transits.values())
        search = DurationSearch[Plan](
            lambda horizon, _: self._fly(self._schedule(horizon, schedule)).plan(),
            Estimate(max(bound, failed), first),
            lambda seconds: rounded(seconds, 3),
            calm_after(self._mission),
        )
        return search.shortest(first)

    def _with_waits_on_pads(self, flight: Assembly) -> Assembly:
        """If a leg dawdled until an obstacle had gone, try to spend that time on the pads."""
        schedule = flight.schedule
        lost = sum(
            flown - planned
            for flown, planned in zip(flight.steps, schedule.steps, strict=True)
            if flown > 2 * planned
        )
        if lost and calm_after(self._mission):
            later = schedule_of(self._mission, schedule.layout, self._model, None, patient=True)
            with suppress(SearchFailed):
                other = flight if later.steps == schedule.steps else self._fly(later)
                if sum(other.steps) < sum(flight.steps) + lost / 2:
                    return other
        return flight

    def _fly(self, schedule: Schedule, failed: float = 0.0) -> Assembly:
        """One pass over the segments."""
        layout, watch = schedule.layout, current_watch()
        timing = schedule.timing(self._mission, self._model)
        flight = Assembly(self._mixture, self._mission, schedule, timing)
        windows, legs = Windows(timing, layout), list(layout.legs)
        for index, segment in enumerate(layout.segments):
            if isinstance(segment, Transit):
                numbered = len(legs) > 1 and index in legs
                watch.label = f"leg {legs.index(index) + 1} of {len(legs)}" if numbered else ""
                try:
                    self._transit(flight, index, segment, windows, failed)
                except SearchFailed as error:
                    place = "" if layout.one_leg else f"in {segment.name}, "
                    raise error.reworded(f"{place}{error}") from None
                finally:
                    watch.label = ""
                continue
            assert flight.states is not None
            piece = layout.manoeuvres[index].fly(timing, flight.states)
            if isinstance(segment, Hold) and segment.kind != "hold" and piece.steps:
                self._log.about(segment.kind).add(piece.duration, "wait", f"for {segment.name}")
            flight.add(segment.kind, piece)
        return flight

    def _transit(
        self, flight: Assembly, index: int, transit: Transit, windows: Windows, failed: float
    ) -> None:
        """Sample a transit from where the flight has got to, and add it."""
        schedule, step = flight.schedule, sum(flight.steps)
        here = None if flight.states is None else motion_of(flight.timing.dynamics, flight.states)
        own_grid = schedule.layout.one_leg and schedule.horizon is None
        most = self._mission.steps or most_steps(self._mission.num_uavs)

        def leg_of(seconds: float, who: Transit = transit) -> Scenario:
            steps = self._mission.steps if own_grid else round(seconds / schedule.dt)
            if step + (steps or 0) > most:
                raise SearchFailed("it has more steps than a plan can hold", cause=Cause.NO_ROOM)
            timed = here, schedule.seconds(step), seconds, steps
            return leg_scenario(self._mission, schedule, who, *timed)

        def snap(seconds: float) -> float:
            if own_grid:
                return rounded(seconds, 3)
            end = step + max(round(seconds / schedule.dt), FEWEST_LEG_STEPS)
            return schedule.seconds((windows.arrival(index + 1, range(end, most)) or end) - step)

        planned, (bound, likely) = schedule.seconds(schedule.steps[index]), transit.estimate
        everyone = replace(transit, flying=np.ones_like(transit.flying))
        mixture = self._mixture_of(schedule, index) or straight_mixture(
            Problem(leg_of(planned, everyone), self._model)
        )
        flying = transit.flying
        part = replace(
            mixture, uav_sources=mixture.uav_sources[flying], uav_goals=mixture.uav_goals[flying]
        )
        sampler, calm = self._leg_sampler(part, transit.name), calm_after(self._mission)
        calm = max(calm - schedule.seconds(step), 0.0)
        if schedule.horizon is not None:
            leg = leg_of(planned)
            if planned < bound and planned < least_horizon(leg, flight.timing.dynamics):
                raise SearchFailed("the limits do not allow the way", cause=Cause.TOO_SHORT)
            paths, assignment = sampler.at(leg)
        elif own_grid and failed:
            first = max(
                FIRST_TRY * likely,
                failed * (_GENEROUS if failed > _GENEROUS * likely else FIRST_TRY),
            )
            estimate = Estimate(max(bound, failed), max(likely, failed))
            paths, assignment = sampler.quickest(leg_of, estimate, first, snap, calm)
            with suppress(SearchFailed):
                paths = sampler.fitted(paths, leg_of(failed))
        else:
            paths, assignment = sampler.quickest(leg_of, transit.estimate, planned, snap, calm)
        whole = paths.task.problem
        if not flying.all():
            whole = Problem(leg_of(whole.horizon, everyone), self._model)
        flight.add_transit(transit, paths, mixture, assignment, whole)

    def _mixture_of(self, schedule: Schedule, index: int) -> Mixture | None:
        """A leg's mixture. A short move within a take-off or a landing has none."""
        legs, mixture = schedule.layout.legs, self._mixture
        solved = dict(zip(legs, mixture.legs, strict=False)).get(index)
        if solved and not schedule.layout.one_leg:
            # An earlier release solved its first transit, which need not be a leg.
            ends = legs[index].ends
            same = solved.uav_goals.shape == ends.shape and np.allclose(solved.uav_goals, ends)
            return solved if same else None
        return solved

    def _leg_sampler(self, mixture: Mixture, name: str) -> LegSampler:
        solved = mixture.convergence
        current_watch().figures = solved.iterations, solved.objective, solved.gap
        return LegSampler(mixture, self._seed, self._low_variance, self._log.about(name))


def _hovers(plan: Plan) -> bool:
    return isinstance(dynamics_of(plan.scenario, plan.mixture.model), Integrator)


def with_advice(refusal: Refusal, plan: Plan) -> Refusal:
    """The refusal, with the advice of a horizon in which the certified `plan` can be flown."""
    horizon = plan.scenario.duration
    if _hovers(plan) and not calm_after(plan.scenario):
        horizon = rounded(_ADVICE * horizon, 3)
    refusal.args = (f"{str(refusal).rstrip('.')}. A horizon of {horizon:.12g} s works",)
    return refusal
