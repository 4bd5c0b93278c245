"""OctoMap's binary trees (.bt), as its OccupancyOcTreeBase writes them.

After the header, each inner node has 16 bits, two for each child. Its inner children follow it,
depth first. Bits 0, 1 and 2 of a child's number choose the upper half along x, y and z.
"""

from pathlib import Path

import numpy as np

from mfc_planner.arrays import Ints
from mfc_planner.errors import InputError
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.caps import SIZES
from mfc_planner.scenario.formats.maps.common import check_count, header_of, parsing
from mfc_planner.scenario.formats.maps.grids import merged
from mfc_planner.scenario.maps import MapGeometry

UNKNOWN, FREE, OCCUPIED, INNER = range(4)
DEPTH = 16
MAX_NODES = 200_000_000


def read_octomap(path: Path, unknown_solid: bool = False) -> MapGeometry:
    """Read the occupied cells, and if asked, the unknown ones within the box of all known ones."""
    lines, offset = header_of(path, "data")
    if lines[0][:5] != ["#", "Octomap", "OcTree", "binary", "file"]:
        raise InputError("this is no binary OctoMap: convert it with octomap's convert_octree")
    with parsing("OctoMap's header"):
        header = {words[0]: words[1] for words in lines if len(words) > 1}
        size, resolution = int(header["size"]), float(header["res"])
    if not SIZES[0] <= resolution <= SIZES[1]:
        raise InputError(f"the resolution must be a positive length, but is {resolution:g}")
    if not 0 <= size <= MAX_NODES:
        raise InputError(f"{size:,} nodes are not within the limit of {MAX_NODES:,}")
    if not size:
        return MapGeometry("cells", np.empty((0, 2, 3)), scale=resolution)

    codes = np.fromfile(path, "<u2", min(size, (path.stat().st_size - offset) // 2), offset=offset)
    # How many inner nodes are announced and not yet read, after each one.
    pending = 1 + np.cumsum(_children(codes, INNER) - 1, dtype=np.int32)
    if pending.all():
        raise InputError("the file is cut short: its tree does not end")
    end = int((pending == 0).argmax()) + 1
    codes = codes[:end]
    counts = [int(_children(codes, state).sum(dtype=np.int64)) for state in range(4)]
    if size != (found := 1 + 8 * end - counts[UNKNOWN]):
        raise InputError(f"the file is damaged: it announces {size:,} nodes, and has {found:,}")
    states = (OCCUPIED, UNKNOWN, FREE) if unknown_solid else (OCCUPIED,)
    check_count(max(counts[state] for state in states), "cells")
    boxes, *others = _leaves(codes, np.r_[1, pending[: end - 1]], states)
    if unknown_solid and len(known := np.concatenate([boxes, others[1]])):
        unknown = np.clip(others[0], known.min((0, 1)), known.max((0, 1)))
        boxes = np.concatenate([boxes, unknown[(unknown[:, 0] < unknown[:, 1]).all(1)]])
    return MapGeometry("cells", merged(boxes, (2, 0, 1, 2)), scale=resolution)


def _children(codes: Ints, state: int) -> Ints:
    """How many children of each node are in a state."""
    counts = np.zeros(len(codes), np.int8)
    for child in range(8):
        checkpoint()
        counts += (codes >> 2 * child) & 3 == state
    return counts


def _leaves(codes: Ints, pending: Ints, states: tuple[int, ...]) -> list[Ints]:
    """For each of `states`, its leaves as (M, 2, 3) boxes in cells, found a level at a time.

    `pending` counts the nodes that are announced and unread before each one. A node's subtree
    ends at the first later node that has one fewer.
    """
    total = len(codes)
    keys = np.sort(pending.astype(np.int64) * total + np.arange(total))
    nodes, corners = np.zeros(1, np.int64), np.full((1, 3), -(2 ** (DEPTH - 1)), np.int32)
    found: list[list[Ints]] = [[] for _ in states]
    for side in 2 ** np.arange(DEPTH - 1, -1, -1, dtype=np.int32):
        own, following, inner_nodes, inner_corners = codes[nodes], nodes + 1, [], []
        for child in range(8):
            checkpoint()
            state = (own >> 2 * child) & 3
            lows = corners + side * ((child >> np.arange(3, dtype=np.int32)) & 1)
            for boxes, wanted in zip(found, states, strict=True):
                boxes.append(np.stack([low := lows[state == wanted], low + side], axis=1))
            inner = state == INNER
            inner_nodes.append(taken := following[inner])
            inner_corners.append(lows[inner])
            after = np.searchsorted(keys, (pending[taken] - np.int64(1)) * total + taken)
            following[inner] = keys[after] % total
        nodes, corners = np.concatenate(inner_nodes), np.concatenate(inner_corners)
    if len(nodes):
        raise InputError(f"the file is damaged: its tree is deeper than {DEPTH} levels")
    return [np.concatenate(boxes) for boxes in found]
