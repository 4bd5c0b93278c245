"""Reading the `color` of a formation."""

from mfc_planner.errors import warn
from mfc_planner.scenario.caps import MAX_UAVS
from mfc_planner.scenario.formats.tables import Table
from mfc_planner.scenario.parsing.fields import Field, numbers
from mfc_planner.scenario.values import Color, Colors


def read_color(field: Field | None, table: Table | None, slots: int) -> Colors | None:
    """Return one colour, or one for each of the `slots`. The key wins over a table's columns."""
    if field is None:
        return table.colors if table else None
    if table and table.colors:
        warn(f"{field.key} takes the place of the colours in the formation's file")
    if isinstance(field.value, str):
        raise field.error("expected [red, green, blue], each from 0 to 255")
    entries = field.items("numbers or colours", MAX_UAVS)
    listed = bool(entries) and not isinstance(entries[0].value, str | int | float)
    colors = tuple(map(_color, entries if listed else [field]))
    if len(colors) not in (1, slots):
        raise field.error(f"{len(colors)} colours for {slots} slots: give one, or one for each")
    if max(map(max, colors)) == 1:
        warn(f"{field.key} is almost black: full brightness is 255, not 1")
    return colors


def _color(field: Field) -> Color:
    channels = numbers(field, (3,), " (red, green and blue)")
    if not all(0 <= channel <= 255 and channel % 1 == 0 for channel in channels):
        raise field.error("red, green and blue are whole numbers from 0 to 255")
    red, green, blue = map(int, channels)
    return red, green, blue


def warn_of_unused_colors(table: Table, field: Field) -> None:
    """For the table of a start or a goal, which has no lights of its own."""
    if table.colors:
        warn(f"the colours in {field.value} are not read: only the formations of `via` have any")
