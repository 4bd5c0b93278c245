"""Time missions in maps, the loading of large maps, and what moving obstacles cost.

The maps are made up here. `--public FOLDER` adds missions in OctoMap's geb079.bt and in Nav2's
depot.yaml, which that folder must hold. Times leave out imports and compilation. Use an idle
machine.
"""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import mfc_planner
from benchmarks import buildings, release
from benchmarks.contenders import isolated, peak_megabytes
from benchmarks.missions import Mission, each_to, grid, mission
from benchmarks.report import Report, machine, parser, table
from mfc_planner.compiled import stopwatch
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.scenario.pack import pack_scenario
from mfc_planner.scenario.reading.read import SHIPPED

ROOMS = 8


def corridor(file: Path, start: float, end: float, rooms: list[tuple[float, float]]) -> Mission:
    """Fifty UAVs fly along x: one into each of the `rooms`, and the others to the far end."""
    starts = grid((9, 3, 2), 0.6, [start, 0, 1.2])[:50]
    goals = np.vstack([[(*room, 1.3) for room in rooms], grid((9, 3, 2), 0.6, [end, 0, 1.2])])
    return mission(
        starts,
        each_to(goals[:50]),
        40,
        obstacles=[{"type": "map", "file": str(file)}],
        safety={"separation": 0.3, "clearance": 0.15},
        bounds={"min": [start - 3.5, -7, 0.3], "max": [end + 3, 7, 2.4]},
    )


def office(file: Path) -> Mission:
    """The mission in the made-up building."""
    return corridor(file, 3, 37, [(7.5 + 5 * i, y) for i in range(ROOMS - 1) for y in (-4, 4)])


def public_missions(folder: Path) -> Iterator[tuple[str, Mission]]:
    """Missions of our own in two maps that others made."""
    north = [(1.5, 4), (1.5, 3), (13.5, 4), (14.5, 4), (18, 4), (19, 4), (23, 4), (23, 3)]
    south = [(13, -4), (13, -3), (16, -4), (19, -4), (19, -5), (6, -5)]
    yield "geb079.bt", corridor(folder / "geb079.bt", -2.5, 25, north + south)
    blocks = [(4, 10, 28.6, 4), (4, 5, 28.6, 8.9), (4, 5, 28.6, 13.2), (10, 2, 22, 14.2)]
    goals = np.vstack([grid(block[:2], 0.6, block[2:]) for block in blocks])
    keys = {
        "obstacles": [{"type": "map", "file": str(folder / "depot.yaml")}],
        "safety": {"separation": 0.4, "clearance": 0.2},
    }
    for assign in ("any", "fixed"):
        starts, goal = grid((5, 20), 0.65, [3, 7.7]), each_to(goals, assign=assign)
        yield f"depot.yaml, 2D, `assign: {assign}`", mission(starts, goal, 30, **keys)


def large_maps(folder: Path) -> Iterator[tuple[str, Path]]:
    """Write the building in each format, and with ten storeys in the usual two."""
    one, ten = buildings.offices(ROOMS), buildings.offices(ROOMS, 10)
    points, mesh = buildings.scan(one, 1_000_000), buildings.surface(one, 4)
    forms = [("pcd", "binary"), ("pcd", "binary_compressed"), ("pcd", "ascii"), ("ply", "binary")]
    for suffix, encoding in forms:
        path = buildings.write_cloud(folder / f"{encoding}.{suffix}", points, encoding)
        yield f".{suffix}, {encoding}", path
    yield ".pcd, binary", buildings.write_cloud(folder / "ten.pcd", buildings.scan(ten, 10_000_000))
    for name, shape in [(f"one.{suffix}", mesh) for suffix in ("stl", "ply", "obj")] + [
        ("ten.stl", buildings.surface(ten, 4))
    ]:
        shape.export(folder / name)
        yield name[3:], folder / name
    buildings.write_grid(folder / "grid.yaml", one)


