"""Reading a compiled Skybrush show: a zip in which `show.json` refers to each drone's files."""

import base64
import json
import posixpath
import re
from math import comb
from typing import Any
from urllib.parse import unquote
from zipfile import ZipFile

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.paths.piecewise import BezierPath
from mfc_planner.errors import InputError, warn
from mfc_planner.files.light_program import decode_lights
from mfc_planner.files.paths.keypoints import scan_keypoints
from mfc_planner.files.paths.pathfile import PathFile, check_points
from mfc_planner.flight.lights import Lights
from mfc_planner.scenario.caps import MAX_UAVS
from mfc_planner.scenario.formats.timed import check_range
from mfc_planner.scenario.formats.zips import MAX_BYTES, read_member
from mfc_planner.scenario.parsing.fields import Field, shown
from mfc_planner.scenario.parsing.markup import parse_json

SHOW = "show.json"

_ORIGIN_UNITS = (1e7, 1e7, 1e3)  # in a degree, a degree and a metre
_HIGHEST = 7  # degree that a drone flies
_POINTS = re.compile(rb'"points"\s*:\s*(?=\[)')


class _Members:
    """The files of an archive. All that is read counts towards its limit, also if read again."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive, self._bytes = archive, 0

    def read(self, name: str) -> bytes:
        data = read_member(self._archive, name)
        self._bytes += len(data)
        if self._bytes > MAX_BYTES:
            raise InputError(f"what it refers to is over the limit of {MAX_BYTES // 2**30} GiB")
        return data

    def referred(self, value: Any) -> bytes | None:
        """The file that a value stands for, if any. Nothing outside the archive is opened."""
        if not (isinstance(value, dict) and "$ref" in value):
            return None
        name, _, part = str(value["$ref"]).removeprefix("zip:").partition("#")
        if part.strip("/") or len(value) > 1:
            raise InputError(f"only whole files are read, and not {shown(value['$ref'])}")
        return self.read(posixpath.normpath(unquote(name)).lstrip("/"))

    def section(self, parent: dict[str, Any], key: str) -> dict[str, Any]:
        """The mapping under a key, or an empty one."""
        data = self.referred(parent.get(key))
        value = parent.get(key) if data is None else parse_json(data)
        if not isinstance(value, dict | None):
            raise InputError("expected a mapping", key)
        return value or {}


def read_skyc(archive: ZipFile, lights: bool) -> PathFile:
    """Return each drone's trajectory, and if asked its `lights`."""
    members = _Members(archive)
    show = members.section({SHOW: {"$ref": SHOW}}, SHOW)
    drones, settings = (
        members.section(show, "swarm").get("drones"),
        members.section(show, "settings"),
    )
    if show.get("version") != 1:
        raise InputError(f"only version 1 is read, not {shown(show.get('version'))}", SHOW)
    if not (isinstance(drones, list) and 0 < len(drones) <= MAX_UAVS):
        raise InputError(f"expected a list of 1 to {MAX_UAVS:,} drones", "swarm.drones")
    file = PathFile("skyc", heading=0.0, own_rules=bool({"geofence", "validation"} & set(settings)))
    if location := members.section(members.section(show, "environment"), "location"):
        file.heading = Field(location.get("orientation", 0), "location.orientation").number()
        file.origin = _origin(location.get("origin"))
    for number, drone in enumerate(drones, 1):
        name = f"Drone {number}"
        try:
            own = members.section(members.section({"drone": drone}, "drone"), "settings")
            name = str(own.get("name") or name)[:64]
            file.add(name, _trajectory(name, members, own.get("trajectory")))
        except InputError as error:
            raise InputError(f"in the trajectory of {shown(name)}: {error}") from None
        if lights and "lights" in own:
            lights = _add_lights(file, members, own)
    file.degree = file.stride = max(map(_degree, file.paths))
    check_points(file.degree * sum(len(path.times) for path in file.paths))
    for uav, path in enumerate(file.paths):
        if (degree := _degree(path)) < file.degree:
            ends = np.arange(len(path.times)) * degree
            file.paths[uav] = path._replace(points=_raised(path.points, ends, file.degree))
    return file


