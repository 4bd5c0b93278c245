"""One vector for each UAV from CSV text, as spreadsheets save it."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from mfc_planner.errors import InputError
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.caps import MAX_TABLE_LINES, MAX_TABLE_WIDTH, MAX_UAVS
from mfc_planner.scenario.formats.columns import (
    Row,
    TableColumns,
    columns_from_header,
    columns_from_rows,
    gives_units,
)
from mfc_planner.scenario.parsing.fields import shown, to_number
from mfc_planner.scenario.values import Color, Colors, Vectors

# A comma comes late, since it may be a decimal mark beside any of the others.
_DELIMITERS = ";\t|, "
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]{0,64}([eE][-+]?\d+)?")
# Not a spreadsheet's error value, such as #REF!, which stands for a UAV.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|NV|##+$)")
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet may save the id 7 as 007 or 7.0.
_WHOLE = re.compile(r"^0*(\d{1,18})(?:[.,]0*)?$")
_HEX_COLOR = re.compile(r"#?([0-9a-f]{6})", re.IGNORECASE)
_CELL_LINES = 20


@dataclass(frozen=True)
class Table:
    """Vectors, and the names and ids that came with them."""

    rows: Vectors
    names: tuple[str, ...] | None = None
    ids: tuple[str, ...] | None = None
    columns: TableColumns | None = None
    """Those of the CSV text, if it came from one."""
    colors: Colors | None = None

    def taken(self, rows: list[int]) -> "Table":
        """The table of those rows, in that order."""
        names, ids = (keys and tuple(keys[row] for row in rows) for keys in (self.names, self.ids))
        return Table(tuple(self.rows[row] for row in rows), names, ids)


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows that hold anything, trimmed, with their lines."""
    joined = 0
    for number, line in enumerate(lines, 1):
        if number <= joined or not line.strip(" \t,;|\"'"):
            continue
        checkpoint()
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


def _check_titles(above: list[Row]) -> None:
    """Refuse what stands above a table that has no header, unless it is a title or a comment."""
    for line, cells in above:
        words = [cell for cell in cells if cell]
        if not _COMMENT.match(words[0]) and (len(words) > 1 or not words[0][0].isalpha()):
            raise InputError(
                f"{shown(', '.join(words))} is neither numbers nor a header with x, y and z",
                line=line,
            )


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


def _vector(row: Row, columns: TableColumns) -> tuple[float, ...]:
    line, cells = row
    vector, axes = [], ("east", "north", "up or down") if columns.compass else "xyz"
    axes = ("latitude", "longitude", "altitude") if columns.datum else axes
    for axis, cell in zip(axes, cells, strict=False):
        if _NUMERIC.fullmatch(cell) and cell.count(",") + cell.count(".") > 1:
            cause = f"{cell} has a mark between thousands: save plain numbers"
            raise InputError(cause, f"column {axis}", line)
        try:
            vector.append(to_number(cell.replace(",", ".") if _NUMERIC.fullmatch(cell) else cell))
        except ValueError as error:
            raise InputError(str(error), f"column {axis}", line) from None
    return tuple(vector)


def _split(
    lines: list[str], delimiter: str, role: str, degrees: bool
) -> tuple[TableColumns, list[Row]]:
    """Find the header, and the rows that stand for UAVs."""
    columns, above, body = None, list[Row](), list[Row]()
    for index, (line, cells) in enumerate(_rows(lines, delimiter)):
        if (len(body) >= MAX_UAVS and _is_data(cells)) or index > 2 * MAX_UAVS:
            raise InputError(f"over the limit of {MAX_UAVS:,} rows")
        if columns is None and not body and not _is_data(cells):
            commented = delimiter == " " and cells[0] == "#"  # As numpy.savetxt writes a header.
            columns = columns_from_header((line, cells[commented:]), role, degrees)
            above.append((line, cells))
            if len(above) > 100:
                break
        elif not _COMMENT.match(cells[0]):
            first = not body and not any(map(_NUMERIC.fullmatch, cells))
            if not (columns and first and gives_units((line, cells), columns)):
                body.append((line, cells))
    if not body:
        raise InputError("found no row with 2 or 3 numbers")
    if columns is None:
        _check_titles(above)
    return columns or columns_from_rows(body, delimiter), body


