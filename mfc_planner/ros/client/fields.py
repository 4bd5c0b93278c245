"""Requests from plain Python values."""

import os
from array import array
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from geometry_msgs.msg import Point, Vector3

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.files.atomic import StrPath
from mfc_planner.srv import Execute


def _vector(kind: Any, value: Any) -> Any:
    if isinstance(value, kind):
        return value
    if len(value) not in (2, 3):
        raise ValueError(f"a vector has 2 or 3 entries, not {len(value)}")
    return kind(**dict(zip("xyz", map(float, value), strict=False)))


def _track_point(row: Any) -> msg.TrackPoint:
    if isinstance(row, msg.TrackPoint):
        return row
    time, *position = row
    return msg.TrackPoint(time=float(time), position=_vector(Point, position))


def message_of(kind: Any, fields: Mapping[str, Any]) -> Any:
    """Build a request or an obstacle, taking plain sequences for vectors and any number."""
    message = kind()
    for name, value in fields.items():
        if name not in kind.get_fields_and_field_types():
            raise InputError("there is no such field", name)
        default = getattr(message, name)
        try:
            if name == "obstacles":
                value = [
                    message_of(msg.Obstacle, v) if isinstance(v, Mapping) else v for v in value
                ]
            elif name == "track":
                value = [_track_point(row) for row in value]
            elif name in ("drop", "names"):
                value = [value] if isinstance(value, str) else list(value)
                if not all(isinstance(one, str) for one in value):
                    raise ValueError(f"must be names, not {value!r}")
            elif isinstance(default, list):
                rows = [value] if name == "goal" else value
                value = [_vector(Vector3 if name == "velocities" else Point, row) for row in rows]
            elif isinstance(default, Point | Vector3):
                value = _vector(type(default), value)
            elif (cast := type(default)(value)) != value:
                raise ValueError(f"must be of type {type(default).__name__}, not {value!r}")
            elif type(cast) is int and name != "seed" and not 0 <= cast < 2**32:
                raise ValueError(f"{cast} is out of range")
            else:
                value = cast
            setattr(message, name, value)
        except (AssertionError, TypeError, ValueError) as error:
            raise InputError(str(error), name) from None
    return message


def checked_id(plan_id: object) -> int:
    """Raise `InputError` unless a message can hold it as a plan's id."""
    if not (isinstance(plan_id, Integral) and 0 <= int(plan_id) < 2**64):
        raise InputError(f"must be the id in a plan's answer, not {plan_id!r:.80}", "plan_id")
    return int(plan_id)


def execute_request(plan: int | bytes | StrPath, reset: bool) -> Execute.Request:
    """For a preview's id, or a plan file's bytes or path."""
    if isinstance(plan, str | os.PathLike):
        try:
            plan = Path(plan).expanduser().read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    if isinstance(plan, bytes | bytearray):
        return Execute.Request(plan_file=array("B", plan), reset=bool(reset))
    return Execute.Request(plan_id=checked_id(plan), reset=bool(reset))
