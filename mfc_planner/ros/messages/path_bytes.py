"""Messages with many poses, written straight to their wire format, little-endian CDR.

A publisher takes these bytes in place of a message. Building the message would cost several Python
objects for each pose. In CDR each number is aligned to its size, counted from after the preamble.
"""

import struct
from collections.abc import Iterator

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints

_PREAMBLE = b"\x00\x01\x00\x00"
_SECOND = 10**9
_POSE = 7 * 8
_STILL = 1e-3
"""A step shorter than this share of a path's longest one has no direction worth facing."""
_STEEPEST = np.radians(89)
"""Short of the vertical, where a follower could no longer read the yaw."""


def _moves(paths: Floats) -> tuple[Floats, Floats]:
    """The (N, P, d) moves along paths, and each path's (N, 1) shortest one that has a direction."""
    moves = np.gradient(paths, axis=1) if paths.shape[1] > 1 else np.zeros_like(paths)
    return moves, np.maximum(_STILL * np.abs(moves).max(axis=(1, 2), initial=0), 1e-9)[:, None]


def _headings(moves: Floats, least: Floats) -> Floats:
    x, y = moves[..., 0], moves[..., 1]
    return _held(np.arctan2(y, x), x * x + y * y > least**2)


def headings(paths: Floats) -> Floats:
    """Return the (N, P) directions over the ground of (N, P, d) paths, in radians from x.

    A UAV that hovers or climbs straight up keeps its last heading, or has its first one already.
    """
    return _headings(*_moves(paths))


def facing(paths: Floats) -> Floats:
    """Return (N, P, 4) quaternions x, y, z, w, with no roll, that face along (N, P, 3) paths."""
    moves, least = _moves(paths)
    (x, y, z), yaw = np.moveaxis(moves, -1, 0), _headings(moves, least) / 2
    across = np.sqrt(x * x + y * y)
    climb = np.clip(np.arctan2(z, across), -_STEEPEST, _STEEPEST)
    pitch = np.where(np.maximum(across, np.abs(z)) > least, -climb / 2, 0)
    sy, cy, sp, cp = np.sin(yaw), np.cos(yaw), np.sin(pitch), np.cos(pitch)
    return np.stack([-sy * sp, cy * sp, sy * cp, cy * cp], axis=-1)


def level(yaws: Floats) -> Floats:
    """Return the (..., 4) quaternions x, y, z, w of level attitudes with these yaws."""
    zero = np.zeros_like(yaws)
    return np.stack([zero, zero, np.sin(yaws / 2), np.cos(yaws / 2)], axis=-1)


def path_bytes(frame: str, stamps: Ints, paths: Floats) -> list[bytes]:
    """Return a `nav_msgs/Path` for each of the (N, P, 3) paths, with (P,) stamps in nanoseconds."""
    headers = [_header(frame, stamp) for stamp in stamps.tolist()]
    start = _padded(headers[0], 4) + _count(len(headers))
    # Only the first pose can begin off the 8-byte grid, so the rest lie at even strides.
    first = _padded(start + headers[0], 8)
    rest = [_padded(header, 8) + bytes(_POSE) for header in headers[1:]]
    template = b"".join([first, bytes(_POSE), *rest])
    stride = len(_padded(headers[0], 8)) + _POSE
    return list(_filled(template, stride, {len(first): paths, len(first) + 24: facing(paths)}))


