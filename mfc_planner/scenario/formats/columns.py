"""What the columns of a table of positions mean, from its header or from its first row."""

import re
from dataclasses import dataclass, replace

from mfc_planner.errors import InputError
from mfc_planner.scenario.formats.degrees import Datum, geodetic_columns

LOCAL = (
    "positions are in local metres. Degrees need `site: {origin: [latitude, longitude, altitude]}`"
    ", and a table that is headed latitude, longitude and altitude"
)

Row = tuple[int, list[str]]
"""A line's number, and its cells."""

_ROLES = {
    **dict.fromkeys(("start", "initial"), "start"),
    **dict.fromkeys(("goal", "target"), "goal"),
    **dict.fromkeys(("v", "vel", "velocity"), "velocity"),
    **dict.fromkeys(("a", "acc", "acceleration"), "acceleration"),
    **dict.fromkeys(("p", "pos", "position"), ""),
}
_AXES = {
    **dict.fromkeys(("x", "east", "easting"), 0),
    **dict.fromkeys(("y", "north", "northing"), 1),
    **dict.fromkeys(("z", "up", "down", "alt", "altitude", "height"), 2),
}
_HEADING = re.compile(
    rf"(?:(?P<role>{'|'.join(_ROLES)})[ _.-]?)?(?P<axis>{'|'.join(_AXES)})"
    r"(?:[ _.-](?P<after>start|goal|target))?"
    r"(?:(?:[ _]in)?[ _/(\[]+(?P<unit>[a-z/_^2]+)[)\]]?)?"
)
_SI = {None, "m", "meter", "meters", "metre", "metres", "m/s", "m_s", "mps", "m/s^2", "m/s2"}
_UNIT = re.compile(r"[(\[]?([kcdm]?m|ft|in|feet|met(?:er|re)s?|m/s|km/h|deg|-)[)\]]?", re.I)
_GLOBE = re.compile(r"([a-z]+[ _.])?(lat|latitude|lon|long|lng|longitude)([ _(\[]+[^\d]*)?")
_UAV = "(?:drone|uav|robot|agent|vehicle|cf)"
_NAME = re.compile(rf"(?:{_UAV}[ _-]?)?names?")
# The surest come first. In a pad list, `hw_id` is the drone and `pos_id` only its place.
_IDS = [re.compile(p) for p in (rf"(?:(?:{_UAV}|hw|sys)[ _-]?)?id", _UAV, "pos_id")]
_COLOR = re.compile(r"((led|light)[ _-]?)?(red|green|blue|rgbw?|colou?r)([ _(\[].*)?")
_CHANNELS = [
    re.compile(rf"((led|light|colou?r)[ _.-]?)?({name[0]}|{name})([ _(\[].*)?")
    for name in ("red", "green", "blue")
]
_TIME = re.compile(r"(t|time|timestamp|time_?from_?start|frame)([ _/(\[].*)?")


@dataclass(frozen=True)
class TableColumns:
    """Where each part of a row stands."""

    axes: tuple[int, ...]
    width: int
    name: int | None = None
    id: int | None = None
    time: int | None = None
    down: bool = False
    """Whether the third axis points down, as beside north and east."""
    compass: bool = False
    """Whether the first two axes are headed east and north."""
    colors: tuple[int, ...] = ()
    """Red, green and blue, or else whatever columns speak of a colour."""
    margin: int = 0
    """Empty columns in front of a table that has no header."""
    datum: Datum | None = None
    """If the first two axes are a latitude and a longitude: what a third one counts from."""


def _first(pattern: re.Pattern[str], headings: list[str]) -> int | None:
    return next((i for i, heading in enumerate(headings) if pattern.fullmatch(heading)), None)


def _color_columns(headings: list[str]) -> tuple[int, ...]:
    channels = tuple(at for pattern in _CHANNELS if (at := _first(pattern, headings)) is not None)
    if len(channels) == 3:
        return channels
    return () if (column := _first(_COLOR, headings)) is None else (column,)


def _not_si(what: str, line: int) -> InputError:
    cure = LOCAL if re.search("deg|lat|lon", what.lower()) else "use metres"
    return InputError(f"{what} is not in SI: {cure}", line=line)


