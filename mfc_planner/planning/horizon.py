"""Plan a flight within its horizon, find a short one, or name one that works."""

from contextlib import suppress
from dataclasses import replace

from mfc_planner.errors import NoSafePlan, SearchFailed
from mfc_planner.flight.estimate import Estimate
from mfc_planner.flight.layout import Layout, is_plain
from mfc_planner.flight.legs import leg_scenario
from mfc_planner.flight.passing import calm_after
from mfc_planner.flight.plan import Itinerary, Plan
from mfc_planner.flight.route.route import has_spare_slots
from mfc_planner.flight.route.stages import Transit
from mfc_planner.flight.timetable import Timetable, rounded
from mfc_planner.planning.flight import Flight
from mfc_planner.planning.join import certified, join, slowed
from mfc_planner.planning.pilot import Pilot
from mfc_planner.planning.search import FIRST_TRY, hopeless, shortest
from mfc_planner.scenario.defaults import resolve
from mfc_planner.scenario.margins import with_margins

# The first step up from a horizon that looked long enough and failed.
_GENEROUS = 1.5


def _one_leg(layout: Layout, pilot: Pilot, horizon: float) -> Plan:
    """A flight that is one leg has that leg's own grid."""
    mission, stage = layout.mission(horizon), layout.stages[0]
    assert isinstance(stage, Transit)
    if is_plain(mission):
        return pilot.fly(mission)
    plan = pilot.fly(
        replace(leg_scenario(with_margins(mission), stage, None, 0.0), horizon=horizon)
    )
    goals = layout.route.goals if has_spare_slots(mission) else plan.goals
    whole = resolve(replace(mission, steps=plan.scenario.steps))
    return certified(replace(plan, itinerary=Itinerary(whole, goals, plan.legs)))


def _timed(layout: Layout, pilot: Pilot, horizon: float | None) -> Plan:
    """One attempt at the whole flight."""
    if layout.one_leg and horizon is not None:
        pilot.label = "" if layout.asked.horizon == horizon else f"trying {horizon:g} s"
        return _one_leg(layout, pilot, horizon)
    return join(Flight(Timetable(layout, horizon), pilot).complete())


def _whole_estimate(layout: Layout) -> Estimate:
    if layout.one_leg:  # A short flight has a higher derived jerk limit.
        return layout.estimates(layout.estimates(None)[0].likely)[0]
    table = Timetable(layout, None)
    return Estimate(sum(leg.bound for leg in table.estimates.values()), table.needed / FIRST_TRY)


def quickest(layout: Layout, pilot: Pilot, failed: float = 0.0) -> Plan:
    """A plan with a short horizon. `failed` is one that is known to be too short."""
    if layout.leg_by_leg:
        return _timed(layout, pilot, None)
    estimate = _whole_estimate(layout)
    growth = _GENEROUS if failed > _GENEROUS * estimate.likely else FIRST_TRY
    estimate = Estimate(max(estimate.bound, failed), max(estimate.likely, failed))
    return shortest(
        lambda horizon: _timed(layout, pilot, horizon),
        estimate,
        lambda seconds: rounded(seconds, 3),
        growth=growth,
        calm=calm_after(layout.asked),
        hurried=pilot.hurried,
    )[1]


def in_spite_of(error: NoSafePlan, layout: Layout, pilot: Pilot) -> Plan:
    """Answer a failure at the given horizon: with a plan, or else with a horizon that works.

    Legs that each take the time they need may fit a horizon whose even shares did not.
    """
    horizon = layout.asked.duration
    try:
        plan = quickest(layout, pilot, horizon)
    except SearchFailed:
        raise error from None
    if plan.itinerary is not None and plan.scenario.duration <= horizon:
        with suppress(SearchFailed):  # A moving start or obstacle does not slow down with it.
            return slowed(plan, layout.mission(horizon))
    cause = str(error).rstrip(".")
    if isinstance(error, SearchFailed) and not layout.one_leg:  # A leg's share is no user's figure.
        cause = f"no safe flight was found within the horizon of {horizon:g} s"
    raise type(error)(f"{cause}. A horizon of {plan.scenario.duration:.12g} s works") from None


def plan_flight(layout: Layout, pilot: Pilot) -> Plan:
    """The certified plan of a whole flight."""
    pilot.legs = max(len(layout.trips), 1)
    if layout.asked.horizon is None:
        return quickest(layout, pilot)
    try:
        return _timed(layout, pilot, layout.asked.horizon)
    except SearchFailed as error:
        if hopeless(error, layout.asked.duration, calm_after(layout.asked)):
            raise
        failure = error.with_traceback(None)
    return in_spite_of(failure, layout, pilot)
