"""The topics from which the markers are drawn. They are polled, so they never wake the node."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message

from mfc_planner import msg
from mfc_planner.ros import topics
from mfc_planner.ros.diagnostics import ERROR, OK, PERIOD_SECONDS
from mfc_planner.ros.flight import Flight, read_flight
from mfc_planner.ros.markers.scene import MarkerScene, Plans, last_chance
from mfc_planner.ros.markers.snapshot import Notice, Report, Snapshot
from mfc_planner.ros.markers.style import Sizes
from mfc_planner.ros.messages.convert import unpacked
from mfc_planner.ros.messages.path_bytes import read_pose_array
from mfc_planner.ros.mission import Mission, read_mission
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.polled_topics import PolledTopics

SILENT_SECONDS = 5 * PERIOD_SECONDS
"""A node or a stream that says nothing for this long is taken to be down."""
_LATCHED = {
    topics.STATUS: msg.Status,
    topics.LOADED: msg.Mixture,
    topics.HAZARDS: msg.Hazards,
    topics.PREVIEW: msg.Flight,
    topics.PREDICTED: msg.Obstacles,
}
_OWN_HEALTH = ": state"


class SceneInputs(NamedTuple):
    """All that a scene is made from. The messages are still serialised, or empty."""

    plans: Plans
    loaded: bytes
    hazards: bytes
    preview: bytes

    def scene(self, now: int) -> MarkerScene | None:
        """Read them, which is work for a worker. Without a scenario there is no scene."""
        preview = _preview(self.preview)
        if preview and now > last_chance(preview):
            preview = None
        loaded, aimed = _loaded(self.loaded) if self.loaded else (None, None)
        if flights := self.plans.flights:
            last = flights[-1]
            mission = _known(self.hazards, last.plan_id, last.start) or last.mission
            return MarkerScene(mission, last.altitude, self.plans, preview, aimed)
        if preview:
            return MarkerScene(preview.mission, preview.altitude, self.plans, preview, aimed)
        return MarkerScene(loaded, aimed.altitude, self.plans) if loaded and aimed else None


@lru_cache(1)
def _loaded(data: bytes) -> tuple[Mission, Sizes]:
    message = deserialize_message(data, msg.Mixture)
    scenario = unpacked(message.mission, message.maps)
    return Mission(scenario, 0), Sizes.of(scenario, message.altitude)


@lru_cache(1)
def _preview(data: bytes) -> Flight | None:
    message = deserialize_message(data, msg.Flight) if data else msg.Flight()
    return read_flight(message) if message.mixture.plan_id else None


@lru_cache(1)
def _known(data: bytes, plan_id: int, start: int) -> Mission | None:
    """The mission with the obstacles that the planner has learnt since it made that plan."""
    message = deserialize_message(data, msg.Hazards) if data else msg.Hazards()
    return read_mission(message, start) if message.plan_id == plan_id else None


class Feeds:
    """`on_poses` is called for each message of the UAVs' positions."""

    def __init__(self, node: SwarmNode, on_poses: Callable[[], None]) -> None:
        self._node, self._on_poses = node, on_poses
        self._latched = PolledTopics(node, topics.latched())
        self._latched.listen(_LATCHED)
        self._diagnostics = PolledTopics(node, QoSProfile(depth=100))
        self._diagnostics.listen({topics.DIAGNOSTICS: DiagnosticArray})
        self._stream = node.create_subscription(
            PoseArray, topics.POSES, self._hear_poses, topics.NEWEST, raw=True
        )
        self._last = dict.fromkeys(_LATCHED, b"")
        self._status, self._tracked = msg.Status(safe=True), msg.Obstacles()
        self._health: dict[str, tuple[float, Any]] = {}
        self._poses, self._poses_at = b"", -math.inf
        self.report = Report()

    def close(self) -> None:
        """Stop listening."""
        self._latched.listen({})
        self._diagnostics.listen({})
        self._node.destroy_subscription(self._stream)

    def _hear_poses(self, data: bytes) -> None:
        self._poses, self._poses_at = data, self._node.age()
        self._on_poses()

    def poll(self, flights: tuple[Flight, ...]) -> None:
        """Take what has come, and make a new `report` of it."""
        node = self._node
        for topic, data in self._latched.collect():
            self._last[topic] = data
            if topic == topics.STATUS:
                self._status = deserialize_message(data, msg.Status)
            elif topic == topics.PREDICTED:
                self._tracked = deserialize_message(data, msg.Obstacles)
        for _, data in self._diagnostics.collect():
            # A robot may have many other diagnostics, which are not worth unpacking.
            if _OWN_HEALTH.encode() in data:
                for one in deserialize_message(data, DiagnosticArray).status:
                    if one.name.endswith(_OWN_HEALTH) and one.hardware_id == node.get_namespace():
                        self._health[one.name] = node.age(), one
        notices, planning = [], False
        for name, (heard, health) in self._health.items():
            if node.age() > heard + SILENT_SECONDS:
                role = name.removesuffix(_OWN_HEALTH).rpartition("/")[2]
                notices.append(Notice(f"The {role} has fallen silent"))
                continue
            if health.level != OK:
                notices.append(Notice(health.message, health.level == ERROR))
            values = {one.key: one.value for one in health.values}
            planning |= values.get("requests", "0") != "0"
            if refusal := values.get("last refusal"):
                notices.append(Notice(refusal))
        watched = node.age() < self._poses_at + SILENT_SECONDS
        self.report = Report(
            flights, self._status, tuple(notices), planning, watched, self._tracked
        )

    def inputs(self, plans: Plans) -> SceneInputs:
        """As of the last poll."""
        last = self._last
        return SceneInputs(plans, last[topics.LOADED], last[topics.HAZARDS], last[topics.PREVIEW])

    def snapshot(self) -> Snapshot:
        """The last positions. For a moment, a new swarm's may come before or after its names."""
        stamp, points = read_pose_array(self._poses) if self._poses else (0, np.empty((0, 3)))
        now = stamp if self.report.watched else self._node.now()
        if len(points) != len(self.report.names):
            points = np.full((len(self.report.names), 3), np.nan)
        return Snapshot(self.report, now, points)
