"""Every key gives its value, and every mistake names its place and cause."""

import copy

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from mfc_planner.errors import InputError
from mfc_planner.scenario import values
from mfc_planner.scenario.pack import pack_scenario, unpack_scenario
from mfc_planner.scenario.reading.read import load_scenario, parse_scenario, shipped_names
from mfc_planner.scenario.write import scenario_text

FULL = """\
version: 1
frame: field/odom
horizon: 12.5
steps: 50
dynamics: double_integrator
limits: {speed: 2, acceleration: 1.5}
bounds: {min: [-9, -9, 0], max: [9, 9, 5]}
safety: {separation: 0.4, clearance: 0.2, downwash: 2}
cost: {effort: 0.5, terminal: 20, obstacle: 100, margin: 0.3, softness: 0}
repulsion: {width: 0.25}
obstacles:
  - {type: sphere, center: [1, 2, 3], radius: 0.5}
  - {type: box, center: [4, 0, 1], size: [1, 2, 3], rpy: [0.1, 0.2, 0.3]}
  - {type: cylinder, center: [0, 4, 1], radius: 0.3, height: 2}
groups:
  - names: [no, cf2]
    start: {positions: [[0, 0, 1], [1, 0, 1]], velocities: [[0.5, 0, 0], [0, 0, 0]]}
    goal: {positions: [[8, 0, 1], [7, 0, 1]], tolerance: 0.1, assign: any}
  - count: 3
    start: {point: [-5, 0, 2], spread: 1.5}
    goal: {point: [5, 5, 2]}
"""
FLAT = {
    "version": 1,
    "horizon": 3,
    "dynamics": "single_integrator",
    "groups": [{"count": 2, "start": {"point": [0, 0]}, "goal": {"point": [1, 1]}}],
}
WING = {"speed": 25, "min_speed": 15, "turn_rate": 0.3}


def test_every_key_arrives():
    assert parse_scenario(FULL) == values.Scenario(
        horizon=12.5,
        dynamics="double_integrator",
        frame="field/odom",
        steps=50,
        limits=values.Limits(speed=2, acceleration=1.5),
        bounds=values.Bounds((-9, -9, 0), (9, 9, 5)),
        safety=values.Safety(0.4, 0.2, 2),
        cost=values.Cost(0.5, 20, 100, 0.3, 0),
        repulsion=values.Repulsion(strength=None, width=0.25),
        obstacles=(
            values.Obstacle("sphere", (1, 2, 3), radius=0.5),
            values.Obstacle("box", (4, 0, 1), size=(1, 2, 3), rpy=(0.1, 0.2, 0.3)),
            values.Obstacle("cylinder", (0, 4, 1), radius=0.3, height=2),
        ),
        groups=(
            values.Group(
                2,
                values.Start(positions=((0, 0, 1), (1, 0, 1)), velocities=((0.5, 0, 0), (0, 0, 0))),
                values.Goal(positions=((8, 0, 1), (7, 0, 1)), tolerance=0.1, assign="any"),
                names=("no", "cf2"),
            ),
            values.Group(3, values.Start((-5, 0, 2), 1.5), values.Goal((5, 5, 2))),
        ),
    )
    assert parse_scenario(FULL).names == ("no", "cf2", "uav_2", "uav_3", "uav_4")


