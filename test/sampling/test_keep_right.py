"""Traffic both ways through a long corridor with bends."""

import numpy as np
from judged_plans import planned

from benchmarks import grids
from mfc_planner.sampling import guess

WIDTH, LENGTH = 6, 50


def corridor(count):
    free = np.zeros((LENGTH, LENGTH), bool)
    free[1:-1, 1:-1] = True
    free[: -1 - WIDTH, 1 + WIDTH : -1 - WIDTH] = False
    starts, goals = grids.agents(free, count, np.random.default_rng(0))
    return grids.on_grid(free, starts, goals, 200.0)


def first_guesses(monkeypatch):
    """Each guess that got lanes, before and after."""
    seen, keep_right = [], guess.keep_right

    def noting(task, points, width):
        before = points.copy()
        keep_right(task, points, width)
        seen.append((before, points.copy()))

    monkeypatch.setattr(guess, "keep_right", noting)
    return seen


def head_on_meetings(points):
    offsets, moves = points[:, None, :-1] - points[:, :-1], np.diff(points, axis=1)
    oncoming = np.einsum("nsi,msi->nms", moves, moves) < 0
    return (oncoming & (np.linalg.norm(offsets, axis=3) < 0.6)).any(2).sum() // 2


def test_busy_traffic_gets_a_side_for_each_direction(monkeypatch):
    seen = first_guesses(monkeypatch)
    planned(corridor(150))
    before, after = seen[0]
    assert head_on_meetings(after) < 0.7 * head_on_meetings(before)
    assert np.allclose(after[:, [0, -1]], before[:, [0, -1]])


def test_light_traffic_keeps_its_shortest_ways(monkeypatch):
    seen = first_guesses(monkeypatch)
    planned(corridor(20))
    assert not seen
