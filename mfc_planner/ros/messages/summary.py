"""Figures from messages, as text for people."""

import math

from mfc_planner import msg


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
