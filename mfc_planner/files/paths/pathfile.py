"""What each reader of paths gives."""

from dataclasses import dataclass, field

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.paths.piecewise import BezierPath
from mfc_planner.errors import InputError
from mfc_planner.flight.lights import Lights
from mfc_planner.scenario.caps import MAX_PATH_ROWS

_SLAB = 2**23  # numbers: more than malloc would take from its heap


@dataclass(eq=False)
class PathFile:
    """The paths in a file or a folder, in 3D and in its own axes. A reader adds them one by one."""

    format: str
    """As `export` calls it."""
    degree: int = 1
    stride: int = 1
    names: list[str] = field(default_factory=list)
    paths: list[BezierPath] = field(default_factory=list)
    lights: dict[str, Lights] = field(default_factory=dict)
    """Those of single UAVs, by name, if they were asked for."""
    heading: float | None = None
    """For Skybrush's axes: the degrees from north to x, clockwise. y is to the left of x."""
    origin: tuple[float, ...] = ()
    """The latitude, the longitude and perhaps the altitude that the file gives its origin."""
    own_rules: bool = False
    """Whether the file also holds limits or a fence."""
    _points: int = 0
    _free: Floats = field(default_factory=lambda: np.empty(0))
    _taken: set[str] = field(default_factory=set)

    def add(self, name: str, path: BezierPath) -> None:
        """Take one more UAV, unless that makes too many points. A name that repeats is numbered."""
        self._points += len(path.points)
        check_points(self._points)
        name = "".join(filter(str.isprintable, name))  # It is shown in a terminal.
        while name in self._taken:
            name += f" #{len(self.names) + 1}"
        self._taken.add(name)
        self.names.append(name)
        self.paths.append(BezierPath(*map(self._in_slab, path)))

    def _in_slab(self, array: Floats) -> Floats:
        """A copy in a large block. Unlike many small ones, it is given back once it is freed."""
        if len(self._free) < array.size:
            self._free = np.empty(max(array.size, _SLAB))
        copy, self._free = self._free[: array.size].reshape(array.shape), self._free[array.size :]
        copy[:] = array
        return copy


def check_points(count: int) -> None:
    """Refuse more rows or control points than the cap."""
    if count > MAX_PATH_ROWS:
        raise InputError(f"its paths are over the limit of {MAX_PATH_ROWS:,} points")
