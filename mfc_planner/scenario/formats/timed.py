"""Tables with a row for each UAV and time. They run to millions of rows, so NumPy parses them."""

import csv
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.errors import InputError, warn
from mfc_planner.scenario.caps import HORIZONS, MAX_TABLE_WIDTH, MAX_UAVS, SIZES
from mfc_planner.scenario.formats.columns import TableColumns, columns_from_header
from mfc_planner.scenario.formats.degrees import geodetic_columns
from mfc_planner.scenario.parsing.fields import shown

# How many of each unit of a time column make a second.
_PER_SECOND = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e3),
    **dict.fromkeys(("us", "usec", "microseconds"), 1e6),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e9),
}
_TIME_UNIT = re.compile(r"(?:time_?from_?start|timestamp|time|t)(?:[ _]in\b)?[\W_]*([a-z]*)\W*")


class TimedRows(NamedTuple):
    """One UAV's K rows."""

    name: str
    times: Floats
    """(K,), in seconds, and rising."""
    positions: Floats
    """(K, 3), in metres."""
    colors: NDArray[np.uint8] | None = None
    """(K, 3), red, green and blue."""


@dataclass(frozen=True)
class TimedLayout:
    """How the lines of one table are read."""

    columns: TableColumns
    per_second: float
    delimiter: str = ","

    @property
    def key(self) -> int | None:
        """The column that tells the UAVs apart, if any."""
        return self.columns.id if self.columns.name is None else self.columns.name


def layout_from_header(line: str) -> TimedLayout | None:
    """Return the layout, if the line is a header that names an x and a y."""
    line = line[:MAX_TABLE_WIDTH]
    delimiter = max(",;\t", key=line.count)
    cells = [cell.strip() for cell in _cells(line.rstrip(f" {delimiter}"), delimiter)]
    if not {"x", "east"} & set(re.findall("[a-z]+", line.lower())) and geodetic_columns(
        cells, "", 1
    ):
        raise InputError("paths in degrees are not read: give x, y and z in metres", line=1)
    if (columns := columns_from_header((1, cells), "")) is None:
        return None
    if columns.time is None:
        raise InputError("the header names no `time` column", line=1)
    heading = cells[columns.time].lstrip("# ")
    unit = _TIME_UNIT.fullmatch(heading.lower())
    if not unit or unit[1] not in _PER_SECOND:
        cause = f"the column {shown(heading)} has no unit of time: head it `time`, or `time_ms`"
        raise InputError(cause, line=1)
    if len(columns.axes) == 2:
        warn("the table has no z column, so all paths lie at z = 0")
    if len(columns.colors) != 3:
        columns = replace(columns, colors=())
    return TimedLayout(columns, _PER_SECOND[unit[1]], delimiter)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter), [])
    except csv.Error as error:
        raise InputError(f"not a row of a table: {error}") from None


def parse_rows(
    text: str, layout: TimedLayout, first_line: int, numbered: Callable[[str], int] | None = None
) -> Floats:
    """Turn lines into (K, columns): the time, the axes, any colours, and any UAV's number.

    `numbered` gives that number for the cell of the layout's key.
    """
    columns, delimiter = layout.columns, layout.delimiter
    wanted: list[Any] = [columns.time, *columns.axes, *columns.colors]
    lines = (text if delimiter == "," else text.replace(",", ".")).split("\n")
    lines = [line if line.strip(" ,;\t") else "" for line in lines]  # as spreadsheets save
    if not any(lines):
        return np.empty((0, len(wanted) + bool(numbered)))
    options: dict[str, Any] = {"usecols": wanted}
    if numbered:
        options = {"usecols": [*wanted, layout.key], "converters": {layout.key: numbered}}
    try:
        table = np.loadtxt(
            lines,
            delimiter=delimiter,
            comments=None,
            quotechar='"',
            ndmin=2,
            encoding="utf-8",
            **options,
        )
    except ValueError as error:
        _find_bad_line(lines, layout, wanted, first_line)
        raise InputError(str(error.__cause__ or error)[:200]) from None
    # NumPy passes over cells that it was not asked for, such as those that decimal commas add.
    ragged = text.count(delimiter) != len(table) * (columns.width - 1)
    if ragged or not np.isfinite(table).all():
        _find_bad_line(lines, layout, wanted, first_line)
    return table


