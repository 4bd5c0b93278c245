"""Between the library's values and the package's messages. Times are integer nanoseconds."""

import array
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion
from std_msgs.msg import Header
from transforms3d.quaternions import quat2mat

from mfc_planner import msg
from mfc_planner.action import PlanSwarm
from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.verdict import Approach
from mfc_planner.errors import InputError
from mfc_planner.flight.checks import check_array
from mfc_planner.progress import Progress
from mfc_planner.scenario.pack import pack_scenario, unpack_scenario
from mfc_planner.scenario.values import Scenario

SECOND = 10**9


def nanoseconds(stamp: Time) -> int:
    """A stamp as one integer."""
    return int(stamp.sec * SECOND + stamp.nanosec)


def stamp(time: int) -> Time:
    """The inverse of `nanoseconds`."""
    return Time(sec=time // SECOND, nanosec=time % SECOND)


def header(time: int, frame: str) -> Header:
    """A header with that stamp and frame."""
    return Header(stamp=stamp(time), frame_id=frame)


def floats(values: Floats) -> "array.array[float]":
    """A flat array of the one type that a message takes without looking at each entry."""
    return array.array("d", np.asarray(values, np.float64).tobytes())


def integers(values: Ints) -> "array.array[int]":
    """As `floats`, for an int64[] field."""
    return array.array("q", np.asarray(values, np.int64).tobytes())


def shaped(name: str, values: Sequence[float], *shape: int) -> Floats:
    """Read a flat field. Raises `InputError` if its length is wrong or it is not finite."""
    if len(values) != math.prod(shape):
        needed = " x ".join(map(str, shape))
        raise InputError(f"has {len(values)} numbers, and {needed} are needed", name)
    result = np.array(values, np.float64).reshape(shape)
    check_array(name, result, shape)
    return result


def check_amounts(message: Any, *names: str) -> None:
    """Raise `InputError` unless these fields of a message are finite, and not negative."""
    for name in names:
        if not 0 <= getattr(message, name) < math.inf:
            raise InputError("must be finite, and not negative", name)


def vectors(points: Sequence[Any], dim: int) -> Floats:
    """Points or vectors as (N, d). In 2D their z is dropped."""
    return np.array([(point.x, point.y, point.z) for point in points]).reshape(-1, 3)[:, :dim]


def rotation(turn: Quaternion) -> Floats:
    """The (3, 3) matrix. A quaternion that was left at zero turns nothing, and NaN stays NaN."""
    parts = [turn.w, turn.x, turn.y, turn.z]
    return quat2mat(parts) if np.isfinite(np.linalg.norm(parts)) else np.full((3, 3), np.nan)


def approach_message(approach: Approach | None) -> msg.Approach:
    """A least distance, which is infinite where there is nothing to measure."""
    if approach is None:
        return msg.Approach(distance=math.inf)
    return msg.Approach(
        distance=float(approach.distance),
        uav=int(approach.uav),
        other=int(approach.other),
        time=float(approach.time),
    )


def read_approach(message: msg.Approach) -> Approach | None:
    """The inverse of `approach_message`."""
    if math.isinf(message.distance):
        return None
    return Approach(message.distance, message.uav, message.other, message.time)


def feedback(progress: Progress) -> PlanSwarm.Feedback:
    """Progress as the action reports it."""
    return PlanSwarm.Feedback(
        iteration=int(progress.iteration),
        objective=float(progress.objective),
        gap=float(progress.gap),
        seconds=float(progress.seconds),
        stage=progress.stage,
        step=progress.step,
        remaining=float(progress.remaining),
    )


def packed(**scenarios: Scenario | None) -> dict[str, Any]:
    """A message's fields for these scenarios: the text of each, and the `maps` that they share."""
    parts = {name: pack_scenario(one) for name, one in scenarios.items() if one}
    blobs = dict.fromkeys(blob for _, maps in parts.values() for blob in maps)
    maps = [msg.Attachment(data=array.array("B", blob)) for blob in blobs]
    return {name: text for name, (text, _) in parts.items()} | {"maps": maps}


def unpacked(text: str, maps: Sequence[msg.Attachment]) -> Scenario:
    """Read one of the scenarios that `packed` gave."""
    return unpack_scenario(text, [bytes(one.data) for one in maps])
