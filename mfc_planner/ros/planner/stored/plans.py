"""A stored plan as a value, and its certificate in a world that may have changed since."""

from dataclasses import dataclass, field, replace

import numpy as np

from mfc_planner import msg
from mfc_planner.certificate.danger import endangered
from mfc_planner.errors import InputError
from mfc_planner.flight.plan import Plan
from mfc_planner.ros.flight import read_flight
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.mission import Mission, mission_of_plan
from mfc_planner.ros.planner.stored.preview import Preview
from mfc_planner.ros.recertify import certified_again
from mfc_planner.ros.uavs.expected import HOVER_SPEED
from mfc_planner.scenario.values import Scenario, calm_after
from mfc_planner.vehicles.custom import dynamics_of
from mfc_planner.vehicles.models import velocities_of

SAME_VELOCITY = 1e-6
"""M/s by which a file's velocities may differ from those of its states: rounding."""


@dataclass(frozen=True)
class StoredPlan:
    """Paths that are to fly as they are."""

    plan: Plan
    mission: Mission
    """What a later replan changes. Its epoch stands for the plan's start."""
    order: msg.Mixture = field(default_factory=msg.Mixture)
    """For a preview: when it was to begin, and what it was to replace. A file's has no id."""
    world: Mission | None = None
    """As for a `Preview`."""
    resets: bool = False
    """Whether the simulator puts the UAVs at its starts, whatever is flying."""

    @property
    def begins_at_rest(self) -> bool:
        """Whether it could begin at any time, after a hover."""
        velocities = self.plan.trajectory.at(0.0)[1]
        slow = np.linalg.norm(velocities, axis=-1).max() <= HOVER_SPEED
        return bool(slow or self.plan.scenario.dynamics == "single_integrator")


def from_file(plan: Plan) -> StoredPlan:
    """Raises `InputError` if what the file shows a reviewer is not what would fly."""
    flown = velocities_of(dynamics_of(plan.scenario), plan.states, plan.controls)
    shown = plan.velocities
    if flown is not None and shown is not None and np.abs(flown - shown).max() > SAME_VELOCITY:
        raise InputError("are not those of the paths", "velocities")
    convert.check_amounts(plan, "seconds")
    mission = replace(mission_of_plan(plan), obstacles=plan.scenario.obstacles)
    return StoredPlan(plan, Mission(mission, 0))


def from_preview(preview: Preview) -> StoredPlan:
    """Unpack a preview."""
    flight = read_flight(preview.message)
    plan = certified_again(flight.plan)  # The message does not say what its start breaks.
    return StoredPlan(plan, flight.mission, preview.message.mixture, preview.world)


def _with_scenario(plan: Plan, scenario: Scenario) -> Plan:
    if plan.itinerary:
        return replace(plan, itinerary=replace(plan.itinerary, scenario=scenario))
    return replace(plan, mixture=replace(plan.mixture, scenario=scenario))


def certified_in(plan: Plan, mission: Scenario, airspace: Scenario | None) -> Plan:
    """The same paths among other obstacles, with a new certificate. Raises `PlanRefused`.

    Args:
        plan: As it was stored.
        mission: Its obstacles take the place of the plan's. Tracks count from the plan's start.
        airspace: A scenario whose bounds and fence the paths must keep, besides their own.
    """
    own = replace(plan.scenario, obstacles=mission.obstacles)
    if not plan.certificate.recovery:  # A start that broke nothing excuses nothing.
        own = replace(own, safety=replace(own.safety, recovery=0.0))
    certified = certified_again(_with_scenario(plan, own))
    if own.obstacles != plan.scenario.obstacles and calm_after(own) > own.duration:
        hover = dynamics_of(own), plan.states, plan.controls, own.duration
        if breach := endangered(own, *hover):
            raise PlanRefused(msg.ErrorCode.UNSAFE, f"after the plan's end, {breach.message}")
    if airspace:
        limited = replace(
            own, bounds=airspace.bounds or own.bounds, fence=airspace.fence or own.fence
        )
        try:
            if limited != own:
                certified_again(_with_scenario(plan, limited))
        except PlanRefused as refused:
            cause = f"{refused}. Those limits are the present mission's, and not the plan's own"
            raise PlanRefused(refused.code, cause) from None
    return certified
