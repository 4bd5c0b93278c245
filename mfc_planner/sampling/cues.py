"""Fly a schedule that has cues, and find the earliest cue that works where one does not."""

import math
from contextlib import suppress
from dataclasses import replace

from mfc_planner.errors import Cause, SearchFailed, warn
from mfc_planner.flight.cues import cue_steps
from mfc_planner.flight.layout.lay_out import lay_out
from mfc_planner.flight.schedule import Schedule, schedule_of
from mfc_planner.flight.segments import Estimate
from mfc_planner.sampling.assemble import Assembly
from mfc_planner.sampling.leg import LegSampler
from mfc_planner.sampling.segments import fly_segments
from mfc_planner.sampling.task import Log
from mfc_planner.scenario.formations import cue_of, stage_goals, with_cues
from mfc_planner.scenario.values import Scenario

# A flight is scheduled anew, or with later cues, at most so often. Once is the rule.
_ROUNDS = 4
# A cue that was found is at the edge of what works, and a new solve draws other paths. So the legs
# before the cue that a message advises get this share more time.
_ADVICE = 0.02
_MOST_ADVISED = 6


class CueMissed(SearchFailed):
    """A formation cannot begin on its cue. No other horizon would help."""

    def __init__(self, message: str) -> None:
        super().__init__(message, cause=Cause.NO_ROOM)


def fly_on_cue(sampler: LegSampler, mission: Scenario, schedule: Schedule) -> Assembly:
    """Fly a schedule, and put off the cues that may slip and must. Raises `SearchFailed`."""
    flight = _soonest(sampler, mission, schedule)
    if missed := _missed(flight):
        raise _refusal(replace(sampler, log=Log()), flight, missed)
    if _overruns(flight):
        raise SearchFailed("the last legs take too long", cause=Cause.TOO_SHORT)
    for stage, delay in flight.delays.items():
        outcome = f"given up: the formation begins {delay:.3g} s late"
        sampler.log.about(f"via[{stage}]").add(flight.begins[stage], "cue", outcome)
        warn(f"via[{stage}] cannot begin on its cue, and is put off by {delay:.3g} s")
    return flight


def _soonest(sampler: LegSampler, mission: Scenario, schedule: Schedule) -> Assembly:
    """Where a leg made the flight late, schedule it again with what that leg turned out to need."""
    flight = fly_segments(sampler, mission, schedule)
    for _ in range(_ROUNDS):
        slower = {
            index: replace(leg, estimate=Estimate(leg.estimate.bound, schedule.dt * flown))
            for index, leg in schedule.layout.transits.items()
            if (flown := flight.steps[index]) > schedule.steps[index]
            and _can_borrow(schedule, index)
        }
        if not (slower and (flight.delays or _overruns(flight))):
            break
        segments = tuple(slower.get(*pair) for pair in enumerate(schedule.layout.segments))
        layout = replace(schedule.layout, segments=segments)
        schedule = schedule_of(mission, layout, sampler.mixture.model, schedule.horizon)
        flight = fly_segments(sampler, mission, schedule)
    return flight


def _overruns(flight: Assembly) -> bool:
    return flight.schedule.horizon is not None and flight.step > sum(flight.schedule.steps)


def _can_borrow(schedule: Schedule, index: int) -> bool:
    """Whether another leg or a wait has steps between the same two cues as this transit."""
    layout, cues = schedule.layout, cue_steps(schedule.layout, schedule.dt)
    waits = (i for i, hold in layout.holds.items() if hold.kind != "hold" and schedule.steps[i])
    section = sum(cue < index for cue in cues)
    return any(sum(cue < i for cue in cues) == section for i in {*layout.legs, *waits} - {index})


def _missed(flight: Assembly) -> list[int]:
    """The formations that began after a cue that may not slip."""
    stages = stage_goals(flight.mission)
    return [
        stage
        for stage in flight.delays
        if any(goal and goal.at is not None and not goal.slip for goal in stages[stage])
    ]


def _refusal(sampler: LegSampler, flight: Assembly, missed: list[int]) -> CueMissed:
    """Name the first cue that was missed, and cues with which the whole flight has been sampled."""
    asked, advised = flight.mission, dict[int, float]()
    cue = cue_of(stage_goals(asked)[missed[0]])
    words = f"via[{missed[0]}] cannot begin on its cue at {cue:g} s"
    with suppress(SearchFailed):
        for _ in range(_ROUNDS):
            advised |= _later_cues(flight, missed)
            flight = _tried(sampler, with_cues(asked, advised))
            if not (missed := _missed(flight)):
                words += f". The earliest that can be met is {_listed(advised)}"
                if asked.horizon and not flight.mission.horizon:
                    words += ". The `horizon` is too short for that: leave it out"
                break
    return CueMissed(words)


def _tried(sampler: LegSampler, mission: Scenario) -> Assembly:
    """Fly other cues from the same mixtures: within the horizon, or else without it."""
    model = sampler.mixture.model
    layout = lay_out(mission, model)
    if mission.horizon is not None:
        with suppress(SearchFailed):
            flight = _soonest(
                sampler, mission, schedule_of(mission, layout, model, mission.horizon)
            )
            if not _overruns(flight):
                return flight
    mission = replace(mission, horizon=None, steps=None)
    return _soonest(sampler, mission, schedule_of(mission, layout, model, None))


def _listed(cues: dict[int, float]) -> str:
    first, *later = sorted(cues)
    each = [f"{cues[stage]:g} s for via[{stage}]" for stage in later[:_MOST_ADVISED]]
    each += [f"later ones for {len(later) - _MOST_ADVISED} more"] * (len(later) > _MOST_ADVISED)
    return f"{cues[first]:g} s" + f", and then {', '.join(each)}" * bool(each)


def _later_cues(flight: Assembly, missed: list[int]) -> dict[int, float]:
    """When the `missed` formations began, with a margin, rounded up to a tenth of a second."""
    layout, dt = flight.schedule.layout, flight.schedule.dt
    cues, margin, stage = {}, 0.0, 0
    for index, segment in enumerate(layout.segments):
        margin += _ADVICE * flight.steps[index] * dt * (index in layout.transits)
        if segment.kind == "hold":
            if stage in missed:
                cues[stage] = math.ceil(10 * (flight.begins[stage] + margin)) / 10
                margin = cues[stage] - flight.begins[stage]
            elif layout.holds[index].cue is not None:
                margin = 0.0
            stage += 1
    return cues
