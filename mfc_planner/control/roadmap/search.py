"""The cheapest way between two nodes of a graph in space, by A*."""

import math

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.compiled import kernel


@kernel
def cheapest_way(
    firsts: Ints, heads: Ints, costs: Floats, points: Floats, toll: Floats, start: int, goal: int
) -> Ints:
    """The nodes from `start` to `goal`, which must be joined. The graph is in CSR form.

    An edge costs at least its length, and the `toll` of its head, at least 1, multiplies that.
    """
    count = len(points)
    spent, onward = np.empty(count), np.empty(count, np.int64)
    # A binary heap of the open nodes by their estimates, and each node's place in it, or 0.
    heap, place, estimate = np.empty(count + 1, np.int64), np.empty_like(onward), np.empty(count)
    for node in range(count):
        spent[node], onward[node], place[node] = math.inf, -1, 0
    node, size, spent[goal] = goal, 0, 0.0
    while node != start:
        for edge in range(firsts[node], firsts[node + 1]):
            head, cost = heads[edge], spent[node] + costs[edge] * toll[heads[edge]]
            if cost < spent[head] and (place[head] or spent[head] == math.inf):
                square = 0.0
                for i in range(points.shape[1]):
                    square += (points[head, i] - points[start, i]) ** 2
                spent[head], onward[head], estimate[head] = cost, node, cost + math.sqrt(square)
                size += place[head] == 0
                at = place[head] if place[head] else size
                while at > 1 and estimate[heap[at // 2]] > estimate[head]:
                    heap[at], place[heap[at // 2]], at = heap[at // 2], at, at // 2
                heap[at], place[head] = head, at
        if not size:
            break
        node, last, size, at = heap[1], heap[size], size - 1, 1
        while 2 * at <= size:
            child = 2 * at + (2 * at < size and estimate[heap[2 * at + 1]] < estimate[heap[2 * at]])
            if estimate[heap[child]] >= estimate[last]:
                break
            heap[at], place[heap[child]], at = heap[child], at, child
        heap[at], place[last], place[node] = last, at, 0
    node, size = start, 0
    while node >= 0:
        heap[size], node, size = node, onward[node], size + 1
    return heap[:size]
