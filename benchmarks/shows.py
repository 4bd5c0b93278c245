"""Time whole shows, the search for a horizon, and a multirotor against a double integrator.

Times leave out imports and compilation. Use an idle machine.
"""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np
import yaml

import mfc_planner
from benchmarks.contenders import isolated, peak_megabytes
from benchmarks.missions import Mission, doors, forest, grid, ring, shuffle
from benchmarks.report import Report, machine, parser, table
from mfc_planner.compiled import stopwatch
from mfc_planner.scenario.reading.read import SHIPPED
from mfc_planner.vehicles.limits import limit_table

SIZES = (500, 5000)
PITCH = 3.5
"""Between neighbours in a formation, in metres."""
# A shorter horizon may succeed where a longer one failed, so the scan goes on past a failure.
_SHORTER, _MISSES = 0.97, 3


def show(count: int, formations: int = 2, hold: float = 10.0, pads_apart: float = 1.2) -> Mission:
    """From close pads, at a separation of 2.5 m, through walls and globes, and home."""
    side, index = math.ceil(count**0.5), np.arange(count)
    pads = grid((side, side, 1), pads_apart, 0.0)[:count]
    wall = grid((side, 1, side), PITCH, [0, 0.6 * side + 10, PITCH * side / 2 + 20])[:count]
    heights, angles = 1 - (2 * index + 1) / count, index * np.pi * (3 - 5**0.5)
    rings, radius = np.sqrt(1 - heights**2), PITCH * count**0.5 / 3
    globe = np.column_stack([rings * np.cos(angles), rings * np.sin(angles), heights + 1])
    via = [
        {"positions": slots.tolist(), "assign": "any", "tolerance": 0.1, "hold": hold}
        for slots in (wall, radius * globe + [0, 0, 20])
    ]
    group = {"start": {"positions": pads.tolist()}, "via": (via * formations)[:formations]}
    return {
        "version": 1,
        "dynamics": "multirotor",
        "limits": {"speed": 6, "acceleration": 3, "climb_rate": 3, "descent_rate": 2},
        "safety": {"separation": 2.5, "pad_separation": 1.0, "min_height": 2.5},
        "groups": [group | {"goal": "home"}],
    }


def timed(mission: Mission, runs: int = 1) -> tuple[float, mfc_planner.Plan]:
    """The least seconds in which the mission was planned, and its plan."""
    scenario, seconds = mfc_planner.parse_scenario(mission), []
    for _ in range(runs):
        clock = stopwatch()
        plan = mfc_planner.sample(mfc_planner.solve(scenario))
        seconds.append(clock())
    return min(seconds), plan


def measure(count: int, formations: int) -> tuple[float, float, int, float]:
    """The seconds to plan a show, its horizon and steps, and the peak megabytes."""
    seconds, plan = timed(show(count, formations))
    return seconds, plan.times[-1], len(plan.times) - 1, peak_megabytes()


def shows(sizes: list[int]) -> list[str]:
    """Each show has a new process."""
    isolated(measure, 100, 2)  # The compiler's memory is not the planner's.
    rows = []
    for count, formations in [*((size, 2) for size in sizes), (sizes[0], 8)]:
        seconds, horizon, steps, megabytes = isolated(measure, count, formations)
        each = [f"{1e6 * total / (count * steps):,.0f}" for total in (seconds, megabytes)]
        figures = [f"{seconds:.1f} s", f"{megabytes:,.0f} MB", f"{each[0]} µs", f"{each[1]} B"]
        rows.append([f"{count:,}", formations, f"{horizon:.0f} s", f"{steps:,}", *figures])
    header = ["UAVs", "formations", "flight", "steps", "planned in", "peak memory"]
    header += ["time a UAV-step", "memory a UAV-step"]
    return ["## Shows", table(header, rows)]


