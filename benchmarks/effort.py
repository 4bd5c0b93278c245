"""How far the effort of small plans is from a local optimum, which IPOPT finds from those plans.

IPOPT moves the same splines between the same ends, and keeps the margins that the sampler keeps:
the cushion before each hard constraint, and the obstacles' soft margin in J.
"""

from itertools import combinations

import casadi
import numpy as np

import mfc_planner
from benchmarks.missions import Mission, doors, forest, ring, scaled, shuffle
from benchmarks.report import Report, parser, table
from mfc_planner.sampling.descent.descent import KEPT, MARGIN
from mfc_planner.scenario.values import Obstacle
from mfc_planner.vehicles import spline

MISSIONS: dict[str, Mission] = {
    "ring of 8": ring(8),
    "ring of 12, in 3D": scaled(ring(12, 3), 1.0, shift=[0, 0, 5]),
    "shuffle of 12": shuffle(12, 2),
    "shuffle of 16, in 3D": scaled(shuffle(16), 1.0, shift=[0, 0, 5]),
    "9 through a forest": forest(3, 3),
    "9 through two doors": doors(3, 3, 2),
    "2 x 4 head-on at a door": doors(2, 2, 1, both_ways=True),
}
# Distances are held at so many instants of each step, and only where the plan is within so many
# separations. IPOPT gains a little from what lies between and beyond.
_INSTANTS, _NEAR = 4, 4.0
_OPTIONS = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "mu_init": 1e-5}}


def _squared_gaps(places: casadi.SX, obstacle: Obstacle) -> tuple[casadi.SX, float]:
    """From (P, d) places to a sphere's centre or to an upright box, and the radius to add."""
    offsets = places - casadi.repmat(casadi.DM(obstacle.center).T, places.shape[0])
    if obstacle.type == "sphere":
        return casadi.sum2(offsets**2), obstacle.radius
    beyond = casadi.fabs(offsets) - casadi.repmat(casadi.DM(obstacle.size).T / 2, places.shape[0])
    return casadi.sum2(casadi.fmax(beyond, 0) ** 2), 0.0


def least_effort(plan: mfc_planner.Plan) -> float:
    """The sum of the squared controls at IPOPT's optimum, for a plan of double integrators."""
    scenario, dt, steps = plan.scenario, plan.times[1], len(plan.times) - 1
    safety, limits, cost = scenario.safety, scenario.limits, scenario.cost
    cushion, usable = (1 - KEPT) * MARGIN * safety.separation, 1 - (1 - KEPT) * MARGIN / 2
    points = spline.points_of(plan.states, 2, dt)[..., : scenario.dim]
    shares, basis = np.arange(_INSTANTS) / _INSTANTS, np.zeros((steps, _INSTANTS, steps + 2))
    for k in range(steps):
        basis[k, :, k : k + 3] = (
            np.c_[(1 - shares) ** 2, 1 + 2 * shares * (1 - shares), shares**2] / 2
        )
    basis = basis.reshape(-1, steps + 2)
    free = [casadi.SX.sym("points", steps - 2, scenario.dim) for _ in points]
    curves = [casadi.vertcat(own[:2], x, own[-2:]) for own, x in zip(points, free, strict=True)]
    places, now = [casadi.sparsify(casadi.DM(basis)) @ curve for curve in curves], basis @ points
    effort, potential, slacks, reach = 0, 0, [], _NEAR * safety.separation
    for curve, place, present in zip(curves, places, now, strict=True):
        speeds = casadi.sum2(casadi.diff(curve, 1, 0) ** 2) / dt**2
        pushes = casadi.sum2(casadi.diff(curve, 2, 0) ** 2) / dt**4
        effort += casadi.sum1(pushes)
        slacks += [(usable * limits.speed) ** 2 - speeds]
        slacks += [(usable * limits.acceleration) ** 2 - pushes]
        for obstacle in scenario.obstacles:
            squares, radius = _squared_gaps(place, obstacle)
            gaps = np.sqrt(_squared_gaps(casadi.DM(present), obstacle)[0].full().ravel()) - radius
            at_knots = casadi.sqrt(squares[::_INSTANTS]) - radius
            potential += casadi.sumsqr(casadi.fmax(cost.margin - at_knots, 0))
            least = min(safety.clearance + cushion, gaps[0], gaps[-1])
            slacks += [squares[np.flatnonzero(gaps < reach).tolist()] - (radius + least) ** 2]
    for a, b in combinations(range(len(points)), 2):
        gaps = np.linalg.norm(now[a] - now[b], axis=1)
        squares = casadi.sum2(
            (places[a] - places[b])[np.flatnonzero(gaps < reach).tolist(), :] ** 2
        )
        slacks += [squares - min(safety.separation + cushion, gaps[0], gaps[-1]) ** 2]
    x, g = casadi.vertcat(*map(casadi.vec, free)), casadi.vertcat(*map(casadi.vec, slacks))
    objective = effort + 2 * cost.obstacle / cost.effort * potential
    solver = casadi.nlpsol("effort", "ipopt", {"x": x, "f": objective, "g": g}, _OPTIONS)
    inner = points[:, 2:-2].swapaxes(1, 2)
    corners = (scenario.bounds.min, scenario.bounds.max) if scenario.bounds else ([-1e9], [1e9])
    low, high = (np.broadcast_to(np.c_[list(c)], inner.shape).ravel() for c in corners)
    found = solver(x0=inner.ravel(), lbg=0, lbx=low + cushion, ubx=high - cushion)
    if not solver.stats()["success"]:
        raise SystemExit(f"IPOPT ended with {solver.stats()['return_status']}")
    return float(casadi.Function("effort", [x], [effort])(found["x"]))


def main() -> None:
    """Run the command."""
    arguments, rows = parser(__doc__).parse_args(), []
    for name, source in MISSIONS.items():
        plan = mfc_planner.sample(mfc_planner.solve(mfc_planner.parse_scenario(source)))
        rows.append([name, f"{np.square(plan.controls).sum() / least_effort(plan):.3f}"])
    report = Report(arguments.output / "effort.md")
    report.add("## Effort", table(["mission", "effort / IPOPT's"], rows))


if __name__ == "__main__":
    main()
