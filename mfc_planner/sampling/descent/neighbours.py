"""Which UAVs may come near each other, for each window of a few steps.

In a window, each UAV stays in a tube around a straight chord. Only relative motion counts, so the
tubes are in a frame that moves with the swarm. They are sorted into a grid by their centres, and
a UAV tests those in the cells around it, a vector of them at a time.
"""

import math
import threading
from typing import Any

import numpy as np
from numba.cpython.unsafe import numbers

from mfc_planner.arrays import (
    Flags1D,
    Float32s3D,
    Floats,
    Floats1D,
    Floats2D,
    Floats3D,
    Int32s1D,
    Int32s2D,
    Ints,
    Ints1D,
    Ints2D,
)
from mfc_planner.compiled import in_parallel, inlined, kernel

# More cells would take longer to clear than they save in tests.
_CELLS_FOR_EACH_UAV = 4
_LONGEST_WINDOW = 8
# Tubes that are tested at once: two vectors of AVX2.
_LANES = 16
# The columns of a tube: its centre, half of its chord, and its radius.
_HALF, _RADIUS, _COLUMNS = 3, 6, 7
# The columns of a window's lattice: the lowest centre, cells in a metre, cells, and the farthest
# that any tube reaches from its centre.
_LOW, _DENSITY, _CELLS, _WIDEST = range(4)
# As a share of a tube's distance from the frame, this covers the rounding to float32.
_ROUNDING = 1e-6

_trailing_zeros: Any = numbers.trailing_zeros  # Its stub is that of the compiler's side.


