"""A tree of bounding boxes over a map's elements, and the test for being inside a closed mesh."""

import math
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.compiled import inlined, kernel

# Deeper nodes are halved by count, so no tree is more than 32 levels deeper than this.
_DEEPEST = 60


class Tree(NamedTuple):
    """Node 0 is the root."""

    elements: Floats
    """A row for each, which begins with its 1, 2 or 3 corners. A leaf's rows are adjacent."""
    boxes: Floats
    """(nodes, 6), the low and the high corner."""
    links: Ints
    """(nodes, 2): a leaf's first element and their count, or the first of two children and 0."""


def build_tree(elements: Floats, leaf: int) -> Tree:
    """Sort the elements in place, under leaves that hold at most `leaf` of them."""
    links = np.empty((2 * len(elements), 2), np.int64)
    links = links[: _split(elements, leaf, links)].copy()
    boxes = np.empty((len(links), 6))
    _enclose(elements, links, boxes)
    return Tree(elements, boxes, links)


@inlined
def _middle(elements: Floats, e: int, axis: int) -> float:
    """The sum of the element's corners, which stands for its centre."""
    total = elements[e, axis]
    for column in range(3 + axis, elements.shape[1] // 3 * 3, 3):
        total += elements[e, column]
    return total


@kernel
def _split(elements: Floats, leaf: int, links: Ints) -> int:
    """Cut each node in the middle of its longest side, and return the number of nodes."""
    waiting = np.empty((2 * _DEEPEST, 2), np.int64)
    links[0, 0], links[0, 1], waiting[0, 0], waiting[0, 1] = 0, len(elements), 0, 0
    nodes, top = 1, 1
    while top:
        top -= 1
        node, depth = waiting[top, 0], waiting[top, 1]
        first, count = links[node, 0], links[node, 1]
        if count <= leaf:
            continue
        axis, cut, longest = 0, 0.0, -1.0
        for i in range(3):
            low, high = math.inf, -math.inf
            for e in range(first, first + count, 1 + count // 256):  # A sample is enough.
                low, high = min(low, _middle(elements, e, i)), max(high, _middle(elements, e, i))
            if high - low > longest:
                axis, cut, longest = i, (low + high) / 2, high - low
        left, right = first, first + count - 1
        while left <= right:
            if _middle(elements, left, axis) < cut:
                left += 1
            elif _middle(elements, right, axis) >= cut:
                right -= 1
            else:
                for i in range(elements.shape[1]):
                    elements[left, i], elements[right, i] = elements[right, i], elements[left, i]
                left, right = left + 1, right - 1
        if left == first or left == first + count or depth > _DEEPEST:
            left = first + count // 2
        links[node, 0], links[node, 1] = nodes, 0
        for begin, end in ((first, left), (left, first + count)):
            links[nodes, 0], links[nodes, 1] = begin, end - begin
            waiting[top, 0], waiting[top, 1] = nodes, depth + 1
            nodes, top = nodes + 1, top + 1
    return nodes


@kernel
def _enclose(elements: Floats, links: Ints, boxes: Floats) -> None:
    for node in range(len(links) - 1, -1, -1):
        first, count = links[node, 0], links[node, 1]
        for i in range(3):
            low, high = math.inf, -math.inf
            for e in range(first, first + count):
                for column in range(i, elements.shape[1] // 3 * 3, 3):
                    low, high = min(low, elements[e, column]), max(high, elements[e, column])
            for child in range(first, first if count else first + 2):
                low, high = min(low, boxes[child, i]), max(high, boxes[child, 3 + i])
            boxes[node, i], boxes[node, 3 + i] = low, high


@kernel
def enclosed(triangles: Floats, boxes: Floats, links: Ints, points: Floats) -> Flags:
    """Whether the closed surfaces wind around each point, by their crossings straight above it."""
    inside, waiting = np.zeros(len(points), np.bool_), np.empty(2 * _DEEPEST, np.int64)
    for b in range(len(points)):
        # Round numbers would put the ray on an edge.
        x, y, z = points[b, 0] + 1e-8 * math.e, points[b, 1] + 1e-8 * math.pi, points[b, 2]
        winding, top, waiting[0] = 0, 1, 0
        while top:
            top -= 1
            node = waiting[top]
            beside = not (boxes[node, 0] <= x <= boxes[node, 3])
            if beside or not (boxes[node, 1] <= y <= boxes[node, 4] and z <= boxes[node, 5]):
                continue
            first, count = links[node, 0], links[node, 1]
            if not count:
                waiting[top], waiting[top + 1] = first, first + 1
                top += 2
            for e in range(first, first + count):
                ax, ay = triangles[e, 0] - x, triangles[e, 1] - y
                bx, by = triangles[e, 3] - x, triangles[e, 4] - y
                cx, cy = triangles[e, 6] - x, triangles[e, 7] - y
                u, v, w = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
                if triangles[e, 9] and (min(u, v, w) > 0.0 or max(u, v, w) < 0.0):
                    height = u * triangles[e, 2] + v * triangles[e, 5] + w * triangles[e, 8]
                    if height / (u + v + w) > z:
                        winding += 1 if u > 0.0 else -1
        inside[b] = winding != 0
    return inside
