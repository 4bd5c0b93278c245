"""Start the planner, the sampler, the simulator or the monitor, and a follower and RViz if asked.

An argument that sets a parameter is empty by default, so that `params_file` decides unless it is
given.
"""

import re
import tempfile
from pathlib import Path

import yaml
from ament_index_python.packages import get_package_share_path
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, TimerAction
from launch.logging import launch_config
from launch_ros.actions import Node

from mfc_planner.ros.command.lineup import FOLLOWERS, lineup
from mfc_planner.ros.command.overrides import write_overrides
from mfc_planner.ros.run import NODES

PACKAGE = "mfc_planner"
BAD_PARAMETER = 2


def boolean(text):
    return ["false", "true"].index(text.lower()) == 1


KINDS = {int: "a whole number", float: "a number", boolean: "true or false"}
# For each argument: its type, the nodes that get it, and its description.
PARAMETERS = {
    "scenario": (str, ["planner"], "A scenario file or a shipped name. Usually swarm_100"),
    "plan": (str, ["planner"], "A plan file to fly as it is, in place of planning at start-up"),
    "num_uavs": (int, ["planner"], "The number of UAVs. Usually the scenario's own"),
    "seed": (int, ["planner", "simulator"], "Seed of the plan, the wind and the noise. Usually 0"),
    "timeout": (float, ["planner"], "Seconds after which planning gives up. Usually 0, for never"),
    "autostart": (boolean, ["planner"], "Plan at start-up, without a request. Usually true"),
    "sim": (boolean, ["planner"], "Simulate the UAVs. Usually true, but not with a follower"),
    "use_sim_time": (boolean, NODES, "Follow /clock, which the simulator sends. Usually false"),
    "real_time_factor": (float, ["simulator"], "Speed of flight, with use_sim_time. Usually 1"),
    "physics": (str, ["simulator"], "What the simulator flies: ideal or crazyflow. Usually ideal"),
    "drone": (str, ["simulator"], "The drone model that crazyflow flies"),
}


def generate_launch_description():
    defaults = get_package_share_path(PACKAGE) / "config" / "swarm.yaml"
    arguments = [
        *(
            (name, "", f"{text}. Empty leaves it to params_file")
            for name, (*_, text) in PARAMETERS.items()
        ),
        ("params_file", str(defaults), "The nodes' parameters. The arguments above override it"),
        ("namespace", "", "The namespace of all nodes and topics"),
        ("follower", "none", f"Stream setpoints to the vehicles: {' or '.join(FOLLOWERS)}"),
        ("rviz", "false", "Start RViz, looking at the scenario"),
    ]
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def start(context):
    texts = context.launch_configurations
    given = {
        name: typed(name, texts[name], kind)
        for name, (kind, *_) in PARAMETERS.items()
        if texts[name]
    }
    follower = follower_of(texts["follower"])
    if follower:
        given.setdefault("sim", False)
    if follower == "crazyswarm2":  # It arms the drones, which a launch alone must not bring about.
        given.setdefault("autostart", False)
    params_file = Path(texts["params_file"]).expanduser()
    # Left out, the namespace is the one that an enclosing launch file has pushed.
    namespace = texts["namespace"] or texts.get("ros_namespace") or "/"
    outer = "" if namespace.startswith("/") else texts.get("ros_namespace", "")
    planner = from_file(params_file, f"{outer}/{namespace}/planner") | given
    # A folder for each inclusion of this file, since a launch may start several swarms.
    folder = Path(tempfile.mkdtemp(prefix="swarm_", dir=launch_config.log_dir))

    def node(name, own):
        files = [params_file]
        if values := own | {key: given[key] for key in given if name in PARAMETERS[key][1]}:
            files.append(write_overrides(folder / f"{name}.yaml", values))
        return Node(
            package=PACKAGE,
            executable=name,
            name=name,
            namespace=namespace,
            parameters=files,
            output="screen",
            on_exit=after_exit,
        )

    actions = [node(*one) for one in lineup(planner.get("sim", True), follower).items()]
    if typed("rviz", texts["rviz"], boolean):
        # First: if RViz is missing, launch fails without ending the nodes that it has just begun.
        actions.insert(0, rviz(namespace, planner, folder / "swarm.rviz"))
    return actions


def follower_of(text):
    if text.lower() not in ("", "none", *FOLLOWERS):
        raise RuntimeError(f"the argument follower must be {' or '.join(FOLLOWERS)}, not {text!r}")
    return text.lower() if text.lower() in FOLLOWERS else None


def typed(name, text, kind):
    try:
        return kind(text)
    except ValueError:
        raise RuntimeError(f"the argument {name} must be {KINDS[kind]}, not {text!r}") from None


def from_file(path, node):
    """The parameters that a file gives to the node of that full name."""

    def walk(section, pattern):
        for key, value in section.items():
            if key != "ros__parameters":
                yield from walk(value, f"{pattern}/{key.strip('/')}")
            elif re.fullmatch(pattern.replace("/*", r"(/\w+)"), re.sub("/+", "/", node)):
                yield from value.items()

    try:
        return dict(walk(yaml.safe_load(path.read_bytes()), ""))
    except (OSError, yaml.YAMLError) as error:
        raise RuntimeError(f"cannot read params_file: {error}") from None
    except AttributeError:
        raise RuntimeError(f"params_file must map node names to ros__parameters: {path}") from None


def after_exit(event, context):
    """The other nodes outlive a crash, but a bad parameter leaves nothing to wait for."""

    def fail(_):
        raise RuntimeError(f"{event.process_name} refused its parameters")

    if event.returncode != BAD_PARAMETER:
        return None
    # Shutdown would exit with 0. Raising here would keep this event from its other handlers.
    return TimerAction(period=0.0, actions=[OpaqueFunction(function=fail)])


def rviz(namespace, planner, config):
    from mfc_planner.ros.markers.view import aimed_config

    template = get_package_share_path(PACKAGE) / "config" / "swarm.rviz"
    scenario, altitude = str(planner.get("scenario", "swarm_100")), planner.get("altitude", 0.0)
    text = aimed_config(template, scenario, altitude, str(planner.get("plan", "")))
    config.write_text(text, encoding="utf-8")
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,
        arguments=["-d", str(config)],
        parameters=[{"use_sim_time": planner.get("use_sim_time", False)}],
    )
