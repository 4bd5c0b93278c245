"""Shapes and their tracks as the arrays that kernels read."""

from collections.abc import Sequence

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.geometry.exact.tree import Tree, make_tree
from mfc_planner.scenario.values import Obstacle

ENDLESS = 1e12
"""The half height of what is solid at every height."""
_TYPES = ("sphere", "box", "cylinder")


def shape_table(shapes: Sequence[Obstacle]) -> tuple[Floats, Floats, Tree]:
    """Return a table of shapes, their tracks, and a tree of their boxes, in the table's order.

    A shape's row has its centre, rotation, half sizes, type, and its first and last row of the
    tracks. A moving shape's centre is 0. A track's row holds until the time in its first column,
    and then has a time, the position at that time and the velocity.
    """
    count, dim = len(shapes), len(shapes[0].center)
    table, rows = np.zeros((count, 18)), 0
    tracks: list[Floats] = [np.empty((0, 8))]
    table[:, 3:12] = np.eye(3).ravel()
    table[:, 12:16] = [(*_half_sizes(shape), _TYPES.index(shape.type)) for shape in shapes]
    table[:, :dim] = [shape.center for shape in shapes]
    lowest, highest = table[:, :3].copy(), table[:, :3].copy()
    for index, shape in enumerate(shapes):
        if shape.rpy and shape.type != "sphere":
            table[index, 3:12].reshape(3, 3)[:dim, :dim] = shape.rotation
        if shape.track:
            tracks.append(stretches := _stretches(np.array(shape.track, float)))
            lowest[index], highest[index] = stretches[:, 2:5].min(0), stretches[:, 2:5].max(0)
            table[index, :3], table[index, 16:] = 0.0, (rows, rows + len(stretches) - 1)
            rows += len(stretches)
    reach = np.einsum("oij,oj->oi", np.abs(table[:, 3:12]).reshape(-1, 3, 3), table[:, 12:15])

    tree = make_tree(np.stack([lowest - reach, highest + reach], axis=1), leaf=1)
    return table[tree.order], np.concatenate(tracks), tree


def _half_sizes(shape: Obstacle) -> tuple[float, ...]:
    if shape.size is not None:
        return (*(size / 2 for size in shape.size), ENDLESS)[:3]
    radius = shape.radius or 0.0
    return radius, radius, radius if shape.height is None else shape.height / 2


def _stretches(track: Floats) -> Floats:
    """A row for the wait before the track, for each line of it, and for the wait after it."""
    rows = np.zeros((len(track) + 1, 8))
    rows[:, 0] = np.r_[track[:, 0], np.inf]
    rows[:, 1 : 1 + track.shape[1]] = np.vstack([track, track[-1:]])
    rows[1:-1, 5:] = np.diff(rows[:-1, 2:5], axis=0) / np.diff(track[:, :1], axis=0)
    return rows
