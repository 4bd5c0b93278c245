"""The paper's three figures, and the plots that go with the tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.colors import PowerNorm, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from benchmarks.problem import Array
from benchmarks.reference.optimum import Optimum
from mfc_planner.flight.mixture import Mixture

BLUE, ORANGE = "#1f4e9c", "#e07000"
SLICES = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9)
"""The shares of the horizon at which the swarm is shown and compared."""


def slice_steps(mixture: Mixture) -> list[int]:
    """Return the steps nearest to `SLICES`."""
    return [round(share * (len(mixture.times) - 1)) for share in SLICES]


def _shades(weights: Array) -> Array:
    """Blue, and darker for a larger weight."""
    colours = np.tile(to_rgba(BLUE), (len(weights), 1))
    colours[:, 3] = 0.1 + 0.9 * np.minimum(weights / np.quantile(weights, 0.95), 1)
    return colours


def _save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is a third of the size."""
    figure.savefig(path, dpi=100)
    with Image.open(path) as picture:
        picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2).save(path)


def densities_2d(mixture: Mixture, optimum: Optimum, path: Path) -> None:
    """Draw time slices of the mixture over the grid's density."""
    figure = Figure(figsize=(12, 7.2), layout="constrained")
    grid = optimum.grid
    low, high = mixture.atoms.min((0, 1)) - 0.3, mixture.atoms.max((0, 1)) + 0.3
    for axes, step in zip(figure.subplots(2, 3).flat, slice_steps(mixture), strict=True):
        x, y = np.moveaxis(grid.positions(step), -1, 0)
        masses = optimum.masses[step] / optimum.masses[step].max()
        shown = np.ma.masked_less(masses, 1e-3)
        axes.pcolormesh(x, y, shown, cmap="Oranges", norm=PowerNorm(0.4, 0, 1), shading="nearest")
        axes.scatter(*mixture.atoms[:, step].T, s=7, c=_shades(mixture.weights), linewidths=0)
        for obstacle in mixture.scenario.obstacles:
            center = obstacle.center[0], obstacle.center[1]
            axes.add_patch(Circle(center, obstacle.radius or 0, fill=False, linestyle="--"))
        axes.plot(*grid.problem.goal, "r*", markersize=12)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.set_title(f"t = {mixture.times[step]:.1f} s")
    figure.supxlabel("x (m)")
    figure.supylabel("y (m)")
    figure.suptitle("paper_2d: Frank-Wolfe atoms (blue) on the grid solver's density (orange)")
    _save(figure, path)


def objective_2d(
    mixtures: Mapping[str, Mixture], optimum: Optimum, limit: float, path: Path
) -> None:
    """Draw J over each method's iterations, with the finest grid's and its `limit`."""
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for (label, mixture), style in zip(mixtures.items(), ("-", "--"), strict=True):
        values = mixture.convergence.history[:, 1]
        axes.plot(np.arange(1, len(values) + 1), values, style, color=BLUE, label=label)
    axes.axhline(optimum.objective, color=ORANGE, label=f"finest grid, {optimum.objective:.4f}")
    axes.axhline(limit, color=ORANGE, linestyle=":", label=f"zero spacing, {limit:.4f}")
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="iteration", ylabel="J", title="paper_2d: Frank-Wolfe approaches the grid's J")
    axes.legend()
    _save(figure, path)


def swarm_3d(mixture: Mixture, path: Path) -> None:
    """Draw time slices of the mixture among the spheres."""
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    turn, tilt = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(0, np.pi, 13))
    ball = np.stack([np.cos(turn) * np.sin(tilt), np.sin(turn) * np.sin(tilt), np.cos(tilt)], -1)
    box = np.stack([mixture.atoms.min((0, 1)), mixture.atoms.max((0, 1))], axis=1)
    steps = [*slice_steps(mixture)[1:], len(mixture.times) - 1]
    panels = figure.subplots(2, 3, subplot_kw={"projection": "3d"})
    for axes, step in zip(panels.flat, steps, strict=True):
        for obstacle in mixture.scenario.obstacles:
            surface = np.add(obstacle.center, (obstacle.radius or 0) * ball)
            axes.plot_surface(*surface.transpose(2, 0, 1), color="0.6", alpha=0.35, linewidth=0)
        shades = _shades(mixture.weights)
        axes.scatter(*mixture.atoms[:, step].T, s=6, c=shades, linewidths=0, depthshade=False)
        axes.plot(*mixture.uav_goals[0], "r*", markersize=12)
        axes.set(xlim=box[0], ylim=box[1], zlim=box[2], xlabel="x", ylabel="y", zlabel="z")
        axes.set_box_aspect(np.ptp(box, axis=1))
        axes.locator_params(nbins=4)
        axes.set_title(f"t = {mixture.times[step]:.1f} s", y=0.98)
    figure.suptitle("paper_3d: the swarm among ten spheres, in metres")
    _save(figure, path)


def race(
    histories: Mapping[str, Array],
    megabytes: Sequence[float],
    targets: Sequence[float],
    path: Path,
) -> None:
    """Draw each contender's J over time, beside its peak memory."""
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    curves, bars = figure.subplots(1, 2, width_ratios=[3, 1])
    for label, history in histories.items():
        curves.step(history[:, 0], history[:, 1], where="post", label=label)
    for target in targets:
        curves.axhline(target, color="0.5", linestyle=":")
    curves.set(xscale="log", xlabel="seconds", ylabel="J", title="paper_3d: time to equal J")
    curves.set(ylim=(0.9 * min(targets), 1.6 * max(targets)), yticks=[*targets, 3, 3.5, 4])
    curves.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2)
    places = range(len(megabytes))
    bars.bar_label(bars.bar(places, megabytes, color=[f"C{i}" for i in places]), fmt="%.0f")
    bars.set(xticks=[], ylim=(0, 1.1 * max(megabytes)), ylabel="MB", title="peak memory")
    _save(figure, path)
