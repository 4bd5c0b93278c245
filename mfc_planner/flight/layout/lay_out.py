"""Lay a mission out as segments: take-off, a leg and a hold for each formation, and landing."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats
from mfc_planner.errors import ImpossibleMission, InputError
from mfc_planner.flight.animation.manoeuvre import Animated
from mfc_planner.flight.layout.cruise import with_cruises
from mfc_planner.flight.layout.estimate import estimate, with_runs
from mfc_planner.flight.layout.formations import formation, slots_of
from mfc_planner.flight.layout.opening import first_states, goals_below, opening
from mfc_planner.flight.layout.places import starts_of
from mfc_planner.flight.layout.tour import tour
from mfc_planner.flight.pads.airspace import slowed_near_pads
from mfc_planner.flight.pads.manoeuvres import Braking, Vertical
from mfc_planner.flight.pads.rounds import departure, reversed_segments
from mfc_planner.flight.pads.stack import PadNeighbours
from mfc_planner.flight.segments import Hold, Layout, Segment, Timing, Transit
from mfc_planner.geometry.matching import match
from mfc_planner.scenario.formations import frames_of, is_timed, moves
from mfc_planner.scenario.pads import column_tops, has_pads
from mfc_planner.scenario.values import Scenario, group_indices, group_rows, is_pad, places_of
from mfc_planner.vehicles.custom import Model
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.models import Integrator, initial_states


def is_plain(scenario: Scenario) -> bool:
    """Whether the mission is one leg that the solver and the sampler take as it stands."""
    safety = scenario.safety
    whole = (
        has_pads(scenario) or safety.cruise_height or any(group.via for group in scenario.groups)
    )
    return not (whole or safety.tracking or scenario.horizon is None or has_spare_slots(scenario))


def has_spare_slots(scenario: Scenario) -> bool:
    """Whether a last goal has more positions than its group has UAVs."""
    return any(len(group.goal.positions or ()) > group.count for group in scenario.groups)


def _check_model(world: Scenario, dynamics: Dynamics) -> None:
    """Raise unless the vehicle can fly a mission of this kind."""
    if isinstance(dynamics, Integrator):
        return
    vehicle = "a custom model" if world.dynamics == "custom" else "a fixed wing"
    ends = [places_of(group.goal) for group in world.groups]
    if is_pad(world, np.concatenate([starts_of(world), *ends])).any():
        raise ImpossibleMission(
            f"{vehicle} cannot take off or land vertically; put its starts and goals at or above "
            f"safety.min_height, and give them no `pads`"
        )
    via = [goal for group in world.groups for goal in group.via]
    if via and world.dynamics == "custom":
        raise InputError("custom dynamics cannot begin a leg where another ended", "via")
    if any(goal.hold for goal in via):
        raise ImpossibleMission(f"{vehicle} cannot hover; remove `hold`")
    if any(moves(goal) or goal.spare for goal in via):
        cause = f"{vehicle} cannot hover, so its formations can neither move nor park UAVs"
        raise InputError(cause, "via")


def _can_wait(world: Scenario, here: Floats) -> Flags:
    """Who could sit all formations out where it is: it has none, and no slot is near or over it."""
    goals = [goal for group in world.groups for goal in group.via]
    idle = np.array([not group.via for group in world.groups])[group_indices(world)]
    if not (goals and idle.any()):
        return np.zeros(len(here), bool)
    slots = np.concatenate([frames_of(goal)[1].reshape(-1, world.dim) for goal in goals])
    safety = world.safety
    # A UAV that takes off later needs the air in its column, and a separation more.
    top = column_tops(world, here[idle]).max() + 2 * safety.separation * safety.downwash
    low = slots[slots[:, 2] < top]
    return idle & (cKDTree(low[:, :2]).query(here[:, :2])[0] >= safety.separation)


def _homecoming(timing: Timing, here: Floats, flying: Flags) -> tuple[list[Segment], Floats]:
    """The last leg and the landing, and each UAV's last slot."""
    world = timing.world
    wanted, name = [group.goal for group in world.groups], "the last leg"
    slots = slots_of(world, wanted, here, lands=True)
    own_places = bool(is_pad(world, slots).any() or world.safety.cruise_height)
    ends, goals = formation(world, wanted, here, slots, own_places, flying)
    if not (is_pad(world, ends) & flying).any():
        return [
            replace(Transit.between(world, "leg", name, here, ends, flying), goals=goals)
        ], slots

    segments = departure(timing, ends, flying, here[:, 2].max(), rising=False)
    # Where the pads are not assigned, it is the places in the stack that should suit the UAVs.
    order = np.arange(len(here))
    for group, rows in group_rows(world):
        if group.goal.assign == "any" or group.goal.positions is None:
            free = order[rows][flying[rows]]
            order[free] = free[match(here[free], segments[-1].ends[free])] if len(free) else free
    for index, segment in enumerate(segments):
        segments[index] = segment = replace(
            segment, starts=segment.starts[order], ends=segment.ends[order]
        )
        if isinstance(segment, Transit):
            segments[index] = replace(segment, flying=segment.flying[order])
    last = Transit.between(world, "leg", name, here, segments[-1].ends, flying)
    return [last, *reversed_segments(world, segments)], slots[order]


