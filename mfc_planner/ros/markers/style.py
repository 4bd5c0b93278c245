"""The colours and sizes of what is drawn. docs/rviz.md has the legend."""

from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.scenario.reading.plausibility import mission_box
from mfc_planner.scenario.values import Scenario, pad_separation

WHITE, GREY, STONE = (1.0, 1.0, 1.0), (0.62, 0.64, 0.7), (0.85, 0.82, 0.75)
BLUE, CYAN, VIOLET = (0.3, 0.65, 1.0), (0.35, 0.9, 0.9), (0.9, 0.45, 1.0)
GREEN, YELLOW, AMBER = (0.3, 0.85, 0.4), (1.0, 0.9, 0.4), (1.0, 0.7, 0.15)
ORANGE, RED = (1.0, 0.5, 0.2), (1.0, 0.25, 0.22)

_BALL_SHARE = 0.55
"""Of the least distance between UAVs. Larger balls look joined from a slant."""
_STATUS_HEIGHT = 1 / 42
"""Of the mission's diagonal, which gives about 18 pixels when the whole mission is in view."""


@dataclass(frozen=True, eq=False)
class Sizes:
    """Lengths in metres that suit one mission, when all of it is in view."""

    box: Floats
    """The (2, 3) corners of the box around all its starts, formations and goals."""
    diagonal: float
    uav: float
    """A ball's diameter."""
    altitude: float
    """The z of a 2D mission."""

    @classmethod
    def of(cls, scenario: Scenario, altitude: float) -> "Sizes":
        """UAVs that keep their distances never touch, on their pads or in the air."""
        box, safety = in_3d(mission_box(scenario.groups, None), altitude), scenario.safety
        diagonal = float(np.linalg.norm(box[1] - box[0])) or 10.0
        diagonal = max(diagonal, 8 * safety.separation)
        apart = [m for m in (safety.separation, pad_separation(safety)) if m]
        uav = _BALL_SHARE * min(apart) * min(safety.downwash, 1.0) if apart else diagonal / 100
        return cls(box, diagonal, min(uav, diagonal / 40), altitude)

    @property
    def ground(self) -> float:
        """It is at z = 0, unless the mission is under that or far above it."""
        lowest = float(self.box[0, 2])
        return 0.0 if 0 < lowest < self.diagonal else lowest

    @property
    def line(self) -> float:
        """A line's width: a pixel or two."""
        return float(np.clip(self.uav / 7, self.diagonal / 1000, self.diagonal / 500))

    @property
    def text(self) -> float:
        """The height of the status's letters."""
        return self.diagonal * _STATUS_HEIGHT

    @property
    def status_position(self) -> Floats:
        """Above and behind the mission, where neither saved view has it in front of the swarm."""
        (left, _, _), (right, far, top) = self.box
        return np.array([(left + right) / 2, far + 6 * self.text, top + 5 * self.text])


def tinted(color: tuple[float, ...], opacities: Floats) -> Floats:
    """The (..., 4) colours of one hue at (...) opacities."""
    colors = np.empty((*opacities.shape, 4), np.float32)
    colors[..., :3], colors[..., 3] = color, opacities
    return colors
