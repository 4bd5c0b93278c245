"""Between WGS84 and a site's frame: the plane that touches the globe at its origin.

x is east, y north and z up. The plane does not follow the Earth's curve, so ground at the origin's
altitude has z = -8 cm at 1 km from it, and -7.8 m at 10 km.
"""

import numpy as np
from numpy.typing import ArrayLike

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.scenario.values import Site


def to_local(site: Site, geodetic: ArrayLike) -> Floats:
    """Return the (..., 3) metres east, north and up of the site's origin.

    Args:
        site: The origin.
        geodetic: (..., 3) latitudes and longitudes in degrees, and altitudes in metres, in the
            datum of the origin's. With (..., 2), the altitude is the origin's.
    """
    from pymap3d import geodetic2enu  # Only a scenario with a site pays for the import.

    rows = in_3d(np.asarray(geodetic, float), site.origin[2])
    return np.stack(geodetic2enu(*rows.reshape(-1, 3).T, *site.origin), -1).reshape(rows.shape)


def to_geodetic(site: Site, points: ArrayLike) -> Floats:
    """Return the (..., 3) latitudes, longitudes and altitudes of (..., 3) points of the frame.

    Points with no z, (..., 2), lie at z = 0.
    """
    from pymap3d import enu2geodetic

    rows = in_3d(np.asarray(points, float))
    return np.stack(enu2geodetic(*rows.reshape(-1, 3).T, *site.origin), -1).reshape(rows.shape)


def in_degrees(site: Site | None, point: Floats) -> str:
    """A point's latitude and longitude in brackets, for a message. Without a site, nothing."""
    if site is None:
        return ""
    return " (latitude {:.7f}, longitude {:.7f})".format(*to_geodetic(site, point))
