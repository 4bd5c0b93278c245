"""Quick refusal of missions that no plan can meet.

Every refusal rests on a proof, so passing these checks does not mean that a plan exists. Each check
has a budget of work, and lets the mission pass when that runs out.
"""

from dataclasses import replace

import numpy as np

from mfc_planner.certificate.feasibility.blocked import (
    ObstaclesAt,
    check_bounds,
    check_obstacles,
    unusable,
)
from mfc_planner.certificate.feasibility.fence import (
    check_fence,
    check_fence_ahead,
    check_fence_regions,
    fenced_off,
    from_start,
)
from mfc_planner.certificate.feasibility.horizon import check_horizon
from mfc_planner.certificate.feasibility.motion import check_braking, check_start_limits
from mfc_planner.certificate.feasibility.packing import check_packing, check_slots, check_spacing
from mfc_planner.certificate.feasibility.pads import Pads, check_columns, check_height, lifted
from mfc_planner.certificate.feasibility.places import Places, corners, stages_of
from mfc_planner.certificate.feasibility.regions import check_regions
from mfc_planner.certificate.feasibility.walls import check_walls
from mfc_planner.errors import ImpossibleMission
from mfc_planner.geometry.exact.proximity import nearest_neighbours
from mfc_planner.geometry.exact.solids import Solids
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Bounds, Scenario, downwash_scale_of
from mfc_planner.vehicles.dynamics import Dynamics


def check_feasible(scenario: Scenario, dynamics: Dynamics) -> None:
    """Raise `ImpossibleMission`, with the cause and what would help, if no safe plan can exist.

    The scenario may be a whole flight, with or without a horizon. A goal without a tolerance
    accepts any position, so it is never a cause. A Gaussian start stands for the ball of six
    spreads around its point. Where only the horizon is at fault, the error is a `HorizonTooShort`.
    """
    stages = stages_of(scenario)
    check_start_limits(scenario, dynamics, stages[0])
    try:
        _check_space(with_margins(scenario), dynamics, stages)
    except ImpossibleMission as error:
        if not (tracking := scenario.safety.tracking):
            raise
        margins = f"Distances and bounds include the margins for safety.tracking, {tracking:g} m"
        raise ImpossibleMission(f"{error}. {margins}") from None
    check_horizon(scenario, dynamics, stages)


def _check_space(scenario: Scenario, dynamics: Dynamics, stages: list[Places]) -> None:
    starts, *via, goals = stages
    low, high = corners(scenario)
    if (low > high + 1e-6).any() and not scenario.safety.recovery:
        raise ImpossibleMission("no room is left between the bounds: widen them")
    everything = still = Solids(scenario.obstacles, scenario.dim)
    if everything.moves:
        still = Solids(scenario.obstacles, scenario.dim, moving=False)
    early = _during_recovery(scenario, everything, starts)
    late = early if (scenario.horizon or np.inf) <= scenario.safety.recovery else scenario
    pads = Pads(starts, goals)
    # Where a moving obstacle is, is known only at the start and at a given horizon.
    on_the_way, horizon = ObstaclesAt(early, still, pads.highest), scenario.horizon
    last = ObstaclesAt(late, everything if horizon else still, pads.highest, horizon or 0.0)
    worlds = [ObstaclesAt(early, everything, pads.highest), *[on_the_way] * len(via), last]
    for world, places in zip(worlds, stages, strict=True):
        checkpoint("checking the mission")
        check_fence(world.scenario, places)
        hard = places.hard()
        if len(hard.radii):
            check_bounds(world.scenario, hard)
            check_obstacles(world, hard)
            standing = pads.may_stand(hard)
            check_spacing(world.scenario, hard, standing)
            check_packing(world.scenario, still.shapes, hard, standing)
        if places in via and not scenario.safety.recovery:
            check_height(hard, pads)
        if len((spare := places.only(places.spare & np.isfinite(places.radii))).radii):
            usable = ~(
                unusable(world, spare) | pads.too_low(spare) | fenced_off(world.scenario, spare)
            )
            check_slots(world.scenario, spare, usable, pads.may_stand(spare))
    if not scenario.safety.recovery:
        check_columns(on_the_way, starts, stages[1:])
    check_columns(on_the_way, goals, stages[:-1])
    check_braking(early, dynamics, still, starts, has_pads=pads.highest > -np.inf)
    check_fence_ahead(early, starts)
    checkpoint()
    check_fence_regions(early, stages)
    aloft = [lifted(starts), *via, lifted(goals)]
    check_walls(early, still, aloft)
    check_regions(early, still, aloft)


def _during_recovery(scenario: Scenario, solids: Solids, starts: Places) -> Scenario:
    """Return the scenario with distances and bounds that hold for all UAVs from the very start."""
    safety, bounds, points = scenario.safety, scenario.bounds, starts.centres
    if not safety.recovery:
        return scenario
    spread = starts.radii.max()
    apart = np.inf
    if len(starts.radii) > 1:
        apart = nearest_neighbours(points * downwash_scale_of(scenario)[:, None])[0].min()
    apart = 0.0 if spread else float(apart)
    clear = float(solids.nearest(points.T, 0.0, safety.clearance + spread)[0].min() - spread)
    safety = replace(
        safety,
        separation=min(safety.separation, apart),
        pad_separation=safety.pad_separation and min(safety.pad_separation, apart),
        clearance=min(safety.clearance, clear),
    )
    if bounds is not None:
        low = np.minimum(bounds.min, points.min(axis=1) - spread)
        bounds = Bounds(tuple(low), tuple(np.maximum(bounds.max, points.max(axis=1) + spread)))
    fence = scenario.fence and from_start(scenario.fence, starts)
    return replace(scenario, safety=safety, bounds=bounds, fence=fence)
