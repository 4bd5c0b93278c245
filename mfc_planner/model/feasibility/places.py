"""Starts and goals as balls, and refusal of those that lie where no UAV may be."""

from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Literal

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.errors import ImpossibleMission
from mfc_planner.model.proximity import within
from mfc_planner.model.shapes import ROUNDING, Shapes, length
from mfc_planner.scenario.values import Scenario, group_rows

ON_PAD = 0.01
"""A UAV within this many metres of its pad stands on it, or of the line above it is over it."""

_SPREADS = 6.0
"""A draw from a Gaussian start lies within this many spreads, but for one in ten million."""

_BATCHES = 100
_CELLS = 20_000
_SUSPECTS = 32


@dataclass(frozen=True, eq=False)
class Places:
    """One ball, with a centre (d, K) and a radius (K,), for each of the UAVs `uavs`.

    Where a group assigns its goals freely, some UAV of the group must end in each ball.
    """

    scenario: Scenario
    kind: Literal["start", "goal"]
    centres: Floats
    radii: Floats
    uavs: Ints

    def hard(self) -> "Places":
        """Return the balls that are constraints."""
        keep = np.isfinite(self.radii)
        return replace(
            self, centres=self.centres[:, keep], radii=self.radii[keep], uavs=self.uavs[keep]
        )

    def name(self, index: int | np.integer) -> str:
        """Name one ball in the scenario's own terms."""
        uav = int(self.uavs[index])
        number, group, rows = next(
            (number, group, rows)
            for number, (group, rows) in enumerate(group_rows(self.scenario))
            if uav < rows.stop
        )
        point = "[" + ", ".join(f"{x:.10g}" for x in self.centres[:, index]) + "]"
        if self.kind == "goal" and group.goal.positions and group.goal.assign == "any":
            return f"the goal groups[{number}].goal.positions[{uav - rows.start}] at {point}"
        if group.count > 1 and (group.start if self.kind == "start" else group.goal).point:
            return f"the {self.kind} of groups[{number}] at {point}"
        return f"the {self.kind} of {self.scenario.names[uav]} at {point}"

    def widen(self, index: int | np.integer) -> str:
        """The words for making one ball larger, where the scenario can do that."""
        if self.kind == "goal":
            return "raise the tolerance, "
        return "raise the spread, " if self.radii[index] else ""


def starts_and_goals(scenario: Scenario) -> tuple[Places, Places]:
    """Return where each UAV must start and end. A goal with no tolerance has an infinite radius."""
    count = scenario.num_uavs
    centres, radii = np.empty((2, count, scenario.dim)), np.empty((2, count))
    for group, rows in group_rows(scenario):
        centres[0, rows] = group.start.positions or group.start.point
        centres[1, rows] = group.goal.positions or group.goal.point
        radii[0, rows] = 0 if group.start.positions else _SPREADS * group.start.spread
        radii[1, rows] = np.inf if group.goal.tolerance is None else group.goal.tolerance
    return (
        Places(scenario, "start", centres[0].T.copy(), radii[0], np.arange(count)),
        Places(scenario, "goal", centres[1].T.copy(), radii[1], np.arange(count)),
    )


def start_velocities(scenario: Scenario) -> Floats:
    """Return the (N, d) velocities at time 0, with zero where the scenario gives none."""
    velocities = np.zeros((scenario.num_uavs, scenario.dim))
    for group, rows in group_rows(scenario):
        if group.start.velocities:
            velocities[rows] = group.start.velocities
    return velocities


def free_groups(scenario: Scenario) -> list[slice]:
    """Return the rows of the groups whose hard goals the planner pairs with their starts."""
    return [
        rows
        for group, rows in group_rows(scenario)
        if group.goal.positions and group.goal.assign == "any" and group.goal.tolerance is not None
    ]


def corners(scenario: Scenario) -> tuple[Floats, Floats]:
    """Return the bounds' least and greatest corners, (d, 1), which are infinite without bounds."""
    if scenario.bounds is None:
        return np.full((scenario.dim, 1), -np.inf), np.full((scenario.dim, 1), np.inf)
    low, high = np.array([scenario.bounds.min, scenario.bounds.max], float)[..., None]
    return low, high


