"""The box that a plot shows, and the obstacles in it, cut down to what can be seen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.files.plot.maps import map_faces, map_outlines
from mfc_planner.files.plot.sampled import Drawable
from mfc_planner.files.plot.shapes import faces, half_extent, outline, reach
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.pads import least_height
from mfc_planner.scenario.polygons import boundaries
from mfc_planner.scenario.values import Fence, Obstacle, group_rows

MOST_SOLIDS = 1500
MOST_MOVING = 200
_MOST_MAP_FACES = 20_000  # Matplotlib sorts and draws that many in about a second.
_NO_FACES = np.empty((0, 4, 3))


@dataclass(frozen=True, eq=False)
class Scenery:
    """All in coordinates from `origin`, which is zero unless the mission lies far away."""

    origin: Floats
    low: Floats
    high: Floats
    solids: list[Obstacle]
    """The shapes in view that stand still. Of too many, the nearest to the paths come first."""
    moving: list[Obstacle]
    """The shapes on tracks. They keep the scenario's coordinates."""
    maps: list[MapGeometry]
    heights: tuple[float, float]
    """Of the flight. A map is cut there, as its ceiling and its floor would hide the rest."""
    fence: Floats
    """(E, 2, 2), the edges of the fence from above, as far as they are in view."""
    keep_out: list[Floats]
    """The whole polygons to stay out of."""

    @property
    def shown(self) -> int:
        """How many obstacles are drawn."""
        solids = self.solids[:MOST_SOLIDS] if len(self.origin) == 3 else self.solids
        return len(solids) + len(self.moving) + len(self.maps)

    def _map_box(self, bottom: float) -> tuple[Floats, Floats]:
        low, high = self.low + self.origin, self.high + self.origin
        return np.array([*low[:2], bottom]), np.array([*high[:2], self.heights[1]])

    def outlines(self) -> list[Floats]:
        """The still shapes seen from above."""
        sides = 48 if len(self.solids) < 1000 else 12
        return [outline(solid, sides) for solid in self.solids]

    @cached_property
    def map_outlines(self) -> Floats:
        """The (F, 4, 2) rectangles that the maps cover at the flight's heights."""
        box, most = self._map_box(self.heights[0]), _MOST_MAP_FACES // max(len(self.maps), 1)
        covered = [map_outlines(geometry, *box, most) for geometry in self.maps]
        return np.concatenate([np.empty((0, 4, 2)), *covered]) - self.origin[:2]

    def faces(self) -> Floats:
        """The (F, 4, 3) surfaces of the nearest still shapes, coarser where there are many."""
        quads = _faces(self.solids[:MOST_SOLIDS])
        return np.clip(np.concatenate([_NO_FACES, *quads]), self.low, self.high)

    def map_faces(self) -> Floats:
        """The (F, 4, 3) surfaces of the maps, up to the top of the flight."""
        box = self._map_box(self.low[2] + self.origin[2])
        quads = [map_faces(one, *box, _MOST_MAP_FACES // len(self.maps)) for one in self.maps]
        return np.clip(np.concatenate([_NO_FACES, *quads]) - self.origin, self.low, self.high)

    def fence_walls(self) -> Floats:
        """The (E, 4, 3) walls over the fence's edges, from the floor of the view to its top."""
        # A line in the floor's own plane would flicker.
        heights = np.linspace(self.low[2], self.high[2], 100)[[1, -1]]
        feet, tops = (in_3d(self.fence, z) for z in heights)
        return np.concatenate([feet, tops[:, ::-1]], axis=1)

    def moving_faces(self) -> list[Floats]:
        """Each moving shape's (F, 4, 3) surface about its own centre."""
        return _faces([replace(obstacle, center=(0.0,) * 3) for obstacle in self.moving])

    def moving_outlines(self) -> list[Floats]:
        """Each moving shape seen from above, about its own centre."""
        return [outline(obstacle, 24) - obstacle.center[:2] for obstacle in self.moving]

    def centres(self, times: Floats | float) -> Floats:
        """Where the moving shapes are, (M, ..., d)."""
        shape = (len(self.moving), *np.shape(times), len(self.origin))
        return np.reshape([one.center_at(times) for one in self.moving], shape) - self.origin

    def tracks(self, duration: float) -> list[Floats]:
        """The (P, d) line that each moving shape follows during the flight, while in view."""
        lines = (track_line(obstacle, duration) - self.origin for obstacle in self.moving)
        return [_inside(line, self.low, self.high) for line in lines]


def track_line(obstacle: Obstacle, duration: float) -> Floats:
    """The (P, d) corners of a moving shape's way from time 0 to `duration`."""
    times = np.clip([0, *(row[0] for row in obstacle.track or ()), duration], 0, duration)
    return obstacle.center_at(np.unique(times))


def _inside(line: Floats, low: Floats, high: Floats) -> Floats:
    """The line from where it first enters the box to where it last leaves it."""
    places = np.union1d(np.arange(len(line)), np.linspace(0, len(line) - 1, 200))
    points = np.column_stack([np.interp(places, np.arange(len(line)), axis) for axis in line.T])
    seen = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
    return (points[seen[0] : seen[-1] + 1] if len(seen) else points[:1]).clip(low, high)


def _fence_within(fence: Fence | None, low: Floats, high: Floats) -> Floats:
    """The (E, 2, 2) parts of a fence's edges that lie in a box."""
    edges = np.concatenate([np.empty((0, 2, 2)), *(boundaries(fence) if fence else ())])
    starts, lines = edges[:, 0], edges[:, 1] - edges[:, 0]
    shares = (np.array([low[:2], high[:2]])[:, None] - starts) / np.where(lines, lines, 1e-30)
    spans = np.column_stack([shares.min(0).max(1), shares.max(0).min(1)]).clip(0, 1)
    return (starts[:, None] + spans[..., None] * lines[:, None])[spans[:, 0] < spans[:, 1]]


def _faces(shapes: list[Obstacle]) -> list[Floats]:
    sides = 32 if len(shapes) <= 20 else 16 if len(shapes) <= 150 else 8
    return [faces(shape, sides) for shape in shapes]


def _flight_box(plan: Drawable) -> tuple[Floats, Floats]:
    ends = [plan.paths.min(axis=(0, 1)), plan.paths.max(axis=(0, 1))]
    for group, rows in group_rows(plan.scenario):
        goals = plan.goals[rows]
        radius = (group.goal.tolerance or 0) if group.goal.point else 0
        radius = min(radius, float(np.ptp(ends[:2], axis=0).max()))
        ends += [goals.min(axis=0) - radius, goals.max(axis=0) + radius]
    return np.min(ends, axis=0), np.max(ends, axis=0)


def _extent(obstacle: Obstacle, duration: float) -> tuple[Floats, Floats, Floats]:
    """The corners of a box round it, and the axes along which a cut does not bend it."""
    dim = len(obstacle.center)
    if obstacle.geometry:
        first, last = obstacle.geometry.extent[:, :dim].copy()
        if obstacle.geometry.flat:
            first[2:], last[2:] = -np.inf, np.inf
        return first, last, np.ones(dim)
    if obstacle.track:
        line, half = track_line(obstacle, duration), reach(obstacle)
        return line.min(axis=0) - half, line.max(axis=0) + half, np.ones(dim)
    upright = obstacle.type != "sphere" and not any((obstacle.rpy or ())[:2])
    square = obstacle.type == "box" and not any(obstacle.rpy or ())
    cut = np.array([square, square, upright] if dim == 3 else [True, True])
    return obstacle.center - reach(obstacle), obstacle.center + reach(obstacle), cut


def _view(plan: Drawable) -> tuple[Floats, Floats, list[Obstacle]]:
    """A box around the flight and what is near it. A floor or a long wall is cut off."""
    low, high = _flight_box(plan)
    span = float((high - low).max()) or 1.0
    near_low, near_high, near = low - 0.25 * span, high + 0.25 * span, []
    for obstacle in plan.scenario.obstacles:
        first, last, cut = _extent(obstacle, plan.scenario.duration)
        if (first < near_high).all() and (last > near_low).all():
            near.append(obstacle)
            if obstacle.geometry:  # It is cut at the top of the flight, and a 2D grid below too.
                first[2:], last[2:] = low[2:] if obstacle.geometry.flat else first[2:], high[2:]
            low = np.minimum(low, np.where(cut, np.maximum(first, near_low), first))
            high = np.maximum(high, np.where(cut, np.minimum(last, near_high), last))
    fence = _fence_within(plan.scenario.fence, low - span / 2, high + span / 2).reshape(-1, 2)
    low[:2], high[:2] = np.vstack([low[:2], fence]).min(0), np.vstack([high[:2], fence]).max(0)
    span = float((high - low).max()) or 1.0
    least = np.array([0.25, 0.25, 0.15])[: len(low)] * span
    pad = np.maximum(0.03 * span, (least - (high - low)) / 2)
    return low - pad, high + pad, near


def _heights(plan: Drawable, view: float) -> tuple[float, float]:
    """The heights of the free flight, and some room. A 2D mission's map lies at z = 0."""
    safety = plan.scenario.safety
    if plan.scenario.dim == 2:
        return -view / 1000, view / 1000
    bottom, top = plan.paths[..., 2].min(), plan.paths[..., 2].max()
    if plan.scenario.pads:  # Their ground is no obstacle to be seen from above.
        free = (
            plan.paths[:, leg.first : leg.last + 1, 2] for leg in plan.legs if leg.kind == "leg"
        )
        bottom = min((heights.min() for heights in free), default=bottom)
    bottom = min(max(bottom, least_height(safety)), top)
    room = max(safety.clearance / 2, view / 400)
    return float(bottom - room), float(top + room)


def _nearest_first(shapes: list[Obstacle], points: Floats, duration: float) -> list[Obstacle]:
    tree = cKDTree(points)
    places = [track_line(s, duration) if s.track else [s.center] for s in shapes]
    gaps = [
        tree.query(p)[0].min() - half_extent(s).max() for p, s in zip(places, shapes, strict=True)
    ]
    return [shapes[index] for index in np.argsort(gaps)]


def make_scenery(plan: Drawable) -> Scenery:
    """Choose the view, and the obstacles to draw."""
    low, high, near = _view(plan)
    span, duration = float((high - low).max()), plan.scenario.duration
    unit = 10.0 ** max(np.ceil(np.log10(span)), 0)
    origin = np.where(np.abs(low) > 50 * unit, np.round(low / unit) * unit, 0.0)
    solids = [o for o in near if not o.geometry and not o.track]
    moving = [o for o in near if o.track]
    uavs, steps = (max(count // 100, 1) for count in plan.paths.shape[:2])
    points = plan.paths[::uavs, ::steps].reshape(-1, len(low))
    if len(solids) > MOST_SOLIDS:
        solids = _nearest_first(solids, points, duration)
    if len(moving) > MOST_MOVING:
        moving = _nearest_first(moving, points, duration)[:MOST_MOVING]
    fence = plan.scenario.fence
    return Scenery(
        origin=origin,
        low=low - origin,
        high=high - origin,
        solids=[replace(solid, center=tuple(solid.center - origin)) for solid in solids],
        moving=moving,
        maps=[o.geometry for o in near if o.geometry],
        heights=_heights(plan, span),
        fence=_fence_within(fence, low, high) - origin[:2],
        keep_out=[zone - origin[:2] for zone in fence.keep_out] if fence else [],
    )
