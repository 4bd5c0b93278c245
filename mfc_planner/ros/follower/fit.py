"""Whether a UAV can take up a curve without a jump. Times are nanoseconds."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from mfc_planner.ros.follower.timetable import Timetable
from mfc_planner.ros.messages.curves import CubicCurves
from mfc_planner.ros.uavs.expected import coasted
from mfc_planner.ros.uavs.states import Measured

VELOCITY_ERROR, VELOCITY_SHARE = 0.4, 0.25
"""A vehicle moves with a curve within so many m/s for noise, plus this share of it for lag."""


def continuing(
    curves: CubicCurves, names: Sequence[str], table: Timetable, now: int, reach: float
) -> list[str]:
    """The UAVs whose curves take over within `reach` metres of their setpoints."""
    time, flown = max(now, curves.start), [name for name in names if name in table]
    jumps = curves.at(time, [curves.rows[name] for name in flown]) - table.at(flown, time)
    return list(compress(flown, np.linalg.norm(jumps[0, :, :3], axis=1) <= reach))


def miss_at_start(curves: CubicCurves, table: Timetable, vehicle: Measured) -> float:
    """The metres between a curve's start and where one vehicle will be by then.

    It may keep its velocity or stand still, or follow its old curve at its present offset.
    """
    (name,), stamp = vehicle.names, int(vehicle.stamps[0])
    places = [vehicle.positions[0], coasted(vehicle, curves.start)[0][0]]
    if name in table:
        way = table.at([name], curves.start) - table.at([name], stamp)
        places.append(vehicle.positions[0] + way[0, 0, :3])
    start = curves.at(curves.start, [curves.rows[name]])[0, 0, :3]
    return float(np.linalg.norm(places - start, axis=1).min())


def is_on(curves: CubicCurves, vehicle: Measured, reach: float) -> bool:
    """Whether one vehicle is within `reach` metres of its curve right now, and moves with it."""
    due = curves.at(int(vehicle.stamps[0]), [curves.rows[vehicle.names[0]]])[:2, 0, :3]
    distance, lag = np.linalg.norm(due - [vehicle.positions[0], vehicle.velocities[0]], axis=1)
    return bool(
        distance <= reach and lag <= VELOCITY_ERROR + VELOCITY_SHARE * np.linalg.norm(due[1])
    )
