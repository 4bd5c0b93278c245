"""config/swarm.rviz against the nodes' topics."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from mfc_planner import load_scenario
from mfc_planner.ros.markers.view import aimed_config

TEMPLATE = Path(__file__).parents[3] / "config" / "swarm.rviz"
FIELD = """
version: 1
frame: utm
horizon: 600
dynamics: single_integrator
groups: [{count: 2, start: {point: [500000, 0]}, goal: {point: [503000, 0]}}]
"""


def manager(text):
    return yaml.safe_load(text)["Visualization Manager"]


def entry(entries, name):
    (found,) = (one for one in entries if one["Class"] == f"rviz_default_plugins/{name}")
    return found


def test_the_topics_are_relative_and_match_the_nodes():
    pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")
    from mfc_planner.ros import topics
    from mfc_planner.ros.markers.scene import LIVE

    config = manager(TEMPLATE.read_text())
    displays = {one["Topic"]["Value"]: one for one in config["Displays"] if "Topic" in one}
    whole, live = displays[topics.MARKERS], displays[topics.LIVE_MARKERS]
    assert whole["Topic"]["Depth"] == live["Topic"]["Depth"] == 1, "a queue holds only the past"
    assert whole["Topic"]["Durability Policy"] == "Transient Local"
    assert live["Topic"]["Durability Policy"] == "Volatile"
    assert not any(whole["Namespaces"][name] for name in LIVE), "they would be drawn twice"
    goal = entry(config["Tools"], "SetGoal")["Topic"]
    assert (goal["Value"], goal["Reliability Policy"]) == ("goal_pose", "Reliable")


def test_the_view_fits_a_far_field(tmp_path):
    (tmp_path / "field.yaml").write_text(FIELD)
    config = manager(aimed_config(TEMPLATE, str(tmp_path / "field.yaml"), 40.0))
    assert config["Global Options"]["Fixed Frame"] == "utm"
    (view, above), grid = config["Views"]["Saved"], entry(config["Displays"], "Grid")
    assert view["Focal Point"] == pytest.approx({"X": 501500, "Y": 0, "Z": 40}, abs=600)
    assert config["Views"]["Current"] == view and above == entry([above], "TopDownOrtho")
    assert above["X"] == 501500 and 500 < 3000 * above["Scale"] < 1000
    assert 3000 < view["Distance"] < 9000
    assert grid["Offset"]["X"] == 501500
    assert grid["Cell Size"] * grid["Plane Cell Count"] > 3000 > grid["Plane Cell Count"]


def test_the_overview_has_every_place_of_a_mission_in_view():
    view = manager(aimed_config(TEMPLATE, "hillside", 0.0))["Views"]["Current"]
    turn = Rotation.from_euler("ZY", [view["Yaw"], -view["Pitch"]])
    places = np.array(load_scenario("hillside").pads) - list(view["Focal Point"].values())
    towards, _, up = turn.inv().apply(places).T
    assert np.degrees(np.arctan2(np.abs(up), view["Distance"] - towards)).max() < 22.5


def test_a_bad_scenario_leaves_the_view_alone():
    assert aimed_config(TEMPLATE, "no_such_scenario", 0.0) == TEMPLATE.read_text()


def test_a_plan_file_aims_the_view_unless_a_scenario_is_named():
    room = Path(__file__).parents[2] / "files" / "version_1" / "room"
    aimed = aimed_config(TEMPLATE, "swarm_100", 0.0, f"{room}.npz")
    assert aimed == aimed_config(TEMPLATE, f"{room}.yaml", 0.0)
    assert aimed != aimed_config(TEMPLATE, "paper_3d", 0.0, f"{room}.npz")