def trajectory_bytes(
    frame: str,
    stamps: Ints,
    names: tuple[str, ...],
    motion: Floats,
    yaws: Floats,
) -> list[bytes]:
    """Return a `trajectory_msgs/MultiDOFJointTrajectory` for each UAV, with a joint of its name.

    Args:
        stamps: (P,), in nanoseconds.
        motion: (3, N, P, 3), the positions, velocities and accelerations.
        yaws: (3, N, P), likewise about z. The attitude is level.
    """
    one, twist = _padded(_count(1), 8), bytes(48)
    point = bytes(_POSE) + one + twist + one + twist
    times = [_time(stamp) for stamp in (stamps - stamps[0]).tolist()]
    template = one.join(point + time for time in times)
    fields = {0: motion[0], 24: level(yaws[0]), 64: motion[1], 120: motion[2]}
    fields |= {104: yaws[1, ..., None], 160: yaws[2, ..., None]}
    header = _padded(_header(frame, int(stamps[0])), 4) + _count(1)
    return [
        _PREAMBLE
        + _padded(_padded(header + _text(name), 4) + _count(len(times)) + _count(1), 8)
        + points[len(_PREAMBLE) :]
        for name, points in zip(names, _filled(template, len(point) + 16, fields), strict=True)
    ]


def pose_array_bytes(frame: str, stamp: int, positions: Floats, orientations: Floats) -> bytes:
    """Return a `geometry_msgs/PoseArray` of (N, 3) positions and (N, 4) quaternions."""
    start = _padded(_header(frame, stamp), 4) + _count(len(positions))
    poses = np.hstack([positions, orientations]).astype("<f8").tobytes()
    return _PREAMBLE + (_padded(start, 8) + poses if poses else start)


def read_pose_array(data: bytes) -> tuple[int, Floats]:
    """The stamp and the (N, 3) positions of a serialised `geometry_msgs/PoseArray`."""
    order, body = "><"[data[1] & 1], data[len(_PREAMBLE) :]
    seconds, nanoseconds, frame = struct.unpack_from(f"{order}iII", body)
    at = 12 + frame + -frame % 4
    (count,), first = struct.unpack_from(f"{order}I", body, at), at + 4 + -(at + 4) % 8
    poses = np.frombuffer(body[first:], f"{order}f8", 7 * count).reshape(count, 7)
    return seconds * _SECOND + nanoseconds, poses[:, :3].astype(float)


def tf_bytes(frame: str, stamp: int, children: list[str], poses: Floats) -> bytes:
    """Return a `tf2_msgs/TFMessage` of N child frames. A pose is a position and a quaternion."""
    data, header = bytearray(_count(len(children))), _padded(_header(frame, stamp), 4)
    for child, pose in zip(children, poses.astype("<f8"), strict=True):
        data += header + _text(child)
        data += bytes(-len(data) % 8) + pose.tobytes()
    return _PREAMBLE + bytes(data)


def _held(values: Floats, known: Flags) -> Floats:
    """Fill each row's unknown values with the last known one, else the next, else 0."""
    last = np.maximum.accumulate(np.where(known, np.arange(known.shape[1]), -1), axis=1)
    last = np.where(last < 0, known.argmax(axis=1)[:, None], last)
    return np.take_along_axis(np.where(known, values, 0), last, axis=1)


def _filled(template: bytes, stride: int, fields: dict[int, Floats]) -> Iterator[bytes]:
    """Yield a message for each UAV. `fields` maps offsets in the template to (N, P, k) values."""
    buffer = bytearray(_PREAMBLE + template)
    views: list[Floats] = [
        np.ndarray(values.shape[1:], "<f8", buffer, len(_PREAMBLE) + offset, (stride, 8))
        for offset, values in fields.items()
    ]
    for rows in zip(*fields.values(), strict=True):
        for view, row in zip(views, rows, strict=True):
            view[:] = row
        yield bytes(buffer)


def _count(number: int) -> bytes:
    return struct.pack("<I", number)


def _time(nanoseconds: int) -> bytes:
    return struct.pack("<iI", *divmod(nanoseconds, _SECOND))


def _text(text: str) -> bytes:
    data = text.encode() + b"\0"
    return _count(len(data)) + data


def _header(frame: str, stamp: int) -> bytes:
    return _time(stamp) + _text(frame)


def _padded(data: bytes, size: int) -> bytes:
    return data + bytes(-len(data) % size)
