"""Where each UAV stands in a formation, given where it comes from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.control.starts import spaced
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.layout.places import places_near, vectors
from mfc_planner.flight.segments import EXACT
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.geometry.matching import match
from mfc_planner.geometry.roadmap import regions
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.scenario.pads import (
    clear_of_ground,
    column_tops,
    has_pads,
    lowest_place,
    pad_heights,
)
from mfc_planner.scenario.values import (
    Goal,
    Scenario,
    downwash_scale_of,
    group_rows,
    is_pad,
    pad_separation,
    places_of,
)

THERE = 0.01
"""In metres. A UAV that is this close to a goal without a tolerance is there."""
_ROUNDING = 1e-7


def _hovering(world: Scenario, slots: Floats) -> Floats:
    """Where a leg ends for each slot: in it, or at the top of the column over it."""
    hovering = slots.copy()
    hovering[:, -1] = np.maximum(slots[:, -1], column_tops(world, slots))
    return hovering


def _clear(world: Scenario, slots: Floats) -> Flags:
    """Which slots have a free column over them if they are pads, and no obstacle that parks there.

    One that only passes can be waited for.
    """
    parked = [
        replace(one, center=one.track[end][1:], track=None)
        for one in world.obstacles
        if one.track
        for end in ((0, -1) if one.track[0][0] > 0 else (-1,))
    ]
    tops, least = _hovering(world, slots), world.safety.clearance
    shapes = tuple(one for one in world.obstacles if one.geometry is None)
    # A listed pad may lie on anything, so its column is looked at from where the clearance holds.
    over_ground = pad_heights(world, slots) + clear_of_ground(least)
    slots = np.column_stack(
        [slots[:, :-1], np.fmax(slots[:, -1], np.minimum(over_ground, tops[:, -1]))]
    )
    clear = (
        Obstacles((*shapes, *parked), world).probe(slots, tops, least + 1e-3)[:, 0]
        >= least - _ROUNDING
    )
    for one in world.obstacles:
        if one.geometry is None:
            continue
        feet = slots.copy()  # A pad may lie on a map's own floor.
        feet[:, -1] = np.minimum(slots[:, -1] + max(one.geometry.ground + least, 0.0), tops[:, -1])
        clear &= Obstacles((one,)).probe(feet, tops, least + 1e-3)[:, 0] >= least - _ROUNDING
    return clear


def _reachable(space: FreeSpace, slots: Floats, here: Floats) -> Flags:
    """Which of the free slots have a route from a UAV. A line of sight spares the search."""
    nearest = here[cKDTree(here).query(slots)[1]]
    reachable = (
        space.obstacles.probe(nearest, slots, space.clearance + 1e-3)[:, 0] >= space.clearance
    )
    if not reachable.all():
        labels = regions(space, np.vstack([here, slots[~reachable]]))
        reachable[~reachable] = np.isin(labels[len(here) :], labels[: len(here)])
    return reachable


def _apart(world: Scenario, slots: Floats, others: Floats) -> Flags:
    """Which slots keep their distance from the `others`. A pad needs only the pad separation."""
    scale, safety = downwash_scale_of(world), world.safety
    to_pads, to_air = (
        cKDTree(others[rows] * scale).query(slots * scale)[0] + _ROUNDING
        for rows in (is_pad(world, others), ~is_pad(world, others))
    )
    in_air = np.where(is_pad(world, slots), pad_separation(safety), safety.separation)
    return np.asarray((to_pads >= pad_separation(safety)) & (to_air >= in_air))


def _spread_choice(world: Scenario, pool: Floats, here: Floats) -> Floats | None:
    """A near slot of the `pool` for each UAV, such that all can be taken at once."""
    scale, safety = downwash_scale_of(world), world.safety

    def thinned(slots: Floats) -> Floats:
        slots = slots[spaced(slots, scale, max(pad_separation(safety) - _ROUNDING, 0.0))]
        keep = is_pad(world, slots)
        keep[~keep] = spaced(slots[~keep], scale, max(safety.separation - _ROUNDING, 0.0))
        return slots[keep]

    nearest_first = np.argsort(cKDTree(here).query(pool)[0], kind="stable")
    # Thinning along the axes packs a lattice more densely than thinning from the nearest on.
    for order in (None, nearest_first, np.lexsort(pool.T)):
        if len(choice := pool if order is None else thinned(pool[order])) >= len(here):
            chosen = choice[match(here, choice)]
            if not safety.separation or len(thinned(chosen)) == len(chosen):
                return chosen
    return None


def picked(world: Scenario, slots: Floats, here: Floats, taken: Floats, lands: bool) -> Floats:
    """Of more slots than UAVs, near ones that they can reach and all be in at once.

    If there are not enough such, the nearest go to the sampler, which may use their tolerance.
    """
    space, origins = FreeSpace.of(world), _hovering(world, here)
    usable = space.contains(_hovering(world, slots), -_ROUNDING) & (lands | ~is_pad(world, slots))
    free = slots[usable & _apart(world, slots, taken)]
    clear = free[_clear(world, free)]
    chosen = _spread_choice(world, clear, here)
    if chosen is not None and _reachable(space, _hovering(world, chosen), origins).all():
        return chosen
    reachable = clear[_reachable(space, _hovering(world, clear), origins)]
    choices = (_spread_choice(world, pool, here) for pool in (reachable, clear, free))
    return next((one for one in choices if one is not None), slots[match(here, slots)])


def _held_pads(world: Scenario, goal: Goal, slots: Floats, here: Floats) -> tuple[Ints, Ints]:
    """The UAVs that are on a pad among `slots`, or landing on one, and which pad each keeps."""
    pads, low = np.flatnonzero(is_pad(world, slots)), is_pad(world, here)
    if not len(pads):
        return pads, pads
    apart, nearest = cKDTree(slots[pads, :2]).query(here[:, :2])
    # Those that are still high count only if all the swarm is over pads.
    low |= bool(apart.max() <= EXACT)
    uavs = np.flatnonzero(low & (apart <= (goal.tolerance or THERE)))
    uavs = uavs[np.lexsort((apart[uavs], here[uavs, 2]))]
    own, first = np.unique(nearest[uavs], return_index=True)
    return uavs[first], pads[own]


def slots_of(world: Scenario, goals: Sequence[Goal], here: Floats, lands: bool) -> Floats:
    """The (N, d) slots of UAVs that are now `here`. Groups with the least choice pick first."""
    slots, known = np.empty_like(here), np.zeros(len(here), bool)
    groups = [
        (len(places_of(g)) - len(here[rows]), g, rows)
        for g, (_, rows) in zip(goals, group_rows(world), strict=True)
    ]
    for spare, goal, rows in sorted(groups, key=lambda group: group[0]):
        offered = np.array(places_of(goal), float)
        if goal.positions and goal.assign == "any":
            uavs = np.arange(len(here))[rows]
            held, own = _held_pads(world, goal, offered if lands else offered[:0], here[rows])
            slots[uavs[held]], known[uavs[held]] = offered[own], True
            uavs, offered = np.delete(uavs, held), np.delete(offered, own, axis=0)
            if len(uavs) and spare > 0:
                slots[uavs] = picked(world, offered, here[uavs], slots[known], lands)
            elif len(uavs):
                slots[uavs] = offered[match(here[uavs], offered)]
        else:
            slots[rows] = offered
        known[rows] = goal.positions is not None
    return slots


def _crowd(world: Scenario, goal: Goal, count: int, taken: Floats) -> Floats | None:
    """Places for UAVs that share a point. Around a pad they are pads too, at its height."""
    centre, safety = np.array(goal.point, float), world.safety
    radius = np.inf if goal.tolerance is None else goal.tolerance - 2 * EXACT
    if not is_pad(world, centre[None])[0]:
        heights = (lowest_place(world, centre[None]), np.inf) if has_pads(world) else None
        return places_near(world, centre, radius, count, taken, heights)
    # Pads keep the clearance where their UAVs hover, since a map may hold the ground itself.
    lift = _hovering(world, centre[None])[0] - centre
    level = (centre + lift)[2]
    beside = taken[is_pad(world, taken)] * [1, 1, 0] + [0, 0, level]
    for apart in (safety.separation, pad_separation(safety) or safety.separation / 10):
        packed = replace(world, safety=replace(safety, separation=apart))
        places = places_near(packed, centre + lift, radius, count, beside, (level, level))
        if places is not None:
            return np.column_stack([places[:, :2], np.full(count, centre[2])])
    raise SearchFailed(
        f"found no room for {count} pads around {list(goal.point or ())}; widen the tolerance",
        cause=Cause.NO_ROOM,
    )


def formation(
    world: Scenario,
    goals: Sequence[Goal],
    here: Floats,
    slots: Floats,
    spread_crowds: bool,
    flying: Flags,
) -> tuple[Floats, tuple[Goal, ...]]:
    """Return the places of UAVs that have these `slots`, and goals that keep that pairing.

    UAVs that share a point get places of their own with `spread_crowds`, so that the next stage
    knows where each is. Otherwise that is left to the sampler. Those not `flying` stay `here`.
    """
    groups = group_rows(world)
    ends, paired = np.where(flying[:, None], slots, here), []
    settled = np.repeat([g.positions is not None for g in goals], [g.count for g, _ in groups])
    for goal, (group, rows) in zip(goals, groups, strict=True):
        crowded = goal.positions is None and group.count > 1 and world.safety.separation > 0
        if goal.positions is not None:
            goal = Goal(positions=vectors(slots[rows]), tolerance=goal.tolerance)
        elif crowded and spread_crowds and flying[rows].any():
            uavs = rows.start + np.flatnonzero(flying[rows])
            places = _crowd(world, goal, len(uavs), ends[settled | ~flying])
            if places is not None:
                ends[uavs] = places[match(here[uavs], places)]
                goal = Goal(positions=vectors(ends[rows]), tolerance=goal.tolerance and EXACT)
        settled[rows] = True
        paired.append(Goal(goal.point, goal.positions, goal.tolerance))
    return ends, tuple(paired)


def slots_taken(goal: Goal, here: Floats) -> Ints:
    """Each row of `positions` that a group's UAVs at (N, d) places begin in, or -1 for none."""
    if goal.positions is None:
        return np.zeros(len(here), int)
    if goal.assign == "fixed":
        return np.arange(len(here))
    offered = np.array(goal.positions)
    if len(offered) >= len(here):
        return _nearest(here, offered)
    slots = np.full(len(here), -1)
    slots[_nearest(offered, here)] = np.arange(len(offered))
    return slots


def _nearest(these: Floats, those: Floats) -> Ints:
    """A row of `those` for each of `these`: the nearest, unless two would share one."""
    nearest = cKDTree(those).query(these)[1]
    return nearest if np.bincount(nearest).max() == 1 else match(these, those)
