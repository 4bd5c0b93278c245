"""A preview or a plan file, as paths that are to fly."""

from dataclasses import dataclass, field, replace

import numpy as np

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.flight.plan import Plan
from mfc_planner.ros.flight import read_flight
from mfc_planner.ros.messages import convert
from mfc_planner.ros.mission import Mission, mission_of_plan
from mfc_planner.ros.planner.stored.preview import Preview
from mfc_planner.ros.recertify import certified_again
from mfc_planner.ros.uavs.expected import HOVER_SPEED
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
    def is_preview(self) -> bool:
        """Otherwise it is from a file."""
        return bool(self.order.plan_id)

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
