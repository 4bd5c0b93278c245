"""Typed reading of one value, with errors that give its key and line."""

import math
import re
import reprlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from mfc_planner.errors import InputError
from mfc_planner.scenario.caps import MAX_UAVS, SIZES
from mfc_planner.scenario.parsing.document import YamlList, repeated
from mfc_planner.scenario.parsing.spelling import suggestion

Choice = TypeVar("Choice", bound=str)

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?\.?(nan|inf|infinity)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?[\d.]*,\d+([eE][-+]?\d+)?")
# YAML 1.1 reads all of these as booleans.
_ON, _OFF = ("true", "yes", "on"), ("false", "no", "off")


def shown(value: Any) -> str:
    """A short form of a value, for a message."""
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple | np.ndarray):
        return "a list"
    return "nothing" if value is None or value == "" else reprlib.repr(value)


def _folded(word: Any) -> str:
    return str(word).strip().lower().replace("-", "_").replace(" ", "_")


def to_number(value: Any) -> float:
    """Return a finite float, or raise a ValueError that says why there is none."""
    if isinstance(value, str):
        value = value.strip()
        if len(value) > 400 or not _NUMBER.fullmatch(value):
            if _NOT_FINITE.fullmatch(value):
                raise ValueError(f"must be a finite number, not {value} (NaN or infinity)")
            if _DECIMAL_COMMA.fullmatch(value[:400]):
                raise ValueError(f"{shown(value)} has a decimal comma: write a point, as in 1.5")
            unit = ": write it in SI, without the unit" * bool(re.match(r"[-\d.]+ ?[a-z]", value))
            raise ValueError(f"expected a number, found {shown(value)}{unit}")
    elif type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise ValueError(f"expected a number, found {shown(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"must be a finite number, not {number} (NaN or infinity)")
    return number


@dataclass(slots=True)
class Field:
    """A value from a document or a Python mapping, and its place there."""

    value: Any
    key: str = ""
    line: int | None = None

    def error(self, cause: str) -> InputError:
        """An error at this place."""
        return InputError(cause, self.key, self.line)

    @property
    def blank(self) -> bool:
        """Whether the key stands with nothing after it."""
        return isinstance(self.value, str) and not self.value

    def child(self, name: str, value: Any, line: int | None) -> "Field":
        """The field of one key in this mapping."""
        return Field(value, f"{self.key}.{name}" if self.key else name, line or self.line)

    def mapping(self, valid: Collection[str], required: Collection[str] = ()) -> dict[str, "Field"]:
        """Return the entries by their lower-case keys, less those that are null."""
        pairs = {} if self.blank else self.value
        if not isinstance(pairs, Mapping):
            keys = ", ".join(valid)
            raise self.error(f"expected `key: value` pairs ({keys}), found {shown(pairs)}")
        lines = getattr(pairs, "lines", {})
        found: dict[str, Field] = {}
        for typed, value in pairs.items():
            name = typed if typed in valid else _folded(typed)
            if name not in valid:
                unknown = self.child(str(typed)[:64], value, lines.get(typed))
                raise unknown._unknown(name, valid, next(reversed(found.values()), None))
            field = self.child(name, value, lines.get(typed))
            if name in found:
                raise field.error(repeated(found[name].line))
            found[name] = field
        found = {name: field for name, field in found.items() if field.value is not None}
        for name in required:
            if name not in found:
                raise self.child(name, None, None).error("this key is required, and is missing")
        return found

    def _unknown(self, name: str, valid: Collection[str], before: "Field | None") -> InputError:
        if name.isdigit() and self.blank and before and isinstance(before.value, str):
            typed = shown(f"{before.value},{name}")
            return before.error(f"{typed} has a decimal comma: write a point, as in 1.5")
        if ":" in name:
            return self.error("put a space after the colon")
        return self.error(f"unknown key{suggestion(name, valid)} Valid here: {', '.join(valid)}")

    def one_of(self, keys: Collection[str], options: tuple[str, ...]) -> None:
        """Refuse this mapping unless exactly one of `options` is among its `keys`."""
        given = [name for name in options if name in keys]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise self.error(f"give exactly one of {', '.join(options)}; found {found}")

    def entries(self, what: str, most: int) -> list[Any]:
        """Return a list's plain entries."""
        value = [] if self.blank else self.value
        if not isinstance(value, list | tuple) and not getattr(value, "ndim", 0):
            raise self.error(f"expected a list of {what}, found {shown(value)}")
        if len(value) > most:
            raise self.error(f"{len(value):,} {what} are over the limit of {most:,}")
        return value.tolist() if isinstance(value, np.ndarray) else list(value)

    def item(self, index: int, value: Any) -> "Field":
        """The field of one entry in this list."""
        lines = getattr(self.value, "lines", None)
        return Field(value, f"{self.key}[{index}]", lines[index] if lines else self.line)

    def items(self, what: str, most: int) -> list["Field"]:
        """Return a list's entries as fields."""
        return [self.item(index, value) for index, value in enumerate(self.entries(what, most))]

    def number(self, most: float = SIZES[1]) -> float:
        """Return a finite number of either sign."""
        try:
            number = to_number(self.value)
        except ValueError as error:
            raise self.error(str(error)) from None
        if abs(number) > most:
            raise self.error(f"{number:g} is over the limit of {most:g}")
        return number

    def size(self, span: tuple[float, float] = SIZES, *, zero: bool = False) -> float:
        """Return a positive number within `span`, or zero if that is allowed."""
        number = self.number(span[1])
        if number < 0 or (number == 0 and not zero):
            rule = "zero or positive" if zero else "positive"
            raise self.error(f"must be {rule}, but is {'negative: ' * (number < 0)}{number:g}")
        if number < span[0] and not zero:
            raise self.error(f"{number:g} is under the limit of {span[0]:g}")
        return number

    def count(self, most: int) -> int:
        """Return a whole number from 1 to `most`."""
        number = self.number(math.inf)
        if number < 1 or not number.is_integer():
            raise self.error(f"must be a positive whole number, but is {number:.12g}")
        if number > most:
            raise self.error(f"{number:,.12g} is over the limit of {most:,}")
        return int(number)

    def text(self, what: str) -> str:
        """Return text that is not empty."""
        if not isinstance(self.value, str) or not self.value.strip():
            raise self.error(f"expected {what}, found {shown(self.value)}")
        return self.value.strip()

    def choice(self, valid: tuple[Choice, ...]) -> Choice:
        """Return one of `valid`, typed in any letter case."""
        listed = ", ".join(valid)
        word = _folded(self.text(f"one of {listed}"))
        for option in valid:
            if word.replace("_", "") == option.replace("_", ""):
                return option
        hint = suggestion(word, valid).rstrip(".")
        raise self.error(f"{shown(self.value)} is not one of {listed}{hint}")

    def flag(self) -> bool:
        """Return true or false."""
        word = _folded(self.value) if isinstance(self.value, str | bool | np.bool_) else ""
        if word not in _ON + _OFF:
            raise self.error(f"expected true or false, found {shown(self.value)}")
        return word in _ON


def comma_hint(field: Field) -> str:
    """A clause for an error, if a list seems to be typed with a decimal comma."""
    typed = field.value.decimal_comma() if isinstance(field.value, YamlList) else None
    return f"; if {typed} has a decimal comma, write {typed.replace(',', '.')}" if typed else ""


def numbers(field: Field, lengths: tuple[int, ...], meaning: str = "") -> tuple[float, ...]:
    """Return a list of numbers that has one of the given lengths."""
    entries = field.entries("numbers", MAX_UAVS)
    if len(entries) not in lengths:
        wanted = " or ".join(map(str, lengths))
        hint = comma_hint(field)
        if not hint and len(entries) > max(3, *lengths):
            hint = "; a decimal comma, as in 1,5, would count as two"
        raise field.error(f"expected {wanted} numbers{meaning}, found {len(entries)}{hint}")
    try:
        vector = tuple(map(to_number, entries))
    except ValueError as error:
        raise field.error(f"{error}{comma_hint(field)}") from None
    if (largest := max(map(abs, vector))) > SIZES[1]:
        raise field.error(f"{largest:g} is over the limit of {SIZES[1]:g}")
    return vector
