"""Reading Crazyswarm's polynomials: a duration and eight coefficients an axis in each row."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.paths.piecewise import BezierPath
from mfc_planner.certificate.polynomials import bezier_points
from mfc_planner.errors import InputError
from mfc_planner.files.export.crazyswarm.spline import DEGREE
from mfc_planner.files.paths.pathfile import PathFile
from mfc_planner.scenario.formats.columns import TableColumns
from mfc_planner.scenario.formats.timed import TimedLayout, check_range, parse_rows
from mfc_planner.scenario.parsing.fields import shown

_WIDTH = 1 + 4 * (DEGREE + 1)  # Yaw comes last, and moves nothing.
_COLUMNS = TableColumns(tuple(range(1, 1 + 3 * (DEGREE + 1))), _WIDTH, time=0)
_PART = re.compile(r"(.+)\.part(\d{1,4})")


def holds_polynomials(text: str) -> bool:
    """Whether a CSV file begins as one of Crazyswarm's."""
    line = text.lstrip()[:10_000].partition("\n")[0].lower()
    numeric = not re.search("[a-df-z]", line)
    return line.lstrip('# "').startswith("duration") or (numeric and line.count(",") >= _WIDTH - 1)


def read_polynomials(files: dict[str, str], text_of: Callable[[str], str]) -> PathFile:
    """Read the `files`, which are given by their stems. A UAV's parts are flown with no pause."""
    parts: dict[str, dict[int, str]] = {}
    for stem, name in files.items():
        match = _PART.fullmatch(stem)
        parts.setdefault(match[1] if match else stem, {})[int(match[2]) if match else 0] = name
    file, most = PathFile("crazyswarm", DEGREE, DEGREE + 1), max(map(max, parts.values()))
    for uav, own in parts.items():
        if sorted(own) != list(range(bool(most), most + 1)):
            raise InputError(f"{shown(uav)} needs the files .part1 to .part{most}, and no other")
        pieces = [_pieces(own[part], text_of(own[part])) for part in sorted(own)]
        file.add(uav, _path(uav, np.concatenate(pieces)))
    return file


def _pieces(name: str, text: str) -> Floats:
    first, _, rest = text.lstrip().partition("\n")
    headed = bool(re.search("[a-df-z]", first.lower()))
    width = max(first.rstrip(", ").count(",") + 1, len(_COLUMNS.axes) + 1)
    layout = TimedLayout(replace(_COLUMNS, width=width), 1.0)
    try:
        if not holds_polynomials(text) or width not in (len(_COLUMNS.axes) + 1, _WIDTH):
            raise InputError(f"expected a duration and {_WIDTH - 1} coefficients", line=1)
        table = parse_rows(rest if headed else text, layout, 1 + headed)
        if (table[:, 0] < 0).any() or not table[:, 0].any():
            raise InputError("expected pieces of positive durations")
    except InputError as error:
        raise InputError(f"in {name[:200]}: {error}") from None
    return table[table[:, 0] > 0]


def _path(name: str, table: Floats) -> BezierPath:
    times = np.append(0.0, table[:, 0].cumsum())
    with np.errstate(all="ignore"):
        hulls = bezier_points(table[None, :, 1:].reshape(1, -1, 3, DEGREE + 1), table[:, 0])
    points = hulls[:, 0].swapaxes(0, 1).reshape(-1, 3)
    check_range(name, times, points)
    if not (np.diff(times) > 0).all():
        raise InputError(f"{shown(name)} has a piece that is too short to have a time of its own")
    return BezierPath(times, np.vstack([points, points[-1]]))
