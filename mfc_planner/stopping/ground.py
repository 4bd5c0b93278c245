"""Where a swarm can land: the height of the ground, the mission's pads, and free places."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats
from mfc_planner.control.starts import spaced
from mfc_planner.flight.pads.terrain import Terrain
from mfc_planner.flight.slots import Region, spread_places
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.geometry.matching import match
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.pads import (
    ON_PAD,
    ROUGHNESS,
    clear_of_ground,
    least_height,
    on_ground,
    pad_heights,
)
from mfc_planner.scenario.values import Obstacle, Scenario, bounds_of, pad_separation, places_of

# The most places from the swarm's centre to its edge. Finer ones would save no flying.
_ACROSS = 50
# In metres. Terrain that lies wholly so far over z = 0 disproves a ground there.
_ALOFT = 1.0


@dataclass(frozen=True, eq=False)
class Ground:
    """What is known of the ground in a `world`, whose margins are folded in."""

    world: Scenario
    level: float
    """The z at which a UAV has landed where there is no terrain. It is NaN if that is not known."""
    pads: tuple[Floats, ...]
    """The mission's (K, 3) pads: those of the goals, of the starts, and all that it lists."""
    terrain: Terrain | None = None

    def heights(self, points: Floats) -> Floats:
        """The z of free ground under (K, 3) points. It is NaN where it is unknown or too steep."""
        heights = np.full(len(points), self.level)
        if self.terrain is not None:
            rests = self.terrain.rests(points)
            heights[~np.isnan(rests)] = np.nan
            rows = self.terrain.level_enough(points, rests)
            found = self.terrain.heights(points[rows])
            heights[rows] = np.where(np.abs(found - self.level) <= ROUGHNESS, self.level, found)
        return np.where(heights < bounds_of(self.world)[0, 2], np.nan, heights)

    def under(self, hover: Floats) -> Floats:
        """The place straight below each UAV: on a pad if there is one, and else at `heights`."""
        heights = self.heights(hover)
        for pads in self.pads:
            offsets, nearest = cKDTree(pads[:, :2]).query(hover[:, :2])
            # One that is over terrain which lies above a pad cannot reach that pad.
            own = (offsets <= ON_PAD) & ~(heights > pads[nearest, 2] + self._rough)
            own &= (pads[nearest, 2] <= hover[:, 2] + ON_PAD) | (self.terrain is None)
            heights = np.where(own, pads[nearest, 2], heights)
        listed = pad_heights(self.world, hover)
        heights = np.where(np.isnan(listed), heights, listed)
        return np.column_stack([hover[:, :2], np.minimum(heights, hover[:, 2])])

    @property
    def _rough(self) -> float:
        return ROUGHNESS + self.world.safety.clearance


def ground_of(world: Scenario, mission: Scenario | None, hover: Floats) -> Ground:
    """The ground under a swarm that hovers at (N, 3) positions.

    Pads under `min_height` say that it is level, at the lowest of them. Otherwise it is the
    terrain, and beside that z = 0 or the floor of the bounds, unless listed pads disprove it.
    """
    world = with_margins(world)
    pads, terrain = tuple(_pads(world, mission or replace(world, groups=()))), Terrain(world)
    floor, lowest = bounds_of(world)[0, 2], float(hover[:, 2].min())
    if world.safety.takeoff_height:
        bare = np.reshape(world.pads, (-1, 3))[~terrain.bears, 2]
        level = next((z for z in (floor, 0.0) if _lie_at(bare, z, len(hover))), np.nan)
        return Ground(world, level if level <= lowest else np.nan, pads, terrain)
    if pads:
        return Ground(world, max(floor, min(float(places[:, 2].min()) for places in pads)), pads)
    # The floor counts where it is above 0, or where a UAV is under 0 and so disproves that ground.
    level = max(floor, 0.0) if lowest >= 0 else floor if world.bounds else lowest
    if level + _ALOFT < terrain.lowest and not np.isnan(terrain.rests(hover)).all():
        level = np.nan
    return Ground(world, level, (), terrain)


def _lie_at(heights: Floats, level: float, count: int) -> bool:
    """Whether pads for `count` UAVs were given that `level`, and any others lie near it."""
    misses = np.abs(heights - level)
    return bool((misses <= ON_PAD).sum() >= count and misses.max() <= ROUGHNESS)


def _pads(world: Scenario, mission: Scenario) -> Iterator[Floats]:
    for ends in ([g.goal for g in mission.groups], [g.start for g in mission.groups]):
        places = np.reshape([p for end in ends for p in places_of(end)], (-1, 3)).astype(float)
        if (low := on_ground(mission, places)).any():
            yield places[low]
    if world.pads:
        # A pad that was moved under a real UAV lies beside the one that was surveyed.
        listed = np.array(world.pads)
        yield listed[spaced(listed, np.ones(3), max(pad_separation(world.safety) - ON_PAD, 0.0))]


def places_to_land(world: Scenario, ground: Ground, hover: Floats) -> Iterator[Floats]:
    """Sets of (N, 3) places for the UAVs that `hover` at (N, 3) positions, the best set first."""
    for pads in ground.pads:
        if len(pads) >= len(hover):
            yield pads[match(hover, pads)]
            break
    # A floor that is itself an obstacle can only be neared to the clearance.
    world = with_margins(world)
    for lift in (0.0, 1.01 * world.safety.clearance):
        own = replace(ground, level=ground.level + lift)
        if (free := _free_ground(world, own, hover)) is not None:
            yield free[match(hover, free)]
            break


def _free_ground(world: Scenario, ground: Ground, hover: Floats) -> Floats | None:
    """Places under and round the swarm that have room above them, if there are enough."""
    safety, parts = world.safety, ground.terrain.parts if ground.terrain else ()
    if np.isnan(ground.level) and not parts:
        return None
    body = max(safety.separation, safety.pad_separation or 0) or safety.clearance or 0.1
    # Whatever moves is kept clear of where it ends. The planner sees to the rest of its track.
    others = tuple(_resting(one) for one in world.obstacles if one not in parts)
    obstacles, terrain = Obstacles(others, world), Obstacles(parts)
    eased = clear_of_ground(safety.clearance)
    rise = safety.takeoff_height or eased * bool(parts)

    def on_the_ground(places: Floats) -> Floats:
        above = np.column_stack([places, np.full(len(places), hover[:, 2].max())])
        return np.column_stack([places, ground.heights(above)])

    def free(places: Floats, _: float) -> Flags:
        feet = on_the_ground(places)
        feet = feet[usable := ~np.isnan(feet[:, 2])]
        tops = np.maximum(feet + np.array([0, 0, rise]), [-np.inf, -np.inf, least_height(safety)])
        risen, reach = np.minimum(feet + np.array([0, 0, eased]), tops), safety.clearance + body
        gaps = np.minimum(obstacles.probe(feet, tops, reach), terrain.probe(risen, tops, reach))
        usable[usable.copy()] = gaps[:, 0] >= safety.clearance
        return usable

    centre = hover[:, :2].mean(0)
    reach = float(np.linalg.norm(hover[:, :2] - centre, axis=1).max())
    box = bounds_of(world)[:, :2]
    region = Region(centre, np.inf, box, np.full(2, max(body, reach / _ACROSS)), free)
    places = spread_places(region, len(hover), tightest=1.0, reach=reach)
    return None if places is None else on_the_ground(places)


def _resting(obstacle: Obstacle) -> Obstacle:
    if not obstacle.track:
        return obstacle
    return replace(obstacle, center=obstacle.track[-1][1:], track=None)