@pytest.mark.parametrize(
    ("old", "new", "line", "key", "cause"),
    [
        ("obstacles:", "obstacels:", 11, "obstacels", "did you mean `obstacles`"),
        ("separation", "seperation", 8, "safety.seperation", "did you mean `separation`"),
        ("center: [1,", "position: [1,", 12, "obstacles[0].position", "`center`"),
        ("groups:", "obstacles: []\ngroups:", 15, "obstacles", "repeated (first on line 11)"),
        ("groups:", "Obstacles: []\ngroups:", 15, "obstacles", "repeated (first on line 11)"),
        ("dynamics: double_integrator\n", "", None, "dynamics", "missing"),
        ("version: 1", "wind: 3\nversion: 2", 2, "version", "reads version 1"),
        ("12.5", "12,5", 3, "horizon", "decimal comma"),
        ("radius: 0.5", "radius: 0,5", 12, "obstacles[0].radius", "decimal comma"),
        ("[1, 2, 3], r", "[1,5, 2, 3], r", 12, "obstacles[0].center", "write 1.5"),
        ("[1, 2, 3], r", "[1,5,2,3], r", 12, "obstacles[0].center", "decimal comma"),
        ("12.5", "12 s", 3, "horizon", "without the unit"),
        ("12.5", "1:30", 3, "horizon", "expected a number"),
        ("12.5", "true", 3, "horizon", "expected a number"),
        ("12.5", ".nan", 3, "horizon", "NaN"),
        ("12.5", "1e999", 3, "horizon", "finite"),
        ("12.5", "0", 3, "horizon", "positive"),
        ("[1, 0, 1]]", "[1, NaN, 1]]", 17, "groups[0].start.positions[1]", "NaN"),
        ("steps: 50", "steps: 50.5", 4, "steps", "whole number"),
        ("radius: 0.5", "radius: -0.5", 12, "obstacles[0].radius", "negative"),
        ("size: [1, 2,", "size: [1, -2,", 13, "obstacles[1].size[1]", "negative"),
        ("effort: 0.5", "effort: 0", 9, "cost.effort", "positive"),
        ("width: 0.25", "width: 0", 10, "repulsion.width", "positive"),
        ("separation: 0.4", "separation: ", 8, "safety.separation", "found nothing"),
        ("separation: 0.4", "separation:0.4", 8, "safety.separation:0.4", "space after"),
        ("[5, 5, 2]", "[5, 5]", 21, "groups[1].goal.point", "2D and 3D are mixed"),
        ("  - count", "\t- count", 19, "", "tab"),
        ("max: [9, 9, 5]", "max: [9, -9, 5]", 7, "bounds", "y has -9 and -9"),
        ("double_integrator", "doubel_integrator", 5, "dynamics", "`double_integrator`?"),
        ("speed: 2,", "turn_rate: 2,", 6, "limits.turn_rate", "use fixed_wing"),
        ("double_", "single_", 17, "groups[0].start.velocities", "no velocity"),
        ("double_integrator", "custom", 6, "limits.speed", "their own limits"),
        ("double_integrator", "fixed_wing", 6, "limits", "min_speed and turn_rate"),
        (", height: 2", "", 14, "obstacles[2].height", "missing"),
        ("radius: 0.5", "radius: 0.5, height: 1", 12, "obstacles[0].height", "no height"),
        ("[no, cf2]", "[cf1]", 16, "groups[0]", "1 in names"),
        ("count: 3\n    ", "", 19, "groups[1]", "give `count`"),
        ("{point: [5, 5, 2]}", "{tolerance: 1}", 21, "groups[1].goal", "exactly one"),
        ("velocities:", "spread: 1, velocities:", 17, "groups[0].start.spread", "`point`"),
        ("[[8, 0, 1], [7, 0, 1]]", "[8, 0, 1]", 18, "groups[0].goal.positions", "for each UAV"),
        ("field/odom", "/map", 2, "frame", "no slash in front"),
        ("groups:", "---\ngroups:", 15, "", "second document"),
        ("12.5", "!!python/name:os.getcwd ''", 3, "", "not supported"),
        ("12.5", "*time", 3, "", "names nothing"),
        ("12.5", "12\x07", 3, "", "U+0007"),
        ("1.5}\nb", "1.5\nb", 7, "", "not valid YAML"),
    ],
)
def test_a_mistake_names_its_place_and_cause(old, new, line, key, cause):
    assert old in FULL
    with pytest.raises(InputError) as caught:
        parse_scenario(FULL.replace(old, new, 1))
    assert (caught.value.line, caught.value.key) == (line, key)
    assert cause in caught.value.cause


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"limits": {"acceleration": 1}}, "cannot honour"),
        ({"dynamics": "fixed_wing"}, "needs speed and min_speed and turn_rate"),
        ({"dynamics": "fixed_wing", "limits": WING | {"min_speed": 25}}, "below speed"),
        ({"dynamics": "fixed_wing", "limits": WING | {"climb_rate": 2}}, "no climbing in 2D"),
        ({"obstacles": [{"type": "cylinder", "center": [0, 0]}]}, "no cylinder in 2D"),
        (
            {"obstacles": [{"type": "box", "center": [0, 0], "size": [1, 1], "rpy": [1, 0, 0]}]},
            "roll and pitch",
        ),
        ({"horizon": True}, "expected a number"),
        ({"horizon": 10**400}, "finite"),
        ({"groups": []}, "at least one group"),
    ],
)
def test_a_mapping_is_held_to_the_same_rules(change, cause):
    with pytest.raises(InputError, match=cause):
        parse_scenario(FLAT | change)


