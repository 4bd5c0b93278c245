"""The colours and sizes of what is drawn. docs/rviz.md has the legend."""

from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.files.plot.shapes import reach
from mfc_planner.scenario.reading.plausibility import mission_box
from mfc_planner.scenario.values import Scenario, pad_separation, places_of

WHITE, GREY, STONE = (1.0, 1.0, 1.0), (0.62, 0.64, 0.7), (0.85, 0.82, 0.75)
BLUE, CYAN, VIOLET = (0.3, 0.65, 1.0), (0.35, 0.9, 0.9), (0.9, 0.45, 1.0)
GREEN, YELLOW, AMBER = (0.3, 0.85, 0.4), (1.0, 0.9, 0.4), (1.0, 0.7, 0.15)
ORANGE, RED = (1.0, 0.5, 0.2), (1.0, 0.33, 0.3)

_BALL_SHARE = 0.55
"""Of the least distance between UAVs. Larger balls look joined from a slant."""
_MARGIN = 0.12
"""The view reaches at most this share of the mission's span beyond it."""
_STATUS_HEIGHT = 1 / 36
"""Of the mission's diagonal, which gives about 18 pixels when the whole mission is in view."""


@dataclass(frozen=True, eq=False)
class Sizes:
    """Lengths in metres that suit one mission, when all of it is in view."""

    box: Floats
    """The (2, 3) corners of the box around all its starts, formations and goals."""
    view: Floats
    """Those of the box to look at, which also has what lies closely around the mission."""
    diagonal: float
    """Of that."""
    uav: float
    """The least diameter of a UAV's ball."""
    largest_uav: float
    altitude: float
    """The z of a 2D mission."""

    @classmethod
    def of(cls, scenario: Scenario, altitude: float, aimed: "Sizes | None" = None) -> "Sizes":
        """UAVs that keep their distances never touch, on their pads or in the air.

        `aimed` is for the scenario that RViz was opened for. If this one is much like it, as after
        a replan, the view stays at least as large, so that the status stays where it was.
        """
        box, safety = in_3d(mission_box(scenario.groups, None), altitude), scenario.safety
        span = max(float(np.linalg.norm(box[1] - box[0])) or 10.0, 8 * safety.separation)
        corners = np.vstack([box, in_3d(_surroundings(scenario), altitude)])
        corners = corners.clip(box[0] - _MARGIN * span, box[1] + _MARGIN * span)
        if aimed and np.abs(aimed.box - box).max() < span:
            corners = np.vstack([corners, aimed.view])
        view = np.array([corners.min(axis=0), corners.max(axis=0)])
        diagonal = max(float(np.linalg.norm(view[1] - view[0])), span)
        apart = [m for m in (safety.separation, pad_separation(safety)) if m]
        uav = _BALL_SHARE * min(apart) * min(safety.downwash, 1.0) if apart else diagonal / 100
        largest = max(uav, 0.4 * safety.separation, diagonal / 120)
        least, largest = (min(size, diagonal / 40) for size in (uav, largest))
        return cls(box, view, diagonal, least, largest, altitude)

    def ball(self, nearest: float) -> float:
        """The diameter of UAVs of which no two are nearer than that."""
        return min(max(_BALL_SHARE * nearest, self.uav), self.largest_uav)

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

    def status_position(self, lines: int) -> Floats:
        """Above and behind the mission, where neither saved view has it in front of the swarm."""
        (left, _, _), (right, far, top) = self.view
        offset = (5.8 + 0.4 * min(lines, 8)) * self.text
        return np.array([(left + right) / 2, far + offset, top + 0.8 * offset])


def _surroundings(scenario: Scenario) -> Floats:
    """The (M, d) corners of the bounds, or else of the fence and the shapes that stand still."""
    if bounds := scenario.bounds:
        return np.array([bounds.min, bounds.max])
    still = (one for one in scenario.obstacles if not one.geometry and not one.track)
    corners = [one.center + side * reach(one) for one in still for side in (-1, 1)]
    height = places_of(scenario.groups[0].start)[0][2:]
    for polygon in scenario.fence.keep_in if scenario.fence else ():
        corners += [np.array([*corner, *height]) for corner in polygon]
    return np.reshape(corners, (-1, scenario.dim))


def tinted(color: tuple[float, ...], opacities: Floats) -> Floats:
    """The (..., 4) colours of one hue at (...) opacities."""
    colors = np.empty((*opacities.shape, 4), np.float32)
    colors[..., :3], colors[..., 3] = color, opacities
    return colors
