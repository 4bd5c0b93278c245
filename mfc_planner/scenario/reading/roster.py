"""Which row of a table belongs to which UAV."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from mfc_planner.scenario.formats.tables import Table
from mfc_planner.scenario.parsing.fields import Field, shown


def _number_in(name: str) -> str:
    """The 7 of `cf07`, which is how Crazyswarm and show tools name the UAV of that id."""
    match = re.fullmatch(r"\D*0*(\d+)", name)
    return match[1] if match else name


def _rows_for(wanted: Sequence[str], offered: Sequence[str]) -> list[int | None]:
    rows = {key.casefold(): row for row, key in enumerate(offered)}
    return [rows.get(key.casefold()) for key in wanted]


@dataclass(frozen=True)
class Roster:
    """What a group's UAVs are known by. Each is empty where the scenario does not give it."""

    names: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()

    def arranged(self, table: Table, field: Field) -> Table:
        """Return the table with a row for each UAV in turn: by name, by id, or as it stands."""
        names, ids = table.names or (), table.ids or ()
        for wanted, offered in (
            (self.labels, names),
            (self.names, names),
            (self.ids, ids),
            (self.names, ids),
        ):
            rows = _rows_for(wanted, offered)
            found = [row for row in rows if row is not None]
            if found and len(found) < len(rows):
                how = "are named after the UAVs, but none after"
                if offered is ids:
                    how = "bear the UAVs' ids, but none bears"
                raise field.error(f"rows {how} {shown(wanted[rows.index(None)])}")
            if found and len(set(found)) == len(found):
                return table.taken(found)

        # Numbers may as well count the rows, so they match only where all of them do.
        numbers = ids or (names if all(name.isdecimal() for name in names) else ())
        rows = _rows_for([*map(_number_in, self.ids or self.names)], [*map(_number_in, numbers)])
        found = [row for row in rows if row is not None]
        if len(set(found)) == len(table.rows):
            return table.taken(found)
        if all(map(str.isdecimal, ids)) and list(ids) != sorted(ids, key=lambda n: (len(n), n)):
            raise field.error(
                "the rows' ids are not in order, and are not those of the group's UAVs: "
                "give the starts the same ids, sort the rows, or remove the column"
            )
        return table
