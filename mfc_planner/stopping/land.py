"""Landing a swarm that hovers: straight down if that is safe, and else by way of the planner."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.compiled import stopwatch
from mfc_planner.errors import InputError, NoSafePlan, SearchFailed
from mfc_planner.flight.plan import Plan
from mfc_planner.planning.sample import sample
from mfc_planner.planning.solve import solve
from mfc_planner.progress import Callback
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Cost, Obstacle, Repulsion, Scenario
from mfc_planner.stopping.course import hover_at
from mfc_planner.stopping.descent import GENTLE_DESCENT, descend
from mfc_planner.stopping.ground import ground_of, places_to_land
from mfc_planner.stopping.stop import Stop, as_plan, between, check_hovers, world_at
from mfc_planner.vehicles.models import Integrator
from mfc_planner.vehicles.trajectory import Trajectory

_EXACTLY = 1e-6  # m: the tolerance under which the planner ends on the very goal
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
) -> Stop:
    """Land from the hover in which `plan` ends, no sooner than `elapsed` seconds into it.

    Where straight down is not safe, the UAVs fly to the pads of `mission`, or to free ground.
    Without a safe way down it raises `NoSafePlan`.
    """
    clock, model = stopwatch(), check_lands(plan.scenario)
    if not np.isfinite(elapsed):
        raise InputError(f"must be a finite time, not {elapsed}", "elapsed")
    over = plan.scenario.duration
    begins = max(elapsed, over)
    hover = hover_at(Trajectory(model, plan.states[:, -1:], plan.controls[:, :0], plan.times[1]))
    world, positions = world_at(plan, begins, obstacles), plan.paths[:, -1]
    ground = ground_of(world, mission or plan.mixture.mission, positions)
    world, below = _with_pads(world, ground.level, positions), ground.under(positions)

    course = hover if np.allclose(below, positions, 0, _EXACTLY) else descend(world, hover, below)
    cause = "UAVs hover above each other"
    if course is not None:
        landing = as_plan(world, course)
        if landing.certificate.safe:
            return Stop(replace(landing, seconds=clock()), begins, over)
        cause = landing.certificate.violations[0].message
    cause = f"there is too little free ground, and straight down {cause}"
    for places in places_to_land(world, ground, positions):

        def left() -> float | None:
            return timeout and max(timeout - clock(), 1e-3)

        try:
            mixture = solve(_mission(world, hover, places), callback=callback, timeout=left())
            flown = sample(mixture, seed=seed, callback=callback, timeout=left())
        except NoSafePlan as error:
            cause = str(error)
            continue
        landing = as_plan(world, Trajectory(model, flown.states, flown.controls, flown.times[1]))
        if landing.certificate.safe:
            return Stop(replace(landing, seconds=clock()), begins, over)
        cause = landing.certificate.violations[0].message
    raise SearchFailed(f"no safe way down was found: {cause}")


def _with_pads(world: Scenario, level: float, positions: Floats) -> Scenario:
    """Give a mission with no `min_height` one, so that the UAVs end with a vertical stretch."""
    safety, room = with_margins(world).safety, float(positions[:, 2].min()) - level
    if safety.min_height is not None or room < _LOW:
        return world
    height = level + min(max(safety.separation, safety.clearance, _LOW), room / 2)
    pads = replace(world.safety, min_height=height, pad_separation=safety.separation)
    return replace(world, safety=pads)


def _mission(world: Scenario, hover: Trajectory, places: Floats) -> Scenario:
    """The flight from the hover to the places, for the planner to size and weigh anew."""
    mission = between(world, hover.states[:, 0], places, _EXACTLY)
    limits = replace(world.limits, descent_rate=world.limits.descent_rate or GENTLE_DESCENT)
    safety = replace(world.safety, recovery=_RECOVERY if world.safety.recovery else 0.0)
    return replace(mission, limits=limits, safety=safety, cost=Cost(), repulsion=Repulsion())
