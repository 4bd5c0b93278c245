"""Reading the `site` of a scenario."""

from mfc_planner.scenario.parsing.fields import Field, numbers
from mfc_planner.scenario.values import Site

# From the shore of the Dead Sea to over the highest summit, in either datum, in metres.
_ALTITUDES = (-600.0, 9000.0)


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
