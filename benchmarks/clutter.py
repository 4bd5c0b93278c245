"""Scattered goals in cluttered worlds, and swaps through windows, beside the last release.

No mission has a horizon. It makes its own worlds, and `--maps` takes MovingAI's in place of its
city and its caves. Times are those of `solve` and `sample` together, and leave out imports and
compilation. With `--lacam`, that program solves the same agents on the bare grid.
"""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import yaml

from benchmarks import buildings, grids
from benchmarks.missions import Mission, each_to, mission, scattered, windows
from benchmarks.release import RELEASE, ROOT, by_turns, checkout, figures_of
from benchmarks.report import Report, machine, parser, table

# In seconds. Shorter runs vary most, so they are medians of five, by turns.
_SHORT = 15.0
# It prints the seconds to plan and those of the flight, and uses only what both commits have.
_PLAN = """
import sys, mfc_planner as mfc
from mfc_planner.compiled import stopwatch
scenario, timeout, clock = mfc.load_scenario(sys.argv[1]), float(sys.argv[2]), stopwatch()
try:
    mixture = mfc.solve(scenario, timeout=timeout)
    plan = mfc.sample(mixture, timeout=max(timeout - clock(), 1e-3))
    print([clock(), float(plan.times[-1])])
except mfc.NoSafePlan:
    pass
"""


def _flight(starts: np.ndarray, goals: np.ndarray, corners: list, **keys: object) -> Mission:
    bounds = dict(zip(("min", "max"), np.array(corners).tolist(), strict=True))
    source = mission(starts, each_to(goals), 1, dynamics="multirotor", bounds=bounds, **keys)
    del source["horizon"]
    return source


def on_image(file: Path, free: np.ndarray, count: int) -> Mission:
    """Agents at 1 m/s on a Nav2 map with cells of 1 m."""
    starts, goals = grids.agents(free, count, np.random.default_rng(0))
    return _flight(
        starts + 0.5,
        goals + 0.5,
        [[0.3, 0.3], np.subtract(free.shape, 0.3)],
        obstacles=[{"type": "map", "file": str(buildings.write_nav2(file, free, 1.0, [0, 0]))}],
        limits={"speed": 1.0, "acceleration": 2.0},
        safety={"separation": 0.6, "clearance": 0.3},
    )


def between_offices(file: Path, count: int) -> Mission:
    """UAVs fly from one office to another, in a cloud of a million points."""
    rng, cloud = np.random.default_rng(0), buildings.scan(buildings.offices(8), 1_000_000)
    rooms = np.array([(2.5 + 5 * i, y, 1.4) for i in range(8) for y in (-3.7, 3.7)])
    spots = scattered(rng, 2 * count, [1.9, 1.9, 0.6], 0.5)
    ends = rooms[rng.integers(len(rooms), size=2 * count)] + spots
    return _flight(
        ends[:count],
        ends[count:],
        [[0, -6.2, 0.3], [40, 6.2, 2.6]],
        obstacles=[{"type": "map", "file": str(buildings.write_cloud(file, cloud))}],
        safety={"separation": 0.4, "clearance": 0.2},
    )


