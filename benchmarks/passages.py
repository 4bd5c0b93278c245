"""The sampler in narrow places: puzzles, grid maps, and effort beside an earlier release.

It makes its own worlds. `--maps` and `--missions` take public ones in their place.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

import mfc_planner
from benchmarks import grids
from benchmarks.missions import Mission
from benchmarks.release import RELEASE, checkout, run
from benchmarks.report import Report, machine, parser, table

INERTIA = {"dynamics": "double_integrator", "limits": {"speed": 1.0, "acceleration": 2.0}}


def seconds_for(mission: Mission) -> float:
    """The time to solve and sample in this process, or NaN if no plan is found."""
    try:
        plan = mfc_planner.sample(mfc_planner.solve(mfc_planner.parse_scenario(mission)))
    except mfc_planner.NoSafePlan:
        return np.nan
    return plan.mixture.convergence.seconds + plan.seconds


def tally(name: str, missions: list[Mission]) -> list[str]:
    """A row with how many missions were certified, and their median and longest time."""
    seconds = np.array([seconds_for(mission) for mission in missions])
    done = seconds[np.isfinite(seconds)]
    times = [f"{figure(done):.2f} s" if len(done) else "" for figure in (np.median, np.max)]
    return [name, f"{len(done)} of {len(seconds)}", *times]


def crowd(free: np.ndarray, count: int, slack: float, seed: int, **keys: object) -> Mission:
    """Random agents, who have `slack` times as long as the longest of their trips takes alone."""
    ends = grids.agents(free, count, np.random.default_rng(seed))
    return grids.on_grid(free, *ends, slack * grids.longest_trip(free, *ends), **keys)


def made_maps() -> dict[str, np.ndarray]:
    """One map of each of MovingAI's families."""
    rng = np.random.default_rng(0)
    return {
        "rooms": grids.rooms(8, 4, rng),
        "maze": grids.rooms(11, 3, rng, lane=2),
        "random": grids.cluttered(32, 0.2, rng),
        "warehouse": grids.warehouse(5, 12),
    }


def made_clutter() -> Iterator[Mission]:
    """Ten double integrators in forests and in mazes."""
    for seed in range(4):
        rng = np.random.default_rng(seed)
        for free in (grids.cluttered(10, 0.15, rng), grids.rooms(5, 2, rng, lane=1)):
            yield crowd(free, 10, 2.5, seed, **INERTIA)


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("--maps", type=Path, nargs="+", help="MovingAI .map files, for 100 agents")
    options.add_argument("--crowded", type=Path, help="a .map file, for 400 agents")
    options.add_argument("--missions", type=Path, nargs="+", help="scenario files, for the effort")
    options.add_argument("--against", default=RELEASE, help=f"a commit ({RELEASE})")
    arguments = options.parse_args()
    report, release = Report(arguments.output / "passages.md"), checkout(arguments.against)
    conditions, puzzles = machine(), [grids.puzzle(seed) for seed in range(50)]

    rows = [
        tally(f"puzzles, {name}", [grids.on_grid(*p[:3], 3.0 * p[3], **keys) for p in puzzles])
        for name, keys in (("single integrators", {}), ("double integrators", INERTIA))
    ]
    maps = {path.stem: grids.read_map(path) for path in arguments.maps or ()} or made_maps()
    for name, free in maps.items():
        rows.append(tally(f"100 agents, {name}", [crowd(free, 100, 1.5, s) for s in range(3)]))
    report.add("## Finding a way", table(["missions", "certified", "median", "longest"], rows))

    free = grids.read_map(arguments.crowded) if arguments.crowded else made_maps()["random"]
    clutter = [yaml.safe_load(path.read_text()) for path in arguments.missions or ()]
    sets = {
        "forests and mazes": clutter or list(made_clutter()),
        "400 agents": [crowd(free, 400, 2.0, 0, safety={"separation": 0.5, "clearance": 0.2})],
    }
    rows = []
    for name, missions in sets.items():
        pairs = [(run(mission), run(mission, 1, release)) for mission in missions]
        both = [[(x.effort, x.seconds) for x in pair] for pair in pairs if all(pair)]
        now, before = np.exp(np.log(np.reshape(both, (-1, 2, 2))).mean(0))
        found = [sum(map(bool, side)) for side in zip(*pairs, strict=True)]
        ratios = [f"{ratio:.2f}" for ratio in now / before]
        counts = [f"{count} of {len(pairs)}" for count in found]
        rows.append([name, *counts, f"{now[1]:.2f} s", *ratios])
    header = ["missions", "certified", f"by {arguments.against}", "time"]
    header += [f"{figure} / {arguments.against}'s" for figure in ("effort", "time")]
    report.add("## Clutter and crowds", table(header, rows), conditions)


if __name__ == "__main__":
    main()
