"""Marker arrays with long lists of points, serialised without an object for each point.

rclpy serialises each marker with one placeholder in each list, and the real entries are spliced in.
Points and colours take multiples of 8 bytes, so all that follows them keeps its alignment, whatever
other fields the ROS release gives a marker.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import Point
from rclpy.serialization import serialize_message
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from mfc_planner.arrays import Floats

_POINT, _COLOR = (-1.1e300, -2.2e300, -3.3e300), (-1.0, -2.0, -3.0, -4.0)
_PLACEHOLDERS = struct.pack("<I3dI4f", 1, *_POINT, 1, *_COLOR)


class Layer(NamedTuple):
    """The one marker of a namespace. Without points it is deleted."""

    name: str
    type: int
    points: Floats
    """(..., 3)."""
    scale: float
    color: tuple[float, ...]
    colors: Floats | None = None
    """(..., 4), one for each point."""


def marker_bytes(frame: str, layers: Sequence[Layer]) -> bytes:
    """Serialise a `MarkerArray`. Its stamps are 0, so that it never expires or waits for tf."""
    array = MarkerArray(markers=[_marker(frame, layer) for layer in layers])
    first, *rest = serialize_message(array).split(_PLACEHOLDERS)
    parts = [first]
    for layer, tail in zip(layers, rest, strict=True):
        colors = np.empty(0) if layer.colors is None else layer.colors
        for values, width, kind in ((layer.points, 3, "<f8"), (colors, 4, "<f4")):
            parts += [struct.pack("<I", values.size // width), values.astype(kind).tobytes()]
        parts.append(tail)
    return b"".join(parts)


def _marker(frame: str, layer: Layer) -> Marker:
    marker = Marker(
        ns=layer.name,
        type=layer.type,
        action=Marker.ADD if layer.points.size else Marker.DELETE,
        color=_color(layer.color),
        points=[Point(**dict(zip("xyz", _POINT, strict=True)))],
        colors=[_color(_COLOR)],
    )
    marker.header.frame_id = frame
    marker.scale.x = marker.scale.y = marker.scale.z = float(layer.scale)
    return marker


def _color(channels: Sequence[float]) -> ColorRGBA:
    return ColorRGBA(**dict(zip("rgba", channels, strict=True)))
