"""What the oracle, the roadmap and the sampler ask of a mission's obstacles."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mfc_planner.arrays import Flags, Floats
from mfc_planner.compiled import in_parallel
from mfc_planner.geometry.fast import tally
from mfc_planner.geometry.fast.convex import ConvexShapes
from mfc_planner.geometry.fast.fence import FenceEdges
from mfc_planner.geometry.fast.hits import ObstacleSet, Query
from mfc_planner.geometry.fast.mapped import MapElements
from mfc_planner.progress import batches
from mfc_planner.scenario.values import Obstacle, Scenario
from mfc_planner.vehicles.expansion import Expansion

# Beyond so many softnesses the potential is under 1e-9 of its value at the margin, and under 2e-5.
# The second serves beside a penalty, in a solve, whose repulsion is no more exact than that.
_SOFT_REACH, _ROUGH_REACH = 11.0, 6.0
# Knots are asked about so many at a time, which keeps their hits to a few megabytes.
_BLOCK = 2**15
# A cloud has no inside, and a scan's walls have holes. So a path nearer to a map than this share
# of the clearance has gone through a wall. With a half, paths took holes that they could not be
# moved out of, and 0.9 was no better.
_SKIN = 0.75
_NO_ROWS = np.empty((0, 0))


class Obstacles:
    """Shapes, moving shapes and maps. A whole map counts as one obstacle.

    Distances are exact outside obstacles. Inside a map only their sign is. Given a `world`, its
    fence is one more obstacle, whose margin is kept by whoever keeps that world's clearance.
    """

    def __init__(self, obstacles: tuple[Obstacle, ...], world: Scenario | None = None) -> None:
        fence = world and world.fence
        still = [one for one in obstacles if one.geometry is None and not one.track]
        moving = [one for one in obstacles if one.track]
        maps = [one.geometry for one in obstacles if one.geometry is not None and len(one.geometry)]
        self.count, self.moves = len(still) + len(moving) + len(maps) + bool(fence), bool(moving)
        self._sets: list[ObstacleSet] = [
            ConvexShapes(shapes) for shapes in (still, moving) if shapes
        ]
        self._sets += map(MapElements, maps)
        self.fence = FenceEdges(fence, world.safety.clearance) if world and fence else None
        self._sets += [self.fence] if self.fence else []
        self.fixed, self.has_maps = (*still, *maps, fence), bool(maps)
        """What stands still, as a hashable value."""
        self.skin = _SKIN if maps else 0.0
        """A path enters an obstacle where it is nearer than this share of the clearance."""

    def box(self) -> tuple[Floats, Floats]:
        """The 3D corners of a box around all obstacles, wherever they move, but not the fence."""
        boxes = np.reshape([one.box for one in self._sets], (-1, 2, 3))
        return boxes[:, 0].min(0, initial=np.inf), boxes[:, 1].max(0, initial=-np.inf)

    def probe(
        self, starts: Floats, ends: Floats, reach: float, times: Floats | None = None
    ) -> Floats:
        """For P segments, return (P, 5): the two least distances and the nearest one's normal.

        Distances are to different obstacles, and are cut off at `reach`. Moving obstacles count
        only with `times`, (P, 2), which say when each segment begins and ends.
        """
        found = np.zeros((len(starts), 5))
        found[:, :2] = reach
        query = _query(np.stack([starts, ends], axis=1), times, reach)
        self._ask(query, lambda rows, hits: tally.two_nearest(hits, found[rows]))
        return found

    def contacts(
        self, paths: Floats, times: Floats | None, reach: float, bulges: Floats = _NO_ROWS
    ) -> tuple[NDArray[np.uint8], Floats]:
        """For the chords of (B, S+1, d) paths, return up to 3 contacts within `reach`.

        The result is their (B, S) counts and (B, S, 3, 5) rows, nearest first: the least signed
        distance along the chord, the share of the chord where it is least, and the 3D normal out
        of the obstacle. Rows past the count are unset. What faces the same way as a nearer
        contact, or lies behind its tangent plane, is left out. Moving obstacles count only with
        the knots' `times`, (S+1,) or (B, S+1). `bulges`, (B, S), add to each chord's reach.
        """
        chords = len(paths), paths.shape[1] - 1
        counts, found = np.zeros(chords, np.uint8), np.empty((*chords, 3, 5))
        query = _query(paths, times, reach)._replace(bulges=bulges, sides=3)

        def choose(rows: slice, hits: Floats) -> None:
            tally.distinct(hits, query.paths[rows], counts[rows], found[rows])

        self._ask(query, choose)
        return counts, found

    def closer_than(
        self, states: Floats, dim: int, distance: float, times: Floats | None = None
    ) -> Flags:
        """Whether any chord of each of the (B, S+1, n) trajectories comes within `distance`.

        Moving obstacles count only with the knots' `times`.
        """
        close = np.zeros(len(states), bool)

        def mark(rows: slice, hits: Floats) -> None:
            paths, steps = np.divmod(hits[:, 0].astype(int), states.shape[1])
            avoidable = (steps > 0) | (hits[:, 2] > 0.0)  # The start itself is not.
            close[rows][paths[avoidable]] = True

        self._ask(_query(states, times, distance)._replace(dim=dim), mark)
        return close

    def add_cost(
        self,
        states: Floats,
        dim: int,
        dt: float,
        potential: tuple[float, float, float],
        clearance: tuple[float, float, float, float],
        bulges: Floats,
        out: Expansion,
    ) -> None:
        """Add the potential (weight, margin, softness) at the steps, and a penalty between them.

        The penalty (stiffness, distance, margin, fee) acts where a step's chord comes closer to an
        obstacle than distance + margin + that step's entry in `bulges`. A trajectory that enters
        any obstacle pays the fee too, once. Trajectories begin at time 0.
        """
        (weight, margin, softness), (stiffness, least, spare, _) = potential, clearance
        tail = softness * (_ROUGH_REACH if stiffness > 0.0 else _SOFT_REACH)
        knot_reach = margin + tail if weight > 0.0 else -math.inf
        reach = least + spare if stiffness > 0.0 else -math.inf
        times = dt * np.arange(states.shape[1])[None] if self.moves else _NO_ROWS
        terms = (*clearance, self.skin * least)

        def charge(rows: slice, hits: Floats) -> None:
            totals = out.value, out.penalty, out.depth, out.gx, out.hx
            tally.charge(hits, rows.start, dim, dt, potential, terms, bulges, *totals)

        self._ask(Query(states, dim, times, reach, bulges, knot_reach, 1), charge)

    def _ask(self, query: Query, use: Callable[[slice, Floats], None]) -> None:
        """Hand `use` the hits of one block of paths after another, on several threads."""
        count, knots = query.paths.shape[:2]
        block = max(_BLOCK // knots, 1)

        def work(first: int, last: int, paths: range) -> None:
            for start in paths[first:last:block]:
                rows = slice(start, min(start + block, paths.start + last))
                part = query.part(rows)
                hits = [one.hits(part) for one in self._sets]
                hits = [found for found in hits if len(found)] or hits[:1]  # That spares a copy.
                use(rows, np.concatenate(hits) if len(hits) > 1 else hits[0])

        each = knots * sum(one.nanoseconds for one in self._sets)
        for paths in batches(count if self._sets else 0, each):
            in_parallel(work, len(paths), each, paths)


def _query(paths: Floats, times: Floats | None, reach: float) -> Query:
    """About chords alone. Arrays take one form, so that no kernel is compiled twice."""
    paths = np.require(paths, float, ("C", "W"))
    clock = _NO_ROWS if times is None else np.require(np.atleast_2d(times), float, ("C", "W"))
    return Query(paths, paths.shape[2], clock, float(reach), _NO_ROWS, -math.inf, 1)
