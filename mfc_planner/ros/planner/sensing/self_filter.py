"""Which sensed points and cells are the UAVs themselves.

A UAV may legally be just its clearance from anything, so only what is nearer can be its body. Of
that, whatever belongs to something further out is an intruder, and stays. So the filter never
opens a gap that a UAV could pass, and never hides a breach by a larger object.
"""

import math

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints


def own_points(points: Floats, uavs: Floats, reach: float) -> Flags:
    """Say which of the (P, d) points are the bodies of the UAVs at (K, d).

    Such a point is within `reach` of a UAV, and nearer to it than to any point that is not.
    """
    distances = cKDTree(uavs).query(points, distance_upper_bound=2 * reach)[0]
    own = distances < reach
    others = cKDTree(points[~own & np.isfinite(distances)])
    own[own] = distances[own] < others.query(points[own])[0]
    return np.asarray(own)


def own_cells(solid: Flags, uavs: Floats, reach: float) -> Ints:
    """Return the (M, 2) indices of the solid cells that are the UAVs at (K, 2), all in cell units.

    A patch that stands alone round a UAV is the UAV, if each of its cells comes within `reach`. Of
    a larger patch, only cells that lie wholly within `reach` can be, and they count as points.
    """
    half = math.ceil(2 * reach) + 2
    corners = np.clip(np.floor(uavs)[:, None] + [[-half], [half + 1]], 0, solid.shape).astype(int)
    windows = [np.argwhere(solid[tuple(map(slice, low, high))]) + low for low, high in corners]
    cells = np.unique(np.vstack([np.empty((0, 2), int), *windows]), axis=0)
    if not len(cells):
        return cells
    centers = cells + 0.5
    offsets = np.abs(centers - uavs[cKDTree(uavs).query(centers)[1]])
    nearest, furthest = np.linalg.norm([np.maximum(offsets - 0.5, 0), offsets + 0.5], axis=-1)
    touching = cKDTree(cells).query_pairs(1, p=np.inf, output_type="ndarray")
    graph = coo_matrix((np.ones(len(touching)), touching.T), (len(cells), len(cells)))
    patches = connected_components(graph, directed=False)[1]
    alone = np.isin(patches, np.setdiff1d(patches[nearest < reach / 2], patches[nearest >= reach]))
    return np.asarray(cells[alone | (own_points(centers, uavs, reach) & (furthest <= reach))])