def lay_out(mission: Scenario, model: Model) -> Layout:
    """The segments of a mission as it was asked for, with an estimate for each transit.

    Raises `NoSafePlan` if there is no room for the swarm over its pads, or around a shared goal.
    """
    timing = Timing.of(mission, model)
    layout = _placed(timing)
    segments = list(layout.segments)
    for index, transit in layout.transits.items():
        slowed = slowed_near_pads(mission, transit, layout.goals)
        own = estimate(slowed, model, transit, opening=index == 0, alone=layout.one_leg)
        if runs := _runs(layout, index):
            own = with_runs(own, transit, timing.limits, runs)
        segments[index] = replace(transit, estimate=own)
    if layout.one_leg and not has_spare_slots(mission):
        # The leg is then the one that the same mission flies when it is given a horizon.
        segments[0] = replace(segments[0], goals=None)  # type: ignore[call-arg]
    elif not layout.one_leg and isinstance(timing.dynamics, Integrator):
        segments = _with_waits(
            segments, starts_of(mission) if layout.first is None else layout.first[:, :3]
        )
    return replace(layout, segments=tuple(segments))


def _runs(layout: Layout, index: int) -> float:
    """The least seconds of a transit's run-out and run-up, next to formations that move."""
    before, after = (layout.holds.get(index + side) for side in (-1, 1))
    run_out = before.ramps[1] if isinstance(before, Animated) else 0.0
    return run_out + (after.ramps[0] if isinstance(after, Animated) else 0.0)


def _with_waits(segments: list[Segment], starts: Floats) -> list[Segment]:
    """Add the waits that a schedule may need: before a first climb or descent, and at the end."""
    kind, ends = (segments[-1].kind, segments[-1].ends) if segments else ("landing", starts)
    waits = [*segments, Hold(kind=kind, name="", starts=ends, ends=ends)]
    index = next((i for i, one in enumerate(waits) if not isinstance(one, Braking)), 0)
    if isinstance(first := waits[index], Vertical):
        waits.insert(index, Hold(kind=first.kind, name="", starts=first.starts, ends=first.starts))
    return waits


def _first_height(world: Scenario) -> float:
    """The top of the first formation. It is unbounded if that is a stack over close pads."""
    places = np.concatenate([places_of((*group.via, group.goal)[0]) for group in world.groups])
    pads = places[is_pad(world, places)]
    stacked = len(pads) and len(PadNeighbours(pads, world.safety.separation).crowded)
    return np.inf if stacked else float(places[:, 2].max())


def _states_aloft(timing: Timing) -> Floats | None:
    """The (N, n) first states, where a flight with cues or motion may begin in a formation."""
    world, here = timing.world, starts_of(timing.world)
    known = not any(group.start.spread for group in world.groups)
    if known and is_timed(world) and isinstance(timing.dynamics, Integrator):
        return initial_states(replace(world, horizon=1.0), timing.dynamics, here, here)
    return None


def _placed(timing: Timing) -> Layout:
    """Where each segment ends."""
    world, dynamics = timing.world, timing.dynamics
    _check_model(world, dynamics)
    here, first, flying = starts_of(world), None, np.ones(world.num_uavs, bool)
    segments: list[Segment] = []
    waiting = ~flying
    if beginning := first_states(timing):
        first, low = beginning
        waiting = low & ~first[:, 3:].any(1) & _can_wait(world, first[:, :3])
        segments = opening(timing, first, low, waiting)
        here = segments[-1].ends if segments else first[:, :3]
        slots, below = goals_below(world, here)
        if (below == here).all() and (segments or not first[:, 3:].any()):
            return Layout(tuple(segments), slots, first)
        flying = ~(is_pad(world, here) & (below == here).all(1))
        waiting &= flying
        segments += departure(timing, here, flying & ~waiting, _first_height(world), rising=True)
        here = segments[-1].ends if segments else here

    states = None if segments else _states_aloft(timing) if first is None else first
    segments += tour(timing, here, flying & ~waiting, states)
    if segments and isinstance(segments[0], Animated):
        first = states
    if waiting.any():
        here = segments[-1].ends
        if isinstance(segments[-1], Animated):  # A take-off begins from rest.
            name = f"the stop after {segments[-1].name}"
            segments.append(Transit.between(world, "takeoff", name, here, here, flying & ~waiting))
        segments += departure(timing, here, flying, np.inf, rising=True)
    ending, slots = _homecoming(timing, segments[-1].ends if segments else here, flying)
    return Layout(tuple(with_cruises(world, segments + ending)), slots, first)
