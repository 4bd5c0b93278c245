"""Each format, read back as its consumer reads it and judged by dense sampling."""

import csv
import os
from dataclasses import replace
from zipfile import ZipFile

import numpy as np
import pytest
from made_plans import straight_plan, trio
from numpy.polynomial.polynomial import polyder, polyval
from scipy.spatial.distance import pdist

from mfc_planner.certificate.polynomials import certify_polynomials
from mfc_planner.errors import InputError, SearchFailed
from mfc_planner.files.export.repair import Repair
from mfc_planner.files.export.spline import Splines
from mfc_planner.files.export.write import export
from mfc_planner.scenario.values import Bounds, Limits, Obstacle, Safety

FORMATS = ("crazyswarm", "skybrush", "csv")
ROW = [[0, 0, 1], [0, 1, 1]]


def tables(plan, folder):
    files = (folder / f"{name}.csv" for name in plan.scenario.names)
    return np.array([np.loadtxt(file, delimiter=",", skiprows=1) for file in files])


def sampled(table, order=0):
    """A derivative, (N, pieces, 101, 3), from the files' numbers."""
    powers = np.moveaxis(table[..., 1:25].reshape(*table.shape[:2], 3, 8), -1, 0)
    return polyval(np.linspace(0, table[0, 0, 0], 101), polyder(powers, order)).swapaxes(2, 3)


def peak(table, order):
    return np.linalg.norm(sampled(table, order), axis=-1).max()


def under(plan, **changes):
    return replace(plan, mixture=replace(plan.mixture, scenario=replace(plan.scenario, **changes)))


@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator"])
@pytest.mark.parametrize("dim", [2, 3])
def test_crazyswarm_files_are_smooth_float32_and_follow_the_plan(tmp_path, dim, dynamics, caplog):
    plan = trio(dim, dynamics)
    certificate = export(plan, "crazyswarm", tmp_path, altitude=0.75 if dim == 2 else None)
    table = tables(plan, tmp_path)
    assert table.shape == (3, 31, 33)
    assert (tmp_path / "uav_0.csv").read_text().splitlines()[0].count(",") == 32
    np.testing.assert_array_equal(table, table.astype(np.float32))
    assert 4 <= table[0, :, 0].sum() < 4 + 1e-6
    assert not table[..., 25:].any()
    for order in range(3):
        values = sampled(table, order)
        np.testing.assert_allclose(values[:, 1:, 0], values[:, :-1, -1], atol=10.0 ** (order - 6))
        if order and dynamics == "double_integrator":
            np.testing.assert_allclose(values[:, [0, -1], [0, -1]], 0, atol=10.0 ** (order - 6))
    times = (np.arange(31)[:, None] + np.linspace(0, 1, 101)) * 4 / 31
    x = np.where(times < 2, times**2 / 2, 4 - (4 - times) ** 2 / 2)
    x = times if dynamics == "single_integrator" else x
    wanted = np.stack([x, 3 + 0 * x, (1 if dim == 3 else 0.75) + 0 * x], axis=-1)
    np.testing.assert_allclose(sampled(table)[2], wanted, atol=2e-4)
    assert certificate.clearance.distance == pytest.approx(0.5, abs=1e-6)
    assert ("start at up to 1 m/s" in caplog.text) == (dynamics == "single_integrator")


def test_the_fit_keeps_limits_that_plain_least_squares_would_break(tmp_path):
    free = straight_plan(ROW, [2.4, 3.2, 0])
    export(free, "crazyswarm", tmp_path)
    assert peak(tables(free, tmp_path), 2) > 1.03
    export(under(free, limits=Limits(speed=2, acceleration=1.02)), "crazyswarm", tmp_path)
    table = tables(free, tmp_path)
    assert peak(table, 1) <= 2
    assert peak(table, 2) <= 1.02
    np.testing.assert_allclose(sampled(table)[:, -1, -1], free.paths[:, -1], atol=1e-6)


def test_uavs_placed_exactly_on_their_limits_export(tmp_path):
    starts = [[10.1, 20.1, 0.3], [10.1, 20.4, 0.3]]
    bounds = {"min": starts[0], "max": [14.1, 20.4, 2]}
    plan = straight_plan(starts, [4, 0, 0], bounds=bounds, safety={"separation": 0.3})
    certificate = export(plan, "crazyswarm", tmp_path)
    assert certificate.separation.distance == pytest.approx(0.3, abs=2e-6)


