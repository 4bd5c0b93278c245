"""Reading vectors, which have one length throughout a scenario."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

from mfc_planner.progress import checkpoint
from mfc_planner.scenario.caps import MAX_POSITIONS, MAX_UAVS, SIZES
from mfc_planner.scenario.parsing.fields import Field, comma_hint, numbers
from mfc_planner.scenario.values import Vector, Vectors


def _are_vectors(rows: list[Any], dim: int) -> bool:
    """Whether the rows are valid as they stand, as those of a table or another scenario are."""
    return all(type(row) is tuple and len(row) == dim for row in rows) and all(
        type(number) is float and abs(number) <= SIZES[1] for number in chain.from_iterable(rows)
    )


@dataclass
class VectorReader:
    """Takes the dimension from the first vector, and holds all others to it."""

    dim: int = 0
    first: Field | None = None
    ambiguous: bool = True
    """Whether every vector so far reads as 3D, and also as 2D with a decimal comma."""
    rows: int = 0

    def count(self, field: Field, rows: int) -> None:
        """Count a list's rows towards the cap on all lists together."""
        checkpoint()
        self.rows += rows
        if self.rows > MAX_POSITIONS:
            raise field.error(f"the lists up to here are over the limit of {MAX_POSITIONS:,} rows")

    def vector(self, field: Field) -> Vector:
        """Return one vector."""
        vector = numbers(field, (2, 3))
        self.ambiguous = self.ambiguous and len(vector) == 3 and bool(comma_hint(field))
        if self.first is None:
            self.dim, self.first = len(vector), field
        elif len(vector) != self.dim:
            where = f" on line {self.first.line}" if self.first.line else ""
            flat, deep = (self.first, field) if self.dim == 2 else (field, self.first)
            hint = comma_hint(deep)
            if not hint and ".positions" in flat.key:
                hint = "; for positions without a z, give it beside them, as in `height: 0`"
            raise field.error(
                f"2D and 3D are mixed: this has {len(vector)} numbers, but {self.first.key}{where} "
                f"has {self.dim}{hint}"
            )
        return vector

    def vectors(self, field: Field) -> Vectors:
        """Return one vector for each UAV."""
        rows = field.entries("vectors", MAX_UAVS)
        self.count(field, len(rows))
        if not rows:
            raise field.error("the list is empty: give one vector for each UAV")
        if isinstance(rows[0], str | int | float):
            raise field.error("expected one vector for each UAV, as in [[0, 0, 1], [1, 0, 1]]")
        self.vector(field.item(0, rows[0]))
        if _are_vectors(rows, self.dim):
            return tuple(rows)
        return tuple(self.vector(field.item(index, row)) for index, row in enumerate(rows))

    def check_commas(self) -> None:
        """Refuse a 3D scenario that may as well be a 2D one with decimal commas."""
        if self.ambiguous and self.first is not None:
            raise self.first.error(
                f"this could be 2D or 3D{comma_hint(self.first)}, "
                "and if not, put a space after each comma"
            )
