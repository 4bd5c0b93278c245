"""Vehicles that have a frame of their own, such as an autopilot's, which begins at power-on.

Such a vehicle's setpoints are moved into its frame. Its odometry is moved out of it and published
as the UAV's state, so the check before the first setpoint holds in the frame that it flies in.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import NavSatFix
from transforms3d.euler import euler2mat
from transforms3d.quaternions import mat2quat

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.ros import topics
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.curves import CubicCurves, check_names
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.polled_topics import PolledTopics
from mfc_planner.ros.uavs.reports import read_report
from mfc_planner.ros.uavs.rules import PlannerRules
from mfc_planner.scenario.geodesy import to_geodetic, to_local
from mfc_planner.scenario.values import Site

PREFIX, FROM_FIX = "origins.", "fix"
RELAY_SECONDS = 0.05
"""Between two looks at the vehicles' odometry: as often as the monitor wants it."""


class Origin(NamedTuple):
    """A vehicle's frame in the scenario's: its (3,) origin, and its axes as (3, 3) columns."""

    position: Floats
    axes: Floats

    def inward(self, setpoint: Floats) -> Floats:
        """A (4, 4) setpoint of the scenario's frame, in this one."""
        moved = setpoint.copy()
        moved[0] -= [*self.position, np.arctan2(self.axes[1, 0], self.axes[0, 0])]
        moved[:, :3] = moved[:, :3] @ self.axes
        return moved


def origin_at(site: Sequence[float], fix: Sequence[float]) -> Origin:
    """The frame that points east, north and up at a fix. Both are latitude, longitude, altitude."""
    corners = to_geodetic(Site(tuple(fix)), np.vstack([np.zeros(3), np.eye(3)]))
    position, *tips = to_local(Site(tuple(site)), corners)
    return Origin(position, np.transpose(tips - position))


def read_origins(values: Mapping[str, Any]) -> dict[str, Origin | None]:
    """Each UAV's origin from the parameters, or None if it is to come as a fix."""
    origins: dict[str, Origin | None] = {}
    for key, value in values.items():
        check_names([name := key.removeprefix(PREFIX)], f"parameter {key}")
        numbers = np.asarray(value)
        if isinstance(value, str) and value == FROM_FIX:
            origins[name] = None
        elif (
            numbers.dtype.kind in "if"
            and numbers.shape in ((3,), (4,))
            and np.isfinite(value).all()
        ):
            origins[name] = Origin(numbers[:3].astype(float), euler2mat(0, 0, numbers[3:].sum()))
        else:
            cause = f"must be [x, y, z], [x, y, z, yaw] or {FROM_FIX}, not {value!r}"
            raise InputError(cause, f"parameter {key}")
    return origins


class Origins:
    """`is_flown` says whether a UAV has setpoints. Its origin cannot change while it has."""

    def __init__(
        self,
        node: SwarmNode,
        rules: PlannerRules,
        origins: Mapping[str, Origin | None],
        is_flown: Callable[[str], bool],
    ) -> None:
        self._node, self._rules, self._is_flown = node, rules, is_flown
        self._origins, self._fixes = dict(origins), dict[str, tuple[float, ...]]()
        self._placed: dict[str, object] = {}
        """For each origin that came as a fix, what it was computed from."""
        self._heard: dict[str, tuple[str, float]] = {}
        """The frame of each vehicle's last odometry, and the node's age then."""
        self._owners = {f"{name}/local_odom": name for name in origins}
        self._polled = PolledTopics(node, topics.NEWEST)
        self._polled.listen(dict.fromkeys(self._owners, Odometry))
        self._relays = {
            name: node.uav_publisher(Odometry, f"{name}/odom", QoSProfile(depth=1))
            for name in origins
        }
        for name in (name for name, origin in origins.items() if origin is None):
            for qos in (topics.NEWEST, topics.latched()):  # It may be sent once, or all the time.
                node.create_subscription(
                    NavSatFix, f"{name}/origin", partial(self._hear, name), qos
                )
        if origins:
            node.every(RELAY_SECONDS, self._relay)

    def __contains__(self, name: str) -> bool:
        return name in self._origins

    def _hear(self, name: str, fix: NavSatFix) -> None:
        place = fix.latitude, fix.longitude, fix.altitude
        if fix.status.status >= 0 and np.isfinite(place).all() and abs(fix.latitude) <= 90:
            self._fixes[name] = place
        else:
            self._node.log.warning(f"{name}/origin holds no fix", throttle_duration_sec=5.0)

    def _relay(self) -> None:
        rules = self._rules.latest
        for name, fix in self._fixes.items():
            news = tuple(rules.site), fix
            if len(rules.site) and self._placed.get(name) != news and not self._is_flown(name):
                self._origins[name], self._placed[name] = origin_at(*news), news
        for topic, data in self._polled.collect():
            name = self._owners[topic]
            if (origin := self._origins[name]) and rules.frame:
                local = deserialize_message(data, Odometry)
                self._heard[name] = local.header.frame_id, self._node.age()
                self._relays[name].publish(_outward(local, origin, rules.frame, name))

    def fault(self, name: str, curves: CubicCurves) -> str:
        """Why a UAV's own frame cannot be related to that of the curves, if so."""
        rules = self._rules.latest
        if name not in self._origins:
            return ""
        if (curves.frame, curves.site) != (rules.frame, tuple(rules.site)):
            return f"{name}'s origin is for the frame and the site of the planner's own scenario"
        if self._origins[name] is None:
            return f"{name}'s origin needs a site in the scenario, and a fix on {name}/origin"
        if self._node.age() > self._heard.get(name, ("", -np.inf))[1] + self._rules.timeout():
            return f"{name} has an origin, and no fresh state on {name}/local_odom"
        return ""

    def localise(self, names: Sequence[str], frames: list[str], setpoints: Floats) -> None:
        """Move those of the (4, N, 4) setpoints that have an origin into it, and name its frame."""
        for index, name in enumerate(names if self._origins else ()):
            if origin := self._origins.get(name):
                setpoints[:, index] = origin.inward(setpoints[:, index])
                frames[index] = self._heard[name][0]


def _outward(local: Odometry, origin: Origin, frame: str, name: str) -> Odometry:
    """The same pose in the scenario's frame, with the velocity in the body's."""
    report, turn = read_report(local), convert.rotation(local.pose.pose.orientation)
    moved = Odometry(header=convert.header(report.stamp, frame), child_frame_id=name)
    at, facing, speed = (
        moved.pose.pose.position,
        moved.pose.pose.orientation,
        moved.twist.twist.linear,
    )
    at.x, at.y, at.z = (origin.position + origin.axes @ report.position).tolist()
    if np.isfinite(turn).all() and report.twists is not None:
        facing.w, facing.x, facing.y, facing.z = mat2quat(origin.axes @ turn).tolist()
        speed.x, speed.y, speed.z = (report.twists[0] @ turn).tolist()
    return moved
