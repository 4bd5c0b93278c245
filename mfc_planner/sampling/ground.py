"""The warning for a flight that knows no ground, and comes too near to it."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import warn
from mfc_planner.scenario.pads import has_pads
from mfc_planner.scenario.values import Scenario

# In metres. Small drones feel the ground below about this height, and dip by as much in a turn.
_LOW = 0.2
_SIDEWAYS, _UNDER = 0.1, 0.01


def warn_about_ground(scenario: Scenario, paths: Floats) -> None:
    """Warn if the (N, S+1, d) paths of a mission without pads skim z = 0 or go under it.

    Two kinds of mission have no ground there: a study whose UAVs share one start, as in the
    paper, and one whose bounds and starts both say that the frame's origin is in the air.
    """
    if scenario.dim < 3 or has_pads(scenario):
        return
    heights = paths[..., 2]
    study = not scenario.safety.separation and any(
        group.start.point and group.count > 1 for group in scenario.groups
    )
    aloft = scenario.bounds and max(scenario.bounds.min[2], heights[:, 0].min()) < -_LOW
    if study or aloft or heights.min() >= _LOW:
        return
    low = np.maximum(heights[:, 1:], heights[:, :-1]) < _LOW
    skimmed = (np.linalg.norm(np.diff(paths[..., :2], axis=1), axis=-1) * low).sum(1)
    if heights.min() < -_UNDER:
        uav = heights.min(1).argmin()
        what = f"goes {-heights.min():.2f} m under the ground (z = 0)"
    elif skimmed.max() > _SIDEWAYS:
        uav = skimmed.argmax()
        what = f"flies {skimmed.max():.1f} m within {_LOW:g} m of the ground (z = 0)"
    else:
        return
    advice = "Set safety.min_height: UAVs then keep above it, and take off and land vertically"
    warn(f"{scenario.names[uav]} {what}. {advice}")
