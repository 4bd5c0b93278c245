"""Reproduce the experiments of Yu, You and Pei, and check the planner against a grid solver.

Prints Markdown tables, and writes them and the paper's three figures to the output folder.
Exits 1 if the planner's J on paper_2d is more than 2% from the grid's.
"""

import sys
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import figures
from benchmarks.problem import Array, Crowd, expected_cost, objective, problem_of, squares
from benchmarks.reference.grid import Grid
from benchmarks.reference.optimum import Optimum, extrapolate, refine
from benchmarks.reference.oracle import true_gaps
from benchmarks.report import Report, parser, table
from mfc_planner import solve
from mfc_planner.flight.mixture import Mixture
from mfc_planner.sampling.sample import sample
from mfc_planner.scenario.override import override
from mfc_planner.scenario.reading.read import load_scenario
from mfc_planner.scenario.values import Scenario

SPACINGS = tuple(0.08 / 2 ** (level / 2) for level in range(6))
REACH = (1.7, 2.1)
# The oracle must also see paths that no part of the optimal swarm takes.
ORACLE_REACH = (2.4, 2.8)
ORACLE_SPACING = 0.02
AGREEMENT = 0.02
PAPER_STEPS = 100
SWARMS = (10, 30, 100, 300, 1000, 3000)


def refinement(scenario: Scenario, levels: int) -> tuple[str, Optimum, float]:
    """Return the table of ever finer grids, the finest optimum, and J at zero spacing."""
    rows, values = [], []
    for optimum in refine(problem_of(scenario), SPACINGS[:levels], REACH):
        values.append(optimum.objective)
        changes = [after - before for before, after in pairwise(values)]
        rows.append(
            [
                f"{optimum.grid.spacing:.3f}",
                " x ".join(map(str, optimum.masses.shape[1:])),
                f"{optimum.objective:.4f}",
                f"{changes[-1]:+.4f}" if changes else "",
                f"{2 * np.log2(changes[-2] / changes[-1]):.1f}" if len(changes) > 1 else "",
                f"{optimum.gap:.0e}",
                f"{max(optimum.edge_mass, 0):.0e}",
            ]
        )
    header = ["spacing (m)", "nodes", "J", "change", "order", "duality gap", "mass on the rim"]
    limit = extrapolate((SPACINGS[levels - 2], SPACINGS[levels - 1]), (values[-2], values[-1]))
    return table(header, rows), optimum, limit


def agreement(mixtures: dict[str, Mixture], optimum: Optimum, limit: float) -> str:
    """Tabulate each mixture's J, by the reference's own formula, against the grid's."""
    rows = []
    for label, mixture in mixtures.items():
        value = objective(optimum.grid.problem, Crowd(mixture.atoms, mixture.weights))
        errors = [f"{value / grid - 1:+.2%}" for grid in (optimum.objective, limit)]
        rows.append([label, len(mixture.weights), f"{value:.4f}", *errors])
    return table(["planner", "atoms", "J", "from the finest grid", "from zero spacing"], rows)


def _moments(points: Array, masses: Array) -> tuple[Array, float]:
    mean = masses @ points
    return mean, float(np.sqrt(masses @ squares(points - mean)))


def _smoothed(points: Array, masses: Array, axes: Sequence[Array], width: float) -> Array:
    along, across = (
        np.exp(cdist(axis[:, None], points[:, i, None], "sqeuclidean") / (-2 * width**2))
        for i, axis in enumerate(axes)
    )
    density = (along * masses) @ across.T
    return density / density.sum()


def densities(mixture: Mixture, optimum: Optimum) -> str:
    """Tabulate, over time, how the mixture's distribution differs from the grid's."""
    grid, rows = optimum.grid, []
    local, nodes = grid.local(mixture.atoms), grid.nodes.reshape(-1, 2)
    for step in figures.slice_steps(mixture):
        both = (local[:, step], mixture.weights), (nodes, optimum.masses[step].ravel())
        (mean, radius), (grid_mean, grid_radius) = (_moments(*one) for one in both)
        ours, theirs = (_smoothed(x, m, grid.axes, grid.problem.width) for x, m in both)
        left = [masses @ (1 + np.sign(points[:, 1])) / 2 for points, masses in both]
        rows.append(
            [
                f"{mixture.times[step]:.1f}",
                f"{np.linalg.norm(mean - grid_mean):.3f}",
                f"{radius:.3f} / {grid_radius:.3f}",
                f"{left[0]:.1%} / {left[1]:.1%}",
                f"{np.abs(ours - theirs).sum() / 2:.1%}",
            ]
        )
    header = ["t (s)", "means apart (m)", "RMS radius (m)", "left of the route", "misplaced mass"]
    return table(header, rows)


