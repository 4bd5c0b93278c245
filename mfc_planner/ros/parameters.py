"""The nodes' parameters. config/swarm.yaml lists the same names and defaults."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from mfc_planner.errors import InputError
from mfc_planner.ros.command.lineup import FOLLOWERS
from mfc_planner.ros.loaded import DEFAULT_SCENARIO
from mfc_planner.scenario.caps import MAX_UAVS

MAX_SEED = 2**63 - 1


@dataclass(frozen=True)
class Setting:
    """One parameter. A number lies within `limits`, and text is one of `choices` if any."""

    name: str
    default: bool | int | float | str
    description: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    read_only: bool = False

    def fault(self, value: Any) -> str:
        """Say what is wrong with a value, or return an empty string."""
        same_type = type(value) is type(self.default)
        if not same_type:
            return f"must be of type {type(self.default).__name__}, not {value!r}"
        if self.limits and not self.limits[0] <= value <= self.limits[1]:
            return f"must lie between {self.limits[0]} and {self.limits[1]}, not at {value}"
        if self.choices and value not in self.choices:
            return f"must be one of {', '.join(self.choices)}, not {value!r}"
        return ""

    def widened(self, value: Any) -> Any:
        """YAML makes an integer of `2`, which is as good as `2.0`."""
        return float(value) if isinstance(self.default, float) and type(value) is int else value

    def descriptor(self) -> ParameterDescriptor:
        """Describe the parameter to `ros2 param describe` and to editors."""
        described = ParameterDescriptor(
            description=self.description,
            additional_constraints=", ".join(self.choices),
            read_only=self.read_only,
        )
        if self.limits:
            low, high = self.limits
            if isinstance(self.default, float):
                span = FloatingPointRange(from_value=float(low), to_value=float(high))
                described.floating_point_range = [span]
            else:
                described.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
        return described


# Fast DDS repeats its announcements every 3 s, so this survives the loss of two.
_DISCOVERY = Setting(
    "discovery_time", 10.0, "Seconds to look for another node or a UAV.", (0.1, 86400)
)
PLANNER = (
    # Read-only, or a caller could make the node open a file of the caller's choosing.
    Setting("scenario", DEFAULT_SCENARIO, "A scenario file, or a shipped name.", read_only=True),
    Setting("plan", "", "A plan file to fly at start-up.", read_only=True),
    Setting("num_uavs", 0, "UAVs in the loaded scenario. 0 keeps its own.", (0, MAX_UAVS)),
    Setting("autostart", True, "Plan at start-up, unless a plan is flying.", read_only=True),
    Setting("seed", 0, "Seed of the solve and of the draws.", (0, MAX_SEED)),
    Setting(
        "method",
        "corrective",
        "Frank-Wolfe's rule for the weights.",
        choices=("corrective", "vanilla", "line_search"),
    ),
    Setting("iterations", 0, "Frank-Wolfe's iterations. 0 leaves it to the solver.", (0, 10**6)),
    Setting("gap", 0.0, "Stop at this estimated gap over J. 0 leaves it to the solver.", (0, 1)),
    Setting("time_budget", 0.0, "Seconds for Frank-Wolfe. 0 sets no bound.", (0, 86400)),
    Setting("altitude", 0.0, "The z at which a 2D scenario flies, in metres.", (-1e6, 1e6)),
    Setting("replan_period", 0.0, "Seconds between replans in flight. 0 is off.", (0, 86400)),
    Setting("replan_lead", 1.0, "Least seconds from a replan to its switch.", (0.05, 3600)),
    Setting("preview_time", 10.0, "Seconds to execute a preview in flight.", (0, 86400)),
    Setting("sim", True, "If false, state comes from the UAVs' own topics.", read_only=True),
    Setting("state_timeout", 0.5, "Seconds after which a UAV's state is stale.", (0.01, 3600)),
    Setting("state_tolerance", 0.1, "Metres within which a UAV is on its path.", (0, 1e6)),
    Setting("timeout", 0.0, "Seconds for solving and sampling. 0 sets no bound.", (0, 86400)),
    Setting("recovery_time", 3.0, "Seconds in which a measured breach must end.", (0, 3600)),
    Setting("stop_when_unsafe", True, "Brake when the flight becomes unsafe."),
    Setting("sense_obstacles", False, "Take map and obstacle_cloud.", read_only=True),
    Setting("uav_radius", 0.0, "Metres within which a UAV's body lies. 0 derives it.", (0, 100)),
    Setting("sensor_timeout", 0.0, "Seconds of silence that stop the swarm. 0 warns.", (0, 86400)),
    Setting("tracked_spread", 0.5, "By how many m/s a tracked velocity may be off.", (0, 100)),
    Setting("tracked_horizon", 3.0, "Seconds for which a report is predicted.", (0.5, 60)),
    Setting("tracked_timeout", 1.0, "Seconds after which an unseen obstacle expires.", (0.01, 60)),
    Setting("tracked_lead", 0.5, "Least seconds from a report to its dodge.", (0.05, 60)),
    Setting("auto_resume", False, "Go on once the obstacle behind a stop has gone."),
    Setting("preview_clicks", False, "A click on goal_pose makes a preview, and flies nothing."),
    _DISCOVERY,
)
SAMPLER = (
    Setting(
        "draws", "low_variance", "How UAVs draw atoms.", choices=("low_variance", "independent")
    ),
    Setting("start_delay", 1.0, "Seconds between sending a mission and its start.", (0, 3600)),
    Setting("switch_margin", 0.25, "Least seconds from sending paths to a switch.", (0, 3600)),
    Setting("publish_trajectories", False, "Also publish <uav>/trajectory.", read_only=True),
    Setting("max_yaw_rate", 1.0, "Of trajectories and setpoints, in rad/s. 0 holds it.", (0, 100)),
    Setting("require_followers", False, "Wait for followers, even if none has been heard."),
    Setting("ack_timeout", 2.0, "Seconds that a follower has to acknowledge a plan.", (0.01, 3600)),
    _DISCOVERY,
)
SIMULATOR = (
    Setting("rate", 30.0, "Poses for each second of wall time.", (1, 1000), read_only=True),
    Setting("real_time_factor", 1.0, "Speed of /clock in flight.", (0.01, 1000)),
    Setting("publish_clock", True, "With use_sim_time, publish /clock.", read_only=True),
    Setting("publish_odometry", False, "Also publish <uav>/odom.", read_only=True),
    Setting("wind", 0.0, "RMS speed of the gusts along each axis, in m/s.", (0, 100)),
    Setting("noise", 0.0, "Deviation of the position that a tracker sees, in metres.", (0, 100)),
    Setting("seed", 0, "Seed of the wind and the noise.", (0, MAX_SEED)),
    Setting("physics", "ideal", "What flies.", choices=("ideal", "crazyflow"), read_only=True),
    Setting("drone", "", "The drone that crazyflow flies. Empty takes its own.", read_only=True),
)
MONITOR = (Setting("rate", 20.0, "Looks at the UAVs in each second.", (1, 1000), read_only=True),)
FOLLOWER = (
    Setting("output", "setpoint", "What the vehicles take.", choices=FOLLOWERS, read_only=True),
    Setting("uavs", "", "The names of the UAVs to serve. Empty serves all.", read_only=True),
    Setting("setpoint_rate", 50.0, "Setpoints a second, for each UAV.", (5, 1000), read_only=True),
    Setting("sim", False, "Rehearse: also take plans for simulated UAVs.", read_only=True),
)


def _given(node: Node, setting: Setting) -> Any:
    """The value at start-up. YAML makes a number of a file named `1`."""
    untyped = ParameterDescriptor(dynamic_typing=True)
    value = node.declare_parameter(setting.name, setting.default, untyped).value
    node.undeclare_parameter(setting.name)
    return str(value) if isinstance(setting.default, str) else setting.widened(value)


def declare(node: Node, settings: Sequence[Setting]) -> None:
    """Declare the parameters, and refuse bad values from then on. Raises `InputError`."""
    for setting in settings:
        value = _given(node, setting)
        if fault := setting.fault(value):
            raise InputError(fault, f"parameter {setting.name}")
        node.declare_parameter(setting.name, value, setting.descriptor(), ignore_override=True)
    by_name = {setting.name: setting for setting in settings}

    def check(changes: list[Parameter]) -> SetParametersResult:
        for change in changes:
            if change.name in by_name and (fault := by_name[change.name].fault(change.value)):
                return SetParametersResult(successful=False, reason=f"{change.name} {fault}")
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check)
