"""Where a list of vectors comes from: the scenario itself, or a file beside it."""

import dataclasses
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

from mfc_planner.errors import InputError, warn
from mfc_planner.scenario.formats.tables import Table, parse_table
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.parsing.fields import Field
from mfc_planner.scenario.parsing.text import check_size, read_text
from mfc_planner.scenario.reading.site import in_metres
from mfc_planner.scenario.reading.vectors import VectorReader
from mfc_planner.scenario.values import Site


@dataclasses.dataclass
class SourceReader:
    """Reads lists of vectors. Without a `folder`, no file is opened or even looked for."""

    reader: VectorReader
    folder: Path | None
    maps: Sequence[MapGeometry] = ()
    """The maps that came attached to the text."""
    span: float = 0.0
    """The mission's size in metres, against which a map in the wrong unit stands out."""
    enu: bool = False
    """Whether the scenario itself says that x points east and y north."""
    site: Site | None = None
    characters: int = 0
    datums: dict[str, str] = dataclasses.field(default_factory=dict)
    """Each datum that a table's altitudes have named, and that table's name."""
    headed: dict[bool, str] = dataclasses.field(default_factory=dict)
    """The name of a table that is headed east and north, under True, and of one that is not."""

    def axes(self) -> Literal["enu"] | None:
        """What the tables so far say of the directions of x and y."""
        if len(self.headed) == 2:
            warn(
                f"{self.headed[True]} gives east and north, so x in {self.headed[False]} is taken "
                "as east and y as north. If that is right, write `axes: enu`"
            )
        return "enu" if True in self.headed else None

    def vectors(self, field: Field, role: str, height: Field | None = None) -> Table:
        """Return the list in the field, or that in the CSV file which it names.

        `height` is the z of every row, which may then leave it out.
        """
        if not isinstance(field.value, str) or field.blank:
            if height is None:
                return Table(self.reader.vectors(field))
            typed = VectorReader()
            table = Table(typed.vectors(field))
            typed.check_commas()
            return self._placed(table, field, height)
        if re.search(r"\.ya?ml$", field.value, re.IGNORECASE):
            raise field.error("this takes a CSV file; a crazyflies.yaml goes in start.crazyflies")
        return self.read(field, lambda text: parse_table(text, role, bool(self.site)), height)

    def find(self, field: Field) -> tuple[str, Path]:
        """Return the name of a file as the field gives it, and its path."""
        name = field.text("a file's name")
        if self.folder is None:
            raise field.error("a scenario sent as text cannot refer to files: list the vectors")
        path = self.folder / os.path.expanduser(name.replace("\\", "/"))
        if not os.path.isfile(path):
            hint = "" if name.isascii() else ": if there is, save the scenario as UTF-8"
            raise field.error(f"there is no file {str(path)[:300]}{hint}")
        return name, path

    def table(
        self, field: Field, parse: Callable[[str], Table], z: float | None
    ) -> tuple[str, Table]:
        """Return a file's name, and its table in metres. Rows in degrees are put at any `z`."""
        name, path = self.find(field)
        try:
            text = read_text(path)
            self.characters += len(text)
            check_size(self.characters, "the size of all files that the scenario names")
            table = parse(text)
            return name, in_metres(self.site, table, name, z, self.datums) if self.site else table
        except InputError as error:
            raise field.error(f"in {name}: {error}") from None

    def read(self, field: Field, parse: Callable[[str], Table], height: Field | None) -> Table:
        """Return the table that `parse` finds in the file which the field names."""
        name, table = self.table(field, parse, height.number() if height else None)
        if table.columns:
            self.headed[table.columns.compass] = name
            if table.columns.colors and not table.colors:
                warn(
                    f"the colours in {name} are not read: give each row a red, a green and a blue "
                    "from 0 to 255, or a `color` such as #ff8000"
                )
        return self._placed(table, Field(None, f"{field.key} ({name})", field.line), height)

    def _placed(self, table: Table, place: Field, height: Field | None) -> Table:
        """The table at `height`, once it is known to fit the scenario's dimension."""
        if height is not None:
            z = height.number()
            table = dataclasses.replace(table, rows=tuple((*row[:2], z) for row in table.rows))
        self.reader.vectors(Field(table.rows, place.key, place.line))
        return table
