"""A roadmap as the joint search's kernels read it: with the nodes at which UAVs can clash."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats2D, Int32s1D, in_3d
from mfc_planner.geometry.roadmap import Roadmap
from mfc_planner.geometry.space import FreeSpace


class Board(NamedTuple):
    """V nodes. The two relations among them are in CSR form."""

    points: Floats2D
    """(V, 3), with the downwash divided out."""
    first_link: Int32s1D
    heads: Int32s1D
    """Node v is linked to `heads[first_link[v] : first_link[v + 1]]`."""
    first_nearby: Int32s1D
    nearby: Int32s1D
    """Likewise, the nodes from which a move can clash with one from v."""
    separation: float


def board_of(roadmap: Roadmap, space: FreeSpace) -> Board:
    """Work out which moves on a roadmap can come within the separation of each other."""
    points, links = roadmap.points * space.downwash_scale, roadmap.links
    longest, ends = np.zeros(len(points)), links.tocoo()
    np.maximum.at(longest, ends.row, np.linalg.norm(points[ends.row] - points[ends.col], axis=1))
    pairs = cKDTree(points).query_pairs(space.separation + 2 * longest.max(), output_type="ndarray")
    distances = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    pairs = pairs[distances < space.separation + longest[pairs].sum(1)]
    near = Roadmap.of(points, pairs, np.ones(len(pairs))).links
    indices = (links.indptr, links.indices, near.indptr, near.indices)
    first_link, heads, first_nearby, nearby = (array.astype(np.int32) for array in indices)
    return Board(in_3d(points), first_link, heads, first_nearby, nearby, space.separation)