@pytest.mark.parametrize(
    "name",
    [
        "../up",
        "a/b",
        "=1+1",
        "-x",
        "1st",
        "cf 1",
        "cf-1",
        "caf\xe9",
        "_x",
        "NUL",
        "swarm",
        "x" * 65,
    ],
)
def test_a_name_must_be_safe_as_topic_file_and_cell(name):
    with pytest.raises(InputError, match=r"names\[0\].*not a valid UAV name"):
        parse_scenario(FULL.replace("[no,", f"['{name}',"))


@pytest.mark.parametrize("name", ["cf2", "CF2", "uav_3"])
def test_two_uavs_never_share_a_file_name(name):
    with pytest.raises(InputError, match="both named"):
        parse_scenario(FULL.replace("[no,", f"[{name},"))


def test_a_mapping_may_hold_numpy_values_and_is_not_changed():
    tree = copy.deepcopy(FLAT) | {"steps": np.int64(20), "horizon": np.float32(3)}
    tree["groups"][0]["start"] = {"positions": np.array([[0, 0], [1, 0]])}
    scenario = parse_scenario(tree)
    assert (scenario.steps, scenario.groups[0].start.positions) == (20, ((0, 0), (1, 0)))
    assert isinstance(tree["groups"][0]["start"]["positions"], np.ndarray)


def test_an_impossible_mission_is_well_formed():
    assert parse_scenario(FLAT | {"safety": {"separation": 5}}).safety.separation == 5


@pytest.mark.parametrize("name", shipped_names())
def test_a_shipped_scenario_loads_by_name_and_survives_writing(name):
    scenario = load_scenario(name)
    text, maps = pack_scenario(scenario)
    assert unpack_scenario(text, maps) == scenario
    assert unpack_scenario(yaml.safe_dump(yaml.safe_load(text)), maps) == scenario


def test_a_file_wins_over_a_shipped_name_and_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paper_2d").write_text(FULL)
    (tmp_path / "paper_3d").mkdir()
    assert (load_scenario("paper_2d").num_uavs, load_scenario("paper_3d").num_uavs) == (5, 100)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (b"# to do\n", "empty"), (b"PK\x03\x04", "not a text"), (b"- 1", "a list")],
)
def test_a_file_that_is_no_scenario_says_so(tmp_path, content, cause):
    (tmp_path / "a.yaml").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load_scenario(tmp_path / "a.yaml")


def test_a_wrong_path_lists_the_shipped_scenarios(tmp_path):
    with pytest.raises(InputError, match=r"neither a file nor.*paper_3d"):
        load_scenario("paper3d")
    with pytest.raises(InputError, match="is a folder"):
        load_scenario(tmp_path)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.floats(-1e9, 1e9), st.floats(1e-30, 1e30))
def test_written_numbers_are_exact_also_for_other_yaml_readers(position, weight):
    text = FULL.replace("-5,", f"{position!r},").replace("effort: 0.5", f"effort: {weight!r}")
    scenario = parse_scenario(text)
    assert parse_scenario(scenario_text(scenario)) == scenario
    tree = yaml.safe_load(scenario_text(scenario))
    assert (tree["groups"][1]["start"]["point"][0], tree["cost"]["effort"]) == (position, weight)
    assert tree["groups"][0]["names"] == ["no", "cf2"]


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(
    st.integers(0, len(FULL)),
    st.integers(0, 12),
    st.text("[]{}:,-&*!?|<'\"#%~ \n\t0.e\x85", max_size=4),
)
def test_any_slip_of_the_hand_gives_an_input_error_or_a_whole_scenario(at, cut, typed):
    try:
        scenario = parse_scenario(FULL[:at] + typed + FULL[at + cut :])
    except InputError as error:
        assert error.cause
    else:
        assert parse_scenario(scenario_text(scenario)) == scenario
