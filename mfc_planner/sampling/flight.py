"""Sample a whole flight on its schedule, and find other times where those do not work."""

from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from mfc_planner.errors import Cause, NoSafePlan, SearchFailed
from mfc_planner.flight.layout.lay_out import lay_out
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.plan import Plan
from mfc_planner.flight.remaining import as_asked
from mfc_planner.flight.schedule import (
    FIRST_TRY,
    Schedule,
    first_schedule,
    rounded,
    schedule_of,
)
from mfc_planner.flight.segments import Estimate
from mfc_planner.sampling.assemble import Assembly, plain_plan, slowed
from mfc_planner.sampling.cues import CueMissed, fly_on_cue
from mfc_planner.sampling.duration import DurationSearch
from mfc_planner.sampling.leg import LegSampler
from mfc_planner.sampling.policy import time_remedy
from mfc_planner.sampling.segments import fly_segments
from mfc_planner.sampling.task import Log
from mfc_planner.scenario.formations import is_timed
from mfc_planner.scenario.values import calm_after
from mfc_planner.vehicles.models import Integrator

Refusal = TypeVar("Refusal", bound=NoSafePlan)

# A horizon that was found is at the edge of what works, and a new solve draws other paths. So the
# horizon that a message advises is this many times as long.
_ADVICE = 1.04


class FlightSampler:
    """Samples one flight, under the current watch. `plan` is the only entry."""

    def __init__(self, mixture: Mixture, seed: int, low_variance: bool = True) -> None:
        if mixture.mission and not mixture.schedule:  # It comes from an earlier release.
            mixture = replace(mixture, schedule=first_schedule(mixture.mission, mixture.model))
        self._mixture, self._model = mixture, mixture.model
        self._sampler = LegSampler(mixture, seed, low_variance, Log())
        self._mission = mixture.mission or mixture.scenario

    def plan(self) -> Plan:
        """The certified plan. Raises `SearchFailed`."""
        return replace(self._plan(), attempts=tuple(self._sampler.log.attempts))

    def _plan(self) -> Plan:
        mixture, schedule, horizon = self._mixture, self._mixture.schedule, self._mission.horizon
        if schedule and horizon is None:
            return self._quickest(schedule)
        failure = SearchFailed(cause=Cause.TOO_SHORT)
        try:
            if schedule is None:
                leg = self._sampler.of(mixture, "the flight")
                return plain_plan(mixture, *leg.at(mixture.scenario))
            if schedule.horizon is not None:
                return self._fly(schedule).plan()
        except SearchFailed as error:
            if not time_remedy(error, self._mission.duration, calm_after(self._mission)):
                raise
            failure = error.with_traceback(None)
        return self._in_spite_of(failure, self._mission.duration, schedule)

    def _fly(self, schedule: Schedule, failed: float = 0.0) -> Assembly:
        if is_timed(self._mission):
            return fly_on_cue(self._sampler, self._mission, schedule)
        return fly_segments(self._sampler, self._mission, schedule, failed)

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
        except CueMissed:
            raise
        except SearchFailed:
            raise failure.reworded(str(failure) or words) from None
        if plan.scenario.duration == horizon:
            return plan
        if plan.scenario.duration < horizon and _hovers(plan) and not is_timed(self._mission):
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


def _hovers(plan: Plan) -> bool:
    return isinstance(plan.trajectory.dynamics, Integrator)


def with_advice(refusal: Refusal, plan: Plan) -> Refusal:
    """The refusal, with the advice of a horizon in which the certified `plan` can be flown."""
    horizon = plan.scenario.duration
    if _hovers(plan) and not calm_after(plan.scenario):
        horizon = rounded(_ADVICE * horizon, 3)
    refusal.args = (f"{str(refusal).rstrip('.')}. A horizon of {horizon:.12g} s works",)
    return refusal
