"""Refusal of flights that their pads, and the columns over them, rule out."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats
from mfc_planner.certificate.feasibility.blocked import ObstaclesAt
from mfc_planner.certificate.feasibility.places import Places, corners
from mfc_planner.errors import ImpossibleMission
from mfc_planner.geometry.exact.maps import TOUCH
from mfc_planner.geometry.exact.shapes import ROUNDING, length
from mfc_planner.scenario.pads import (
    ON_PAD,
    ROUGHNESS,
    column_tops,
    eased_clearance,
    has_pads,
    least_height,
    on_ground,
    pad_heights,
)

_HEIGHTS = np.linspace(0, 1, 9)
_RUNGS = 33  # heights at which the column over a listed pad is looked at
# The columns over a UAV's two pads may touch, and then it can be this far from either's line.
_ASIDE = 3 * ON_PAD


class Pads:
    """Balls that hold every pad of a flight."""

    def __init__(self, starts: Places, goals: Places) -> None:
        scenario, self._height = starts.scenario, least_height(starts.scenario.safety)
        centres = np.hstack([starts.centres, goals.centres])
        tops = column_tops(scenario, centres.T)
        keep = np.append(starts.centres[-1] - starts.radii, goals.centres[-1]) < tops
        self._centres, self._radii = centres[:, keep], np.append(starts.radii, goals.radii)[keep]
        self.highest = np.minimum(self._centres[-1] + self._radii, tops[keep]).max(initial=-np.inf)

    def may_stand(self, places: Places) -> Flags:
        """Say which balls are so low that their UAV might stand on a pad."""
        return places.centres[-1] - places.radii <= self.highest + ON_PAD

    def too_low(self, places: Places) -> Flags:
        """Say which balls lie wholly under the least height, and over no pad."""
        low = places.centres[-1] + places.radii < self._height - ROUNDING
        if low.any() and len(self._radii):
            distance = cKDTree(self._centres[:-1].T).query(places.centres[:-1, low].T)[0]
            low[low] = distance > places.radii[low] + self._radii.max() + ON_PAD
        return low


def check_height(places: Places, pads: Pads) -> None:
    """Refuse a formation on the way that is under the least height."""
    if (low := pads.too_low(places)).any():
        raise ImpossibleMission(
            f"{places.name(low.argmax())} is under the least height of "
            f"{places.scenario.safety.min_height:g} m, and not over a pad: "
            "move it up, or lower safety.min_height"
        )


def lifted(places: Places) -> Places:
    """The same, where those in the column over a listed pad are at its top, clear of the ground."""
    centres, tops = places.centres.copy(), column_tops(places.scenario, places.centres.T)
    listed = ~np.isnan(pad_heights(places.scenario, centres.T))
    centres[-1, listed] = tops[listed]
    return replace(places, centres=centres)


def check_columns(world: ObstaclesAt, end: Places, others: list[Places]) -> None:
    """Refuse a pad, of the starts or the goals, that has no way up to the top of its column."""
    scenario, points = world.scenario, end.centres.T
    if not has_pads(scenario):
        return
    travels, listed = _travels(end, others), ~np.isnan(pad_heights(scenario, points))
    listed &= scenario.safety.takeoff_height is not None
    low = points[:, -1] + end.radii < least_height(scenario.safety)
    if len((pads := end.only(travels & low & ~listed).hard()).radii):
        _check_low(world, pads, least_height(scenario.safety))
    if len((pads := end.only(travels & listed & on_ground(scenario, points)).hard()).radii):
        _check_listed(world, pads)


def _check_listed(world: ObstaclesAt, pads: Places) -> None:
    """Pads that the scenario lists may lie on any obstacle, which the clearance then eases for."""
    scenario, safety = world.scenario, world.scenario.safety
    tops, aside = column_tops(scenario, pads.centres.T), pads.radii + _ASIDE
    ceiling = corners(scenario)[1][-1, 0]
    if (over := tops - pads.radii - ceiling).max() > 2 * ROUNDING:
        raise ImpossibleMission(
            f"{pads.name(over.argmax())} is a pad, and safety.takeoff_height over it is "
            f"{over.max():.3g} m over the top of the bounds: lower that, or raise the bounds"
        )
    heights = pads.centres[-1] + np.linspace(0, 1, _RUNGS)[:, None] * (tops - pads.centres[-1])
    points = np.tile(pads.centres, _RUNGS)
    points[-1] = heights.ravel()
    found = world.solids.nearest(points.T, 0.0, safety.clearance + TOUCH)
    distance, number = (array.reshape(heights.shape) for array in found)
    needed = eased_clearance(heights - pads.centres[-1] - aside, safety.clearance)
    needed[-1] = safety.clearance
    for index, solid in world.solids.maps.items():  # No clearance holds so near a map's floor.
        low = heights - pads.centres[-1] <= solid.ground + safety.clearance + aside
        needed[low & (number == index)] = -np.inf
    short = np.where(number < 0, -np.inf, needed - distance - aside)
    if short.max() <= ROUNDING:
        return
    pad = int(short.max(axis=0).argmax())
    rung = int((short[:, pad] > ROUNDING).argmax())
    where = f"{pads.name(pad)} is a pad, and "
    name, rise = f"obstacles[{number[rung, pad]}]", heights[rung, pad] - pads.centres[-1, pad]
    if number[0, pad] == number[rung, pad] and distance[0, pad] < -ROUGHNESS:
        raise ImpossibleMission(
            f"{where}lies {-distance[0, pad]:.3g} m inside {name}: check its height, which is "
            "that of the surface that it lies on"
        )
    if rung == _RUNGS - 1 and distance[rung, pad] > distance[rung - 1, pad]:
        raise ImpossibleMission(
            f"{where}at safety.takeoff_height its UAV is only {distance[rung, pad]:.3g} m from "
            f"{name}, under the clearance of {safety.clearance:g} m: raise safety.takeoff_height"
        )
    raise ImpossibleMission(
        f"{where}the way straight up from it is too close to {name}, {rise:.3g} m above the pad: "
        "move the pad, or check that it is not under the ground"
    )


def _check_low(world: ObstaclesAt, pads: Places, height: float) -> None:
    """Pads under the least `height` keep the clearance from all but a map's floor."""
    scenario = world.scenario
    if (ceiling := corners(scenario)[1][-1, 0]) < height - 2 * ROUNDING:
        raise ImpossibleMission(
            f"the least height of {height:g} m is over the top of the bounds at {ceiling:g} m, "
            "so no UAV can leave its pad: lower safety.min_height, or raise the bounds"
        )
    lowest, aside = pads.centres[-1] + pads.radii, pads.radii + _ASIDE
    short, number = world.shortfall(_column(pads, lowest, height), np.inf)
    short, number = short.reshape(len(_HEIGHTS), -1), number.reshape(len(_HEIGHTS), -1)
    if (short > aside).any():
        row, pad = np.unravel_index((short - aside).argmax(), short.shape)
        raise _no_way_up(pads, int(pad), int(number[row, pad]))
    clearance = max(scenario.safety.clearance, TOUCH)
    for index, solid in world.solids.maps.items():
        # Above `free` the map counts in full. If that is higher, the UAV may turn off on the way.
        free = lowest + solid.ground + scenario.safety.clearance + 2 * ROUNDING
        ends = np.maximum(np.minimum(free, height), lowest), np.maximum(free, height)
        distance = solid.distance(_column(pads, *ends), clearance).reshape(len(_HEIGHTS), -1)
        between = (ends[1] - ends[0]) * _HEIGHTS[1] / 2
        room = np.where(free <= height, distance.min(axis=0), distance.max(axis=0) + between)
        if (blocked := room + aside < clearance - ROUNDING).any():
            raise _no_way_up(pads, int(blocked.argmax()), index)


