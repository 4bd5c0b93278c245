"""The `mfc-planner` command. Each subcommand imports what it needs, so that help is immediate."""

import argparse
import json
import math
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from mfc_planner.errors import ImpossibleMission, InputError, NoSafePlan
from mfc_planner.terminal import Terminal

BAD_INPUT, NO_SAFE_PLAN, INTERRUPTED = 2, 3, 130
_SCENARIO = "a YAML or JSON file, or a shipped scenario's name, such as paper_3d or swarm_100"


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
_height = _number(float, "a height in metres", math.isfinite)
_share = _number(float, "a number from 0 up, such as 0.01", lambda x: 0 <= x < math.inf)


def _add_swarm_options(add: Callable[..., Any]) -> None:
    add("-o", "--output", metavar="PLAN.npz", help="where to save the plan (default: nowhere)")
    add("--num-uavs", type=_count, metavar="N", help="plan for this many UAVs instead")
    add("--seed", type=_seed, default=0, metavar="S", help="of all random choices (default: 0)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mfc-planner",
        description="Plan certified flights for UAV swarms by mean-field control.",
        epilog="exit codes: 0 done, 2 bad input, 3 no safe plan found",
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
    add("--json", action="store_true", help="print one JSON object instead of the summary")

    add = command("swarm", "run the planner, sampler and simulator nodes, and fly a scenario")
    add("scenario", nargs="?", default="swarm_100", metavar="SCENARIO", help=_SCENARIO)
    _add_swarm_options(add)
    add("--once", action="store_true", help="end with the flight: exit 0 if the swarm arrived")
    add("--ros-args", action="store_true", help="the rest goes to each node")

    add = command("plot", "draw a plan as a picture, an animation or a web page")
    add("plan", metavar="PLAN.npz", help="a file written by `plan`")
    add("-o", "--output", required=True, metavar="FILE", help="ending in .png, .gif or .html")

    add = command("export", "write a plan's paths for other tools")
    add("plan", metavar="PLAN.npz", help="a file written by `plan`")
    add("--format", required=True, type=str.lower, choices=("crazyswarm", "skybrush", "csv"))
    add("-o", "--output", required=True, metavar="PATH", help="a file, or for crazyswarm a folder")
    add("--altitude", type=_height, metavar="Z", help="the z of a 2D plan, in metres (default: 1)")
    return parser


def _check_output(output: str | None, source: str, *, folder: bool = False) -> None:
    """Find a bad output before the work, not after it."""
    from mfc_planner.files.atomic import check_writable

    if output is not None:
        check_writable(output, folder=folder)
        if all(map(os.path.exists, (output, source))) and os.path.samefile(output, source):
            raise InputError(f"cannot write {output}: it is the input")


def _plan(args: argparse.Namespace, terminal: Terminal) -> str:
    from mfc_planner.scenario.override import override
    from mfc_planner.scenario.read import load_scenario

    scenario = load_scenario(args.scenario)
    if args.num_uavs is not None:
        scenario = override(scenario, num_uavs=args.num_uavs)
    _check_output(args.output, args.scenario)

    from mfc_planner.files.planfile import save_plan
    from mfc_planner.files.summary import summary, summary_text
    from mfc_planner.meanfield.solve import solve
    from mfc_planner.swarm.sample import sample

    mixture = solve(
        scenario,
        method=args.method,
        iterations=args.iterations,
        time_budget=args.time_budget,
        gap=args.gap,
        seed=args.seed,
        callback=terminal.progress,
    )
    plan = sample(mixture, seed=args.seed, draws=args.draws, callback=terminal.progress)
    terminal.check()
    if args.output is not None:
        save_plan(plan, args.output)
    if args.json:
        return json.dumps({"status": "certified", **summary(plan), "output": args.output})
    saved = f"Wrote {args.output}" if args.output else "Not saved: add -o PLAN.npz to keep it."
    return f"{summary_text(plan)}\n{saved}"


def _plot(args: argparse.Namespace, terminal: Terminal) -> str:
    from mfc_planner.files.planfile import load_plan
    from mfc_planner.files.plot.write import plot

    _check_output(args.output, args.plan)
    plot(load_plan(args.plan), args.output)
    return f"Wrote {args.output}"


def _export(args: argparse.Namespace, terminal: Terminal) -> str:
    # The fit's matrices are small. On a busy machine, threads would only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from mfc_planner.files.export.write import export
    from mfc_planner.files.planfile import load_plan
    from mfc_planner.files.summary import export_text

    _check_output(args.output, args.plan, folder=args.format == "crazyswarm")
    plan = load_plan(args.plan)
    certificate = export(plan, args.format, args.output, altitude=args.altitude)
    return f"{export_text(plan, certificate)}\nWrote {args.output}"


def _swarm(args: argparse.Namespace, ros_args: list[str]) -> int:
    from mfc_planner.ros.command.processes import run_swarm

    _check_output(args.output, args.scenario)
    return run_swarm(
        args.scenario,
        args.once,
        output=args.output,
        num_uavs=args.num_uavs,
        seed=args.seed,
        ros_args=ros_args,
    )


def _say(text: str) -> None:
    """Print to stdout, whatever its encoding, and also when its reader has gone."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _refuse(code: int, status: str, message: str, as_json: bool, **details: Any) -> int:
    print(f"mfc-planner: {status.replace('_', ' ')}: {message}", file=sys.stderr)
    if as_json:
        _say(json.dumps({"status": status, "error": message, **details}))
    return code


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    as_json = "--json" in words
    try:
        parser = _parser()
        if not words:
            parser.print_help(sys.stderr)
            return BAD_INPUT
        split = words.index("--ros-args") + 1 if "--ros-args" in words else len(words)
        args = parser.parse_args(words[:split])
        if args.command == "swarm":
            return _swarm(args, words[split:])
        terminal = Terminal()
        with terminal.attached():
            text = {"plan": _plan, "plot": _plot, "export": _export}[args.command](args, terminal)
        _say(text)
        return 0
    except InputError as error:
        place = {"key": error.key or None, "line": error.line}
        return _refuse(BAD_INPUT, "bad_input", str(error), as_json, **place)
    except NoSafePlan as error:
        status = "impossible_mission" if isinstance(error, ImpossibleMission) else "search_failed"
        return _refuse(NO_SAFE_PLAN, status, str(error), as_json)
    except MemoryError:
        return _refuse(1, "out_of_memory", "use fewer UAVs, steps or iterations", as_json)
    except KeyboardInterrupt as error:
        code = getattr(error, "code", INTERRUPTED)
        return _refuse(code, "interrupted", "stopped by a signal", as_json)
