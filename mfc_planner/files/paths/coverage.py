"""Which rules a check has covered, and which it has not, and why."""

import numpy as np

from mfc_planner.files.paths.pathfile import PathFile
from mfc_planner.scenario.pads import has_pads
from mfc_planner.scenario.reading.limits import HONOURED_LIMITS, LIMIT_KEYS
from mfc_planner.scenario.values import Scenario, uav_limits

_NOT_SET = "not in the rules"
_USUAL_LIMITS = ("speed", "acceleration", "jerk", "climb_rate", "descent_rate")


def coverage(
    scenario: Scenario, has_groups: bool, file: PathFile | None = None
) -> tuple[list[str], dict[str, str]]:
    """Return what was checked, and a reason for all else. Without a `file`, a plan was checked."""
    safety, deep = scenario.safety, scenario.dim == 3
    limits = [name for name in LIMIT_KEYS if np.isfinite(uav_limits(scenario, name)).any()]
    goals = [group.goal for group in scenario.groups]
    usual = {
        "separation": safety.separation or safety.tracking,
        "clearance": scenario.obstacles,
        "bounds": scenario.bounds,
        "fence": scenario.fence,
        **({"min_height": safety.min_height is not None} if deep else {}),
        **{name: name in limits for name in _USUAL_LIMITS[: None if deep else 3]},
        "start": has_groups and not all(group.start.spread for group in scenario.groups),
        "arrival": has_groups and any(goal.tolerance is not None for goal in goals),
    }
    further = {
        "pad_separation": has_pads(scenario) and (safety.pad_separation or usual["separation"]),
        "takeoff_height": scenario.pads and safety.takeoff_height,
        "via": any(group.via for group in scenario.groups),
        "dynamics": file is None,
        **dict.fromkeys(limits, True),
    }
    unchecked = {name: _NOT_SET for name, given in usual.items() if not given}
    unchecked |= _beyond(scenario, limits, file)
    checked = [name for name, given in (usual | further).items() if given and name not in unchecked]
    return checked, unchecked


def _beyond(scenario: Scenario, limits: list[str], file: PathFile | None) -> dict[str, str]:
    """What the rules ask for, and these paths cannot show, or not in full."""
    model = "multirotor" if file else scenario.dynamics
    whose = "a file of paths" if file else f"the plan of a {model}"
    gaps = {name: f"not in {whose}" for name in limits if name not in HONOURED_LIMITS[model]}
    if "touchdown_rate" in limits and not has_pads(scenario):
        gaps["touchdown_rate"] = "the rules have no pads: set min_height or takeoff_height"
    if scenario.safety.pad_separation is not None and not has_pads(scenario):
        gaps["pad_separation"] = "the rules have no pads: set min_height or takeoff_height"
    if file is None:
        return gaps
    if file.stride == file.degree and {"acceleration", "jerk"} & set(limits):
        how = "straight lines give only its mean" if file.degree == 1 else "only its mean counts"
        gaps["acceleration at corners"] = f"{how} over the two pieces that meet"
    if scenario.horizon is not None:
        gaps["horizon"] = "a file's paths may last any time"
    if file.own_rules:
        gaps["the show's own limits and geofence"] = "only the rules count"
    if file.format == "plan":
        gaps["the motion between steps"] = "taken as straight lines, without the plan's model"
    return gaps
