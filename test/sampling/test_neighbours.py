"""The sweeps' search for neighbours misses no pair."""

import numpy as np
import pytest

from mfc_planner.sampling.descent.neighbours import NeighbourGrid


@pytest.mark.parametrize(
    ("stride", "size", "offset"),
    [(0.02, 3.0, 0.0), (0.4, 3.0, 0.0), (3.0, 9.0, 4e6), (0.1, 0.1, 0)],
)
@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("movers", [0, 1, 5, 100])
def test_all_pairs_within_reach_are_listed_once(stride, size, offset, flat, movers):
    rng, count, steps, reach = np.random.default_rng(0), 150, 19, 0.7
    scale = np.array([1.0, 1.0, 0.4])
    knots = rng.uniform(-size, size, (count, 1, 3)) + offset
    knots = knots + rng.normal(0, stride, (count, steps + 1, 3)).cumsum(1)
    knots[..., 2] *= not flat
    grid = NeighbourGrid(knots, np.zeros((count, steps)), scale, reach)
    whole = np.tile([0, steps], (count, 1))
    for _ in range(3 if movers else 0):  # One mover stays in its cell, and many are sorted again.
        moved = np.arange(movers)
        knots[moved] += rng.normal(0, 0.2, (movers, 1, 3)) * [1, 1, not flat]
        grid.update(moved, whole)
    uavs = rng.permutation(count)
    others, firsts = grid.near(uavs, reach, whole)

    apart = (knots[uavs, None] - knots) * scale
    begin, move = apart[:, :, :-1], np.diff(apart, axis=2)
    share = np.clip(-(begin * move).sum(3) / ((move**2).sum(3) + 1e-300), 0, 1)
    close = np.linalg.norm(begin + share[..., None] * move, axis=3) < reach
    close[np.arange(len(uavs)), uavs] = False
    assert close.any()
    for window, places in enumerate(firsts.T):
        during = close[..., window * grid.window : (window + 1) * grid.window].any(2)
        for item, uav in enumerate(uavs):
            listed = others[places[item] : places[item + 1]].tolist()
            assert len(set(listed)) == len(listed) and uav not in listed
            assert set(np.flatnonzero(during[item])) <= set(listed)
