"""The optimiser's and the certificate's distances to a fence, against a plain measure."""

import numpy as np
import pytest
from made_fences import L_SHAPE, room, star

from mfc_planner.geometry.exact.fence import ExactFence
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.scenario.values import Fence, Safety, Scenario

SHARES = np.linspace(0, 1, 201)[:, None, None]
ELL = tuple(map(tuple, np.array(L_SHAPE, float).tolist()))


def random_fence(seed, margin=0.0):
    rng = np.random.default_rng(seed)
    zones = tuple(star(rng, 7, 3, rng.uniform(-6, 6, 2)) for _ in range(seed % 3))
    return Fence((star(rng, (5, 12, 60)[seed % 3], 20),), zones, margin), rng


def as_obstacle(fence, clearance=0.0):
    return Obstacles((), Scenario(None, "", (), safety=Safety(clearance=clearance), fence=fence))


@pytest.mark.parametrize("seed", range(6))
def test_both_measure_points_exactly(seed):
    fence, rng = random_fence(seed)
    points = rng.uniform(-22, 22, (500, 3))
    assert ExactFence(fence).room(points.T) == pytest.approx(room(fence, points), abs=1e-9)
    found = as_obstacle(fence).probe(points, points, 100.0)
    assert found[:, 0] == pytest.approx(room(fence, points), abs=1e-9)
    assert room(fence, points + 1e-6 * found[:, 2:]) == pytest.approx(found[:, 0] + 1e-6, abs=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_a_chord_has_its_least_distance_or_a_negative_one_if_it_crosses(seed):
    fence, rng = random_fence(seed, margin=0.2)
    starts = rng.uniform(-15, 15, (300, 2))
    ends = starts + rng.normal(0, 4, starts.shape)
    truth = room(fence, starts + SHARES * (ends - starts)).min(0)
    found = as_obstacle(fence, clearance=1.5).probe(starts, ends, 100.0)[:, 0]
    clear = truth > 0.05
    assert clear.sum() > 20 and (truth < 0).sum() > 20
    assert found[clear] - 1.5 == pytest.approx(truth[clear] - 0.2, abs=0.02)
    assert (found[truth < 0] < 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_on_a_hull_is_under_all_that_it_holds(seed):
    fence, rng = random_fence(seed)
    hulls = rng.uniform(-18, 18, (1, 3, 400)) + rng.normal(0, 1, (4, 3, 400))
    hulls[:, -1] = rng.uniform(0, 0.3, (4, 400))
    inner = np.einsum("sc,cik->ski", rng.dirichlet([0.3] * 4, 60), hulls)
    truth = (room(fence, inner) - inner[..., -1]).min(0)
    bounds = ExactFence(fence).bound(hulls)
    assert (bounds <= truth + 1e-9).all()
    assert (bounds[truth > 2] > 0).mean() > 0.9


@pytest.mark.parametrize(
    ("start", "end", "crosses"),
    [
        ((0, 0), (60, 0), False),
        ((0, 0), (20, 20), False),
        ((30, 10), (10, 30), False),
        ((30, 20), (20, 30), True),
        ((60, 20), (20, 60), True),
        ((20, 20), (21, 21), True),
    ],
)
def test_touching_an_edge_is_not_crossing_it(start, end, crosses):
    ends = np.array([[start], [end]], float)
    assert (as_obstacle(Fence((ELL,))).probe(*ends, 1.0)[0, 0] < 0) == crosses
