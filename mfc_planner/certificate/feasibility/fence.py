"""Refusal of starts, formations and goals that a fence forbids, or cuts off from each other."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.certificate.feasibility.places import Places, start_velocities
from mfc_planner.certificate.feasibility.regions import Fill, parting
from mfc_planner.certificate.feasibility.walls import start_of
from mfc_planner.compiled.deferred import ndimage
from mfc_planner.errors import ImpossibleMission
from mfc_planner.geometry.exact.fence import ExactFence
from mfc_planner.geometry.exact.shapes import ROUNDING, length
from mfc_planner.scenario.geodesy import in_degrees
from mfc_planner.scenario.values import Fence, Scenario, is_pad, uav_limits

# Cells of a flood fill, and cells times edges: each is about a hundredth of a second.
_CELLS, _TESTS = 40_000, 4_000_000
_BALLS = 5_000
_INSTANTS = np.linspace(0, 1, 13)[1:]


def fenced_off(scenario: Scenario, places: Places) -> Flags:
    """Say which balls lie wholly where the fence allows no UAV."""
    if scenario.fence is None:
        return np.zeros(len(places.radii), bool)
    room = ExactFence(scenario.fence).room(places.centres)
    return room + places.radii < scenario.fence.margin - ROUNDING


def from_start(fence: Fence, starts: Places) -> Fence:
    """Return the fence with a margin that all starts keep. It may be negative."""
    room = ExactFence(fence).room(starts.centres) - starts.radii
    return replace(fence, margin=min(fence.margin, float(room.min())))


def check_fence(scenario: Scenario, places: Places) -> None:
    """Refuse a ball that the fence forbids. A pad is landed on exactly, so it has no radius."""
    if scenario.fence is None:
        return
    places = places.only(~places.spare)
    listed = np.array([bool(goal and goal.positions) for goal in places.goals])[places.groups]
    pads = is_pad(scenario, places.centres.T) & listed & (places.stage == "goal")
    places = replace(places, radii=np.where(pads, 0.0, places.radii))
    if not len(balls := np.flatnonzero(fenced_off(scenario, places))):
        return
    fence, centres = ExactFence(scenario.fence), places.centres[:, balls]
    room = fence.room(centres)
    ball, point = balls[room.argmin()], centres[:, room.argmin()]
    kept = f", under the margin of {scenario.fence.margin:g} m" * bool(room.min() >= 0)
    more = f" (and so are {len(balls) - 1:,} more)" * (len(balls) > 1)
    raise ImpossibleMission(
        f"{places.name(ball)}{in_degrees(scenario.site, point)} is {fence.describe(point)}"
        f"{kept}{more}: move it"
    )


def check_fence_ahead(scenario: Scenario, starts: Places) -> None:
    """Refuse a start so fast that no braking or swerving keeps it off the fence.

    After t seconds a UAV is within acceleration * t^2 / 2 of where it would have coasted.
    """
    if scenario.fence is None or not (velocities := start_velocities(scenario).T).any():
        return
    fence, brake = ExactFence(scenario.fence), uav_limits(scenario, "acceleration") + ROUNDING
    uavs = np.flatnonzero(np.isfinite(brake))
    stopping = np.minimum(length(velocities) / brake, scenario.horizon or np.inf)[uavs]
    for time in _INSTANTS[:, None] * stopping:
        room = fence.room(starts.centres[:, uavs] + time * velocities[:, uavs])
        room += starts.radii[uavs] + brake[uavs] * time**2 / 2
        for uav in uavs[room < scenario.fence.margin - ROUNDING]:
            raise ImpossibleMission(
                f"{scenario.names[uav]} starts at {length(velocities)[uav]:.3g} m/s and cannot "
                "brake or swerve in time for the fence: start it slower or farther away, or raise "
                "limits.acceleration"
            )


def check_fence_regions(scenario: Scenario, stages: list[Places]) -> None:
    """Refuse a mission that the fence cuts in two, by a flood fill that errs open."""
    if scenario.fence is None or sum(len(stage.radii) for stage in stages) > _BALLS:
        return
    fence, margin = ExactFence(scenario.fence), scenario.fence.margin
    points = np.hstack([stage.centres for stage in stages])
    lines = np.pad([points[:, :-1], points[:, 1:]], [(0, 0), (0, 1), (0, 0)])
    if fence.bound(lines).min() >= margin - ROUNDING:  # Lines of sight join them all.
        return
    if found := parting(_fill(scenario.fence), stages, 0.0):
        places, ball, _ = found
        raise ImpossibleMission(
            f"the fence cuts {places.name(ball)} off from "
            f"{stages[0].name(start_of(stages[0], places, ball))}: "
            "no way between them stays inside it"
            + f", and {margin:g} m from its edges"
            * (margin > 0)
        )


@lru_cache(maxsize=2)
def _fill(fence: Fence) -> Fill:
    """The regions of cells that may hold a free point. Those at the rim are beyond all corners."""
    corners: Floats = np.concatenate(fence.keep_in[:1] or fence.keep_out)
    reach = abs(fence.margin)
    low, extent = corners.min(0) - reach, np.ptp(corners, axis=0) + 2 * reach
    cells = min(_CELLS, _TESTS / sum(map(len, (*fence.keep_in, *fence.keep_out))))
    side = max(np.sqrt(extent.prod() / cells), extent.max() / cells)
    low, shape = low - side, (extent // side + 3).astype(int)
    centres = low[:, None] + side * (np.indices(shape).reshape(2, -1) + 0.5)
    free = ExactFence(fence).room(centres) + side / np.sqrt(2) >= fence.margin - ROUNDING
    return Fill(ndimage.label(free.reshape(shape))[0], low, float(side))
