"""A UAV that was dropped becomes an obstacle where it is."""

from mfc_planner.arrays import Floats
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Obstacle, Scenario

_SLACK = 1e-6  # m, so that a neighbour at exactly the separation is not too near
_SMALLEST = 1e-3  # m, where the clearance alone keeps the others far enough


def uav_obstacle(scenario: Scenario, position: Floats) -> Obstacle:
    """An obstacle whose clearance holds the others at their separation from a UAV there."""
    safety, center = with_margins(scenario).safety, tuple(position.tolist())
    stands = safety.min_height is not None and center[-1] < safety.min_height
    apart = safety.pad_separation if stands and safety.pad_separation else safety.separation
    across, up = (
        max(apart * k - safety.clearance - _SLACK, _SMALLEST) for k in (1, safety.downwash)
    )
    if scenario.dim == 3 and safety.downwash > 1:
        return Obstacle("cylinder", center, radius=across, height=2 * up)
    return Obstacle("sphere", center, radius=across)
