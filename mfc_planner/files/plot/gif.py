"""The animation: the swarm and its mixtures, flying over the paths."""

from typing import Any, BinaryIO

import numpy as np
from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial import ConvexHull

from mfc_planner.arrays import Floats
from mfc_planner.files.plot.scene import MOVING_OBSTACLE, MUTED, Scene
from mfc_planner.files.plot.world import STYLE, dot_size, draw_world, mixture_colors, project

FRAMES = 72
_FRAME_MS, _HOLD_MS = 70, 900
_PALETTE_STRIDE = 5


def _silhouettes(world: Any, scene: Scene, bodies: list[Floats], time: float) -> list[Floats]:
    """The outlines in pixels of the moving obstacles that are in view. Each is convex."""
    scenery, rings = scene.scenery, []
    for corners, centre in zip(bodies, scenery.centres(time), strict=True):
        points = (corners + centre).clip(scenery.low, scenery.high)
        if np.ptp(points, axis=0).all():
            pixels = project(world, points)[0]
            rings.append(pixels[ConvexHull(pixels, qhull_options="QJ").vertices])
    return rings


def _frames(scene: Scene) -> list[Image.Image]:
    """Draw the world once, and on copies of it only what moves."""
    figure = Figure(figsize=(8, 5.6), dpi=100)
    canvas: Any = FigureCanvasAgg(figure)
    box = (0.09, 0.09, 0.88, 0.79) if scene.dim == 2 else (0.07, 0.1, 0.82, 0.82)
    world = draw_world(figure, box, scene, still=False)
    figure.text(0.02, 0.95, scene.title, fontsize=12, weight="bold")
    key = "Pale blue: the mixture of the leg.  " * bool(scene.mixtures)
    figure.text(0.02, 0.915, key + scene.note, color=MUTED)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    overlay = figure.add_axes((0, 0, 1, 1), xlim=figure.bbox.intervalx, ylim=figure.bbox.intervaly)
    count = len(scene.colors)
    dots = overlay.scatter([], [], s=1.5 * dot_size(count), **scene.dot_edges(dot_size(count)))
    atoms = overlay.scatter([], [], s=max(9 * dot_size(count), 12), linewidths=0)
    moving = PolyCollection([], facecolors=MOVING_OBSTACLE, linewidths=0, alpha=0.55)
    overlay.add_collection(moving)
    shapes = scene.scenery.moving_faces() if scene.dim == 3 else scene.scenery.moving_outlines()
    bodies = [np.unique(shape.reshape(-1, scene.dim), axis=0) for shape in shapes]
    clock = figure.text(0.98, 0.02, "", ha="right", fontsize=11, family="monospace")
    frames = []
    for time in np.linspace(0, scene.duration, FRAMES):
        pixels, depth = project(world, scene.positions(time))
        order = np.argsort(-depth)
        dots.set_offsets(pixels[order])
        dots.set_facecolor(list(scene.colors_at(time)[order]))
        moving.set_verts(_silhouettes(world, scene, bodies, time))
        atoms.set_visible(bool(mixture := scene.mixture_at(time)))
        if mixture:
            atoms.set_offsets(project(world, mixture.at(time))[0])
            atoms.set_facecolor(list(mixture_colors(mixture)))
        part = "".join([f"{part.name}, " for part in scene.parts if part.start <= time][-1:])
        clock.set_text(f"{part}t = {time:.2f} s")
        canvas.restore_region(background)
        for artist in (atoms, moving, dots, clock):
            figure.draw_artist(artist)
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    return frames


def write(scene: Scene, file: BinaryIO) -> None:
    """Write the GIF. One palette for all frames keeps it small and free of flicker."""
    with style.context(["default", STYLE]):
        frames = _frames(scene)
    # No one frame has all colours: a hold has none of a mixture's blue, and lights change.
    sample = Image.fromarray(np.vstack([np.asarray(one) for one in frames[1::_PALETTE_STRIDE]]))
    palette = sample.quantize(255, method=Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [_FRAME_MS] * (FRAMES - 1) + [_HOLD_MS]
    first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
