"""swarm.launch.py, as it is installed, under the real launch system."""

import uuid
from pathlib import Path

import numpy as np
import pytest
import yaml

# Not `launch`: from the checkout, that name finds the launch/ folder.
pytest.importorskip(
    "launch_pytest", reason="launch_pytest is not installed: it comes with ROS 2, not the wheels"
)

import launch_pytest
import rclpy
from ament_index_python.packages import get_package_share_path, get_packages_with_prefixes
from fleet import Fleet
from launch import LaunchContext, LaunchDescription, LaunchService
from launch.actions import (
    GroupAction,
    IncludeLaunchDescription,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnProcessExit, OnProcessStart
from launch.launch_description_sources import get_launch_description_from_python_launch_file
from launch.utilities import perform_substitutions
from launch_ros.actions import PushRosNamespace, SetRemap
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import parameter_value_to_python
from rclpy.parameter_client import AsyncParameterClient

from mfc_planner.ros.client import SwarmClient
from mfc_planner.scenario.reading.read import load_scenario

LAUNCH_FILE = str(get_package_share_path("mfc_planner") / "launch" / "swarm.launch.py")
# Only a failing test waits this long. It has room for the first compilation on a busy machine.
STORED = Path(__file__).parents[1] / "files" / "version_3" / "relay.npz"
PATIENCE = 240.0


class Run:
    """One launch in a namespace of its own, and what became of its processes."""

    def __init__(self, folder):
        self.namespace, self.folder = f"/launch_{uuid.uuid4().hex[:8]}", folder
        self.started, self.exit_codes = set(), {}

    def params_file(self, sections):
        path = self.folder / "params.yaml"
        nodes = {name: {"ros__parameters": values} for name, values in sections.items()}
        path.write_text(yaml.safe_dump(nodes, sort_keys=False))
        return str(path)

    def description(self, *before, **arguments):
        def on_start(event, _):
            self.started.add(Path(event.cmd[0]).name)

        def on_exit(event, _):
            self.exit_codes[Path(event.cmd[0]).name] = event.returncode

        include = IncludeLaunchDescription(LAUNCH_FILE, launch_arguments=arguments.items())
        return LaunchDescription(
            [
                RegisterEventHandler(OnProcessStart(on_start=on_start)),
                RegisterEventHandler(OnProcessExit(on_exit=on_exit)),
                GroupAction([*before, include]),
                launch_pytest.actions.ReadyToTest(),
            ]
        )

    def to_its_end(self, **arguments):
        """The exit code of a launch that should end by itself. Giving up on it yields 0."""
        give_up = TimerAction(period=PATIENCE, actions=[Shutdown()])
        service = LaunchService()
        service.include_launch_description(
            self.description(give_up, namespace=self.namespace, **arguments)
        )
        return service.run()

    def parameters(self, name, *keys):
        context = rclpy.Context()
        rclpy.init(args=[], context=context)
        try:
            node = rclpy.create_node("probe", namespace=self.namespace, context=context)
            client = AsyncParameterClient(node, name)
            assert client.wait_for_services(PATIENCE)
            answer = client.get_parameters(list(keys))
            executor = SingleThreadedExecutor(context=context)
            rclpy.spin_until_future_complete(node, answer, executor, PATIENCE)
            return [parameter_value_to_python(value) for value in answer.result().values]
        finally:
            context.shutdown()


@pytest.fixture
def run(tmp_path):
    return Run(tmp_path)


@launch_pytest.fixture
def default_mission(run):
    speed = {"use_sim_time": "true", "real_time_factor": "8"}
    return run.description(SetRemap("/clock", "clock"), namespace=run.namespace, **speed)


@pytest.mark.launch(fixture=default_mission)
def test_the_default_swarm_arrives_and_all_nodes_exit_cleanly(run):
    with SwarmClient(run.namespace, args=[]) as swarm:
        status = swarm.wait_for_arrival(1, timeout=PATIENCE)
    assert status.num_arrived == 100
    assert status.safe
    assert run.parameters("planner", "scenario") == ["swarm_100"]
    yield
    assert run.exit_codes == {"planner": 0, "sampler": 0, "simulator": 0}


@launch_pytest.fixture
def stored_plan(run):
    speed = {"use_sim_time": "true", "real_time_factor": "30", "plan": str(STORED)}
    return run.description(SetRemap("/clock", "clock"), namespace=run.namespace, **speed)


@pytest.mark.launch(fixture=stored_plan)
def test_a_plan_file_is_flown_as_it_is_stored(run, tmp_path):
    with SwarmClient(run.namespace, args=[]) as swarm:
        assert swarm.wait_for_arrival(1, timeout=PATIENCE).safe
        swarm.save(tmp_path / "flown.npz")
    assert np.array_equal(np.load(tmp_path / "flown.npz")["paths"], np.load(STORED)["paths"])


@launch_pytest.fixture
def with_follower(run):
    arguments = {"scenario": "crazyflie_room", "follower": "setpoint", "autostart": "false"}
    return run.description(
        SetRemap("/clock", "clock"), namespace=run.namespace, use_sim_time="true", **arguments
    )


@pytest.mark.launch(fixture=with_follower)
def test_a_follower_flies_vehicles_to_their_goals(run):
    room = load_scenario("crazyflie_room")
    starts = dict(zip(room.names, room.groups[0].start.positions, strict=True))
    with Fleet(run.namespace, starts, frame=room.frame) as fleet:
        with SwarmClient(run.namespace, args=[]) as swarm:
            plan_id, fleet.speed = swarm.plan(timeout=PATIENCE).plan_id, 2.0
            status = swarm.wait_for_arrival(plan_id, timeout=PATIENCE)
        assert status.names == list(starts) and all(status.arrived)
        assert fleet.positions[:, 0].min() > 0.7
    yield
    assert run.exit_codes == {"planner": 0, "sampler": 0, "monitor": 0, "follower": 0}


def test_a_follower_means_real_uavs_unless_sim_is_given():
    assert set(nodes(follower="setpoint")[0]) == {"planner", "sampler", "monitor", "follower"}
    assert {"simulator", "follower"} < set(nodes(follower="setpoint", sim="true")[0])


@launch_pytest.fixture
def file_and_arguments(run):
    planner = {"scenario": "paper_2d", "autostart": False, "sim": False, "num_uavs": 9}
    sections = {"/**": {"seed": 5}, "/**/planner": planner, "/**/sampler": {"start_delay": 3.0}}
    return run.description(
        PushRosNamespace(run.namespace), params_file=run.params_file(sections), num_uavs="7"
    )


@pytest.mark.launch(fixture=file_and_arguments)
def test_only_given_arguments_override_the_params_file(run):
    keys = "scenario", "seed", "autostart", "sim", "num_uavs"
    assert run.parameters("planner", *keys) == ["paper_2d", 5, False, False, 7]
    assert run.parameters("sampler", "start_delay") == [3.0]
    assert run.started == {"planner", "sampler", "monitor"}


@launch_pytest.fixture
def wildcard_last(run):
    quiet = {"autostart": False, "sim": False, "seed": 1}
    sections = {f"{run.namespace}/planner": quiet, "/**": {"seed": 2}, "/**/planner": {"seed": 3}}
    arguments = {"params_file": run.params_file(sections), "seed": "4", "timeout": "9"}
    return run.description(namespace=run.namespace, **arguments)


@pytest.mark.launch(fixture=wildcard_last)
def test_an_argument_wins_whatever_the_order_of_the_files_sections(run):
    assert run.parameters("planner", "seed", "timeout") == [4, 9.0]


@pytest.mark.parametrize(
    ("name", "value", "node"),
    [("num_uavs", "-1", "planner"), ("real_time_factor", "0", "simulator")],
)
def test_a_bad_parameter_fails_the_launch(run, name, value, node):
    assert run.to_its_end(**{name: value}) == 1
    assert run.exit_codes == {"planner": 0, "sampler": 0, "simulator": 0, node: 2}


@pytest.mark.skipif("rviz2" in get_packages_with_prefixes(), reason="RViz is installed")
def test_no_node_starts_if_rviz_is_missing(run):
    assert run.to_its_end(rviz="true") == 1
    assert run.started == set()


def nodes(**arguments):
    """The nodes that these arguments would start, by executable, and the context."""
    context = LaunchContext()
    context.launch_configurations.update(arguments)
    *declared, start = get_launch_description_from_python_launch_file(LAUNCH_FILE).entities
    for argument in declared:
        argument.execute(context)
    return {node.node_executable: node for node in start.execute(context)}, context


def test_every_argument_is_described():
    described = get_launch_description_from_python_launch_file(LAUNCH_FILE).get_launch_arguments()
    names = "scenario num_uavs seed autostart sim rviz namespace params_file use_sim_time follower"
    assert {argument.name for argument in described} >= set(names.split())
    assert all(argument.description != "no description given" for argument in described)


def test_sim_as_an_argument_wins_over_the_file(run):
    real = run.params_file({"/fleet/planner": {"sim": False}})
    assert "simulator" not in nodes(sim="False")[0]
    assert "simulator" not in nodes(params_file=real, namespace="fleet")[0]
    assert "simulator" in nodes(params_file=real, namespace="other")[0]
    assert "simulator" in nodes(params_file=real, namespace="fleet", sim="true")[0]


def test_rviz_looks_at_the_scenario():
    assert "rviz2" not in nodes()[0]
    started, context = nodes(rviz="true", scenario="paper_2d")
    _, flag, path, *_ = started["rviz2"].cmd
    assert perform_substitutions(context, flag) == "-d"
    config = yaml.safe_load(Path(perform_substitutions(context, path)).read_text())
    assert config["Visualization Manager"]["Views"]["Current"]["Distance"] < 10


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("num_uavs", "ten", "num_uavs must be a whole number"),
        ("rviz", "maybe", "rviz must be true or false"),
        ("follower", "px4", "follower must be setpoint or crazyswarm2"),
        ("params_file", "/no/such.yaml", "cannot read params_file"),
    ],
)
def test_a_bad_argument_is_named(name, value, cause):
    with pytest.raises(RuntimeError, match=cause):
        nodes(**{name: value})
