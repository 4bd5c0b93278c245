"""`mfc-planner swarm`: the nodes as child processes, without `ros2 launch`.

This module imports without ROS, so that its absence can be reported like any other bad input.
"""

import math
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from mfc_planner.errors import InputError
from mfc_planner.files.atomic import check_writable
from mfc_planner.ros.command.lineup import lineup
from mfc_planner.ros.command.overrides import write_overrides
from mfc_planner.ros.isolation import isolate_ros
from mfc_planner.ros.run import ATTACHED, SHUTDOWN_SECONDS
from mfc_planner.scenario.defaults import scales_of
from mfc_planner.scenario.formations import cue_of, duration_of, stage_goals
from mfc_planner.scenario.override import override
from mfc_planner.scenario.reading.read import load_scenario
from mfc_planner.scenario.values import Scenario

ONCE_SECONDS = 2.0
"""With `once`, the flight is sped up to take about this long, if the machine can keep up."""
LEAST_FACTOR, MOST_FACTOR = 4.0, 1000.0


@contextmanager
def running_nodes(
    arguments: Mapping[str, Sequence[str]],
) -> Iterator[dict[str, "subprocess.Popen[bytes]"]]:
    """Start the nodes, and end them on the way out whatever happens."""
    children = {}
    try:
        for name, own in arguments.items():
            command = [sys.executable, "-m", "mfc_planner.ros.run", name, ATTACHED, "--ros-args"]
            children[name] = subprocess.Popen([*command, *own], stdin=subprocess.PIPE)
        yield children
    finally:
        for child in children.values():
            child.terminate()
        for child in children.values():
            try:
                child.wait(3 * SHUTDOWN_SECONDS)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()


@contextmanager
def _signals() -> Iterator[list[int]]:
    """Collect SIGINT and SIGTERM, so that they never interrupt the cleaning up."""
    heard: list[int] = []
    before = {
        number: signal.signal(number, lambda number, _: heard.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield heard
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _rough_duration(mission: Scenario) -> float:
    """Stand in for a horizon that is still to be found: the way at half speed, and the holds."""
    holds = 0.0
    for goals in stage_goals(mission):
        holds = max(holds, cue_of(goals) or 0.0) + max(duration_of(goal) for goal in goals if goal)
    return holds + 2 * scales_of(mission).trip / (mission.limits.speed or math.inf)


def _sped_up(mission: Scenario, ros_args: Sequence[str]) -> dict[str, object]:
    """The parameters of a simulated flight that nobody watches."""
    settings: dict[str, object] = {"use_sim_time": True}
    if not any("real_time_factor" in argument for argument in ros_args):
        factor = (mission.horizon or _rough_duration(mission)) / ONCE_SECONDS
        settings["real_time_factor"] = min(max(factor, LEAST_FACTOR), MOST_FACTOR)
    return settings


def run_swarm(
    scenario: str = "swarm_100",
    once: bool = False,
    *,
    output: str | Path | None = None,
    num_uavs: int | None = None,
    seed: int = 0,
    ros_args: Sequence[str] = (),
    timeout: float | None = None,
    follower: str | None = None,
) -> int:
    """Plan and fly a scenario, print the outcome, and return the exit code.

    That is 0 if the swarm arrived, and 1 if it did not or a node died. `output` takes the plan as
    a file, and `timeout` bounds the planning. Raises `InputError` and, with `once`, `NoSafePlan`.
    Without it, the nodes stay up. A `follower` is for real UAVs, unless `once` or `sim` says not.
    """
    mission = load_scenario(scenario)
    if num_uavs is not None:
        mission = override(mission, num_uavs=num_uavs)
    if not 0 <= seed < 2**63:
        raise InputError("must lie between 0 and 2^63 - 1", "seed")
    if timeout is not None and not 0 < timeout < math.inf:
        raise InputError("must be a positive number of seconds", "timeout")
    if output is not None:
        check_writable(output)
    settings: dict[str, object] = {"scenario": scenario}
    given = {"num_uavs": num_uavs, "seed": seed, "timeout": timeout and float(timeout)}
    settings |= {name: value for name, value in given.items() if value}
    if once:
        isolate_ros()
        settings["autostart"] = False
    try:
        from mfc_planner.ros.command.supervisor import CommandClient
    except ImportError as error:
        raise InputError(
            f"`swarm` needs ROS 2 and this package's built interfaces ({error}): "
            "run it through scripts/env, or source a colcon workspace that has the package"
        ) from None

    if mission.num_uavs > 1 and not mission.safety.separation:
        print("This scenario sets no separation, so its UAVs may touch.", file=sys.stderr)
    with (
        _signals() as signals,
        CommandClient(ros_args, once, simulated=once or not follower) as watcher,
        TemporaryDirectory() as folder,
    ):
        if once and watcher.simulated:
            settings |= _sped_up(mission, ros_args)
        elif once and not follower:
            raise InputError("nothing would fly: keep sim true, or give --follower", "--once")
        elif follower and not watcher.simulated:
            print("The follower flies each plan, and ends with this command.", file=sys.stderr)
        arguments = {}
        for name, own in lineup(watcher.simulated, follower).items():
            overrides = write_overrides(Path(folder, f"{name}.yaml"), settings | own)
            arguments[name] = [*ros_args, "--params-file", str(overrides)]
        with running_nodes(arguments) as children:
            return watcher.run(children, signals, output)
