"""A binary tree of nested boxes, in any number of dimensions."""

from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Floats, Floats2D, Floats3D, Int32s1D, Int32s2D, Ints
from mfc_planner.compiled import in_parallel, kernel
from mfc_planner.progress import checkpoint

# From this depth on, nodes are halved by count, so no tree is deeper than a search's stack.
_DEEPEST = 48
# Items sorted between two checkpoints, in about a fiftieth of a second.
_WORK = 2_000_000
# The cut of a large node is placed by about so many of its items. Any cut gives a sound tree.
_SAMPLE = 128
_NANOSECONDS = 100  # for each node that a tree may have


class Tree(NamedTuple):
    """Items, each the hull of its corners, in nested boxes. Node 0 is the root."""

    items: Floats
    """(M, corners, c), in the tree's own order."""
    order: Ints
    """(M,), where each item was in the array that was given."""
    links: Ints
    """(nodes, 3): a node's first item, one past its last, and its first child, or 0 for a leaf.
    The second child follows the first."""
    boxes: Floats
    """(nodes, 2, c), the least and the greatest corner of all that a node holds."""


def make_tree(items: Floats, leaf: int) -> Tree:
    """Sort one or more items, (M, corners, c), into leaves of at most `leaf`.

    Points, which have one corner, are sorted in place: a scan is too large to copy lightly.
    """
    (count, corners, _), order = items.shape, np.arange(len(items), dtype=np.int32)
    keys = items[:, 0] if corners == 1 else reduce(np.add, items.swapaxes(0, 1))
    links = _grown(keys, order, leaf, np.array([0, count]), 0)
    items = items if corners == 1 else items.take(order, axis=0)
    return Tree(items, order, links, _enclose(items, links))


def _grown(keys: Floats, order: Ints, leaf: int, span: Ints, depth: int) -> Ints:
    """The links of the subtree over a span of the items. Large subtrees grow on several threads."""
    room = 2 * (span[1] - span[0])
    links, depths = np.empty((room, 3), np.int32), np.empty(room, np.int32)
    links[0, :2], depths[0] = span, depth
    node, nodes = _divide(keys, order, links, depths, leaf)
    if node == nodes:
        return links[:nodes]

    def grow(first: int, last: int) -> list[Ints]:
        checkpoint()
        roots = range(node + first, node + last)
        return [_grown(keys, order, leaf, links[root, :2], depths[root]) for root in roots]

    parts, size = [links[:nodes]], nodes
    subtrees = in_parallel(grow, nodes - node, _NANOSECONDS * room / (nodes - node))
    for root, subtree in enumerate(chain.from_iterable(subtrees), node):
        subtree[subtree[:, 2] > 0, 2] += size - 1  # Its own root is here already.
        links[root], size = subtree[0], size + len(subtree) - 1
        parts.append(subtree[1:])
    return np.concatenate(parts)


@kernel
def _divide(
    keys: Floats2D, order: Int32s1D, links: Int32s2D, depths: Int32s1D, leaf: int
) -> tuple[int, int]:
    """Cut nodes across the middle of their widest side, from the root on, for a bounded time.

    `keys` are multiples of the items' centres. Return the next node to cut, and how many there are
    by then.
    """
    axes, work, node, nodes = keys.shape[1], 0, 0, 1
    while node < nodes and work < _WORK:
        first, last = links[node, 0], links[node, 1]
        links[node, 2], work = 0, work + last - first
        if last - first > leaf:
            widest, width, middle = 0, -1.0, 0.0
            for axis in range(axes):
                low = high = keys[first, axis]
                for item in range(first, last, (last - first) // _SAMPLE | 1):
                    low, high = min(low, keys[item, axis]), max(high, keys[item, axis])
                if high - low > width:
                    widest, width, middle = axis, high - low, (low + high) / 2
            cut = first
            for item in range(first, last):
                # Swapping always, and not only when needed, saves a branch that is a coin toss.
                one, two = np.uint64(item), np.uint64(cut)
                cut += keys[one, widest] < middle
                order[one], order[two] = order[two], order[one]
                for axis in range(axes):
                    keys[one, axis], keys[two, axis] = keys[two, axis], keys[one, axis]
            if cut in (first, last) or depths[node] >= _DEEPEST:
                cut = (first + last) // 2
            links[node, 2] = nodes
            links[nodes, 0], links[nodes, 1] = first, cut
            links[nodes + 1, 0], links[nodes + 1, 1] = cut, last
            depths[nodes] = depths[nodes + 1] = depths[node] + 1
            nodes += 2
        node += 1
    return node, nodes


@kernel
def _enclose(items: Floats3D, links: Int32s2D) -> Floats:
    """Work out the boxes, from the leaves up."""
    boxes = np.empty((len(links), 2, items.shape[2]))
    for node in range(len(links) - 1, -1, -1):
        child = links[node, 2]
        for axis in range(items.shape[2]):
            low, high = np.inf, -np.inf
            if child:
                low = min(boxes[child, 0, axis], boxes[child + 1, 0, axis])
                high = max(boxes[child, 1, axis], boxes[child + 1, 1, axis])
            else:
                for item in range(links[node, 0], links[node, 1]):
                    for corner in range(items.shape[1]):
                        value = items[item, corner, axis]
                        low, high = min(low, value), max(high, value)
            boxes[node, 0, axis], boxes[node, 1, axis] = low, high
    return boxes
