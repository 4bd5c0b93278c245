"""What the readers of fences give, and what they share."""

import re
from dataclasses import dataclass
from typing import Any

from mfc_planner.scenario.parsing.fields import Field, shown
from mfc_planner.scenario.values import Vectors

_KEEP_OUT = re.compile(
    r"keep.?out|stay.?out|no.?(fly|go)|\bnfz|exclu|forbid|prohibit|restrict|obstacle|avoid", re.I
)
_KEEP_IN = re.compile(r"(keep|stay).?in(?![a-z])|inclusion", re.I)


@dataclass(frozen=True, eq=False)
class Zone:
    """One polygon or circle of a file. Places are latitudes and longitudes, in that order."""

    name: str
    """What a message calls it."""
    corners: Vectors
    """For a circle, only its centre."""
    keep_in: bool | None
    """None where the file does not say on which side the UAVs belong."""
    holes: tuple[Vectors, ...] = ()
    radius: float | None = None


def side_named(words: str) -> bool | None:
    """Whether a name such as `No-fly zone 2` says to stay in or out, if it says just one."""
    inside, outside = bool(_KEEP_IN.search(words)), bool(_KEEP_OUT.search(words))
    return None if inside == outside else inside


def member(field: Field, key: str, default: Any = None) -> Field:
    """One member of a JSON object, whose others may be anything. It needs to exist or a default."""
    if not isinstance(field.value, dict):
        raise field.error(f"expected an object, found {shown(field.value)}")
    value = field.value.get(key)
    if value is None and default is None:
        raise field.child(key, None, None).error("this key is required, and is missing")
    return field.child(key, default if value is None else value, None)