class NeighbourGrid:
    """The grids of (N, S+1, 3) knots whose axes are scaled by `downwash_scale`."""

    def __init__(self, knots: Floats, downwash_scale: Floats, reach: float) -> None:
        count, steps = len(knots), knots.shape[1] - 1
        self.downwash_scale, self._frame = downwash_scale, knots.mean(0)
        some = knots[:: -(-count // 64)] - self._frame
        stride = np.abs(np.diff(some, axis=1) * downwash_scale).max(initial=0.0)
        self.window = int(np.clip(1.5 * reach / (stride + 1e-300), 1, _LONGEST_WINDOW))
        """As many steps as keep a tube about as long as the reach."""
        windows = -(-steps // self.window)
        self._reach, self._tubes = reach, np.empty((windows, count, _COLUMNS), np.float32)
        # Nothing is near the padding after the last tube, since NaN fails every test.
        columns = np.full((windows, _COLUMNS, count + _LANES), np.nan, np.float32)
        owners = np.zeros((windows, count + _LANES), np.int32)
        begins = np.empty((windows, _CELLS_FOR_EACH_UAV * count + 2), np.int32)
        self._grid = columns, owners, np.empty((windows, 4, 3)), begins
        self._buffers = threading.local()

    def update(
        self, knots: Floats, bulges: Floats, rows: Ints, changed: Ints | None = None
    ) -> None:
        """Take over the UAVs `rows`, which stray from their chords by at most `bulges`, (N, S).

        `changed`, (M, 2), has the first step and the end of the stretch in which each has moved.
        """
        frame, tubes = (self._frame, self.downwash_scale, self.window), self._tubes
        stretches = np.tile([0, bulges.shape[1]], (len(rows), 1)) if changed is None else changed
        stale, each = np.zeros(len(tubes), bool), 8 * knots.shape[1]
        in_parallel(_enclose, len(rows), each, rows, stretches, knots, bulges, *frame, tubes, stale)
        windows = np.flatnonzero(stale)
        in_parallel(_sort, len(windows), 15 * len(knots), windows, tubes, self._reach, self._grid)

    def near(self, uavs: Ints, reach: float, stretches: Ints) -> tuple[Ints, Ints]:
        """List the others that may come within `reach` of each of M `uavs`, in each of W windows.

        Only windows that meet a UAV's stretch of steps, in the (N, 2) `stretches`, are searched.
        Returns the list, and the (M+1, W) places in it where each UAV's part begins, and so the one
        before it ends. The list is valid until this thread's next call.
        """
        firsts = np.empty((len(uavs) + 1, len(self._tubes)), np.int64)
        others = getattr(self._buffers, "others", np.empty(0, np.int32))
        windows = (stretches[uavs] + np.array([0, self.window - 1], int)) // self.window
        while not _search(uavs, windows, reach, self._tubes, self._grid, others, firsts):
            others = self._buffers.others = np.empty(2 * len(others) + 8 * firsts.size, np.int32)
        return others, firsts


@kernel
def _enclose(
    first: int,
    last: int,
    rows: Ints1D,
    stretches: Ints2D,
    knots: Floats3D,
    bulges: Floats2D,
    frame: Floats2D,
    downwash_scale: Floats1D,
    window: int,
    tubes: Float32s3D,
    stale: Flags1D,
) -> None:
    widest, centre, half = max(downwash_scale[0], downwash_scale[2]), np.empty(3), np.empty(3)
    for item in range(first, last):
        b = rows[item]
        for w in range(stretches[item, 0] // window, -(-stretches[item, 1] // window)):
            stale[w] = True
            begin, end = w * window, min((w + 1) * window, bulges.shape[1])
            size, astray, bulge = 0.0, 0.0, bulges[b, begin]
            for i in range(3):
                one, two = knots[b, begin, i] - frame[begin, i], knots[b, end, i] - frame[end, i]
                centre[i] = (one + two) / 2 * downwash_scale[i]
                half[i] = (two - one) / 2 * downwash_scale[i]
                tubes[w, b, i], tubes[w, b, _HALF + i] = centre[i], half[i]
                size += abs(centre[i]) + abs(half[i])
            for k in range(begin + 1, end):
                aside, along = 0.0, 2 * (k - begin) / (end - begin) - 1
                for i in range(3):
                    offset = (knots[b, k, i] - frame[k, i]) * downwash_scale[i] - centre[i]
                    aside += (offset - along * half[i]) ** 2
                astray, bulge = max(astray, aside), max(bulge, bulges[b, k])
            tubes[w, b, _RADIUS] = math.sqrt(astray) + bulge * widest + _ROUNDING * size


@inlined
def _cell(lattices: Floats, w: int, i: int, place: float) -> int:
    index = (place - lattices[w, _LOW, i]) * lattices[w, _DENSITY, i]
    return int(min(index, lattices[w, _CELLS, i] - 1)) if index > 0.0 else 0


@kernel
def _sort(
    first: int,
    last: int,
    windows: Ints1D,
    tubes: Float32s3D,
    reach: float,
    grid: tuple[Float32s3D, Int32s2D, Floats3D, Int32s2D],
) -> None:
    """Fill in the tubes' columns and owners by cell, the lattices, and where each cell begins."""
    columns, owners, lattices, begins = grid
    count, room = tubes.shape[1], begins.shape[1] - 2
    cells, extent, side = np.empty(count, np.int32), np.empty(3), np.empty(3)
    for w in windows[first:last]:
        for i in range(3):
            least, most, widest = tubes[w, 0, i], tubes[w, 0, i], np.float32(0.0)
            for b in range(count):
                least, most = min(least, tubes[w, b, i]), max(most, tubes[w, b, i])
                widest = max(widest, abs(tubes[w, b, _HALF + i]) + tubes[w, b, _RADIUS])
            lattices[w, _LOW, i], lattices[w, _WIDEST, i] = least, widest
            extent[i], side[i] = most - least, reach + 2 * widest
        side[2] /= 2  # Cells above each other are one run in memory, so thin ones cost no tests.
        while (extent[0] // side[0] + 1) * (extent[1] // side[1] + 1) * (
            extent[2] // side[2] + 1
        ) > room:
            for i in range(3):
                side[i] *= 1.15
        for i in range(3):
            lattices[w, _DENSITY, i], lattices[w, _CELLS, i] = 1 / side[i], extent[i] // side[i] + 1
        begins[w] = 0
        for b in range(count):
            cell = 0
            for i in range(3):
                cell = cell * int(lattices[w, _CELLS, i]) + _cell(lattices, w, i, tubes[w, b, i])
            cells[b] = cell
            begins[w, cell + 2] += 1
        total = 0
        for cell in range(begins.shape[1]):
            total += begins[w, cell]
            begins[w, cell] = total
        for b in range(count):
            owners[w, begins[w, cells[b] + 1]] = b
            begins[w, cells[b] + 1] += 1
        for at in range(count):
            for i in range(_COLUMNS):
                columns[w, i, at] = tubes[w, np.uint64(owners[w, at]), i]


@inlined
def _touching(columns: Floats, w: int, first: int, tubes: Floats, b: int, reach: float) -> int:
    """A bit for each of the tubes from `first` on that comes within `reach` of UAV b's."""
    bits, one, radius = np.uint32(0), np.float32(1.0), tubes[w, b, _RADIUS] + np.float32(reach)
    for lane in range(_LANES):
        at = np.uint64(first + lane)  # An index that cannot be negative lets the loop vectorise.
        x, u = columns[w, 0, at] - tubes[w, b, 0], columns[w, _HALF, at] - tubes[w, b, _HALF]
        y, v = columns[w, 1, at] - tubes[w, b, 1], columns[w, 4, at] - tubes[w, b, 4]
        z, t = columns[w, 2, at] - tubes[w, b, 2], columns[w, 5, at] - tubes[w, b, 5]
        s = (x * u + y * v + z * t) / (u * u + v * v + t * t + np.float32(1e-30))
        s = one if s > one else (-one if s < -one else s)
        x, y, z, limit = x - s * u, y - s * v, z - s * t, radius + columns[w, _RADIUS, at]
        bits |= np.uint32(np.uint32(x * x + y * y + z * z < limit * limit) << np.uint32(lane))
    return int(np.int64(bits))


@kernel
def _search(
    uavs: Ints1D,
    windows: Ints2D,
    reach: float,
    tubes: Float32s3D,
    grid: tuple[Float32s3D, Int32s2D, Floats3D, Int32s2D],
    others: Int32s1D,
    firsts: Ints2D,
) -> bool:
    """Fill in what `NeighbourGrid.near` returns. False says that `others` is too short."""
    columns, owners, lattices, begins = grid
    found, box, hits = 0, np.empty((2, 3), np.int64), np.empty((owners.shape[1], 2), np.int64)
    for w in range(len(tubes)):
        rows, layers = int(lattices[w, _CELLS, 1]), int(lattices[w, _CELLS, 2])
        for item in range(len(uavs)):
            b, firsts[item, w], at, count = uavs[item], found, 0, 0
            if not windows[item, 0] <= w < windows[item, 1]:
                continue
            for i in range(3):
                own = abs(tubes[w, b, _HALF + i]) + tubes[w, b, _RADIUS]
                span = own + reach + lattices[w, _WIDEST, i]
                box[0, i] = _cell(lattices, w, i, tubes[w, b, i] - span)
                box[1, i] = _cell(lattices, w, i, tubes[w, b, i] + span) + 1
            for x in range(box[0, 0], box[1, 0]):
                for y in range(box[0, 1], box[1, 1]):
                    # A vector may run on past its cells, so the next ones begin after it.
                    column = (x * rows + y) * layers
                    at = max(at, begins[w, np.uint64(column + box[0, 2])])
                    end = begins[w, np.uint64(column + box[1, 2])]
                    while at < end:  # A branch on the bits here would wait for each test.
                        bits = _touching(columns, w, at, tubes, b, reach)
                        hits[np.uint64(count), 0], hits[np.uint64(count), 1] = at, bits
                        at, count = at + _LANES, count + (bits != 0)
            if found + _LANES * count > len(others):
                return False
            for hit in range(count):
                at, bits = hits[hit, 0], hits[hit, 1]
                while bits:
                    other = owners[w, np.uint64(at + _trailing_zeros(bits))]
                    others[np.uint64(found)], bits = other, bits & bits - 1
                    found += other != b
        firsts[len(uavs), w] = found
    return True
