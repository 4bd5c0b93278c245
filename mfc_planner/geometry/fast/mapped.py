"""A map as an obstacle. It searches the tree that the proofs use, so that one is built."""

from mfc_planner.arrays import Floats
from mfc_planner.geometry.exact.maps import solid_map
from mfc_planner.geometry.fast.elements import gather
from mfc_planner.geometry.fast.hits import Question, collect
from mfc_planner.geometry.fast.table import ENDLESS
from mfc_planner.scenario.maps import MapGeometry


class MapBody:
    """The boxes, points or triangles of one map that is not empty."""

    def __init__(self, geometry: MapGeometry) -> None:
        self._solid = solid_map(geometry)
        self.box, self.nanoseconds = geometry.extent.copy(), 500.0
        if geometry.flat:
            self.box[:, 2] = -ENDLESS, ENDLESS
        items, _, links, boxes = self._solid.tree
        self._tree = items.reshape(len(items), -1), boxes.reshape(-1, 6), links

    def hits(self, question: Question) -> Floats:
        """The nearest hit of each chord and knot, and a chord's next ones from other sides."""
        knots = question.paths.shape[1]
        local = self._solid.local(question.paths[..., : question.dim].reshape(-1, question.dim))
        inside = self._solid.encloses(local, sure=False)
        hits = collect(gather, question, *self._tree, local, inside, knots, *question[3:])
        hits[:, 3:] = hits[:, 3:] @ self._solid.axes.T
        return hits