def check_bounds(scenario: Scenario, places: Places) -> None:
    """Refuse a ball that lies wholly outside the bounds."""
    outside = length(places.centres - places.centres.clip(*corners(scenario)))
    worst = (outside - places.radii).argmax()
    if outside[worst] - places.radii[worst] > ROUNDING * np.sqrt(scenario.dim):
        raise ImpossibleMission(
            f"{places.name(worst)} is {outside[worst]:.3g} m outside the bounds: "
            f"move it, {places.widen(worst)}or widen the bounds"
        )


def check_obstacles(scenario: Scenario, shapes: Shapes, places: Places) -> None:
    """Refuse a ball that obstacles and their clearance cover, alone or together with the bounds."""
    if not shapes.count:
        return
    level = scenario.safety.clearance - ROUNDING
    balls = np.vstack([places.centres, places.radii])
    distinct = np.unique(balls, axis=1, return_index=True)[1]
    inside = places.centres[:, distinct].clip(*corners(scenario))
    suspects: dict[int, int] = {}
    for found, which in islice(within(shapes, inside, level), _BATCHES):
        index = distinct[found]
        distance = shapes.distance(places.centres[:, index], which)
        at = (distance + places.radii[index]).argmin()
        if distance[at] + places.radii[index[at]] < level:
            raise _too_near(scenario, places, index[at], which[at], distance[at])
        suspects.update(zip(index.tolist(), which.tolist(), strict=True))
    for ball in sorted(suspects, key=lambda ball: places.radii[ball])[:_SUSPECTS]:
        if _covered(scenario, shapes, places.centres[:, [ball]], places.radii[ball]):
            raise ImpossibleMission(
                f"{places.name(ball)} is blocked: all within {places.radii[ball]:g} m of it is out "
                f"of bounds, or too close to obstacles[{suspects[ball]}] or its neighbours: "
                f"move it, {places.widen(ball)}or move the obstacles"
            )


def _too_near(
    scenario: Scenario, places: Places, ball: int, obstacle: int, distance: float
) -> ImpossibleMission:
    clearance = scenario.safety.clearance
    where, remedy = f"inside obstacles[{obstacle}]", "move the obstacle"
    if distance >= 0:
        where = f"{distance:.6g} m from obstacles[{obstacle}], "
        where += f"under the clearance of {clearance:g} m"
        remedy = "lower safety.clearance"
    blocked = "blocked, as it is " if places.kind == "goal" else ""
    return ImpossibleMission(
        f"{places.name(ball)} is {blocked}{where}: move it, {places.widen(ball)}or {remedy}"
    )


def _covered(scenario: Scenario, shapes: Shapes, centre: Floats, radius: float) -> bool:
    """Halve cells until each is outside the ball or too near one obstacle, or the budget ends."""
    level = scenario.safety.clearance - ROUNDING
    distance = shapes.distance(centre, np.arange(shapes.count))
    near = np.flatnonzero(distance < radius + level)
    low, high = corners(scenario)
    low, high = np.maximum(low, centre - radius), np.minimum(high, centre + radius)
    cells, half = (low + high) / 2, np.abs(high - low) / 2
    signs = np.array(list(product((-1.0, 1.0), repeat=scenario.dim))).T
    work = 0
    while (work := work + max(cells.shape[1] * len(near), _CELLS // 16)) <= _CELLS:
        least = shapes.distance(cells.repeat(len(near), axis=1), np.tile(near, cells.shape[1]))
        least = least.reshape(cells.shape[1], -1).min(axis=1, initial=np.inf)
        if ((least >= level) & (length(cells - centre) <= radius)).any():
            return False
        in_ball = length(np.maximum(np.abs(cells - centre) - half, 0)) <= radius + ROUNDING
        cells, half = cells[:, in_ball & (least + length(half) >= level)], half / 2
        if not cells.size:
            return True
        cells = (cells[..., None] + (half * signs)[:, None]).reshape(scenario.dim, -1)
    return False
