"""An amendment as the message that asks the sampler to certify and send it."""

from collections.abc import Sequence

from mfc_planner import msg
from mfc_planner.planning.traffic.amend import Amendment
from mfc_planner.planning.traffic.baseline import switch_time
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.mixture import mixture_message
from mfc_planner.ros.mission import Mission


def switch_on(flight: Flight, earliest: int, names: Sequence[str] = ()) -> tuple[float, int]:
    """The first switch from `earliest` on: in seconds into the flight, and as a ROS time."""
    time = switch_time(flight.plan, flight.elapsed(earliest), names)
    # Followers tell plans apart by their first stamp.
    return time, flight.start + max(round(time * convert.SECOND), 1)


def order_of(
    amendment: Amendment, mission: Mission, flight: Flight | None, now: int, **fields: object
) -> msg.Mixture:
    """Pack an amendment of `flight`, which begins at the epoch of what is left of the `mission`."""
    return mixture_message(
        amendment.mixture,
        mission.scenario,
        header=convert.header(now, mission.scenario.frame),
        sensed=list(mission.sensed),
        start=convert.stamp(mission.epoch),
        replaces=msg.Mixture.REPLACES_PREVIOUS,
        previous_plan_id=flight.plan_id if flight else 0,
        **fields,
    )
