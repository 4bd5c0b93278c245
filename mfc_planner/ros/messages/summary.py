"""Figures from messages, as text for people."""

import math
from collections.abc import Sequence

from mfc_planner import msg
from mfc_planner.ros.messages.convert import SECOND, nanoseconds

NAMED = 5
"""UAVs that a message names, so that it stays one line."""


def names_text(names: Sequence[str]) -> str:
    """The first few of some UAVs."""
    more = f" and {len(names) - NAMED} more" if len(names) > NAMED else ""
    return ", ".join(names[:NAMED]) + more


def distances_text(figures: msg.Assignment | msg.Status) -> str:
    """The least distances that there are, each after a comma."""
    least = {"separation": figures.separation.distance, "clearance": figures.clearance.distance}
    return "".join(f", least {name} {m:.3f} m" for name, m in least.items() if math.isfinite(m))


def outcome_text(status: msg.Status) -> str:
    """One line on how a flight ended."""
    verdict = "Arrived" if status.state == msg.Status.ARRIVED else "Did not arrive"
    return (
        f"{verdict}: {status.num_arrived} of {status.num_uavs} UAVs at their goals, "
        f"tracking error up to {status.tracking_error:.3f} m{distances_text(status)}"
        + ("" if status.safe else ". A hard distance or bound was BROKEN in flight")
    )


def stop_text(stop: msg.Assignment, reason: bool = True) -> str:
    """One line on a pause or a landing. It begins with the plan's id, which the client reads."""
    what = "lands" if stop.kind == msg.Assignment.LANDING else "brakes to a hover"
    seconds = max(nanoseconds(stop.end) - nanoseconds(stop.header.stamp), 0) / SECOND
    return (
        f"Plan {stop.plan_id}: the swarm {what} within {seconds:.1f} s"
        + (f", since {stop.stop_reason}" if reason and stop.stop_reason else "")
        + (f". NO STOP AVOIDS AN OBSTACLE: {stop.danger}" if stop.danger else "")
    )
