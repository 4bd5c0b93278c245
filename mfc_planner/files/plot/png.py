"""The picture: paths, time slices, figures against their limits, and convergence."""

from typing import Any, BinaryIO

import numpy as np
from matplotlib import style
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mfc_planner.files.plot.charts import Chart, charts_of, error_chart
from mfc_planner.files.plot.scene import (
    ACCENT,
    ALERT,
    BANDS,
    INK,
    MOST_LINES,
    MUTED,
    Scene,
    spread_indices,
)
from mfc_planner.files.plot.world import (
    STYLE,
    dot_size,
    draw_floor_plan,
    draw_moving_obstacles,
    draw_world,
    mixture_colors,
)
from mfc_planner.files.summary import at_least

_SLICES = 5
_FORMATION_HUES = (ACCENT, "#059669", ALERT, "#0891b2", INK)  # one for each that has a slice
_MOST_NAMED = 9  # parts of a flight that have room for their names


def _formation_hues(count: int) -> dict[int, str]:
    """The formations that are shown, each in one colour, so that its shape stands out."""
    return dict(zip(spread_indices(count, _SLICES).tolist(), _FORMATION_HUES, strict=False))


def _draw_paths(figure: Figure, scene: Scene) -> None:
    box = (0.055, 0.295, 0.6, 0.61) if scene.dim == 2 else (0.04, 0.315, 0.575, 0.595)
    axes = draw_world(figure, box, scene)
    size, colors = dot_size(len(scene.colors)), scene.colors
    common = {"s": size, "linewidths": 0, "zorder": 4, "clip_on": False}
    common |= {"depthshade": False} if scene.dim == 3 else {}
    axes.scatter(*scene.positions(0).T, marker="s", c=colors, **common)
    axes.scatter(*scene.positions(scene.duration).T, c=colors, **common)
    formations = scene.formations()
    holds = [(part.start + part.end) / 2 for part in scene.parts if part.kind == "hold"]
    for index, hue in _formation_hues(len(formations)).items():
        look = common | {"s": 1.5 * size, "edgecolors": "white", "linewidths": np.sqrt(size) / 10}
        look |= scene.dot_edges(size) if scene.lights else {}
        shown = scene.colors_at(holds[index]) if scene.lights else hue
        axes.scatter(*formations[index].T, marker="D", c=shown, **look)
    keys = {
        "\N{BLACK SQUARE} start": True,
        "\N{BLACK DIAMOND} formation": len(formations),
        "\N{BLACK CIRCLE} end": True,
        "+ goal": True,
        "\N{WHITE SQUARE} pad": np.isfinite(scene.pads()).any(),
        "orange: moving obstacles at 0 s": scene.scenery.moving,
        "red lines: fence": len(scene.scenery.fence),
        "colours: flown, dark lines: planned": scene.flown,
        scene.note: True,
    }
    figure.text(0.02, 0.925, "    ".join(key for key, used in keys.items() if used), color=MUTED)


def _slice_times(scene: Scene) -> dict[float, tuple[str, str]]:
    """The formations with name and colour, and as many other times as fit, evenly between."""
    holds = [part for part in scene.parts if part.kind == "hold"]
    hues = _formation_hues(len(holds))
    chosen = {holds[index].start: (holds[index].name, hue) for index, hue in hues.items()}
    steps, first, last = scene.plan.times, *scene.plan.paths[:, [0, -1]].swapaxes(0, 1)
    ends = steps[[0] if np.allclose(first, last, rtol=0) else [0, -1]].tolist()
    # From above, a take-off and a landing look like their pads.
    legs = [(leg.first, leg.last) for leg in scene.plan.legs if leg.kind == "leg"] or [(0, 0)]
    bounds = steps[[legs[0][0], legs[-1][1]]].tolist()
    inner = [time for begin, end in legs for time in steps[begin + 1 : end].tolist()]
    # A formation shows the mixture that led to it. The last leg ends in none, so it comes first.
    if holds and len(scene.mixtures) > len(holds):
        ends.insert(0, (scene.mixtures[-1].start + scene.mixtures[-1].end) / 2)
    while len(chosen) < _SLICES and (ends or inner):
        if not ends:
            gaps = np.abs(np.subtract.outer(inner, [*chosen, *bounds])).min(axis=1)
            ends.append(inner.pop(gaps.argmax()))
        chosen.setdefault(ends.pop(0), ("", MUTED))
    return dict(sorted(chosen.items()))


