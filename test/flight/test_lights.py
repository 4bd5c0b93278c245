"""Colours, from the scenario or its tables to each UAV's lights and the exports."""

from zipfile import ZipFile

import numpy as np
import pytest
import yaml
from tours import LINE, WALL, formation, planned, tour

import mfc_planner as mfc
from mfc_planner.files.paths.check import check_file, read_rules
from mfc_planner.files.paths.load import load_paths
from mfc_planner.files.plot.sampled import sampled
from mfc_planner.files.plot.scene import make_scene
from mfc_planner.flight.lights import lights_of
from mfc_planner.scenario.write import scenario_text

RAINBOW = [[40 * slot, 255 - 40 * slot, 7] for slot in range(6)]
BLUE = [0, 0, 255]


@pytest.fixture(scope="module")
def show():
    via = [
        formation(LINE[::-1], 1.0, assign="any", color=RAINBOW),
        formation(WALL, 1.0, assign="any", color=BLUE),
    ]
    return planned(tour(via=via))


def holds(plan):
    return [plan.times[[leg.first, leg.last]] for leg in plan.legs if leg.kind == "hold"]


def test_each_uav_has_the_colour_of_its_slot_and_fades_to_the_next(show, tmp_path):
    mfc.save_plan(show, tmp_path / "show.npz")
    lights, (first, second) = lights_of(mfc.load_plan(tmp_path / "show.npz")), holds(show)
    here = show.trajectory.at(first[0])[0]
    slots = np.linalg.norm(here[:, None] - np.array(LINE[::-1]), axis=-1).argmin(axis=1)
    own = np.array(RAINBOW)[slots]
    assert sorted(slots) == list(range(6))
    assert (lights.at(first) == own[:, None]).all()
    assert (lights.at(second) == BLUE).all()
    np.testing.assert_allclose(lights.at((3 * first[1] + second[0]) / 4), (3 * own + BLUE) / 4)
    assert (lights.at([-1, 0, show.times[-1], 1e3]) == 255).all()


def test_a_plan_without_colours_has_no_lights():
    assert lights_of(planned(tour(via=[formation(LINE)]))) is None


@pytest.mark.parametrize("fps", [None, 5])
def test_a_skybrush_zip_has_the_colours(show, tmp_path, fps):
    mfc.export(show, "skybrush", tmp_path / "show.zip", fps=fps)
    with ZipFile(tmp_path / "show.zip") as archive:
        rows = np.loadtxt(archive.open("uav_4.csv"), delimiter=",", skiprows=1)
    np.testing.assert_allclose(rows[:, 4:], lights_of(show).at(rows[:, 0] / 1000, 4), atol=0.5)
    assert BLUE in rows[:, 4:].tolist()


def read(folder, table=None, **keys):
    stop = {"positions": "slots.csv" if table else [[0, 0, 2], [0, 1, 2]], **keys}
    group = {"names": ["a", "b"], "start": {"positions": [[0, 0, 1], [0, 1, 1]]}}
    mission = tour() | {"groups": [group | {"via": [stop], "goal": "home"}]}
    (folder / "slots.csv").write_text(table or "")
    (folder / "show.yaml").write_text(yaml.safe_dump(mission))
    return mfc.load_scenario(folder / "show.yaml")


@pytest.mark.parametrize(
    "table",
    [
        "Name,x_m,y_m,z_m,Red,Green,Blue\nb,0,1,2,0,0,9\na,0,0,2,255,128,0",
        "b,0,1,2.0,0,0,9\na,0,0,2.0,255,128,0",
        "name;x;y;z;b;g;r\nb;0;1;2;9,0;0;0\na;0;0;2;0;128;255",
        "name,x,y,z,color\nb,0,1,2,#000009\na,0,0,2,FF8000",
    ],
)
def test_a_table_s_colours_follow_its_rows(tmp_path, table, caplog):
    scenario = read(tmp_path, table)
    assert scenario.groups[0].via[0].color == ((255, 128, 0), (0, 0, 9))
    assert mfc.parse_scenario(scenario_text(scenario)) == scenario
    assert mfc.override(scenario, num_uavs=1).groups[0].via[0].color == ((255, 128, 0),)
    assert "colour" not in caplog.text


@pytest.mark.parametrize("cells", ["1,0.5,0", "1,1,0", "300,0,0", "red,,"])
def test_colours_that_cannot_be_read_are_dropped_with_a_warning(tmp_path, cells, caplog):
    scenario = read(tmp_path, f"x,y,z,r,g,b\n0,0,2,{cells}\n0,1,2,0,0,0")
    assert scenario.groups[0].via[0].color is None
    assert "the colours in slots.csv are not read" in caplog.text


@pytest.mark.parametrize(
    ("color", "words"),
    [
        ("red", "red, green, blue"),
        ([255, 0], "3 numbers"),
        ([0.5, 0, 1], "whole numbers from 0 to 255"),
        ([[0, 0, 256]], "whole numbers from 0 to 255"),
        ([BLUE] * 3, "3 colours for 2 slots"),
    ],
)
def test_a_bad_colour_is_refused(tmp_path, color, words):
    with pytest.raises(mfc.InputError, match=rf"via\[0\].color.*{words}"):
        read(tmp_path, color=color)


def test_parked_uavs_are_unlit_also_where_the_show_has_no_colours(tmp_path):
    mission = tour(via=[formation(LINE[:4], 1.0, assign="any", spare="park")])
    plan = mfc.sample(mfc.solve(mfc.parse_scenario(mission)))
    mfc.export(plan, "csv", tmp_path / "show.csv")
    rows = np.genfromtxt(tmp_path / "show.csv", delimiter=",", names=True)
    held = rows[np.isclose(rows["time"], holds(plan)[0][1])]
    places = np.column_stack([held[axis] for axis in "xyz"])
    in_slot = np.linalg.norm(places[:, None] - LINE[:4], axis=-1).min(axis=1) < 0.1
    assert in_slot.sum() == 4
    assert all((held[channel] == 255 * in_slot).all() for channel in ("red", "green", "blue"))


@pytest.mark.parametrize("format", ["plan", "skybrush", "skyc", "csv"])
def test_a_plot_shows_the_lights_of_a_plan_and_of_each_export(show, tmp_path, format):
    path = tmp_path / "show"
    mfc.save_plan(show, path) if format == "plan" else mfc.export(show, format, path)
    found = load_paths(path, lights=True)
    scene = make_scene(found if format == "plan" else sampled(check_file(found, read_rules(None))))
    for time in np.linspace(0, show.times[-1], 23):
        np.testing.assert_allclose(255 * scene.colors_at(time), lights_of(show).at(time), atol=2)
        np.testing.assert_allclose(scene.positions(time), show.trajectory.at(time)[0], atol=0.03)
