"""Reading the `site` of a scenario, and placing on it what is given in degrees."""

from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats, norms
from mfc_planner.errors import InputError
from mfc_planner.scenario.formats.tables import Table
from mfc_planner.scenario.geodesy import to_local
from mfc_planner.scenario.parsing.fields import Field, numbers
from mfc_planner.scenario.values import Site, Vectors

# From the shore of the Dead Sea to over the highest summit, in either datum, in metres.
_ALTITUDES = (-600.0, 9000.0)
# In metres. This far off, the frame's z leans by a degree, and the ground is 800 m under it.
_FURTHEST = 100_000.0
# In metres. An altitude this far under the origin's, and nearer to 0, may count from the ground.
_SUNK = 20.0


def read_site(field: Field) -> Site:
    """Return a site whose origin is a place on Earth."""
    entry = field.mapping(("origin",), required=("origin",))["origin"]
    origin = numbers(entry, (3,), " (latitude and longitude in degrees, and altitude in metres)")
    latitude, longitude, altitude = origin
    if abs(latitude) > 90:
        swapped = ": the latitude comes first, so the two may be swapped" * (abs(longitude) <= 90)
        raise entry.error(f"a latitude lies from -90 to 90, and this is {latitude:g}{swapped}")
    if abs(longitude) > 180:
        raise entry.error(f"a longitude lies from -180 to 180, and this is {longitude:g}")
    if not _ALTITUDES[0] <= altitude <= _ALTITUDES[1]:
        raise entry.error(f"no ground has an altitude of {altitude:g}: give it in metres")
    return Site(origin)


def on_site(site: Site, rows: Floats) -> Floats:
    """Return `to_local` of (K, 2 or 3) rows, or refuse those that are nowhere near the site."""
    distances = _distances(site, rows[:, :2])
    if distances.max(initial=0) <= _FURTHEST:
        return to_local(site, rows)
    far = rows[distances.argmax(), :2]
    cause = f"is {distances.max() / 1000:,.0f} km from site.origin, and at most 100 km are in reach"
    if np.isinf(distances.max()):
        cause = "is no place on Earth: give decimal degrees"
    if _distances(site, far[None, ::-1])[0] <= _FURTHEST:
        cause = "is far from site.origin, but near it the other way round: one of them is swapped"
    elif _distances(site, far * np.array([[1, -1], [-1, 1], [-1, -1]])).min() <= _FURTHEST:
        cause += ". A sign is wrong here or there: south and west are negative"
    raise InputError(f"latitude {far[0]:.9g}, longitude {far[1]:.9g} {cause}")


def _distances(site: Site, degrees: Floats) -> Floats:
    """How far (K, 2) latitudes and longitudes are from the origin. It is infinite off the globe."""
    real = np.asarray((np.abs(degrees) <= [90, 180]).all(axis=1))
    return np.where(real, norms(to_local(site, degrees * real[:, None])), np.inf)


def are_degrees_of(site: Site, rows: Vectors) -> bool:
    """Whether rows that should be metres read as places near the site, in either order.

    Metres are rarely typed to a tenth of a millimetre, and degrees always are.
    """
    ground, origin = np.array(rows)[:, :2], np.array(site.origin[:2])
    near = any(np.abs(ground - order).max() < 0.1 for order in (origin, origin[::-1]))
    return bool(near and np.abs(origin).max() > 1 and (ground != ground.round(3)).any(0).all())


def in_metres(
    site: Site, table: Table, name: str, z: float | None, datums: dict[str, str]
) -> Table:
    """Return a table in the site's metres, if it is in degrees.

    Args:
        site: The origin.
        table: As it was read from the file called `name`.
        name: For messages.
        z: That of all rows, if the scenario gives it.
        datums: Those that other tables have named, each with its file. This one's is added.
    """
    if not (table.columns and (datum := table.columns.datum)):
        return table
    rows, origin = np.array(table.rows), site.origin[2]
    if z is not None:
        rows, datum = np.column_stack([rows[:, :2], np.full(len(rows), z)]), "origin"
    if datum == "origin":
        points = on_site(site, rows + np.array([0, 0, origin]))
        points[:, 2] = rows[:, 2]
    else:
        points = on_site(site, rows)[:, : rows.shape[1]]
        _check_datum(datum, name, rows[:, 2:], origin, datums)
    # A micrometre is finer than any survey, and keeps a place at the origin at exactly 0.
    return replace(table, rows=tuple(map(tuple, (points.round(6) + 0.0).tolist())))


def _check_datum(
    datum: str, name: str, altitudes: Floats, origin: float, datums: dict[str, str]
) -> None:
    if datum != "unnamed":
        datums.setdefault(datum, name)
    elif len(low := altitudes[origin - altitudes > np.maximum(_SUNK, np.abs(altitudes))]):
        raise InputError(
            f"an altitude of {low[0]:g} m is {origin - low[0]:.0f} m under site.origin, so it may "
            "be a height over the ground. If the column counts from the origin, head it `up`. If "
            "it is right, name its datum: `alt_amsl` or `alt_ellipsoid`"
        )
    if len(datums) > 1:
        raise InputError(
            f"altitudes count from sea level in {datums['sea level']}, and from the ellipsoid in "
            f"{datums['ellipsoid']}. Those differ by up to 100 m: give all in the datum of "
            "site.origin"
        )
