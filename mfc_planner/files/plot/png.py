"""The picture: paths, time slices, convergence and separation."""

from typing import Any, BinaryIO

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mfc_planner.files.plot.scene import ACCENT, ALERT, MUTED, Scene
from mfc_planner.files.plot.world import STYLE, dot_size, draw_floor_plan, draw_world
from mfc_planner.files.summary import at_least

_SLICES = 5


def _draw_paths(figure: Figure, scene: Scene) -> None:
    box = (0.055, 0.335, 0.58, 0.575) if scene.dim == 2 else (0.04, 0.33, 0.555, 0.6)
    axes = draw_world(figure, box, scene)
    size, colors = dot_size(len(scene.colors)), scene.colors
    common = {"s": size, "zorder": 4, "clip_on": False} | (
        {"depthshade": False} if scene.dim == 3 else {}
    )
    first, last = (scene.positions(time).T for time in scene.plan.times[[0, -1]])
    axes.scatter(*first, marker="s", c=colors, linewidths=0, **common)
    axes.scatter(*last, c=colors, linewidths=0, **common)
    key = "\N{BLACK SQUARE} start    \N{BLACK CIRCLE} end    + goal"
    figure.text(0.02, 0.925, f"{key}      {scene.note}", color=MUTED)


def _draw_slices(figure: Figure, scene: Scene) -> None:
    plan, outlines = scene.plan, scene.outlines()
    grid = figure.add_gridspec(
        1, _SLICES, left=0.02, right=0.98, bottom=0.02, top=0.21, wspace=0.05
    )
    opacity = 0.04 + 0.16 * plan.mixture.weights / plan.mixture.weights.max()
    for index, step in enumerate(np.linspace(0, len(plan.times) - 1, _SLICES).round().astype(int)):
        axes: Any = figure.add_subplot(grid[index], xticks=[], yticks=[])
        axes.set_title(f"t = {plan.times[step]:.3g} s", fontsize=9, color=MUTED, pad=3)
        draw_floor_plan(axes, scene, outlines)
        atoms = (plan.mixture.atoms[:, step] - scene.origin)[:, :2]
        size = dot_size(len(scene.colors)) / 2.5
        axes.scatter(*atoms.T, s=max(8 * size, 8), c="#38bdf8", alpha=opacity, linewidths=0)
        uavs = scene.positions(plan.times[step])[:, :2]
        axes.scatter(*uavs.T, s=size, c=scene.colors, linewidths=0)
    view = ", from above" * (scene.dim == 3)
    caption = f"Time slices{view}: the UAVs, and in pale blue the mixture that they drew from"
    figure.text(0.02, 0.245, caption, fontsize=10)


def _draw_convergence(axes: Any, scene: Scene) -> None:
    convergence = scene.plan.mixture.convergence
    _, objective, gap = convergence.history.T
    rounds = np.arange(1, len(objective) + 1)
    marker = "o" if len(rounds) < 30 else ""
    for values, color, label in (
        (objective, ACCENT, "objective J"),
        (gap, "#f59e0b", "estimated gap"),
    ):
        # A gap that is zero but for rounding would flatten the rest.
        seen = np.where(values > 1e-9 * abs(convergence.objective), values, np.nan)
        axes.plot(rounds, seen, color=color, marker=marker, markersize=3, label=label)
    if (objective > 0).any():
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(title=f"Frank-Wolfe: J = {convergence.objective:.4g}", xlabel="iteration")
    axes.legend()


def _draw_separation(axes: Any, scene: Scene) -> None:
    scenario, least = scene.plan.scenario, scene.plan.certificate.separation
    axes.set(title="Least separation", xlabel="time (s)", xlim=(0, scenario.horizon))
    if least is None:
        axes.text(0.5, 0.5, "one UAV only", ha="center", color=MUTED, transform=axes.transAxes)
        axes.set_yticks([])
        return
    times, distances = scene.separation()
    limit = scenario.safety.separation
    axes.plot(times, distances, color=ACCENT)
    proven = f"certified: {at_least(least.distance)}"
    axes.plot(least.time, least.distance, "o", color=ACCENT, label=proven, clip_on=False)
    if limit:
        axes.axhline(limit, color=ALERT, linestyle="--", linewidth=1, label=f"limit: {limit:g} m")
        axes.axhspan(0, limit, color=ALERT, alpha=0.06, linewidth=0)
    else:
        axes.set_title("Least separation (no limit is set)")
    squeezed = scene.dim == 3 and scenario.safety.downwash != 1
    axes.set_ylabel("m" + f", heights divided by {scenario.safety.downwash:g}" * squeezed)
    axes.set_ylim(0, 1.15 * max(distances.max(), limit) or 1)
    axes.legend()


def make_figure(scene: Scene) -> Figure:
    """Lay out the panels."""
    figure = Figure(figsize=(12.8, 8), dpi=110)
    figure.text(0.02, 0.955, scene.title, fontsize=14, weight="bold")
    _draw_paths(figure, scene)
    _draw_slices(figure, scene)
    for bottom, draw in ((0.69, _draw_convergence), (0.335, _draw_separation)):
        axes = figure.add_axes((0.71, bottom, 0.27, 0.245))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(True)
        draw(axes, scene)
    return figure


def write(scene: Scene, file: BinaryIO) -> None:
    """Write the PNG, whatever the user's own Matplotlib settings are."""
    with style.context(["default", STYLE]):
        make_figure(scene).savefig(file, format="png")
