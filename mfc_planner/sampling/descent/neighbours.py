"""Which UAVs may come near each other, for each window of a few steps.

In a window, each UAV stays in a tube around a straight chord. Only relative motion counts, so the
tubes are in a frame that moves with the swarm. They are sorted into a grid by their centres, and
a UAV tests those in the cells around it, a vector of them at a time.

A tube that moves keeps its place in the grid, and searches reach farther to make up for that. A
window is sorted again only when that costs less than the wider searches.
"""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe import numbers

from mfc_planner.arrays import (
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
# The columns of a window's lattice: the lowest centre, cells in a metre, cells, the farthest that
# any tube reaches from where it was sorted in, and what that was at the time.
_LOW, _DENSITY, _CELLS, _WIDEST, _SORTED = range(5)
# A search takes as long as sorting twelve tubes, and grows twice as fast as its reach. It is made
# again in the next sweep, so growth by a share s costs s times so many tubes' sorting.
_SORTS_FOR_A_SEARCH = 50
# As a share of a tube's distance from the frame, this covers the rounding to float32.
_ROUNDING = 1e-6

_trailing_zeros: Any = numbers.trailing_zeros  # Its stub is that of the compiler's side.


class _Grids(NamedTuple):
    """A grid for each of W windows. A *slot* is a place in the order of its cells."""

    columns: Float32s3D
    """(W, columns, slots), the tubes."""
    owners: Int32s2D
    """The UAV in each slot."""
    slots: Int32s2D
    """The slot of each UAV."""
    anchors: Float32s3D
    """(W, 3, slots), each tube's centre when it was sorted in."""
    lattices: Floats3D
    begins: Int32s2D
    """The first slot of each cell."""


class NeighbourGrid:
    """The grids of (N, S+1, 3) knots, which stray from their chords by at most `bulges`, (N, S).

    It keeps both arrays, and `update` tells it of changes. Axes are scaled by `downwash_scale`.
    """

    def __init__(self, knots: Floats, bulges: Floats, downwash_scale: Floats, reach: float) -> None:
        count, steps = len(knots), knots.shape[1] - 1
        self.downwash_scale, self._frame = downwash_scale, knots.mean(0)
        some = knots[:: -(-count // 64)] - self._frame
        stride = np.abs(np.diff(some, axis=1) * downwash_scale).max(initial=0.0)
        self.window = int(np.clip(1.5 * reach / (stride + 1e-300), 1, _LONGEST_WINDOW))
        """As many steps as keep a tube about as long as the reach."""
        windows = -(-steps // self.window)
        self._reach, self._paths, self._buffers = reach, (knots, bulges), threading.local()
        slots = np.tile(np.arange(count + _LANES, dtype=np.int32), (windows, 1))
        self._grids = _Grids(
            # Nothing is near the padding after the last tube, since NaN fails every test.
            columns=np.full((windows, _COLUMNS, count + _LANES), np.nan, np.float32),
            owners=slots.copy(),
            slots=slots,
            anchors=np.full((windows, 3, count), np.inf, np.float32),
            lattices=np.zeros((windows, 5, 3)),
            begins=np.zeros((windows, _CELLS_FOR_EACH_UAV * count + 2), np.int32),
        )
        self.update(np.arange(count), np.tile([0, steps], (count, 1)))

    def update(self, uavs: Ints, stretches: Ints) -> None:
        """Follow `uavs`, which have moved in their `stretches`: (N, 2), first steps and ends."""
        frame, each = (self._frame, self.downwash_scale, self.window), 20 * self.window * len(uavs)
        given = uavs, stretches[uavs], *self._paths, *frame, self._reach, self._grids
        in_parallel(_update, len(self._grids.slots), each, *given)

    def near(self, uavs: Ints, reach: float, stretches: Ints) -> tuple[Ints, Ints]:
        """List the others that may come within `reach` of each of M `uavs`, in each of W windows.

        Only windows that meet a UAV's stretch of steps, in the (N, 2) `stretches`, are searched.
        Returns the list, and the (M+1, W) places in it where each UAV's part begins, and so the one
        before it ends. The list is valid until this thread's next call.
        """
        firsts = np.empty((len(uavs) + 1, len(self._grids.slots)), np.int64)
        others = getattr(self._buffers, "others", np.empty(0, np.int32))
        given = uavs, stretches[uavs], self.window, reach, self._grids
        while not _search(*given, others, firsts):
            others = self._buffers.others = np.empty(2 * len(others) + 8 * firsts.size, np.int32)
        return others, firsts


@kernel
def _update(
    first: int,
    last: int,
    uavs: Ints1D,
    stretches: Ints2D,
    knots: Floats3D,
    bulges: Floats2D,
    frame: Floats2D,
    downwash_scale: Floats1D,
    window: int,
    reach: float,
    grids: _Grids,
) -> None:
    """In the windows from `first` to `last`, enclose the UAVs in tubes again."""
    columns, _, slots, anchors, lattices, _ = grids
    widest, (centre, half) = max(downwash_scale[0], downwash_scale[2]), np.empty((2, 3))
    for w in range(first, last):
        begin, end, moved = w * window, min((w + 1) * window, bulges.shape[1]), 0
        for item in range(len(uavs)):
            if stretches[item, 0] >= end or stretches[item, 1] <= begin:
                continue
            b, moved = np.uint64(uavs[item]), moved + 1
            at, size, astray, bulge = np.uint64(slots[w, b]), 0.0, 0.0, bulges[b, begin]
            for i in range(3):
                one, two = knots[b, begin, i] - frame[begin, i], knots[b, end, i] - frame[end, i]
                centre[i] = (one + two) / 2 * downwash_scale[i]
                half[i] = (two - one) / 2 * downwash_scale[i]
                columns[w, i, at], columns[w, _HALF + i, at] = centre[i], half[i]
                size += abs(centre[i]) + abs(half[i])
            for k in range(begin + 1, end):
                aside, along = 0.0, 2 * (k - begin) / (end - begin) - 1
                for i in range(3):
                    offset = (knots[b, k, i] - frame[k, i]) * downwash_scale[i] - centre[i]
                    aside += (offset - along * half[i]) ** 2
                astray, bulge = max(astray, aside), max(bulge, bulges[b, k])
            radius = columns[w, _RADIUS, at] = math.sqrt(astray) + bulge * widest + _ROUNDING * size
            for i in range(3):
                farthest = abs(centre[i] - anchors[w, i, at]) + abs(half[i]) + radius
                lattices[w, _WIDEST, i] = max(lattices[w, _WIDEST, i], farthest)
        growth = 0.0
        for i in range(3):
            before = lattices[w, _SORTED, i]
            growth += (lattices[w, _WIDEST, i] - before) / (3 * (reach + 2 * before))
        if growth * moved * _SORTS_FOR_A_SEARCH > anchors.shape[2]:
            _sort(w, reach, grids)


@inlined
def _cell(lattices: Floats, w: int, i: int, place: float) -> int:
    index = (place - lattices[w, _LOW, i]) * lattices[w, _DENSITY, i]
    return int(min(index, lattices[w, _CELLS, i] - 1)) if index > 0.0 else 0


@inlined
def _sort(w: int, reach: float, grids: _Grids) -> None:
    """Fit a lattice to the tubes of a window, and put them in the order of its cells."""
    columns, owners, slots, anchors, lattices, begins = grids
    count, (extent, side) = anchors.shape[2], np.empty((2, 3))
    for i in range(3):
        least, most, widest = columns[w, i, 0], columns[w, i, 0], np.float32(0.0)
        for at in range(count):
            least, most = min(least, columns[w, i, at]), max(most, columns[w, i, at])
            widest = max(widest, abs(columns[w, _HALF + i, at]) + columns[w, _RADIUS, at])
        lattices[w, _LOW, i] = least
        lattices[w, _WIDEST, i] = lattices[w, _SORTED, i] = widest
        extent[i], side[i] = most - least, reach + 2 * widest
    side[2] /= 2  # Cells above each other are one run in memory, so thin ones cost no tests.
    while True:
        cells = 1.0
        for i in range(3):
            lattices[w, _DENSITY, i], lattices[w, _CELLS, i] = 1 / side[i], extent[i] // side[i] + 1
            cells, side[i] = cells * lattices[w, _CELLS, i], 1.15 * side[i]
        if not cells > begins.shape[1] - 2:
            break
    for cell in range(begins.shape[1]):
        begins[w, cell] = 0
    places = np.empty(count, np.int64)  # First each tube's cell, and then its new slot.
    for at in range(count):
        cell = 0
        for i in range(3):
            cell = cell * int(lattices[w, _CELLS, i]) + _cell(lattices, w, i, columns[w, i, at])
        places[at] = cell
        begins[w, cell + 2] += 1
    total = 0
    for cell in range(begins.shape[1]):
        total += begins[w, cell]
        begins[w, cell] = total
    for at in range(count):
        cell = places[at] + 1
        places[at] = slots[w, owners[w, at]] = begins[w, cell]
        begins[w, cell] += 1
    for b in range(count):
        owners[w, slots[w, b]] = b
    for i in range(_COLUMNS - 1, -1, -1):  # By way of the anchors, where the centres then stay.
        for at in range(count):
            anchors[w, i % 3, np.uint64(places[at])] = columns[w, i, at]
        for at in range(count):
            columns[w, i, at] = anchors[w, i % 3, at]


@inlined
def _touching(columns: Floats, w: int, first: int, own: int, reach: float) -> int:
    """A bit for each of the tubes from `first` on that comes within `reach` of the one at `own`."""
    b, bits, one = np.uint64(own), np.uint32(0), np.float32(1.0)
    radius = columns[w, _RADIUS, b] + np.float32(reach)
    for lane in range(_LANES):
        at = np.uint64(first + lane)  # An index that cannot be negative lets the loop vectorise.
        x, u = columns[w, 0, at] - columns[w, 0, b], columns[w, _HALF, at] - columns[w, _HALF, b]
        y, v = columns[w, 1, at] - columns[w, 1, b], columns[w, 4, at] - columns[w, 4, b]
        z, t = columns[w, 2, at] - columns[w, 2, b], columns[w, 5, at] - columns[w, 5, b]
        s = (x * u + y * v + z * t) / (u * u + v * v + t * t + np.float32(1e-30))
        s = one if s > one else (-one if s < -one else s)
        x, y, z, limit = x - s * u, y - s * v, z - s * t, radius + columns[w, _RADIUS, at]
        bits |= np.uint32(np.uint32(x * x + y * y + z * z < limit * limit) << np.uint32(lane))
    return int(np.int64(bits))


@kernel
def _search(
    uavs: Ints1D,
    stretches: Ints2D,
    window: int,
    reach: float,
    grids: _Grids,
    others: Int32s1D,
    firsts: Ints2D,
) -> bool:
    """Fill in what `NeighbourGrid.near` returns. False says that `others` is too short."""
    columns, owners, slots, _, lattices, begins = grids
    found, box, hits = 0, np.empty((2, 3), np.int64), np.empty((owners.shape[1], 2), np.int64)
    for w in range(len(slots)):
        rows, layers = int(lattices[w, _CELLS, 1]), int(lattices[w, _CELLS, 2])
        for item in range(len(uavs)):
            b, firsts[item, w], at, count = uavs[item], found, 0, 0
            if stretches[item, 0] >= (w + 1) * window or stretches[item, 1] <= w * window:
                continue
            own = slots[w, b]
            for i in range(3):
                span = abs(columns[w, _HALF + i, own]) + columns[w, _RADIUS, own]
                span += reach + lattices[w, _WIDEST, i]
                box[0, i] = _cell(lattices, w, i, columns[w, i, own] - span)
                box[1, i] = _cell(lattices, w, i, columns[w, i, own] + span) + 1
            for x in range(box[0, 0], box[1, 0]):
                for y in range(box[0, 1], box[1, 1]):
                    # A vector may run on past its cells, so the next ones begin after it.
                    column = (x * rows + y) * layers
                    at = max(at, begins[w, np.uint64(column + box[0, 2])])
                    end = begins[w, np.uint64(column + box[1, 2])]
                    while at < end:  # A branch on the bits here would wait for each test.
                        bits = _touching(columns, w, at, own, reach)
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