def _travels(end: Places, others: list[Places]) -> Flags:
    """Say which balls' UAVs must at some stage be away from the columns over them."""
    tops, away = column_tops(end.scenario, end.centres.T), np.zeros(len(end.radii), bool)
    for other in others:
        for group in range(len(end.goals)):
            own, rows = end.of(group), other.of(group)
            reach = end.radii[own] + other.radii[rows.start] + _ASIDE
            away[own] |= other.centres[-1, rows].min() - other.radii[rows.start] >= tops[own]
            if end.free(group) or other.free(group):
                there = other.centres[:-1, rows]
                low, high = there.min(axis=1, keepdims=True), there.max(axis=1, keepdims=True)
                nearest = end.centres[:-1, own].clip(low, high)
            else:
                nearest = other.centres[:-1, rows]
            # A formation under the least height may stand over the pad at the flight's other end.
            if other.stage in ("start", "goal") or end.scenario.safety.min_height is None:
                away[own] |= length(end.centres[:-1, own] - nearest) > reach
        if away.all():
            break
    return away


def _column(pads: Places, low: Floats, high: Floats | float) -> Floats:
    """Points, (d, heights * K), straight over each pad, from one height to another."""
    points = np.tile(pads.centres, len(_HEIGHTS))
    points[-1] = (low + _HEIGHTS[:, None] * (high - low)).ravel()
    return points


def _no_way_up(pads: Places, pad: int, number: int) -> ImpossibleMission:
    return ImpossibleMission(
        f"{pads.name(pad)} is a pad, and the way straight up from it is too close to "
        f"obstacles[{number}]: move the pad, or lower safety.clearance or safety.min_height"
    )
