"""What every kind of plot shows, cut down to what can be seen."""

from dataclasses import dataclass, replace

import numpy as np
from matplotlib import colormaps
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, Ints
from mfc_planner.files.plot.shapes import faces, half_extent, outline, reach
from mfc_planner.files.summary import counted
from mfc_planner.scenario.values import Obstacle, downwash_scale, group_rows
from mfc_planner.swarm.plan import Plan

MOST_LINES = 400
MOST_LINE_POINTS = 200
MOST_SOLIDS = 1500
_SHADES = 15
INK, MUTED, OBSTACLE, ACCENT, ALERT = "#1f2937", "#6b7280", "#94a3b8", "#2563eb", "#dc2626"


def spread_indices(count: int, most: int) -> Ints:
    """At most `most` indices, evenly spaced, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


@dataclass(frozen=True, eq=False)
class Scene:
    """A plan in coordinates from `origin`, which is zero unless the mission lies far away."""

    plan: Plan
    origin: Floats
    low: Floats
    high: Floats
    obstacles: list[Obstacle]
    """Those in view, nearest to the paths first."""
    colors: Floats
    """(N, 3), RGB from 0 to 1."""
    lined: Ints
    """The UAVs whose paths are drawn. All UAVs are drawn as dots."""

    @property
    def dim(self) -> int:
        return len(self.origin)

    @property
    def title(self) -> str:
        scenario = self.plan.scenario
        parts = [counted(scenario.num_uavs, "UAV"), f"{scenario.horizon:g} s"]
        if scenario.obstacles:
            parts.append(counted(len(scenario.obstacles), "obstacle"))
        return ", ".join([*parts, scenario.dynamics.replace("_", " ")])

    @property
    def note(self) -> str:
        """Says what is left out."""
        parts = []
        if len(self.lined) < len(self.colors):
            parts.append(f"the paths of {len(self.lined)} UAVs")
        solids = min(len(self.obstacles), MOST_SOLIDS) if self.dim == 3 else len(self.obstacles)
        if solids < len(self.plan.scenario.obstacles):
            parts.append(counted(solids, "nearby obstacle"))
        return f"Shown: {' and '.join(parts)}" if parts else ""

    @property
    def axis_labels(self) -> list[str]:
        shifts = (f" {'-' if x > 0 else '+'} {abs(x):,.0f}" if x else "" for x in self.origin)
        return [f"{axis}{shift} (m)" for axis, shift in zip("xyz", shifts, strict=False)]

    def lines(self, points: int = MOST_LINE_POINTS) -> Floats:
        """The (L, P, d) paths of the lined UAVs."""
        steps = spread_indices(len(self.plan.times), points)
        return self.plan.paths[self.lined[:, None], steps] - self.origin

    def positions(self, time: float) -> Floats:
        """The (N, d) positions, on the cubic through the steps where there are velocities."""
        paths, velocities, dt = self.plan.paths, self.plan.velocities, self.plan.times[1]
        step = min(int(time / dt), paths.shape[1] - 2)
        s, chord = time / dt - step, paths[:, step + 1] - paths[:, step]
        points = paths[:, step] - self.origin + s * chord
        if velocities is None:
            return points
        first, last = (dt * velocities[:, k] - chord for k in (step, step + 1))
        return points + s * (1 - s) * ((1 - s) * first - s * last)

    def outlines(self) -> list[Floats]:
        """The obstacles seen from above."""
        sides = 48 if len(self.obstacles) < 1000 else 12
        return [outline(obstacle, sides) for obstacle in self.obstacles]

    def faces(self) -> Floats:
        """The (F, 4, 3) surfaces of the nearest 3D obstacles, coarser where there are many."""
        solids = self.obstacles[:MOST_SOLIDS]
        sides = 32 if len(solids) <= 20 else 16 if len(solids) <= 150 else 8
        quads = np.concatenate([np.empty((0, 4, 3)), *(faces(o, sides) for o in solids)])
        return np.clip(quads, self.low, self.high)

    def separation(self) -> tuple[Floats, Floats]:
        """Times, and the least separation at each, as the scenario measures it."""
        scenario, least = self.plan.scenario, self.plan.certificate.separation
        times = np.linspace(0, scenario.horizon, np.clip(500_000 // scenario.num_uavs, 50, 400))
        times = np.union1d(times, np.clip([least.time] if least else [], 0, scenario.horizon))
        distances = np.zeros(len(times))
        for index, time in enumerate(times):
            points = self.positions(time) * downwash_scale(scenario)
            # UAVs that coincide would make the tree's search quadratic.
            if scenario.safety.separation or len(np.unique(points, axis=0)) == len(points):
                distances[index] = cKDTree(points).query(points, 2)[0][:, 1].min()
        return times, distances


def _colors(plan: Plan) -> Floats:
    """One hue for each of a few groups. Otherwise neighbours get similar colours."""
    scenario = plan.scenario
    if 1 < len(scenario.groups) <= 10:
        hues = colormaps["tab10"](np.arange(len(scenario.groups)))[:, :3]
        return np.repeat(hues, [group.count for group in scenario.groups], axis=0)
    rank = np.arange(scenario.num_uavs)
    if scenario.groups[0].start.point:
        middle = plan.paths[:, len(plan.times) // 2]
        middle = middle - middle.mean(axis=0)
        rank = np.argsort(np.argsort(middle @ np.linalg.eigh(middle.T @ middle)[1][:, -1]))
    shade = np.round(rank / max(rank.max(), 1) * _SHADES) / _SHADES
    return colormaps["plasma"](0.05 + 0.8 * shade)[:, :3]


def _view(plan: Plan) -> tuple[Floats, Floats, list[Obstacle]]:
    """A box around the flight and the obstacles near it. A floor or a long wall is cut off."""
    ends = [plan.paths.min(axis=(0, 1)), plan.paths.max(axis=(0, 1))]
    for group, rows in group_rows(plan.scenario):
        goals = plan.mixture.uav_goals[rows]
        radius = (group.goal.tolerance or 0) if group.goal.point else 0
        radius = min(radius, float(np.ptp(ends[:2], axis=0).max()))
        ends += [goals.min(axis=0) - radius, goals.max(axis=0) + radius]
    low, high = np.min(ends, axis=0), np.max(ends, axis=0)
    span = float((high - low).max()) or 1.0
    near_low, near_high, near = low - 0.25 * span, high + 0.25 * span, []
    for obstacle in plan.scenario.obstacles:
        first, last = obstacle.center - reach(obstacle), obstacle.center + reach(obstacle)
        if (first < near_high).all() and (last > near_low).all():
            near.append(obstacle)
            upright = obstacle.type != "sphere" and not any((obstacle.rpy or ())[:2])
            square = obstacle.type == "box" and not any(obstacle.rpy or ())
            # Along these axes, cutting the shape at the edge of the view does not bend it.
            cut = np.array([square, square, upright] if len(low) == 3 else [True, True])
            low = np.minimum(low, np.where(cut, np.maximum(first, near_low), first))
            high = np.maximum(high, np.where(cut, np.minimum(last, near_high), last))
    span = float((high - low).max()) or 1.0
    least = np.array([0.25, 0.25, 0.15])[: len(low)] * span
    pad = np.maximum(0.03 * span, (least - (high - low)) / 2)
    return low - pad, high + pad, near


def make_scene(plan: Plan) -> Scene:
    """Choose the view, the colours, and the paths and obstacles to draw."""
    low, high, near = _view(plan)
    span = (high - low).max()
    unit = 10.0 ** max(np.ceil(np.log10(span)), 0)
    origin = np.where(np.abs(low) > 50 * unit, np.round(low / unit) * unit, 0.0)
    # A seeded draw, since an even stride could fall in step with the rows of a grid.
    lined = np.sort(np.random.default_rng(0).permutation(len(plan.paths))[:MOST_LINES])
    near = [replace(obstacle, center=tuple(obstacle.center - origin)) for obstacle in near]
    scene = Scene(plan, origin, low - origin, high - origin, near, _colors(plan), lined)
    if len(near) > MOST_SOLIDS:
        tree = cKDTree(scene.lines()[::4, ::2].reshape(-1, scene.dim))
        gaps = tree.query([o.center for o in near])[0] - [half_extent(o).max() for o in near]
        return replace(scene, obstacles=[near[index] for index in np.argsort(gaps)])
    return scene
