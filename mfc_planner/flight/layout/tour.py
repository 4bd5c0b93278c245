"""The formations of `via`, one after another, and the legs that lead to them."""

from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.errors import ImpossibleMission, InputError
from mfc_planner.flight.animation.manoeuvre import Animated, tolerance_of
from mfc_planner.flight.animation.rehearse import Rehearsal, rehearse
from mfc_planner.flight.layout.formations import formation, slots_of, slots_taken
from mfc_planner.flight.layout.parking import with_parking
from mfc_planner.flight.layout.places import vectors
from mfc_planner.flight.segments import Hold, Segment, Timing, Transit
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.formations import (
    cue_of,
    duration_of,
    is_timed,
    moves,
    slots_at,
    stage_goals,
)
from mfc_planner.scenario.pads import least_height, on_ground, pad_heights
from mfc_planner.scenario.values import Goal, Scenario, group_rows
from mfc_planner.vehicles.models import Integrator

TOO_BRIEF = 2.5
"""In seconds. A leg that had less time would force short steps on the whole flight."""
_ROUNDING = 1e-9


def tour(timing: Timing, here: Floats, flying: Flags, first: Floats | None) -> list[Segment]:
    """A leg and a hold for each formation. A group without any waits, in the air if it flies.

    A formation needs no leg if the swarm is in it as the flight begins, or if its cue leaves next
    to no time for one. It is then flown on from the state that the swarm is in.

    Args:
        timing: The flight.
        here: (N, d), where the UAVs are.
        flying: (N,), who is not on a pad.
        first: Their (N, n) states, if the flight begins here.

    Raises:
        ImpossibleMission: If an animation itself breaks a limit or a distance.
    """
    world, hovers = timing.world, isinstance(timing.dynamics, Integrator)
    segments: list[Segment] = []
    flown: Rehearsal | None = None
    free = 0.0 if first is not None and is_timed(world) else None
    for index, goals in enumerate(stage_goals(world)):
        checkpoint()
        leg, hold = _still(world, index, goals, here, flying, hovers)
        moving, before, flown = any(goal and moves(goal) for goal in goals), flown, None
        if hovers and free is not None and first is not None:
            segment = _animated(world, index, hold)
            flown = _joined(timing, segment, first, free)
            if flown is None and before and _is_brief(hold, free):
                eased = _joined_at_rest(timing, before, segment, free)
                segments[-1], flown = eased or (segments[-1], None)
        begins = free if flown and hold.cue is None else hold.cue
        if flown is None and moving:
            flown = _entered(timing, _animated(world, index, hold))
            leg = Transit.between(world, "leg", leg.name, here, leg.ends, flying)
        if flown is None:
            segments += [leg, hold]
            first = np.pad(hold.ends, ((0, 0), (0, timing.dynamics.state_size - world.dim)))
        else:
            segments += [leg, flown.segment] if flown.segment.follows is None else [flown.segment]
            first = flown.last
        here, free = segments[-1].ends, None if begins is None else begins + hold.duration
    return segments


def _still(
    world: Scenario, index: int, goals: list[Goal | None], here: Floats, flying: Flags, hovers: bool
) -> tuple[Transit, Hold]:
    """The leg to a formation's first frame, and a hold there for as long as the formation lasts."""
    name = f"via[{index}]"
    wanted = [
        goal or Goal(positions=vectors(here[rows]))
        for goal, (_, rows) in zip(goals, group_rows(world), strict=True)
    ]
    wanted = with_parking(world, wanted, here, name)
    slots = slots_of(world, wanted, here, lands=False)
    _check_aloft(world, wanted, slots, name)
    ends, paired = formation(world, wanted, here, slots, hovers, flying)
    leg = Transit.between(world, "leg", f"the leg to {name}", here, ends, flying)
    seconds, cue = max(map(duration_of, wanted)), cue_of(goals)
    hold = Hold(kind="hold", name=name, starts=ends, ends=ends, duration=seconds, cue=cue)
    return replace(leg, goals=paired), hold


def _check_aloft(world: Scenario, goals: list[Goal], slots: Floats, name: str) -> None:
    """Raise unless a leg can reach the formation."""
    listed = ~np.isnan(pad_heights(world, slots))
    for goal, (_, rows) in zip(goals, group_rows(world), strict=True):
        if goal.tolerance and (on_ground(world, slots[rows]) & listed[rows]).any():
            raise InputError("a formation cannot stand on a pad: move it up", name)
        if (slots[rows, -1] + (goal.tolerance or np.inf) < least_height(world.safety)).any():
            raise InputError(
                "only a flight's start and goal can be under safety.min_height: move this "
                "formation up, lower that height, or plan two flights",
                name,
            )


def _animated(world: Scenario, index: int, hold: Hold) -> Animated:
    """The formation in which each UAV follows the slot that it has in the `hold`."""
    slots, ends = np.full(world.num_uavs, -1), hold.starts.copy()
    for group, rows in group_rows(world):
        if group.via:
            goal = group.via[index]
            slots[rows] = own = slots_taken(goal, hold.starts[rows])
            if moves(goal):
                ends[rows][own >= 0] = slots_at(goal, np.inf)[own[own >= 0]]
    return replace(Animated(**vars(hold), stage=index, slots=tuple(slots.tolist())), ends=ends)


def _entered(timing: Timing, segment: Animated) -> Rehearsal:
    """A moving formation that a leg leads into."""
    rates = timing.dynamics.state_size - timing.world.dim
    flown = rehearse(timing, segment, np.pad(segment.starts, ((0, 0), (0, rates))))
    if flown.fault:
        since = "its beginning" if segment.cue is None else f"its cue at {segment.cue:g} s"
        raise ImpossibleMission(
            f"the motion of {segment.name} cannot be flown: {flown.fault} (t counts from {since})"
        )
    return flown


def _is_brief(hold: Hold, free: float) -> bool:
    """Whether a formation's cue comes right after the time from which the swarm is `free`."""
    return hold.cue is not None and -_ROUNDING <= hold.cue - free <= TOO_BRIEF


def _joined_at_rest(
    timing: Timing, before: Rehearsal, segment: Animated, free: float
) -> tuple[Animated, Rehearsal] | None:
    """As `_joined`, with the formation `before` it changed so that it ends at rest."""
    rests = before.segment.rests[0], True
    eased = rehearse(timing, replace(before.segment, rests=rests), before.first)
    flown = None if eased.fault else _joined(timing, segment, eased.last, free)
    return flown and (eased.segment, flown)


def _joined(timing: Timing, segment: Animated, first: Floats, free: float) -> Rehearsal | None:
    """A formation without a leg, for a swarm in the states `first` at the time `free`, or None."""
    world, here = timing.world, first[:, : timing.world.dim]
    placed = np.array(segment.slots) >= 0
    if segment.cue is None:
        goals = [group.via[segment.stage] if group.via else None for group in world.groups]
        reach = np.repeat([tolerance_of(world, g) for g in goals], [g.count for g in world.groups])
        misses = np.linalg.norm(here - segment.starts, axis=1)
        if segment.stage or (misses > reach)[placed].any():
            return None
    elif not _is_brief(segment, free):
        return None
    if segment.cue is None or segment.cue <= free + _ROUNDING:  # Those who are parked stay so.
        starts, ends = (np.where(placed[:, None], x, here) for x in (segment.starts, segment.ends))
        segment = replace(segment, starts=starts, ends=ends)
    flown = rehearse(timing, replace(segment, follows=free), first)
    return None if flown.fault else flown
