"""The polynomials, read back as Crazyswarm2 reads them and judged by dense sampling."""

import os
import re
from dataclasses import replace

import numpy as np
import pytest
import tours
from made_plans import straight_plan, tour, trio
from scipy.interpolate import PPoly
from scipy.spatial.distance import pdist
from solvable_shows import turning

from mfc_planner.certificate.polynomials import certify_polynomials
from mfc_planner.errors import InputError, SearchFailed
from mfc_planner.files.export.crazyswarm.cuts import CutFinder
from mfc_planner.files.export.crazyswarm.fit import fit_polynomials
from mfc_planner.files.export.crazyswarm.knots import best_knots, removal_errors
from mfc_planner.files.export.crazyswarm.repair import repair
from mfc_planner.files.export.crazyswarm.smoothing import averaged
from mfc_planner.files.export.crazyswarm.spline import FittedSpline
from mfc_planner.files.export.write import export
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.values import Bounds, Limits, Obstacle, Safety
from mfc_planner.vehicles.models import Multirotor
from mfc_planner.vehicles.trajectory import Trajectory

ROW = [[0, 0, 1], [0, 1, 1]]
SLAB = MapGeometry("cells", np.array([[[185, -50, -99], [215, 50, 1]]]), scale=0.01)


def read(folder, name):
    """One drone's files, part after part, as one curve."""
    files = sorted(folder.glob(f"{name}.*csv"))
    table = np.vstack([np.loadtxt(file, delimiter=",", skiprows=1) for file in files])
    np.testing.assert_array_equal(table, table.astype(np.float32))
    assert not table[:, 25:].any()
    powers = table[:, 1:25].reshape(-1, 3, 8).transpose(2, 0, 1)
    return PPoly(powers[::-1], np.append(0, table[:, 0].cumsum()))


def flown(plan, folder, order=0):
    """The times, and a derivative then, (N, T, 3)."""
    curves = [read(folder, name) for name in plan.scenario.names]
    assert len({curve.x[-1] for curve in curves}) == 1
    times = np.linspace(0, curves[0].x[-1], 4001)
    return times, np.array([curve(times, order) for curve in curves])


def peak(plan, folder, order):
    return np.linalg.norm(flown(plan, folder, order)[1], axis=-1).max()


@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator", "multirotor"])
@pytest.mark.parametrize("dim", [2, 3])
def test_crazyswarm_files_are_smooth_float32_and_follow_the_plan(tmp_path, dim, dynamics, caplog):
    plan = trio(dim, dynamics)
    certificate = export(plan, "crazyswarm", tmp_path, altitude=0.75 if dim == 2 else None)
    header, *rows = (tmp_path / "uav_0.csv").read_text().splitlines()
    assert (header.count(","), len(rows)) == (32, 31)
    curve = read(tmp_path, "uav_2")
    for order in range(3):
        before, after = (curve(curve.x[1:-1] + side, order) for side in (-1e-9, 0))
        np.testing.assert_allclose(before, after, atol=10.0 ** (order - 6))
        if order and dynamics != "single_integrator":
            np.testing.assert_allclose(curve(curve.x[[0, -1]], order), 0, atol=10.0 ** (order - 6))
    added, levels = curve.x[-1] - 4, dynamics == "double_integrator"
    assert (0.3 < added <= 0.5) if levels else (0 <= added < 1e-4)
    wanted = np.pad(plan.paths[2], ((0, 0), (0, 3 - dim)), constant_values=0.75)
    np.testing.assert_allclose(curve(plan.times + added / 2), wanted, atol=0.01 if levels else 1e-4)
    assert certificate.clearance.distance == pytest.approx(0.5, abs=1e-6)
    assert ("start at up to 1 m/s" in caplog.text) == (dynamics == "single_integrator")
    assert ("to level out" in caplog.text) == levels


def test_a_double_integrator_at_its_limits_levels_out_with_no_spike(tmp_path):
    plan = straight_plan(ROW, [2.4, 3.2, 0], limits={"speed": 2, "acceleration": 1})
    export(plan, "crazyswarm", tmp_path)
    assert peak(plan, tmp_path, 1) <= 2
    assert peak(plan, tmp_path, 2) <= 1 + 1e-6
    assert peak(plan, tmp_path, 3) < 6
    np.testing.assert_allclose(flown(plan, tmp_path)[1][:, -1], plan.paths[:, -1], atol=1e-6)


