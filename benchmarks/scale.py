"""Time planning and certifying 100, 1,000 and 10,000 UAVs, beside an earlier release.

Each swarm has a new process. Times leave out imports and compilation. Use an idle machine.
"""

from functools import partial

import yaml

from benchmarks.missions import Mission, grid, scaled
from benchmarks.release import RELEASE, ROOT, Run, by_turns, checkout, run
from benchmarks.report import Report, machine, parser, table
from mfc_planner.scenario.reading.read import SHIPPED


def shipped(name: str) -> Mission:
    """A shipped scenario."""
    return yaml.safe_load((SHIPPED / f"{name}.yaml").read_text())


def swarm(count: int) -> Mission:
    """swarm_1000, in a world that grows to keep the UAVs as dense."""
    source = shipped("swarm_1000")
    growth, side = (count / 1000) ** (1 / 3), round(count**0.5)
    large = scaled(source, growth, growth) | {key: source[key] for key in ("limits", "safety")}
    large["bounds"]["min"][2] = source["bounds"]["min"][2]
    large["groups"][0]["start"] = {"positions": grid((side, side, 1), 0.8, [0, 0, 1]).tolist()}
    return large


def gathering(count: int) -> Mission:
    """The same grid passes swarm_1000's own spheres, which are small beside it, and gathers."""
    source, large = shipped("swarm_1000"), swarm(count)
    half = max(x for x, *_ in large["groups"][0]["start"]["positions"])
    source = scaled(source, 1.0, shift=[0.75 * half, 0, 0])
    source["groups"][0]["start"] = large["groups"][0]["start"]
    source["groups"][0]["goal"]["tolerance"] = large["groups"][0]["goal"]["tolerance"]
    return source | {"horizon": 30 + half / 2, "bounds": large["bounds"]}


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=7, help="runs of each small mission (7)")
    options.add_argument("--most", type=int, default=10_000, help="the largest swarm (10,000)")
    options.add_argument("--against", default=RELEASE, help=f"a commit ({RELEASE})")
    arguments = options.parse_args()
    if arguments.seeds < 1 or arguments.most < 1000:
        options.error("--seeds must be positive, and --most at least 1000")
    conditions, folders, rows = machine(), (ROOT, checkout(arguments.against)), []
    names = "paper_2d", "paper_3d", "swarm_100", "swarm_1000"
    missions = {name: (shipped(name), arguments.seeds) for name in names}
    missions[f"{arguments.most:,} UAVs"] = swarm(arguments.most), 1
    missions[f"{arguments.most:,} UAVs, gathering"] = gathering(arguments.most), 1
    for name, (mission, seeds) in missions.items():
        for folder in folders if seeds > 1 else ():
            run(mission, 1, folder)  # The compiler's memory is not the planner's.
        medians = by_turns(partial(run, mission, seeds), folders, 1 if seeds > 1 else 5)
        if not all(medians):
            raise SystemExit(f"no plan was found for {name}")
        now, before = (Run(*figures) for figures in medians)
        rows.append(
            [
                name,
                *(f"{part:.3g} s" for part in (now.solve, now.sample, now.seconds)),
                f"{now.seconds / (now.uavs * now.steps) * 1e6:.3g} µs",
                f"{now.megabytes:,.0f} MB",
                f"{now.seconds / before.seconds:.2f}",
                f"{now.megabytes / before.megabytes:.2f}",
            ]
        )
    header = ["mission", "solve", "sample", "both", "for each UAV and step", "peak memory"]
    header += [f"{figure} / {arguments.against}'s" for figure in ("time", "memory")]
    Report(arguments.output / "scale.md").add("## Swarms", table(header, rows), conditions)


if __name__ == "__main__":
    main()
