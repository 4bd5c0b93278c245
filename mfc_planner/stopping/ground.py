"""Where a swarm can land: the height of the ground, the mission's pads, and free places."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from mfc_planner.arrays import Floats
from mfc_planner.certificate.feasibility.places import ON_PAD
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.geometry.matching import EXACT_UP_TO, match
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Obstacle, Scenario

_ROOM = 1.25  # separations between free places, so that UAVs can come down side by side
_LOOKS = 6  # each looks twice as far from the swarm for free places as the last
_LATTICE = 250_000  # places in one look, at most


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
    if (height := mission.safety.min_height) is None:
        return
    for ends in ([g.goal for g in mission.groups], [g.start for g in mission.groups]):
        places = np.array([p for end in ends for p in end.positions or [end.point]], float)
        if (low := places[:, 2] < height).any():
            yield places[low]


def places_to_land(world: Scenario, ground: Ground, hover: Floats) -> Iterator[Floats]:
    """Sets of (N, 3) places for the UAVs in their order, the best first."""
    for pads in ground.pads:
        if len(pads) >= len(hover):
            yield _shared_out(hover, pads)
            break
    # A floor that is itself an obstacle can only be neared to the clearance.
    for level in (ground.level, ground.level + 1.01 * with_margins(world).safety.clearance):
        if (free := _free_places(world, level, hover)) is not None:
            yield _shared_out(hover, free)
            break


def _free_places(world: Scenario, level: float, hover: Floats) -> Floats | None:
    """Points of a lattice round the swarm that have room above them, if there are enough."""
    world = with_margins(world)
    safety, bounds = world.safety, world.bounds
    body = max(safety.separation, safety.pad_separation or 0) or safety.clearance or 0.1
    # Whatever moves is kept clear of where it ends. The planner sees to the rest of its track.
    obstacles = Obstacles(tuple(map(_resting, world.obstacles)))
    reach = safety.clearance + body * (_ROOM - 1)
    top = max(safety.min_height or level, level)
    for look in range(_LOOKS):
        low, high = hover[:, :2].min(axis=0), hover[:, :2].max(axis=0)
        low, high = low - body * 2 ** (look + 1), high + body * 2 ** (look + 1)
        if bounds:
            low, high = np.maximum(low, bounds.min[:2]), np.minimum(high, bounds.max[:2])
        pitch = max(body * _ROOM, np.sqrt(np.prod(high - low) / _LATTICE))
        axes = [np.arange(a, b + 1e-9, pitch) for a, b in zip(low, high, strict=True)]
        places = np.stack(np.meshgrid(*axes, [level]), axis=-1).reshape(-1, 3)
        tops = places + np.array([0, 0, top - level])
        places = places[obstacles.probe(places, tops, reach)[:, 0] >= safety.clearance]
        if len(places) >= 2 * len(hover):
            break
    return places if len(places) >= len(hover) else None


def _resting(obstacle: Obstacle) -> Obstacle:
    if not obstacle.track:
        return obstacle
    return replace(obstacle, center=obstacle.track[-1][1:], track=None)


def _shared_out(hover: Floats, places: Floats) -> Floats:
    """A place for each UAV, with little distance in all."""
    count = len(hover)
    nearest = np.argsort(cKDTree(hover[:, :2]).query(places[:, :2])[0], kind="stable")
    if count > EXACT_UP_TO:
        return places[nearest[:count]][match(hover, places[nearest[:count]])]
    places = places[nearest[: 8 * count]]
    return places[linear_sum_assignment(cdist(hover, places, "sqeuclidean"))[1]]
