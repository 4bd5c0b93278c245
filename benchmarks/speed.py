"""Time the planner on paper_3d against its peers.

Parts:
  race     time to equal J, and peak memory, against three baselines
  converge time to a J of 1.80, against an earlier release
  budget   how closely a time budget is kept
  replan   a warm replan against a cold one, after the goal has moved
  startup  `compile` and a whole `plan` process, against an earlier release, and `--help`

Prints Markdown tables, and writes them and a plot to the output folder. Use an idle machine.
"""

import json
import os
import subprocess
import sys
from compileall import compile_dir
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

import mfc_planner
from benchmarks.contenders import (
    CONVERGED,
    MISSION,
    PAPER_QUALITY,
    Run,
    confirm,
    isolated,
    run_baseline,
    run_planner,
    seconds_to,
    timed_solve,
    warm_up,
)
from benchmarks.problem import Crowd, problem_of
from benchmarks.release import RELEASE, ROOT, by_turns, checkout, figures_of
from benchmarks.report import Report, machine, parser, table

PARTS = ("race", "converge", "budget", "replan", "startup")
# For each module of `baselines`: its label, and the J at which it is compared.
BASELINES = {
    "gradient": ("the paper's recipe in NumPy", PAPER_QUALITY),
    "ipopt": ("Frank-Wolfe with CasADi and IPOPT", PAPER_QUALITY),
    "corrective": ("scalar numba corrective loop", CONVERGED),
}
BUDGETS = (0.05, 0.3, 1.0)
# It prints the median seconds to a J, over some seeds, and uses only what both commits have.
_CONVERGE = """
import statistics, sys, time, mfc_planner as mfc
scenario, value, times = mfc.load_scenario(sys.argv[1]), float(sys.argv[2]), []
mfc.solve(scenario)
for seed in range(int(sys.argv[3])):
    heard, began = [], time.perf_counter()
    mfc.solve(scenario, seed=seed, callback=lambda p: heard.append((time.perf_counter(), p)))
    times.append(next(now for now, p in heard if p.objective <= value) - began)
print([statistics.median(times)])
"""


Row = tuple[str, str]
"""What was measured, and the result."""


def _time_to(run: Run, value: float) -> str:
    times = run.times_to(value)
    if np.isinf(np.median(times)):
        return "not reached"
    slowest = f"{times.max():.3g}" if np.isfinite(times).all() else "over the cap"
    return f"{np.median(times):.3g} s ({times.min():.3g} to {slowest})"


def faster(ours: Run, peer: Run, label: str, value: float) -> Row:
    """Compare median times to a J of `value`. A peer that was cut short gives a lower bound."""
    work = f"{MISSION} to J of {value:.2f}, against {label}"
    own, times = np.median(ours.times_to(value)), peer.times_to(value)
    if np.isinf(own):
        return work, "not reached"
    other = np.median(np.minimum(times, [history[-1, 0] for history in peer.histories]))
    over = "over " * bool(other < np.median(times))
    return work, f"{over}{other / own:.1f} times faster ({own:.3g} s against {over}{other:.3g} s)"


def race(report: Report, seeds: int, cap: float) -> list[Row]:
    """Run the contenders one after another."""
    # Imported here, or every contender's process would load it and be charged the memory.
    from benchmarks import figures

    isolated(warm_up)
    runs = {}
    for name, (label, goal) in BASELINES.items():
        print(f"Running {label}", file=sys.stderr)
        runs[label] = isolated(run_baseline, name, goal, seeds, cap)
    runs["mfc_planner on one thread"] = isolated(run_planner, seeds, NUMBA_NUM_THREADS="1")
    ours = runs["mfc_planner"] = isolated(run_planner, seeds)
    values = PAPER_QUALITY, CONVERGED
    header = ["contender", *(f"to J of {value:.2f}" for value in values), "seed 0 ends with"]
    rows = [
        [
            label,
            *(_time_to(run, value) for value in values),
            "J of {1:.3f} at {0:.3g} s".format(*run.histories[0][-1]),
            f"{run.megabytes:.0f} MB",
        ]
        for label, run in runs.items()
    ]
    report.add("## Time to equal J", table([*header, "peak memory"], rows))
    histories = {label: run.histories[0] for label, run in runs.items()}
    memory = [run.megabytes for run in runs.values()]
    figures.race(histories, memory, values, report.path.with_name("speed.png"))
    return [
        faster(ours, runs[BASELINES["ipopt"][0]], "IPOPT", PAPER_QUALITY),
        faster(ours, runs[BASELINES["corrective"][0]], "the scalar loop", CONVERGED),
    ]


def _ratio(own: float, other: float) -> str:
    return f"{own / other:.2f} of the time ({own:.3g} s against {other:.3g} s)"


def converge(seeds: int) -> list[Row]:
    """Time this checkout and the release to the same J, five times by turns."""
    solve = partial(figures_of, _CONVERGE, (MISSION, CONVERGED, seeds))
    (own,), (other,) = by_turns(solve, (ROOT, checkout(RELEASE)), 5)
    return [(f"{MISSION} to J of {CONVERGED:.2f}, against {RELEASE}", _ratio(own, other))]


def _command(*arguments: str, folder: Path = ROOT, **environment: str) -> tuple[float, str]:
    """Run the command line of the package in `folder`, and return its seconds and its output."""
    began = perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "mfc_planner", *arguments],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"mfc-planner {' '.join(arguments)} failed:\n{done.stderr}")
    return perf_counter() - began, done.stdout


