"""Fly missions as multirotors on crazyflow's quadrotors, and measure what they really keep.

Each mission is planned again with the `safety.tracking` that its flight needed, until that covers
it. This needs the extra `physics`. The figures do not depend on the machine's load.
"""

from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
from scipy.interpolate import PPoly

import mfc_planner
from benchmarks.report import Report, parser, table
from mfc_planner import Plan, Scenario
from mfc_planner.certificate.verdict import Approach
from mfc_planner.files.export.crazyswarm.fit import fit_polynomials
from mfc_planner.simulation.outcome import Outcome

SHIPPED = ("crazyflie_room", "swarm_100")
FIRST_TRACKING = 0.03
ROUNDS = 6
SETPOINT_SECONDS = 0.01


def fitted(scenario: Scenario, **flight: object) -> tuple[Plan, Outcome]:
    """Plan and fly, and raise the tracking to what the flight needed, until that covers it."""
    tracking = scenario.safety.tracking or FIRST_TRACKING
    for _ in range(ROUNDS):
        safety = replace(scenario.safety, tracking=tracking)
        mission = replace(scenario, dynamics="multirotor", safety=safety)
        plan = mfc_planner.sample(mfc_planner.solve(mission))
        outcome = mfc_planner.simulate(plan, **flight)
        if outcome.tracking <= tracking:
            break
        tracking = outcome.tracking
    return plan, outcome


def followers(plan: Plan) -> Iterator[tuple[str, PPoly]]:
    """What else a follower might be given, in place of positions with their derivatives."""
    yield "Crazyswarm export", fit_polynomials(plan).curves
    poses = plan.paths.swapaxes(0, 1)
    lines = PPoly(np.array([np.diff(poses, axis=0) / plan.times[1], poses[:-1]]), plan.times)
    yield "lines, with their velocity", lines
    times = np.arange(0, plan.times[-1] + 2 * SETPOINT_SECONDS, SETPOINT_SECONDS)
    places = lines(np.minimum(times[:-1], plan.times[-1]))
    yield "lines, positions only", PPoly(places[None], times - SETPOINT_SECONDS / 2)


def kept(least: Approach | None, limit: float) -> str:
    """A least distance, and the scenario's."""
    return f"{least.distance:.3f} ({limit:g})" if least else "none"


def main() -> None:
    """Run the command. It exits with 1 if a mission finds no plan, or is not flown safely."""
    options = parser(__doc__)
    options.add_argument("missions", nargs="*", help="more scenarios: names, files or folders")
    options.add_argument("--drone", default="cf2x_L250", help="crazyflow's drone (cf2x_L250)")
    options.add_argument("--wind", type=float, default=0.0, help="RMS gusts in m/s (0)")
    options.add_argument("--no-shipped", action="store_true", help="fly only the given missions")
    options.add_argument("--plan-only", action="store_true", help="leave out the other followers")
    arguments = options.parse_args()
    sources: list[str | Path] = [] if arguments.no_shipped else [*SHIPPED]
    for name in arguments.missions:
        sources += sorted(Path(name).glob("*.yaml")) if Path(name).is_dir() else [name]
    flight = {"physics": "crazyflow", "drone": arguments.drone, "wind": arguments.wind}

    rows, compared, failures = [], {}, []
    for source in sources:
        name = Path(source).stem
        try:
            plan, outcome = fitted(mfc_planner.load_scenario(source), **flight)
        except mfc_planner.NoSafePlan as error:
            failures.append(f"{name} has no plan: {error}")
            print(failures[-1], flush=True)
            continue
        safety = plan.scenario.safety
        if not (outcome.safe and outcome.success and outcome.tracking <= safety.tracking):
            failures.append(f"{name} is unsafe, does not arrive, or strays beyond its tracking")
        rows.append(
            [
                name,
                outcome.num_uavs,
                f"{np.linalg.norm(plan.velocities, axis=-1).max():.1f}",
                f"{safety.tracking:.2f}",
                f"{outcome.tracking_error:.3f}",
                kept(outcome.separation, safety.separation),
                kept(outcome.clearance, safety.clearance),
                "yes" if outcome.safe and outcome.success else "NO",
            ]
        )
        print(*rows[-1], flush=True)
        if not arguments.plan_only:
            compared[name] = {"the plan": outcome.tracking_error} | {
                kind: mfc_planner.simulate(plan, polynomials=curves, **flight).tracking_error
                for kind, curves in followers(plan)
            }

    report = Report(arguments.output / "physics.md")
    header = ["mission", "UAVs", "top speed", "tracking", "error", "separation", "clearance"]
    report.add("## As flown", table([*header, "safe and arrived"], rows))
    if compared:
        errors = [[name, *(f"{e:.3f}" for e in one.values())] for name, one in compared.items()]
        kinds = next(iter(compared.values()))
        report.add("## Tracking error by what is followed", table(["mission", *kinds], errors))
    report.add(
        *failures,
        f"In metres and seconds. Flown by {arguments.drone} of crazyflow {version('crazyflow')}, "
        f"in {arguments.wind:g} m/s of wind.",
    )
    raise SystemExit(bool(failures))


if __name__ == "__main__":
    main()
