"""What each subcommand does. It imports only what it needs, so that help is immediate."""

import argparse
import gc
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import util

from mfc_planner.cli.terminal import Terminal
from mfc_planner.errors import InputError, PlannerError

Result = tuple[int, str]
"""An exit code, and the text for stdout."""

FLIGHT_FAILED, BREACH = 1, 3
_INSTANT = 1e-6  # s: a timeout that has run out, as a timeout must be positive


def _check_output(output: str | None, source: str, *, folder: bool = False) -> None:
    """Find a bad output before the work, not after it."""
    from mfc_planner.files.atomic import check_writable

    if output is not None:
        check_writable(output, folder=folder)
        if all(map(os.path.exists, (output, source))) and os.path.samefile(output, source):
            raise InputError(f"cannot write {output}: it is the input")


def _use_one_thread() -> None:
    """The matrices are small, and idle BLAS threads spin on the cores that the kernels need."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _defer_numpy_tools() -> None:
    """SciPy imports all of NumPy, with its Fortran and testing tools. Let those load if used."""
    import numpy as np

    for part in ("f2py", "testing"):
        name = f"numpy.{part}"
        if name not in sys.modules and (spec := util.find_spec(name)) and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            sys.modules[name] = vars(np)[part] = util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])


@contextmanager
def _importing() -> Iterator[None]:
    """Imports make many objects that all last. Keep the collector off them, now and at the exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def plan(args: argparse.Namespace, terminal: Terminal) -> Result:
    _use_one_thread()
    with _importing():
        _defer_numpy_tools()
        from mfc_planner.compiled import stopwatch
        from mfc_planner.progress import watching
        from mfc_planner.scenario.override import override
        from mfc_planner.scenario.reading.read import load_scenario

    with watching("solve", None, args.timeout) as reading:
        scenario = load_scenario(args.scenario)
        if args.num_uavs is not None:
            scenario = override(scenario, num_uavs=args.num_uavs)
        timeout = args.timeout and max(reading.seconds_left(), _INSTANT)
    _check_output(args.output, args.scenario)

    with _importing():
        from mfc_planner import sample, solve
        from mfc_planner.files.planfile import save_plan
        from mfc_planner.files.summary import summary, summary_text

    clock = stopwatch()
    mixture = solve(
        scenario,
        method=args.method,
        iterations=args.iterations,
        time_budget=args.time_budget,
        gap=args.gap,
        seed=args.seed,
        callback=terminal.progress,
        timeout=timeout,
    )
    plan = sample(
        mixture,
        seed=args.seed,
        draws=args.draws,
        callback=terminal.progress,
        timeout=timeout and max(timeout - clock(), _INSTANT),
    )
    terminal.check()
    if args.output is not None:
        save_plan(plan, args.output)
    if args.json:
        return 0, json.dumps({"status": "certified", **summary(plan), "output": args.output})
    saved = f"Wrote {args.output}" if args.output else "Not saved: add -o PLAN.npz to keep it."
    return 0, f"{summary_text(plan)}\n{saved}"


def simulate(args: argparse.Namespace, terminal: Terminal) -> Result:
    _use_one_thread()
    from mfc_planner.files.export.crazyswarm.fit import fit_polynomials
    from mfc_planner.files.planfile import load_plan
    from mfc_planner.files.plot.write import plot_flight, writer_for
    from mfc_planner.files.summary import flight_summary, flight_text
    from mfc_planner.simulation.simulate import simulate as fly

    if args.pieces is not None and args.fly != "polynomials":
        raise InputError("only `--fly polynomials` takes this", "pieces")
    if args.plot is not None:
        _check_output(args.plot, args.plan)
        writer_for(args.plot)
    plan = load_plan(args.plan)
    curves = fit_polynomials(plan, args.pieces).curves if args.fly == "polynomials" else None
    options = {name: getattr(args, name) for name in ("wind", "noise", "seed", "physics", "drone")}
    outcome = fly(plan, polynomials=curves, **options)
    terminal.check()
    if args.plot is not None:
        plot_flight(plan, outcome, args.plot, curves)
    code = 0 if outcome.safe and outcome.success else FLIGHT_FAILED
    if args.json:
        return code, json.dumps(
            {"status": "flown", **flight_summary(plan, outcome), "plot": args.plot}
        )
    return code, flight_text(plan, outcome) + (f"\nWrote {args.plot}" if args.plot else "")


def check(args: argparse.Namespace, terminal: Terminal) -> Result:
    _use_one_thread()
    with _importing():
        from mfc_planner.files.paths.check import check_paths
        from mfc_planner.files.paths.report import check_summary, check_text

    checked = check_paths(args.path, args.scenario)
    terminal.check()
    text = json.dumps(check_summary(checked)) if args.json else check_text(checked)
    return 0 if checked.certificate.safe else BREACH, text


def plot(args: argparse.Namespace, terminal: Terminal) -> Result:
    _use_one_thread()
    from mfc_planner.files.plot.write import plot_file

    _check_output(args.output, args.plan)
    plot_file(args.plan, args.output, args.scenario)
    return 0, f"Wrote {args.output}"


def export(args: argparse.Namespace, terminal: Terminal) -> Result:
    _use_one_thread()
    from mfc_planner.files.export.write import export as write
    from mfc_planner.files.planfile import load_plan
    from mfc_planner.files.summary import export_text

    _check_output(args.output, args.plan, folder=args.format == "crazyswarm")
    plan = load_plan(args.plan)
    options = {name: getattr(args, name) for name in ("altitude", "pieces", "fps", "header")}
    certificate = write(plan, args.format, args.output, **options)
    return 0, f"{export_text(plan, certificate)}\nWrote {args.output}"


def compile(args: argparse.Namespace, terminal: Terminal) -> Result:
    from compileall import compile_dir

    from mfc_planner.compiled.ahead import PACKAGE, compile_all, overloads

    if left := compile_all(partial(terminal.count, "kernels compiled")):
        raise PlannerError(
            f"{left} kernels could not be compiled and cached. If the disk is full or read-only, "
            "set NUMBA_CACHE_DIR to a folder that can be written"
        )
    compile_dir(PACKAGE, quiet=2)  # pip has done this, but a checkout may have no bytecode.
    return 0, f"All {len(overloads())} kernels are compiled and cached"


def swarm(args: argparse.Namespace, ros_args: list[str]) -> int:
    from mfc_planner.ros.command.processes import run_swarm

    _check_output(args.output, args.scenario)
    return run_swarm(
        args.scenario,
        args.once,
        output=args.output,
        num_uavs=args.num_uavs,
        seed=args.seed,
        timeout=args.timeout,
        ros_args=ros_args,
        follower=args.follower,
    )
