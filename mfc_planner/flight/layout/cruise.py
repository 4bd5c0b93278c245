"""Long legs at `safety.cruise_height`, between formations and pads that may be far lower.

The swarm rises as a whole, cruises, and sinks as a whole. Next to a take-off or a landing, that
manoeuvre simply goes higher. While it cruises, the terrain is raised by the cruise height, so the
paths follow it. Where there is no terrain, the ground is level with the higher of the nearest pads.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.animation.manoeuvre import Animated
from mfc_planner.flight.layout.estimate import body_of
from mfc_planner.flight.pads.manoeuvres import Vertical
from mfc_planner.flight.pads.terrain import Terrain, cruise_lift
from mfc_planner.flight.segments import Segment, Transit
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.scenario.pads import LONG_LEG, on_ground
from mfc_planner.scenario.values import Scenario, bounds_of, places_of

# In bodies, how far over its least height a cruise begins and ends, so that UAVs can swerve under
# each other. After the first come less, for a low ceiling, and more, to get over an obstacle.
_HEADROOMS = (0.5, 0.1, 0.01, 1, 2, 4, 8, 16)
_ROUNDING = 1e-3  # m


def with_cruises(world: Scenario, segments: list[Segment]) -> list[Segment]:
    """The segments, in which each long leg keeps the cruise height, if the `world` has one.

    A leg next to a formation in motion stays as it is, since that sets how it begins or ends.

    Raises:
        SearchFailed: If there is no free air at that height.
    """
    if (height := world.safety.cruise_height) is None:
        return segments
    airway, flown = _Airway(world, height), list[Segment | None]([None, *segments, None])
    for index in range(len(segments), 0, -1):
        before, leg, after = flown[index - 1 : index + 2]
        moving = isinstance(before, Animated) or isinstance(after, Animated)
        if isinstance(leg, Transit) and leg.kind == "leg" and not moving:
            ways = np.linalg.norm((leg.ends - leg.starts)[leg.flying, :2], axis=1)
            if ways.max(initial=0) > LONG_LEG * height:
                flown[index - 1 : index + 2] = airway.cruising(before, leg, after)
    return [segment for segment in flown if segment is not None]


class _Airway:
    """The air at a cruise `height` over the ground of a `world`, whose margins are folded in."""

    def __init__(self, world: Scenario, height: float) -> None:
        self._world, self._height = world, height
        self._terrain, self._space = Terrain(world), FreeSpace.of(world)
        ends = [end for group in world.groups for end in (group.start, group.goal)]
        places = np.concatenate([np.reshape(world.pads, (-1, 3)), *map(places_of, ends)])
        self._pads = places[on_ground(world, places)]

    def cruising(
        self, before: Segment | None, leg: Transit, after: Segment | None
    ) -> list[Segment | None]:
        """What takes the place of a long leg and the segments on each side of it."""
        world, flying, name = self._world, leg.flying, leg.name
        floor, least = self._least(np.array([leg.starts[flying], leg.ends[flying]]))
        first = self._lifted(leg, leg.starts, least[0])
        last = self._lifted(leg, leg.ends, least[1])
        cruise = replace(Transit.between(world, "leg", name, first, last, flying), floor=floor)
        climb = descent = None
        if first is not leg.starts:
            if before and self._goes_on(before, leg, leg.starts, first):
                before = replace(before, ends=first)
            else:
                climb = Transit.between(
                    world, "leg", f"the climb for {name}", leg.starts, first, flying
                )
        if last is leg.ends:
            cruise = replace(cruise, goals=leg.goals)
        elif after and self._goes_on(after, leg, leg.ends, last):
            after = replace(after, starts=last)
        else:
            descent = replace(leg, name=f"the descent from {name}", starts=last)
        return [before, *filter(None, (climb, cruise, descent)), after]

    def _least(self, ends: Floats) -> tuple[float, Floats]:
        """The floor of a cruise between the (2, K, 3) `ends`, and its (2, K) least z at each."""
        points = ends.reshape(-1, 3)
        least = self._terrain.rests(points) + cruise_lift(self._world)
        if not (bare := np.isnan(least)).any():
            floor = least.min()
        elif len(self._pads):
            nearest = cKDTree(self._pads[:, :2]).query(points[bare, :2])[1]
            floor = self._pads[nearest, 2].max() + self._height
        else:
            floor = max(bounds_of(self._world)[0, 2], 0.0) + self._height
        return float(floor) - _ROUNDING, np.fmax(least, floor).reshape(2, -1)

    def _lifted(self, leg: Transit, places: Floats, least: Floats) -> Floats:
        """The `places` themselves if the flying UAVs are at their `least` z, or else higher up."""
        if (lacking := (least - places[leg.flying, 2]).max()) <= _ROUNDING:
            return places
        for headroom in _HEADROOMS:
            lift = np.array([0, 0, lacking + headroom * body_of(self._world)])
            if self._space.contains(places[leg.flying] + lift).all():
                return np.asarray(places + leg.flying[:, None] * lift)
        raise SearchFailed(
            f"there is no free air for {leg.name} at safety.cruise_height, which needs room up to "
            f"z = {places[leg.flying, 2].max() + lacking:.4g} m; lower that, or raise the bounds",
            cause=Cause.NO_ROOM,
        )

    def _goes_on(self, segment: Segment, leg: Transit, low: Floats, high: Floats) -> bool:
        """Whether the segment is a climb or a descent of all UAVs that can go on straight up."""
        rows, space = leg.flying, self._space
        if not isinstance(segment, Vertical) or (segment.starts == segment.ends)[rows, 2].any():
            return False
        gaps = space.obstacles.probe(low[rows], high[rows], space.clearance + _ROUNDING)[:, 0]
        return bool(gaps.min() >= space.clearance)
