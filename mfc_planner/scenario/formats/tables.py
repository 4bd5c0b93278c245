"""One vector for each UAV from CSV text, as spreadsheets save it."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from mfc_planner.errors import InputError
from mfc_planner.scenario.caps import MAX_TABLE_LINES, MAX_TABLE_WIDTH, MAX_UAVS
from mfc_planner.scenario.fields import shown, to_number
from mfc_planner.scenario.values import Vectors

# A comma comes late, since it may be a decimal mark beside any of the others.
_DELIMITERS = ";\t|, "
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]{0,64}([eE][-+]?\d+)?")
# Not a spreadsheet's error value, such as #REF!, which stands for a UAV.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|NV|##+$)")
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_HEADING = re.compile(
    r"(?:(?P<role>start|goal|v|vel|velocity|pos|position)[ _.-]?)?"
    r"(?P<axis>x|y|z|east|north|up|alt|altitude|height)"
    r"(?:(?:[ _]in)?[ _/(\[]+(?P<unit>[a-z/_]+)[)\]]?)?"
)
_AXES = {"x": 0, "east": 0, "y": 1, "north": 1}
_ROLES = {"v": "velocity", "vel": "velocity", "pos": None, "position": None}
_SI = {None, "m", "meter", "meters", "metre", "metres", "m/s", "m_s", "mps"}
_UNIT = re.compile(r"[(\[]?([kcdm]?m|ft|in|feet|met(?:er|re)s?|m/s|km/h|-)[)\]]?", re.IGNORECASE)
_CELL_LINES = 20

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """Vectors, and the names and ids that came with them."""

    rows: Vectors
    names: tuple[str, ...] | None = None
    ids: tuple[str, ...] | None = None

    def taken(self, rows: list[int]) -> "Table":
        """The table of those rows, in that order."""
        names, ids = (keys and tuple(keys[row] for row in rows) for keys in (self.names, self.ids))
        return Table(tuple(self.rows[row] for row in rows), names, ids)


@dataclass(frozen=True)
class _Columns:
    axes: tuple[int, ...]
    name: int | None
    width: int
    margin: int = 0
    """Empty columns in front of a table that has no header."""


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows that hold anything, trimmed, with their lines."""
    joined = 0
    for number, line in enumerate(lines, 1):
        if number <= joined or not line.strip(" \t,;|\"'"):
            continue
        if line.count('"') % 2 and (line[0] == '"' or f'{delimiter}"' in line):
            joined = number + _continued(lines[number : number + _CELL_LINES], delimiter)
            line = "\n".join(lines[number - 1 : joined])
        if len(line) > MAX_TABLE_WIDTH:
            raise InputError(f"over the limit of {MAX_TABLE_WIDTH:,} characters", line=number)
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"not a row of a table: {error}", line=number) from None
        cells = [cell.strip().strip("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _continued(following: list[str], delimiter: str) -> int:
    """Count the lines that an open quoted cell runs on for. It never swallows a row of numbers."""
    for count, line in enumerate(following, 1):
        if _is_data(line[:MAX_TABLE_WIDTH].partition('"')[0].split(delimiter)):
            break
        if line.count('"') % 2:
            return count
    return 0


def _is_data(cells: list[str]) -> bool:
    return not _COMMENT.match(cells[0]) and sum(bool(_NUMERIC.fullmatch(c)) for c in cells) >= 2


def _delimiter(lines: list[str]) -> str:
    sample = [line[:1000] for line in islice((x for x in lines if x.strip(" \t,;|")), 50)]
    return max(_DELIMITERS, key=lambda d: sum(_is_data(cells) for _, cells in _rows(sample, d)))


def _header(row: Row, role: str) -> _Columns | None:
    """Return the columns for `role`, if the row names an x and a y."""
    line, cells = row
    headings = [cell.lstrip("# ").lower()[:64] for cell in cells]
    sets: dict[str | None, list[tuple[int, int, str | None]]] = {}
    for column, heading in enumerate(headings):
        if match := _HEADING.fullmatch(heading):
            owner = _ROLES.get(match["role"], match["role"])
            sets.setdefault(owner, []).append((_AXES.get(match["axis"], 2), column, match["unit"]))
    found = sorted(sets.get(role) or sets.get(None, []))
    if len(found) < 2:
        return None
    if [axis for axis, _, _ in found] not in ([0, 1], [0, 1, 2]):
        raise InputError("the header must name x, y and, in 3D, z, each once", line=line)
    for _, column, unit in found:
        if unit not in _SI:
            raise InputError(f"the column `{headings[column]}` is not in SI: use metres", line=line)
    name = next((i for i, heading in enumerate(headings) if heading in ("name", "names")), None)
    return _Columns(tuple(column for _, column, _ in found), name, len(headings))


def _is_units(row: Row, columns: _Columns) -> bool:
    """Whether the row gives the units of the columns, which must be SI."""
    line, cells = row
    units = [_UNIT.fullmatch(cells[column]) for column in columns.axes if column < len(cells)]
    for unit in filter(None, units):
        if unit[1].lower() not in (*_SI, "-"):
            raise InputError(f"the unit `{unit[1]}` is not in SI: use metres", line=line)
    return any(units) and not any(map(_NUMERIC.fullmatch, cells))


def _unheaded(row: Row, above: list[Row]) -> _Columns:
    """Return the columns of a table that has no header, from its first row."""
    for line, cells in above:
        words = [cell for cell in cells if cell]
        if not _COMMENT.match(words[0]) and (len(words) > 1 or not words[0][0].isalpha()):
            raise InputError(
                f"{shown(', '.join(words))} is neither numbers nor a header with x, y and z",
                line=line,
            )
    line, cells = row
    first = next(column for column, cell in enumerate(cells) if cell)
    named = cells[first][0].isalpha() and cells[first].lower() not in ("nan", "inf")
    axes = tuple(range(first + named, len(cells)))
    if len(axes) > 3:
        raise InputError(
            f"{len(axes)} columns and no header: head them x, y and z; with decimal commas, "
            "separate the columns with semicolons",
            line=line,
        )
    return _Columns(axes, first if named else None, len(cells), first)


def _check_decimal_mark(body: list[Row], delimiter: str) -> None:
    """Refuse numbers whose mark could be a decimal one as well as one between thousands."""
    cells = [(line, cell) for line, row in body for cell in row]
    commas, points = ([(line, c) for line, c in cells if mark in c] for mark in ",.")
    if commas and points:
        raise InputError(
            f"{shown(commas[0][1])} has a comma, and {shown(points[0][1])} on line {points[0][0]} "
            "a point: use one decimal mark, and none between thousands",
            line=commas[0][0],
        )
    # Semicolons go with decimal commas. A point in every cell is a fixed number of decimals.
    doubted = commas if delimiter != ";" else points if len(points) < len(cells) else []
    if doubted and all(_THOUSANDS.fullmatch(cell) for _, cell in doubted):
        line, cell = doubted[0]
        whole, decimal = re.sub("[.,]", "", cell), cell.replace(",", ".")
        raise InputError(f"{cell} is ambiguous: write {whole} or {decimal}0", line=line)


def _vector(row: Row) -> tuple[float, ...]:
    line, cells = row
    vector = []
    for axis, cell in zip("xyz", cells, strict=False):
        if _NUMERIC.fullmatch(cell) and cell.count(",") + cell.count(".") > 1:
            cause = f"{cell} has a mark between thousands: save plain numbers"
            raise InputError(cause, f"column {axis}", line)
        try:
            vector.append(to_number(cell.replace(",", ".") if _NUMERIC.fullmatch(cell) else cell))
        except ValueError as error:
            raise InputError(str(error), f"column {axis}", line) from None
    return tuple(vector)


def parse_table(text: str, role: str) -> Table:
    """Read the table. `role` picks among columns such as start_x, goal_x and vx."""
    if text.count("\n") > MAX_TABLE_LINES:
        raise InputError(f"over the limit of {MAX_TABLE_LINES:,} lines")
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([;,|\t])"?[;,]*', lines[0], re.IGNORECASE):
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines)
    columns, above, body, names = None, list[Row](), list[Row](), []
    for index, (line, cells) in enumerate(_rows(lines, delimiter)):
        if (len(body) == MAX_UAVS and _is_data(cells)) or index > 2 * MAX_UAVS:
            raise InputError(f"over the limit of {MAX_UAVS:,} rows")
        if columns is None and not _is_data(cells):
            commented = delimiter == " " and cells[0] == "#"  # As numpy.savetxt writes a header.
            columns = _header((line, cells[commented:]), role)
            above.append((line, cells))
            if len(above) > 100:
                break
            continue
        if _COMMENT.match(cells[0]):
            continue
        if columns and not body and _is_units((line, cells), columns):
            continue
        columns = columns or _unheaded((line, cells), above)
        if len(cells) > columns.width:
            hint = "; with decimal commas, separate the columns with semicolons"
            cause = f"{len(cells)} columns, where the table has {columns.width}"
            raise InputError(cause + hint * (delimiter == ","), line=line)
        if total := next(filter(_TOTAL.fullmatch, cells), None):
            raise InputError(f"the row `{total}` is no UAV: remove it", line=line)
        if any(cells[: columns.margin]):
            raise InputError("this row begins further left than the first one", line=line)
        cells += [""] * (columns.width - len(cells))
        body.append((line, [cells[column] for column in columns.axes]))
        if columns.name is not None:
            names.append(cells[columns.name])
    if not body:
        raise InputError("found no row with 2 or 3 numbers")
    rows = tuple(map(_vector, body))
    _check_decimal_mark(body, delimiter)
    return Table(rows, tuple(names) if any(names) else None)
