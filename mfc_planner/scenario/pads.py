"""Pads, and the columns of air in which UAVs move only straight up or down.

What is a pad goes by its place alone, so the rest of a flight and a stop have the same pads as the
flight. Under `min_height`, any start or goal is a pad, and its column ends at that height. The
scenario may also list pads, at any height. The column over one ends `takeoff_height` above it, or
at `min_height` if that is higher. Points are (..., d), in metres.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mfc_planner.arrays import Flags, Floats

if TYPE_CHECKING:
    from mfc_planner.scenario.values import Safety, Scenario

ON_PAD = 0.01
"""A UAV within this many metres of its pad stands on it, or of the line above it is over it."""
GROUND_HEIGHT = 0.1
"""With no pads, a UAV stands within so many metres of z = 0: its legs, and noise."""
TOUCHDOWN_HEIGHT = 1.0
"""`limits.touchdown_rate` holds for so many metres above a pad."""
ROUGHNESS = 0.15
"""In metres. A scanned floor is rough, and a pad's height is typed as a round number."""
STEEPEST = 0.5
"""The cosine of the steepest ground that a listed pad may lie on, which is 60 degrees."""
LONG_LEG = 2.0
"""In cruise heights. On a shorter leg, the way up and down again would be longer than the leg."""

# In metres, on top of twice the tracking error: a UAV is put on its pad by hand, and found by GNSS.
_MISPLACED = 1.0
_UPRIGHT = 0.05  # m/s sideways, over which a UAV is only passing by


def has_pads(scenario: "Scenario") -> bool:
    """Whether the scenario knows any ground that UAVs take off from or land on."""
    return scenario.safety.min_height is not None or bool(scenario.pads)


def least_height(safety: "Safety") -> float:
    """`min_height`, or minus infinity."""
    return -np.inf if safety.min_height is None else safety.min_height


def pad_heights(scenario: "Scenario", points: Floats, radius: float = ON_PAD) -> Floats:
    """The z of the listed pad in whose column of that `radius` each point is, or else NaN."""
    heights = np.full(points.shape[:-1], np.nan)
    if not scenario.pads or not points.size:
        return heights
    from scipy.spatial import cKDTree  # Its import takes longer than reading does.

    pads, flat, safety = np.array(scenario.pads), points.reshape(-1, 3), scenario.safety
    known = np.flatnonzero(np.isfinite(flat).all(1))
    tree = cKDTree(flat[known, :2])
    pairs = tree.sparse_distance_matrix(cKDTree(pads[:, :2]), radius, output_type="ndarray")
    rows, feet = known[pairs["i"]], pads[pairs["j"], 2]
    tops = np.maximum(feet + (safety.takeoff_height or 0.0), least_height(safety))
    inside = (flat[rows, 2] >= feet - radius) & (flat[rows, 2] < tops)
    np.fmax.at(heights.reshape(-1), rows[inside], feet[inside])
    return heights


def column_tops(scenario: "Scenario", points: Floats) -> Floats:
    """The z from which a UAV that starts or ends at each point may fly sideways. It may be -inf."""
    tops = pad_heights(scenario, points) + (scenario.safety.takeoff_height or 0.0)
    return np.asarray(np.fmax(tops, least_height(scenario.safety)))


def lowest_place(scenario: "Scenario", around: Floats) -> float:
    """The least z of a place in the air that the planner picks, near the (K, d) places `around`.

    The ground between listed pads may be unknown, so it is no lower than those or than all columns.
    """
    if scenario.safety.min_height is not None or not scenario.pads:
        return least_height(scenario.safety)
    return float(min(around[:, -1].min(), column_tops(scenario, np.array(scenario.pads)).max()))


def on_ground(scenario: "Scenario", points: Floats) -> Flags:
    """Which starts or goals are on the ground. Of a listed pad's column, only the foot is."""
    heights, feet = points[..., -1], pad_heights(scenario, points)
    unlisted = heights < least_height(scenario.safety)
    return np.where(np.isnan(feet), unlisted, heights <= feet + ON_PAD)


def is_grounded(scenario: "Scenario", points: Floats) -> Flags:
    """As `on_ground`, but a 3D scenario that knows no pads has its ground at z = 0."""
    if has_pads(scenario) or scenario.dim == 2:
        return on_ground(scenario, points)
    return np.asarray(np.abs(points[..., 2]) <= GROUND_HEIGHT)


def roughness(clearance: float) -> float:
    """How far the ground may stand above a listed pad. What is lower cannot hang over a UAV."""
    return max(ROUGHNESS, clearance / 2)


def eased_clearance(rises: Floats, clearance: float) -> Floats:
    """The distance to keep from what stands still, at `rises` above a listed pad, in its column.

    It grows as that from the steepest ground does, so only the ground is let off, and a branch over
    the pad is not. Within the roughness of the ground it is -inf.
    """
    over = rises - roughness(clearance)
    return np.where(over > 0, np.minimum(STEEPEST * over, clearance), -np.inf)


def clear_of_ground(clearance: float) -> float:
    """The height above a listed pad from which the whole clearance holds."""
    return roughness(clearance) + clearance / STEEPEST


def near_ground(scenario: "Scenario", points: Floats) -> Flags:
    """Like `on_ground`, for positions that were measured, and so lie a little off their pads."""
    safety, heights = scenario.safety, points[..., -1]
    feet = pad_heights(scenario, points, _MISPLACED + 2 * safety.tracking)
    standing = heights <= feet + max(ROUGHNESS, safety.tracking)
    return np.where(np.isnan(feet), heights < least_height(safety), standing)


def with_pads(scenario: "Scenario", places: Floats) -> "Scenario":
    """The scenario with these (K, 3) places among its listed pads."""
    pads = {*scenario.pads, *map(tuple, places.tolist())}
    return replace(scenario, pads=tuple(sorted(pads)))


def without_pads(scenario: "Scenario") -> "Scenario":
    """The scenario in open air: with no pad, and none of the rules that go with pads."""
    safety = replace(scenario.safety, min_height=None, takeoff_height=None, cruise_height=None)
    return replace(scenario, safety=replace(safety, pad_separation=None), pads=())


def with_pads_under(scenario: "Scenario", starts: Floats, velocities: Floats) -> "Scenario":
    """List a pad under each of the (N, 3) `starts` that is a little off a listed pad's column.

    Real UAVs never stand exactly on their pads. Those that are at rest near the ground stand on it.
    """
    if not scenario.pads:
        return scenario
    safety = scenario.safety
    feet = pad_heights(scenario, starts, _MISPLACED + 2 * safety.tracking)
    exact = ~np.isnan(pad_heights(scenario, starts, 1e-6))
    off = ~np.isnan(feet) & ~exact & (np.linalg.norm(velocities[:, :2], axis=1) <= _UPRIGHT)
    near = (starts[:, 2] < feet) | (near_ground(scenario, starts) & ~velocities.any(1))
    places = np.column_stack([starts[:, :2], np.where(near, starts[:, 2], feet)])
    return with_pads(scenario, places[off])