def gaps(mixtures: dict[str, Mixture], spacing: float, limit: float) -> str:
    """Tabulate each mixture's estimated gap against the one that a global oracle finds."""
    problem = problem_of(next(iter(mixtures.values())).scenario)
    grid, rows = Grid(problem, spacing, ORACLE_REACH), []
    for label, mixture in mixtures.items():
        true = true_gaps(grid, Crowd(mixture.atoms, mixture.weights), np.random.default_rng(0))
        estimate, excess = mixture.convergence.gap, mixture.convergence.objective - limit
        cells = [f"{gap:.4f}" for gap in (excess, estimate, true.value, true.polished)]
        rows.append([label, *cells, f"{estimate / true.polished:.0%}"])
    header = ["J above the grid's", "estimated gap", "value function's gap", "true gap"]
    return table(["planner", *header, "estimated / true"], rows)


def finite_swarms(scenario: Scenario, counts: Sequence[int]) -> str:
    """Tabulate the mean cost of N certified paths, and its excess over the mean-field cost."""
    rows = []
    for count in counts:
        mixture = solve(override(scenario, num_uavs=count))
        limit, seeds = mixture.convergence.objective, range(max(2, min(20, 3000 // count)))
        costs = [expected_cost(problem_of(scenario), Crowd(mixture.atoms, mixture.weights), count)]
        for draws in ("independent", "low_variance"):
            costs.append(fmean(sample(mixture, seed=seed, draws=draws).cost for seed in seeds))
        cells = (f"{cost:.4f} ({cost / limit - 1:+.2%})" for cost in costs)
        rows.append([count, len(seeds), f"{limit:.4f}", *cells])
    header = ["N", "seeds", "mean-field J", "theory", "independent draws", "low-variance draws"]
    return table(header, rows)


def main() -> int:
    """Run the command."""
    options = parser(__doc__)
    options.add_argument("--quick", action="store_true", help="coarser grids, fewer steps and UAVs")
    arguments = options.parse_args()
    folder, quick = arguments.output, arguments.quick
    report = Report(folder / "reproduce.md")
    flat, solid = load_scenario("paper_2d"), load_scenario("paper_3d")

    rows, optimum, limit = refinement(flat, 4 if quick else len(SPACINGS))
    report.add("## The grid solver on paper_2d", rows, f"Extrapolated to zero spacing: {limit:.4f}")

    mixture = solve(flat)
    steps = PAPER_STEPS // 5 if quick else PAPER_STEPS
    vanilla = solve(flat, method="vanilla", iterations=steps, gap=0)
    methods = {"default settings": mixture, f"{steps} vanilla steps": vanilla}
    error = max(abs(mixture.convergence.objective / j - 1) for j in (optimum.objective, limit))
    report.add("## J against the grid", agreement(methods, optimum, limit))
    report.add(
        "## Densities over time",
        densities(mixture, optimum),
        "Pairs are planner / grid. Misplaced mass is the total variation distance, after both "
        "densities are smoothed by the repulsion's kernel.",
    )
    early = {f"{k} corrective rounds": solve(flat, iterations=k, gap=0) for k in (2, 20)}
    spacing = optimum.grid.spacing if quick else ORACLE_SPACING
    report.add("## The gap against a global oracle", gaps(early | methods, spacing, limit))
    for name, scenario in ("paper_2d", flat), ("paper_3d", solid):
        counts = SWARMS[:3] if quick else SWARMS
        report.add(f"## Finite swarms on {name}", finite_swarms(scenario, counts))

    figures.densities_2d(mixture, optimum, folder / "figure_1.png")
    figures.objective_2d(methods, optimum, limit, folder / "figure_2.png")
    figures.swarm_3d(solve(solid), folder / "figure_3.png")
    print(f"Tables and figures are in {folder}", file=sys.stderr)
    return 0 if error <= AGREEMENT else 1


if __name__ == "__main__":
    sys.exit(main())
