"""`visualization_msgs/MarkerArray` in CDR, written without an object for each point or marker.

rclpy takes some microseconds for a point and a hundred for a marker, which for a swarm is more than
a frame. A marker has had these fields since Humble, and the tests read them back with rclpy.
"""

import struct
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from visualization_msgs.msg import Marker

from mfc_planner.arrays import Floats

_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
_NONE = np.empty(0)
_IDENTITY = struct.Struct("<3i")
"""The id, the type and the action."""
_BODY = struct.Struct("<10d4fiI?3xI")
"""The pose, scale, colour and lifetime, `frame_locked`, and the number of points."""
_COUNT = struct.Struct("<I")


class Layer(NamedTuple):
    """One marker of the namespace `name`. A list without points is left out."""

    name: str
    type: int
    points: Floats | None
    """(..., 3), or None for a text or a single shape."""
    scale: float | tuple[float, float, float]
    color: tuple[float, ...]
    colors: Floats | None = None
    """(..., 4), one for each point."""
    position: tuple[float, ...] = (0.0, 0.0, 0.0)
    text: str = ""


def label(
    name: str, text: str, position: Iterable[float], height: float, color: tuple[float, ...]
) -> Layer:
    """Text that faces the camera. RViz takes the width of a space from the scale's x."""
    scale = (0.6 * height, height, height)
    text = text.encode("ascii", "replace").decode()  # Its font has no other letters.
    return Layer(name, Marker.TEXT_VIEW_FACING, None, scale, color, None, tuple(position), text)


class MarkerWriter:
    """Writes the messages of one topic, so that any one of them puts RViz right.

    A slow reader skips messages. So each deletes every marker that it lacks and an earlier one had,
    and the first marker of each of the `names`, which another writer may have left behind.
    """

    def __init__(self, names: Iterable[str], expiring: Iterable[str]) -> None:
        self._most, self._expiring = Counter(set(names)), set(expiring)

    def write(self, frame: str, layers: Iterable[Layer], lifetime: int) -> bytes:
        """Serialise them. The `expiring` ones get a `lifetime`, in whole seconds."""
        data, counts = bytearray(_COUNT.size), Counter[str]()
        for layer in layers:
            if layer.points is None or layer.points.size:
                seconds = lifetime if layer.name in self._expiring else 0
                _append(data, frame, layer, counts[layer.name], Marker.ADD, seconds)
                counts[layer.name] += 1
        self._most |= counts
        for name, most in self._most.items():
            gone = Layer(name, Marker.POINTS, None, 1.0, (0.0,) * 4)
            for number in range(counts[name], most):
                _append(data, frame, gone, number, Marker.DELETE, 0)
        _COUNT.pack_into(data, 0, self._most.total())
        return _LITTLE_ENDIAN + data


def _append(
    data: bytearray, frame: str, layer: Layer, number: int, action: int, lifetime: int
) -> None:
    points = _NONE if layer.points is None else layer.points
    colors = _NONE if layer.colors is None else layer.colors
    scale = layer.scale if isinstance(layer.scale, tuple) else (layer.scale,) * 3
    data += _head(frame, layer.name) + _IDENTITY.pack(number, layer.type, action)
    data += bytes(-len(data) % 8)
    pose = (*layer.position, 0.0, 0.0, 0.0, 1.0)
    data += _BODY.pack(*pose, *scale, *layer.color, lifetime, 0, False, points.size // 3)
    if points.size:
        data += points.astype("<f8", copy=False).tobytes()
    data += _COUNT.pack(colors.size // 4)
    if colors.size:
        data += colors.astype("<f4").tobytes()
    data += _tail(layer.text)


def _string(text: str) -> bytes:
    data = text.encode() + b"\0"
    return _COUNT.pack(len(data)) + data + bytes(-len(data) % 4)


@lru_cache
def _head(frame: str, name: str) -> bytes:
    """The stamp is 0, so that RViz never waits for tf."""
    return bytes(8) + _string(frame) + _string(name)


@lru_cache(4096)
def _tail(text: str) -> bytes:
    """No texture, the text, and no mesh."""
    blank, nothing = _string(""), _COUNT.pack(0)
    texture = blank + bytes(8) + blank + blank + nothing + nothing
    return texture + _string(text) + blank + blank + nothing + bytes(4)
