"""The room that a plan leaves for the error with which real UAVs follow it."""

from dataclasses import replace

from mfc_planner.scenario.pads import has_pads
from mfc_planner.scenario.values import Bounds, Scenario


def with_margins(scenario: Scenario) -> Scenario:
    """Return the same mission with `tracking` 0, and its margins in the distances and bounds.

    Two UAVs that are each off by e close their gap by 2e, which a downwash under 1 magnifies.
    Pads get no margin, since a UAV that stands has no error. Nor does the floor of the bounds
    of a scenario with pads, since they may lie on it.
    """
    safety, bounds, error = scenario.safety, scenario.bounds, scenario.safety.tracking
    if not error:
        return scenario
    if has_pads(scenario) and safety.pad_separation is None:
        safety = replace(safety, pad_separation=safety.separation)
    if bounds is not None:
        low = [edge + error for edge in bounds.min]
        if has_pads(scenario):
            low[-1] = bounds.min[-1]
        bounds = Bounds(tuple(low), tuple(edge - error for edge in bounds.max))
    safety = replace(
        safety,
        separation=safety.separation + 2 * error / min(safety.downwash, 1),
        clearance=safety.clearance + error,
        tracking=0.0,
    )
    fence = scenario.fence and replace(scenario.fence, margin=scenario.fence.margin + error)
    return replace(scenario, safety=safety, bounds=bounds, fence=fence)
