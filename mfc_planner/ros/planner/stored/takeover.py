"""Whether, when and in place of what a stored plan can begin. Times are ROS nanoseconds."""

from operator import attrgetter

import numpy as np

from mfc_planner import msg
from mfc_planner.arrays import Floats
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.convert import SECOND, nanoseconds
from mfc_planner.ros.planner.stored.plans import StoredPlan
from mfc_planner.ros.uavs.expected import rows_of

Code = msg.ErrorCode

_swarm = attrgetter("names", "dim", "dynamics", "frame")


def continues(stored: StoredPlan, flight: Flight | None) -> bool:
    """Whether it is a preview, and nothing has been sent since it was asked for."""
    follows = stored.order.previous_plan_id == (flight.plan_id if flight else 0)
    return bool(stored.is_preview and follows and not stored.resets)


def check_at_rest(stored: StoredPlan, flight: Flight, now: int) -> None:
    """Raise `PlanRefused` if a flight is under way that the plan was not made to take over from."""
    if now < flight.end and not (stored.resets or continues(stored, flight)):
        raise PlanRefused(
            Code.OUTDATED if stored.is_preview else Code.WRONG_START,
            f"the swarm is flying plan {flight.plan_id}, which this one does not begin from",
        )


def check_places(
    stored: StoredPlan, names: tuple[str, ...], places: Floats, tolerance: float, advice: str = ""
) -> None:
    """Raise `PlanRefused` unless these UAVs, at (K, d) `places`, are on their paths' starts."""
    rows = {name: row for row, name in enumerate(stored.plan.scenario.names)}
    starts = stored.plan.paths[[rows[name] for name in names], 0]
    errors = np.linalg.norm(starts - places, axis=-1)
    if errors.max(initial=0.0) > tolerance:
        worst = int(errors.argmax())
        start = ", ".join(f"{x:.2f}" for x in starts[worst])
        raise PlanRefused(
            Code.WRONG_START,
            f"{names[worst]} is {errors[worst]:.2f} m from ({start}), where its path begins, and "
            f"{tolerance:g} m is allowed{advice}",
        )


def check_follows(stored: StoredPlan, flight: Flight, tolerance: float, simulated: bool) -> None:
    """As `check_places`, for UAVs that do not report, and so are where a flight left them."""
    scenario, flown = stored.plan.scenario, flight.scenario
    advice = ". With reset, the simulator puts the UAVs at the plan's starts" * simulated
    if not (names := tuple(sorted({*scenario.names} & {*flown.names}))):
        return
    if (scenario.frame, scenario.dim) != (flown.frame, flown.dim):
        cause = f"the plan is not in the frame and the dimensions of plan {flight.plan_id}"
        raise PlanRefused(Code.WRONG_FRAME, cause + advice)
    if not stored.begins_at_rest:
        raise PlanRefused(Code.WRONG_START, f"the plan begins in motion, and the UAVs rest{advice}")
    check_places(stored, names, flight.plan.paths[rows_of(names, flight), -1], tolerance, advice)


def order_for(stored: StoredPlan, flight: Flight | None, altitude: float) -> msg.Mixture:
    """The fields that say what the paths replace. `altitude` is for a new 2D mission."""
    order = msg.Mixture(replaces=msg.Mixture.REPLACES_PREVIOUS, altitude=altitude)
    order.previous_plan_id = flight.plan_id if flight else 0
    if continues(stored, flight):
        for name in ("replaces", "altitude", "keeps_stop"):
            setattr(order, name, getattr(stored.order, name))
    elif flight and (stored.resets or _swarm(stored.plan.scenario) != _swarm(flight.scenario)):
        order.replaces = msg.Mixture.REPLACES_ANY
    elif flight:
        order.altitude = flight.altitude
    return order


def start_of(stored: StoredPlan, before: Flight | None, now: int, lead: float) -> int:
    """When the plan begins, should that matter: at its switch, or at least `lead` seconds on.

    `before` is the flight that it follows. Raises `PlanRefused` if the switch has passed.
    """
    planned, end = nanoseconds(stored.order.start), before.end if before else 0
    at_switch = planned < end or not stored.begins_at_rest
    if not (stored.order.fixed_start and at_switch and continues(stored, before)):
        return max(now + int(lead * SECOND), planned, end)
    if planned <= now:
        cause = f"the preview's switch was {(now - planned) / SECOND:.1f} s ago"
        raise PlanRefused(Code.TOO_LATE, f"{cause}. Ask again, or raise preview_time")
    return planned
