"""What RViz keeps of marker arrays, and what it demands of each marker."""

import numpy as np
from rclpy.serialization import deserialize_message
from visualization_msgs.msg import Marker, MarkerArray

from mfc_planner.ros.messages.convert import nanoseconds, vectors

CORNERS = {Marker.POINTS: 1, Marker.SPHERE_LIST: 1, Marker.LINE_LIST: 2, Marker.TRIANGLE_LIST: 3}
RVIZ_OPAQUE = 0.9998


class Shown:
    """One MarkerArray display. `shown["uavs"]` is the first marker of that namespace."""

    def __init__(self, *messages):
        self.markers = {}
        for data in messages:
            self.take(data)

    def take(self, data):
        array = deserialize_message(data, MarkerArray).markers
        assert len({(marker.ns, marker.id) for marker in array}) == len(array)
        for marker in array:
            if marker.action == Marker.DELETE:
                self.markers.pop((marker.ns, marker.id), None)
            else:
                _check(marker)
                self.markers[marker.ns, marker.id] = marker

    @property
    def namespaces(self):
        return {name for name, _ in self.markers}

    def __getitem__(self, name):
        return self.markers[name, 0]

    def all(self, name):
        return [marker for (ns, _), marker in sorted(self.markers.items()) if ns == name]

    def points(self, name):
        listed = [point for marker in self.all(name) for point in marker.points]
        return vectors(listed, 3).reshape(-1, 3)

    def colors(self, name):
        return np.array([[one.r, one.g, one.b, one.a] for one in self[name].colors])

    def texts(self, name):
        return [marker.text for marker in self.all(name) if marker.text]

    @property
    def status(self):
        return "".join(self.texts("status")).replace("\n", " ")


def _check(marker):
    assert marker.action == Marker.ADD
    assert min(marker.scale.x, marker.scale.y, marker.scale.z, marker.color.a) > 0
    assert marker.pose.orientation.w == 1
    assert nanoseconds(marker.header.stamp) == 0, "RViz would wait for tf"
    assert np.isfinite(vectors([marker.pose.position, *marker.points], 3)).all()
    assert marker.text.isascii()
    assert bool(marker.text) == (marker.type == Marker.TEXT_VIEW_FACING)
    if marker.type in CORNERS:
        assert marker.points and len(marker.points) % CORNERS[marker.type] == 0
        assert len(marker.colors) in (0, len(marker.points))
    if marker.type == Marker.LINE_LIST and marker.colors:
        assert marker.colors[-1].a < RVIZ_OPAQUE, "RViz would blend none of it"
