"""What each reader of paths gives."""

from dataclasses import dataclass, field

from mfc_planner.certificate.paths.piecewise import BezierPath
from mfc_planner.errors import InputError
from mfc_planner.flight.lights import Lights
from mfc_planner.scenario.caps import MAX_PATH_ROWS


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
        self.paths.append(path)


def check_points(count: int) -> None:
    """Refuse more rows or control points than the cap."""
    if count > MAX_PATH_ROWS:
        raise InputError(f"its paths are over the limit of {MAX_PATH_ROWS:,} points")
