"""Hears `tracked_obstacles`, and keeps a prediction for each obstacle that is still seen."""

import numpy as np
from geometry_msgs.msg import Point, Vector3
from rclpy.qos import QoSProfile, ReliabilityPolicy

from mfc_planner import msg
from mfc_planner.errors import InputError, PlannerError
from mfc_planner.planning.traffic.dodge import Sightings
from mfc_planner.ros import topics
from mfc_planner.ros.frames.rigid import assign, moved_obstacle
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.fields import obstacle_keys
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.request import MissionReader
from mfc_planner.scenario.parsing.fields import Field
from mfc_planner.scenario.prediction import Prediction
from mfc_planner.scenario.reading.vectors import VectorReader
from mfc_planner.scenario.reading.world import read_shape
from mfc_planner.scenario.values import Obstacle

WARNING_SECONDS = 5.0
"""For so long, the diagnostics tell of a report that was dropped."""
# Several trackers may share the topic. Best effort hears publishers of either reliability.
_QOS = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)


class Tracker:
    """Reports are read in the frame and the dimensions of the flying plan, or the loaded one."""

    def __init__(self, node: SwarmNode, handover: Handover, reader: MissionReader) -> None:
        self.reports = 0
        """How many have been taken."""
        self._node, self._handover, self._reader = node, handover, reader
        self._sightings = Sightings()
        self._space: tuple[str, int] = "", 0
        self._dropped, self._dropped_at = "", 0.0
        self._shown: tuple[Prediction, ...] = ()
        self._publisher = node.create_publisher(msg.Obstacles, topics.PREDICTED, topics.latched())
        node.create_subscription(msg.Obstacles, topics.TRACKED, self._hear, _QOS)

    def predictions(self, epoch: int) -> list[Prediction]:
        """Those that have not expired, on a clock that begins at that ROS time."""
        node = self._node
        current = self._sightings.current(node.now() / SECOND, node.setting("tracked_timeout"))
        if current != self._shown:
            self._shown = current
            shapes = [_message(p, at) for p in current for at in (p.shape, p.at(p.until))]
            header = convert.header(node.now(), self._space[0])
            self._publisher.publish(msg.Obstacles(header=header, obstacles=shapes))
        return [one.shifted(epoch / SECOND) for one in current]

    def warning(self) -> str:
        """Why a report was dropped lately, if one was."""
        return self._dropped if self._node.age() < self._dropped_at + WARNING_SECONDS else ""

    def _hear(self, report: msg.Obstacles) -> None:
        node, found = self._node, []
        stamp = convert.nanoseconds(report.header.stamp) or node.now()
        try:
            flight, timeout = self._handover.flight, node.setting("tracked_timeout")
            scenario = flight.scenario if flight else self._reader.loaded()
            if abs(age := (node.now() - stamp) / SECOND) > timeout and report.obstacles:
                when = "old" if age > 0 else "ahead of the node's clock"
                raise InputError(
                    f"it is {abs(age):.2f} s {when}, and tracked_timeout is {timeout:g} s"
                )
            frame = report.header.frame_id or scenario.frame
            transform = node.frames.transform(frame, scenario.frame, stamp, "it is")
        except PlannerError as error:
            self._drop(f"a report is not used: {error}")
            return
        if self._space != (scenario.frame, scenario.dim):
            self._space, self._sightings = (scenario.frame, scenario.dim), Sightings()
        for index, one in enumerate(report.obstacles):
            moved = one if frame == scenario.frame else moved_obstacle(one, transform, scenario.dim)
            try:
                found.append(self._prediction(moved, index, stamp / SECOND))
            except InputError as error:
                self._drop(f"an obstacle is not avoided: {error}")
        self._sightings.add(found)
        self.reports += 1

    def _prediction(self, seen: msg.Obstacle, index: int, time: float) -> Prediction:
        setting, dim, key = self._node.setting, self._space[1], f"obstacles[{index}]"
        if seen.track:
            raise InputError("give a center and a velocity, and no track", key)
        keys = obstacle_keys(seen, dim)
        if dim == 2 and seen.type == msg.Obstacle.CYLINDER:  # Seen from above, a person is a disc.
            keys = {"type": "sphere", "center": keys["center"], "radius": seen.radius}
        reader = VectorReader(dim, Field(None, "the scenario"), ambiguous=False)
        shape = read_shape(Field(keys, key), reader)
        velocity = reader.vector(Field(convert.vectors([seen.velocity], dim)[0], f"{key}.velocity"))
        horizon, spread = setting("tracked_horizon"), setting("tracked_spread")
        if flight := self._handover.flight:  # The followers' agreement must not shorten a dodge.
            horizon += flight.message.assignment.send_seconds
        return Prediction(seen.id or key, shape, velocity, time, horizon, spread)

    def _drop(self, cause: str) -> None:
        if not self.warning():
            self._node.log.warning(f"{topics.TRACKED}: {cause}")
            self._dropped, self._dropped_at = f"{topics.TRACKED}: {cause}", self._node.age()


def _message(prediction: Prediction, shape: Obstacle) -> msg.Obstacle:
    sizes = {"radius": float(shape.radius or 0), "height": float(shape.height or 0)}
    message = msg.Obstacle(id=prediction.id, type=shape.type, **sizes)
    vectors: list[tuple[Point | Vector3, tuple[float, ...] | None]] = [
        (message.center, shape.center),
        (message.size, shape.size),
        (message.rpy, shape.rpy),
        (message.velocity, prediction.velocity),
    ]
    for field, values in vectors:
        assign(field, np.array([*(values or ()), 0.0, 0.0, 0.0][:3], float))
    return message
