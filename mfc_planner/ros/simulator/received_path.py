"""Reading a serialised `nav_msgs/Path`."""

import struct
from dataclasses import dataclass

import numpy as np
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message

from mfc_planner.arrays import Floats, Ints
from mfc_planner.errors import InputError
from mfc_planner.ros.messages import convert


@dataclass(eq=False)
class ReceivedPath:
    """What a Path holds: (P,) stamps in nanoseconds, and (P, 3) positions."""

    frame: str
    stamps: Ints
    positions: Floats


def _unpack_evenly(data: bytes) -> ReceivedPath | None:
    """Read a little-endian Path whose poses lie at even strides, without an object for each."""
    (length,) = struct.unpack_from("<I", data, 12)
    counted = 16 + length + -length % 4
    (count,) = struct.unpack_from("<I", data, counted)
    # Doubles are aligned from after the four bytes of the preamble.
    first = counted + 16 + length
    first += (4 - first) % 8
    head = 12 + length + (4 - length) % 8
    if data[:2] != b"\0\1" or not count or len(data) != first + count * (head + 56) - head:
        return None
    rows = np.frombuffer(bytes(head) + data[first:], np.uint8).reshape(count, head + 56).copy()
    rows[0, : 12 + length] = np.frombuffer(data, np.uint8, 12 + length, counted + 4)
    if (rows[:, 8 : 12 + length] != np.frombuffer(data, np.uint8, 4 + length, 12)).any():
        return None
    stamps = rows.view("<i4")[:, 0].astype(np.int64) * convert.SECOND + rows.view("<u4")[:, 1]
    positions = rows.view("<f8")[:, -7:-4].copy()
    return ReceivedPath(data[16 : 15 + length].decode(errors="replace"), stamps, positions)


def read_path(data: bytes) -> ReceivedPath:
    """Unpack a serialised Path. Raises `InputError` if nothing could follow it."""
    if (received := _unpack_evenly(data)) is None:
        path = deserialize_message(data, Path)
        stamps = np.array([convert.nanoseconds(pose.header.stamp) for pose in path.poses], np.int64)
        positions = convert.vectors([pose.pose.position for pose in path.poses], 3)
        received = ReceivedPath(path.header.frame_id, stamps, positions)
    if not np.isfinite(received.positions).all():
        raise InputError("a position is NaN or infinite")
    if len(received.stamps) == 1 or (np.diff(received.stamps) <= 0).any():
        raise InputError("it needs two poses or more, with stamps that increase")
    return received
