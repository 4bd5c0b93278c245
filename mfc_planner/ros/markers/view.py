"""RViz's fixed frame, views, grid and first layers, fitted to a scenario."""

from itertools import product
from pathlib import Path

import numpy as np
import yaml

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.ros.loaded import loaded_scenario
from mfc_planner.ros.markers.style import Sizes

_PIXELS = np.array([900, 790])
"""What the configuration's window leaves for the view."""
_HALF_VIEW = np.radians(21)
"""The camera sees 22.5 degrees up and down. The rest is a margin."""
_MOST_NAMED = 8
"""The names of more UAVs cover each other, until the camera comes closer."""


def aimed_config(template: Path, scenario: str, altitude: float, plan: str = "") -> str:
    """The text of an RViz configuration. A bad scenario leaves it as is: the planner reports it."""
    text = template.read_text(encoding="utf-8")
    try:
        mission = loaded_scenario(scenario, plan)
    except InputError:
        return text
    sizes = Sizes.of(mission, altitude)
    status = sizes.status_position(lines=8)
    low, high = sizes.view[0], np.maximum(sizes.view[1], status)
    (x, y, z), diagonal = ((low + high) / 2).tolist(), sizes.diagonal
    config = yaml.safe_load(text)
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = mission.frame

    overview, above = manager["Views"]["Saved"]
    if mission.dim == 2:
        overview |= {"Pitch": 1.3, "Yaw": 1.5 * np.pi}
    elif any(one.geometry for one in mission.obstacles):
        overview["Pitch"] = 0.85  # Over the walls.
    corners = np.array([*product(*sizes.view.T), status]) - (x, y, z)
    overview |= {
        # From any closer, a long line of the status would not fit.
        "Distance": max(_distance(corners, overview["Yaw"], overview["Pitch"]), 1.35 * diagonal),
        "Focal Point": {"X": x, "Y": y, "Z": z},
        # With RViz's own 1 cm, the surfaces of a large scene flicker through each other.
        "Near Clip Distance": diagonal / 200,
    }
    extent = np.maximum((high - low)[:2] + 0.2 * diagonal, [diagonal, 0])
    above |= {"X": x, "Y": y, "Scale": float((_PIXELS / extent).min())}
    manager["Views"]["Current"] = dict(overview)

    displays = {display["Name"]: display for display in manager["Displays"]}
    cell = 10.0 ** np.floor(np.log10(diagonal / 4)).item()
    displays["Grid"] |= {
        "Cell Size": cell,
        "Plane Cell Count": 2 * round(diagonal / cell),
        "Offset": {"X": cell * round(x / cell), "Y": cell * round(y / cell), "Z": sizes.ground},
    }
    # Without a separation, as in the paper, the paths are the mixture's atoms.
    displays["Scene"]["Namespaces"]["mixture"] = not mission.safety.separation
    displays["Swarm"]["Namespaces"]["names"] = mission.num_uavs <= _MOST_NAMED
    return yaml.safe_dump(config)


def _distance(points: Floats, yaw: float, pitch: float) -> float:
    """From which an orbiting camera has all the (M, 3) offsets from its focal point in view."""
    back = np.array([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)])
    right = np.array([-np.sin(yaw), np.cos(yaw), 0])
    sideways = np.abs(points @ np.array([right, np.cross(back, right)]).T)
    slopes = np.tan(_HALF_VIEW) * _PIXELS / _PIXELS[1]
    return float((points @ back + (sideways / slopes).max(axis=1)).max())
