"""The world as it is now, which may have changed since a plan was stored, and the proof in it."""

import re
from contextlib import suppress
from dataclasses import replace

from mfc_planner.certificate.danger import endangered
from mfc_planner.errors import InputError
from mfc_planner.flight.plan import Plan
from mfc_planner.msg import ErrorCode
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.planner.request import MissionReader, Request
from mfc_planner.ros.planner.stored.plans import StoredPlan
from mfc_planner.ros.recertify import certified_again
from mfc_planner.scenario.values import Obstacle, Scenario, calm_after
from mfc_planner.vehicles.custom import dynamics_of


def known_world(
    reader: MissionReader, stored: StoredPlan, flight: Flight | None, start: int, real: bool
) -> Mission | None:
    """The mission that describes the place: the last to fly, or else for a file the loaded one."""
    own, world = stored.plan.scenario, None
    if flight and not stored.resets:
        world = reader.obstacles.with_remembered(flight.mission).at(start)
    elif not stored.is_preview:
        with suppress(InputError):
            loaded = reader.loaded()
            # Another swarm's world says nothing about this one, unless it is a real place.
            if loaded.names == own.names or (real and reader.has_own_scenario()):
                world = Mission(loaded, start)
    same_space = world and (world.scenario.frame, world.scenario.dim) == (own.frame, own.dim)
    return world if same_space else None


def _runs_again(obstacle: Obstacle, mission: Mission) -> bool:
    """Whether an obstacle has finished a track that the mission has it follow anew."""

    def untimed(one: Obstacle) -> Obstacle:
        return replace(one, track=tuple(row[1:] for row in one.track or ()))

    finished = obstacle.track and obstacle.track[-1][0] <= 0
    return bool(finished) and untimed(obstacle) in map(untimed, mission.own)


async def present_mission(
    reader: MissionReader, request: Request, stored: StoredPlan, world: Mission | None, start: int
) -> Mission:
    """The plan's mission with every obstacle that is known now. Its tracks count from `start`."""
    obstacles, mission = reader.obstacles, stored.mission
    # The tracks that a replan knew are on the clock. Any others count from the plan's start.
    mission = mission.at(start) if stored.order.fixed_start else replace(mission, epoch=start)
    if world:
        settled = stored.world and stored.world.at(start)
        news = settled.lacks(world.own) if settled else world.own
        mission = mission.adding(one for one in news if not _runs_again(one, mission))
    mission = obstacles.bystanders.inherited(request.fields, mission)
    mission = obstacles.bystanders.leaving(request.fields, mission.scenario, mission, None)
    at_rest = not request.flight or request.node.now() >= request.flight.end
    mission = await obstacles.with_sensed(mission, at_rest)
    if obstacles.sensors:
        obstacles.sensors.check(not at_rest)
    return mission


def _with_scenario(plan: Plan, scenario: Scenario) -> Plan:
    if plan.itinerary:
        return replace(plan, itinerary=replace(plan.itinerary, scenario=scenario))
    return replace(plan, mixture=replace(plan.mixture, scenario=scenario))


def _origin(breach: str, plan: Plan, mission: Mission) -> str:
    """Say what an obstacle is that a breach names by its number, unless it is the plan's own."""
    if not (found := re.search(r"obstacles\[(\d+)", breach)):
        return ""
    obstacle, sensed = mission.scenario.obstacles[int(found[1])], int(found[1]) - len(mission.own)
    if sensed >= 0:
        return f". That obstacle is what {mission.sensed[sensed]} shows now"
    place = ", ".join(f"{x:g}" for x in obstacle.center)
    known = obstacle in plan.scenario.obstacles
    return "" if known else f". That is the present mission's {obstacle.type} at ({place})"


def _certified_among(plan: Plan, scenario: Scenario) -> Plan:
    certified = certified_again(_with_scenario(plan, scenario))
    if scenario.obstacles != plan.scenario.obstacles and calm_after(scenario) > scenario.duration:
        hover = dynamics_of(scenario), plan.states, plan.controls, scenario.duration
        if breach := endangered(scenario, *hover):
            raise PlanRefused(ErrorCode.UNSAFE, f"after the plan's end, {breach.message}")
    return certified


def certified_in(plan: Plan, mission: Mission, airspace: Scenario | None) -> Plan:
    """The same paths among other obstacles, with a new certificate. Raises `PlanRefused`.

    Args:
        plan: As it was stored.
        mission: Its obstacles take the place of the plan's. Tracks count from the plan's start.
        airspace: A scenario whose bounds and fence the paths must keep, besides their own.
    """
    own = replace(plan.scenario, obstacles=mission.scenario.obstacles)
    if not plan.certificate.recovery:  # A start that broke nothing excuses nothing.
        own = replace(own, safety=replace(own.safety, recovery=0.0))
    try:
        certified = _certified_among(plan, own)
    except PlanRefused as refused:
        raise PlanRefused(
            refused.code, f"{refused}{_origin(str(refused), plan, mission)}"
        ) from None
    if not airspace:
        return certified
    limited = replace(own, bounds=airspace.bounds or own.bounds, fence=airspace.fence or own.fence)
    try:
        if limited != own:
            certified_again(_with_scenario(plan, limited))
    except PlanRefused as refused:
        cause = f"{refused}. That limit is the present mission's, and not the plan's own"
        raise PlanRefused(refused.code, cause) from None
    return certified
