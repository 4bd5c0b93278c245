"""The outputs by name."""

from collections.abc import Callable

from mfc_planner.errors import InputError
from mfc_planner.ros.follower.outputs.output import Output
from mfc_planner.ros.follower.outputs.setpoint import SetpointOutput
from mfc_planner.ros.follower.timetable import Timetable
from mfc_planner.ros.node import SwarmNode


def output_for(node: SwarmNode, table: Timetable, is_there: Callable[[str], object]) -> Output:
    """The node's `output`. `is_there` says whether a vehicle is at its setpoint."""
    if node.setting("output") == "setpoint":
        return SetpointOutput(node)
    if node.setting("sim"):
        raise InputError("would arm real drones for a simulated flight", "parameter sim")
    try:
        from mfc_planner.ros.follower.outputs.crazyswarm2 import CrazyswarmOutput
    except ImportError as error:
        cause = f"crazyswarm2 needs a sourced workspace with crazyflie_interfaces ({error})"
        raise InputError(cause, "parameter output") from None
    return CrazyswarmOutput(node, table, is_there)
