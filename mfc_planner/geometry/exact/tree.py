"""A binary tree of nested boxes, in any number of dimensions."""

from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.compiled import kernel

# From this depth on, nodes are halved by count, so no tree is deeper than a search's stack.
_DEEPEST = 48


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
    """Sort one or more items, (M, corners, c), into leaves of at most `leaf`."""
    order, links = _divide(items, leaf)
    items = items.take(order, axis=0)
    return Tree(items, order, links, _enclose(items, links))


@kernel
def _divide(items: Floats, leaf: int) -> tuple[Ints, Ints]:
    """Cut each node across the middle of its widest side."""
    count, corners, axes = items.shape
    keys, order = np.zeros((axes, count)), np.empty(count, np.int32)
    for item in range(count):
        order[item] = item
        for corner in range(corners):
            for axis in range(axes):
                keys[axis, item] += items[item, corner, axis]
    links, depths = np.empty((2 * count, 3), np.int32), np.empty(2 * count, np.int32)
    links[0, 0], links[0, 1], depths[0] = 0, count, 0
    node, nodes = 0, 1
    while node < nodes:
        first, last = links[node, 0], links[node, 1]
        links[node, 2] = 0
        if last - first > leaf:
            widest, width, middle = 0, -1.0, 0.0
            for axis in range(axes):
                low = high = keys[axis, first]
                for item in range(first, last):
                    low, high = min(low, keys[axis, item]), max(high, keys[axis, item])
                if high - low > width:
                    widest, width, middle = axis, high - low, (low + high) / 2
            cut = first
            for item in range(first, last):
                # Swapping always, and not only when needed, saves a branch that is a coin toss.
                below = keys[widest, item] < middle
                order[item], order[cut] = order[cut], order[item]
                for axis in range(axes):
                    keys[axis, item], keys[axis, cut] = keys[axis, cut], keys[axis, item]
                cut += below
            if cut in (first, last) or depths[node] >= _DEEPEST:
                cut = (first + last) // 2
            links[node, 2] = nodes
            links[nodes, 0], links[nodes, 1] = first, cut
            links[nodes + 1, 0], links[nodes + 1, 1] = cut, last
            depths[nodes] = depths[nodes + 1] = depths[node] + 1
            nodes += 2
        node += 1
    return order, links[:nodes]


@kernel
def _enclose(items: Floats, links: Ints) -> Floats:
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
