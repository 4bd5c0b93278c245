"""Time missions with and without a jagged fence of 200 corners that is not in their way."""

import logging
import time

import numpy as np

from benchmarks.missions import circle, shuffle
from benchmarks.report import Report, machine, parser, table
from mfc_planner import Plan, load_scenario, parse_scenario, sample, solve
from mfc_planner.scenario.write import scenario_mapping

CORNERS = 200


def around(plan: Plan, gap: float) -> dict[str, list]:
    """A fence that follows the flight's outline, from `gap` to twice `gap` of its radius away."""
    points = plan.paths[..., :2].reshape(-1, 2)
    centre, half = (points.min(0) + points.max(0)) / 2, np.ptp(points, axis=0) / 2
    half = np.maximum(half, half.max() / 4)
    half *= np.linalg.norm((points - centre) / half, axis=1).max()
    angles = np.linspace(0, 2 * np.pi, CORNERS, endpoint=False)
    radii = half * (1 + gap * np.random.default_rng(0).uniform(1, 2, (CORNERS, 1)))
    return {
        "keep_in": (centre + radii * np.column_stack([np.cos(angles), np.sin(angles)])).tolist()
    }


def timed(mission: dict, seed: int) -> tuple[float, Plan]:
    """The CPU seconds to read, solve and sample, and the plan."""
    began = time.process_time()
    plan = sample(solve(parse_scenario(mission)), seed=seed)
    return time.process_time() - began, plan


def main() -> None:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=5, help="runs of each mission (5)")
    arguments = options.parse_args()
    if arguments.seeds < 1:
        options.error("--seeds must be positive")
    logging.disable(logging.WARNING)
    names = "crazyflie_tour", "paper_3d", "warehouse", "show", "swarm_100", "swarm_1000"
    missions = {name: scenario_mapping(load_scenario(name)) for name in names}
    missions |= {"circle swap of 100": circle(100), "300 scattered goals": shuffle(300)}
    conditions, rows = machine(), []
    for name, mission in missions.items():
        free = timed(mission, 0)[1]
        variants = [mission, *(mission | {"fence": around(free, gap)} for gap in (0.2, 2.0))]
        if not rows:
            timed(variants[1], 0)  # This loads the fence's kernels.
        runs = [[timed(one, seed)[0] for one in variants] for seed in range(arguments.seeds)]
        plain, *fenced = np.median(runs, axis=0)
        rows.append([name, f"{plain:.3g} s", *(f"{seconds / plain:.2f}" for seconds in fenced)])
    header = ["mission", "no fence", "near fence / none", "far fence / none"]
    report = Report(arguments.output / "fence.md")
    report.add("## A fence that is not in the way", table(header, rows), conditions)


if __name__ == "__main__":
    main()
