"""What the pads and the ground mean for a leg, whose solver knows only bounds and obstacles."""

from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.flight.layout.places import bounds_between, vectors
from mfc_planner.flight.pads.terrain import Terrain, cruise_lift
from mfc_planner.flight.segments import Transit
from mfc_planner.scenario.pads import (
    TOUCHDOWN_HEIGHT,
    has_pads,
    least_height,
    on_ground,
    without_pads,
)
from mfc_planner.scenario.values import (
    Limits,
    Obstacle,
    Scenario,
    group_rows,
    is_pad,
    limits_of,
    pad_separation,
    uav_limits,
)


def _floor(world: Scenario, leg: Transit) -> float:
    """The lowest z of a leg: that of a cruise, the least height, or else just over the ground."""
    safety = world.safety
    if leg.floor is not None:
        return max(leg.floor, least_height(safety))
    if safety.min_height is not None:
        return safety.min_height
    ground = world.bounds.min[2] if world.bounds else min(z for *_, z in world.pads)
    room = max(safety.clearance, min(safety.separation, safety.takeoff_height or 0.0) / 4)
    lowest = np.minimum(leg.starts, leg.ends)[leg.flying, 2].min(initial=np.inf)
    return float(min(ground + room, lowest - room))


def _standing(world: Scenario, places: Floats, floor: float) -> tuple[Obstacle, ...]:
    """Obstacles whose clearance keeps a leg over `floor` clear of UAVs that wait at `places`."""
    safety, obstacles = world.safety, list[Obstacle]()
    stands = on_ground(world, places)
    for apart, own in ((pad_separation(safety), stands), (safety.separation, ~stands)):
        reach = np.array([apart, apart * safety.downwash])
        radius, half = np.maximum(reach - safety.clearance, 1e-6 * apart).tolist()
        near = places[own & (places[:, 2] + reach[1] > floor) & (apart > 0)]
        obstacles += [Obstacle("cylinder", c, radius, height=2 * half) for c in vectors(near)]
    return tuple(obstacles)


def airspace_of(world: Scenario, leg: Transit) -> Scenario:
    """The `world` without pads, with a floor for the leg and the UAVs that sit it out."""
    if not has_pads(world) and leg.floor is None:
        return without_pads(world)
    floor = _floor(world, leg)
    bounds = bounds_between(world, np.vstack([leg.starts, leg.ends]), floor)
    obstacles = world.obstacles + _standing(world, leg.starts[~leg.flying], floor)
    if leg.floor is not None:
        obstacles += Terrain(world).raised(cruise_lift(world))
    return replace(without_pads(world), bounds=bounds, obstacles=obstacles)


def slowed_near_pads(world: Scenario, leg: Transit, goals: Floats) -> Scenario:
    """Hold each group to its touchdown rate, if the leg ends in the last metre over its pads.

    That is so in a low formation, or under a low ceiling. `goals`, (N, d), are the flight's last.
    """
    if np.isinf(uav_limits(world, "touchdown_rate")).all():
        return world
    near = (np.abs(leg.ends - goals).max(1) <= TOUCHDOWN_HEIGHT) & is_pad(world, goals) & leg.flying
    groups = []
    for group, rows in group_rows(world):
        limits = limits_of(world, group)
        if limits.touchdown_rate and near[rows].any():
            rate = min(limits.touchdown_rate, limits.descent_rate or np.inf)
            group = replace(group, limits=replace(group.limits or Limits(), descent_rate=rate))
        groups.append(group)
    return replace(world, groups=tuple(groups))
