"""One leg of a flight, as a plain mission of its own."""

from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.flight.pads.stack import pad_separation
from mfc_planner.flight.route.places import Motion, bounds_between, start_at, vectors
from mfc_planner.flight.route.stages import Transit
from mfc_planner.scenario.values import Obstacle, Scenario, group_rows, shifted


def _standing(world: Scenario, pads: Floats) -> tuple[Obstacle, ...]:
    """Obstacles whose clearance keeps a leg the pad separation from UAVs that stand on `pads`."""
    safety = world.safety
    apart = pad_separation(safety)
    reach = np.array([apart, apart * safety.downwash])
    radius, half = np.maximum(reach - safety.clearance, 1e-6 * apart).tolist()
    within_reach = pads[pads[:, 2] + reach[1] > (safety.min_height or 0.0)] if apart else pads[:0]
    return tuple(Obstacle("cylinder", c, radius, height=2 * half) for c in vectors(within_reach))


def leg_scenario(world: Scenario, leg: Transit, here: Motion | None, begins: float) -> Scenario:
    """The leg from `here`, or from the mission's own start, `begins` seconds into the flight.

    It has no horizon yet. The least height becomes the floor of its bounds.
    """
    groups, names = [], world.names
    for (group, rows), goal in zip(group_rows(world), leg.goals, strict=True):
        flying = rows.start + np.flatnonzero(leg.flying[rows])
        group = replace(group, goal=goal, via=())
        if here is not None:
            group = replace(group, start=start_at(here, flying))
        if not leg.flying.all():
            kept = goal.positions and tuple(goal.positions[uav - rows.start] for uav in flying)
            own = tuple(names[uav] for uav in flying)
            group = replace(group, count=len(flying), names=own, labels=None)
            group = replace(group, goal=replace(goal, positions=kept))
        groups += [group] if len(flying) else []

    safety, bounds, obstacles = world.safety, world.bounds, shifted(world, begins).obstacles
    if safety.min_height is not None:
        bounds = bounds_between(world, np.vstack([leg.starts, leg.ends]), safety.min_height)
        obstacles += _standing(world, leg.starts[~leg.flying])
    recovery = max(safety.recovery - begins, 0.0)
    safety = replace(safety, min_height=None, pad_separation=None, recovery=recovery)
    return replace(
        world, horizon=None, groups=tuple(groups), safety=safety, bounds=bounds, obstacles=obstacles
    )
