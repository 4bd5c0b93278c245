"""The certificate for paths with each UAV's own times, against dense sampling."""

from itertools import combinations

import numpy as np
import pytest
from made_fences import room
from scipy.interpolate import BPoly

from mfc_planner.certificate import breaches
from mfc_planner.certificate.breaches import BreachLog
from mfc_planner.certificate.paths import certify, piecewise
from mfc_planner.certificate.paths.certify import certify_paths
from mfc_planner.certificate.paths.piecewise import BezierPath, PiecewisePaths
from mfc_planner.errors import InputError
from mfc_planner.scenario.reading.read import parse_scenario
from mfc_planner.scenario.values import Fence

TIMES = np.linspace(0, 12, 12_001)
FENCE = {"keep_out": [[[0.0, 0.0], [1.5, 0.0], [0.0, 1.5]]]}


def checked(paths, degree=1, stride=None, **rules):
    """The certificate and the list of breaches, for (times, points) of each UAV."""
    paths = [BezierPath(np.array(t, float), np.array(p, float)) for t, p in paths]
    whole, log = PiecewisePaths.gathered(paths, degree, stride or degree), BreachLog()
    starts, ends = whole.ends.tolist()
    group = {"start": {"positions": starts}, "goal": {"positions": ends}}
    scenario = parse_scenario({"version": 1, "dynamics": "multirotor", "groups": [group], **rules})
    return certify_paths(scenario, whole, log.minimum), log


def wandering(rng, degree, throughout):
    """A path with uneven times of its own, and its positions at `TIMES`."""
    pieces = rng.integers(3, 30)
    times = np.sort(rng.uniform(0, 12, pieces + 1))
    if throughout:
        times[[0, -1]] = TIMES[[0, -1]]
    points = rng.normal(0, 1, 3) + rng.normal(0, 0.7 / degree, (pieces * degree + 1, 3)).cumsum(0)
    hulls = points[np.arange(degree + 1)[:, None] + degree * np.arange(pieces)]
    return (times, points), BPoly(hulls, times)(TIMES.clip(times[0], times[-1]))


def assert_listed(found, values, limit, slope):
    """The breaches cover just the times at which the sampled `values` are under the limit."""
    covered = np.zeros(len(TIMES), bool)
    for breach in found:
        during = (breach.begin - 1.5e-3 <= TIMES) & (breach.end + 1.5e-3 >= TIMES)
        covered |= during
        assert np.interp([breach.begin, breach.end], TIMES, values).max() <= limit + slope
        assert -2e-6 <= breach.excess - (limit - values[during].min()) <= slope
        assert limit - breach.excess == pytest.approx(
            np.interp(breach.time, TIMES, values), abs=slope
        )
    assert not (values < limit - 1e-6)[~covered].any()


@pytest.mark.parametrize("enclosed", [False, True])
@pytest.mark.parametrize(("degree", "seed"), [(1, 0), (1, 1), (2, 2), (3, 3), (7, 4)])
def test_every_breach_and_the_least_distances_match_dense_sampling(
    degree, seed, enclosed, monkeypatch
):
    if enclosed:  # As in a large swarm, where the common steps are not every UAV's knots.
        monkeypatch.setattr(piecewise, "_FEW_PIECES", 0)
        monkeypatch.setattr("mfc_planner.certificate.flight._WINDOW", 1)
    rng = np.random.default_rng(seed)
    paths, samples = zip(*(wandering(rng, degree, uav == 0) for uav in range(9)), strict=True)
    samples = np.array(samples)
    ball = {"type": "sphere", "radius": 0.5, "track": [[0, -3, 0, 0], [5, 3, 1, 0], [9, 0, 0, 2]]}
    safety = {"separation": 1.5, "clearance": 0.8, "downwash": 2}
    certificate, log = checked(paths, degree, safety=safety, obstacles=[ball], fence=FENCE)
    found, slope = log.breaches(), 2 * np.linalg.norm(np.diff(samples, axis=1), axis=-1).max()

    def of(name, uav, other=None):
        return [b for b in found if b[:2] == (name, uav) and other in (None, b.other)]

    gaps = {
        (one, two): np.linalg.norm((samples[one] - samples[two]) * [1, 1, 0.5], axis=1)
        for one, two in combinations(range(9), 2)
    }
    for pair, values in gaps.items():
        assert_listed(of("separation", *pair), values, 1.5, slope)
    clock, *axes = np.transpose(ball["track"])
    centres = np.column_stack([np.interp(TIMES, clock, axis) for axis in axes])
    clear = np.linalg.norm(samples - centres, axis=-1) - 0.5
    fence = Fence(keep_out=FENCE["keep_out"])
    for uav in range(9):
        assert_listed(of("clearance", uav), clear[uav], 0.8, slope + 1e-3)
        assert_listed(of("fence", uav), room(fence, samples[uav, :, :2]), 0.0, slope)
    assert -1e-9 <= min(map(np.min, gaps.values())) - certificate.separation.distance <= slope
    assert -1e-9 <= clear.min() - certificate.clearance.distance <= slope + 1e-3
    assert len(found) > 5 and not log.cut_short and not certificate.safe


def test_a_pair_that_meets_between_rows_is_found_each_time():
    shuttle = [0, 2, 4], [[-1, 0, 1], [1, 0, 1], [-1, 0, 1]]
    certificate, log = checked([shuttle, ([0.3], [[0, 0.6, 1]])], safety={"separation": 1})
    assert certificate.separation.distance == pytest.approx(0.6)
    figures = [[b.begin, b.time, b.end, b.excess] for b in log.breaches()]
    np.testing.assert_allclose(figures, [[0.2, 1, 1.8, 0.4], [2.2, 3, 3.8, 0.4]], atol=2e-3)