def among_traffic(source: Mission, count: int) -> Mission:
    """Add spheres that cross the swarm's straight way, each at about the time when it is there."""
    rng, group, horizon = np.random.default_rng(0), source["groups"][0], source["horizon"]
    start, goal = np.mean(group["start"]["positions"], axis=0), np.array(group["goal"]["point"])
    movers = []
    for share in np.linspace(0.25, 0.75, count):
        met = start + (3 - 2 * share) * share**2 * (goal - start) + rng.normal(0, 1, 3)
        way = np.cross(goal - start, rng.normal([0, 0, 1], 0.3) * rng.choice([-1, 1]))
        velocity = rng.uniform(1, 2) * way / np.linalg.norm(way)
        track = [[t, *(met + (t - share * horizon) * velocity).tolist()] for t in (0, horizon)]
        movers.append({"type": "sphere", "radius": 0.5, "track": track})
    return source | {"obstacles": source["obstacles"] + movers}


def apart(work: Callable[[Path], list[str]], source: Mission, folder: Path) -> list[str]:
    """Do the work on a mission's file in a new process, so that no map is at hand already."""
    (folder / "mission.yaml").write_text(yaml.safe_dump(source))
    return isolated(work, folder / "mission.yaml")


def _plan(path: Path) -> list[str]:
    load, solve, sample = mfc_planner.load_scenario, mfc_planner.solve, mfc_planner.sample
    clock = stopwatch()
    scenario, loaded = load(path), clock()
    mixture, solved = solve(scenario), clock()
    plan, done = sample(mixture), clock()
    parts = loaded, solved - loaded, done - solved, done
    return [str(len(plan.paths)), *(f"{seconds:.2f} s" for seconds in parts)]


def _ready(path: Path) -> list[str]:
    load = mfc_planner.load_scenario
    clock = stopwatch()
    scenario, loaded = load(path), clock()
    Obstacles(scenario.obstacles)
    seconds, megabytes = clock(), peak_megabytes()
    geometry: Any = scenario.obstacles[0].geometry
    stored = len(pack_scenario(scenario)[1][0]) / 1e6
    figures = f"{loaded:.2f} s", f"{seconds:.2f} s", f"{megabytes:.0f} MB", f"{stored:.1f} MB"
    return [f"{len(geometry):,} {geometry.kind}", *figures]


def traffic(seeds: int) -> list[list[str]]:
    """The time to plan swarm_100 among moving obstacles, over that without them."""
    plain = yaml.safe_load((SHIPPED / "swarm_100.yaml").read_text())
    runs = [release.run(mission, seeds) for mission in (among_traffic(plain, 20), plain)]
    among, alone = (run.seconds if run else np.nan for run in runs)
    return [["20", f"{among / alone:.2f}"]]


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("--public", type=Path, help="a folder with geb079.bt and depot.yaml")
    options.add_argument("--seeds", type=int, default=5, help="runs of swarm_100 (5)")
    arguments = options.parse_args()
    if arguments.seeds < 1:
        options.error("--seeds must be positive")
    report, conditions = Report(arguments.output / "maps.md"), machine()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [[form, *apart(_ready, office(path), folder)] for form, path in large_maps(folder)]
        header = ["file", "size", "reading", "ready", "peak memory", "in a plan file"]
        report.add("## Large maps", table(header, rows), conditions)

        files = {"Nav2 map": "grid.yaml", "cloud": "binary.pcd", "mesh": "one.stl"}
        missions = [(f"Offices, {kind}", office(folder / file)) for kind, file in files.items()]
        missions += public_missions(arguments.public.resolve()) if arguments.public else []
        rows = [[name, *apart(_plan, source, folder)] for name, source in missions]
        header = ["map", "UAVs", "reading", "solve", "sample", "in all"]
        report.add("## Missions in maps", table(header, rows), conditions)
    header = ["moving obstacles", "time / swarm_100's own"]
    report.add("## Moving obstacles", table(header, traffic(arguments.seeds)), conditions)


if __name__ == "__main__":
    main()
