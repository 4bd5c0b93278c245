"""The world as it is sensed: `map` and `obstacle_cloud`, each as one obstacle."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from scipy.spatial import cKDTree
from sensor_msgs.msg import PointCloud2

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.msg import ErrorCode
from mfc_planner.ros import topics
from mfc_planner.ros.discovery import PublisherSearch
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused, refusal
from mfc_planner.ros.node import SwarmNode
from mfc_planner.scenario.formats.maps.clouds import from_points, unpack_points
from mfc_planner.scenario.formats.maps.grids import from_occupancy
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.values import Obstacle, Scenario

MATCH_SECONDS = 0.25
"""Between two looks at the qualities of service that the publishers offer."""
_KINDS = {topics.MAP: OccupancyGrid, topics.CLOUD: PointCloud2}

Whereabouts = Callable[[int], Floats]
"""Gives the (K, d) places at which our own UAVs may have been at a stamp."""


def _grid(message: OccupancyGrid) -> MapGeometry:
    info = message.info
    if len(message.data) != info.width * info.height:
        raise InputError(f"it has {len(message.data)} cells, not {info.width} x {info.height}")
    values = np.asarray(message.data, np.int8).reshape(info.height, info.width)
    origin = convert.vectors([info.origin.position], 3)[0]
    return from_occupancy(
        values, info.resolution, origin, convert.rotation(info.origin.orientation)
    )


def _cloud(message: PointCloud2, dim: int, uavs: Floats, radius: float) -> MapGeometry:
    fields = {field.name: (field.offset, field.datatype) for field in message.fields}
    shape, steps = (message.height, message.width), (message.row_step, message.point_step)
    points = unpack_points(message.data, fields, shape, steps, message.is_bigendian)
    points = points[np.isfinite(points).all(axis=1)]
    distances = cKDTree(uavs).query(points[:, :dim], distance_upper_bound=radius)[0]
    return from_points(points[np.isinf(distances)], dim)


class _Feed:
    """One topic: its newest message, still serialised, and the last that could be used."""

    def __init__(self, node: SwarmNode, topic: str) -> None:
        self.data: bytes | None = None
        self.obstacle: Obstacle | None = None
        self.fault: PlanRefused | None = None
        self.read_as: object = None
        self._node, self._topic, self._offers = node, topic, set[DurabilityPolicy]()
        self._subscribe(topics.NEWEST)
        node.every(MATCH_SECONDS, self._match)

    def _subscribe(self, qos: QoSProfile) -> None:
        self._node.create_subscription(_KINDS[self._topic], self._topic, self._hear, qos, raw=True)

    def _match(self) -> None:
        """Best effort hears every publisher, but loses large messages and all that were latched."""
        node = self._node
        for publisher in node.get_publishers_info_by_topic(node.resolve_topic_name(self._topic)):
            reliability, durability = (
                publisher.qos_profile.reliability,
                publisher.qos_profile.durability,
            )
            if reliability == ReliabilityPolicy.RELIABLE and durability not in self._offers:
                self._offers.add(durability)
                self._subscribe(QoSProfile(depth=1, reliability=reliability, durability=durability))

    def _hear(self, data: bytes) -> None:
        if data != self.data:
            self.data, self.read_as = data, None


class Sensors:
    """Each message takes the place of the last on its topic, unless it is refused."""

    def __init__(self, node: SwarmNode) -> None:
        self._node, self._worker, self._reading = node, ThreadPoolExecutor(1), False
        self._feeds = {topic: _Feed(node, topic) for topic in _KINDS}
        self._search = PublisherSearch(node, *_KINDS)

    def settled(self) -> bool:
        """Whether there is data, or no point in waiting for the first."""
        return any(feed.data for feed in self._feeds.values()) or self._search.exhausted()

    def faults(self, blind: bool = False) -> list[PlanRefused]:
        """Why the last messages were refused. With `blind`, only where none was ever used."""
        feeds = self._feeds.values()
        return [feed.fault for feed in feeds if feed.fault and not (blind and feed.obstacle)]

    async def obstacles(
        self, scenario: Scenario, uavs: Whereabouts, anew: bool = False
    ) -> dict[str, Obstacle]:
        """The newest obstacle of each topic. With `anew`, the UAVs may have changed."""
        node, wanted = self._node, (scenario.frame, scenario.dim)
        while self._reading:
            await node.until(lambda: not self._reading)
        self._reading = True
        try:
            for topic, feed in self._feeds.items():
                if feed.data and (feed.read_as != wanted or (anew and topic == topics.CLOUD)):
                    if feed.read_as not in (None, wanted):
                        feed.obstacle = None
                    feed.read_as = wanted
                    await self._read(topic, feed, scenario, uavs)
        finally:
            self._reading = False
        return {topic: feed.obstacle for topic, feed in self._feeds.items() if feed.obstacle}

    async def _read(self, topic: str, feed: _Feed, scenario: Scenario, uavs: Whereabouts) -> None:
        node = self._node
        try:
            message: Any = await node.compute(
                self._worker, deserialize_message, feed.data, _KINDS[topic]
            )
            if (frame := message.header.frame_id) != scenario.frame:
                cause = f"it is in the frame {frame!r}, and the scenario in {scenario.frame!r}"
                raise PlanRefused(ErrorCode.WRONG_FRAME, cause)
            if topic == topics.MAP:
                geometry = await node.compute(self._worker, _grid, message)
            else:
                places = uavs(convert.nanoseconds(message.header.stamp) or node.now())
                cloud = message, scenario.dim, places, self._uav_radius(scenario)
                geometry = await node.compute(self._worker, _cloud, *cloud)
        except (InputError, PlanRefused) as error:
            fault = PlanRefused(refusal(error).code, f"{topic} is refused: {error}")
            if str(fault) != str(feed.fault):
                node.log.error(str(fault))
            feed.fault = fault
        else:
            feed.obstacle = Obstacle("map", (0.0,) * scenario.dim, geometry=geometry)
            feed.fault = None

    def _uav_radius(self, scenario: Scenario) -> float:
        """A UAV's body fits in its clearance, or else in half its separation."""
        safety, setting = scenario.safety, self._node.setting
        error = max(safety.tracking, setting("state_tolerance"))
        return float(setting("uav_radius") or (safety.clearance or safety.separation / 2) + error)
