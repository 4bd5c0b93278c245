"""What is written down in two places says the same in both."""

import re
from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")

from mfc_planner.action import PlanSwarm
from mfc_planner.msg import ErrorCode
from mfc_planner.ros import parameters
from mfc_planner.srv import Plan

ROOT = Path(__file__).parents[2]
SETTINGS = {
    "planner": parameters.PLANNER,
    "sampler": parameters.SAMPLER,
    "simulator": parameters.SIMULATOR,
    "monitor": parameters.MONITOR,
    "follower": parameters.FOLLOWER,
}


def table(first_heading):
    """The rows of one of the manual's tables, without their backticks."""
    manual = (ROOT / "docs" / "ros.md").read_text(encoding="utf-8").replace("`", "")
    block = re.search(rf"^\| {first_heading} \|.*\n.*\n((?:\|.*\n)+)", manual, re.MULTILINE)[1]
    return [line[2:-2].split(" | ") for line in block.splitlines()]


def fields(kind):
    blank = kind()
    types = kind.get_fields_and_field_types()
    constants = {name: getattr(kind, name) for name in vars(type(kind)) if name[0].isupper()}
    return {name: (types[name], getattr(blank, name)) for name in types}, constants


def test_the_action_has_the_fields_of_the_service():
    assert fields(PlanSwarm.Goal) == fields(Plan.Request)
    assert fields(PlanSwarm.Result) == fields(Plan.Response)


def test_the_manual_lists_each_field_of_a_request_and_each_error_code():
    listed = [name for row in table("field") for name in row[0].split(", ")]
    assert sorted(listed) == sorted(Plan.Request.get_fields_and_field_types())
    assert {name: int(code) for code, name, _ in table("code")} == fields(ErrorCode)[1]


@pytest.mark.parametrize("node", SETTINGS)
def test_the_parameter_file_and_the_manual_give_the_declared_defaults(node):
    settings = SETTINGS[node]
    config = yaml.safe_load((ROOT / "config" / "swarm.yaml").read_bytes())
    given = config[f"/**/{node}"]["ros__parameters"]
    assert given == {setting.name: setting.default for setting in settings}
    assert not any(setting.fault(given[setting.name]) for setting in settings)
    listed = {name: yaml.safe_load(default.split()[0]) for name, default, _ in table(node)}
    assert listed == {one.name + "*" * one.read_only: one.default for one in settings}