def _draw_slices(figure: Figure, scene: Scene) -> None:
    scenery, outlines = scene.scenery, scene.scenery.outlines()
    grid = figure.add_gridspec(
        1, _SLICES, left=0.02, right=0.66, bottom=0.02, top=0.18, wspace=0.05
    )
    size = dot_size(len(scene.colors)) / (1.5 if scene.lights else 3)
    for index, (time, (name, hue)) in enumerate(_slice_times(scene).items()):
        axes: Any = figure.add_subplot(grid[index], xticks=[], yticks=[])
        uavs, title = scene.positions(time), f"{name or 't ='} {'at ' * bool(name)}{time:.3g} s"
        upright = name or not scene.solves  # Such a formation would be a line from above.
        flattest = int(uavs.std(axis=0)[::-1].argmin()) if upright and scene.dim == 3 else 0
        view = [[0, 1], [0, 2], [1, 2]][flattest]
        if flattest:
            limits = np.array([scenery.low, scenery.high])[:, view].T
            axes.set(xlim=limits[0], ylim=limits[1], aspect="equal")
            title += f"\nseen along {'zyx'[flattest]}"
        else:
            draw_floor_plan(axes, scene, outlines)
            draw_moving_obstacles(axes, scene, time)
        axes.set_title(title, fontsize=9, color=MUTED if scene.lights else hue, pad=3)
        if mixture := scene.mixture_at(time):
            lines = list(mixture.atoms[:MOST_LINES, :, view])
            look: Any = {"colors": mixture_colors(mixture)[:MOST_LINES], "linewidths": 0.6}
            axes.add_collection(LineCollection(lines, zorder=0.9, **look), autolim=False)
            dots = mixture.at(time)[:, view]
            axes.scatter(*dots.T, s=max(8 * size, 8), c=mixture_colors(mixture), linewidths=0)
        axes.scatter(*uavs[:, view].T, s=size, c=scene.colors_at(time), **scene.dot_edges(size))
    above, leg = ", from above" * (scene.dim == 3), " for that leg" * bool(scene.parts)
    caption = f"Time slices{above}: the UAVs, and in pale blue the mixture that they drew from{leg}"
    figure.text(0.02, 0.228, caption if scene.solves else f"Time slices{above}", fontsize=10)


def _draw_convergence(axes: Any, scene: Scene) -> None:
    legs = scene.solves
    for leg in legs:
        _, objective, gap = leg.history.T
        look = {"marker": "o" if len(objective) < 30 else "", "markersize": 3}
        for values, color in ((objective, ACCENT), (gap, "#f59e0b")):
            # A gap that is zero but for rounding would flatten the rest.
            seen = np.where(values > 1e-9 * abs(leg.objective), values, np.nan)
            axes.plot(np.arange(1, len(seen) + 1), seen, color=color, **look)
            if values is gap and np.isfinite(seen).any():  # Only a gap spans decades.
                axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    about = f"{len(legs)} legs" if len(legs) > 1 else f"J = {legs[0].objective:.4g}"
    axes.set(title=f"Frank-Wolfe: {about}", xlabel="iteration")
    axes.legend(["objective J", "estimated gap"], fontsize=8)


def _draw_chart(axes: Any, scene: Scene, chart: Chart) -> None:
    axes.set(title=chart.title, xlim=(0, scene.duration))
    one_hue = len({curve.color for curve in chart.curves}) == 1
    for curve in chart.curves:
        axes.plot(curve.times, curve.values, color=curve.color, linewidth=1.2)
        if curve.limit is not None:
            color = ALERT if one_hue else curve.color
            axes.axhline(curve.limit, color=color, linestyle="--", linewidth=1)
    for part in scene.parts:
        if part.kind in BANDS:
            axes.axvspan(part.start, part.end, color=BANDS[part.kind], linewidth=0.8, zorder=0)
    drawn = [np.nan_to_num([*curve.values, curve.limit or 0, 0]) for curve in chart.curves]
    low, high = 1.15 * min(map(np.min, drawn)), 1.15 * max(map(np.max, drawn))
    axes.set_ylim(low, high if high - low > 1e-9 else 1)


def _draw_legs(figure: Figure, scene: Scene, left: float, width: float) -> None:
    """Name the parts of the flight above the charts."""
    look: dict[str, Any] = {"rotation": 30, "rotation_mode": "anchor", "fontsize": 8}
    for part in scene.parts if len(scene.parts) <= _MOST_NAMED else ():
        x = left + width * (part.start + part.end) / 2 / scene.duration
        figure.text(x - 0.004, 0.938, part.name, color=MUTED, **look)


def make_figure(scene: Scene) -> Figure:
    """Lay out the panels."""
    figure = Figure(figsize=(12.8, 8), dpi=110)
    figure.text(0.02, 0.955, scene.title, fontsize=14, weight="bold")
    _draw_paths(figure, scene)
    _draw_slices(figure, scene)
    errors, left, width = error_chart(scene), 0.71, 0.26
    charts = [*filter(None, [errors]), *charts_of(scene)]
    bottom = 0.06 if errors or not scene.solves else 0.27
    grid = figure.add_gridspec(
        len(charts), 1, left=left, right=left + width, bottom=bottom, top=0.905, hspace=0.36
    )
    panels: list[Any] = [figure.add_subplot(grid[row]) for row in range(len(charts))]
    for axes, chart in zip(panels, charts, strict=True):
        _draw_chart(axes, scene, chart)
        axes.tick_params(labelbottom=chart is charts[-1])
    panels[-1].set_xlabel("time (s); dashed: the limit")
    _draw_legs(figure, scene, left, width)
    if not errors and (least := scene.plan.certificate.separation):
        panels[0].plot(least.time, least.distance, "o", color=ACCENT, ms=4, clip_on=False)
        proven = f"{'certified' if scene.solves else 'proven'}: {at_least(least.distance)}"
        panels[0].text(0.99, 0.04, proven, ha="right", transform=panels[0].transAxes)
    if scene.solves and not errors:
        panels.append(figure.add_axes((left, 0.06, width, 0.11)))
        _draw_convergence(panels[-1], scene)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(True)
    return figure


def write(scene: Scene, file: BinaryIO) -> None:
    """Write the PNG, whatever the user's own Matplotlib settings are."""
    with style.context(["default", STYLE]):
        make_figure(scene).savefig(file, format="png")
