"""A 3D map in a 2D mission: the shadow, seen from above, of what lies between two heights."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.scenario.formats.maps.clouds import from_points
from mfc_planner.scenario.formats.maps.grids import about_z_only, merged
from mfc_planner.scenario.maps import MapGeometry


def flattened(geometry: MapGeometry, low: float, high: float) -> MapGeometry:
    """The map in the plane z = 0. Cells must not be tilted."""
    if geometry.kind == "points":
        points = geometry.points()
        return from_points(points[(low <= points[:, 2]) & (points[:, 2] <= high)], 2)
    if geometry.kind == "triangles":
        triangles = _above(geometry.triangles(), 1.0, low)
        corners = _above(triangles, -1.0, -high).reshape(-1, 3) * [1, 1, 0]
        return MapGeometry("triangles", corners, np.arange(len(corners)).reshape(-1, 3))
    rotation, (centers, halves) = about_z_only(geometry.rotation), geometry.boxes()
    within = (centers[:, 2] + halves[:, 2] > low) & (centers[:, 2] - halves[:, 2] < high)
    boxes = merged(np.unique(geometry.coordinates[within, :, :2], axis=0), (0, 1))
    return MapGeometry("cells", boxes).placed(geometry.origin * [1, 1, 0], rotation, geometry.scale)


def _above(triangles: Floats, sign: float, least: float) -> Floats:
    """The parts of (T, 3, 3) triangles where sign * z is at least `least`, as triangles."""
    order = np.argsort(sign * triangles[..., 2], axis=1)
    triangles = np.take_along_axis(triangles, order[..., None], axis=1)
    kept = (sign * triangles[..., 2] >= least).sum(1)

    def cut(outer: Floats, inner: Floats) -> Floats:
        share = (sign * least - outer[:, 2:]) / (inner[:, 2:] - outer[:, 2:])
        return outer + share * (inner - outer)

    a, b, c = triangles[kept == 1].swapaxes(0, 1)
    parts = [(cut(a, c), cut(b, c), c)]
    a, b, c = triangles[kept == 2].swapaxes(0, 1)
    parts += [(cut(a, b), b, c), (cut(a, b), cut(a, c), c)]
    return np.concatenate([triangles[kept == 3], *(np.stack(part, axis=1) for part in parts)])
