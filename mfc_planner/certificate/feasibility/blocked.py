"""Refusal of starts, formations and goals that lie where no UAV may be."""

from itertools import product

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.feasibility.places import Places, corners
from mfc_planner.errors import ImpossibleMission
from mfc_planner.geometry.exact.maps import TOUCH
from mfc_planner.geometry.exact.shapes import ROUNDING, length
from mfc_planner.geometry.exact.solids import Solids
from mfc_planner.scenario.pads import pad_heights
from mfc_planner.scenario.values import Scenario

_CELLS = 20_000
_SUSPECTS = 32


class ObstaclesAt:
    """The obstacles at one `time`, as they bind a UAV. No pad is higher than `highest_pad`."""

    def __init__(
        self, scenario: Scenario, solids: Solids, highest_pad: float, time: float = 0.0
    ) -> None:
        self.scenario, self.solids = scenario, solids
        self._highest_pad, self._time = highest_pad, time

    def shortfall(self, points: Floats, radii: Floats | float = 0.0) -> tuple[Floats, Ints]:
        """Return how much nearer points, (d, K), are to an obstacle than they may be, and to which.

        A map's floor is not held against a ball of that radius that may be just over a pad. Nor is
        what stands still held against the column over a listed pad, which has its own check.
        """
        safety = self.scenario.safety
        level, nearest = safety.clearance - ROUNDING, max(safety.clearance, TOUCH) - ROUNDING
        distance, number = self.solids.nearest(points.T, self._time, nearest)
        short = level - distance
        for index, solid in self.solids.maps.items():
            on_map = number == index
            short[on_map] += nearest - level
            top = self._highest_pad + solid.ground + safety.clearance + ROUNDING
            short[on_map & (points[-1] - radii <= top)] = 0
        if safety.takeoff_height:
            still = np.array([not one.track for one in self.scenario.obstacles] + [True])[number]
            short[still & ~np.isnan(pad_heights(self.scenario, points.T))] = 0
        return short, number


def check_bounds(scenario: Scenario, places: Places) -> None:
    """Refuse a ball that lies wholly outside the bounds."""
    outside = _outside(scenario, places)
    worst = (outside - places.radii).argmax()
    if outside[worst] - places.radii[worst] > ROUNDING * np.sqrt(scenario.dim):
        raise ImpossibleMission(
            f"{places.name(worst)} is {outside[worst]:.3g} m outside the bounds: "
            f"move it, {places.widen(worst)}or widen the bounds"
        )


def _outside(scenario: Scenario, places: Places) -> Floats:
    return length(places.centres - places.centres.clip(*corners(scenario)))


def unusable(world: ObstaclesAt, places: Places) -> Flags:
    """Say which balls are wholly outside the bounds, or wholly too near one obstacle."""
    outside = _outside(world.scenario, places) > places.radii + 2 * ROUNDING
    return outside | (world.shortfall(places.centres, places.radii)[0] > places.radii)


def check_obstacles(world: ObstaclesAt, places: Places) -> None:
    """Refuse a ball that obstacles and their clearance cover, alone or together with the bounds."""
    if not (world.solids.shapes.count or world.solids.maps):
        return
    # UAVs that share a ball stand next to each other in the list.
    balls = np.vstack([places.centres, places.radii])
    places = places.only(np.append(True, np.diff(balls, axis=1).any(axis=0)))
    short, number = world.shortfall(places.centres, places.radii)
    worst = (short - places.radii).argmax()
    if short[worst] > places.radii[worst]:
        raise too_near(world, places, worst, int(number[worst]), short[worst])
    inside = places.centres.clip(*corners(world.scenario))
    if (inside != places.centres).any():
        short, number = world.shortfall(inside, places.radii)
    suspects = np.flatnonzero(short > 0)
    for ball in suspects[np.argsort(places.radii[suspects], kind="stable")][:_SUSPECTS]:
        if _covered(world, places.centres[:, [ball]], places.radii[ball]):
            raise ImpossibleMission(
                f"{places.name(ball)} is blocked: all within {places.radii[ball]:g} m of it is out "
                f"of bounds, or too close to obstacles[{number[ball]}] or its neighbours: "
                f"move it, {places.widen(ball)}or move the obstacles"
            )


def too_near(
    world: ObstaclesAt, places: Places, ball: int | np.integer, number: int, short: float
) -> ImpossibleMission:
    """The refusal of a ball whose centre is `short` metres too near one obstacle."""
    safety, obstacle = world.scenario.safety, world.scenario.obstacles[number]
    distance = safety.clearance - ROUNDING - short
    name = f"obstacles[{number}]"
    if obstacle.track:
        when = "start" if places.stage == "start" else "horizon"
        name += f", where its track has it at the {when}"
    where, remedy = f"inside {name}", "move the obstacle"
    if distance > (TOUCH if obstacle.geometry else -ROUNDING / 2):
        where = f"{distance:.6g} m from {name}, under the clearance of {safety.clearance:g} m"
        remedy = "lower safety.clearance"
    if obstacle.track and places.stage == "goal":
        remedy = "change the horizon"
    at_end = places.stage in ("start", "goal")
    if at_end and _stands_on(world, places.centres[:, ball], number, short):
        remedy += ". If it is a pad that lies on it, give it `pads: true`"
        if obstacle.geometry and safety.min_height is None:
            remedy += ", or on a level floor set safety.min_height"
    if obstacle.geometry is not None and obstacle.geometry.closed and distance < -TOUCH:
        remedy += ". A closed mesh is solid: if it is a room to fly in, give it `solid: false`"
    if obstacle.geometry is not None and world.scenario.dim == 2:
        remedy += ". A 3D map's floor and ceiling count in 2D, unless its `heights` leave them out"
    blocked = "" if places.stage == "start" else "blocked, as it is "
    return ImpossibleMission(
        f"{places.name(ball)} is {blocked}{where}: move it, {places.widen(ball)}or {remedy}"
    )


def _stands_on(world: ObstaclesAt, centre: Floats, number: int, short: float) -> bool:
    """Whether the obstacle is under the point, so that a little height would cure the breach."""
    if len(centre) < 3 or world.scenario.obstacles[number].track:
        return False
    roughness = world.solids.maps[number].ground if number in world.solids.maps else 0.0
    lift = min(short, world.scenario.safety.clearance + TOUCH) + max(roughness, 0) + TOUCH
    return bool(world.shortfall((centre + np.array([0, 0, lift]))[:, None])[0][0] <= 0)


def _covered(world: ObstaclesAt, centre: Floats, radius: float) -> bool:
    """Halve cells until each is outside the ball or too near one obstacle, or the budget ends."""
    low, high = corners(world.scenario)
    low, high = np.maximum(low, centre - radius), np.minimum(high, centre + radius)
    cells, half = (low + high) / 2, np.abs(high - low) / 2
    signs = np.array(list(product((-1.0, 1.0), repeat=len(centre)))).T
    work = 0
    while (work := work + max(cells.shape[1], world.solids.shapes.count, _CELLS // 16)) <= _CELLS:
        short = world.shortfall(cells, half[-1, 0])[0]
        if ((short <= 0) & (length(cells - centre) <= radius)).any():
            return False
        in_ball = length(np.maximum(np.abs(cells - centre) - half, 0)) <= radius + ROUNDING
        cells, half = cells[:, in_ball & (short <= length(half))], half / 2
        if not cells.size:
            return True
        cells = (cells[..., None] + (half * signs)[:, None]).reshape(len(centre), -1)
    return False
