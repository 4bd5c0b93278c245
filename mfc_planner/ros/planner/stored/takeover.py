"""Whether a stored plan can take over from where the UAVs are."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.msg import ErrorCode
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.planner.stored.plans import StoredPlan
from mfc_planner.ros.uavs.expected import rows_of
from mfc_planner.scenario.values import Scenario


def same_space(one: Scenario, other: Scenario) -> bool:
    """Whether their coordinates mean the same."""
    return (one.frame, one.dim) == (other.frame, other.dim)


def continues(stored: StoredPlan, flight: Flight | None) -> bool:
    """Whether it is a preview, and nothing has been sent since it was asked for."""
    order = stored.order
    if stored.resets:
        return False
    return bool(order.plan_id and order.previous_plan_id == (flight.plan_id if flight else 0))


def check_places(
    stored: StoredPlan, names: tuple[str, ...], places: Floats, tolerance: float
) -> None:
    """Raise `PlanRefused` unless these UAVs, at (K, d) `places`, are on their paths' starts."""
    rows = {name: row for row, name in enumerate(stored.plan.scenario.names)}
    starts = stored.plan.paths[[rows[name] for name in names], 0]
    errors = np.linalg.norm(starts - places, axis=-1)
    if errors.max(initial=0.0) > tolerance:
        worst = int(errors.argmax())
        start = ", ".join(f"{x:.2f}" for x in starts[worst])
        raise PlanRefused(
            ErrorCode.WRONG_START,
            f"{names[worst]} is {errors[worst]:.2f} m from ({start}), where its path begins, and "
            f"{tolerance:g} m is allowed",
        )


def check_follows(stored: StoredPlan, flight: Flight, tolerance: float) -> None:
    """As `check_places`, for UAVs that do not report, and so are where a flight left them."""
    scenario = stored.plan.scenario
    if names := tuple(sorted({*scenario.names} & {*flight.scenario.names})):
        if not same_space(scenario, flight.scenario):
            cause = f"the plan is not in the frame and dimensions of plan {flight.plan_id}"
            raise PlanRefused(ErrorCode.WRONG_FRAME, cause)
        if not stored.begins_at_rest:
            raise PlanRefused(ErrorCode.WRONG_START, "the plan begins in motion, and the UAVs rest")
        check_places(stored, names, flight.plan.paths[rows_of(names, flight), -1], tolerance)
