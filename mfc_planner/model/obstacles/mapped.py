"""A map as an obstacle: its elements under a tree, in the map's own axes and in metres."""

import weakref

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.model.obstacles.elements import gather
from mfc_planner.model.obstacles.hits import Question, collect
from mfc_planner.model.obstacles.table import ENDLESS
from mfc_planner.model.obstacles.tree import build_tree, enclosed
from mfc_planner.scenario.maps import MapGeometry

# Elements to a leaf: the cheaper one is to measure, the more.
_LEAF = {"points": 12, "cells": 2, "triangles": 2}


class MapBody:
    """The boxes, points or triangles of one map."""

    def __init__(self, geometry: MapGeometry) -> None:
        self._origin, self._axes = geometry.origin, geometry.rotation.copy()
        self._closed = geometry.closed > 0
        self.box, self.nanoseconds = geometry.extent.copy(), 500.0
        if geometry.flat:
            self._axes[:, 2], self.box[:, 2] = 0.0, (-ENDLESS, ENDLESS)
        self._tree = build_tree(_elements(geometry), _LEAF[geometry.kind])

    def hits(self, question: Question) -> Floats:
        """The nearest hit of each chord and knot, and a chord's next ones from other sides."""
        dim = question.dim
        paths = question.paths[..., :dim]
        local = paths.reshape(-1, dim) @ self._axes[:dim] - self._origin @ self._axes
        inside = enclosed(*self._tree, local) if self._closed else np.zeros(len(local), bool)
        knots = paths.shape[1]
        hits = collect(gather, question, *self._tree, local, inside, knots, *question[3:])
        hits[:, 3:] = hits[:, 3:] @ self._axes.T
        return hits


def _elements(geometry: MapGeometry) -> Floats:
    """A row for each: a point, a box's two corners, or a triangle's three and whether it closes."""
    coordinates = np.multiply(geometry.coordinates, geometry.scale, dtype=float)
    if geometry.kind == "triangles":
        closes = np.arange(len(geometry)) < geometry.closed
        return np.column_stack([coordinates[geometry.faces].reshape(-1, 9), closes])
    if geometry.flat:
        return np.insert(coordinates.reshape(-1, 4), [2, 4], [-ENDLESS, ENDLESS], axis=1)
    return coordinates.reshape(len(geometry), -1)


_BODIES: weakref.WeakKeyDictionary[MapGeometry, MapBody] = weakref.WeakKeyDictionary()


def map_body(geometry: MapGeometry) -> MapBody:
    """The body of a map that is not empty. Its tree is built once, and lasts as long as the map."""
    if (body := _BODIES.get(geometry)) is None:
        body = _BODIES[geometry] = MapBody(geometry)
    return body
