"""What the mixture buys: the same sampler, from drawn atoms and from straight lines.

Both get the same starts, goals and seed. The time from atoms includes the solve.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

import mfc_planner
from benchmarks import grids, missions
from benchmarks.passages import INERTIA, crowd
from benchmarks.report import Report, machine, parser, table
from benchmarks.shows import timed
from mfc_planner.control.objective import own_costs
from mfc_planner.control.problem import Problem
from mfc_planner.flight.mixture import Mixture


def on_map(make: Callable[..., np.ndarray], count: int, seed: int) -> missions.Mission:
    """Scattered starts and goals on a grid map, with twice the time of the longest trip."""
    return crowd(make(np.random.default_rng(seed)), count, 2.0, seed, **INERTIA)


MISSIONS: dict[str, Callable[..., missions.Mission]] = {
    "60 UAVs, 4 doors": partial(missions.doors, 10, 6, 4),
    "2 x 24 UAVs head-on, 3 doors": partial(missions.doors, 8, 3, 3, both_ways=True),
    "200 UAVs, 6 doors": partial(missions.doors, 20, 10, 6),
    "60 UAVs, forest": partial(missions.forest, 10, 6),
    "200 UAVs, forest": partial(missions.forest, 20, 10),
    "80 UAVs across a ring": lambda seed: missions.ring(80),
    "200 UAVs shuffled in a room": partial(missions.shuffle, 200),
    "80 UAVs shuffled on a floor": partial(missions.shuffle, 80, 2),
    "40 UAVs scattered in 16 rooms": partial(on_map, partial(grids.rooms, 4, 5), 40),
    "60 UAVs scattered in clutter": partial(on_map, partial(grids.cluttered, 20, 0.12), 60),
    "300 UAVs scattered among pillars": partial(on_map, partial(grids.cluttered, 40, 0.02), 300),
}


def from_lines(mixture: Mixture, seed: int, cap: float) -> tuple[float, float]:
    """Sample from atoms that were pulled straight, and return the cost and the seconds."""
    atoms, states = mixture.atoms, mixture.states.copy()
    shares = np.linspace(0, 1, atoms.shape[1])[:, None]  # A free flight is timed by the sampler.
    states[..., : atoms.shape[2]] = atoms[:, :1] + shares * (atoms[:, -1:] - atoms[:, :1])
    cost, seconds = from_atoms(replace(mixture, states=states), seed, cap)
    return cost, seconds - mixture.convergence.seconds


def from_atoms(mixture: Mixture, seed: int, cap: float) -> tuple[float, float]:
    """Sample as the planner does, and return J without its derived repulsion, and the seconds."""
    plan = mfc_planner.sample(mixture, seed=seed, callback=lambda now: now.seconds > cap)
    costs = own_costs(Problem(mixture.scenario), plan.states, plan.controls, mixture.uav_goals)
    return float(costs.mean()), mixture.convergence.seconds + plan.seconds


def compare(make: Callable[..., missions.Mission], seeds: int, cap: float) -> list[str]:
    """Return the cells for success, cost and time. The last two cover seeds where both succeed."""
    figures = np.full((seeds, 2, 2), np.nan)
    for seed in range(seeds):
        mixture = mfc_planner.solve(mfc_planner.parse_scenario(make(seed=seed)), seed=seed)
        for side, run in enumerate((from_atoms, from_lines)):
            try:
                figures[seed, side] = run(mixture, seed, cap)
            except (mfc_planner.SearchFailed, mfc_planner.Cancelled):
                continue
    done = np.isfinite(figures[..., 0])
    cells = ["{} / {}".format(*done.sum(0))]
    if not done.all(1).any():
        return [*cells, "", ""]
    costs, seconds = np.median(figures[done.all(1)], axis=0).T
    return [*cells, "{:.2f} / {:.2f}".format(*costs), "{:.2f} / {:.2f}".format(*seconds)]


def circles() -> str:
    """Time swaps across wide circles, which the mixture takes in a roundabout."""
    rows = []
    for count in (400, 1000):
        seconds, plan = timed(missions.circle(count))
        least = 2 * count / np.pi  # The diameter at 1 m/s.
        rows.append([f"{count:,}", f"{plan.times[-1] / least:.2f}", f"{seconds:.1f} s"])
    return table(["UAVs", "flight / diameter at full speed", "planned in"], rows)


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=5, help="of each mission (5)")
    options.add_argument("--cap", type=float, default=30, help="most seconds for a search (30)")
    arguments = options.parse_args()
    if arguments.seeds < 1 or not arguments.cap > 0:
        options.error("--seeds and --cap must be positive")
    conditions = machine()
    rows = [[name, *compare(m, arguments.seeds, arguments.cap)] for name, m in MISSIONS.items()]
    header = ["mission", f"certified, of {arguments.seeds}", "swarm's cost", "seconds"]
    report = Report(arguments.output / "mixture_value.md")
    report.add(
        "## Atoms against lines",
        table(header, rows),
        f"Pairs are drawn atoms / straight lines. {conditions}",
    )
    report.add("## Circle swaps", circles(), conditions)


if __name__ == "__main__":
    main()