def test_an_agile_double_integrator_gets_longer_to_level_out_or_a_warning(tmp_path, caplog):
    plan = straight_plan(ROW, [32, 0, 0])  # Its acceleration jumps from 8 to -8 m/s^2.
    export(plan, "crazyswarm", tmp_path)
    assert peak(plan, tmp_path, 3) < 10
    assert "jerk" not in caplog.text
    track = [[time, time**2 * 4 - 0.6, 0, 1] for time in np.linspace(0, 2, 21)]
    chased = straight_plan(
        ROW[:1], [32, 0, 0], obstacles=[{"type": "sphere", "radius": 0.5, "track": track}]
    )
    export(chased, "crazyswarm", tmp_path)
    (said,) = re.findall(r"the jerk reaches (\d+) m/s", caplog.text)
    assert int(said) == pytest.approx(peak(chased, tmp_path, 3), rel=0.2)


def test_a_double_integrator_stays_on_time_for_a_moving_obstacle(tmp_path):
    track = [[0, -0.8, 0, 1], [1, -0.25, 0, 1], [2, 1.25, 0, 1], [3, 2.8, 0, 1]]
    chaser = {"type": "sphere", "radius": 0.5, "track": track}
    plan = straight_plan(ROW[:1], [4, 0, 0], obstacles=[chaser])
    export(plan, "crazyswarm", tmp_path)
    times, (points,) = flown(plan, tmp_path)
    gaps = np.linalg.norm(points - plan.scenario.obstacles[0].center_at(times), axis=-1)
    assert gaps.min() >= 0.5


@pytest.mark.parametrize("pieces", [31, 6])
def test_a_tour_keeps_its_pads_formations_and_jerk_limit(tmp_path, pieces, caplog):
    jerk = float(np.linalg.norm(tour().controls, axis=-1).max())
    plan = tour(limits={"jerk": jerk}, bounds={"min": [-1, 0, 0], "max": [5, 5, 5]})
    export(plan, "crazyswarm", tmp_path, pieces=pieces)
    files = os.listdir(tmp_path)
    assert ("uav_0.csv" in files) == (len(files) == 3) == (pieces == 31)
    assert ("is split" in caplog.text) == (pieces == 6)
    for file in files:
        table = np.loadtxt(tmp_path / file, delimiter=",", skiprows=1)
        assert len(table) == pieces
        assert np.abs(table[0, [2, 3, 10, 11, 18, 19]]).max() < 1e-9, "a part begins in a hover"
    times, points = flown(plan, tmp_path)
    assert times[-1] == pytest.approx(22.4, abs=0.01)
    assert peak(plan, tmp_path, 3) <= jerk * (1 + 1e-6)
    assert points[..., 2].min() > -1e-6
    aside = np.abs(points - plan.paths[:, :1])[..., :2].max(axis=-1)
    assert aside[points[..., 2] < 0.5].max() < 1e-6
    held = np.abs(points - plan.paths[:, [20]]).max(axis=(0, 2)) < 1e-6
    assert np.ptp(times[held]) > 1.19


def test_each_drone_gets_its_knots_where_its_own_jerk_jumps():
    jumps, rng = np.array([[3, 4, 17, 30], [8, 21, 22, 37]]), np.random.default_rng(0)
    jerks = [rng.normal(size=(5, 3)).repeat(np.diff([0, *own, 40]), axis=0) for own in jumps]
    start = Trajectory.resting(Multirotor(3, Limits()), np.zeros((2, 9)), 0, 0.25)
    knots = best_knots(removal_errors(start.then(np.array(jerks)), [0, 40]), 0, 40, 5)
    np.testing.assert_array_equal(knots[:, 1:-1], jumps)