def _find_bad_line(lines: list[str], layout: TimedLayout, wanted: list[int], first: int) -> None:
    """Raise `InputError` for the first line that is no row of the table, if there is one."""
    width = layout.columns.width
    for number, line in enumerate(lines, first):
        cells = _cells(line, layout.delimiter)
        if cells and (len(cells) < width or any(cell.strip() for cell in cells[width:])):
            raise InputError(f"{len(cells)} columns, where the table has {width}", line=number)
        for column in wanted if cells else ():
            try:
                finite = np.isfinite(float(cells[column]))
            except ValueError:
                finite = False
            if not finite:
                raise InputError(f"expected a number, found {shown(cells[column])}", line=number)


def timed_rows(name: str, table: Floats, layout: TimedLayout) -> TimedRows:
    """Return one UAV's rows of `parse_rows`, in order of time. A row may stand twice."""
    columns, dim = layout.columns, len(layout.columns.axes)
    if not len(table):
        raise InputError("there are no rows")
    if not (table[1:, 0] > table[:-1, 0]).all():
        table = table[np.argsort(table[:, 0], kind="stable")]
        again = table[1:, 0] == table[:-1, 0]
        moved = again & (table[1:, 1 : dim + 1] != table[:-1, 1 : dim + 1]).any(axis=1)
        if moved.any():
            time = table[moved.argmax(), 0] / layout.per_second
            raise InputError(f"{shown(name)} is in two places at t = {time:g} s")
        table = table[np.append(~again, True)]
    times, positions = table[:, 0] / layout.per_second, in_3d(table[:, 1 : dim + 1])
    check_range(name, times, positions)
    if columns.down:
        positions[:, 2] = 0.0 - positions[:, 2]
    colors = table[:, dim + 1 : dim + 4].round().clip(0, 255).astype(np.uint8)
    return TimedRows(name, times, positions, colors if columns.colors else None)


def check_range(name: str, times: Floats, positions: Floats) -> None:
    """Refuse times and coordinates that are not finite, or too large to prove anything of."""
    if not np.abs(times).max() <= HORIZONS[1]:
        raise InputError(
            f"{shown(name)} has a time beyond {HORIZONS[1]:g} s: count from the flight's start"
        )
    if not np.abs(positions).max() <= SIZES[1]:
        raise InputError(f"{shown(name)} has a coordinate that is not within {SIZES[1]:g} m")


class _Numbers(dict[str, int]):
    """Numbers the UAVs in the order in which their names first appear."""

    def __missing__(self, cell: str) -> int:
        if not cell.strip():
            raise ValueError("a row has no UAV's name")
        if len(self) == MAX_UAVS:
            raise ValueError(f"over the limit of {MAX_UAVS:,} UAVs")
        self[cell] = len(self)
        return self[cell]


def parse_timed_table(
    blocks: Iterable[str], layout: TimedLayout, name: str, line: int = 2
) -> list[TimedRows]:
    """Read the lines under a header, which come in blocks of whole lines, in any order.

    A table with no column of names or ids is that of one UAV, which is called `name`. The first
    block begins with that `line` of the file.
    """
    numbers = _Numbers()
    parts: dict[str, list[Floats]] = {}
    for block in blocks:
        if layout.key is None:
            parts.setdefault(name, []).append(parse_rows(block, layout, line))
        elif len(table := parse_rows(block, layout, line, numbers.__getitem__)):
            table, names = table[np.argsort(table[:, -1], kind="stable")], list(numbers)
            for rows in np.split(table, np.flatnonzero(np.diff(table[:, -1])) + 1):
                parts.setdefault(names[int(rows[0, -1])].strip(), []).append(rows[:, :-1].copy())
        line += block.count("\n")
    if not parts:
        raise InputError("there are no rows")
    uavs = [timed_rows(uav, np.concatenate(parts.pop(uav)), layout) for uav in list(parts)]
    if 0 < len(single := [uav.name for uav in uavs if len(uav.times) == 1]) < len(uavs):
        warn(f"{shown(single[0])} has only one row, so it stands still. Is that name mistyped?")
    return uavs
