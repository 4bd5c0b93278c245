"""Which columns of a table hold a latitude, a longitude and an altitude, and which altitude."""

import re
from typing import Literal

from mfc_planner.errors import InputError

Datum = Literal["unnamed", "sea level", "ellipsoid", "origin"]
"""What a table's altitudes count from. An unnamed datum is that of the site's origin."""

_LATITUDE, _LONGITUDE = {"lat", "latitude"}, {"lon", "long", "lng", "longitude"}
_OTHER_ANGLES = {"rad", "radians", "e7", "dege7", "dms", "gon"}
_ALTITUDE = {"alt", "altitude", "elevation", "elev", "ele"}
_HEIGHT = {"height", "h", "z", "agl", "down"}
_RELATIVE = {"rel", "relative", "agl", "home", "ground", "takeoff", "terrain"}
_DATUMS: dict[Datum, set[str]] = {
    "sea level": {"amsl", "msl", "asl", "masl", "sea", "ortho", "orthometric", "egm96"},
    "ellipsoid": {"ellipsoid", "ellipsoidal", "ell", "hae", "wgs84"},
    "origin": {"up"},
}
_OTHER_LENGTHS = {"ft", "feet", "foot", "mm", "cm", "km"}
# Receivers export an accuracy beside each coordinate.
_ACCURACY = {"rms", "sd", "std", "sigma", "acc", "accuracy", "err", "error", "antenna", "base"}
_ROLES = {"start": "start", "initial": "start", "goal": "goal", "target": "goal"}


def geodetic_columns(
    cells: list[str], role: str, line: int
) -> tuple[tuple[int, ...], Datum] | None:
    """Return the columns of latitude, longitude and any altitude, if a header has the first two.

    `role` picks among columns such as start_lat and goal_lat.
    """
    if role not in ("", "start", "goal"):
        return None
    spelled = (re.sub("(?<=[a-z])(?=[A-Z])", " ", cell[:64]).lower() for cell in cells)
    headings = dict(enumerate(set(re.findall("[a-z0-9]+", cell)) for cell in spelled))
    roles = {
        at: next((_ROLES[w] for w in words if w in _ROLES), "") for at, words in headings.items()
    }
    role = role if role in roles.values() else ""
    own = {at: w for at, w in headings.items() if roles[at] == role and not w & _ACCURACY}
    angles = [
        [at for at, words in own.items() if words & names] for names in (_LATITUDE, _LONGITUDE)
    ]
    if not all(angles) or angles[0] == angles[1]:
        return None
    if len(columns := angles[0] + angles[1]) > 2:
        raise InputError("the header must name the latitude and the longitude once each", line=line)
    altitudes = {at: datum for at, words in own.items() if (datum := _datum(words))}
    unsure = [at for at, words in own.items() if words & (_HEIGHT | _ALTITUDE)]
    if len(altitudes) > 1 or (unsure and not altitudes):
        named = " and ".join(f"`{cells[at][:64]}`" for at in altitudes or unsure)
        raise InputError(
            f"with {named}, it is not clear which height is meant. Keep one column: `altitude`, in "
            "the datum of site.origin, or `up`, for metres over that origin",
            line=line,
        )
    for at in (*columns, *altitudes):
        if own[at] & (_OTHER_ANGLES | _OTHER_LENGTHS):
            raise InputError(
                f"the column `{cells[at][:64]}` must be in degrees or metres", line=line
            )
    return (*columns, *altitudes), next(iter(altitudes.values()), "unnamed")


def _datum(words: set[str]) -> Datum | None:
    """What a column counts from, if it is surely an altitude."""
    if words & (_RELATIVE | _LATITUDE | _LONGITUDE):
        return None
    named = (datum for datum, names in _DATUMS.items() if words & names)
    return next(named, "unnamed" if words & _ALTITUDE else None)