@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator"])
@pytest.mark.parametrize("rests", [True, False])
def test_the_moving_average_obeys_the_next_smoother_model_and_keeps_its_ends(dynamics, rests):
    motion = trio(3, dynamics).trajectory.refined(4, 0, 40)
    mean, joints = averaged(motion, [0, 40], 2, lead=rests, tail=rests)
    assert (mean.order, joints) == (motion.order + 1, [0, 40 + 4 * rests])
    stepped = mean.dynamics.step(mean.states[:, :-1], mean.controls, mean.dt)
    np.testing.assert_allclose(stepped, mean.states[:, 1:], atol=1e-9)
    np.testing.assert_allclose(mean.positions[:, [0, -1]], motion.positions[:, [0, -1]], atol=1e-9)
    window = np.linspace(1.8, 2.2, 2001)
    wanted = motion.evaluate(0, (window[1:] + window[:-1]) / 2).mean(axis=0)
    np.testing.assert_allclose(mean.at(2 + 0.2 * rests)[0, 0], wanted, atol=1e-6)


def test_a_flight_is_not_split_while_an_obstacle_moves():
    far = {"type": "sphere", "radius": 1, "track": [[0, 0, -9, 1], [12, 5, -9, 1]]}
    ends = np.cumsum([d[0].sum() for d in fit_polynomials(tour(obstacles=[far]), 6).durations])
    assert 12 < ends[0] < ends[-1]


@pytest.mark.parametrize("pieces", [1, 256, 8.5])
def test_a_number_of_pieces_that_no_drone_takes_is_refused(tmp_path, pieces):
    with pytest.raises(InputError, match="pieces: must be a whole number from 2 to 255"):
        export(trio(), "crazyswarm", tmp_path, pieces=pieces)


def test_uavs_placed_exactly_on_their_limits_export(tmp_path):
    starts = [[10.1, 20.1, 0.3], [10.1, 20.4, 0.3]]
    bounds = {"min": starts[0], "max": [14.1, 20.4, 2]}
    plan = straight_plan(starts, [4, 0, 0], bounds=bounds, safety={"separation": 0.3})
    certificate = export(plan, "crazyswarm", tmp_path)
    assert certificate.separation.distance == pytest.approx(0.3, abs=2e-6)


def even_splines(plan):
    """Splines of 20 equal pieces, and a function that certifies them under any scenario."""
    motion, ends = plan.trajectory.refined(2, 0, 20), np.zeros((len(plan.paths), 2, 3, 3))
    ends[:, :, 0] = plan.paths[:, [0, -1]]
    splines = [
        FittedSpline(motion, uav, np.arange(21), own, [0, 20]) for uav, own in enumerate(ends)
    ]

    def broken(scenario, stored=None):
        stored = np.array([spline.stored() for spline in splines]) if stored is None else stored
        return certify_polynomials(scenario, 0.2, stored, plan.paths[:, 0], plan.goals).violations

    return motion, splines, broken


