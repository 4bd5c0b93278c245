"""The subcommands and their flags."""

import argparse
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from mfc_planner.errors import InputError

_SCENARIO = "a YAML or JSON file, or a shipped scenario's name, such as paper_3d or swarm_100"
_PLAN = "a file written by `plan`"
_FORMATS = ("crazyswarm", "skybrush", "skyc", "csv", "kml")
_PATHS = "a plan file, a Skybrush zip or .skyc, a folder of Crazyswarm's files, or a timed table"
_RULES = "a scenario, which needs no groups and no dynamics (default: a plan file's own)"
_JSON = "print one JSON object instead of the summary"
_PIECES = "for crazyswarm: the most polynomials in a file (default: 31, which fit on board)"


class _Parser(argparse.ArgumentParser):
    """Reports a mistake like any other bad input, and takes no shortened flags."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from mfc_planner.version import version

        print(parser.prog, version())
        parser.exit()


def _number(kind: type, what: str, valid: Callable[[Any], bool]) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        with suppress(ValueError):
            if valid(number := kind(text)):
                return number
        raise argparse.ArgumentTypeError(f"expected {what}, not {text!r}")

    return read


_count = _number(int, "a whole number from 1 up", lambda n: n >= 1)
_seed = _number(int, "a whole number from 0 to 2^63 - 1", lambda n: 0 <= n < 2**63)
_seconds = _number(float, "a positive number of seconds", lambda x: 0 < x < math.inf)
_rate = _number(float, "a positive number of frames a second", lambda x: 0 < x < math.inf)
_height = _number(float, "a height in metres", math.isfinite)
_size = _number(float, "a number from 0 up", lambda x: 0 <= x < math.inf)
_share = _number(float, "a number from 0 up, such as 0.01", lambda x: 0 <= x < math.inf)


def _add_swarm_options(add: Callable[..., Any]) -> None:
    add("-o", "--output", metavar="PLAN.npz", help="where to save the plan (default: nowhere)")
    add("--num-uavs", type=_count, metavar="N", help="plan for this many UAVs instead")
    add("--seed", type=_seed, default=0, metavar="S", help="of all random choices (default: 0)")
    add("--timeout", type=_seconds, metavar="S", help="a plan or a refusal within S seconds")


def make_parser() -> argparse.ArgumentParser:
    """Return a parser that raises `InputError` for a mistake."""
    parser = _Parser(
        prog="mfc-planner",
        description="Plan certified flights for UAV swarms by mean-field control.",
        epilog="exit codes: 0 done, 1 the flight failed, 2 bad input, 3 no safe plan, or a breach",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str) -> Callable[..., Any]:
        return commands.add_parser(name, help=text, description=text).add_argument

    add = command("plan", "plan and certify a path for each UAV, without ROS")
    add("scenario", metavar="SCENARIO", help=_SCENARIO)
    _add_swarm_options(add)
    add(
        "--method",
        choices=("corrective", "vanilla", "line_search"),
        type=str.lower,
        default="corrective",
        help="how Frank-Wolfe weighs its atoms (default: corrective)",
    )
    add("--iterations", type=_count, metavar="K", help="stop Frank-Wolfe after K iterations")
    add("--time-budget", type=_seconds, metavar="S", help="stop Frank-Wolfe after S seconds")
    add("--gap", type=_share, metavar="G", help="stop when the estimated gap is under G times J")
    add(
        "--draws",
        choices=("low_variance", "independent"),
        type=str.lower,
        default="low_variance",
        help="how UAVs draw their atoms (default: low_variance)",
    )
    add("--json", action="store_true", help=_JSON)

    add = command("simulate", "fly a plan in a simulator, and measure how closely it is followed")
    add("plan", metavar="PLAN.npz", help=_PLAN)
    add(
        "--physics",
        choices=("ideal", "crazyflow"),
        type=str.lower,
        default="ideal",
        help="the planner's own model (default), or real quadrotors, from the extra `physics`",
    )
    add("--drone", metavar="NAME", help="for crazyflow: which one (default: cf2x_L250)")
    add(
        "--fly",
        choices=("plan", "polynomials"),
        type=str.lower,
        default="plan",
        help="the plan itself (default), or the polynomials of its crazyswarm export",
    )
    add("--pieces", type=_count, metavar="N", help="for polynomials: as for `export`")
    add(
        "--wind",
        type=_size,
        default=0.0,
        metavar="V",
        help="RMS speed of gusts in m/s (default: 0)",
    )
    add(
        "--noise", type=_size, default=0.0, metavar="E", help="RMS position error in m (default: 0)"
    )
    add("--seed", type=_seed, default=0, metavar="S", help="of the wind and noise (default: 0)")
    add("-o", "--plot", metavar="FILE", help="draw the flight beside the plan: .png, .gif or .html")
    add("--json", action="store_true", help=_JSON)

    add = command("swarm", "run the ROS nodes, and fly a scenario")
    add("scenario", nargs="?", default="swarm_100", metavar="SCENARIO", help=_SCENARIO)
    _add_swarm_options(add)
    add("--once", action="store_true", help="end with the flight: exit 0 if the swarm arrived")
    add(
        "--follower",
        choices=("setpoint", "crazyswarm2"),
        type=str.lower,
        help="fly real vehicles, by streaming them this kind of setpoint (default: simulate)",
    )
    add("--ros-args", action="store_true", help="the rest goes to each node")

    add = command("check", "certify paths that anyone made, and list every breach")
    add("path", metavar="PATH", help=_PATHS)
    add("--scenario", metavar="RULES", help=_RULES)
    add("--json", action="store_true", help=_JSON)

    add = command("plot", "draw a plan or other paths as a picture, an animation or a web page")
    add("plan", metavar="PATH", help=_PATHS)
    add("--scenario", metavar="RULES", help="for other tools' paths: as for `check`")
    add("-o", "--output", required=True, metavar="FILE", help="ending in .png, .gif or .html")

    add = command("export", "write a plan's paths for other tools")
    add("plan", metavar="PLAN.npz", help=_PLAN)
    add("--format", required=True, type=str.lower, choices=_FORMATS)
    add("-o", "--output", required=True, metavar="PATH", help="a file, or for crazyswarm a folder")
    add("--altitude", type=_height, metavar="Z", help="the z of a 2D plan, in metres (default: 1)")
    add("--pieces", type=_count, metavar="N", help=_PIECES)
    add("--fps", type=_rate, metavar="F", help="for skybrush: a row for each frame, not each step")
    add(
        "--header",
        choices=("plain", "skybrush"),
        type=str.lower,
        help="for skybrush: `Time_msec,x_m,...` (default), or its own `Time [msec],x [m],...`",
    )

    command("compile", "compile all that any mission can need, on all cores, and cache it")
    return parser
