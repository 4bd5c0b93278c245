"""What the map readers share: size limits, headers, and the report of damage."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mfc_planner.errors import InputError, PlannerError
from mfc_planner.scenario.maps import MAX_ELEMENTS, Kind

MAX_FILE_BYTES = 2**31
MAX_PIXELS = 150_000_000
BATCH = 2**15
"""Lines or faces between two checkpoints. They take well under a second."""
_HEADER_BYTES = 2**16


def check_count(count: int, kind: Kind) -> None:
    """Refuse more cells, points or triangles than the limit."""
    if count > MAX_ELEMENTS[kind]:
        raise InputError(
            f"{count:,} {kind} are over the limit of {MAX_ELEMENTS[kind]:,}: "
            "crop the map, or save it more coarsely"
        )


def check_length(found: int, needed: int, what: str) -> None:
    """Refuse a file that has less than its header announces."""
    if found < needed:
        raise InputError(f"the file is cut short: it is too small for the {what} of its header")


def check_surplus(surplus: bool, what: str) -> None:
    """Refuse a file that has more than its header announces, since obstacles would be lost."""
    if surplus:
        raise InputError(f"the file is damaged: it holds more than the {what} of its header")


def header_of(path: Path, last: str) -> tuple[list[list[str]], int]:
    """The words of each line up to one that begins with `last`, and the bytes that they take."""
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    lines, length = [], 0
    for line in start.split(b"\n"):
        length += len(line) + 1
        if words := line.decode("utf-8-sig", "replace").split():
            lines.append(words)
            if words[0] == last:
                return lines, min(length, len(start))
    raise InputError(f"the header has no `{last}` line: the file is cut short, or of another type")


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Report whatever a parser raises as a fault of the file."""
    try:
        yield
    except PlannerError:
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(f"this {what} is damaged or cut short ({cause})") from None