def budget(seeds: int) -> list[Row]:
    """Time solves that only their budget can end, from outside, and then the flag itself."""
    scenario = mfc_planner.load_scenario(MISSION)
    mfc_planner.solve(scenario, iterations=2)
    rows = []
    for allowed in BUDGETS:
        ends = []
        for seed in range(seeds):
            mixture, history = timed_solve(scenario, time_budget=allowed, gap=0, seed=seed)
            ends.append(history[-1])
        confirm(scenario, history[-1, 1], Crowd(mixture.atoms, mixture.weights))
        taken, values = np.transpose(ends)
        measured = f"{taken.min():.3f} to {taken.max():.3f} s, with J of {np.median(values):.3f}"
        rows.append((f"`solve(time_budget={allowed})`", measured))
    allowed = BUDGETS[1]
    summary = json.loads(_command("plan", MISSION, "--time-budget", str(allowed), "--json")[1])
    measured = "{solve_seconds:.3f} s, with J of {objective:.3f}".format(**summary)
    return [*rows, (f"`plan --time-budget {allowed}`", measured)]


def replan(seeds: int) -> list[Row]:
    """Move the goal by 5% of the route, in another direction for each seed."""
    scenario = mfc_planner.load_scenario(MISSION)
    problem, last = problem_of(scenario), mfc_planner.solve(scenario)
    mfc_planner.solve(scenario, warm_start=last)
    figures = []
    for seed in range(seeds):
        way = np.random.default_rng(seed).normal(size=scenario.dim)
        way *= 0.05 * np.linalg.norm(problem.goal - problem.start) / np.linalg.norm(way)
        moved = mfc_planner.override(scenario, goal=problem.goal + way)
        _, cold = timed_solve(moved, seed=seed)
        mixture, warm = timed_solve(moved, seed=seed, warm_start=last)
        confirm(moved, warm[-1, 1], Crowd(mixture.atoms, mixture.weights))
        near, excess = 1.01 * cold[-1, 1], warm[-1, 1] / cold[-1, 1] - 1
        figures.append(
            [seconds_to(warm, near), seconds_to(cold, near), warm[-1, 0], cold[-1, 0], excess]
        )
    warm_near, cold_near, warm_call, cold_call, _ = np.median(figures, axis=0)
    excess = max(row[-1] for row in figures)
    return [
        (
            "a warm replan after the goal moves 5%, until J is within 1% of the cold J",
            f"{cold_near / warm_near:.1f} times faster "
            f"({warm_near:.3g} s against {cold_near:.3g} s)",
        ),
        (
            "the same, as whole calls with default settings",
            f"{cold_call / warm_call:.1f} times faster "
            f"({warm_call:.3g} s against {cold_call:.3g} s), and J at worst {excess:+.2%}",
        ),
    ]


def startup() -> list[Row]:
    """Time whole processes, by turns with a release that compiled each mission's kernels alone."""
    with TemporaryDirectory() as ours, TemporaryDirectory() as theirs:
        now = partial(_command, NUMBA_CACHE_DIR=ours)
        before = partial(_command, folder=checkout(RELEASE), NUMBA_CACHE_DIR=theirs)
        compile_dir(checkout(RELEASE), quiet=1)  # As `compile` does for this checkout.
        compiled, first_show = now("compile")[0], before("plan", "show")[0]
        tours = [[run("plan", "crazyflie_tour")[0] for run in (now, before)] for _ in range(8)]
        again = now("compile")[0]
    tour, old_tour = np.median(tours[1:], axis=0)  # The release may compile more in the first.
    return [
        ("`compile`, and again", f"{compiled:.1f} s, and {again:.2f} s"),
        (f"`compile`, against {RELEASE}'s first `plan show`", _ratio(compiled, first_show)),
        ("the whole `plan crazyflie_tour` process", f"{tour:.2f} s"),
        (f"the whole `plan crazyflie_tour` process, against {RELEASE}", _ratio(tour, old_tour)),
        ("`--help`", f"{min(_command('--help')[0] for _ in range(3)):.2f} s"),
    ]


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    options.add_argument("--seeds", type=int, default=3, help="runs of each solver (3)")
    options.add_argument("--cap", type=float, default=25, help="most seconds for such a run (25)")
    arguments = options.parse_args()
    parts = arguments.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        options.error(f"no part is called {min(unknown)}: choose from {', '.join(PARTS)}")
    if arguments.seeds < 1 or not arguments.cap > 0:
        options.error("--seeds and --cap must be positive")
    if "race" in parts and not find_spec("casadi"):
        options.error("the race needs CasADi: use scripts/env --with benchmarks/requirements.txt")

    report = Report(arguments.output / ("-".join(["speed", *arguments.parts]) + ".md"))
    report.add("## Machine", machine("casadi") if "race" in parts else machine())
    rows = race(report, arguments.seeds, arguments.cap) if "race" in parts else []
    rows += converge(arguments.seeds) if "converge" in parts else []
    rows += budget(arguments.seeds) if "budget" in parts else []
    rows += replan(arguments.seeds) if "replan" in parts else []
    rows += startup() if "startup" in parts else []
    report.add("## Figures", table(["work", "measured"], rows))
    print(f"Results are in {arguments.output}", file=sys.stderr)


if __name__ == "__main__":
    main()
