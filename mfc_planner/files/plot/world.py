"""The world and the paths on Matplotlib axes, for the picture and the animation."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection
from mpl_toolkits.mplot3d.proj3d import proj_transform

from mfc_planner.arrays import Floats
from mfc_planner.files.plot.scene import INK, MUTED, OBSTACLE, Scene

GRID = "#e5e7eb"
STYLE: Any = {
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": "#cbd5e1",
    "axes.labelcolor": MUTED,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.axisbelow": True,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "grid.color": GRID,
    "legend.frameon": False,
}
_ELEVATION = 27.0
_LIGHT = np.array([-0.3, -0.5, 0.81])


def dot_size(count: int) -> float:
    """A marker's area in points squared, which shrinks as the swarm grows."""
    return float(np.clip(130 / np.sqrt(count), 0.8, 36))


def _line_style(scene: Scene, strength: float) -> dict[str, Any]:
    count = len(scene.lined)
    return {
        "colors": scene.colors[scene.lined],
        "linewidths": np.clip(7 / np.sqrt(count), 0.5, 1.8),
        "alpha": strength * np.clip(6 / np.sqrt(count), 0.35, 0.95),
    }


def draw_floor_plan(axes: Any, scene: Scene, outlines: list[Floats]) -> None:
    """Draw the obstacles from above, to scale. In 3D they are paler, as paths may pass over."""
    alpha = 0.85 if scene.dim == 2 else 0.45
    axes.add_collection(PolyCollection(outlines, facecolors=OBSTACLE, linewidths=0, alpha=alpha))
    axes.set(xlim=(scene.low[0], scene.high[0]), ylim=(scene.low[1], scene.high[1]), aspect="equal")


def _draw_2d(axes: Any, scene: Scene, strength: float) -> None:
    draw_floor_plan(axes, scene, scene.outlines())
    axes.add_collection(LineCollection(list(scene.lines()), **_line_style(scene, strength)))
    for goal in {group.goal for group in scene.plan.scenario.groups}:
        if goal.point and goal.tolerance:
            centre = tuple(goal.point - scene.origin)
            axes.add_patch(Circle(centre, goal.tolerance, fill=False, color=MUTED, linestyle="--"))
    axes.grid(True)


def _azimuth(scene: Scene) -> float:
    """Look across the swarm's way, from the usual side where that is possible."""
    way = (scene.plan.paths[:, -1] - scene.plan.paths[:, 0]).mean(axis=0)
    return -25.0 if abs(way[1]) > 1.5 * abs(way[0]) + 1e-6 else -68.0


def _draw_3d(axes: Any, scene: Scene, strength: float) -> None:
    axes.computed_zorder = False
    axes.view_init(_ELEVATION, _azimuth(scene))
    lines = scene.lines()
    shadows = lines.copy()
    shadows[..., 2] = scene.low[2]
    style = _line_style(scene, strength)
    shade = style | {"colors": OBSTACLE, "alpha": 0.3 * style["alpha"]}
    axes.add_collection(Line3DCollection(shadows, zorder=1, **shade), autolim=False)
    axes.add_collection(Line3DCollection(lines, zorder=2, **style), autolim=False)
    quads = scene.faces()
    normals = np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    if len(quads):
        # Matplotlib cannot hide lines behind faces, so obstacles are glass.
        colors = np.outer(0.85 + 0.3 * normals @ _LIGHT, to_rgb(OBSTACLE))
        alpha = 0.4 if len(scene.obstacles) <= 150 else 0.15
        solids = Poly3DCollection(quads, facecolors=colors, linewidths=0, alpha=alpha, zorder=3)
        axes.add_collection(solids, autolim=False)
    span = scene.high - scene.low
    for index, axis in enumerate((axes.xaxis, axes.yaxis, axes.zaxis)):
        axes.set(**{f"{'xyz'[index]}lim": (scene.low[index], scene.high[index])})
        axis.set_pane_color((0.975, 0.98, 0.99, 1.0))
        axis.set_major_locator(
            MaxNLocator(max(3, round(9 * span[index] / span.max())), steps=[1, 2, 5, 10])
        )
    axes.set_box_aspect(span)
    axes.xaxis.labelpad = 16
    axes.yaxis.labelpad = 10
    for artist in axes.collections:
        artist.set_clip_on(False)


def project(axes: Any, points: Floats) -> tuple[Floats, Floats]:
    """Return where points appear, as (N, 2) pixels, and how far from the eye they are."""
    if points.shape[1] == 2:
        return axes.transData.transform(points), np.zeros(len(points))
    x, y, depth = proj_transform(*points.T, axes.get_proj())
    return axes.transData.transform(np.column_stack([x, y])), depth


def _fill(axes: Any, box: tuple[float, ...], scene: Scene) -> None:
    """Scale and move 3D axes until the world fills `box`. They would fit only a cube."""
    axes.patch.set_visible(False)
    axes.apply_aspect()
    corners = np.array(list(product(*zip(scene.low, scene.high, strict=True))))
    seen = project(axes, corners)[0] / axes.figure.bbox.size
    scale = (box[2:] / np.ptp(seen, axis=0)).min()
    middle, now = (seen.min(axis=0) + seen.max(axis=0)) / 2, axes.get_position()
    corner = np.add(box[:2], np.divide(box[2:], 2)) + scale * (now.min - middle)
    axes.set_position((*corner, *(scale * now.size)))


def draw_world(figure: Any, box: tuple[float, ...], scene: Scene, strength: float = 1.0) -> Any:
    """Fill `box` of the figure with obstacles, paths and goals, and return the axes.

    `strength` scales the opacity of the paths.
    """
    axes = figure.add_axes(box, projection="3d" if scene.dim == 3 else None)
    (_draw_3d if scene.dim == 3 else _draw_2d)(axes, scene, strength)
    axes.set(**{f"{axis}label": text for axis, text in zip("xyz", scene.axis_labels, strict=False)})
    goals = np.unique(scene.plan.mixture.uav_goals[scene.lined], axis=0) - scene.origin
    size = np.sqrt(2.5 * dot_size(len(goals)))
    axes.plot(*goals.T, "+", color=INK, markersize=size, mew=size / 8, zorder=5)
    if scene.dim == 3:
        _fill(axes, box, scene)
    return axes
