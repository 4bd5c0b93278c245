"""The web page: one file with plotly.js, the plan's data and `page.html`."""

import base64
import html
import json
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from matplotlib.colors import to_hex
from plotly.offline import get_plotlyjs

from mfc_planner.arrays import Floats
from mfc_planner.files.plot.scene import Scene
from mfc_planner.files.summary import summary_rows

_MOST_POSITIONS = 600_000
_MOST_LINE_POINTS = 16_000  # Each move of the slider redraws them.


def _packed(points: Floats) -> str:
    """Points as base64 of little-endian float32 triples. 2D ones lie at z = 0."""
    padded = np.zeros((*points.shape[:-1], 3), "<f4")
    padded[..., : points.shape[-1]] = points
    return base64.b64encode(padded.tobytes()).decode()


def _triangles(scene: Scene) -> Floats:
    """The obstacles, (T, 3, d)."""
    if scene.dim == 3:
        return scene.faces()[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)
    fans = [
        np.stack([np.broadcast_to(ring[0], ring[1:-2].shape), ring[1:-2], ring[2:-1]], axis=1)
        for ring in scene.outlines()
    ]
    return np.concatenate([np.empty((0, 3, 2)), *fans])


def _listed(values: Floats) -> list[float | None]:
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in values]


def _data(scene: Scene) -> dict[str, Any]:
    plan, scenario = scene.plan, scene.plan.scenario
    times = np.linspace(0, scenario.horizon, min(301, _MOST_POSITIONS // scenario.num_uavs))
    _, objective, gap = plan.mixture.convergence.history.T
    separation = scene.separation() if scenario.num_uavs > 1 else (times[:0], times[:0])
    return {
        "horizon": scenario.horizon,
        "low": scene.low.tolist(),
        "high": scene.high.tolist(),
        "labels": scene.axis_labels,
        "names": scenario.names,
        "colors": [to_hex(tuple(color)) for color in scene.colors],
        "lined": scene.lined.tolist(),
        "lines": _packed(scene.lines(_MOST_LINE_POINTS // len(scene.lined))),
        "frames": _packed(np.array([scene.positions(time) for time in times])),
        "goals": _packed(np.unique(plan.mixture.uav_goals[scene.lined], axis=0) - scene.origin),
        "triangles": _packed(_triangles(scene)),
        "objective": _listed(objective),
        "gap": _listed(np.where(gap > 1e-9 * np.abs(objective), gap, np.nan)),
        "separation": [_listed(values) for values in separation],
        "limit": scenario.safety.separation,
    }


def write(scene: Scene, file: BinaryIO) -> None:
    """Write a page that loads nothing from anywhere."""
    parts = {
        "title": html.escape(scene.title),
        "note": html.escape(scene.note),
        "summary": "".join(
            f"<p><b>{name.capitalize()}:</b> {html.escape(text)}</p>"
            for name, text in summary_rows(scene.plan).items()
        ),
        "data": json.dumps(_data(scene)).replace("<", "\\u003c"),
        "plotly": get_plotlyjs(),
    }
    page = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    file.write(re.sub(r"@@(\w+)@@", lambda match: parts[match[1]], page).encode())
