"""Places to wait, for the UAVs that a formation has no slot for.

Those nearest to the slots take them. The others stay where they are if that is out of the way, and
else go to the nearest place that is: outside the box around all that the formation does, and off
the tracks of obstacles. Without such room, any place will do that no slot comes near.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats
from mfc_planner.control.starts import spaced
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.layout.estimate import body_of
from mfc_planner.flight.layout.formations import picked
from mfc_planner.flight.layout.places import vectors
from mfc_planner.flight.slots import Region, spread_places
from mfc_planner.geometry.matching import match
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.scenario.formations import frames_of, parks, slots_at
from mfc_planner.scenario.pads import lowest_place
from mfc_planner.scenario.values import Goal, Scenario, calm_after, group_rows, is_pad

# In separations: from the formation's box, which leaves a lane for UAVs that come and go, and else
# from its slots, which covers the gaps between the instants at which they are looked at.
_ASIDE, _CLEAR = 2.0, 1.15
_MOST_POINTS = 500_000
_ROUNDING = 1e-7


def with_parking(world: Scenario, goals: Sequence[Goal], here: Floats, name: str) -> list[Goal]:
    """Each group's goal in the formation `name`, with a place added for each UAV that has no slot.

    `here` is where the UAVs come from, (N, d). Raises `SearchFailed` if there is no room.
    """
    goals, groups = list(goals), group_rows(world)
    parking = [k for k, (group, _) in enumerate(groups) if parks(goals[k], group.count)]
    if not parking:
        return goals
    ground, taken = _Ground(world, goals), np.empty((0, world.dim))
    for number in parking:
        goal, own = goals[number], here[groups[number][1]]
        slots = np.array(goal.positions)
        spare = np.delete(own, match(slots, own), axis=0)
        found = (ground.places(spare, taken, allowed) for allowed in (ground.aside, ground.clear))
        if (places := next((one for one in found if one is not None), None)) is None:
            raise SearchFailed(
                f"found no room to park {len(spare)} UAVs beside {name}: widen the bounds",
                cause=Cause.NO_ROOM,
            )
        taken = np.vstack([taken, places])
        goals[number] = replace(goal, positions=vectors(np.vstack([slots, places])))
    return goals


class _Ground:
    """The air around one formation. Distances are in separations, with the downwash."""

    def __init__(self, world: Scenario, goals: Sequence[Goal]) -> None:
        self._world, self._space = world, FreeSpace.of(world)
        self._unit = body_of(world) / self._space.downwash_scale
        sweeps = [_swept(goal, self._unit.min() / 2) / self._unit for goal in goals]
        shown = [one for one, group in zip(sweeps, world.groups, strict=True) if group.via]
        self._box = (
            np.min([one.min(0) for one in shown], 0),
            np.max([one.max(0) for one in shown], 0),
        )
        self._slots = cKDTree(np.concatenate(sweeps))

    def clear(self, places: Floats) -> Flags:
        """Which of the (P, d) places are free, and never near a slot."""
        far = self._slots.query(places / self._unit, distance_upper_bound=_CLEAR)[0] >= _CLEAR
        return far & self._space.contains(places, -_ROUNDING) & ~is_pad(self._world, places)

    def aside(self, places: Floats) -> Flags:
        """Which are also well outside the formation, and where no obstacle passes."""
        scaled, space = places / self._unit, self._space
        aside = np.linalg.norm(scaled - scaled.clip(*self._box), axis=1) >= _ASIDE - _ROUNDING
        aside[aside] = self.clear(places[aside])
        if space.obstacles.moves and aside.any():
            stays, times = places[aside, None].repeat(2, 1), np.array([0, calm_after(self._world)])
            room = space.clearance + space.body / 2
            aside[aside] = ~space.obstacles.closer_than(stays, space.dim, room, times)
        return np.asarray(aside)

    def places(
        self, here: Floats, taken: Floats, allowed: Callable[[Floats], Flags]
    ) -> Floats | None:
        """An `allowed` place for each UAV that is `here`, apart from those `taken`, or None."""

        def free(places: Floats, spacing: float) -> Flags:
            apart = cKDTree(taken / self._unit).query(places / self._unit)[0]
            return allowed(places) & (apart >= spacing - _ROUNDING)

        stays = free(here, 1.0)
        stays[stays] = spaced(here[stays], 1 / self._unit, 1 - _ROUNDING)
        if stays.all():
            return here
        taken, leaving = np.vstack([taken, here[stays]]), here[~stays]
        centre, box = leaving.mean(0), self._space.bounds.copy()
        box[0, -1] = max(box[0, -1], lowest_place(self._world, self._box[0][None] * self._unit))
        reach = np.linalg.norm(leaving - centre, axis=1).max() + _ASIDE * self._unit.max()
        pool = spread_places(
            Region(centre, np.inf, box, self._unit, free), len(leaving), 1.0, reach
        )
        if pool is None:
            return None
        return np.vstack([here[stays], picked(self._world, pool, leaving, taken, lands=False)])


def _swept(goal: Goal, spacing: float) -> Floats:
    """(P, d) points along the ways of a formation's slots, about `spacing` metres apart."""
    times, frames = frames_of(goal)
    way = np.r_[0.0, np.linalg.norm(np.diff(frames, axis=0), axis=2).max(1, initial=0).cumsum()]
    count = min(math.ceil(way[-1] / spacing), _MOST_POINTS // frames.shape[1]) + 1
    instants = np.interp(np.linspace(0, way[-1], count), way, times)
    return np.concatenate([slots_at(goal, seconds) for seconds in instants])
