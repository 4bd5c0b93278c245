"""RViz's fixed frame, camera and grid, fitted to a scenario."""

from pathlib import Path

import numpy as np
import yaml

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.scenario.reading.plausibility import mission_box
from mfc_planner.scenario.reading.read import load_scenario
from mfc_planner.scenario.values import Scenario


def span(scenario: Scenario) -> tuple[Floats, float]:
    """The (d,) centre and the diagonal of the box around all starts, formations and goals."""
    low, high = mission_box(scenario.groups, None)
    return (low + high) / 2, float(np.linalg.norm(high - low)) or 10.0


def aimed_config(template: Path, scenario: str, altitude: float) -> str:
    """The text of an RViz configuration. A bad scenario leaves it as is: the planner reports it."""
    text = template.read_text(encoding="utf-8")
    try:
        mission = load_scenario(scenario)
    except InputError:
        return text
    centre, diagonal = span(mission)
    x, y, z = [*centre.tolist(), altitude][:3]
    config = yaml.safe_load(text)
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = mission.frame
    manager["Views"]["Current"] |= {
        "Distance": 1.5 * diagonal,
        "Focal Point": {"X": x, "Y": y, "Z": z},
    }
    grid = next(display for display in manager["Displays"] if display["Name"] == "Grid")
    cell = 10.0 ** round(np.log10(diagonal / 20))
    grid |= {
        "Cell Size": cell,
        "Plane Cell Count": 2 * round(diagonal / cell),
        "Offset": {"X": cell * round(x / cell), "Y": cell * round(y / cell), "Z": 0},
    }
    return yaml.safe_dump(config)
