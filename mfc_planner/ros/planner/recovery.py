"""Letting a plan begin from a state that was measured, and may break the mission's rules.

The plan may then keep such a breach for `safety.recovery` seconds, but never deepen it. A velocity
that points deeper would make that impossible, so the plan begins without that part of it.
"""

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats
from mfc_planner.geometry.fast.queries import Obstacles
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Scenario, downwash_scale_of, limits_of

_SWEEPS = 20  # over a UAV's breaches, each of which may undo a part of another's correction
_CLOSING = 1e-9  # m/s, which is rounding


def _breaches(scenario: Scenario, positions: Floats) -> list[tuple[int, int, Floats]]:
    """Each breach's UAV, its other UAV or -1, and the unit direction in which the first gains."""
    safety, dim, found = scenario.safety, scenario.dim, []
    if bounds := scenario.bounds:
        for sign, edge in ((1, bounds.min), (-1, bounds.max)):
            outside = np.argwhere(sign * (positions - edge) <= 0)
            found += [(uav, -1, sign * np.eye(dim)[axis]) for uav, axis in outside]
    if scenario.obstacles or scenario.fence:
        still = np.stack([positions, positions], axis=1)
        obstacles = Obstacles(scenario.obstacles, scenario)
        counts, rows = obstacles.contacts(still, np.zeros(2), safety.clearance)
        for uav in np.flatnonzero(counts[:, 0]):
            found += [(uav, -1, row[2 : 2 + dim]) for row in rows[uav, 0, : counts[uav, 0]]]
    scale = downwash_scale_of(scenario)
    for one, other in sorted(cKDTree(positions * scale).query_pairs(safety.separation)):
        if length := np.linalg.norm(away := (positions[one] - positions[other]) * scale**2):
            found.append((one, other, away / length))
    return found


def trimmed_velocities(
    scenario: Scenario, positions: Floats, velocities: Floats
) -> tuple[Floats, Flags]:
    """Project (N, d) velocities, in m/s, so that they deepen no breach and keep the speed limit.

    Also returns which of the UAVs at the (N, d) `positions` are in breach.
    """
    breaches = _breaches(with_margins(scenario), positions)
    limits = [limits_of(scenario, group).speed or np.inf for group in scenario.groups]
    top = np.repeat(limits, [group.count for group in scenario.groups])
    speeds = np.linalg.norm(velocities, axis=1)
    # The last row stands for whatever is no UAV.
    result = np.vstack([velocities / np.maximum(speeds / top, 1)[:, None], np.zeros(scenario.dim)])
    for sweep in range(_SWEEPS + len(positions)):
        deepening = False
        for one, other, away in breaches:
            if (closing := (result[other] - result[one]) @ away) <= _CLOSING:
                continue
            deepening, share = True, 1.0 if other < 0 else 0.5
            result[one] += share * closing * away
            result[other] -= (1 - share) * closing * away
            if sweep >= _SWEEPS:
                result[[one, other]] = 0
        if not deepening:
            break
    in_breach = np.isin(np.arange(len(positions)), [breach[:2] for breach in breaches])
    return result[:-1], in_breach