@pytest.mark.parametrize(
    ("constraint", "changes"),
    [
        ("separation", {"safety": Safety(separation=0.51, downwash=2)}),
        ("clearance", {"obstacles": (Obstacle("box", (2, 0, -0.49), size=(0.3, 1, 1)),)}),
        ("clearance", {"obstacles": (Obstacle("sphere", (2, 0.49, 0), radius=0.5),)}),
        ("bounds", {"bounds": Bounds((-9, -9, -9), (9, 9, 1.09))}),
        ("speed", {"limits": Limits(speed=1.95)}),
    ],
)
def test_a_repair_mends_each_kind_of_breach_with_a_small_change(constraint, changes):
    plan = straight_plan([[0, 0, 0], [4, 0, 1]], [[4, 0, 0], [-4, 0, 0]])
    scenario, splines = replace(plan.scenario, **changes), Splines(plan, 3)
    weights = splines.fit()
    if constraint == "bounds":
        weights[1, 3:-3, 2] += 0.1 * np.hanning(weights.shape[1] - 6)

    def broken():
        stored = splines.coefficients(weights)
        ends = plan.paths[:, 0], plan.paths[:, -1]
        return certify_polynomials(scenario, splines.duration, stored, *ends).violations

    before, (violation,) = weights.copy(), broken()
    assert violation.constraint == constraint
    repair = Repair(scenario, splines, weights)
    for uav in violation.uavs:
        assert repair.mend(uav, 2e-3)
    assert broken() == ()
    assert np.abs(weights - before).max() < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_the_polynomial_certificate_agrees_with_dense_samples(seed):
    plan, rng = straight_plan([*ROW, [1, 0.5, 1]], [4, 0, 0]), np.random.default_rng(seed)
    splines = Splines(plan, 3)
    weights = splines.fit()
    weights[:, 3:-3] += rng.normal(0, 0.01, weights[:, 3:-3].shape)
    stored = splines.coefficients(weights)
    table = np.insert(stored.reshape(3, 31, 24).astype(float), 0, splines.duration, axis=-1)
    gap = min(map(min, map(pdist, sampled(table).reshape(3, -1, 3).swapaxes(0, 1))))

    def broken(share, stored=stored):
        limits = Limits(share * peak(table, 1), share * peak(table, 2))
        scenario = replace(plan.scenario, limits=limits, safety=Safety(gap / share))
        ends = plan.paths[:, 0], plan.paths[:, -1]
        verdict = certify_polynomials(scenario, splines.duration, stored, *ends)
        return {violation.constraint for violation in verdict.violations}

    assert broken(1.01) == set()
    assert broken(0.99999) == {"separation", "speed", "acceleration"}
    torn = stored.copy()
    torn[1, 7, 2, seed % 3] += 0.002
    assert broken(2, torn) == {"continuity"}
    torn[0, 0, 0, 7] = np.inf
    assert broken(2, torn) == {"finite"}


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (lambda: straight_plan([[0, 0]], [4, 0], limits={"acceleration": 1}), "acceleration limit"),
        (lambda: straight_plan([[4e6 + 0.1, 0, 1]], [4, 0, 0]), "float32.*origin"),
    ],
)
def test_a_fit_that_fails_its_certificate_changes_no_file(tmp_path, plan, words, monkeypatch):
    monkeypatch.setattr("mfc_planner.files.export.crazyswarm._MARGINS", (2e-3,))  # to save time
    (tmp_path / "uav_0.csv").write_text("old")
    for folder in (tmp_path, tmp_path / "new"):
        with pytest.raises(SearchFailed, match=words):
            export(plan(), "crazyswarm", folder)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("format", FORMATS)
def test_an_edited_plan_is_not_exported(tmp_path, format):
    plan = trio()
    plan.states[1, 4, 1] = 0.1
    with pytest.raises(SearchFailed, match="uav_0 and uav_1"):
        export(plan, format, tmp_path / "out")
    assert os.listdir(tmp_path) == []


