"""Positions from CSV files and from a crazyflies.yaml."""

import pytest

from mfc_planner.errors import InputError
from mfc_planner.scenario.reading.read import load_scenario, parse_scenario
from mfc_planner.scenario.write import scenario_text

MISSION = """\
version: 1
horizon: 5
dynamics: double_integrator
groups:
  - start: {{{}}}
    goal: {{{}}}
"""
ROWS = ((0.5, -1, 2), (1.25, 3, 2))
ROBOTS = """\
fileversion: 3
robots:
  cf7:
    enabled: true
    uri: radio://0/80/2M/E7E7E7E707
    initial_position: [0.5, -1.0, 0.0]
    type: small
  cf1: {enabled: false, type: small}
  cf2: {enabled: True, initial_position: [1.25, 3, 0.0], type: large}
robot_types:
  small: {motion_capture: {tracking: vendor}}
all:
  firmware_params: {locSrv: {extPosStdDev: 1e-3}}
"""


@pytest.fixture
def load(tmp_path):
    def load(content, start="positions: a.csv", goal="point: [9, 9, 2]", other=""):
        (tmp_path / "a.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        (tmp_path / "crazyflies.yaml").write_bytes((tmp_path / "a.csv").read_bytes())
        (tmp_path / "b.csv").write_text(other)
        (tmp_path / "mission.yaml").write_text(MISSION.format(start, goal))
        return load_scenario(tmp_path / "mission.yaml")

    return load


@pytest.mark.parametrize(
    "content",
    [
        "0.5,-1,2\n1.25,3,2",
        "drone_id,px,py,pz\n8,0.5,-1,2\n3,1.25,3,2\n",
        "x_start,y_start,z_start,x_goal,y_goal,z_goal\n0.5,-1,2,0,0,0\n1.25,3,2,0,0,0\n",
        "north,east,down\n-1,0.5,-2\n3,1.25,-2\n",
        "t,x,y,z\n0,0.5,-1,2\n0,1.25,3,2\n",
        "# origin at lat 47.4, lon 8.5\nx,y,z\n0.5,-1,2\n1.25,3,2\n",
        "name,x,y,z\n,[m],[m],-\n,0.5,-1,2\n,1.25,3,2\n",
        'note,x,y,z\n"by the\n\ndoor",0.5,-1,2\n5" props,1.25,3,2\n',
        'x,y,z,note\n0.5,-1,2,"open\n1.25,3,2,"quotes\n',
        "```csv\n0.5,-1,2\n1.25,3,2\n```\n",
        "x,y,z\r\n0.5,-1,2\r\n1.25,3,2\r\n",
        "\ufeffX (m), Y [m], Z_m\n0.5, -1, 2\n1.25, 3, 2\n",
        "z,note,x,y\n2,left,0.5,-1\n2,,1.25,3\n",
        ",x,y,z\n0,0.5,-1,2\n1,1.25,3,2\n",
        "#,x,y,z\n1,0.5,-1,2\n2,1.25,3,2\n",
        "Starts, hall 3;;\n;;\nx;y;z\n0,5;-1;2\n;;\n\n1,25;3;2,0\n;;\n",
        "Starts of 12.05.2026,,\n0.5,-1,2,,\n1.25,3,2,,\n",
        "Show;2026\nx;y;z\n0,5;-1;2\n1,25;3;2\n",
        "0,5;-1,0;2,0\n1,25;3,0;2,0\n",
        "0,500;-1,000;2,000\n1,250;3,000;2,000\n",
        '"0,5","-1","2"\n"1,25","3","2"\n',
        "sep=;\n0.5;-1;2\n1.25;3;2\n",
        ";;;\n;0,5;-1;2\n;1,25;3;2\n",
        "# x y z\n5.0e-01 -1.0e+00  2\n#9 9 9\n1.25   3 2\n",
        "x\ty\tz\r\n0,5\t-1\t2\r\n1,25\t3\t2\r\n".encode("utf-16"),
        "Plätze Süd\nx;y;z\n0,5;-1;2\n1,25;3;2\n".encode("cp1252"),
    ],
)
def test_a_table_as_spreadsheets_save_it(load, content):
    (group,) = load(content).groups
    assert (group.start.positions, group.names) == (ROWS, None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no row"),
        ("x,y,z\n", "no row"),
        ("x,y,z\n0,5,1,2\n", "line 2: 4 columns.*decimal commas"),
        ("0,5,1,2\n", "line 1: 4 columns and no header"),
        ("1,2,3\n\n4,,6\n", "line 3, column y: .*nothing"),
        ("1,2,3\n4,5\n", "line 2, column z"),
        ("1,2,3\n4,5,6,7\n", "line 2: 4 columns"),
        ("1,2,3\n4,nan,6\n", "NaN"),
        ("nan,2,3\n", "NaN"),
        ("1,2,3\n#REF!,5,6\n", "line 2, column x"),
        ("#REF!,2,3\n", "line 1, column x"),
        ("1;2;3\n4,5,6\n7,8,9\n", "line 1"),
        ("1,x,x\n4,5,6\n", "line 1"),
        ("name,x,y,z\na,1,2,3\nTotal,1,2,3\n", "line 3: the row `Total` is no UAV"),
        (",2,3\n4,5,6\n", "line 2: this row begins further left"),
        ("1.250,5;2;3\n", "1.250,5 has a mark between thousands"),
        ("lat,lon,alt\n52.1,13.2,30\n", "latitudes and longitudes.*local metres"),
        ("Name,Latitude (deg),GPS_lon\na,52.1,13.2\n", "local metres"),
        ("x [deg],y [deg],z\n52.1,13.2,30\n", "local metres"),
        ("a,b,c\n1,2,3\n", "nor a header with x, y and z"),
        ("id,x,y,z,t[s]\n4,0,0,1,0\n4,1,0,1,2\n", "line 3: the id '4' repeats.*time column"),
        ("name,time,x,y,z\na,0,0,0,1\na,1,1,0,1\n", "the name 'a' repeats.*time column"),
        ("Time [msec],x [m],y [m],z [m]\n0,0,0,1\n250,1,0,1\n", "different times"),
        ("id,x,y,z\n4,0,0,1\n04,1,0,1\n", "the id '4' repeats"),
        ("id,x,y,z\n4,0,0,1\n,1,0,1\n", "line 3: this row has no id"),
        ("a,0,5,1,5,2,5\n", "6 columns and no header"),
        ("x,y,down\n1,2,3\n", "`north` and `east`"),
        ("x (cm),y (cm),z (cm)\n1,2,3\n", "not in SI"),
        ("x,y,x\n1,2,3\n", "each once"),
        ('"1,250",2,3\n', "1,250 is ambiguous"),
        ("1.250;2;3\n", "1.250 is ambiguous"),
        ("1.250;2,5;3\n", "one decimal mark"),
        ("1,2\n", "2D and 3D are mixed.*`height: 0`"),
        ("name,x,y,z\n=cmd,1,2,3\n", "not a valid UAV name"),
        (b"PK\x03\x04\x14", "not a text file"),
        pytest.param("1,2,3\n" * 20_001, "20,000 rows", id="too long"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


def test_a_row_of_other_units_is_refused(load):
    with pytest.raises(InputError, match="line 2: the unit `cm` is not in SI"):
        load("x,y,z\ncm,cm,cm\n50,-100,200\n")


def test_one_table_may_hold_names_starts_velocities_and_goals(load):
    table = "name,start_x,start_y,goal_x,goal_y,vx,vy\nred,1,2,3,4,5,6\n"
    scenario = load(table, "positions: a.csv, velocities: a.csv", "positions: a.csv")
    (group,) = scenario.groups
    assert scenario.names == ("red",)
    assert group.start.positions + group.goal.positions == ((1, 2), (3, 4))
    assert group.start.velocities == ((5, 6),)
    assert parse_scenario(scenario_text(scenario)) == scenario


def test_a_table_headed_east_and_north_gives_the_scenario_its_axes(load, caplog):
    assert load("x,y,z\n1,2,3").axes is None
    scenario = load("north,east,down\n1,2,-3")
    assert (scenario.axes, scenario.groups[0].start.positions) == ("enu", ((2, 1, 3),))
    assert parse_scenario(scenario_text(scenario)) == scenario
    assert not caplog.text
    load("north,east,down\n1,2,-3", goal="positions: b.csv", other="x,y,z\n1,2,3")
    assert "x in b.csv is taken as east" in caplog.text


@pytest.mark.parametrize("header", ["Name,x_m,y_m,z_m,Red,Green,Blue\n", "id,x,y,z,r,g,b\n", ""])
def test_the_colours_of_a_start_are_dropped_with_a_warning(load, header, caplog):
    load(header + "a,1,2,3,255,0,0")
    assert "the colours in a.csv are not read" in caplog.text


def test_goals_named_after_uavs_go_to_those_uavs(load):
    starts, goal = "a,0,0\nb,1,0\n", "positions: b.csv"
    assert load(starts, goal=goal, other="b,7,7\na,8,8").groups[0].goal.positions == (
        (8, 8),
        (7, 7),
    )
    assert load(starts, goal=goal, other="p,7,7\nq,8,8").groups[0].goal.positions == (
        (7, 7),
        (8, 8),
    )
    with pytest.raises(InputError, match="none after 'a'"):
        load(starts, goal=goal, other="b,7,7\nq,8,8")


@pytest.mark.parametrize(
    ("starts", "heading", "keys"),
    [
        ("id,x,y\n5,0,0\n2,1,0\n", "ID", ("2", "5")),
        ("pos_id,hw_id,x,y\n1,2,0,0\n2,1,1,0\n", "drone id", ("01", "2.0")),
        ("name,x,y\ncf3,0,0\ncf10,1,0\n", "id", ("10", "3")),
        ("name,x,y\ncf3,0,0\ncf10,1,0\n", "drone", ("CF10", "CF3")),
        ("name,x,y\nDrone 1,0,0\nDrone 2,1,0\n", "name", ("Drone 2", "Drone 1")),
        ("name,x,y\nDrone 1,0,0\nDrone 2,1,0\n", "name", ("2", "1")),
    ],
)
def test_rows_go_to_the_uavs_whose_ids_they_bear(load, starts, heading, keys):
    goals = "{},x,y\n{},7,7\n{},8,8\n".format(heading, *keys)
    (group,) = load(starts, goal="positions: b.csv", other=goals).groups
    assert (group.start.positions, group.goal.positions) == (((0, 0), (1, 0)), ((8, 8), (7, 7)))


def test_ids_that_match_no_uav_are_taken_in_order_only_if_they_are_in_order(load):
    plain, goal = "0,0\n1,0\n", "positions: b.csv"
    rising, falling = "id,x,y\n9,7,7\n10,8,8", "id,x,y\n10,7,7\n9,8,8"
    assert load(plain, goal=goal, other=rising).groups[0].goal.positions == ((7, 7), (8, 8))
    assert load(plain, goal=f"{goal}, assign: any", other=falling).num_uavs == 2
    with pytest.raises(InputError, match="ids are not in order"):
        load(plain, goal=goal, other=falling)
    with pytest.raises(InputError, match="none bears '8'"):
        load("id,x,y\n8,0,0\n9,1,0", goal=goal, other=rising)


@pytest.mark.parametrize("header", ["", "Name,x_m,y_m,z_m,Red,Green,Blue\n"])
@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (("Drone 1", "Drone.002"), ("Drone_1", "Drone_002")),
        (("1", "2"), ("uav_1", "uav_2")),
        (("S\xfcd (2)", "\u5317"), ("Sud_2", "uav_1")),
        (("swarm", "p1"), ("uav_swarm", "p1")),
    ],
)
def test_a_show_tools_names_are_kept_beside_legal_ones(load, header, labels, names):
    scenario = load(header + "{},0.5,-1,2,255,40,0\n{},1.25,3,2,0,0,0\n".format(*labels))
    assert (scenario.groups[0].start.positions, scenario.labels) == (ROWS, labels)
    assert scenario.names == names
    assert parse_scenario(scenario_text(scenario)) == scenario


@pytest.mark.parametrize("name", ["../up", "a/b", "a\\b", "@x", "+1", "<b>", "a.", "NUL", "con.a"])
def test_no_name_can_act_as_a_path_a_formula_or_markup(load, name):
    with pytest.raises(InputError, match=r"start.positions: .* is not a valid UAV name"):
        load(f"name,x,y,z\n{name},1,2,3\n")


def test_pads_without_a_z_stand_at_the_given_height(load):
    pads = "hw_id,x,y,port\n1,0.5,-1,14551\n2,1.25,3,14552\n"
    (group,) = load(pads, "positions: a.csv, height: 2", "positions: a.csv, height: 2").groups
    assert group.start.positions == group.goal.positions == ROWS


def test_a_missing_table_is_named(load):
    with pytest.raises(InputError, match=r"line 5, groups\[0\].start.positions: .*no file.*c\.csv"):
        load("", "positions: c.csv")


@pytest.mark.parametrize("key", ["positions", "crazyflies"])
def test_text_cannot_refer_to_files_or_learn_whether_they_exist(tmp_path, key):
    (tmp_path / "a.csv").write_text("1,2,3")
    messages = set()
    for name in ("a.csv", "missing.csv"):
        with pytest.raises(InputError, match="cannot refer to files") as caught:
            parse_scenario(MISSION.format(f"{key}: {tmp_path / name}", "point: [9, 9, 2]"))
        messages.add(str(caught.value))
    assert len(messages) == 1


def test_enabled_crazyflies_give_names_and_starts(load):
    scenario = load(ROBOTS, "crazyflies: crazyflies.yaml")
    assert scenario.names == ("cf7", "cf2")
    assert scenario.groups[0].start.positions == ((0.5, -1, 0), (1.25, 3, 0))
    assert load(ROBOTS, "crazyflies: crazyflies.yaml, height: 2").groups[0].start.positions == ROWS


def test_crazyswarm_1_names_its_robots_after_their_ids(load):
    robots = "crazyflies:\n- {id: 7, initialPosition: [0.5, -1, 2]}\n"
    scenario = load(
        robots + "- {id: 2, initialPosition: [1.25, 3, 2]}", "crazyflies: a.csv", "home: true"
    )
    assert (scenario.names, scenario.groups[0].goal.positions) == (("cf7", "cf2"), ROWS)
    with pytest.raises(InputError, match="two robots have the id 7"):
        load(robots + "- {id: 7, initialPosition: [0, 0, 0]}", "crazyflies: a.csv")


def test_a_tracked_object_is_no_drone(load, caplog):
    robots = ROBOTS.replace("robot_types:", "robot_types:\n  large: {connection: none}")
    assert load(robots, "crazyflies: crazyflies.yaml").names == ("cf7",)
    assert "'cf2' at [1.25, 3.0, 0.0]" in caplog.text
    assert "`obstacles`" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("robots:", "drones:", "robots: a crazyflies.yaml needs"),
        ("    enabled: true\n", "", r"line 3, robots\.cf7\.enabled"),
        ("[1.25, 3, 0.0]", "[1.25, 3]", r"line 9, robots\.cf2\.initial_position"),
        ("cf2:", "cf7:", "repeated"),
        ("cf2:", "cf-2:", "not a valid UAV name"),
        ("{motion", "{reference_frame: odom, motion", "odom and cf2 in world"),
        ("robots:", "robots: {}\nparked:", "no robot is enabled"),
    ],
)
def test_a_faulty_crazyflies_file_is_refused(load, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(ROBOTS.replace(old, new), "crazyflies: crazyflies.yaml")
