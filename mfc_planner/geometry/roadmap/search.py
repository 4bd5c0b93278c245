"""Shortest paths in a graph whose nodes lie in space: A*, or with no target Dijkstra's search."""

import math

import numpy as np

from mfc_planner.arrays import Floats, Floats1D, Floats2D, Int32s1D, Ints
from mfc_planner.compiled import kernel


@kernel
def search(
    firsts: Int32s1D, heads: Int32s1D, costs: Floats1D, points: Floats2D, tolls: Floats1D,
    root: int, target: int,
) -> tuple[Floats, Ints]:  # fmt: skip
    """Return each node's cost from `root`, and the nodes from `target` to `root`.

    The graph is in CSR form. A link's cost is multiplied by the toll of its head. With a `target`,
    that must be at least the link's length, and the search ends there. With -1 it finds all costs.
    """
    count = len(points)
    spent, parent = np.full(count, math.inf), np.empty(count, np.int32)
    # A binary heap of the open nodes and their estimates, and each node's place in it, or 0.
    heap, keys = np.empty(count + 1, np.int32), np.empty(count + 1)
    place = np.zeros(count, np.int32)
    node, size, spent[root], parent[root] = root, 0, 0.0, -1
    while node != target:
        for link in range(firsts[node], firsts[node + 1]):
            head = heads[link]
            cost = spent[node] + costs[link] * tolls[head]
            if cost < spent[head] and (place[head] or spent[head] == math.inf):
                square = 0.0
                for i in range(points.shape[1] if target >= 0 else 0):
                    square += (points[head, i] - points[target, i]) ** 2
                spent[head], parent[head], key = cost, node, cost + math.sqrt(square)
                size += place[head] == 0
                at = place[head] if place[head] else size
                while at > 1 and keys[at // 2] > key:
                    heap[at], keys[at], place[heap[at // 2]] = heap[at // 2], keys[at // 2], at
                    at //= 2
                heap[at], keys[at], place[head] = head, key, at
        if not size:
            return spent, heap[:0]
        node, last, key, size, at = heap[1], heap[size], keys[size], size - 1, 1
        while 2 * at <= size:
            child = 2 * at + (2 * at < size and keys[2 * at + 1] < keys[2 * at])
            if keys[child] >= key:
                break
            heap[at], keys[at], place[heap[child]], at = heap[child], keys[child], at, child
        heap[at], keys[at], place[last], place[node] = last, key, at, 0
    size = 0
    while node >= 0:
        heap[size], node, size = node, parent[node], size + 1
    return spent, heap[:size]