def test_a_smaller_swarm_leaves_no_stale_trajectory_and_keeps_other_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    export(trio(), "crazyswarm", ".")
    (tmp_path / "logs").mkdir()
    (tmp_path / "notes.csv").write_text("mine")
    (tmp_path / "good_one.csv").write_bytes((tmp_path / "uav_2.csv").read_bytes())
    plan = straight_plan(ROW, [1, 0, 0])
    export(plan, "crazyswarm", ".")
    assert sorted(os.listdir()) == ["good_one.csv", "logs", "notes.csv", "uav_0.csv", "uav_1.csv"]
    np.testing.assert_allclose(sampled(tables(plan, tmp_path))[:, -1, -1, 0], 1, atol=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_skybrush_has_a_table_of_whole_milliseconds_for_each_drone(tmp_path, dim, caplog):
    plan = trio(dim)
    export(plan, "skybrush", tmp_path / "show.zip")
    with ZipFile(tmp_path / "show.zip") as archive:
        assert archive.namelist() == ["uav_0.csv", "uav_1.csv", "uav_2.csv"]
        header, *rows = csv.reader(archive.read("uav_2.csv").decode("ascii").splitlines())
    assert header == ["Time_msec", "x_m", "y_m", "z_m", "Red", "Green", "Blue"]
    assert [int(row[0]) for row in rows] == list(range(0, 4001, 400))
    assert {tuple(map(int, row[4:])) for row in rows} == {(255, 255, 255)}
    np.testing.assert_allclose(np.array(rows, float)[:, 1:3], plan.paths[2, :, :2], atol=1e-7)
    assert {float(row[3]) for row in rows} == {1.0}
    assert ("z = 1 m" in caplog.text) == (dim == 2)


def test_skybrush_positions_belong_to_their_rounded_times(tmp_path):
    plan = straight_plan(ROW, [4, 0, 0], "single_integrator")
    plan = replace(under(plan, horizon=1.0037), controls=plan.controls * 4 / 1.0037)
    export(plan, "skybrush", tmp_path / "show.zip")
    with ZipFile(tmp_path / "show.zip") as archive:
        rows = np.loadtxt(archive.open("uav_0.csv"), delimiter=",", skiprows=1)
    assert rows[[2, -1], 0].tolist() == [201, 1004]
    np.testing.assert_allclose(rows[:, 1], (rows[:, 0] * 4 / 1003.7).clip(0, 4), atol=1e-7)


@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator"])
def test_csv_has_a_row_for_each_uav_and_step(tmp_path, dynamics):
    plan = straight_plan(np.array(ROW) + 4e6 + 0.123, [4, 0, 0], dynamics)
    export(plan, "csv", tmp_path / "a.csv")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header == ["name", "time", "x", "y", "z", "vx", "vy", "vz"][: 2 + plan.states.shape[2]]
    assert [row[0] for row in rows] == 11 * ["uav_0"] + 11 * ["uav_1"]
    numbers = np.array([row[1:] for row in rows], float).reshape(2, 11, -1)
    np.testing.assert_allclose(numbers[1, :, 0], plan.times)
    np.testing.assert_allclose(numbers[..., 1:], plan.states, atol=1e-7, rtol=0)


def test_without_its_model_a_custom_plan_is_certified_as_rows(tmp_path):
    plan = under(trio(), dynamics="custom")
    assert export(plan, "csv", tmp_path / "a.csv").separation.distance == pytest.approx(1)
    with pytest.raises(SearchFailed, match="in the rows"):
        export(under(plan, safety=Safety(separation=1.1)), "skybrush", tmp_path / "a.zip")
    with pytest.raises(InputError, match="custom dynamics"):
        export(plan, "crazyswarm", tmp_path / "out")
    assert os.listdir(tmp_path) == ["a.csv"]


@pytest.mark.parametrize(
    ("dim", "format", "altitude", "words"),
    [(3, "kml", None, "format"), (3, "csv", 1, "only a 2D"), (2, "csv", np.nan, "altitude")],
)
def test_bad_options_are_named(tmp_path, dim, format, altitude, words):
    with pytest.raises(InputError, match=words):
        export(trio(dim), format, tmp_path / "out", altitude=altitude)
