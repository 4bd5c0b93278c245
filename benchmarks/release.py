"""Plan a mission in a process of its own, with this checkout or with an earlier commit.

That process runs this file, which therefore uses only what every release has.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ROOT = Path(__file__).parents[1]
RELEASE = "fa41c94"


class Run(NamedTuple):
    """Medians over the seeds. Times leave out imports and compilation."""

    solve: float
    sample: float
    seconds: float
    effort: float
    """The integral of the squared control, as a mean over the UAVs."""
    uavs: float
    steps: float
    megabytes: float


def checkout(commit: str = RELEASE) -> Path:
    """Return a folder with the package as it was at `commit`. It is kept, for its compiled code."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "mfc_planner" / "releases" / commit
    if not folder.exists():
        command = ["git", "-C", str(ROOT), "archive", commit, "mfc_planner", "package.xml"]
        archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def run(mission: dict[str, Any], seeds: int = 1, folder: Path = ROOT) -> Run | None:
    """Plan with default settings, by the package in `folder`. None says that no plan was found."""
    answer = subprocess.run(
        [
            sys.executable,
            "-c",
            "import runpy, sys; runpy.run_path(sys.argv[1], None, '__main__')",
            __file__,
        ],
        input=json.dumps([mission, seeds]).encode(),
        stdout=subprocess.PIPE,
        cwd=folder,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        check=True,
    )
    return Run(*json.loads(answer.stdout)) if answer.stdout else None


def figures_of(script: str, arguments: Sequence[object], folder: Path) -> Any:
    """What a script prints as JSON, or None, when it runs with the package in `folder`."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    answer = subprocess.run(command, stdout=subprocess.PIPE, cwd=folder, env=env, check=True)
    return json.loads(answer.stdout) if answer.stdout else None


def by_turns(measure: Callable[[Path], Any], folders: Sequence[Path], turns: int) -> list[Any]:
    """The median figures of each folder's package, or None where a turn finds no plan."""
    runs = [[measure(folder) for folder in folders] for _ in range(turns)]
    return [
        np.median(own, axis=0).tolist() if all(own) else None for own in zip(*runs, strict=True)
    ]


def _plan(mission: dict[str, Any], seeds: int) -> None:
    import mfc_planner

    scenario, figures = mfc_planner.parse_scenario(mission), []
    for seed in range(seeds):
        try:
            plan = mfc_planner.sample(mfc_planner.solve(scenario, seed=seed), seed=seed)
        except mfc_planner.NoSafePlan:
            return
        seconds = plan.mixture.convergence.seconds, plan.seconds
        squares = np.einsum("nsi,nsi->", plan.controls, plan.controls)
        effort = squares * plan.times[1] / len(plan.controls)
        figures.append([*seconds, sum(seconds), effort, *plan.controls.shape[:2]])
        del plan
    # getrusage would report the parent's peak where that is higher.
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    print(json.dumps([*np.median(figures, axis=0), int(peak) * 1024 / 1e6]))


if __name__ == "__main__":
    _plan(*json.load(sys.stdin))
