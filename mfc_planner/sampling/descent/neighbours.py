"""Which UAVs may come near each other, for each window of a few steps.

In a window, each UAV stays in a ball. Only relative motion counts, so the balls are in a frame that
moves with the swarm. They are sorted into a grid whose cells are so wide that two balls within
reach of each other lie in adjacent cells.
"""

import math

import numpy as np

from mfc_planner.arrays import (
    Floats,
    Floats1D,
    Floats2D,
    Floats3D,
    Int32s2D,
    Int32s3D,
    Ints,
    Ints1D,
)
from mfc_planner.compiled import in_parallel, kernel

_CELLS_FOR_EACH_UAV = 4
_LONGEST_WINDOW = 8


class NeighbourGrid:
    """The grids of (N, S+1, 3) knots whose axes are scaled by `downwash_scale`."""

    def __init__(self, knots: Floats, downwash_scale: Floats, reach: float) -> None:
        count, steps = len(knots), knots.shape[1] - 1
        self.downwash_scale, self.reach, self._frame = downwash_scale, reach, knots.mean(0)
        some = knots[:: -(-count // 64)] - self._frame
        stride = np.abs(np.diff(some, axis=1) * downwash_scale).max(initial=0.0)
        self.window = int(np.clip(1.5 * reach / (stride + 1e-300), 1, _LONGEST_WINDOW))
        """As many steps as keep a ball about as wide as the reach."""
        windows = -(-steps // self.window)
        self.balls = np.empty((windows, count, 8))
        """Centre and radius, then half of the window's chord and how far the UAV strays from it."""
        self.sorted = np.empty((windows, count, 9))
        """The balls by cell, each with its UAV."""
        self.cells = np.empty((windows, count, 3), np.int32)
        self.shapes = np.empty((windows, 3), np.int32)
        self.begins = np.empty((windows, _CELLS_FOR_EACH_UAV * count + 2), np.int32)
        """Where each cell begins in `sorted`."""

    def update(self, knots: Floats, bulges: Floats, rows: Ints) -> None:
        """Take over the UAVs `rows`, which stray from their chords by at most `bulges`, (N, S)."""
        frame = self._frame, self.downwash_scale, self.window
        in_parallel(
            _enclose, len(rows), 8 * knots.shape[1], rows, knots, bulges, *frame, self.balls
        )
        grid = self.sorted, self.cells, self.shapes, self.begins
        in_parallel(_sort, len(self.balls), 25 * len(knots), self.balls, self.reach, *grid)


@kernel
def _enclose(
    first: int,
    last: int,
    rows: Ints1D,
    knots: Floats3D,
    bulges: Floats2D,
    frame: Floats2D,
    downwash_scale: Floats1D,
    window: int,
    balls: Floats3D,
) -> None:
    widest = max(downwash_scale[0], downwash_scale[2])
    for b in rows[first:last]:
        for w in range(len(balls)):
            begin, end = w * window, min((w + 1) * window, bulges.shape[1])
            for i in range(3):
                one, two = knots[b, begin, i] - frame[begin, i], knots[b, end, i] - frame[end, i]
                balls[w, b, i] = (one + two) / 2 * downwash_scale[i]
                balls[w, b, 4 + i] = (two - one) / 2 * downwash_scale[i]
            farthest = astray = bulge = 0.0
            for k in range(begin, end + 1):
                square, aside, along = 0.0, 0.0, 2 * (k - begin) / (end - begin) - 1
                for i in range(3):
                    offset = (knots[b, k, i] - frame[k, i]) * downwash_scale[i] - balls[w, b, i]
                    square += offset**2
                    aside += (offset - along * balls[w, b, 4 + i]) ** 2
                farthest, astray = max(farthest, square), max(astray, aside)
                bulge = max(bulge, bulges[b, min(k, end - 1)])
            balls[w, b, 3] = math.sqrt(farthest) + bulge * widest
            balls[w, b, 7] = math.sqrt(astray) + bulge * widest


@kernel
def _sort(
    first: int,
    last: int,
    balls: Floats3D,
    reach: float,
    by_cell: Floats3D,
    cells: Int32s3D,
    shapes: Int32s2D,
    begins: Int32s2D,
) -> None:
    count, low, extent = balls.shape[1], np.empty(3), np.empty(3)
    for w in range(first, last):
        side = reach
        for b in range(count):
            side = max(side, reach + 2 * balls[w, b, 3])
        for i in range(3):
            least = most = balls[w, 0, i]
            for b in range(count):
                least, most = min(least, balls[w, b, i]), max(most, balls[w, b, i])
            low[i], extent[i] = least, most - least
        room = begins.shape[1] - 2
        while (extent[0] // side + 1) * (extent[1] // side + 1) * (extent[2] // side + 1) > room:
            side *= 1.15
        for i in range(3):
            shapes[w, i] = int(extent[i] // side) + 1
        total = shapes[w, 0] * shapes[w, 1] * shapes[w, 2]
        for cell in range(total + 2):
            begins[w, cell] = 0
        for b in range(count):
            for i in range(3):
                cells[w, b, i] = min(int((balls[w, b, i] - low[i]) / side), shapes[w, i] - 1)
            cell = (cells[w, b, 0] * shapes[w, 1] + cells[w, b, 1]) * shapes[w, 2] + cells[w, b, 2]
            begins[w, cell + 2] += 1
        for cell in range(total):
            begins[w, cell + 2] += begins[w, cell + 1]
        for b in range(count):
            cell = (cells[w, b, 0] * shapes[w, 1] + cells[w, b, 1]) * shapes[w, 2] + cells[w, b, 2]
            at = begins[w, cell + 1]
            begins[w, cell + 1] += 1
            for i in range(8):
                by_cell[w, at, i] = balls[w, b, i]
            by_cell[w, at, 8] = b