def stored_origin(origin: tuple[float, ...]) -> list[int]:
    """A latitude, a longitude and an altitude, in the whole units that a show holds."""
    return [round(number * unit) for number, unit in zip(origin, _ORIGIN_UNITS, strict=True)]


def _origin(value: Any) -> tuple[float, ...]:
    field = Field(value, "location.origin")
    stored = [item.number(most=1e10) for item in field.items("numbers", len(_ORIGIN_UNITS))]
    origin = tuple(number / unit for number, unit in zip(stored, _ORIGIN_UNITS, strict=False))
    if len(origin) < 2 or abs(origin[0]) > 90 or abs(origin[1]) > 180:
        raise field.error("expected a latitude and a longitude, in units of 1e-7 degrees")
    return origin


def _add_lights(file: PathFile, members: _Members, drone: dict[str, Any]) -> bool:
    """Add the last drone's lights. They only colour a plot, so a fault in them is no refusal."""
    try:
        program = base64.b64decode(str(members.section(drone, "lights").get("data", "")))
        times, colors = decode_lights(program, float(file.paths[-1].times[-1]))
    except ValueError as error:
        warn(f"the lights are not shown: {error}")
        file.lights.clear()
        return False
    file.lights[file.names[-1]] = Lights(times, colors[None])
    return True


def _trajectory(name: str, members: _Members, value: Any) -> BezierPath:
    data = members.referred(value)
    keys, text = (value, None) if data is None else _split(data)
    if not (isinstance(keys, dict) and keys.get("version") == 1 and "points" in keys):
        raise InputError("expected `version: 1` and `points`")
    text = text or json.dumps(keys["points"]).encode()
    fault, times, points, ends = scan_keypoints(text)
    if fault >= 0:
        raise InputError(f"points[{fault}] is not a time, a position and a list of control points")
    times += Field(keys.get("takeoffTime") or 0, "takeoffTime").number()
    check_range(name, times, points)
    if not (steps := np.diff(times) > 0).all():
        raise InputError(f"the time does not rise after t = {times[steps.argmin()]:g} s")
    if ends[0] or (degree := int(np.diff(ends).max(initial=1))) > _HIGHEST:
        raise InputError(f"a point has up to {_HIGHEST - 1} control points, and the first has none")
    return BezierPath(times, _raised(points, ends, degree))


def _split(data: bytes) -> tuple[Any, bytes | None]:
    """The value of a trajectory's file and, if that is plain, the text of its points apart."""
    if (key := _POINTS.search(data)) and data.count(b"{") == 1 and b"\\" not in data:
        after = data.find(b'"', key.end())
        end = data.rfind(b"]", key.end(), len(data) if after < 0 else after) + 1
        if end:
            return parse_json(data[: key.end()] + b"[]" + data[end:]), data[key.end() : end]
    return parse_json(data), None


def _degree(path: BezierPath) -> int:
    return max((len(path.points) - 1) // max(len(path.times) - 1, 1), 1)


def _raised(points: Floats, ends: np.ndarray, degree: int) -> Floats:
    """The same curves with one degree for all. Their pieces meet at the rows `ends` of `points`."""
    degrees = np.diff(ends)
    if (degrees == degree).all():
        return points
    raised = np.empty((len(degrees) * degree + 1, 3))
    inner, raised[-1] = raised[:-1].reshape(-1, degree, 3), points[-1]
    for own in np.unique(degrees).tolist():
        weights = [
            [comb(own, k) * comb(degree - own, i - k) if k <= i else 0 for k in range(own + 1)]
            for i in range(degree)
        ]
        hulls = points[ends[:-1][degrees == own, None] + np.arange(own + 1)]
        offsets = weights / np.sum(weights, axis=1, keepdims=True) @ (hulls - hulls[:, :1])
        inner[degrees == own] = hulls[:, :1] + offsets
    return raised
