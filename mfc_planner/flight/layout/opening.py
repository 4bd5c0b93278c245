"""How a flight begins on or near the pads, also in the middle of another's take-off or landing."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats
from mfc_planner.control.starts import draw_starts, spaced
from mfc_planner.flight.layout.formations import THERE, slots_of
from mfc_planner.flight.layout.places import problem_of, starts_of
from mfc_planner.flight.pads.braking import soonest_stops, stopping_places
from mfc_planner.flight.pads.manoeuvres import Braking, Vertical
from mfc_planner.flight.pads.stack import PadNeighbours, columns_over
from mfc_planner.flight.segments import EXACT, Segment, Timing, Transit
from mfc_planner.scenario.pads import has_pads, least_height
from mfc_planner.scenario.values import (
    Scenario,
    downwash_scale_of,
    group_rows,
    is_pad,
    pad_separation,
)
from mfc_planner.vehicles.models import REST_SPEED, Integrator, initial_states


def _drawn(world: Scenario, starts: Floats) -> Floats:
    """The starts, with those of Gaussian groups drawn. A take-off must know where each UAV is."""
    known = np.repeat([not g.start.spread for g in world.groups], [g.count for g in world.groups])
    rng, starts = np.random.default_rng(0), starts.copy()
    for group, rows in group_rows(world):
        if group.start.spread:
            starts[rows] = draw_starts(problem_of(world), group, starts[known], rng)
            known[rows] = True
    return starts


def goals_below(world: Scenario, here: Floats) -> tuple[Floats, Floats]:
    """Each UAV's last slot, and the place where it would reach that by sinking straight down.

    All are (N, 3). The place is NaN for a UAV that has formations to visit, or is elsewhere.
    """
    slots = slots_of(world, [group.goal for group in world.groups], here, lands=True)
    places = np.full_like(here, np.nan)
    for group, rows in group_rows(world):
        if not group.via:
            goal, place = slots[rows], here[rows].copy()
            place[:, 2] = np.where(is_pad(world, goal), goal[:, 2], np.inf).clip(max=place[:, 2])
            reach = THERE if group.goal.tolerance is None else group.goal.tolerance
            reached = np.linalg.norm(place - goal, axis=1) <= reach
            reached &= is_pad(world, place) == is_pad(world, goal)
            places[rows] = np.where(reached[:, None], place, np.nan)
    return slots, places


def _can_sink(world: Scenario, here: Floats, places: Floats) -> bool:
    """Whether UAVs that hover `here` are a stack over `places`."""
    if np.isnan(places).any() or (columns_over(world, places).ceilings < here[:, 2] - EXACT).any():
        return False
    near, lands = PadNeighbours(here, world.safety.separation), is_pad(world, places)
    for uav in near.crowded[lands[near.crowded]]:
        others, apart = near.of(uav)
        in_the_way = ~lands[others] | (apart < pad_separation(world.safety) - EXACT)
        if (in_the_way & (here[others, 2] < here[uav, 2])).any():
            return False
    return True


def first_states(timing: Timing) -> tuple[Floats, Flags] | None:
    """The (N, n) states at time 0, and who is on the way up or down. It is None if nobody is."""
    world, here = timing.world, starts_of(timing.world)
    moving = any(group.start.velocities for group in world.groups)
    if not isinstance(timing.dynamics, Integrator) or not has_pads(world):
        return None
    if not (moving or is_pad(world, here).any()):
        return None
    here = _drawn(world, here)
    first = initial_states(replace(world, horizon=1.0), timing.dynamics, here, here)
    low = is_pad(world, here)
    if first[:, 3:].any():
        upright = np.linalg.norm(first[:, 3:5], axis=1) <= REST_SPEED
        # Any other has strayed there in mid-flight, or passes through a listed pad's column.
        low &= upright | (here[:, 2] < least_height(world.safety)) & (not world.safety.recovery)
        stops = soonest_stops(first, timing.limits.or_walking())
        landing = upright.all() and is_pad(world, goals_below(world, here)[1]).all()
        low |= upright & (is_pad(world, stops) | landing)
    return (first, low) if low.any() else None


def _to_rest(timing: Timing, first: Floats, low: Flags, waiting: Flags) -> Segment | None:
    """The stop of a swarm that moves, unless all that are `low` have landed or are `waiting`."""
    world, here, moving = timing.world, first[:, :3], first[:, 3:].any(1)
    below = goals_below(world, here)[1]
    if not moving.any() or not (low & ~waiting & (moving | (below != here).any(1))).any():
        return None
    pads = np.where(is_pad(world, below)[:, None], below, np.nan)
    ends = stopping_places(first, world.safety, timing.limits.or_walking(), low, pads)
    if (low & moving).any() or not first[:, 3:5].any():
        return Braking(kind="takeoff", name="the stop", starts=here, ends=ends)
    # UAVs that were making way over the pads fly on as in any transit. If they would stop too near
    # to something, they come back to where they are, since there is room for them.
    scale, stops = downwash_scale_of(world), ends[~low]
    to_pads = cKDTree(here[low] * scale).query(stops * scale)[0]
    free = problem_of(world).space.contains(stops) & ~is_pad(world, stops)
    free &= spaced(stops, scale, world.safety.separation) & (to_pads >= world.safety.separation)
    return Transit.between(world, "takeoff", "the stop", here, ends if free.all() else here, ~low)


def opening(timing: Timing, first: Floats, low: Flags, waiting: Flags) -> list[Segment]:
    """The segments that bring the swarm to rest, and land the UAVs that were landing.

    That is the whole swarm if it is over its goals, and else those in the columns over their pads.

    Args:
        timing: The flight.
        first: The (N, n) states at time 0.
        low: (N,), who is on a pad, or on the way up or down.
        waiting: (N,), who stands and does not take off yet.
    """
    world, stop = timing.world, _to_rest(timing, first, low, waiting)
    if stop is None and first[:, 3:].any():
        return []
    segments, here = ([stop], stop.ends) if stop else ([], first[:, :3])
    below = goals_below(world, here)[1]
    for sinking in (np.ones(len(here), bool), is_pad(world, here)):
        if sinking.any() and _can_sink(world, here[sinking], below[sinking]):
            segments = [replace(segment, kind="landing") for segment in segments]
            ends = np.where(sinking[:, None], below, here)
            descent = Vertical(kind="landing", name="the descent", starts=here, ends=ends)
            return [*segments, descent] if (ends != here).any() else segments
    return segments
