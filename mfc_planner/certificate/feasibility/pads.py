"""Refusal of flights that `safety.min_height` rules out."""

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats
from mfc_planner.certificate.feasibility.blocked import ObstaclesAt
from mfc_planner.certificate.feasibility.places import ON_PAD, Places, corners
from mfc_planner.errors import ImpossibleMission
from mfc_planner.geometry.exact.maps import TOUCH
from mfc_planner.geometry.exact.shapes import ROUNDING, length

_HEIGHTS = np.linspace(0, 1, 9)
# The columns over a UAV's two pads may touch, and then it can be this far from either's line.
_ASIDE = 3 * ON_PAD


class Pads:
    """Balls that hold every pad of a flight."""

    def __init__(self, starts: Places, goals: Places) -> None:
        height = starts.scenario.safety.min_height
        self._height = -np.inf if height is None else height
        keep = np.append(starts.centres[-1] - starts.radii, goals.centres[-1]) < self._height
        self._centres = np.hstack([starts.centres, goals.centres])[:, keep]
        self._radii = np.append(starts.radii, goals.radii)[keep]
        self.highest = min((self._centres[-1] + self._radii).max(initial=-np.inf), self._height)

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


def check_columns(world: ObstaclesAt, end: Places, others: list[Places]) -> None:
    """Refuse a pad, of the starts or the goals, that has no way up to the least height."""
    scenario, height = world.scenario, world.scenario.safety.min_height
    if height is None:
        return
    pads = end.only((end.centres[-1] + end.radii < height) & _travels(end, others)).hard()
    if not len(pads.radii):
        return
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
    height, away = end.scenario.safety.min_height, np.zeros(len(end.radii), bool)
    for other in others:
        for group in range(len(end.goals)):
            own, rows = end.of(group), other.of(group)
            reach = end.radii[own] + other.radii[rows.start] + _ASIDE
            away[own] |= other.centres[-1, rows].min() - other.radii[rows.start] >= height
            if end.free(group) or other.free(group):
                there = other.centres[:-1, rows]
                low, high = there.min(axis=1, keepdims=True), there.max(axis=1, keepdims=True)
                nearest = end.centres[:-1, own].clip(low, high)
            else:
                nearest = other.centres[:-1, rows]
            if other.stage in ("start", "goal"):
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