@pytest.mark.parametrize(
    ("constraint", "changes"),
    [
        ("separation", {"safety": Safety(separation=0.51, downwash=2)}),
        ("separation", {"safety": Safety(separation=0.9, tracking=0.055)}),
        ("clearance", {"obstacles": (Obstacle("box", (2, 0, -0.49), size=(0.3, 1, 1)),)}),
        ("clearance", {"obstacles": (Obstacle("sphere", (2, 0.49, 0), radius=0.5),)}),
        (
            "clearance",
            {
                "obstacles": (
                    Obstacle("map", (0, 0, -0.1), geometry=SLAB.placed((0, 0, -0.1), np.eye(3))),
                ),
                "safety": Safety(clearance=0.1),
            },
        ),
        (
            "clearance",
            {
                "obstacles": (
                    Obstacle(
                        "sphere",
                        (0, 0, 0),
                        0.5,
                        track=((0, 2, 0, -2.49), (2, 2, 0, -0.49), (4, 2, 0, -2.49)),
                    ),
                )
            },
        ),
        ("bounds", {"bounds": Bounds((-9, -9, -9), (9, 9, 1.09))}),
        ("speed", {"limits": Limits(speed=1.64)}),
        ("acceleration", {"limits": Limits(acceleration=2)}),
        ("jerk", {"limits": Limits(jerk=2.55)}),
        ("climb_rate", {"limits": Limits(climb_rate=0.07)}),
    ],
)
def test_a_repair_mends_each_kind_of_breach_with_a_small_change(constraint, changes):
    plan = straight_plan([[0, 0, 0], [4, 0, 1]], [[4, 0, 0], [-4, 0, 0]], "multirotor")
    scenario, (motion, splines, broken) = replace(plan.scenario, **changes), even_splines(plan)
    if constraint in ("bounds", "climb_rate"):
        splines[1].weights[3:-3, 2] += 0.1 * np.sin(np.linspace(0, np.pi, 97)) ** 2
    before, (violation,) = [spline.at(plan.times) for spline in splines], broken(scenario)
    assert violation.constraint == constraint
    for uav in violation.uavs:
        assert repair(splines[uav], uav, CutFinder(scenario, motion, splines), 2e-3)
    assert broken(scenario) == ()
    np.testing.assert_allclose([spline.at(plan.times) for spline in splines], before, atol=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_polynomial_certificate_agrees_with_dense_samples(seed):
    plan, rng = straight_plan([*ROW, [1, 0.5, 1]], [4, 0, 0]), np.random.default_rng(seed)
    _, splines, broken = even_splines(plan)
    for spline in splines:
        spline.weights[3:-3] += rng.normal(0, 0.01, spline.weights[3:-3].shape)
    times = np.linspace(0, 4, 8001)
    points, *rates = (np.array([s.at(times, order) for s in splines]) for order in range(3))
    gap = min(map(min, map(pdist, points.swapaxes(0, 1))))

    def names(share, stored=None):
        limits = Limits(*(share * np.linalg.norm(rates, axis=-1).max(axis=(1, 2))))
        scenario = replace(plan.scenario, limits=limits, safety=Safety(gap / share))
        return {violation.constraint for violation in broken(scenario, stored)}

    assert names(1.01) == set()
    assert names(0.9999) == {"separation", "speed", "acceleration"}
    torn = np.array([spline.stored() for spline in splines])
    torn[1, 7, 2, seed] += 0.002
    assert names(2, torn) == {"continuity"}
    torn[0, 0, 0, 7] = np.inf
    assert names(2, torn) == {"finite"}


def test_a_fit_that_fails_its_certificate_changes_no_file(tmp_path):
    (tmp_path / "uav_0.csv").write_text("old")
    for folder in (tmp_path, tmp_path / "new"):
        with pytest.raises(SearchFailed, match=r"float32.*origin"):
            export(straight_plan([[4e6 + 0.1, 0, 1]], [4, 0, 0]), "crazyswarm", folder)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_smaller_swarm_leaves_no_stale_trajectory_and_keeps_other_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    export(tour(), "crazyswarm", ".", pieces=6)
    (tmp_path / "logs").mkdir()
    (tmp_path / "notes.csv").write_text("mine")
    (tmp_path / "good_one.csv").write_bytes((tmp_path / "uav_2.part1.csv").read_bytes())
    plan = straight_plan(ROW, [1, 0, 0])
    export(plan, "crazyswarm", ".")
    assert sorted(os.listdir()) == ["good_one.csv", "logs", "notes.csv", "uav_0.csv", "uav_1.csv"]
    np.testing.assert_allclose(flown(plan, tmp_path)[1][:, -1, 0], 1, atol=1e-6)


def test_a_formation_in_motion_is_entered_without_a_stop_and_on_its_cue(tmp_path):
    ring = turning([[0, 0, 2], [2, 0, 2]], np.linspace(0, 3, 13), 0.6, at=8)
    plan = tours.planned(tours.tour([[0, 0, 0], [2, 0, 0]], [ring]))
    export(plan, "crazyswarm", tmp_path)
    curve, (times, frames) = read(tmp_path, "uav_1"), ring["animation"].values()
    assert np.linalg.norm(curve(8 + np.array(times)) - np.array(frames)[:, 1], axis=1).max() < 0.05
    assert np.linalg.norm(curve(8, 1)) > 0.4
    assert sorted(os.listdir(tmp_path)) == ["uav_0.csv", "uav_1.csv"]
