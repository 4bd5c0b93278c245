"""Exact distances to a map's own cells, points or triangles."""

from weakref import WeakKeyDictionary

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.compiled import in_parallel
from mfc_planner.geometry.exact.gaps import least_gaps, to_frame, windings
from mfc_planner.geometry.exact.tree import make_tree
from mfc_planner.scenario.maps import MapGeometry

TOUCH = 1e-6
"""The least clearance from a map, in metres. A triangle has no inside, and cells have seams, so a
path through a map may never be nearer than 0."""

# Along no axis or diagonal of a model. A ray through a triangle's very edge is miscounted, so a
# point is surely outside only if both say so. The first is steep, and soon leaves a building.
_RAYS = ((0.0037192811, 0.0113774937, 0.8243617), (2.0719343, 0.4591729, 1.9313251))
# Elements to a leaf: the cheaper one is to measure, the more.
_LEAF = {"points": 32, "cells": 2, "triangles": 2}
_NANOSECONDS = 500  # to measure one hull


class SolidMap:
    """A map that is not empty, in a tree. Points are in the scenario's frame, with axes first."""

    def __init__(self, geometry: MapGeometry) -> None:
        self.ground, self._closed = geometry.ground, geometry.closed
        self._origin, self.axes = geometry.origin.copy(), geometry.rotation.copy()
        items = np.multiply(geometry.coordinates, geometry.scale, dtype=float)
        if geometry.kind == "triangles":
            items = items[geometry.faces]
        elif geometry.kind == "points":
            items = items[:, None]
        elif geometry.flat:  # Heights do not count, so all is pressed into one plane.
            items = np.pad(items, ((0, 0), (0, 0), (0, 1)))
            self.axes[:, 2] = 0
        self.tree = make_tree(items, _LEAF[geometry.kind])
        """In metres, on the map's own `axes`."""

    def gaps(self, hulls: Floats, reach: float) -> Floats:
        """Bound the distance from the surface to K hulls from below, as far as `reach`.

        `hulls` is (points, d + 1, K), and the last coordinate is a radius around each point.
        """
        local = np.empty((hulls.shape[2], len(hulls), 4))
        local[..., :3] = self.local(hulls[:, :-1].transpose(2, 0, 1))
        local[..., 3] = hulls[:, -1].T
        items, _, links, boxes = self.tree

        def measure(first: int, last: int) -> Floats:
            return least_gaps(local[first:last], float(reach), items, links, boxes)

        return np.concatenate(in_parallel(measure, len(local), _NANOSECONDS))

    def holds(self, points: Floats) -> Flags:
        """Say which of the points, (d, K), lie inside a closed mesh."""
        return self.encloses(self.local(points.T))

    def encloses(self, local: Floats, sure: bool = True) -> Flags:
        """The same for (K, 3) points on the map's axes. Unless `sure`, one ray decides."""
        inside = np.zeros(len(local), bool)
        for ray in _RAYS[: 1 + sure] if self._closed else ():
            inside |= windings(np.ascontiguousarray(local), ray, self._closed, *self.tree) != 0
        return inside

    def distance(self, points: Floats, reach: float = np.inf) -> Floats:
        """Return the distances to points, (d, K), up to `reach`. In a mesh they are negative."""
        hulls = np.vstack([points, np.zeros(points.shape[1])])[None]
        distance, inside = self.gaps(hulls, reach), self.holds(points)
        distance[inside] = -self.gaps(hulls[..., inside], np.inf)
        return distance

    def local(self, points: Floats) -> Floats:
        """Turn (..., d) points into (..., 3) on the map's own axes."""
        dim = points.shape[-1]
        local = np.empty((*points.shape[:-1], 3))
        to_frame(points.reshape(-1, dim), self._origin, self.axes, local.reshape(-1, 3))
        return local


_BUILT: WeakKeyDictionary[MapGeometry, SolidMap] = WeakKeyDictionary()


def solid_map(geometry: MapGeometry) -> SolidMap:
    """Return the map's tree, which is built once and lives as long as the geometry does."""
    if (found := _BUILT.get(geometry)) is None:
        found = _BUILT[geometry] = SolidMap(geometry)
    return found
