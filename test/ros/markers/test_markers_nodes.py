"""The running nodes, as seen by an RViz that draws three frames a second, and clicked on."""

import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")

from geometry_msgs.msg import Point, PoseStamped
from marker_reader import Shown
from rclpy.qos import QoSProfile
from ros_harness import NAMES, STARTS, Swarm, sphere
from visualization_msgs.msg import MarkerArray

from mfc_planner.ros import topics
from mfc_planner.ros.messages.convert import header
from mfc_planner.ros.polled_topics import PolledTopics

FRAME_SECONDS = 1 / 3


class SlowRViz:
    """Each frame takes one message from each display's queue."""

    def __init__(self, swarm, depth=1):
        self._swarm, self._displays = swarm, []
        self.scene, self.live = Shown(), Shown()
        for topic, qos, shown in (
            (topics.MARKERS, topics.latched(depth), self.scene),
            (topics.LIVE_MARKERS, QoSProfile(depth=1), self.live),
        ):
            queue = PolledTopics(swarm.node, qos)
            queue.listen({topic: MarkerArray})
            self._displays.append((queue, shown))
        self._drawn_at = 0.0

    def until(self, condition):
        def frame():
            if time.monotonic() > self._drawn_at + FRAME_SECONDS:
                self._drawn_at = time.monotonic()
                for queue, shown in self._displays:
                    if taken := next(queue.collect(), None):
                        shown.take(taken[1])
            return condition()

        self._swarm.wait(frame)

    def says(self, words):
        self.until(lambda: words in self.live.status)

    def shows_goal(self, goal, name="goals"):
        self.until(lambda: np.isclose(self.scene.points(name), goal, atol=3).all(axis=1).any())


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    with Swarm(tmp_path_factory.mktemp("markers")) as nodes:
        yield nodes.start()


@pytest.fixture(scope="module")
def rviz(swarm):
    return SlowRViz(swarm)


@pytest.fixture(scope="module")
def click(swarm):
    publisher = swarm.node.create_publisher(PoseStamped, "goal_pose", 1)

    def send(x, y, frame="map"):
        swarm.wait(publisher.get_subscription_count)
        pose = PoseStamped()
        pose.header.frame_id, pose.pose.position.x, pose.pose.position.y = frame, x, y
        publisher.publish(pose)

    return send


def test_a_slow_reader_is_never_left_behind(swarm, rviz):
    rviz.says("NO PLAN YET")
    rviz.until(lambda: {"obstacles", "goals", "starts"} <= rviz.scene.namespaces)
    assert rviz.scene.points("starts").tolist() == STARTS

    swarm.flying(swarm.fly()[0].plan_id)
    began = time.monotonic()
    deep, heard = SlowRViz(swarm, depth=100), swarm.listen(MarkerArray, topics.MARKERS)
    rviz.says("FLYING")
    swarm.flying(swarm.fly(num_uavs=2)[0].plan_id)
    for reader in (rviz, deep):
        reader.until(lambda shown=reader: shown.live.texts("names") == ["uav_0", "uav_1"])
        reader.until(lambda shown=reader.scene: len(shown.points("uavs")) == 2)
        drawn = reader.scene.points("paths").tolist()
        assert [start in drawn for start in STARTS] == [True, True, False, False]

    assert swarm.trigger("pause").success
    rviz.says("PAUSED")
    rviz.until(lambda: "interrupted" in rviz.scene.namespaces)
    assert rviz.scene.points("goals").tolist() == [[300, 3, 6]]

    # As after Reset, or after a layer was switched off and on.
    before = rviz.scene.namespaces, rviz.live.namespaces
    for _ in range(2):  # The first may be put right by a message that was on its way.
        rviz.scene.markers.clear()
        rviz.live.markers.clear()
        rviz.until(lambda: (rviz.scene.namespaces, rviz.live.namespaces) == before)
    assert len(heard) <= 2 + 2 * (time.monotonic() - began)


def test_a_click_may_be_refused_or_a_preview(swarm, rviz, click):
    flying = swarm.fly()[0].plan_id
    click(200.0, 50.0, frame="elsewhere")
    rviz.says("'elsewhere'")
    assert swarm.set("planner", preview_clicks=True)
    click(200.0, 50.0)
    rviz.shows_goal([200, 50, 6], "preview")
    assert swarm.set("planner", preview_clicks=False)
    assert "PREVIEW" in rviz.scene.status and swarm.verdicts[-1].flying_plan_id == flying
    assert rviz.scene.points("goals").tolist() == [[300, 3, 6]]


def test_a_click_ends_a_pause_but_no_emergency_stop(swarm, rviz, click):
    swarm.flying(swarm.fly()[0].plan_id)
    assert swarm.trigger("pause").success
    rviz.says("PAUSED")
    click(250.0, -40.0)
    rviz.shows_goal([250, -40, 6])

    refused = swarm.plan(obstacles=[sphere([250, -40, 6], 20.0)])
    assert refused.stop_plan_id
    rviz.says("EMERGENCY STOP")
    rviz.until(lambda: rviz.scene.points("obstacles")[:, 0].max() > 260)
    assert rviz.live.texts("alerts")

    click(100.0, 60.0)
    rviz.says("a click never restarts")

    # Nor may a pause that is called later make the stop look harmless.
    assert swarm.trigger("pause").success
    stop = swarm.wait(lambda: [one for one in swarm.verdicts if one.plan_id > refused.stop_plan_id])
    click(100.0, 60.0)
    swarm.wait(lambda: swarm.log("planner").count("a click never restarts") == 2)
    assert swarm.verdicts[-1].flying_plan_id == stop[-1].plan_id


def test_the_planner_stands_in_until_a_monitor_draws_real_uavs(swarm, rviz):
    swarm.flying(swarm.fly()[0].plan_id)
    rviz.says("FLYING")
    swarm.kill("simulator")
    rviz.says("STATE UNKNOWN")
    assert "uavs" not in rviz.live.namespaces and "paths" in rviz.scene.namespaces

    publishers = [swarm.node.create_publisher(PoseStamped, topics.pose(n), 1) for n in NAMES]

    def report():
        for publisher, (x, y, z) in zip(publishers, STARTS, strict=True):
            pose = PoseStamped(header=header(time.time_ns(), "map"))
            pose.pose.position = Point(x=x, y=y, z=z)
            publisher.publish(pose)

    swarm.node.create_timer(0.1, report)
    swarm.start("monitor")
    rviz.until(lambda: rviz.live.points("uavs").tolist() == STARTS)
    assert rviz.live.texts("names") == NAMES

    def publishing():
        return {one.node_name for one in swarm.node.get_publishers_info_by_topic(live)}

    live = swarm.node.resolve_topic_name(topics.LIVE_MARKERS)
    swarm.wait(lambda: "planner" not in publishing())
