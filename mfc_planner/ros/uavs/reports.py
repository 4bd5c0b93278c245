"""A UAV's pose, odometry or satellite fix, and the velocity that its last few reports agree on.

A twist is believed only as far as the poses bear it out. By the message's definition it is in the
body frame, but some estimators give it in the world frame, and some leave it at zero.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix, NavSatStatus

from mfc_planner.arrays import Floats
from mfc_planner.ros.frames.rigid import Transform
from mfc_planner.ros.messages.convert import SECOND, nanoseconds, rotation, vectors
from mfc_planner.scenario.geodesy import to_local
from mfc_planner.scenario.values import Site

TWIST_ERROR, TWIST_SHARE = 0.1, 0.1
"""A good twist misses the poses by under so many m/s for noise, plus this share of it for lag."""


class StateReport(NamedTuple):
    """One message. Vectors are 3D and in its `frame`, and the stamp is in nanoseconds."""

    frame: str
    stamp: int
    position: Floats
    yaw: float
    twists: Floats | None
    """(2, 3): odometry's velocity as its frames declare it, and then as read the other way."""

    def moved(self, transform: Transform, frame: str) -> "StateReport":
        """The same report in another frame, which is taken to stand still."""
        twists = None if self.twists is None else transform.directions(self.twists)
        position, yaw = transform.points(self.position), transform.yaw(self.yaw)
        return StateReport(frame, self.stamp, position, yaw, twists)


class Velocity(NamedTuple):
    """A (3,) velocity in m/s, the stamp at which it held, and whether a twist was set aside."""

    value: Floats
    stamp: int
    overruled: bool = False


def read_report(message: Odometry | PoseStamped) -> StateReport:
    """Unpack either kind of message."""
    frame, twists = message.header.frame_id, None
    pose = message.pose.pose if isinstance(message, Odometry) else message.pose
    turn = rotation(pose.orientation)
    if isinstance(message, Odometry):
        (twist,) = vectors([message.twist.twist.linear], 3)
        twists = np.array([turn @ twist, twist])[:: -1 if message.child_frame_id == frame else 1]
    position, yaw = vectors([pose.position], 3)[0], math.atan2(turn[1, 0], turn[0, 0])
    return StateReport(frame, nanoseconds(message.header.stamp), position, yaw, twists)


def read_fix(message: NavSatFix, site: Site, frame: str, dim: int) -> StateReport:
    """Put a fix in a site's frame. It has no yaw, and with no satellites no position: NaN."""
    altitude = message.altitude if dim == 3 or math.isfinite(message.altitude) else site.origin[2]
    place = np.array([message.latitude, message.longitude, altitude])
    usable = message.status.status >= NavSatStatus.STATUS_FIX and np.isfinite(place).all()
    position = to_local(site, place) if usable and abs(place[0]) <= 90 else np.full(3, np.nan)
    return StateReport(frame, nanoseconds(message.header.stamp), position, math.nan, None)


def _minmod(rows: Floats) -> Floats:
    """On each axis the value nearest to 0, or 0 where the signs differ.

    So neither noise nor one jump of the position counts as motion, and a stop counts at once.
    """
    return np.asarray(np.clip(0.0, rows.min(axis=0), rows.max(axis=0)))


def velocity_of(reports: Sequence[StateReport]) -> Velocity:
    """Estimate the velocity from one topic's last reports, oldest first, with distinct stamps."""
    last, stamps = reports[-1], np.array([report.stamp for report in reports])
    if len(reports) == 1:
        known = last.twists is not None and np.isfinite(last.twists[0]).all()
        return Velocity(np.asarray(last.twists)[0] if known else np.zeros(3), last.stamp)
    slopes = np.diff([one.position for one in reports], axis=0) / np.diff(stamps)[:, None] * SECOND
    if last.twists is not None:
        twists = np.array([report.twists for report in reports])
        errors = (twists[:-1] + twists[1:]) / 2 - slopes[:, None]
        best = np.nan_to_num(np.linalg.norm(errors, axis=-1).sum(axis=0), nan=np.inf).argmin()
        allowed = TWIST_ERROR + TWIST_SHARE * np.linalg.norm(last.twists[best])
        if np.linalg.norm(_minmod(errors[:, best])) <= allowed < np.inf:
            return Velocity(last.twists[best], last.stamp)
    return Velocity(_minmod(slopes), (reports[0].stamp + last.stamp) // 2, last.twists is not None)


def position_at(reports: Sequence[StateReport], stamp: int) -> Floats:
    """The (3,) position at a stamp, on the line through the reports.

    Before the first it is the first. It is carried past the last only as far as they reach back.
    """
    times = np.array([report.stamp - reports[-1].stamp for report in reports]) / SECOND
    time = (stamp - reports[-1].stamp) / SECOND
    if time > 0:
        return reports[-1].position + min(time, -times[0]) * velocity_of(reports).value
    return np.array(
        [np.interp(time, times, x) for x in np.transpose([r.position for r in reports])]
    )
