"""The `mfc-planner` command: runs one subcommand, and turns its errors into exit codes."""

import json
import os
import sys
from collections.abc import Sequence
from typing import Any

from mfc_planner.cli import commands
from mfc_planner.cli.arguments import make_parser
from mfc_planner.cli.terminal import Terminal
from mfc_planner.errors import ImpossibleMission, InputError, NoSafePlan, PlannerError

BAD_INPUT, NO_SAFE_PLAN, INTERRUPTED = 2, 3, 130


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
        parser = make_parser()
        if not words:
            parser.print_help(sys.stderr)
            return BAD_INPUT
        split = words.index("--ros-args") + 1 if "--ros-args" in words else len(words)
        args = parser.parse_args(words[:split])
        if args.command == "swarm":
            return commands.swarm(args, words[split:])
        terminal = Terminal()
        with terminal.attached():
            code, text = getattr(commands, args.command)(args, terminal)
        _say(text)
        return code
    except InputError as error:
        place = {"key": error.key or None, "line": error.line}
        return _refuse(BAD_INPUT, "bad_input", str(error), as_json, **place)
    except NoSafePlan as error:
        status = "impossible_mission" if isinstance(error, ImpossibleMission) else "search_failed"
        return _refuse(NO_SAFE_PLAN, status, str(error), as_json)
    except PlannerError as error:
        return _refuse(1, "failed", str(error), as_json)
    except MemoryError:
        return _refuse(1, "out_of_memory", "use fewer UAVs, steps or iterations", as_json)
    except KeyboardInterrupt as error:
        code = getattr(error, "code", INTERRUPTED)
        return _refuse(code, "interrupted", "stopped by a signal", as_json)
