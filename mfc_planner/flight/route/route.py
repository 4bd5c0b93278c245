"""Lay a mission out as stages: take-off, a leg and a hold for each formation, and landing."""

from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.control.starts import draw_starts
from mfc_planner.errors import ImpossibleMission, InputError
from mfc_planner.flight.pads.braking import soonest_stops, stopping_places
from mfc_planner.flight.pads.rounds import departure, reversed_stages
from mfc_planner.flight.pads.stack import close_pairs, columns_over
from mfc_planner.flight.route.formations import formation, is_pad, slots_of
from mfc_planner.flight.route.places import exactly, problem_of, starts_of, vectors
from mfc_planner.flight.route.stages import EXACT, Braking, Hold, Stage, Transit, Vertical
from mfc_planner.geometry.matching import match
from mfc_planner.scenario.values import Goal, Scenario, group_rows
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.limits import limit_table
from mfc_planner.vehicles.models import REST_SPEED, Integrator, initial_states

# In metres. A UAV that is this close to a goal without a tolerance is there.
_THERE = 0.01


@dataclass(frozen=True, eq=False)
class Route:
    """The stages of one flight."""

    stages: list[Stage]
    goals: Floats
    """(N, d), each UAV's last slot."""
    first: Floats | None = None
    """(N, n), the states at time 0. Without a take-off, the first leg finds them."""


def has_spare_slots(scenario: Scenario) -> bool:
    """Whether a last goal has more positions than its group has UAVs."""
    return any(len(group.goal.positions or ()) > group.count for group in scenario.groups)


def _drawn(world: Scenario, starts: Floats) -> Floats:
    """The starts, with those of Gaussian groups drawn. A take-off must know where each UAV is."""
    known = np.repeat([not g.start.spread for g in world.groups], [g.count for g in world.groups])
    rng, starts = np.random.default_rng(0), starts.copy()
    for group, rows in group_rows(world):
        if group.start.spread:
            starts[rows] = draw_starts(problem_of(world), group, starts[known], rng)
            known[rows] = True
    return starts


def _goals_below(world: Scenario, here: Floats) -> tuple[Floats, Floats]:
    """Each UAV's last slot, and the place where it would reach that by sinking straight down.

    The place is NaN for a UAV that has formations to visit, or is elsewhere.
    """
    slots = slots_of(world, [group.goal for group in world.groups], here, lands=True)
    places = np.full_like(here, np.nan)
    for group, rows in group_rows(world):
        if not group.via:
            goal, place = slots[rows], here[rows].copy()
            place[:, 2] = np.where(is_pad(world, goal), goal[:, 2], np.inf).clip(max=place[:, 2])
            reach = _THERE if group.goal.tolerance is None else group.goal.tolerance
            reached = np.linalg.norm(place - goal, axis=1) <= reach
            reached &= is_pad(world, place) == is_pad(world, goal)
            places[rows] = np.where(reached[:, None], place, np.nan)
    return slots, places


def _can_sink(world: Scenario, here: Floats, places: Floats) -> bool:
    """Whether the swarm, as it hovers, is a stack over `places`."""
    if np.isnan(places).any() or (columns_over(world, places).ceilings < here[:, 2] - EXACT).any():
        return False
    lower, upper, _ = close_pairs(here, world.safety.separation)
    return bool((is_pad(world, places[lower]) | ~is_pad(world, places[upper])).all())


def _check_model(world: Scenario, dynamics: Dynamics) -> None:
    """Raise unless the vehicle can fly a mission of this kind."""
    if isinstance(dynamics, Integrator):
        return
    vehicle = "a custom model" if world.dynamics == "custom" else "a fixed wing"
    ends = [g.goal.positions or [g.goal.point] for g in world.groups]
    if is_pad(world, np.concatenate([starts_of(world), *ends])).any():
        raise ImpossibleMission(
            f"{vehicle} cannot take off or land vertically; put its starts and goals at or above "
            f"safety.min_height"
        )
    via = [goal for group in world.groups for goal in group.via]
    if via and world.dynamics == "custom":
        raise InputError("custom dynamics cannot begin a leg where another ended", "via")
    if any(goal.hold for goal in via):
        raise ImpossibleMission(f"{vehicle} cannot hover; remove `hold`")


def _check_aloft(world: Scenario, goals: list[Goal], slots: Floats, index: int) -> None:
    """Raise unless a leg can reach the formation."""
    for goal, (_, rows) in zip(goals, group_rows(world), strict=True):
        if is_pad(world, slots[rows] + (goal.tolerance or np.inf)).any():
            raise InputError(
                "only a flight's start and goal can be under safety.min_height: move this "
                "formation up, lower that height, or plan two flights",
                f"via[{index}]",
            )


