"""Where a list of vectors comes from: the scenario itself, or a file beside it."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from mfc_planner.errors import InputError
from mfc_planner.scenario.fields import Field
from mfc_planner.scenario.formats.crazyflies import parse_crazyflies
from mfc_planner.scenario.formats.tables import Table, parse_table
from mfc_planner.scenario.space import Space
from mfc_planner.scenario.text import check_size, read_text


@dataclass
class Sources:
    """Reads lists of vectors. Without a `folder`, no file is opened or even looked for."""

    space: Space
    folder: Path | None
    characters: int = 0

    def vectors(self, field: Field, role: str) -> Table:
        """Return the list in the field, or that in the CSV file which it names."""
        if not isinstance(field.value, str) or field.blank:
            return Table(self.space.vectors(field))
        if re.search(r"\.ya?ml$", field.value, re.IGNORECASE):
            raise field.error("this takes a CSV file; a crazyflies.yaml goes in start.crazyflies")
        return self._read(field, lambda text: parse_table(text, role))

    def crazyflies(self, field: Field) -> Table:
        """Return the enabled robots in the crazyflies.yaml that the field names."""
        return self._read(field, parse_crazyflies)

    def _read(self, field: Field, parse: Callable[[str], Table]) -> Table:
        name = field.text("a file's name")
        if self.folder is None:
            raise field.error("a scenario sent as text cannot refer to files: list the vectors")
        path = self.folder / os.path.expanduser(name.replace("\\", "/"))
        if not os.path.isfile(path):
            hint = ": save the scenario as UTF-8" if "\ufffd" in name else ""
            raise field.error(f"there is no file {str(path)[:300]}{hint}")
        try:
            text = read_text(path)
            self.characters += len(text)
            check_size(self.characters, "the size of all files that the scenario names")
            table = parse(text)
        except InputError as error:
            raise field.error(f"in {name}: {error}") from None
        self.space.vectors(Field(table.rows, f"{field.key} ({name})", field.line))
        return table
