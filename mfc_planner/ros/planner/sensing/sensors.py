"""From the sensors' topics to obstacles, and to what is wrong with them."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from nav_msgs.msg import OccupancyGrid
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.msg import ErrorCode
from mfc_planner.ros import topics
from mfc_planner.ros.discovery import PublisherSearch
from mfc_planner.ros.frames.rigid import Transform
from mfc_planner.ros.messages.codes import PlanRefused, refusal
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.sensing.contents import SensedCloud, SensedGrid
from mfc_planner.ros.planner.sensing.feed import Feed
from mfc_planner.scenario.values import Obstacle, Scenario

BODY_SHARE = 0.9
"""Of the clearance: how far a UAV's body may reach. The rest is for the error of its position."""
LEAST_REACH = 1e-3
"""Metres. With no clearance, a UAV is still the point or the cell that it lies on."""
TF_LAG = 0.3
"""Seconds by which a sensor's transform may come after its message: three periods at 10 Hz."""
_KINDS = {topics.MAP: OccupancyGrid, topics.CLOUD: PointCloud2}
_CONTENTS = {topics.MAP: SensedGrid, topics.CLOUD: SensedCloud}

UavPositions = Callable[[int], Floats]
"""Gives the (K, d) positions of our own UAVs at a stamp."""


class Sensors:
    """Each message takes the place of the last on its topic, unless it is refused."""

    def __init__(self, node: SwarmNode) -> None:
        self._node, self._worker, self._reading = node, ThreadPoolExecutor(1), False
        self._feeds = [Feed(node, topic, kind) for topic, kind in _KINDS.items()]
        self._search = PublisherSearch(node, *_KINDS)
        self._contents: dict[str, Any] = {}
        self._places: dict[str, tuple[tuple[str, int], Transform]] = {}
        """Each message's transform, with the frame and the stamp that it is for."""
        self._obstacles: dict[str, Obstacle] = {}
        self._faults: dict[str, PlanRefused] = {}
        self._space: tuple[str, int] | None = None
        """The frame and the dimensions that the obstacles are for."""

    def settled(self) -> bool:
        """Whether there is data, or no point in waiting for the first."""
        return any(feed.data for feed in self._feeds) or self._search.exhausted()

    def _silence(self) -> str:
        for feed in self._feeds:
            if seconds := feed.silence(self._node.setting("sensor_timeout")):
                return f"{feed.topic} has been silent for {seconds:.1f} s"
        if self.settled() and not any(feed.data for feed in self._feeds):
            return f"nothing has come on {' or '.join(_KINDS)}"
        return ""

    def timed_out(self) -> str:
        """Name a sensor that is silent, if `sensor_timeout` makes that unsafe."""
        return self._silence() if self._node.setting("sensor_timeout") else ""

    def warnings(self) -> list[str]:
        """All that keeps the planner's world from being the sensed one. Some may be empty."""
        unread = any(feed.misses_updates() for feed in self._feeds)
        advice = "the map's updates are not read: install map_msgs, or publish whole maps"
        return [*map(str, self._faults.values()), advice * unread, self._silence()]

    def check(self, in_flight: bool) -> None:
        """Raise `PlanRefused` if a plan would be made blind. A replan may lack a refused map."""
        for topic in () if in_flight else self._faults.keys() - self._obstacles.keys():
            raise self._faults[topic]
        if silence := self.timed_out():
            raise PlanRefused(ErrorCode.STALE_STATE, silence)

    async def obstacles(
        self, scenario: Scenario, uavs: UavPositions, anew: bool = False
    ) -> dict[str, Obstacle]:
        """The newest obstacle of each topic. With `anew`, the UAVs are taken out again."""
        while self._reading:
            await self._node.until(lambda: not self._reading)
        self._reading = True
        try:
            if self._space != (space := (scenario.frame, scenario.dim)):
                self._space, self._obstacles, anew = space, {}, True
            for feed in self._feeds:
                if feed.data and (
                    anew or feed.is_new or feed.updates or self._has_frame_now(feed, scenario)
                ):
                    await self._read(feed, scenario, uavs)
        finally:
            self._reading = False
        return dict(self._obstacles)

    async def _read(self, feed: Feed, scenario: Scenario, uavs: UavPositions) -> None:
        node, topic, data, fault = self._node, feed.topic, feed.data, None
        updates = [feed.updates.popleft() for _ in range(len(feed.updates))]
        try:
            if feed.is_new:
                feed.is_new, self._contents[topic] = False, None
                self._places.pop(topic, None)
                self._contents[topic] = await node.compute(
                    self._worker, lambda: _CONTENTS[topic](deserialize_message(data, feed.kind))
                )
            if not (content := self._contents[topic]):
                return
            for update in updates:
                try:
                    content.update(update)
                except InputError as error:
                    fault = refusal(error)
            place = await self._place(topic, content, scenario.frame)
            bodies = uavs(content.stamp or node.now()), self._reach(scenario)
            geometry = await node.compute(self._worker, content.geometry, *bodies, place)
            self._obstacles[topic] = Obstacle("map", (0.0,) * scenario.dim, geometry=geometry)
        except (InputError, PlanRefused) as error:
            fault = refusal(error)
        before = self._faults.pop(topic, None)
        if fault:
            self._faults[topic] = PlanRefused(fault.code, f"{topic} is refused: {fault}")
            if str(self._faults[topic]) != str(before):
                node.log.error(str(self._faults[topic]))

    def _has_frame_now(self, feed: Feed, scenario: Scenario) -> bool:
        """Whether a message was refused for want of a transform that has come since."""
        fault, content = self._faults.get(feed.topic), self._contents.get(feed.topic)
        if fault and content and fault.code == ErrorCode.WRONG_FRAME:
            with suppress(PlanRefused):
                self._node.frames.transform(content.frame, scenario.frame, content.stamp, "")
                return True
        return False

    async def _place(self, topic: str, content: Any, target: str) -> Transform:
        """Where a message's frame was at its stamp. That is kept, since tf2 forgets."""
        node, source, stamp = self._node, content.frame, content.stamp
        if topic not in self._places or self._places[topic][0] != (target, stamp):
            await node.until(lambda: node.frames.settled(source, target))
            if node.frames.knows(source, target) and stamp + TF_LAG * SECOND > node.now():
                await node.until(lambda: node.frames.knows(source, target, stamp), TF_LAG)
            transform = node.frames.transform(source, target, stamp, "it is")
            self._places[topic] = (target, stamp), transform
        return self._places[topic][1]

    def _reach(self, scenario: Scenario) -> float:
        """The metres from a UAV's centre within which its body lies."""
        radius, most = self._node.setting("uav_radius"), BODY_SHARE * scenario.safety.clearance
        if radius > most:
            text = f"uav_radius is cut to {most:g} m, since a UAV may fly that near an obstacle"
            self._node.log.warning(f"{text}. Raise safety.clearance", once=True)
        return float(max(min(radius or most, most), LEAST_REACH))