def _tour(world: Scenario, here: Floats, flying: Flags, hovers: bool) -> list[Stage]:
    """A leg and a hold for each formation. A group without any waits, and makes way if need be."""
    stages: list[Stage] = []
    for index in range(max(len(group.via) for group in world.groups)):
        wanted = [
            group.via[index] if group.via else Goal(positions=vectors(here[rows]))
            for group, rows in group_rows(world)
        ]
        slots = slots_of(world, wanted, here, lands=False)
        _check_aloft(world, wanted, slots, index)
        ends, goals = formation(world, wanted, here, slots, spread_crowds=hovers)
        stages.append(Transit("leg", f"the leg to via[{index}]", here, ends, goals, flying))
        stages.append(Hold(max(goal.hold for goal in wanted), ends))
        here = ends
    return stages


def _homecoming(world: Scenario, here: Floats, flying: Flags) -> tuple[list[Stage], Floats]:
    """The last leg and the landing, and each UAV's last slot."""
    wanted, name = [group.goal for group in world.groups], "the last leg"
    slots = slots_of(world, wanted, here, lands=True)
    ends, goals = formation(world, wanted, here, slots, bool(is_pad(world, slots).any()))
    ends[~flying] = here[~flying]
    if not (is_pad(world, ends) & flying).any():
        return [Transit("leg", name, here, ends, goals, flying)], slots

    stages = departure(world, ends, is_pad(world, ends), flying)
    # Where the pads are not assigned, it is the places in the stack that should suit the UAVs.
    order = np.arange(len(here))
    for group, rows in group_rows(world):
        if group.goal.assign == "any" or group.goal.positions is None:
            free = order[rows][flying[rows]]
            order[free] = free[match(here[free], stages[-1].ends[free])] if len(free) else free
    for index, stage in enumerate(stages):
        stages[index] = stage = replace(stage, starts=stage.starts[order], ends=stage.ends[order])
        if isinstance(stage, Transit):
            stages[index] = replace(stage, flying=stage.flying[order])
    entry = stages[-1].ends
    last = Transit("leg", name, here, entry, exactly(world, entry), flying)
    return [last, *reversed_stages(world, stages)], slots[order]


def _under_least_height(world: Scenario, dynamics: Dynamics) -> tuple[Floats, Flags] | None:
    """The states at time 0, and who is on the way up or down. It is None if nobody is."""
    here = starts_of(world)
    moving = any(group.start.velocities for group in world.groups)
    if not isinstance(dynamics, Integrator) or world.safety.min_height is None:
        return None
    if not (moving or is_pad(world, here).any()):
        return None
    here = _drawn(world, here)
    first, low = (
        initial_states(replace(world, horizon=1.0), dynamics, here, here),
        is_pad(world, here),
    )
    if first[:, 3:].any():
        upright = np.linalg.norm(first[:, 3:5], axis=1) <= REST_SPEED
        if world.safety.recovery:  # Any other has strayed there in mid-flight.
            low &= upright
        stops = soonest_stops(first, limit_table(world, dynamics).or_walking())
        below = _goals_below(world, here)[1]
        landing = upright.all() and is_pad(world, below).all()
        low |= upright & (is_pad(world, stops) | landing)
    return (first, low) if low.any() else None


def route_of(world: Scenario, dynamics: Dynamics) -> Route:
    """Lay out a mission whose margins are folded in. The result depends on no seed and no time."""
    _check_model(world, dynamics)
    here, first, flying = starts_of(world), None, np.ones(world.num_uavs, bool)
    stages: list[Stage] = []
    if beginning := _under_least_height(world, dynamics):
        first, on_pads = beginning
        here = first[:, :3]
        slots, below = _goals_below(world, here)
        parked = on_pads & (below == here).all(1) & ~first[:, 3:].any(1)
        if first[:, 3:].any() and (on_pads & ~parked).any():
            pads = np.where(is_pad(world, below)[:, None], below, np.nan)
            here = stopping_places(first, limit_table(world, dynamics).or_walking(), on_pads, pads)
            stages.append(Braking("takeoff", here))
            slots, below = _goals_below(world, here)
        flying = ~(is_pad(world, here) & (below == here).all(1))
        if _can_sink(world, here, below) and (stages or not first[:, 3:].any()):
            stages = [Braking("landing", here)] if stages else []
            if (below != here).any():
                stages.append(Vertical("landing", here, below))
            return Route(stages, slots, first)
        stages += departure(world, here, is_pad(world, here), flying)
        here = stages[-1].ends if stages else here

    stages += _tour(world, here, flying, isinstance(dynamics, Integrator))
    ending, slots = _homecoming(world, stages[-1].ends if stages else here, flying)
    if len(stages + ending) == 1 and not has_spare_slots(world):
        # The leg is then the one that the same mission flies when it is given a horizon.
        assert isinstance(ending[0], Transit)
        ending = [replace(ending[0], goals=tuple(group.goal for group in world.groups))]
    return Route(stages + ending, slots, first)
