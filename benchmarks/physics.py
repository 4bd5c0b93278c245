"""Fly missions as multirotors on crazyflow's quadrotors, and measure what they really keep.

Each mission is planned again with the `safety.tracking` that its flight needed, until that covers
it. Missions whose names differ only in a last number share a row, which has the worst of them.
This needs the extra `physics`. The figures do not depend on the machine's load.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
from scipy.interpolate import PPoly

import mfc_planner
from benchmarks.report import Report, parser, table
from mfc_planner import Plan, Scenario
from mfc_planner.files.export.crazyswarm.fit import fit_polynomials
from mfc_planner.simulation.outcome import Outcome

SHIPPED = ("crazyflie_tour", "warehouse", "swarm_100", "show")
COMPARED = SHIPPED[:3]
FIRST_TRACKING = 0.05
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


def is_good(plan: Plan, outcome: Outcome) -> bool:
    """Whether all arrived safely, and the plan's tracking covers the flight."""
    return outcome.safe and outcome.success and outcome.tracking <= plan.scenario.safety.tracking


def least(flights: list[tuple[Plan, Outcome]], distance: str) -> str:
    """The least separation or clearance as flown, and the scenario's."""
    kept = [
        (approach.distance, getattr(plan.scenario.safety, distance))
        for plan, outcome in flights
        if (approach := getattr(outcome, distance))
    ]
    return "{:.3f} ({:g})".format(*min(kept, key=lambda two: two[0] - two[1])) if kept else "none"


def row(flights: list[tuple[Plan, Outcome]]) -> list[object]:
    """The worst figures of some flights."""
    plans, outcomes = zip(*flights, strict=True)
    return [
        max(outcome.num_uavs for outcome in outcomes),
        f"{max(np.linalg.norm(plan.velocities, axis=-1).max() for plan in plans):.1f}",
        f"{max(plan.scenario.safety.tracking for plan in plans):.2f}",
        f"{max(outcome.tracking_error for outcome in outcomes):.3f}",
        least(flights, "separation"),
        least(flights, "clearance"),
        f"{sum(is_good(*flight) for flight in flights)} of {len(flights)}",
    ]


def main() -> None:
    """Run the command. It exits with 1 if a mission finds no plan, or is not flown safely."""
    options = parser(__doc__)
    options.add_argument("missions", nargs="*", help="more scenarios, by name or file")
    options.add_argument("--drone", default="cf2x_L250", help="crazyflow's drone (cf2x_L250)")
    options.add_argument("--wind", type=float, default=0.0, help="RMS gusts in m/s (0)")
    arguments = options.parse_args()
    flight = {"physics": "crazyflow", "drone": arguments.drone, "wind": arguments.wind}

    families, compared, failures = {}, {}, []
    for source in (*SHIPPED, *arguments.missions):
        name = Path(source).stem
        try:
            plan, outcome = fitted(mfc_planner.load_scenario(source), **flight)
        except mfc_planner.NoSafePlan as error:
            failures.append(f"{name} has no plan: {error}")
            continue
        print(name, *row([(plan, outcome)]), flush=True)
        if not is_good(plan, outcome):
            failures.append(f"{name} is unsafe, does not arrive, or strays beyond its tracking.")
        family = name if source in SHIPPED else re.sub(r"_\d+$", "", name)
        families.setdefault(family, []).append((plan, outcome))
        if source in COMPARED:
            compared[name] = {"the plan": outcome.tracking_error} | {
                kind: mfc_planner.simulate(plan, polynomials=curves, **flight).tracking_error
                for kind, curves in followers(plan)
            }

    report = Report(arguments.output / "physics.md")
    header = ["mission", "UAVs", "top speed", "tracking", "error", "separation", "clearance"]
    report.add(
        "## As flown",
        table([*header, "arrived safely"], [[name, *row(f)] for name, f in families.items()]),
        *failures,
        "In metres and seconds, with the scenario's limits in brackets. "
        f"Flown by {arguments.drone} of crazyflow {version('crazyflow')}, "
        f"in {arguments.wind:g} m/s of wind.",
    )
    kinds = next(iter(compared.values()), ())
    errors = [[kind, *(f"{one[kind]:.3f}" for one in compared.values())] for kind in kinds]
    report.add("## Error by what is followed", table(["followed", *compared], errors))
    raise SystemExit(bool(failures))


if __name__ == "__main__":
    main()
