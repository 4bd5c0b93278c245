"""The world and the paths on Matplotlib axes, for the picture and the animation."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb, to_rgba_array
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection
from mpl_toolkits.mplot3d.proj3d import proj_transform

from mfc_planner.arrays import Floats
from mfc_planner.files.plot.scene import (
    ALERT,
    INK,
    MIXTURE,
    MOVING_OBSTACLE,
    MUTED,
    OBSTACLE,
    LegMixture,
    Scene,
)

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


def mixture_colors(mixture: LegMixture, strength: float = 1.0) -> Floats:
    """(K, 4) RGBA for the atoms, whose opacity grows with their weight."""
    return to_rgba_array(MIXTURE, alpha=strength * (0.04 + 0.16 * mixture.shares))


def _line_style(scene: Scene, strength: float) -> dict[str, Any]:
    count = len(scene.traced)
    return {
        "colors": scene.colors[scene.traced],
        "linewidths": np.clip(7 / np.sqrt(count), 0.5, 1.8),
        "alpha": strength * np.clip(6 / np.sqrt(count), 0.35, 0.95),
    }


def draw_floor_plan(axes: Any, scene: Scene, outlines: list[Floats]) -> None:
    """Draw the still obstacles from above, to scale. 3D shapes are paler: paths may pass over."""
    alpha, scenery = 0.85 if scene.dim == 2 else 0.45, scene.scenery
    axes.add_collection(PolyCollection(outlines, facecolors=OBSTACLE, linewidths=0, alpha=alpha))
    if len(scenery.map_outlines):  # One path is quick, and its edge shows the thinnest wall.
        covered = Path.make_compound_path_from_polys(scenery.map_outlines)
        color = GRID if scene.plan.scenario.pads else OBSTACLE  # Terrain may fill the view.
        axes.add_artist(PathPatch(covered, color=color, linewidth=0.4))
    if len(scenery.fence):
        axes.add_collection(PolyCollection(scenery.keep_out, facecolors=ALERT, alpha=0.12))
        axes.add_collection(LineCollection(list(scenery.fence), colors=ALERT, linewidths=1))
    low, high = scenery.low, scenery.high
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")


def draw_moving_obstacles(axes: Any, scene: Scene, time: float) -> None:
    """Draw the moving obstacles from above, where they are at `time`."""
    centres = scene.scenery.centres(time)[:, :2]
    rings = [ring + at for ring, at in zip(scene.scenery.moving_outlines(), centres, strict=True)]
    axes.add_collection(PolyCollection(rings, facecolors=MOVING_OBSTACLE, linewidths=0, alpha=0.45))


def _draw_lines(axes: Any, scene: Scene, strength: float) -> None:
    """The tracks and the paths. Beside a simulated flight, the plan's are thin and dark."""
    kind = Line3DCollection if scene.dim == 3 else LineCollection
    style = _line_style(scene, strength)
    layers = [(list(scene.lines(flown=True)), style)]
    if scene.flown:
        layers.append((list(scene.lines()), style | {"colors": INK, "linewidths": 0.4}))
    if scene.scenery.moving:
        dashes = {"colors": MOVING_OBSTACLE, "linewidths": 1, "linestyles": "--"}
        layers.append((scene.scenery.tracks(scene.duration), dashes | {"alpha": 0.8 * strength}))
    for lines, look in layers:
        axes.add_collection(kind(lines, zorder=2, **look), autolim=False)


def _draw_2d(axes: Any, scene: Scene, still: bool) -> None:
    draw_floor_plan(axes, scene, scene.scenery.outlines())
    if still:
        draw_moving_obstacles(axes, scene, 0.0)
    for goal in {group.goal for group in scene.plan.scenario.groups}:
        if goal.point and goal.tolerance:
            centre = tuple(goal.point - scene.scenery.origin)
            axes.add_patch(Circle(centre, goal.tolerance, fill=False, color=MUTED, linestyle="--"))
    axes.grid(True)


def _azimuth(scene: Scene) -> float:
    """Look across the swarm's way, from the usual side where that is possible."""
    way = (scene.plan.paths[:, -1] - scene.plan.paths[:, 0]).mean(axis=0)
    way = way * (np.abs(way).max() > (scene.scenery.high - scene.scenery.low).max() / 20)
    return -25.0 if abs(way[1]) > 1.5 * abs(way[0]) + 1e-6 else -68.0


