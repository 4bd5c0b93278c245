"""A map as an obstacle. It searches the tree that the proofs use, so that one is built."""

from mfc_planner.arrays import Floats
from mfc_planner.geometry.exact.maps import solid_map
from mfc_planner.geometry.fast.elements import gather, scratch_for
from mfc_planner.geometry.fast.hits import Query, collect
from mfc_planner.geometry.fast.table import ENDLESS
from mfc_planner.scenario.maps import MapGeometry


class MapElements:
    """The boxes, points or triangles of one map that is not empty."""

    def __init__(self, geometry: MapGeometry) -> None:
        self._solid = solid_map(geometry)
        self.box, self.nanoseconds = geometry.extent.copy(), 1000.0
        if geometry.flat:
            self.box[:, 2] = -ENDLESS, ENDLESS
        items, _, links, boxes = self._solid.tree
        self._tree = items.reshape(len(items), -1), boxes.reshape(-1, 6), links

    def hits(self, query: Query) -> Floats:
        """The nearest hit of each chord and knot, and a chord's next ones from other sides."""
        knots = query.paths.shape[1]
        local = self._solid.local(query.paths[..., : query.dim].reshape(-1, query.dim))
        inside = self._solid.encloses(local, sure=False)
        asked = *query[3:6], scratch_for(query.sides)
        hits = collect(gather, query, *self._tree, local, inside, knots, *asked)
        hits[:, 3:] = hits[:, 3:] @ self._solid.axes.T
        return hits