def least_flight(plan: mfc_planner.Plan) -> float:
    """The holds, and the least time of each transition for a UAV that has the air to itself."""
    holds = [leg for leg in plan.legs if leg.kind == "hold"]
    limits = limit_table(plan.scenario, plan.trajectory.dynamics)
    seconds = sum(goal.hold for goal in plan.scenario.groups[0].via)
    for move in np.diff(plan.paths[:, [0, *(leg.first for leg in holds), -1]], axis=1).swapaxes(
        0, 1
    ):
        along = limits.seconds(np.linalg.norm(move, axis=1), limits.speed)
        upright = limits.seconds(np.abs(move[:, 2]), limits.vertical_speed(move[:, 2] > 0))
        seconds += max(along.max(), upright.max())
    return float(seconds)


def durations() -> list[str]:
    """How near shows from pads 1 m apart come to what the limits allow."""
    rows = []
    for count in (100, 500):
        plan = timed(show(count, 4, hold=0, pads_apart=1.0))[1]
        flight, least = plan.times[-1], least_flight(plan)
        rows.append([count, f"{flight:.1f} s", f"{least:.1f} s", f"{flight / least:.2f}"])
    return ["## Durations", table(["UAVs", "flight", "least", "flight / least"], rows)]


def least_horizon(mission: Mission, horizon: float) -> float:
    """The least horizon with a plan, in a scan down from one that has."""
    least, misses = horizon, 0
    while misses < _MISSES:
        horizon, misses = horizon * _SHORTER, misses + 1
        with suppress(mfc_planner.NoSafePlan):
            least, misses = timed(mission | {"horizon": horizon})[1].times[-1], 0
    return least


def searches(missions: dict[str, Mission]) -> list[str]:
    """Plan each mission without its horizon, then with the one found, and then with ever less."""
    rows = []
    for name, mission in missions.items():
        searching, plan = timed(mission | {"horizon": None}, 2)
        found = plan.times[-1]
        once, least = timed(mission | {"horizon": found}, 2)[0], least_horizon(mission, found)
        ratios = f"{found / least:.2f}", f"{searching / once:.1f}"
        rows.append([name, f"{found:.3g} s", f"{least:.3g} s", *ratios])
    header = ["mission", "found", "least", "found / least", "search / one plan"]
    return ["## Finding a horizon", table(header, rows)]


def models(missions: dict[str, Mission]) -> list[str]:
    """Plan each mission for both models, at its own horizon."""
    rows = []
    for name, mission in missions.items():
        double = timed(mission | {"dynamics": "double_integrator"}, 2)[0]
        try:
            smooth = timed(mission | {"dynamics": "multirotor"}, 2)[0]
            rows.append([name, f"{smooth / double:.2f}"])
        except mfc_planner.NoSafePlan:
            rows.append([name, "no plan"])
    return ["## Multirotor", table(["mission", "multirotor / double integrator"], rows)]


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("files", nargs="*", type=Path, help="scenarios in place of the small ones")
    options.add_argument("--only", choices=("shows", "horizon", "multirotor"))
    options.add_argument("--sizes", type=int, nargs="+", default=SIZES, help="UAVs of each show")
    arguments = options.parse_args()
    shipped = [SHIPPED / f"{name}.yaml" for name in ("crazyflie_tour", "show", "swarm_100")]
    missions = {path.stem: yaml.safe_load(path.read_text()) for path in arguments.files or shipped}
    if not arguments.files:
        missions |= {"ring of 24": ring(24), "shuffle of 60": shuffle(60)}
        missions |= {"24 through two doors": doors(6, 4, 2), "36 through a forest": forest(6, 6)}
    report, conditions = Report(arguments.output / "shows.md"), machine()
    if arguments.only in (None, "shows"):
        report.add(*shows(arguments.sizes), conditions)
        report.add(*durations())
    if arguments.only in (None, "horizon"):
        report.add(*searches(missions))
    if arguments.only in (None, "multirotor"):
        report.add(*models(missions))


if __name__ == "__main__":
    main()