def columns_from_header(row: Row, role: str, degrees: bool = False) -> TableColumns | None:
    """Return the columns for `role`, if the row names an x and a y.

    With `degrees`, a latitude and a longitude are taken in their place, wherever both stand.
    """
    line, cells = row
    headings = [cell.lstrip("# ").lower()[:64] for cell in cells]
    ids = (at for pattern in _IDS if (at := _first(pattern, headings)) is not None)
    name, time = _first(_NAME, headings), _first(_TIME, headings)
    others = TableColumns((), len(headings), name, next(ids, None), time)
    others = replace(others, colors=_color_columns(headings))
    if degrees and (geodetic := geodetic_columns(cells, role, line)):
        return replace(others, axes=geodetic[0], datum=geodetic[1], compass=True)
    sets: dict[str, dict[int, re.Match[str]]] = {}
    for column, heading in enumerate(headings):
        if match := _HEADING.fullmatch(heading):
            sets.setdefault(_ROLES.get(match["role"] or match["after"], ""), {})[column] = match
    found = sets.get(role) or sets.get("", {})
    on_globe = sum(bool(_GLOBE.fullmatch(heading)) for heading in headings) > 1
    if len(found) < 2:
        if on_globe:
            raise InputError(f"these are latitudes and longitudes, but {LOCAL}", line=line)
        return None
    if on_globe and any(match["axis"] in ("z", "up", "down") for match in found.values()):
        found = {at: match for at, match in found.items() if not match["axis"].startswith("alt")}
    axes = sorted(found, key=lambda column: _AXES[found[column]["axis"]])
    words = [found[column]["axis"] for column in axes]
    if [_AXES[word] for word in words] not in ([0, 1], [0, 1, 2]):
        raise InputError("the header must name x, y and, in 3D, z, each once", line=line)
    if "down" in words and "x" in words:
        raise InputError("beside `down`, head the others `north` and `east`", line=line)
    for column in axes:
        if found[column]["unit"] not in _SI:
            raise _not_si(f"the column `{headings[column]}`", line)
    compass = words[0] != "x" and words[1] != "y"
    return replace(others, axes=tuple(axes), down="down" in words, compass=compass)


def gives_units(row: Row, columns: TableColumns) -> bool:
    """Whether the row names units for the axes, which must be SI."""
    line, cells = row
    units = [_UNIT.fullmatch(cells[column]) for column in columns.axes if column < len(cells)]
    for axis, unit in enumerate(units):
        if unit and unit[1].lower() not in (*_SI, "-", *["deg"] * bool(columns.datum and axis < 2)):
            raise _not_si(f"the unit `{unit[1]}`", line)
    return any(units)


def _has_colours(cells: list[str]) -> bool:
    """Whether the cells are a name, a position and a colour, as Skybrush writes a formation."""
    return len(cells) == 7 and all(c.isdecimal() and len(c) < 4 and int(c) < 256 for c in cells[4:])


def columns_from_rows(rows: list[Row], delimiter: str) -> TableColumns:
    """Return the columns of a table that has no header, from its first rows."""
    line, cells = rows[0]
    first = next(column for column, cell in enumerate(cells) if cell)
    named = cells[first][0].isalpha() and cells[first].lower() not in ("nan", "inf")
    axes = tuple(range(first + named, len(cells)))
    # Six whole numbers could be three with decimal commas, but for a point or a full colour.
    certain = delimiter != "," or any("." in "".join(r[-6:]) or "255" in r[-3:] for _, r in rows)
    colors: tuple[int, ...] = ()
    if certain and all(_has_colours(row[first:]) for _, row in rows):
        named, axes = True, (first + 1, first + 2, first + 3)
        colors = (first + 4, first + 5, first + 6)
    if len(axes) > 3:
        raise InputError(
            f"{len(axes)} columns and no header: head them x, y and z; with decimal commas, "
            "separate the columns with semicolons",
            line=line,
        )
    return TableColumns(axes, len(cells), first if named else None, colors=colors, margin=first)
