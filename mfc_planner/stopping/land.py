"""Landing a swarm that hovers: straight down if that is safe, and else by way of the planner."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.compiled import stopwatch
from mfc_planner.errors import InputError, NoSafePlan, SearchFailed
from mfc_planner.flight.pads.manoeuvres import Vertical
from mfc_planner.flight.pads.stack import PadNeighbours
from mfc_planner.flight.pads.waves import waves_of
from mfc_planner.flight.plan import Plan
from mfc_planner.flight.segments import EXACT
from mfc_planner.options import check_time
from mfc_planner.planning.solve import solve
from mfc_planner.progress import Callback
from mfc_planner.sampling.sample import sample
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.pads import clear_of_ground, has_pads, with_pads
from mfc_planner.scenario.values import Cost, Obstacle, Repulsion, Scenario, pad_separation
from mfc_planner.stopping.ground import Ground, ground_of, places_to_land
from mfc_planner.stopping.takeover import (
    GENTLE_ACCELERATION,
    Takeover,
    as_plan,
    check_hovers,
    hover_at,
    keeping_touchdown,
    mission_to,
    world_at,
)
from mfc_planner.vehicles.limits import UNLIMITED, limit_table
from mfc_planner.vehicles.models import Integrator
from mfc_planner.vehicles.trajectory import Trajectory

_ROUNDING = 1e-7  # m, so that UAVs at exactly the pad separation count as apart
_GENTLE_DESCENT = 1.0  # m/s without a `descent_rate`: any faster, a multirotor sinks into its wake
_STEPS = 40  # in the longest descent, so that straight lines between the poses stay near the path
_LOW = 0.05  # m over the ground, under which a UAV has no room to come straight down
_RECOVERY = 3.0  # s in which UAVs that stopped too near each other make room again


def check_lands(scenario: Scenario) -> Integrator:
    """Return the vehicle model, or raise `InputError` if the mission cannot end in a landing."""
    model = check_hovers(scenario)
    if scenario.dim != 3:
        raise InputError("a 2D mission has no height to land from. It can only pause")
    return model


def land(
    plan: Plan,
    elapsed: float,
    obstacles: Sequence[Obstacle] | None = None,
    *,
    mission: Scenario | None = None,
    seed: int = 0,
    callback: Callback | None = None,
    timeout: float | None = None,
) -> Takeover:
    """Land from the hover in which `plan` ends. Without a safe way down it raises `NoSafePlan`.

    Args:
        plan: A plan that ends at rest, such as that of `brake`.
        elapsed: The seconds into it before which the landing does not begin.
        obstacles: All that are known now, with their tracks on the plan's clock. By default they
            are the plan's own.
        mission: The flight that was asked for, whose pads say where the ground is.
        seed: For the planner. Where straight down is not safe, it flies the UAVs to those pads, or
            to free ground.
        callback: Gets the planner's progress, and can cancel it.
        timeout: The seconds that planning may take in all.
    """
    clock = stopwatch()
    check_lands(plan.scenario)
    check_time("elapsed", elapsed)
    over = plan.scenario.duration
    begins = max(elapsed, over)
    last = plan.controls.shape[1]
    hover = hover_at(plan.trajectory.cut(last, last))
    world, positions = world_at(plan, begins, obstacles), plan.paths[:, -1]
    ground = ground_of(world, mission or plan.mixture.mission, positions)
    world, below = _with_least_height(world, ground.level, positions), ground.under(positions)

    descent, cause = None, "the ground is too steep, or not known"
    if not np.isnan(below).any():
        landed, cause = np.allclose(below, positions, 0, EXACT), "UAVs hover above each other"
        descent = hover if landed else _descent(world, hover, below)
    if descent is not None:
        landing = as_plan(_landing_on(world, ground, below), descent)
        if landing.certificate.safe:
            return Takeover(replace(landing, seconds=clock()), begins, over)
        cause = landing.certificate.violations[0].message
    cause = f"there is too little free ground, and straight down {cause}"

    def left() -> float | None:
        return timeout and max(timeout - clock(), 1e-3)

    for places in places_to_land(world, ground, positions):
        site = _landing_on(world, ground, places)
        try:
            mixture = solve(_mission(site, hover, places), callback=callback, timeout=left())
            flown = sample(mixture, seed=seed, callback=callback, timeout=left())
        except NoSafePlan as error:
            cause = str(error)
            continue
        landing = as_plan(site, flown.trajectory)
        if landing.certificate.safe:
            return Takeover(replace(landing, seconds=clock()), begins, over)
        cause = landing.certificate.violations[0].message
    raise SearchFailed(f"no safe way down was found: {cause}")


def _descent(world: Scenario, hover: Trajectory, places: Floats) -> Trajectory | None:
    """Land as a flight does, on the (N, 3) places under the hover. None if two of them overlap."""
    safety, positions = with_margins(world).safety, hover.positions[:, 0]
    if len(PadNeighbours(positions, pad_separation(safety) - _ROUNDING).crowded):
        return None
    limits = limit_table(world, hover.dynamics)
    limits.descent[limits.descent >= UNLIMITED] = _GENTLE_DESCENT
    if hover.order > 1:
        limits.acceleration[limits.acceleration >= UNLIMITED] = GENTLE_ACCELERATION
    depths = positions[:, 2] - places[:, 2]
    dt = float(limits.seconds(depths, limits.vertical_speed(False)).max()) / _STEPS
    waves = waves_of(
        Vertical(kind="landing", name="the descent", starts=positions, ends=places),
        safety,
        limits,
        hover.order,
        dt,
    )
    # Points that count from the hover keep their digits far from the origin.
    points = waves.points(0 * positions, places - positions)
    controls = np.diff(points, hover.order, axis=1) / dt**hover.order
    return replace(hover.cut(0, 0), dt=dt).then(controls)


def _landing_on(world: Scenario, ground: Ground, places: Floats) -> Scenario:
    """The world with the (N, 3) places as listed pads, unless `min_height` says all there is to."""
    on_terrain = ground.terrain and ground.terrain.parts and (places[:, 2] != ground.level).any()
    if not (world.safety.takeoff_height or on_terrain):
        return keeping_touchdown(world, places)
    height = world.safety.takeoff_height or clear_of_ground(ground.world.safety.clearance)
    return with_pads(replace(world, safety=replace(world.safety, takeoff_height=height)), places)


def _with_least_height(world: Scenario, level: float, positions: Floats) -> Scenario:
    """Give a mission with no pads a `min_height`, so that the UAVs end with a vertical stretch."""
    safety, room = with_margins(world).safety, float(positions[:, 2].min()) - level
    if has_pads(world) or not room >= _LOW:
        return world
    height = level + min(max(safety.separation, safety.clearance, _LOW), room / 2)
    pads = replace(world.safety, min_height=height, pad_separation=safety.separation)
    return replace(world, safety=pads)


def _mission(world: Scenario, hover: Trajectory, places: Floats) -> Scenario:
    """The flight from the hover to the places, for the planner to size and weigh anew."""
    mission = mission_to(world, hover, places, EXACT)
    limits = replace(world.limits, descent_rate=world.limits.descent_rate or _GENTLE_DESCENT)
    safety = replace(world.safety, recovery=_RECOVERY if world.safety.recovery else 0.0)
    return replace(mission, limits=limits, safety=safety, cost=Cost(), repulsion=Repulsion())