def test_a_brief_dash_among_many_uneven_rows_is_not_lost(monkeypatch):
    monkeypatch.setattr(piecewise, "_FEW_PIECES", 0)
    rng = np.random.default_rng(0)
    paths = [
        (np.sort(rng.uniform(0, 100, 20)), np.tile([5.0 * uav, 0, 9], (20, 1)))
        for uav in range(200)
    ]
    paths[7] = [50, 50.001, 50.002], [[35, 0, 9], [39.000001, 0, 9], [35, 0, 9]]
    certificate, log = checked(paths, safety={"separation": 1})
    assert [b[:3] for b in log.breaches()] == [("separation", 7, 8)]
    assert certificate.separation.distance == pytest.approx(0.999999, abs=2e-7)


def test_a_burst_of_rows_is_proven_in_batches_and_a_vast_one_is_refused(monkeypatch):
    monkeypatch.setattr(piecewise, "_FEW_PIECES", 0)
    monkeypatch.setattr(certify, "_BATCH", 1)
    monkeypatch.setattr("mfc_planner.certificate.flight._WINDOW", 1)
    rng, rows = np.random.default_rng(0), np.array([[[uav, 0.0, 9]] * 70 for uav in range(70)])
    rows[1, 50, 2] = 10.5
    paths = [(np.sort(rng.uniform(0, 100, 70)), own) for own in rows]
    paths[1] = 50 + np.arange(70) / 100, rows[1]
    bounds = {"min": [-1, -1, 0], "max": [99, 1, 10]}
    (breach,) = checked(paths, bounds=bounds)[1].breaches()
    assert (breach.uav, breach.time, breach.excess) == pytest.approx((1, 50.5, 0.5))
    monkeypatch.setattr(certify, "_MOST_PIECES", 2 * 70 * 70)
    with pytest.raises(InputError, match="in bursts"):
        checked(paths)


def test_uavs_on_their_pads_have_the_pad_separation_and_do_not_set_the_least_distance(monkeypatch):
    monkeypatch.setattr(piecewise, "_FEW_PIECES", 0)
    paths = [
        ([0, 2.1 * uav + 0.1, 2.1 * uav + 2], [[uav, 0, 0], [uav, 0, 0], [uav, 0, 20 - 3 * uav]])
        for uav in range(5)
    ]
    safety = {"separation": 2, "min_height": 2}
    certificate, _ = checked(paths, safety=safety | {"pad_separation": 1})
    assert certificate.safe
    assert certificate.separation.distance == pytest.approx(np.hypot(1, 3))
    _, log = checked(paths, safety=safety | {"pad_separation": 1.2})
    assert [b[:3] for b in log.breaches()] == [("pad_separation", n, n + 1) for n in range(4)]


@pytest.mark.parametrize(
    ("name", "peak"),
    [("speed", 6), ("climb_rate", 6), ("acceleration", 6), ("jerk", 3)],
)
def test_limits_hold_for_a_curve_and_for_the_differences_of_its_rows(name, peak):
    """z = t^3 / 2, for two seconds."""
    curve = [([0, 2], [[0, 0, 0]] * 3 + [[0, 0, 4]])]
    times = np.append(np.sort(np.random.default_rng(0).uniform(0, 1.9, 12)), [1.98, 1.99, 2])
    rows = [(times, np.outer(times**3 / 2, [0, 0, 1]))]
    for paths, degree, under in ((curve, 3, 0.9999), (rows, 1, 0.98)):
        assert checked(paths, degree, limits={name: peak})[0].safe
        certificate, log = checked(paths, degree, limits={name: under * peak})
        assert [violation.constraint for violation in certificate.violations] == [name]
        assert 0 < max(b.excess for b in log.breaches()) <= (1 - under) * peak + 1e-6


def test_rounding_in_rows_that_are_very_close_hides_no_jerk():
    times = np.arange(2001) / 1000
    rows = [(times, np.outer(times**3 / 2, [0, 0, 1]).round(7))]
    assert checked(rows, limits={"jerk": 3})[0].safe
    assert not checked(rows, limits={"jerk": 2.99})[0].safe


def test_a_corner_is_an_acceleration_also_between_two_windows(monkeypatch):
    monkeypatch.setattr("mfc_planner.certificate.flight._WINDOW", 1)
    times = np.arange(41.0)
    for corner in range(6, 11):
        path = times, np.outer(np.maximum(times - corner, 0), [3, 0, 0])
        (breach,) = checked([path], limits={"acceleration": 2})[1].breaches()
        assert (breach.time, breach.excess) == (corner, pytest.approx(1, abs=1e-4))


def test_polynomials_must_join():
    pieces = [[0, 0, 1], [1, 0, 1], [2, 0, 1], [2, 0.5, 1], [2, 0.5, 1], [2, 0.5, 1], [2, 0.5, 1]]
    for limits, wanted in (({}, {}), ({"acceleration": 9}, {"velocity_jump": 2})):
        _, log = checked([([0, 1, 2], pieces)], 2, 3, limits=limits)
        assert {b.constraint: b.excess for b in log.breaches()} == {"position_jump": 0.5, **wanted}


def test_a_list_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(breaches, "_MOST_LISTED", 5)
    crowd = [([0, 1], [[0.1 * uav, 0, 1]] * 2) for uav in range(6)]
    certificate, log = checked(crowd, safety={"separation": 1})
    assert [b.excess for b in log.breaches()] == pytest.approx([0.9] * 5)
    assert log.cut_short == {"separation"}
    assert certificate.violations[0].uavs == tuple(range(6))
