"""Time the certificate and the feasibility checks alone, on flights that are made up here.

Each flight is a lattice of multirotors that swells, turns and drifts, so neighbours stay close and
no two UAVs move alike. Times leave out compilation. Use an idle machine.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.report import Report, machine, parser, table
from mfc_planner.certificate.certify import certify
from mfc_planner.certificate.feasibility.check import check_feasible
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.values import (
    Bounds,
    Goal,
    Group,
    Limits,
    Obstacle,
    Safety,
    Scenario,
    Start,
)
from mfc_planner.vehicles.models import named_dynamics

STEP, MOVE = 0.2, 100  # seconds in a step, and steps in a move between two formations
HEIGHT = 2.0  # of the lattice's lowest layer over the floor


def rows(array: np.ndarray) -> tuple:
    """An array as a scenario holds it."""
    return tuple(map(tuple, array.tolist()))


def show(count: int, moves: int, hold: int = 0) -> tuple[Scenario, np.ndarray, np.ndarray]:
    """Return a scenario, and the states and controls of moves with `hold` steps between them."""
    side, rng = int(np.ceil(count ** (1 / 3))), np.random.default_rng(0)
    lattice = np.indices((side,) * 3).reshape(3, -1).T[:count] + rng.uniform(0, 0.1, (count, 3))
    lattice += [-side / 2, -side / 2, HEIGHT]
    turned = lattice @ np.array([[1, 0.5, 0], [-0.5, 1, 0], [0, 0, 1.2]]) + [25, 0, 0]
    jerk = np.repeat([1.0, -1, -1, 1], MOVE // 4) * 32 / (MOVE * STEP) ** 3
    scenario = Scenario(
        horizon=STEP * moves * (MOVE + hold),
        dynamics="multirotor",
        groups=(Group(count, Start(positions=rows(lattice)), Goal(positions=rows(lattice))),),
        limits=Limits(speed=6, acceleration=3, jerk=6, climb_rate=3, descent_rate=2),
        bounds=Bounds((-99, -99, 0), (99, 99, 99)),
        safety=Safety(separation=0.85, clearance=0.3),
    )
    dynamics = named_dynamics(scenario)
    controls = np.zeros((count, moves * (MOVE + hold), 3))
    states = np.zeros((count, controls.shape[1] + 1, 9))
    states[:, 0, :3], formations = lattice, []
    for move in range(moves):
        first, way = move * (MOVE + hold), (turned - lattice) * (-1) ** move
        controls[:, first : first + MOVE] = jerk[:, None] * way[:, None]
        for step in range(first, first + MOVE):
            states[:, step + 1] = dynamics.step(states[:, step], controls[:, step], STEP)
        states[:, first + MOVE, 3:] = 0
        states[:, first + MOVE : first + MOVE + hold + 1] = states[:, first + MOVE, None].copy()
        slots = rows(states[::-1, first + MOVE, :3])
        formations.append(Goal(positions=slots, tolerance=0.05, assign="any", hold=hold * STEP))
    group = replace(scenario.groups[0], via=tuple(formations[:-1]), goal=formations[-1])
    return replace(scenario, groups=(group,)), states, controls


def worlds() -> dict[str, tuple[Obstacle, ...]]:
    """Obstacles that lie just under the swarm's way."""
    rng, top = np.random.default_rng(1), HEIGHT - 0.35
    low, high = [-15, -15, top - 0.05], [45, 15, top]
    places = rng.uniform(low, high, (1000, 3)) - [0, 0, 0.5]
    tracks = [
        rows(np.column_stack([np.linspace(0, 20, 5), part])) for part in np.split(places[:100], 20)
    ]
    x, y = np.indices((501, 201)).reshape(2, -1)
    corners = np.column_stack([0.12 * x - 15, 0.15 * y - 15, rng.uniform(low[2], top, len(x))])
    first = np.flatnonzero((x < 500) & (y < 200))[:, None]
    faces = np.vstack([first + np.array(offsets) for offsets in ([0, 201, 1], [1, 201, 202])])
    maps = {
        "1,000,000 points": MapGeometry("points", rng.uniform(low, high, (1_000_000, 3))),
        "200,000 triangles": MapGeometry("triangles", corners, faces),
    }
    return {
        "1,000 spheres": tuple(Obstacle("sphere", place, 0.5) for place in rows(places)),
        "20 tracks": tuple(Obstacle("sphere", track[0][1:], 0.5, track=track) for track in tracks),
    } | {name: (Obstacle("map", (0, 0, 0), geometry=shape),) for name, shape in maps.items()}


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The least wall time of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def measure(flight: tuple, name: str, obstacles: tuple[Obstacle, ...], repeats: int) -> list:
    """Return one row of the table. A map's tree is built by the first run, and then kept."""
    scenario, states, controls = replace(flight[0], obstacles=obstacles), *flight[1:]
    dynamics, (count, steps) = named_dynamics(scenario), controls.shape[:2]

    def prove() -> None:
        verdict = certify(scenario, dynamics, states, controls, states[:, -1, :3])
        if not verdict.safe:
            raise SystemExit(f"the made-up flight is unsafe: {verdict.violations[0].message}")

    first, best = seconds(prove, 1), seconds(prove, repeats)
    feasible = seconds(lambda: check_feasible(scenario, dynamics), repeats)
    figures = (first, best, best / (count * steps / 1e6), feasible)
    return [f"{count:,}", f"{steps:,}", name, *(f"{figure:.3g} s" for figure in figures)]


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=3, help="runs of each flight (3)")
    options.add_argument("--quick", action="store_true", help="skip the ten-minute show")
    arguments = options.parse_args()
    if arguments.repeats < 1:
        options.error("--repeats must be positive")
    repeats, conditions, obstacles = arguments.repeats, machine(), worlds()
    speck = Obstacle("map", (0, 0, 0), geometry=MapGeometry("points", np.zeros((1, 3))))
    measure(show(8, 1), "", (speck,), 1)  # This loads the kernels.
    results = [measure(show(count, 1), "none", (), repeats) for count in (100, 1000, 10_000)]
    for flight in (show(100, 1), show(1000, 1)):
        results += [measure(flight, name, world, repeats) for name, world in obstacles.items()]
    if not arguments.quick:
        results.append(measure(show(5000, 15, hold=MOVE), "none; 14 holds", (), 1))
    header = ["UAVs", "steps", "obstacles", "first run", "certificate"]
    header += ["for each million UAV-steps", "feasibility"]
    report = Report(arguments.output / "certificate.md")
    report.add("## The certificate", table(header, results), conditions)


if __name__ == "__main__":
    main()
