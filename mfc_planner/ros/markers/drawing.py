"""When the two marker topics are written.

RViz takes one message of a display for each frame that it draws, which may be one a second. So
every message stands alone, and a reader with a queue of one is never behind. RViz also forgets a
layer that is switched off, and all of them on Reset, so both topics repeat while anyone listens.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from rclpy.duration import Duration
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from visualization_msgs.msg import MarkerArray

from mfc_planner.ros import topics
from mfc_planner.ros.markers.feeds import Feeds, SceneInputs
from mfc_planner.ros.markers.scene import MarkerScene, Plans, Remarks, writer
from mfc_planner.ros.markers.snapshot import Snapshot
from mfc_planner.ros.markers.status import caption
from mfc_planner.ros.markers.wire import label
from mfc_planner.ros.node import SwarmNode

FRAME_SECONDS = 0.025
"""The least time between live messages. A stream of 30 a second gets through, despite jitter."""
LEAST_SECONDS = 0.55
"""The least time between whole scenes, which leaves room for the jitter of their delivery."""
REPEAT_SECONDS, BYTES_PER_SECOND = (1.0, 3.0), 1e6
"""A scene is repeated within these times, and within them no faster than this."""
LARGE_BYTES, DELIVERY_SECONDS = 200_000, 4.0
"""A larger scene overflows a busy reader's buffer, and its repair ends if the next one comes. So
that waits for up to this long."""
LIFETIME_SECONDS = 6.0


class Drawing:
    """Publishes `markers/live`, and the whole scene on the `publisher` of `markers`."""

    def __init__(self, node: SwarmNode, publisher: Publisher) -> None:
        self._node, self._publisher = node, publisher
        self._live = node.create_publisher(MarkerArray, topics.LIVE_MARKERS, QoSProfile(depth=1))
        self._feeds = Feeds(node, self._draw_live)
        self._worker = ThreadPoolExecutor(1)
        self._writers = {live: writer(live) for live in (False, True)}
        self._scene: MarkerScene | None = None
        self._made_from: SceneInputs | None = None
        self._remarks: Remarks | None = None
        self._news: object = None
        """What the last whole scene showed, but for positions and progress."""
        self._drawn_at = self._live_at = -math.inf
        self._size = self._readers = 0
        self._busy = self._closed = False

    def close(self) -> None:
        """Stop for good."""
        self._closed = True
        self._feeds.close()
        self._node.destroy_publisher(self._live)
        self._worker.shutdown(wait=False)

    def update(self, plans: Plans) -> None:
        """Call it a few times a second."""
        node, feeds = self._node, self._feeds
        feeds.poll(plans.flights)
        self._remarks = None
        if not feeds.report.watched:
            self._draw_live()
        waited = node.age() - self._drawn_at
        if self._busy or waited < LEAST_SECONDS or self._is_on_its_way(waited):
            return
        report, inputs = feeds.report, feeds.inputs(plans)
        status, readers = report.status, self._publisher.get_subscription_count()
        outdated = bool(self._scene and node.now() > self._scene.valid_until)
        news = (inputs, status.plan_id, status.state, status.safe, report.notices, report.watched)
        joined, self._readers = readers > self._readers, readers
        period = np.clip(self._size / BYTES_PER_SECOND, *REPEAT_SECONDS)
        if outdated or news != self._news or joined or (readers and waited >= period):
            self._news, self._busy = news, True
            node.start(self._draw_whole, inputs, outdated)

    def _is_on_its_way(self, waited: float) -> bool:
        if self._size < LARGE_BYTES or waited > DELIVERY_SECONDS:
            return False
        return not self._publisher.wait_for_all_acked(Duration())

    def _lifetime(self) -> int:
        """RViz counts it in ROS time."""
        return math.ceil(LIFETIME_SECONDS * self._node.clock_speed)

    async def _draw_whole(self, inputs: SceneInputs, outdated: bool) -> None:
        node = self._node
        try:
            if outdated or inputs != self._made_from:
                # Should the new scene fail, the old one must not pass for it.
                self._made_from, scene = inputs, None
                try:
                    scene = await node.compute(self._worker, inputs.scene, node.now())
                finally:
                    self._scene, self._remarks = scene, None
            if not self._closed and (self._scene or self._feeds.report.notices):
                work = self._whole, self._scene, self._feeds.snapshot(), self._lifetime()
                data = await node.compute(self._worker, *work)
                if not self._closed:
                    self._publisher.publish(data)
                self._size = len(data)
        except Exception as error:
            node.log.error(f"The markers were not drawn: {node.explain(error)}")
        finally:
            self._drawn_at, self._busy = node.age(), False

    def _whole(self, scene: MarkerScene | None, snapshot: Snapshot, lifetime: int) -> bytes:
        if scene:
            return self._writers[False].write(scene.frame, scene.whole(snapshot), lifetime)
        return self._bare(False, snapshot, lifetime)

    def _draw_live(self) -> None:
        age, scene = self._node.age(), self._scene
        if age < self._live_at + FRAME_SECONDS or not self._live.get_subscription_count():
            return
        self._live_at, snapshot, lifetime = age, self._feeds.snapshot(), self._lifetime()
        if scene:
            self._remarks = self._remarks or scene.remarks(snapshot)
            layers = scene.live(snapshot, self._remarks)
            self._live.publish(self._writers[True].write(scene.frame, layers, lifetime))
        else:
            self._live.publish(self._bare(True, snapshot, lifetime))

    def _bare(self, live: bool, snapshot: Snapshot, lifetime: int) -> bytes:
        """Without a scenario there is only the status, where config/swarm.rviz looks."""
        text, color, _ = caption(snapshot.report, snapshot.now)
        status = label("status", text, (10, 4, 4), 1.0, (*color, 1.0))
        return self._writers[live].write("map", [status], lifetime)