def among_pillars(count: int) -> Mission:
    """A hall 8 m high, with 3.2 square metres for each UAV, and a pillar for every five."""
    rng, half = np.random.default_rng(0), np.array([*[(0.8 * count) ** 0.5] * 2, 4])
    centres = rng.uniform(-1, 1, (count // 5, 2)) * half[:2]
    radii, ends = rng.uniform(0.3, 0.8, len(centres)), []
    for _ in range(2):
        points = scattered(rng, int(1.4 * count), half, 1.0)
        gaps = np.linalg.norm(points[:, None, :2] - centres, axis=2) - radii
        ends.append(points[gaps.min(1) > 0.5][:count])
    pillars = [
        {"type": "cylinder", "center": [*centre, 0], "radius": radius, "height": 12}
        for centre, radius in zip(centres.tolist(), radii.tolist(), strict=True)
    ]
    limits = {"speed": 3.0, "acceleration": 3.0}
    return _flight(*ends, [-half - 0.5, half + 0.5], obstacles=pillars, limits=limits)


def missions(folder: Path, files: list[Path]) -> Iterator[tuple[str, Mission, np.ndarray | None]]:
    """The missions, whose maps are written to `folder`, and the free cells of those on a grid."""
    rng = np.random.default_rng(0)
    yield "20 UAVs, scanned offices", between_offices(folder / "offices.pcd", 20), None
    yield "2,000 UAVs, pillars", among_pillars(2000), None
    for count in (100, 200):
        yield f"{count} UAVs swap through three windows", windows(count), None
    made = {"city": grids.city(256, rng), "caves": grids.caves(256, rng)}
    for name, free in ({path.stem: grids.read_map(path) for path in files} or made).items():
        for count in (300, 1000):
            yield f"{count:,} agents, {name}", on_image(folder / f"{name}.yaml", free, count), free


def lacam_time(program: Path, folder: Path, source: Mission, free: np.ndarray) -> str:
    """How long LaCAM3 takes to a first solution, with its refinements turned off."""
    width, height = free.shape
    cells = "\n".join("".join(row) for row in np.where(free.T, ".", "@"))
    (folder / "grid.map").write_text(f"type octile\nheight {height}\nwidth {width}\nmap\n{cells}\n")
    trips = np.hstack([source["groups"][0][end]["positions"] for end in ("start", "goal")])
    lines = ([0, "grid.map", width, height, *trip, 0] for trip in trips.astype(int))
    (folder / "grid.scen").write_text("".join("\t".join(map(str, line)) + "\n" for line in lines))
    flags = f"-m grid.map -i grid.scen -N {len(trips)} -t 60 -o result.txt -l --no-all".split()
    subprocess.run([program.resolve(), *flags], cwd=folder, stdout=subprocess.DEVNULL, check=True)
    result = dict(re.findall(r"^(\w+)=(.*)", (folder / "result.txt").read_text(), re.MULTILINE))
    return f"{float(result['comp_time']) / 1000:.1f} s" if result["solved"] == "1" else "no plan"


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("--maps", type=Path, nargs="+", default=[], help="MovingAI .map files")
    options.add_argument("--lacam", type=Path, help="LaCAM3's program, to time beside the grids")
    options.add_argument("--against", default=RELEASE, help=f"a commit ({RELEASE})")
    options.add_argument("--timeout", type=float, default=120.0, help="for each plan, in s (120)")
    arguments, rows, conditions = options.parse_args(), [], machine()
    packages, timeout = (ROOT, checkout(arguments.against)), arguments.timeout
    with tempfile.TemporaryDirectory() as folder:
        for name, source, free in missions(Path(folder), arguments.maps):
            (file := Path(folder, "mission.yaml")).write_text(yaml.safe_dump(source))
            plan = partial(figures_of, _PLAN, (file, timeout))
            runs = by_turns(plan, packages, 1)
            if all(run and run[0] < _SHORT for run in runs):
                runs = by_turns(plan, packages, 5)
            now, before = runs
            cells = [f"{run[0]:.1f} s, for {run[1]:.4g} s" if run else "no plan" for run in runs]
            cells.append(f"{before[0] / now[0]:.1f}" if now and before else "")
            peer = ""
            if arguments.lacam and free is not None:
                peer = lacam_time(arguments.lacam, Path(folder), source, free)
            rows.append([name, *cells, peer])
    header = [
        "mission",
        "time, for a flight of",
        f"at {arguments.against}",
        f"times faster than {arguments.against}",
        "LaCAM3, on the grid",
    ]
    report = Report(arguments.output / "clutter.md")
    report.add("## Scattered goals", table(header, rows), conditions)


if __name__ == "__main__":
    main()