def _draw_translucent(
    axes: Any, quads: Floats, color: str, alpha: float, zorder: float = 3
) -> None:
    """Matplotlib cannot hide lines behind faces, so obstacles are translucent."""
    if len(quads):
        normals = np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1])
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
        colors = np.outer(0.85 + 0.3 * normals @ _LIGHT, to_rgb(color)).clip(0, 1)
        solids = Poly3DCollection(
            quads, facecolors=colors, linewidths=0, alpha=alpha, zorder=zorder
        )
        axes.add_collection(solids, autolim=False)


def _draw_3d(axes: Any, scene: Scene, still: bool) -> None:
    axes.computed_zorder = False
    axes.view_init(_ELEVATION * (1.6 if scene.scenery.maps else 1), _azimuth(scene))
    scenery, shadows = scene.scenery, scene.lines()
    low, high = scenery.low, scenery.high
    shadows[..., 2] = low[2]
    shade = _line_style(scene, 0.3 if still else 0.12) | {"colors": OBSTACLE}
    axes.add_collection(Line3DCollection(shadows, zorder=1, **shade), autolim=False)
    _draw_translucent(axes, scenery.faces(), OBSTACLE, 0.4 if len(scenery.solids) <= 150 else 0.15)
    # A map's many faces would hide the paths, so they go behind.
    _draw_translucent(axes, scenery.map_faces(), OBSTACLE, 0.15, zorder=1.5)
    if len(walls := scenery.fence_walls()):
        _draw_translucent(axes, walls, ALERT, 0.06, zorder=1.5)
        rails = Line3DCollection(walls[:, :2], colors=ALERT, linewidths=1, zorder=1.5)
        axes.add_collection(rails, autolim=False)
    if still and scenery.moving:
        placed = zip(scenery.moving_faces(), scenery.centres(0.0), strict=True)
        quads = np.concatenate([faces + centre for faces, centre in placed])
        _draw_translucent(axes, quads.clip(low, high), MOVING_OBSTACLE, 0.25)
    span = high - low
    for index, axis in enumerate((axes.xaxis, axes.yaxis, axes.zaxis)):
        axes.set(**{f"{'xyz'[index]}lim": (low[index], high[index])})
        axis.set_pane_color((0.975, 0.98, 0.99, 1.0))
        ticks = max(3, round(9 * span[index] / span.max()))
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    axes.set_box_aspect(span)
    flat = np.interp(span[2] / span.max(), [0.4, 0.8], [1, 0.2])  # A flat box crowds its labels.
    axes.xaxis.labelpad, axes.yaxis.labelpad = 16 * flat, 10 * flat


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
    corners = np.array(list(product(*zip(scene.scenery.low, scene.scenery.high, strict=True))))
    seen = project(axes, corners)[0] / axes.figure.bbox.size
    scale = (box[2:] / np.ptp(seen, axis=0)).min()
    middle, now = (seen.min(axis=0) + seen.max(axis=0)) / 2, axes.get_position()
    corner = np.add(box[:2], np.divide(box[2:], 2)) + scale * (now.min - middle)
    axes.set_position((*corner, *(scale * now.size)))


def draw_world(figure: Any, box: tuple[float, ...], scene: Scene, still: bool = True) -> Any:
    """Fill `box` of the figure with obstacles, paths, pads and goals, and return the axes.

    Unless the picture is `still`, the moving obstacles are left out. Then the paths are paler, as
    they are behind a plan's formations.
    """
    axes = figure.add_axes(box, projection="3d" if scene.dim == 3 else None)
    (_draw_3d if scene.dim == 3 else _draw_2d)(axes, scene, still)
    _draw_lines(axes, scene, 1.0 if still and (scene.flown or not len(scene.formations())) else 0.4)
    axes.set(**{f"{axis}label": text for axis, text in zip("xyz", scene.axis_labels, strict=False)})
    goals, pads = scene.goals(), scene.traced_pads()
    size = np.sqrt(2.5 * dot_size(len(goals)))
    axes.plot(*pads.T, "s", mfc="none", mec=MUTED, markersize=size, mew=size / 12, zorder=1)
    axes.plot(*goals.T, "+", color=INK, markersize=size, mew=size / 8, zorder=5)
    if scene.dim == 3:
        for artist in axes.collections:
            artist.set_clip_on(False)
        _fill(axes, box, scene)
    return axes
