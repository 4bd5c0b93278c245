"""The web page: one file with plotly.js, the plan's data and `page.html`."""

import base64
import html
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from matplotlib.colors import to_hex
from plotly.offline import get_plotlyjs

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.files.plot.charts import charts_of, error_chart
from mfc_planner.files.plot.scene import BANDS, Scene, spread_indices
from mfc_planner.files.summary import summary_rows
from mfc_planner.flight.plan import Plan

_MOST_POSITIONS = 600_000
_MOST_ATOM_POSITIONS, _ATOM_FRAMES = 200_000, 61
_MOST_FORMATION_POINTS = 5_000
_MOST_LINE_POINTS = 16_000  # Each move of the slider redraws them.


def _packed(points: Floats) -> str:
    """Points as little-endian float32 triples. 2D ones lie at z = 0."""
    return base64.b64encode(in_3d(points).astype("<f4").tobytes()).decode()


def _triangles(polygons: Iterable[Floats]) -> Floats:
    """Cut each array of convex polygons, (..., corners, d), into triangles. Returns (T, 3, 3)."""
    fans: list[Floats] = [np.empty((0, 3, 3))]
    for corners in polygons:
        fan = [[0, index, index + 1] for index in range(1, corners.shape[-2] - 1)]
        fans.append(in_3d(corners[..., fan, :]).reshape(-1, 3, 3))
    return np.concatenate(fans)


def _obstacles(scene: Scene, times: Floats) -> dict[str, Any]:
    scenery = scene.scenery
    if scene.dim == 3:
        shapes, maps, moving = [scenery.faces()], scenery.map_faces(), scenery.moving_faces()
    else:
        shapes, maps, moving = scenery.outlines(), scenery.map_outlines, scenery.moving_outlines()
    walls = [scenery.fence_walls()] if scene.dim == 3 else []
    edges = walls[0][:, :2] if walls else scenery.fence
    return {
        "triangles": _packed(_triangles(shapes)),
        "fence": [_packed(edge) for edge in edges],
        "walls": _packed(_triangles(walls)),
        "map": _packed(_triangles([maps])),
        "moving": [_packed(_triangles([body])) for body in moving],
        "centres": _packed(scenery.centres(times).swapaxes(0, 1)),
        "tracks": [_packed(line) for line in scenery.tracks(scene.duration)],
    }


def _mixtures(scene: Scene) -> list[dict[str, Any]]:
    """Each leg's atoms as frames, cut down to the heaviest."""
    legs, most = [], max(_MOST_ATOM_POSITIONS // _ATOM_FRAMES // (len(scene.mixtures) or 1), 1)
    for whole in scene.mixtures:
        leg = whole._replace(atoms=whole.atoms[:most], shares=whole.shares[:most])
        times = np.linspace(leg.start, leg.end, min(leg.atoms.shape[1], _ATOM_FRAMES))
        frames, shares = _packed(np.array([leg.at(time) for time in times])), _listed(leg.shares)
        legs.append({"start": leg.start, "end": leg.end, "frames": frames, "shares": shares})
    return legs


def _convergence(history: Floats) -> dict[str, Any]:
    _, objective, gap = history.T
    seen = np.where(gap > 1e-9 * np.abs(objective), gap, np.nan)
    return {"objective": _listed(objective), "gap": _listed(seen)}


def _listed(values: Floats) -> list[float | None]:
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in values]


def _charts(scene: Scene) -> list[dict[str, Any]]:
    return [
        {
            "title": chart.title,
            "curves": [
                {"x": _listed(c.times), "y": _listed(c.values), "limit": c.limit, "color": c.color}
                for c in chart.curves
            ],
        }
        for chart in [*filter(None, [error_chart(scene)]), *charts_of(scene)]
    ]


def _lights(scene: Scene, times: Floats) -> str:
    """Each frame's lights, as bytes of red, green and blue."""
    frames = scene.lights.at(times).round().swapaxes(0, 1) if scene.lights else np.empty(0)
    return base64.b64encode(frames.astype(np.uint8).tobytes()).decode()


def _data(scene: Scene) -> dict[str, Any]:
    plan, scenario = scene.plan, scene.plan.scenario
    frames = min(max(301, len(plan.times)), 1001, _MOST_POSITIONS // scenario.num_uavs)
    times, points = np.linspace(0, scene.duration, frames), _MOST_LINE_POINTS // len(scene.traced)
    slots, most = scene.formations()[:, scene.traced], _MOST_FORMATION_POINTS // len(scene.traced)
    return _obstacles(scene, times) | {
        "horizon": scene.duration,
        "low": scene.scenery.low.tolist(),
        "high": scene.scenery.high.tolist(),
        "labels": scene.axis_labels,
        # Plotly reads tags in a text, and entities too.
        "names": [html.escape(label, quote=False) for label in scenario.labels],
        "colors": [to_hex(tuple(color)) for color in scene.colors],
        "lights": _lights(scene, times),
        "traced": scene.traced.tolist(),
        "lines": _packed(scene.lines(points, flown=True)),
        "planned": _packed(scene.lines(points)) if scene.flown else "",
        "frames": _packed(np.array([scene.positions(time) for time in times])),
        "goals": _packed(scene.goals()),
        "pads": _packed(scene.traced_pads()),
        "formations": _packed(slots[spread_indices(len(slots), most)]),
        "parts": [part._asdict() | {"color": BANDS.get(part.kind)} for part in scene.parts],
        "charts": _charts(scene),
        "mixtures": _mixtures(scene),
        "solves": [_convergence(solve.history) for solve in scene.solves],
    }


def write(scene: Scene, file: BinaryIO) -> None:
    """Write a page that loads nothing from anywhere."""
    plan, key = scene.plan, "Pale blue: the mixture of the leg. " * bool(scene.mixtures)
    rows = summary_rows(plan) if isinstance(plan, Plan) else plan.summary
    parts = {
        "title": html.escape(scene.title),
        "note": html.escape(key + "The dark lines are the plan. " * bool(scene.flown) + scene.note),
        "summary": "".join(
            f"<p><b>{name.capitalize()}:</b> {html.escape(text)}</p>" for name, text in rows.items()
        ),
        "data": json.dumps(_data(scene)).replace("<", "\\u003c"),
        "plotly": get_plotlyjs(),
    }
    page = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    file.write(re.sub(r"@@(\w+)@@", lambda match: parts[match[1]], page).encode())
