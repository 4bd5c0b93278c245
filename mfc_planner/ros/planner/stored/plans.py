"""A preview or a plan file, as paths that are to fly."""

from dataclasses import dataclass, field, replace

import numpy as np

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.flight.plan import Plan
from mfc_planner.ros.flight import Flight, read_flight, schedule
from mfc_planner.ros.loaded import mission_of_plan
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.mixture import mixture_message
from mfc_planner.ros.mission import Mission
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


def _check_report(plan: Plan) -> None:
    """No proof covers these figures, but they must fit a message, and set a replan's lead."""
    settings, solves = plan.mixture.settings, [leg.convergence for leg in plan.mixture.legs]
    counts = [settings.iterations or 0, *(solve.iterations for solve in solves)]
    amounts = [plan.seconds, settings.gap or 0, settings.time_budget or 0]
    amounts += [*counts, *(solve.seconds for solve in solves)]
    typed = isinstance(settings.method, str) and all(isinstance(count, int) for count in counts)
    if not (typed and all(isinstance(x, int | float) and 0 <= x < 2**32 for x in amounts)):
        raise InputError("has a time, a count or an option that no planner wrote", "report")


def from_file(plan: Plan) -> StoredPlan:
    """Raises `InputError` if what the file shows a reviewer is not what would fly."""
    flown = velocities_of(dynamics_of(plan.scenario), plan.states, plan.controls)
    shown = plan.velocities
    if flown is not None and shown is not None and np.abs(flown - shown).max() > SAME_VELOCITY:
        raise InputError("are not those of the paths", "velocities")
    _check_report(plan)
    mission = replace(mission_of_plan(plan), obstacles=plan.scenario.obstacles)
    return StoredPlan(plan, Mission(mission, 0))


def from_preview(preview: Preview) -> StoredPlan:
    """Unpack a preview."""
    flight = read_flight(preview.message)
    plan = certified_again(flight.plan)  # The message does not say what its start breaks.
    return StoredPlan(plan, flight.mission, preview.message.mixture, preview.world)


def flight_for(plan: Plan, mission: Mission, order: msg.Mixture, now: int) -> Flight:
    """The flight that the sampler is to send, from the `start` of the order."""
    kept = ("altitude", "start", "fixed_start", "replaces", "previous_plan_id", "keeps_stop")
    mixture = mixture_message(
        plan.mixture,
        mission.scenario,
        header=convert.header(now, plan.scenario.frame),
        sensed=list(mission.sensed),
        **{name: getattr(order, name) for name in kept},
    )
    return schedule(plan, mixture, convert.nanoseconds(order.start), now)
