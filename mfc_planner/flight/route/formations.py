"""Where each UAV stands in a formation, given where it comes from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import SearchFailed
from mfc_planner.flight.pads.stack import pad_separation
from mfc_planner.flight.route.places import places_near, slots_for, vectors
from mfc_planner.flight.route.stages import EXACT
from mfc_planner.model.matching import match
from mfc_planner.scenario.values import Goal, Scenario, group_rows


def is_pad(world: Scenario, points: Floats) -> np.ndarray:
    """Which of the points lie under the least height."""
    least = world.safety.min_height
    return points[:, -1] < (-np.inf if least is None else least)


def _crowd(world: Scenario, goal: Goal, count: int, taken: Floats) -> Floats | None:
    """Places for UAVs that share a point. Around a pad they are pads too, at its height."""
    centre, safety = np.array(goal.point, float), world.safety
    radius = np.inf if goal.tolerance is None else goal.tolerance - 2 * EXACT
    if not is_pad(world, centre[None])[0]:
        heights = None if safety.min_height is None else (safety.min_height, np.inf)
        return places_near(world, centre, radius, count, taken, heights)
    # Pads keep the clearance where their UAVs hover, since a map may hold the ground itself.
    lift = np.array([0.0, 0.0, (safety.min_height or 0.0) - centre[2]])
    level = (centre + lift)[2]
    beside = taken[is_pad(world, taken)] * [1, 1, 0] + [0, 0, level]
    for apart in (safety.separation, pad_separation(safety) or safety.separation / 10):
        spaced = replace(world, safety=replace(safety, separation=apart))
        places = places_near(spaced, centre + lift, radius, count, beside, (level, level))
        if places is not None:
            return np.column_stack([places[:, :2], np.full(count, centre[2])])
    raise SearchFailed(
        f"found no room for {count} pads around {list(goal.point or ())}; widen the tolerance",
        stretch=np.inf,
    )


def formation(
    world: Scenario, goals: Sequence[Goal], here: Floats, spread_crowds: bool
) -> tuple[Floats, Floats, tuple[Goal, ...]]:
    """Pair UAVs with slots. Return the slots, the UAVs' places, and goals that keep that pairing.

    UAVs that share a point get places of their own with `spread_crowds`, so that the next stage
    knows where each is. Otherwise that is left to the sampler.
    """
    groups = group_rows(world)
    slots = np.concatenate([slots_for(g, here[r]) for g, (_, r) in zip(goals, groups, strict=True)])
    ends, paired = slots.copy(), []
    settled = np.repeat([g.positions is not None for g in goals], [g.count for g, _ in groups])
    for goal, (group, rows) in zip(goals, groups, strict=True):
        crowded = goal.positions is None and group.count > 1 and world.safety.separation > 0
        if goal.positions is not None:
            goal = Goal(positions=vectors(slots[rows]), tolerance=goal.tolerance)
        elif crowded and spread_crowds:
            places = _crowd(world, goal, group.count, ends[settled])
            if places is not None:
                ends[rows] = places[match(here[rows], places)]
                goal = Goal(positions=vectors(ends[rows]), tolerance=goal.tolerance and EXACT)
        settled[rows] = True
        paired.append(replace(goal, hold=0.0))
    return slots, ends, tuple(paired)
