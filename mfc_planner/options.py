"""Checks on the options of the public functions. Each raises `InputError`, and None passes."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from mfc_planner.errors import InputError


def check_number(
    name: str, value: Any, least: float = 0, *, whole: bool = False, strict: bool = False
) -> None:
    """Require a finite number of at least `least`, or with `strict` over it."""
    if value is None:
        return
    number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (number and least <= value < math.inf and not (strict and value == least)):
        what, bound = "a whole number" if whole else "a number", "over" if strict else "of at least"
        raise InputError(f"must be {what} {bound} {least}, not {value}", name)


def check_seconds(name: str, value: float | None) -> None:
    """Require a time that is over 0."""
    check_number(name, value, strict=True)


def check_time(name: str, value: float) -> None:
    """Require a time on some clock, which may be negative, but not None."""
    if not math.isfinite(value):
        raise InputError(f"must be a finite time, not {value}", name)


def check_seed(seed: int) -> None:
    """Require a seed. None is none, since the same input must give the same plan."""
    check_number("seed", "None" if seed is None else seed, whole=True)


def check_choice(name: str, value: str, choices: Collection[str]) -> None:
    """Require one of the `choices`."""
    if value not in choices:
        raise InputError(f"must be one of {', '.join(choices)}, not {value!r}", name)
