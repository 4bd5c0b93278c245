"""The order in which close pads are left, and how long that takes."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation
from tours import planned

from benchmarks.missions import grid
from benchmarks.shows import least_flight, show
from mfc_planner.flight.pads.colouring import waves_for
from mfc_planner.vehicles.limits import LimitTable
from mfc_planner.vehicles.profile import least_time

SQUARE = grid((12, 12, 1), 1.0, 0.0)


@pytest.mark.parametrize(
    ("pads", "count"),
    [
        (SQUARE, 8),
        (Rotation.from_euler("z", 0.4).apply(SQUARE[:130]) + np.array([500, 90, 300]), 8),
        (SQUARE + np.random.default_rng(0).normal(0, 0.03, SQUARE.shape), 8),
        (SQUARE @ [[1, 0, 0], [0.5, 0.75**0.5, 0], [0, 0, 1]], 7),
        (grid((9, 1, 1), 1.0, 0.0), 3),
    ],
)
def test_a_lattice_has_few_waves_and_each_keeps_the_separation(pads, count):
    waves = waves_for(pads, 2.5)
    assert sorted(set(waves)) == list(range(count))
    assert min(pdist(pads[waves == wave, :2]).min() for wave in range(count)) >= 2.5


def test_scattered_pads_are_no_lattice():
    assert waves_for(np.random.default_rng(0).uniform(0, 10, (60, 3)), 2.5) is None


@pytest.mark.parametrize("creep", [0.0, 1.0])
def test_a_climb_keeps_its_limits_on_any_grid(creep):
    rng = np.random.default_rng(0)
    for _ in range(100):
        limits, dt = LimitTable(*rng.uniform(0.3, 6, (6, 1))), rng.uniform(0.03, 0.7)
        lengths = rng.uniform(0.05, 20, 6)
        shares = least_time(lengths, limits.speed, limits, 3, dt, creep)
        points = lengths[:, None] * np.pad(shares, ((0, 0), (3, 3)), "edge")
        for order, limit in enumerate((limits.speed, limits.acceleration, limits.jerk), 1):
            assert np.abs(np.diff(points, order)).max() <= limit.item() * dt**order + 1e-9
        assert (np.diff(points)[points[:, :-1] < creep] <= limits.touchdown * dt + 1e-9).all()


def test_a_show_from_close_pads_lasts_little_longer_than_the_limits_need():
    plan = planned(show(100, 4, hold=0, pads_apart=1.0))
    assert plan.times[-1] <= 1.2 * least_flight(plan)
