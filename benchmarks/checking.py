"""Time `check` on a show of ten minutes, in the formats that show tools write.

The drones fly as one block that turns and sways, so that all neighbours stay near the least
distance throughout. Each check has a new process, and its time includes reading the file.
"""

import json
import tempfile
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from benchmarks.contenders import isolated, peak_megabytes
from benchmarks.missions import grid
from benchmarks.report import Report, machine, parser, table
from mfc_planner.arrays import Floats
from mfc_planner.compiled import stopwatch
from mfc_planner.files.paths.check import check_paths

DURATION, SPACING, TURN = 600.0, 4.0, 0.05
RULES = {
    "version": 1,
    "limits": {"speed": 8, "acceleration": 4, "climb_rate": 3, "descent_rate": 2},
    "safety": {"separation": 3, "clearance": 2, "min_height": 2.5},
    "bounds": {"min": [-200, -200, 0], "max": [200, 200, 150]},
    "fence": {"keep_in": [[-150, -150], [150, -150], [150, 150], [0, 120], [-150, 150]]},
    "obstacles": [{"type": "cylinder", "center": [90, 0, 30], "radius": 3, "height": 60}],
}
KINDS = {
    "even": ("zip of CSV files", "4 rows a second"),
    "uneven": ("zip of CSV files", "4 rows a second, each drone at its own times"),
    "curves": (".skyc", "2 cubic curves a second"),
}


def positions(slot: Floats, times: Floats) -> Floats:
    """Where the drone of one slot is, (T, 3)."""
    flat = complex(*slot[:2]) * np.exp(1j * TURN * times) + 10 * np.sin(0.2 * times)
    return np.column_stack([flat.real, flat.imag, slot[2] + 5 * np.sin(0.1 * times)])


def table_text(slot: Floats, times: Floats) -> str:
    """One drone's CSV file."""
    rows = np.column_stack([1000 * times, positions(slot, times)]).ravel().tolist()
    body = len(times) * "%.0f,%.4f,%.4f,%.4f,255,128,0\n" % tuple(rows)
    return f"Time_msec,x_m,y_m,z_m,Red,Green,Blue\n{body}"


def curves_text(slot: Floats, times: Floats) -> str:
    """One drone's trajectory in a .skyc file."""
    points, third = positions(slot, times), (times[1] - times[0]) / 3
    lead = third * (positions(slot, times + 1e-3) - positions(slot, times - 1e-3)) / 2e-3
    rows = np.column_stack([times[1:], points[1:], (points + lead)[:-1], (points - lead)[1:]])
    form = len(rows) * ",[%.1f,[%.4f,%.4f,%.4f],[[%.4f,%.4f,%.4f],[%.4f,%.4f,%.4f]]]"
    later = form % tuple(rows.ravel().tolist())
    return f'{{"version":1,"points":[[0,{points[0].round(4).tolist()},[]]{later}]}}'


def write_show(path: Path, kind: str, count: int) -> None:
    """Write a show of one of the `KINDS`."""
    side, rng = int(np.ceil(count ** (1 / 3))), np.random.default_rng(0)
    slots = grid((side, side, side), SPACING, [0, 0, 10 + SPACING * side / 2])[:count]
    times = np.arange(4 * DURATION + 1) / 4
    with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for drone, slot in enumerate(slots):
            if kind == "curves":
                archive.writestr(f"{drone}.json", curves_text(slot, times[::2]))
                continue
            shifts = np.pad(rng.integers(-100, 101, len(times) - 2), 1) / 1000 * (kind == "uneven")
            archive.writestr(f"Drone {drone}.csv", table_text(slot, times + shifts))
        if kind == "curves":
            drones = [{"settings": {"trajectory": {"$ref": f"{n}.json"}}} for n in range(count)]
            archive.writestr("show.json", json.dumps({"version": 1, "swarm": {"drones": drones}}))


def measure(path: Path, rules: Path) -> tuple[float, float, float]:
    """The seconds of a check, its peak megabytes, and the least separation that it proves."""
    clock = stopwatch()
    certificate = check_paths(path, rules).certificate
    if not (certificate.safe and certificate.separation):
        raise SystemExit(f"the show has failed its check: {certificate.violations}")
    return clock(), peak_megabytes(), certificate.separation.distance


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("--drones", type=int, default=5000, help="the size of the show (5,000)")
    options.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    arguments = options.parse_args()
    conditions, rows = machine(), []
    with tempfile.TemporaryDirectory() as folder:
        path, rules = Path(folder, "show.zip"), Path(folder, "rules.json")
        rules.write_text(json.dumps(RULES))
        for kind in arguments.kinds:
            write_show(path, kind, arguments.drones)
            seconds, megabytes, least = isolated(measure, path, rules)
            figures = [f"{seconds:.1f} s", f"{megabytes:,.0f} MB", f"{least:.4f} m"]
            rows.append([f"{arguments.drones:,}", *KINDS[kind], *figures])
    header = ["drones", "file", "paths", "checked in", "peak memory", "least separation"]
    report = Report(arguments.output / "checking.md")
    report.add("## Checking a show", table(header, rows), conditions)


if __name__ == "__main__":
    main()