def _filled(row: Row, columns: TableColumns, delimiter: str) -> Row:
    """The row with a cell for every column, if it can be a UAV's."""
    line, cells = row
    if len(cells) > columns.width:
        hint = "; with decimal commas, separate the columns with semicolons"
        cause = f"{len(cells)} columns, where the table has {columns.width}"
        raise InputError(cause + hint * (delimiter == ","), line=line)
    if total := next(filter(_TOTAL.fullmatch, cells), None):
        raise InputError(f"the row `{total}` is no UAV: remove it", line=line)
    if any(cells[: columns.margin]):
        raise InputError("this row begins further left than the first one", line=line)
    return line, cells + [""] * (columns.width - len(cells))


def _keys(body: list[Row], column: int | None) -> tuple[str, ...] | None:
    cells = () if column is None else tuple(cells[column] for _, cells in body)
    return cells if any(cells) else None


def _color(cells: list[str]) -> Color | None:
    """The colour in three cells from 0 to 255, or in one such as #ff8000."""
    if len(cells) == 1 and (match := _HEX_COLOR.fullmatch(cells[0])):
        cells = list(map(str, bytes.fromhex(match[1])))
    wholes = [_WHOLE.fullmatch(cell) for cell in cells]
    channels = [int(whole[1]) for whole in wholes if whole and int(whole[1]) < 256]
    return (channels[0], channels[1], channels[2]) if len(channels) == 3 else None


def _colors(body: list[Row], columns: TableColumns) -> Colors | None:
    """Each row's colour, if all have one. With nothing over 1, they are on another scale."""
    rows = ([cells[column] for column in columns.colors] for _, cells in body if columns.colors)
    colors = tuple(filter(None, map(_color, rows)))
    return colors if len(colors) == len(body) and max(map(max, colors)) != 1 else None


def _check_one_row_each(table: Table, body: list[Row], columns: TableColumns) -> None:
    """Refuse rows that are several moments of one UAV, which would pass for several UAVs."""
    timed = len(set(_keys(body, columns.time) or ())) > 1
    cure = "give one row for each UAV, and list later formations under `via`"
    if timed and not (table.ids or table.names):
        raise InputError(f"the rows are at different times, as along a path: {cure}")
    # A name may be a formation's, and is free to repeat where nothing hints at a path.
    keys, what = (table.ids, "id") if table.ids else (table.names if timed else None, "name")
    seen: dict[str, int] = {}
    for key, (line, _) in zip(keys or (), body, strict=False):
        if not key:
            raise InputError(f"this row has no {what}", line=line)
        if seen.setdefault(key.casefold(), line) != line:
            cause = f"the {what} {shown(key)} repeats that of line {seen[key.casefold()]}"
            raise InputError(f"{cause}{', and there is a time column' * timed}: {cure}", line=line)


def parse_table(text: str, role: str, degrees: bool = False) -> Table:
    """Read the table. `role` picks among columns such as start_x, goal_x and vx.

    With `degrees`, its rows may be latitudes and longitudes, which `columns.datum` then says.
    """
    if text.count("\n") > MAX_TABLE_LINES:
        raise InputError(f"over the limit of {MAX_TABLE_LINES:,} lines")
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([;,|\t])"?[;,]*', lines[0], re.IGNORECASE):
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines)
    columns, body = _split(lines, delimiter, role, degrees)
    body = [_filled(row, columns, delimiter) for row in body]
    numbers = [(line, [cells[column] for column in columns.axes]) for line, cells in body]
    rows = tuple(_vector(row, columns) for row in numbers)
    _check_decimal_mark(numbers, delimiter)
    if columns.down:
        rows = tuple((east, north, 0.0 - down) for east, north, down in rows)
    ids = _keys(body, columns.id)
    ids = ids and tuple(_WHOLE.sub(r"\1", cell) for cell in ids)
    table = Table(rows, _keys(body, columns.name), ids, columns, _colors(body, columns))
    _check_one_row_each(table, body, columns)
    return table
