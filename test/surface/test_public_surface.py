"""Nothing that a release made public has gone. A release's list is never edited."""

import os
from pathlib import Path

import pytest
import surface
import yaml

import mfc_planner
from mfc_planner.cli.arguments import make_parser

RELEASES = [yaml.safe_load(path.read_bytes()) for path in Path(__file__).parent.glob("*.yaml")]
NO_ROS = "ROS 2 is not sourced: run scripts/test"
WITHOUT_ROS = {
    "library": lambda: surface.module_lines(mfc_planner),
    "command": lambda: surface.command_lines(make_parser()),
    "scenarios": surface.scenario_lines,
    "interfaces": surface.interface_lines,
    "parameters": surface.parameter_lines,
    "launch": surface.launch_lines,
}


def released(part):
    lines = [line for release in RELEASES for line in release.get(part, ())]
    assert lines
    return lines


def gone(part, lines):
    present = set(lines)
    return [line for line in released(part) if line not in present]


@pytest.mark.parametrize("part", WITHOUT_ROS)
def test_a_released_part_is_whole(part):
    assert gone(part, WITHOUT_ROS[part]()) == []


def test_the_client_is_whole():
    pytest.importorskip("rclpy", reason=NO_ROS)
    from mfc_planner.ros import client

    assert gone("client", surface.module_lines(client)) == []


def test_the_executables_are_installed():
    packages = pytest.importorskip("ament_index_python.packages", reason=NO_ROS)
    prefix = Path(packages.get_package_prefix("mfc_planner"))
    assert [name for name in released("executables") if not os.access(prefix / name, os.X_OK)] == []


def graph_lines(node, namespace):
    ends = {
        "publishes": node.get_publisher_names_and_types_by_node,
        "reads": node.get_subscriber_names_and_types_by_node,
        "serves": node.get_service_names_and_types_by_node,
    }
    for owner in (name for name, at in node.get_node_names_and_namespaces() if at == namespace):
        for verb, ask in ends.items():
            for name, kinds in ask(owner, namespace):
                yield f"{owner} {verb} {name.removeprefix(f'{namespace}/')} {kinds[0]}"


def test_running_nodes_have_every_topic_and_service(tmp_path):
    from ros_harness import Swarm

    everything = {"use_sim_time": True, "publish_trajectories": True, "publish_odometry": True}
    with Swarm(tmp_path, **everything) as swarm:
        swarm.start().flying(swarm.fly()[0].plan_id)
        for _ in range(1000):  # Discovery of the last topics may take a moment more.
            if not (missing := gone("graph", graph_lines(swarm.node, swarm.namespace))):
                break
            swarm.executor.spin_once(timeout_sec=0.05)
    assert missing == []
