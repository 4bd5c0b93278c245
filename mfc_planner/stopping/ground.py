"""Where a swarm can land: the height of the ground, the mission's pads, and free places."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats
from mfc_planner.certificate.feasibility.places import ON_PAD
from mfc_planner.flight.slots import Region, spread_places
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.geometry.matching import match
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Obstacle, Scenario, bounds_of, is_pad, places_of

# The most places from the swarm's centre to its edge. Finer ones would save no flying.
_ACROSS = 50


@dataclass(frozen=True, eq=False)
class Ground:
    """The level at which a UAV has landed, and the mission's (K, 3) pads: the goals' first."""

    level: float
    pads: tuple[Floats, ...]

    def under(self, hover: Floats) -> Floats:
        """The place straight below each UAV: on a pad if there is one, and else on the ground."""
        heights = np.full(len(hover), self.level)
        for pads in self.pads:
            offsets, nearest = cKDTree(pads[:, :2]).query(hover[:, :2])
            heights = np.where(offsets <= ON_PAD, pads[nearest, 2], heights)
        return np.column_stack([hover[:, :2], np.minimum(heights, hover[:, 2])])


def ground_of(world: Scenario, mission: Scenario | None, hover: Floats) -> Ground:
    """The ground is at the lowest pad. Without pads it is z = 0, or the floor of the bounds.

    The floor counts where it is above 0, or where a UAV is under 0 and so disproves that ground.
    """
    bounds, pads = with_margins(world).bounds, tuple(_pads(mission)) if mission else ()
    floor, lowest = bounds.min[2] if bounds else -np.inf, float(hover[:, 2].min())
    if pads:
        return Ground(max(floor, min(float(places[:, 2].min()) for places in pads)), pads)
    if lowest < 0:
        return Ground(floor if bounds else lowest, ())
    return Ground(max(floor, 0.0), ())


def _pads(mission: Scenario) -> Iterator[Floats]:
    for ends in ([g.goal for g in mission.groups], [g.start for g in mission.groups]):
        places = np.array([p for end in ends for p in places_of(end)], float)
        if (low := is_pad(mission, places)).any():
            yield places[low]


def places_to_land(world: Scenario, ground: Ground, hover: Floats) -> Iterator[Floats]:
    """Sets of (N, 3) places for the UAVs that `hover` at (N, 3) positions, the best set first."""
    for pads in ground.pads:
        if len(pads) >= len(hover):
            yield pads[match(hover, pads)]
            break
    # A floor that is itself an obstacle can only be neared to the clearance.
    world = with_margins(world)
    for level in (ground.level, ground.level + 1.01 * world.safety.clearance):
        if (free := _free_ground(world, level, hover)) is not None:
            yield free[match(hover, free)]
            break


def _free_ground(world: Scenario, level: float, hover: Floats) -> Floats | None:
    """Places under and round the swarm that have room above them, if there are enough."""
    safety = world.safety
    body = max(safety.separation, safety.pad_separation or 0) or safety.clearance or 0.1
    # Whatever moves is kept clear of where it ends. The planner sees to the rest of its track.
    obstacles = Obstacles(tuple(map(_resting, world.obstacles)), world)
    heights = level, max(safety.min_height or level, level)

    def free(places: Floats, _: float) -> Flags:
        feet, tops = (np.column_stack([places, np.full(len(places), z)]) for z in heights)
        return obstacles.probe(feet, tops, safety.clearance + body)[:, 0] >= safety.clearance

    centre = hover[:, :2].mean(0)
    reach = float(np.linalg.norm(hover[:, :2] - centre, axis=1).max())
    box = bounds_of(world)[:, :2]
    region = Region(centre, np.inf, box, np.full(2, max(body, reach / _ACROSS)), free)
    places = spread_places(region, len(hover), tightest=1.0, reach=reach)
    return None if places is None else np.column_stack([places, np.full(len(places), level)])


def _resting(obstacle: Obstacle) -> Obstacle:
    if not obstacle.track:
        return obstacle
    return replace(obstacle, center=obstacle.track[-1][1:], track=None)
