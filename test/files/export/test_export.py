"""The tables, read back as their consumers read them, and what all formats share."""

import csv
import os
from dataclasses import replace
from zipfile import ZipFile

import numpy as np
import pytest
from made_plans import straight_plan, tour, trio, under

from mfc_planner.errors import InputError, SearchFailed
from mfc_planner.files.export.write import export
from mfc_planner.scenario.values import Safety

FORMATS = ("crazyswarm", "skybrush", "csv")
ROW = [[0, 0, 1], [0, 1, 1]]


def zipped(path, name="uav_0.csv"):
    with ZipFile(path) as archive:
        return np.loadtxt(archive.open(name), delimiter=",", skiprows=1)


@pytest.mark.parametrize("format", FORMATS)
def test_an_edited_plan_is_not_exported(tmp_path, format):
    plan = trio()
    plan.states[1, 4, 1] = 0.1
    with pytest.raises(SearchFailed, match="uav_0 and uav_1"):
        export(plan, format, tmp_path / "out")
    assert os.listdir(tmp_path) == []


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
    rows = zipped(tmp_path / "show.zip")
    assert rows[[2, -1], 0].tolist() == [201, 1004]
    np.testing.assert_allclose(rows[:, 1], (rows[:, 0] * 4 / 1003.7).clip(0, 4), atol=1e-7)


@pytest.mark.parametrize("fps", [24, 25, 3.3])
def test_skybrush_rows_on_frames_raise_no_speed_and_keep_the_formations(tmp_path, fps):
    plan = tour()
    export(plan, "skybrush", tmp_path / "show.zip", fps=fps)
    rows = zipped(tmp_path / "show.zip")
    np.testing.assert_allclose(rows[:, 0] * fps / 1000, np.arange(len(rows)), atol=1e-5)
    assert 22.4 <= rows[-1, 0] / 1000 < 22.4 + 1 / fps
    planned = [plan.trajectory.at(time)[0, 0] for time in rows[:, 0] / 1000]
    np.testing.assert_allclose(rows[:, 1:4], planned, atol=1e-6)
    speeds = fps * np.linalg.norm(np.diff(rows[:, 1:4], axis=0), axis=1)
    assert speeds.max() <= np.linalg.norm(plan.velocities, axis=-1).max() + 1e-5
    assert np.ptp(rows[np.abs(rows[:, 1:4] - [3, 0, 1]).max(axis=1) < 0.05, 0]) >= 1200 - 1e-3


def test_frames_too_few_for_a_formation_slow_the_flight_and_say_so(tmp_path, caplog):
    export(tour(), "skybrush", tmp_path / "show.zip", fps=0.7)
    rows = zipped(tmp_path / "show.zip")
    assert (rows[:, 1:4] == [3, 0, 1]).all(axis=1).sum() == 2
    assert f"takes {rows[-1, 0] / 1000:.2f} s, not the plan's 22.40 s" in caplog.text


def test_skybrush_gets_north_and_west_where_the_axes_are_known(tmp_path):
    plan = straight_plan([[1, 2, 3]], [10, 50, 0])
    for axes, end in ((None, [11, 52, 3]), ("enu", [52, -11, 3])):
        export(under(plan, axes=axes), "skybrush", tmp_path / "show.zip")
        assert zipped(tmp_path / "show.zip")[-1, 1:4].tolist() == end


def test_skybrush_takes_its_own_header_and_the_names_as_written(tmp_path):
    (group,) = trio().scenario.groups
    named = replace(group, names=("Drone_1", "uav_2", "c"), labels=("Drone 1", "2", "ç"))
    export(under(trio(), groups=(named,)), "skybrush", tmp_path / "a.zip", header="skybrush")
    with ZipFile(tmp_path / "a.zip") as archive:
        assert archive.namelist() == ["Drone 1.csv", "2.csv", "ç.csv"]
        assert archive.read("2.csv").startswith(b"Time [msec],x [m],y [m],z [m],Red,Green,Blue\n0,")


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("key", ["names", "labels"])
@pytest.mark.parametrize("name", ["../up", "=1+1"])
def test_no_name_acts_as_a_path_or_a_formula(tmp_path, format, key, name):
    (group,) = trio().scenario.groups
    plan = under(trio(), groups=(replace(group, **{key: ("a", name, "c")}),))
    with pytest.raises(InputError, match="cannot safely name"):
        export(plan, format, tmp_path / "out")
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator", "multirotor"])
def test_csv_has_a_row_for_each_uav_and_step(tmp_path, dynamics):
    plan = straight_plan(np.array(ROW) + 4e6 + 0.123, [4, 0, 0], dynamics)
    export(plan, "csv", tmp_path / "a.csv")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    columns = ["name", "time", "x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az"]
    assert header == columns[: 2 + plan.states.shape[2]]
    assert [row[0] for row in rows] == 11 * ["uav_0"] + 11 * ["uav_1"]
    numbers = np.array([row[1:] for row in rows], float).reshape(2, 11, -1)
    np.testing.assert_allclose(numbers[1, :, 0], plan.times)
    np.testing.assert_allclose(numbers[..., 1:], plan.states, atol=1e-7, rtol=0)


def test_without_its_model_a_custom_plan_is_certified_as_rows(tmp_path):
    plan = under(trio(), dynamics="custom")
    assert export(plan, "csv", tmp_path / "a.csv").separation.distance == pytest.approx(1)
    with pytest.raises(SearchFailed, match="in the paths to be written"):
        export(under(plan, safety=Safety(separation=1.1)), "skybrush", tmp_path / "a.zip")
    with pytest.raises(InputError, match="custom dynamics"):
        export(plan, "crazyswarm", tmp_path / "out")
    assert os.listdir(tmp_path) == ["a.csv"]


@pytest.mark.parametrize(
    ("dim", "format", "options", "words"),
    [
        (3, "gpx", {}, "format"),
        (3, "csv", {"altitude": 1}, "only a 2D"),
        (2, "csv", {"altitude": np.nan}, "altitude"),
        (3, "csv", {"fps": 25}, "fps: only the format skybrush"),
        (3, "skybrush", {"pieces": 9}, "pieces: only the format crazyswarm"),
        (3, "skybrush", {"fps": np.nan}, "fps: must be over 0"),
        (3, "skybrush", {"header": "own"}, "header: must be one of"),
    ],
)
def test_bad_options_are_named(tmp_path, dim, format, options, words):
    with pytest.raises(InputError, match=words):
        export(trio(dim), format, tmp_path / "out", **options)
